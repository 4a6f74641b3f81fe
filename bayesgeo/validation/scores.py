"""Scores of predictions that are mixtures of normals on the transformed scale."""

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesgeo.kriging import mixture
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.threads import thread_map
from bayesgeo.validation.folds import Folds
from bayesgeo.validation.leave_one_out import observation_coords

_GOLDEN = (np.sqrt(5) - 1) / 2
_LEVELS = ndtr(np.linspace(-4.5, 4.5, 61))
"""Those of the quantiles over which the CRPS is integrated."""


def scores(folds: Folds, mean: np.ndarray, sd: np.ndarray, pareto_k: np.ndarray, interval: float) -> xr.Dataset:
    """Score each value, from `mean` and `sd` as (draws, values). A censored one is missed by its distance to them."""
    observations = folds.problem.observations
    observed = observations.original
    is_censored = observations.lower < observations.upper
    fold = np.full(len(observations), -1)
    for number, group in enumerate(folds.groups):
        fold[group] = number

    def in_original_units(values: np.ndarray) -> np.ndarray:
        return observations.by_variable("inverse", values + observations.level)

    def quantile(level: float) -> np.ndarray:
        return in_original_units(mixture.quantile(mean, sd, level))

    least = np.where(is_censored, in_original_units(observations.lower), observed)
    most = np.where(is_censored, in_original_units(observations.upper), observed)
    quantiles = np.array(thread_map(quantile, _LEVELS))
    excess = quantiles - np.clip(quantiles, least, most)
    # The CRPS is twice the quantile loss, integrated over the levels.
    crps = 2 * np.gradient(_LEVELS) @ (excess * ((excess > 0) - _LEVELS[:, None]))

    median = quantile(0.5)
    lower = quantile((1 - interval) / 2)
    upper = quantile((1 + interval) / 2)
    pit = _probability_of_less(observations, mean, sd)
    is_covered = np.where(is_censored, np.abs(pit - 0.5) <= interval / 2, (lower <= observed) & (observed <= upper))
    error = median - np.clip(median, least, most)

    losses = pd.DataFrame({"mae": np.abs(error), "rmse": error**2, "bias": error, "crps": crps, "coverage": is_covered})
    is_scored = (fold >= 0) & ~observations.is_slope
    by_variable = losses[is_scored].groupby(observations.variable[is_scored]).mean()
    by_variable = by_variable.reindex(range(len(observations.variables)))
    by_variable["rmse"] = np.sqrt(by_variable["rmse"])
    by_value = {
        "observed": observed,
        "median": median,
        "lower": lower,
        "upper": upper,
        "pit": pit,
        "score": crps,
        "pareto_k": pareto_k,
    }

    fields = {name: ("variate", column.to_numpy()) for name, column in by_variable.items()}
    fields |= {name: ("observation", values) for name, values in by_value.items()}
    coords = observation_coords(observations)
    coords |= {"measured": coords["variate"], "fold": ("observation", fold), "variate": list(observations.variables)}
    return xr.Dataset(fields, coords, {"by": folds.by, "interval": interval}).isel(observation=fold >= 0)


def _probability_of_less(observations: Observations, mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """The PIT. Spread evenly over its interval's probability, a censored value's is uniform too."""
    below = ndtr((observations.lower - mean) / sd).mean(axis=0)
    up_to = ndtr((observations.upper - mean) / sd).mean(axis=0)
    evenly = np.arange(1, len(observations) + 1) * _GOLDEN % 1
    return below + (up_to - below) * evenly
