"""Validation by forecast: each of a few periods is predicted from all that came before it."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from bayesgeo.covariance.terms import Draw
from bayesgeo.data import times
from bayesgeo.errors import InputError, whole_number
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.problem.observation import gross_errors
from bayesgeo.problem.observation.observations import IMPUTED, Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.validation.folds import Folds, drift_shares

FORECAST = "forecast"


def _times_of(observations: Observations) -> np.ndarray:
    return observations.places[observations.sample, -1]


def folds_of(problem: Problem, count: int, horizon: Any) -> Folds:
    """Up to so many periods as long as the `horizon`, spread over the later half of the survey."""
    observations = problem.observations
    samples = observations.samples
    if samples.time is None:
        raise InputError(
            'by="forecast" needs samples with a time. Give Samples its time=, or leave out blocks of a series.'
        )
    length = (
        samples.time_step if horizon is None else times.checked_length("horizon", horizon, is_dated=samples.is_dated)
    )
    time = _times_of(observations)
    instants = np.unique(time)
    later = instants[(len(instants) + 1) // 2 :]
    whole = later[later + length <= instants[-1] + samples.time_step * (1 + 1e-9)]
    starts = (
        whole[np.unique(np.linspace(0, len(whole) - 1, whole_number("blocks", count)).astype(int))]
        if len(whole)
        else []
    )

    groups = []
    end = -np.inf
    for start in starts:
        if start < end:
            continue
        end = start + length * (1 - 1e-6)
        so_far = observations.subset(time < end)
        has_every_variable = len(np.unique(observations.variable[time < start])) == len(observations.variables)
        if has_every_variable and drift_shares(so_far, [np.flatnonzero(_times_of(so_far) >= start)])[0] < 1 - 1e-9:
            groups.append(np.flatnonzero((time >= start) & (time < end)))
    if not groups:
        raise InputError("No period of that horizon has enough data before it. Give a shorter horizon.")
    return Folds(problem, FORECAST, groups)


def _for_some_values(draw: Draw, observations: Observations, is_kept: np.ndarray) -> Draw:
    """A draw without its parameters for the values that are not kept."""
    by_value = {IMPUTED: is_kept[observations.censored], gross_errors.SD: is_kept}
    return {name: value[by_value[name]] if name in by_value else value for name, value in draw.items()}


def predicted(
    predict: Callable[[Posterior, np.ndarray], tuple[np.ndarray, MeasuredErrors]],
    posterior: Posterior,
    group: np.ndarray,
) -> tuple[np.ndarray, MeasuredErrors]:
    """What `predict` gives for a period, in the survey as it stood at that period's end."""
    problem = posterior.problem
    observations = problem.observations
    time = _times_of(observations)
    is_kept = time <= time[group].max()
    so_far = Problem.of(observations.subset(is_kept), problem.family, problem.lattice, problem.choices)
    draws: Sequence[Draw] = [_for_some_values(draw, observations, is_kept) for draw in posterior.draws]
    return predict(replace(posterior, problem=so_far, draws=draws), np.cumsum(is_kept)[group] - 1)
