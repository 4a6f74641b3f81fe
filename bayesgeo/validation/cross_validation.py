"""Cross-validation, with the parameters' uncertainty carried through."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats

from bayesgeo import cluster
from bayesgeo.covariance.terms import Draw
from bayesgeo.data.learned_transform import SHAPE
from bayesgeo.errors import InputError, count, kept_warnings, probability, warn
from bayesgeo.inference.diagnostics import PARETO_K
from bayesgeo.kriging import accuracy
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.kriging.thinning import balanced_order
from bayesgeo.problem.geometry.ordering import evenly_spread
from bayesgeo.problem.observation import gross_errors
from bayesgeo.problem.observation.observations import IMPUTED, Observations
from bayesgeo.progress import progress_bar
from bayesgeo.validation import forecasts
from bayesgeo.validation.deletion import Deleted, delete
from bayesgeo.validation.folds import Folds, fair_way
from bayesgeo.validation.scores import scores

_DRAWS = 400
_FEWEST_DRAWS = 25
"""With fewer, the tail of their weights cannot be judged."""

_FORECAST_DRAWS = 40
_MOST_REFITS = 100
_TOLERATED_SHARE = 0.05
"""Pareto's k is itself an estimate, so this share of the folds may lie a little over its limit by chance."""

_WILD_K = 1.0
_FEW_EFFECTIVE = 0.1
_EVEN = 0.9
"""A single fold is named if its k is wild and its weights are not even, or if its k is high and few draws count."""

_FLATTERING = 0.9
"""Leaving out samples flatters the score if it shrinks the errors below this fraction of the fair ones."""

_PROBED_FOLDS = 30

type Refit = Callable[[Observations], Sequence[Draw]]


class _Predictions(NamedTuple):
    """Each value's mixture, as (draws, values); and of its draws' weights, the Pareto k and the effective share.

    `shapes` holds the parameters of any learned transforms, as (parameters, draws, values).
    """

    mean: np.ndarray
    variance: np.ndarray
    shapes: np.ndarray
    pareto_k: np.ndarray
    effective: np.ndarray


def run(
    posterior: Posterior,
    by: str,
    blocks: int,
    horizon: Any,
    refit: Refit | None,
    interval: float,
    progress: bool,
    client: Any,
) -> xr.Dataset:
    """See `Fit.cross_validate`."""
    is_forecast = by == forecasts.FORECAST and by not in posterior.problem.observations.samples.frame
    if horizon is not None and not is_forecast:
        raise InputError('A horizon goes with by="forecast". Add that, or leave it out.')
    if is_forecast:
        folds = forecasts.folds_of(posterior.problem, blocks, horizon)
    else:
        folds = Folds.of(posterior.problem, by, blocks)
    interval = probability("interval", interval)
    log = MeasuredErrors(accuracy.NEIGHBOURHOOD, accuracy.WORST_NEIGHBOURHOOD)
    if client is not None and not refit:
        raise InputError("A client runs the fits of refit=True. Reweighting needs none, so leave it out.")
    if is_forecast:
        draws = [posterior.draws[index] for index in balanced_order(posterior.draws, _FORECAST_DRAWS)]
        predict = partial(_refit_one, refit) if refit else _predicted
        of_group = partial(forecasts.predicted, predict, replace(posterior, draws=draws))
        found = _group_by_group(folds, of_group, log, client)
    elif refit:
        _check_refits(folds)
        found = _group_by_group(folds, partial(_refit_one, refit, replace(posterior, draws=())), log, client)
    else:
        draws = _some(posterior.draws)
        with progress_bar("Validating", len(posterior.problem.observations), progress) as bar:
            deleted = delete(posterior, draws, folds.groups, log, bar)
        if by == "sample":
            _warn_if_flattered(posterior, draws[0], deleted.variance[0])
        found = _reweighted(deleted, _shapes(posterior.problem.observations, draws))
        _warn_of_uneven_weights(folds, found)
    return log.attach(scores(folds, found.mean, np.sqrt(found.variance), found.shapes, found.pareto_k, interval))


def _some(draws: Sequence[Draw]) -> list[Draw]:
    return [draws[index] for index in balanced_order(draws, _DRAWS)]


def _shapes(observations: Observations, draws: Sequence[Draw]) -> np.ndarray:
    if not observations.learns_transforms:
        return np.empty((0, len(draws), len(observations)))
    return np.array([[draw[name] for draw in draws] for name in SHAPE])[..., observations.variable]


def _warn_if_flattered(posterior: Posterior, draw: Draw, variance: np.ndarray) -> None:
    """Compare the variances of samples that are left out alone with those when their site or hole goes too."""
    problem = posterior.problem
    by = fair_way(problem)
    if by == "sample":
        return
    with kept_warnings(), progress_bar("", None, False) as bar:
        groups = Folds.of(problem, by).groups
        some = [groups[index] for index in evenly_spread(len(groups), _PROBED_FOLDS)]
        fair = delete(posterior, [draw], some, MeasuredErrors(), bar).variance[0]
    both = pd.DataFrame({"alone": variance, "fair": fair, "variable": problem.observations.variable}).dropna()
    by_variable = both.groupby("variable").mean()
    ratio = float(np.sqrt(by_variable["alone"] / by_variable["fair"]).min())
    if ratio < _FLATTERING:
        company = "Close neighbours down its hole or along its line" if by == "hole" else "Other samples at its site"
        warn(
            f"{company} stay in when a sample is left out. Such replicates flatter these scores: the errors here "
            f"should be about {1 - ratio:.0%} smaller than at a new {by}. "
            f'Use by="{by}", or by="<column>" for groups of your own.'
        )


