"""Scores of predictions that are mixtures of normals on the transformed scale."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtr

from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.transforms import Transform
from bayesgeo.kriging import original_units
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.threads import thread_map
from bayesgeo.validation.folds import Folds
from bayesgeo.validation.leave_one_out import observation_coords

_GOLDEN = (np.sqrt(5) - 1) / 2
_LEVELS = ndtr(np.linspace(-4.5, 4.5, 61))
"""Those of the quantiles over which the CRPS is integrated."""


_LEARNED_DRAWS = 64
"""Quantiles cost more where each draw has its own transform, so those mixtures are thinned."""


class _Mixtures(NamedTuple):
    """The predictions of one variable's `own` values, as (draws, values) on the transformed scale."""

    own: np.ndarray
    transform: Transform
    mean: np.ndarray
    sd: np.ndarray


def _by_variable(observations: Observations, mean: np.ndarray, sd: np.ndarray, shapes: np.ndarray) -> list[_Mixtures]:
    found = []
    for variable, transform in enumerate(observations.transforms):
        own = np.flatnonzero(observations.variable == variable)
        kept = np.arange(len(mean))
        if isinstance(transform, LearnedTransform):
            count = min(len(mean), _LEARNED_DRAWS)
            kept = (2 * np.arange(count) + 1) * len(mean) // (2 * count)
            power, skew, tails = shapes[:, kept[:, None], own]
            transform = transform.shaped(power, skew, tails)
        cells = np.ix_(kept, own)
        found.append(_Mixtures(own, transform, mean[cells] + observations.level[own], sd[cells]))
    return found


def scores(
    folds: Folds, mean: np.ndarray, sd: np.ndarray, shapes: np.ndarray, pareto_k: np.ndarray, interval: float
) -> xr.Dataset:
    """Score each value, from `mean` and `sd` as (draws, values). A censored one is missed by its distance to them.

    `shapes` holds the parameters of any learned transforms, as (parameters, draws, values).
    """
    observations = folds.problem.observations
    observed = observations.original
    is_censored = observations.lower < observations.upper
    fold = np.full(len(observations), -1)
    for number, group in enumerate(folds.groups):
        fold[group] = number

    def in_original_units(values: np.ndarray) -> np.ndarray:
        return observations.by_variable("inverse", values + observations.level)

    mixtures = _by_variable(observations, mean, sd, shapes)

    def quantile(level: float) -> np.ndarray:
        return np.concatenate([original_units.quantile(each.transform, each.mean, each.sd, level) for each in mixtures])

    least = np.where(is_censored, in_original_units(observations.lower), observed)
    most = np.where(is_censored, in_original_units(observations.upper), observed)
    quantiles = np.array(thread_map(quantile, _LEVELS))
    excess = quantiles - np.clip(quantiles, least, most)
    # The CRPS is twice the quantile loss, integrated over the levels.
    crps = 2 * np.gradient(_LEVELS) @ (excess * ((excess > 0) - _LEVELS[:, None]))

    median = quantile(0.5)
    lower = quantile((1 - interval) / 2)
    upper = quantile((1 + interval) / 2)
    pit = np.concatenate([_probability_of_less(observations, each) for each in mixtures])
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


def _probability_of_less(observations: Observations, mixtures: _Mixtures) -> np.ndarray:
    """The PIT. Spread evenly over its interval's probability, a censored value's is uniform too."""
    own, transform, mean, sd = mixtures
    to_draws_scale = transform.forward(observations.original[own]) - observations.values[own]
    below = ndtr((observations.lower[own] + to_draws_scale - mean) / sd).mean(axis=0)
    up_to = ndtr((observations.upper[own] + to_draws_scale - mean) / sd).mean(axis=0)
    evenly = (own + 1) * _GOLDEN % 1
    return below + (up_to - below) * evenly
