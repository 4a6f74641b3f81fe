"""The default model as one would write it in PyMC alone, to compare with."""

from functools import partial

import numpy as np
import pymc as pm
from pymc.blocking import DictToArrayBijection


def plain_model(samples):
    """A nugget and two exponentials on the logarithms, from Coregion kernels and MvNormal."""
    frame, size, ndim = samples.to_frame(), len(samples.variables), len(samples.coords)
    table = np.log(frame[list(samples.variables)].to_numpy())
    table = (table - np.nanmean(table, axis=0)) / np.nanstd(table, axis=0)
    variable, row = np.nonzero(np.isfinite(table.T))
    places = frame[list(samples.coords)].to_numpy()
    inputs = np.column_stack([(places - places.mean(axis=0))[row] / np.ptp(places, axis=0).max(), variable])

    with pm.Model() as model:
        sills, reaches = [], []
        for name in ("nugget", "short", "long"):
            sd = pm.Gamma.dist(2, 3, shape=size)
            factor, _, _ = pm.LKJCholeskyCov(name, n=size, eta=2, sd_dist=sd, store_in_trace=False)
            sills.append(factor @ factor.T)
        for name, median in (("short", 0.05), ("long", 0.4)):
            reaches.append(pm.LogNormal(f"{name}_range", np.log(median), 0.7))
        mean = pm.Normal("mean", shape=size)
        nugget, *nested = (pm.gp.cov.Coregion(ndim + 1, B=sill, active_dims=[ndim]) for sill in sills)
        covariance = nugget(inputs) * (row[:, None] == row)
        for sill, reach in zip(nested, reaches, strict=True):
            # PyMC's exponential is exp(-h / (2 ls)).
            kernel = pm.gp.cov.Exponential(ndim + 1, ls=reach / 6, active_dims=list(range(ndim)))
            covariance += (sill * kernel)(inputs)
        pm.MvNormal("values", mean[variable], covariance, observed=table[row, variable])
    return model


def plain_gradient(samples):
    """A function that takes one gradient."""
    model = plain_model(samples)
    function = model.logp_dlogp_function(ravel_inputs=True)
    function.set_extra_values({})
    return partial(function, DictToArrayBijection.map(model.initial_point()).data)
