"""The default model as one would write it in PyMC alone, to compare with."""

import numpy as np
import pymc as pm


def plain_model(samples):
    """A nugget and two exponentials on the logarithms, from Coregion kernels and MvNormal."""
    frame, size, ndim = samples.to_frame(), len(samples.variables), len(samples.coords)
    table = np.log(frame[list(samples.variables)].to_numpy())
    table = (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0)
    variable, row = np.nonzero(np.isfinite(table.T))
    places = frame[list(samples.coords)].to_numpy()
    inputs = np.column_stack([(places - places.mean(axis=0))[row] / np.ptp(places, axis=0).max(), variable])

    def coregion(name):
        sd = pm.Gamma.dist(2, 3, shape=size)
        factor, _, _ = pm.LKJCholeskyCov(name, n=size, eta=2, sd_dist=sd)
        return pm.gp.cov.Coregion(ndim + 1, B=factor @ factor.T, active_dims=[ndim])

    with pm.Model() as model:
        covariance = coregion("nugget")(inputs) * (row[:, None] == row)
        for name, median in (("short", 0.05), ("long", 0.4)):
            reach = pm.LogNormal(f"{name}_range", np.log(median), 0.7)
            # PyMC's exponential is exp(-h / (2 ls)).
            kernel = pm.gp.cov.Exponential(ndim + 1, ls=reach / 6, active_dims=list(range(ndim)))
            covariance += (coregion(name) * kernel)(inputs)
        mean = pm.Normal("mean", shape=size)
        pm.MvNormal("values", mean[variable], covariance, observed=table[row, variable])
    return model
