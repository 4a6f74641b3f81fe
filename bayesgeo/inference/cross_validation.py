"""Cross-validation by value, sample or region, with the parameters' uncertainty carried through."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from arviz_stats.base import array_stats
from scipy.special import ndtr

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data.samples import Samples
from bayesgeo.errors import InputError, check_choice, count, probability, warn, whole_number
from bayesgeo.inference.leave_one_out import observation_coords
from bayesgeo.kriging import mixture
from bayesgeo.kriging.deletion import Deleted, delete
from bayesgeo.kriging.survey import Survey
from bayesgeo.kriging.thinning import balanced_order
from bayesgeo.progress import progress_bar
from bayesgeo.solvers.blocks import snap, split
from bayesgeo.threads import thread_map

_DRAWS = 400
_PARETO_LIMIT = 0.7
_SCORES = np.linspace(-4.5, 4.5, 61)
"""Normal scores of the quantiles over which the CRPS is integrated."""


@dataclass(frozen=True, eq=False)
class Folds:
    """The groups of values that are left out together."""

    survey: Survey
    by: str
    groups: Sequence[np.ndarray]

    @classmethod
    def of(cls, survey: Survey, by: str, blocks: int, refit: bool) -> "Folds":
        check_choice("way to cross-validate named", by, ["sample", "value", "block"])
        if refit and by != "block":
            raise InputError(f'refit=True would fit the model once for each {by}. Use it with by="block".')
        observations = survey.observations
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
        return cls(survey, by, list(pd.Series(fold).groupby(fold).indices.values()))

    def without(self, group: np.ndarray) -> Samples:
        """The samples less the rows that gave a region's values."""
        observations = self.survey.observations
        samples = observations.samples
        kept = np.ones(len(samples._frame), bool)
        kept[samples._rows[observations.sample[group], observations.variable[group]]] = False
        return Samples(samples._frame[kept], samples.coords, samples.variables, sample_id=samples.sample_id)


def _some(draws: Sequence[Draw]) -> list[Draw]:
    return [draws[index] for index in balanced_order(draws, _DRAWS)]


def _reweighted(deleted: Deleted) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Resample each value's draws as if its group had not been seen. Return errors, variances and Pareto k."""
    draws, values = deleted.error.shape
    if draws < 25:
        return deleted.error, deleted.variance, np.full(values, 0.0 if draws == 1 else np.inf)
    distinct, group = np.unique(deleted.log_density.T, axis=0, return_inverse=True)
    # ArviZ takes the log-likelihood, whose negative is the log of the weight.
    log_weights, pareto_k = array_stats.psislw(distinct)
    # Where one draw takes all the weight, the others underflow and no tail can be fitted.
    lone = ~(log_weights.max(axis=1) < np.log(0.9))
    pareto_k = np.where(lone | np.isnan(pareto_k), np.inf, pareto_k)
    levels = (np.arange(draws) + 0.5) / draws
    chosen = np.array([np.searchsorted(np.cumsum(w), levels * w.sum()) for w in np.exp(log_weights)])[group].T
    return (
        np.take_along_axis(deleted.error, chosen, 0),
        np.take_along_axis(deleted.variance, chosen, 0),
        pareto_k[group],
    )


def _refitted(
    folds: Folds, terms: Terms, refit: Callable[[Samples], Sequence[Draw]]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    error, variance = np.empty((2, _DRAWS, len(folds.survey.observations)))
    for group in folds.groups:
        draws = _some(refit(folds.without(group)))
        with progress_bar("", None, False) as bar:
            deleted = delete(folds.survey, terms, draws, [group], bar)
        repeat = np.ix_(np.arange(_DRAWS) % len(draws), group)
        error[:, group], variance[:, group] = deleted.error[repeat], deleted.variance[repeat]
    return error, variance, np.zeros(error.shape[1])


def run(
    folds: Folds,
    terms: Terms,
    draws: Sequence[Draw],
    refit: Callable[[Samples], Sequence[Draw]] | None,
    interval: float,
    progress: bool,
) -> xr.Dataset:
    """See `Fit.cross_validate`."""
    observations, interval = folds.survey.observations, probability("interval", interval)
    if refit:
        error, variance, pareto_k = _refitted(folds, terms, refit)
    else:
        with progress_bar("Validating", len(observations), progress) as bar:
            error, variance, pareto_k = _reweighted(delete(folds.survey, terms, _some(draws), folds.groups, bar))
    doubtful = sum(pareto_k[group].max() > _PARETO_LIMIT for group in folds.groups)
    if doubtful > 0.05 * len(folds.groups):
        warn(
            f"Leaving out {doubtful} of the {count(len(folds.groups), folds.by)} changes the posterior too much for "
            'reweighting (Pareto k above 0.7), so these scores may flatter the model. Use by="block" with refit=True.'
        )
    mean, sd = observations.values + observations.centre[observations.variable] - error, np.sqrt(variance)

    def quantile(level: float) -> np.ndarray:
        return observations.by_variable("inverse", mixture.quantile(mean, sd, level))

    observed, levels = observations.original, ndtr(_SCORES)
    excess = np.array(thread_map(quantile, levels)) - observed
    # The CRPS is twice the quantile loss, integrated over the levels.
    score = 2 * np.gradient(levels) @ (excess * ((excess > 0) - levels[:, None]))
    median, lower, upper = map(quantile, (0.5, (1 - interval) / 2, (1 + interval) / 2))
    pit = ndtr(error / sd).mean(axis=0)
    each = {"observed": observed, "median": median, "lower": lower, "upper": upper}
    each |= {"pit": pit, "score": score, "pareto_k": pareto_k}
    losses = {"mae": np.abs(median - observed), "rmse": (median - observed) ** 2, "bias": median - observed}
    losses |= {"crps": score, "coverage": (lower <= observed) & (observed <= upper)}
    means = {
        name: np.bincount(observations.variable, x) / np.bincount(observations.variable) for name, x in losses.items()
    }
    means["rmse"] = np.sqrt(means["rmse"])
    coords = observation_coords(observations)
    fold = np.empty(len(observations), int)
    for index, group in enumerate(folds.groups):
        fold[group] = index
    coords |= {"measured": coords["variate"], "fold": ("observation", fold), "variate": list(observations.variables)}
    fields = {name: ("variate", x) for name, x in means.items()} | {
        name: ("observation", x) for name, x in each.items()
    }
    return xr.Dataset(fields, coords, {"by": folds.by, "interval": interval})