def _reweighted(deleted: Deleted, shapes: np.ndarray) -> _Predictions:
    """Resample each value's draws as if its group had not been seen."""
    draws, values = deleted.mean.shape
    if draws < _FEWEST_DRAWS:
        pareto_k = np.full(values, 0.0 if draws == 1 else np.inf)
        return _Predictions(deleted.mean, deleted.variance, shapes, pareto_k, np.ones(values))

    by_group, group = np.unique(np.nan_to_num(deleted.log_density.T), axis=0, return_inverse=True)
    # ArviZ takes the log-likelihood, whose negative is the log of the weight. The ripple breaks ties.
    with np.errstate(all="ignore"):
        log_weights, pareto_k = array_stats.psislw(by_group + 1e-9 * np.sin(np.arange(draws)))
    # Where one draw takes all the weight, the others underflow and no tail can be fitted.
    rests_on_one = ~(log_weights.max(axis=1) < np.log(0.9))
    pareto_k = np.where(rests_on_one | np.isnan(pareto_k), np.inf, pareto_k)
    weights = np.exp(log_weights)
    effective = np.nan_to_num(weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1) / draws)

    levels = (np.arange(draws) + 0.5) / draws
    chosen = np.array([np.searchsorted(np.cumsum(own), levels * own.sum()) for own in weights])[group].T
    mean = np.take_along_axis(deleted.mean, chosen, 0)
    variance = np.take_along_axis(deleted.variance, chosen, 0)
    return _Predictions(mean, variance, np.take_along_axis(shapes, chosen[None], 1), pareto_k[group], effective[group])


def _warn_of_uneven_weights(folds: Folds, found: _Predictions) -> None:
    """Name the folds whose weights cannot be trusted: all of them if they are many, or else each one that is wild."""
    firsts = [group[0] for group in folds.groups]
    pareto_k = found.pareto_k[firsts]
    effective = found.effective[firsts]
    is_doubtful = pareto_k > PARETO_K
    is_wild = ((pareto_k > _WILD_K) & (effective < _EVEN)) | (is_doubtful & (effective < _FEW_EFFECTIVE))
    is_named = is_doubtful if is_doubtful.mean() > _TOLERATED_SHARE else is_wild
    if not is_named.any():
        return
    worst_first = [number for number in np.argsort(-pareto_k, kind="stable").tolist() if is_named[number]]
    named = "; ".join(f"{folds.described(number)}, k = {pareto_k[number]:.2f}" for number in worst_first[:3])
    remedy = 'by="block" with refit=True' if folds.by in ("sample", "value") else "refit=True"
    warn(
        f"Leaving out {len(worst_first)} of the {count(len(folds.groups), folds.noun)} changes the posterior too much "
        f"for reweighting (Pareto k above {PARETO_K}), so their scores may flatter the model. The worst: {named}. "
        f"Check those values, or use {remedy}."
    )


def _refit_one(refit: Refit, posterior: Posterior, group: np.ndarray) -> tuple[np.ndarray, MeasuredErrors]:
    """The means, variances and shapes of a group's values from a fit to all the others, and the errors of those."""
    observations = posterior.problem.observations
    is_kept = ~np.isin(np.arange(len(observations)), group)
    draws = _some(refit(observations.subset(is_kept)))
    if len(observations.censored):
        # What is imputed inside the group has no part in its prediction.
        limits = (observations.values + observations.level)[observations.censored]
        imputed = np.tile(limits, (len(draws), 1))
        imputed[:, is_kept[observations.censored]] = [draw.get(IMPUTED, np.empty(0)) for draw in draws]
        draws = [{**draw, IMPUTED: own} for draw, own in zip(draws, imputed, strict=True)]
    if observations.is_robust:
        sds = np.zeros((len(draws), len(observations)))
        sds[:, is_kept] = [draw[gross_errors.SD] for draw in draws]
        draws = [{**draw, gross_errors.SD: own} for draw, own in zip(draws, sds, strict=True)]

    return _predicted(replace(posterior, draws=draws), group)


def _predicted(posterior: Posterior, group: np.ndarray) -> tuple[np.ndarray, MeasuredErrors]:
    """The same under the posterior's draws as they are."""
    observations = posterior.problem.observations
    draws = posterior.draws
    log = MeasuredErrors()
    with progress_bar("", None, False) as bar:
        deleted = delete(posterior, draws, [group], log, bar)
    repeated = np.ix_(np.arange(_DRAWS) % len(draws), group)
    return np.array([each[repeated] for each in (deleted.mean, deleted.variance, *_shapes(observations, draws))]), log


def _check_refits(folds: Folds) -> None:
    if folds.by in ("sample", "value") or (folds.by != "block" and len(folds.groups) > _MOST_REFITS):
        raise InputError(
            f'refit=True would fit the model once for each {folds.noun}. Use it with by="block", or with a column '
            f"that has at most {_MOST_REFITS} values."
        )


def _group_by_group(
    folds: Folds, predict: Callable[[np.ndarray], tuple[np.ndarray, MeasuredErrors]], log: MeasuredErrors, client: Any
) -> _Predictions:
    observations = folds.problem.observations
    size = len(observations)
    found = np.full((2 + len(SHAPE) * observations.learns_transforms, _DRAWS, size), np.nan)
    results = cluster.gather(client, predict, folds.groups)
    for group, (moments, own_log) in zip(folds.groups, results, strict=True):
        found[..., group] = moments
        log.include(own_log)
    return _Predictions(found[0], found[1], found[2:], np.zeros(size), np.ones(size))
