"""The posterior of the drift's coefficients, which the likelihood integrates out."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from bayesgeo.covariance.family import Family
from bayesgeo.kriging import mixture
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.threads import thread_map

DRIFT = "drift"
"""Their name in the posterior."""


def reported(observations: Observations, family: Family) -> tuple[Sequence[str], np.ndarray, np.ndarray]:
    """The labels of the coefficients, and the matrix and offset that put them in the user's units.

    Under an unbounded structure, constants have no meaning.
    """
    design = observations.drift
    constant, offset = np.zeros(len(design.labels), bool), np.zeros(len(design.labels))
    for group, where in design.groups.items():
        constant[where.start], offset[where.start] = True, observations.centre[observations.variables.index(group[0])]
    kept = ~(constant & bool(family.unbounded))
    return np.array(design.labels, str)[kept].tolist(), design.to_user_units()[kept], offset[kept]


def normals(posterior: xr.Dataset, size: int, rng: np.random.Generator) -> np.ndarray:
    """Standard normal numbers for each draw, stratified in each half of each chain.

    These draws are exact, and chance should not give them an R-hat that suggests otherwise. A single
    draw stands for classical cokriging, whose drift is the estimate itself.
    """
    halves = [len(x) for x in np.array_split(posterior["draw"].to_numpy(), 2)] * posterior.sizes["chain"]
    levels = [(rng.random((n, size)).argsort(axis=0) + rng.random((n, size))) / n for n in halves if n]
    return ndtri(np.concatenate(levels)) * (sum(halves) > 1)


def summary(cokriging: Cokriging, interval: float) -> pd.DataFrame:
    """See `Fit.drift`."""
    labels, matrix, offset = reported(cokriging.observations, cokriging.terms.family)
    likelihood = cokriging.likelihood
    solved = thread_map(lambda draw: likelihood.solve(cokriging.terms, draw, precision=False), cokriging.draws)
    mean = np.array([matrix @ each.coefficients + offset for each in solved])
    variance = np.array([np.diag(matrix @ each.coefficient_covariance @ matrix.T) for each in solved])
    table = dict(zip(("mean", "sd"), mixture.moments(mean, variance), strict=True))
    for name, level in (("lower", (1 - interval) / 2), ("upper", (1 + interval) / 2)):
        table[name] = mixture.quantile(mean, np.sqrt(variance), level)
    return pd.DataFrame(table, pd.Index(labels, name="coefficient"))
