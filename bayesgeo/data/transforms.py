"""Maps from a variable's own units to the scale on which it is modelled as Gaussian."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox, ndtr, ndtri, softmax
from scipy.stats import rankdata

from bayesgeo.errors import InputError, count, rows

_TIED = 1e-9
"""Values that differ by less than this fraction differ by rounding alone."""

_NODES = np.linspace(-5.5, 5.5, 45)
_WEIGHTS = softmax(-(_NODES**2) / 2)
"""A rule for normal expectations. Even steps suit a map with a kink better than Gauss-Hermite's do."""

_TABLE_SIZE = 1000
"""How many values `Transform.blurred` works out, to interpolate between."""

_VARIANCE_LEVELS = 8


@dataclass(frozen=True)
class Transform:
    """The identity, and the base of the others. All are increasing."""

    name: ClassVar[str] = "none"

    @property
    def is_linear(self) -> bool:
        """Whether this is the identity."""
        return type(self) is Transform

    @property
    def floors(self) -> bool:
        """Whether everything below some level maps to zero. A measured zero is then censored at that level."""
        return False

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        """Refuse values that have no transform."""

    def fitted(self, variable: str, values: np.ndarray, side: np.ndarray) -> "Transform":
        """This transform with whatever it takes from the data.

        `side` is -1 for a value that lies below the limit given, 1 for one above it, and 0 for an exact one.
        """
        return self

    def forward(self, values: np.ndarray) -> np.ndarray:
        """From original units to the transformed scale."""
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        """From the transformed scale to original units."""
        return values

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        """The log of the slope of `forward`."""
        return np.zeros_like(values)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, in original units, of a normal on the transformed scale."""
        if self.is_linear:
            return mean, variance
        sd = np.sqrt(variance)
        # Moments about the median lose no digits when the variance is small.
        median = self.inverse(mean)
        first_moment = 0 * mean
        second_moment = 0 * mean
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            deviation = self.inverse(mean + node * sd) - median
            first_moment = first_moment + weight * deviation
            second_moment = second_moment + weight * deviation**2
        return median + first_moment, np.maximum(second_moment - first_moment**2, 0)

    def blurred(self, values: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        """The average in original units over normal noise, such as a nugget in a block. Its variance may broadcast."""
        if self.is_linear or not np.any(variance):
            return self.inverse(values)
        if np.ptp(variance):
            levels = np.geomspace(np.min(variance), np.max(variance), _VARIANCE_LEVELS)
            weights = (np.interp(variance, levels, row) for row in np.eye(len(levels)))
            return np.add.reduce(
                [weight * self.blurred(values, at) for weight, at in zip(weights, levels, strict=True)]
            )
        variance = float(np.max(variance))
        grid = np.linspace(values.min(), values.max() + 1e-9 * np.sqrt(variance), _TABLE_SIZE)
        averages, _ = self.moments(grid, np.array(variance))
        return np.interp(values, grid, averages)


class Log(Transform):
    """The natural logarithm."""

    name = "log"

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        not_positive = values <= 0
        if not_positive.any():
            raise InputError(
                f"{variable} has {count(not_positive.sum(), 'value')} <= 0 ({rows(labels[not_positive])}), so "
                'transform="log" cannot apply. Mark them as censored ("<0.1"), set them to NaN if they were not '
                f'measured, or choose another transform for this variable: transform={{"{variable}": "box-cox"}}.'
            )

    def forward(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(values, 0))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return np.exp(values)

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        return -np.log(values)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        expectation = np.exp(mean + variance / 2)
        return expectation, expectation**2 * np.expm1(variance)

    def blurred(self, values: np.ndarray, variance: np.ndarray | float) -> np.ndarray:
        return np.exp(values + variance / 2)


def distinct_scores(
    variable: str, values: np.ndarray, side: np.ndarray, weights: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The distinct exact values, and their normal scores among all the values, which may have `weights`.

    A value below a limit is shared out among the lower ranks (Kaplan and Meier's estimate, reversed).
    One above a limit is ranked just above it.
    """
    is_exact = side == 0
    distinct, first_occurrence = np.unique(values[is_exact], return_index=True)
    if len(distinct) < 3:
        raise InputError(
            f"{variable} has only {count(len(distinct), 'distinct value')}, too few to take a transform from. "
            "Choose a fixed one, such as the log."
        )

    # A censored value has a rank of its own, just beside that of its limit.
    rank = rankdata(2 * rankdata(values, "dense") + side / 2, "dense").astype(int) - 1
    weights = np.ones(len(values)) if weights is None else weights
    at_or_below_rank = np.cumsum(np.bincount(rank, weights))
    known_at_rank = np.bincount(rank, weights * (side >= 0))
    chance_of_lying_lower = 1 - known_at_rank / at_or_below_rank
    share_below = np.cumprod(chance_of_lying_lower[::-1])[::-1]
    share_at_or_below = np.append(share_below[1:], 1)
    probability = (share_below + share_at_or_below) / 2
    return distinct, ndtri(probability[rank[is_exact][first_occurrence]])


def straightest_power(variable: str, values: np.ndarray, side: np.ndarray) -> float:
    """The Box-Cox power, to two decimals, that makes the normal probability plot straightest."""
    distinct, scores = distinct_scores(variable, values, np.where(values == 0, -1, side))
    scaled = distinct / np.median(distinct)
    # A zero has no logarithm, so it keeps the power away from 0.
    lowest = 0.0 if values.all() else 0.1

    def crookedness(power: float) -> float:
        return -np.corrcoef(boxcox(scaled, power), scores)[0, 1]

    best = minimize_scalar(crookedness, bounds=(lowest, 2))
    return round(float(best.x), 2)


