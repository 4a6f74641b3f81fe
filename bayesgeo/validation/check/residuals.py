"""Standardised leave-one-out errors, with the values that do not belong taken out."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats
from scipy.spatial import KDTree
from scipy.special import ndtr, ndtri

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.data import learned_transform
from bayesgeo.kriging.thinning import most_typical
from bayesgeo.likelihood.likelihood import Likelihood
from bayesgeo.likelihood.singular import singular
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.geometry.ordering import canonical_order
from bayesgeo.problem.observation import gaussian, gross_errors
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.wild import robust_sd
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import thread_map
from bayesgeo.validation.check.findings import LEVEL

_FEWEST_FOR_OUTLIERS = 10
_ROUNDS = 5
_RIVALS = 12
"""An outlier spoils its neighbours' errors too. So each round takes only the worst among so many nearby values."""

_TRIMMED = 4.0
_DISCOUNTED = 4.0
"""A value counts as discounted if its gross error's variance is so many times that of its prediction."""

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Residuals:
    """Each value's prediction from the others, under the most typical draw.

    Attributes
    ----------
    positions
        Where the values lie in the model's main metric.
    values
        The stationary Gaussian values, with each outlier replaced by its prediction.
    scores
        Each value's error over its sd. A censored one is spread evenly over the probability of its interval.
    predicted
        The median of each prediction, in original units.
    levels
        The order of the predictions, with the drift held still. Otherwise a high value lowers its own prediction.
    is_tested, is_outlier
        Whether a value is a measurement of the variable itself, and not a slope or a class; and whether it does not
        belong. Under ``robust=True`` those are the values that the fit discounts.
    unit
        For each variable, the root mean square of the scores that are not outliers.
    overlap
        For each variable: how many times the correlation between its errors widens the variance of a statistic.
    """

    problem: Problem
    terms: Terms
    draw: Draw
    metric: np.ndarray
    positions: np.ndarray
    values: np.ndarray
    scores: np.ndarray
    predicted: np.ndarray
    levels: np.ndarray
    is_tested: np.ndarray
    is_outlier: np.ndarray
    unit: np.ndarray
    overlap: np.ndarray

    @property
    def observations(self) -> Observations:
        return self.problem.observations

    @property
    def level(self) -> float:
        """The chance of a false finding that each variable is allowed."""
        return LEVEL / len(self.observations.variables)

    def ordinary(self, variable: int) -> np.ndarray:
        """The indices of a variable's tested values that are not outliers, in an order that the rows do not affect."""
        own = np.flatnonzero((self.observations.variable == variable) & self.is_tested & ~self.is_outlier)
        return own[canonical_order(self.positions[own], self.values[own])] if len(own) else own

    @classmethod
    def of(cls, likelihood: Likelihood, terms: Terms, draws: Sequence[Draw]) -> "Residuals":
        problem = likelihood.problem
        observations = problem.observations
        draw = _typical(observations, draws)
        metric = Geometry.of(problem.family, draw, problem.ndim).metrics[0]
        positions = problem.places @ metric.T
        rank = np.argsort(canonical_order(positions, observations.values))
        seen = Gaussian.under(observations, draw)

        def leave_out(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            solution = likelihood.solve(terms, draw, values=values)
            if solution.failed is not None:
                raise singular(problem, terms, draw, solution.failed)
            return solution.leave_one_out()

        values = seen.values.copy()
        error, with_gross = leave_out(values)
        variance = np.maximum(with_gross - seen.gross, 1e-12 * with_gross)
        is_class = np.isin(observations.variable, observations.classes.modelled if observations.classes else [])
        is_tested = np.isfinite(error) & ~observations.is_slope & ~is_class
        is_exact = observations.lower == observations.upper

        is_outlier = is_tested & (seen.gross > _DISCOUNTED * variance)
        for _ in range(0 if observations.is_robust else _ROUNDS):
            found = _worst_outliers(
                observations, positions, error / np.sqrt(variance), is_tested & is_exact & ~is_outlier
            )
            if not len(found):
                break
            is_outlier[found] = True
            values[is_outlier] -= error[is_outlier]
            error, _ = leave_out(values)
        mean = values - error
        values[is_outlier] = mean[is_outlier]

        sd = np.sqrt(variance)
        lower, upper = (ndtr((bound - mean) / sd) for bound in gaussian.bounds(observations, draw, seen))
        within = np.clip(lower + (upper - lower) * ((rank + 1) * _GOLDEN % 1), 1e-12, 1 - 1e-12)
        scores = np.where(is_exact, (seen.values - mean) / sd, ndtri(within))
        transforms = learned_transform.under(observations.transforms, draw)
        on_transformed_scale = observations.level + seen.spread * mean
        by_variable = [observations.variable == variable for variable in range(len(transforms))]
        predicted = [each.inverse(on_transformed_scale[own]) for each, own in zip(transforms, by_variable, strict=True)]

        solution = likelihood.solve(terms, draw, values=values)
        with_still_drift = seen.spread * (values - solution.weighted_residual / solution.precision_diagonal)
        # Rounding keeps the ties between values that have no neighbours.
        sizes = np.array([np.abs(values[own]).max() or 1.0 for own in by_variable])
        levels = np.round(with_still_drift / sizes[observations.variable], 9)

        def overlap_of(own: np.ndarray) -> float:
            """The sum of a score's squared correlations, from the errors of values that are random signs."""
            signs = np.random.default_rng(0).choice([-1.0, 1.0], len(own))[rank]
            response, _ = leave_out(np.where(own, signs * np.sqrt(with_gross), 0))
            return max(_mean_square((response / np.sqrt(with_gross))[own]), 1.0)

        ordinary = [own & is_tested & ~is_outlier for own in by_variable]
        unit = np.sqrt([_mean_square(scores[own]) for own in ordinary])
        overlap = np.array(thread_map(overlap_of, ordinary))
        numbers = values, scores, np.concatenate(predicted), levels, is_tested, is_outlier, unit, overlap
        return cls(problem, terms, draw, metric, positions, *numbers)


def _mean_square(numbers: np.ndarray) -> float:
    return float(np.mean(numbers**2)) if len(numbers) else 1.0


def _typical(observations: Observations, draws: Sequence[Draw]) -> Draw:
    """The most typical draw, with each gross error's sd at its own median."""
    draw = dict(draws[most_typical(draws)])
    if observations.is_robust:
        draw[gross_errors.SD] = np.median([each[gross_errors.SD] for each in draws], axis=0)
    return draw


def _worst_outliers(
    observations: Observations, positions: np.ndarray, scores: np.ndarray, is_candidate: np.ndarray
) -> np.ndarray:
    """The values whose errors are beyond chance, and worse than any nearby.

    An outlier inflates the fitted variance and so hides itself. The errors are therefore measured against the bulk of
    the others, and not against the model's sd alone.
    """
    excess = np.zeros(len(scores))
    for variable in range(len(observations.variables)):
        own = is_candidate & (observations.variable == variable)
        if own.sum() < _FEWEST_FOR_OUTLIERS:
            continue
        sizes = np.abs(scores[own] - np.median(scores[own]))
        bulk = np.sqrt(np.mean(sizes[sizes <= _TRIMMED * robust_sd(sizes)] ** 2))
        limit = stats.t.isf(LEVEL / (2 * is_candidate.sum()), own.sum() / 2)
        excess[own] = sizes / (limit * max(bulk, 1e-9))
    beyond = np.flatnonzero(excess > 1)
    if not len(beyond):
        return beyond
    rivals = min(_RIVALS * len(observations.variables), len(scores))
    _, nearby = KDTree(positions).query(positions[beyond], rivals)
    return beyond[excess[beyond] >= excess[nearby].max(axis=1)]
