"""The default model as one would write it in PyMC alone, to compare with."""

from functools import partial

import numpy as np
import nutpie
import pymc as pm
import pytensor.tensor as pt
from nutpie.compiled_pyfunc import from_pyfunc
from pymc.blocking import DictToArrayBijection

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.density import Density
from bayesgeo.inference.diagnostics import mixing
from bayesgeo.likelihood.fused_op import log_likelihood
from bayesgeo.likelihood.likelihood import likelihood_of


def plain_model(samples, quick=False):
    """A nugget and two exponentials on the logarithms, from Coregion kernels and MvNormal.

    `quick` keeps its parameters and priors, and swaps MvNormal for the Vecchia likelihood.
    """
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
        if quick:
            m = pm.Deterministic("sills", pt.stack(sills))
            scaled = pm.Deterministic("ranges", pt.stack(reaches)) * np.ptp(places, axis=0).max()
            ((layout, _, pairs),) = likelihood_of(problem_of(bg.LMC(), samples), 30).parts
            k = pairs.graph(lambda lags: [1 - lags.apart, *(pt.exp(-3 * lags.length / scaled[i]) for i in range(2))])
            data = table[row, variable] - mean[variable], np.empty((len(row), 0)), np.zeros(len(row))
            pm.Potential("values", log_likelihood(layout, m, k, np.ones(3), *data))
            return model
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


def gradient_count(samples, seed, draws=500):
    """The gradients that two chains of nutpie's defaults need for a bulk ESS of 400, scaled from so many draws."""
    density = Density(plain_model(samples, quick=True))
    size, expander = len(density.centre), lambda *_: lambda x: {"x": x.copy()}
    compiled = from_pyfunc(size, lambda: density, expander, [np.dtype(float)], [(size,)], ["x"])
    trace = nutpie.sample(compiled, draws=draws, chains=2, seed=seed, progress_bar=False)
    found = density.parameters(trace["posterior"]["x"].to_numpy())
    ess = mixing(found, {name: [list(map(str, range(n))) for n in x.shape[2:]] for name, x in found.items()}).ess
    warm_up, sampling = (trace[group]["n_steps"].sum().item() for group in ("warmup_sample_stats", "sample_stats"))
    return round(warm_up + sampling * 400 / ess)
