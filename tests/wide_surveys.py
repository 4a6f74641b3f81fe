"""A survey of many variables, with a posterior that is drawn around the truth in place of being sampled."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial.distance import cdist
from scipy.stats import wishart

import bayesgeo as bg

NAMES = ["Ag", "Al", "As", "Ba", "Bi", "Ca", "Cd", "Co", "Cr", r"$x_\bad$", "<b>", "µS/cm"]
GROUP = np.arange(len(NAMES)) % 3
"""Variables correlate within their group, and not between groups."""

RANGES = {"short": 15.0, "long": 70.0}


def true_sills():
    together = GROUP[:, None] == GROUP
    alone = np.eye(len(NAMES))
    strength = np.array([0.9, 0.8, 0.7])[GROUP]
    return {
        "nugget": 0.2 * alone,
        "short": 0.3 * np.where(alone, 1, 0.5 * together),
        "long": 0.5 * np.where(alone, 1, strength * together),
    }


def survey(sites, rng):
    places = rng.uniform(0, 100, (sites, 2))
    values = np.zeros((sites, len(NAMES)))
    for name, sill in true_sills().items():
        in_space = np.exp(-3 * cdist(places, places) / RANGES[name]) if name in RANGES else np.eye(sites)
        values += np.linalg.cholesky(in_space) @ rng.normal(size=values.shape) @ np.linalg.cholesky(sill).T
    frame = pd.DataFrame(np.hstack([places, values]), columns=["x", "y", *NAMES])
    return bg.Samples(frame, ["x", "y"], NAMES)


def stand_in_fit(sites=25, draws=60):
    rng = np.random.default_rng(0)
    fields = {}
    for name, reach in RANGES.items():
        fields[f"{name}_range"] = (("chain", "draw"), reach * rng.lognormal(0, 0.05, (2, draws)))
    for name, sill in true_sills().items():
        sills = wishart(200, sill / 200).rvs((2, draws), random_state=rng)
        sd = np.sqrt(np.einsum("...ii->...i", sills))
        dims = ("chain", "draw", "variate", "variate2")
        fields[f"{name}_sill"] = (dims, sills)
        fields[f"{name}_correlation"] = (dims, sills / sd[..., None] / sd[..., None, :])
    coords = {"chain": [0, 1], "draw": np.arange(draws), "variate": NAMES, "variate2": NAMES}
    idata = xr.DataTree.from_dict({"posterior": xr.Dataset(fields, coords)})
    diagnostics = bg.Diagnostics(chains=2, draws=draws, r_hat=1.0, r_hat_of="long_range", ess=500, ess_of="long_range")
    return bg.Fit(bg.LMC(), survey(sites, rng), idata, diagnostics)
