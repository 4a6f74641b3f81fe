"""Cross-validation by value, sample or region, with the parameters' uncertainty carried through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import ndtr

from bayesgeo import cluster
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.errors import InputError, check_choice, count, probability, warn, whole_number
from bayesgeo.inference.diagnostics import PARETO_K
from bayesgeo.kriging import mixture
from bayesgeo.kriging.thinning import balanced_order
from bayesgeo.problem.geometry.blocks import snap, split
from bayesgeo.problem.observation.observations import IMPUTED, Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.progress import progress_bar
from bayesgeo.threads import thread_map
from bayesgeo.validation.deletion import Deleted, delete
from bayesgeo.validation.leave_one_out import observation_coords

_DRAWS = 400
_GOLDEN = (np.sqrt(5) - 1) / 2
_SCORES = np.linspace(-4.5, 4.5, 61)
"""Normal scores of the quantiles over which the CRPS is integrated."""

type Refit = Callable[[Observations], Sequence[Draw]]


@dataclass(frozen=True, eq=False)
class Folds:
    """The groups of values that are left out together."""

    problem: Problem
    by: str
    groups: Sequence[np.ndarray]

    @classmethod
    def of(cls, problem: Problem, by: str, blocks: int, refit: bool) -> "Folds":
        check_choice("way to cross-validate named", by, ["sample", "value", "block"])
        if refit and by != "block":
            raise InputError(f'refit=True would fit the model once for each {by}. Use it with by="block".')
        observations = problem.observations
        fold = np.arange(len(observations)) if by == "value" else observations.sample
        if by == "block":
            places, place = np.unique(snap(observations.places), axis=0, return_inverse=True)
            if whole_number("blocks", blocks, 2) > len(places):
                raise InputError(f"There are only {len(places)} places to put in {blocks} blocks. Ask for fewer.")
            region = np.empty(len(places), int)
            for index, members in enumerate(split(places, blocks)):
                region[members] = index
            fold = region[place[observations.sample]]
        for name, folds in zip(
            observations.variables, pd.Series(fold).groupby(observations.variable).nunique(), strict=True
        ):
            if folds < 2:
                raise InputError(
                    f"All values of {name} lie in one {by}, so nothing is left to predict them from. Leave out "
                    "less at a time, or drop that variable."
                )
        groups, basis = list(pd.Series(fold).groupby(fold).indices.values()), np.linalg.qr(observations.design)[0]
        leverage = (basis**2).sum(axis=1)
        usable = [g for g in groups if leverage[g].sum() < 0.99 or np.linalg.norm(basis[g], 2) < 1 - 1e-9]
        if not usable:
            raise InputError(f"Without any one {by}, the drift is not determined. Leave out less at a time.")
        if len(usable) < len(groups):
            warn(
                f"Without {len(groups) - len(usable)} of the {count(len(groups), by)}, a drift term would have no "
                "data, so those are not scored. Merge rare categories to include them."
            )
        return cls(problem, by, usable)


def _some(draws: Sequence[Draw]) -> list[Draw]:
    return [draws[index] for index in balanced_order(draws, _DRAWS)]


def _reweighted(deleted: Deleted) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Resample each value's draws as if its group had not been seen. Return means, variances and Pareto k."""
    draws, values = deleted.mean.shape
    if draws < 25:
        return deleted.mean, deleted.variance, np.full(values, 0.0 if draws == 1 else np.inf)
    distinct, group = np.unique(np.nan_to_num(deleted.log_density.T), axis=0, return_inverse=True)
    # ArviZ takes the log-likelihood, whose negative is the log of the weight.
    with np.errstate(all="ignore"):
        log_weights, pareto_k = array_stats.psislw(distinct + 1e-9 * np.sin(np.arange(draws)))
    # Where one draw takes all the weight, the others underflow and no tail can be fitted.
    lone = ~(log_weights.max(axis=1) < np.log(0.9))
    pareto_k = np.where(lone | np.isnan(pareto_k), np.inf, pareto_k)
    levels = (np.arange(draws) + 0.5) / draws
    chosen = np.array([np.searchsorted(np.cumsum(w), levels * w.sum()) for w in np.exp(log_weights)])[group].T
    return (
        np.take_along_axis(deleted.mean, chosen, 0),
        np.take_along_axis(deleted.variance, chosen, 0),
        pareto_k[group],
    )