@dataclass(frozen=True)
class PowerTransform(Transform):
    """The Box-Cox transform, (x^power - 1) / power. With no power, `fitted` finds one."""

    power: float | None = None
    name = "box-cox"

    @property
    def floors(self) -> bool:
        return True

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        if self.power == 0:
            Log().check(variable, values, labels)
        negative = values < 0
        if negative.any():
            raise InputError(
                f"{variable} has {count(negative.sum(), 'negative value')} ({rows(labels[negative])}), so Box-Cox "
                'cannot apply. Correct them, or use transform="normal-score".'
            )

    def fitted(self, variable: str, values: np.ndarray, side: np.ndarray) -> Transform:
        power = straightest_power(variable, values, side) if self.power is None else self.power
        return Log() if power == 0 else PowerTransform(power)

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, -np.inf, boxcox(np.maximum(values, 0), self.power))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        assert self.power
        return np.where(self.power * values <= -1, 0.0, inv_boxcox(values, self.power))

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        assert self.power
        return (self.power - 1) * np.log(np.where(values > 0, values, 1))


def _extrapolated(wanted: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate along straight lines between the `values` at `known`, and continue the first line and the last."""
    slopes = np.diff(values) / np.diff(known)
    before = slopes[0] * np.minimum(wanted - known[0], 0)
    beyond = slopes[-1] * np.maximum(wanted - known[-1], 0)
    return np.interp(wanted, known, values) + before + beyond


def _tied(values: np.ndarray) -> np.ndarray:
    """The values, with those that differ by rounding alone made equal, as averages of equal assays should be."""
    distinct, position = np.unique(values, return_inverse=True)
    starts_a_tie = np.append(True, np.diff(distinct) > _TIED * np.abs(distinct[1:]))
    return distinct[starts_a_tie][np.cumsum(starts_a_tie) - 1][position]


def _knots(scores: np.ndarray, samples: int) -> np.ndarray:
    """The evenly spaced normal scores through whose quantiles the map runs."""
    # The outermost scores are the least certain, and would decide the tails.
    margin = 1.5 / samples
    lowest, highest = ndtri(np.clip(ndtr(scores[[0, -1]]), margin, 1 - margin))
    number = int(np.clip(1.5 * samples ** (1 / 3), 3, 25))
    return np.linspace(lowest, highest, number)


def _smooth_table(knots: np.ndarray, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Levels and their scores, along a rising curve through the inner knots and straight lines to the outer two."""
    scores = np.linspace(knots[1], knots[-2], 20 * (len(knots) - 3) + 1)
    levels = PchipInterpolator(knots, quantiles)(scores)
    slopes = np.diff(quantiles) / np.diff(knots)
    # One more entry at each end, a unit score away, gives the slope of that tail.
    levels = np.r_[levels[0] - slopes[0], levels, levels[-1] + slopes[-1]]
    scores = np.r_[scores[0] - 1, scores, scores[-1] + 1]
    return levels, scores


@dataclass(frozen=True, eq=False, repr=False)
class NormalScore(Transform):
    """A smooth map from the values' quantiles to those of a standard normal, with straight tails.

    It runs through a few quantiles only, so that its slope is a usable density. Positive values are
    mapped from their logarithms, and so stay positive.

    Attributes
    ----------
    levels, scores
        The table that the map interpolates: values after `base`, and their normal scores.
    base
        The logarithm if all values are positive, and otherwise the identity.
    has_zeros
        Whether the least value is zero and occurs more than once. Zeros then count as censored.
    ends_at_zero
        Whether the least value is zero. No result is then negative.
    """

    levels: np.ndarray = field(default_factory=lambda: np.empty(0))
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    base: Transform = Transform()
    has_zeros: bool = False
    ends_at_zero: bool = False
    name = "normal-score"

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def floors(self) -> bool:
        return self.has_zeros

    @property
    def _is_never_negative(self) -> bool:
        return self.has_zeros or self.ends_at_zero

    def fitted(
        self, variable: str, values: np.ndarray, side: np.ndarray, weights: np.ndarray | None = None
    ) -> Transform:
        """With `weights`, it is the values' weighted distribution that becomes normal."""
        base = Log() if values.min() > 0 else Transform()
        is_zero = values == 0
        has_zeros = bool(values.min() == 0 and is_zero.sum() > 1)
        distinct, scores = distinct_scores(variable, values, np.where(has_zeros & is_zero, -1, side), weights)
        if len(values) < 4:
            raise InputError(
                f"{variable} has only {count(len(values), 'value')}, too few for normal scores. "
                "Choose a fixed transform, such as the log."
            )
        knots = _knots(scores, len(values))
        quantiles = np.interp(knots, scores, base.forward(distinct))
        has_flat_piece = np.diff(quantiles).min() <= _TIED * np.ptp(quantiles)
        if has_flat_piece and not np.array_equal(values, _tied(values)):
            return self.fitted(variable, _tied(values), side, weights)
        return NormalScore(*_smooth_table(knots, quantiles), base, has_zeros, bool(values.min() == 0))

    def forward(self, values: np.ndarray) -> np.ndarray:
        scores = _extrapolated(self.base.forward(values), self.levels, self.scores)
        return np.where(self._is_never_negative & (values < 0), -np.inf, scores)

    def inverse(self, values: np.ndarray) -> np.ndarray:
        original = self.base.inverse(_extrapolated(values, self.scores, self.levels))
        return np.maximum(original, 0) if self._is_never_negative else original

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        log_slopes = np.log(np.diff(self.scores) / np.diff(self.levels))
        interval = np.searchsorted(self.levels[1:-1], self.base.forward(values))
        return log_slopes[interval] + self.base.log_jacobian(values)