def _refit(problem: Problem, terms: Terms, refit: Refit, group: np.ndarray) -> np.ndarray:
    """The means and variances of a group's values, from a fit to all the others."""
    observations = problem.observations
    kept = ~np.isin(np.arange(len(observations)), group)
    draws = _some(refit(observations.subset(kept)))
    if len(observations.censored):
        # What is imputed inside the region has no part in its prediction.
        imputed = np.tile((observations.values + observations.level)[observations.censored], (len(draws), 1))
        imputed[:, kept[observations.censored]] = [draw.get(IMPUTED, np.empty(0)) for draw in draws]
        draws = [{**draw, IMPUTED: own} for draw, own in zip(draws, imputed, strict=True)]
    with progress_bar("", None, False) as bar:
        deleted = delete(problem, terms, draws, [group], bar)
    repeat = np.ix_(np.arange(_DRAWS) % len(draws), group)
    return np.array([deleted.mean[repeat], deleted.variance[repeat]])


def _refitted(folds: Folds, terms: Terms, refit: Refit, client: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    found = np.full((2, _DRAWS, len(folds.problem.observations)), np.nan)
    each = cluster.gather(client, partial(_refit, folds.problem, terms, refit), folds.groups)
    found[..., np.concatenate(folds.groups)] = np.concatenate(each, axis=-1)
    return found[0], found[1], np.zeros(found.shape[-1])


def run(
    folds: Folds, terms: Terms, draws: Sequence[Draw], refit: Refit | None, interval: float, progress: bool, client: Any
) -> xr.Dataset:
    """See `Fit.cross_validate`."""
    observations, interval = folds.problem.observations, probability("interval", interval)
    if refit:
        mean, variance, pareto_k = _refitted(folds, terms, refit, client)
    elif client is not None:
        raise InputError("A client runs the fits of refit=True. Reweighting needs none, so leave it out.")
    else:
        with progress_bar("Validating", len(observations), progress) as bar:
            mean, variance, pareto_k = _reweighted(delete(folds.problem, terms, _some(draws), folds.groups, bar))
    doubtful = sum(pareto_k[group].max() > PARETO_K for group in folds.groups)
    if doubtful > 0.05 * len(folds.groups):
        warn(
            f"Leaving out {doubtful} of the {count(len(folds.groups), folds.by)} changes the posterior too much for "
            'reweighting (Pareto k above 0.7), so these scores may flatter the model. Use by="block" with refit=True.'
        )
    return _scores(folds, mean, np.sqrt(variance), pareto_k, interval)


def _scores(folds: Folds, mean: np.ndarray, sd: np.ndarray, pareto_k: np.ndarray, interval: float) -> xr.Dataset:
    """Score mixtures of normals. A censored value is missed by the distance to its interval."""
    observations, fold = folds.problem.observations, np.full(len(pareto_k), -1)
    for index, group in enumerate(folds.groups):
        fold[group] = index
    censored = observations.lower < observations.upper

    def original(values: np.ndarray) -> np.ndarray:
        return observations.by_variable("inverse", values + observations.level)

    def quantile(level: float) -> np.ndarray:
        return original(mixture.quantile(mean, sd, level))

    observed, levels = observations.original, ndtr(_SCORES)
    least, most = (np.where(censored, original(bound), observed) for bound in (observations.lower, observations.upper))
    excess = np.array(thread_map(quantile, levels))
    excess -= np.clip(excess, least, most)
    # The CRPS is twice the quantile loss, integrated over the levels.
    score = 2 * np.gradient(levels) @ (excess * ((excess > 0) - levels[:, None]))
    median, lower, upper = map(quantile, (0.5, (1 - interval) / 2, (1 + interval) / 2))
    below, up_to = (ndtr((bound - mean) / sd).mean(axis=0) for bound in (observations.lower, observations.upper))
    # Spread evenly over its interval's probability, a censored value's PIT is uniform too.
    pit = below + (up_to - below) * (np.arange(1, len(fold) + 1) * _GOLDEN % 1)
    covered = np.where(censored, np.abs(pit - 0.5) <= interval / 2, (lower <= observed) & (observed <= upper))
    error = median - np.clip(median, least, most)
    each = {"observed": observed, "median": median, "lower": lower, "upper": upper}
    each |= {"pit": pit, "score": score, "pareto_k": pareto_k}
    losses = pd.DataFrame({"mae": np.abs(error), "rmse": error**2, "bias": error, "crps": score, "coverage": covered})
    scored = (fold >= 0) & ~observations.is_slope
    means = losses[scored].groupby(observations.variable[scored]).mean().reindex(range(len(observations.variables)))
    means["rmse"] = np.sqrt(means["rmse"])
    coords = observation_coords(observations)
    coords |= {"measured": coords["variate"], "fold": ("observation", fold), "variate": list(observations.variables)}
    fields = {name: ("variate", x.to_numpy()) for name, x in means.items()}
    fields |= {name: ("observation", x) for name, x in each.items()}
    return xr.Dataset(fields, coords, {"by": folds.by, "interval": interval}).isel(observation=fold >= 0)
