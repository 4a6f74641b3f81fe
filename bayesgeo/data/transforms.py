"""Maps from a variable's own units to the scale on which it is modelled as Gaussian."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
from scipy.interpolate import PchipInterpolator
from scipy.optimize import minimize_scalar
from scipy.special import boxcox, inv_boxcox, ndtr, ndtri, softmax
from scipy.stats import rankdata

from bayesgeo.errors import InputError, count, rows

_NODES = np.linspace(-5.5, 5.5, 45)
_WEIGHTS = softmax(-(_NODES**2) / 2)
"""A rule for normal expectations. Even steps suit a map with a kink better than Gauss-Hermite's do."""


@dataclass(frozen=True)
class Transform:
    """The identity, and the base of the others. All are increasing."""

    name: ClassVar[str] = "none"

    @property
    def is_linear(self) -> bool:
        return type(self) is Transform

    @property
    def floors(self) -> bool:
        """Whether everything below some level maps to zero. A measured zero is then censored at that level."""
        return False

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        """Refuse values that have no transform."""

    def fitted(self, variable: str, values: np.ndarray, side: np.ndarray) -> "Transform":
        """This transform with whatever it takes from the data. `side` marks censored values."""
        return self

    def forward(self, values: np.ndarray) -> np.ndarray:
        return values

    def inverse(self, values: np.ndarray) -> np.ndarray:
        return values

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        """The log of the slope of `forward`."""
        return np.zeros_like(values)

    def moments(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance, in original units, of a normal on the transformed scale."""
        if self.is_linear:
            return mean, variance
        sd, middle, first, second = np.sqrt(variance), self.inverse(mean), 0 * mean, 0 * mean
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            change = self.inverse(mean + node * sd) - middle
            first, second = first + weight * change, second + weight * change**2
        return middle + first, np.maximum(second - first**2, 0)

    def blurred(self, values: np.ndarray, variance: float) -> np.ndarray:
        """The average in original units over normal noise of this variance, such as a nugget in a block."""
        if self.is_linear or not variance:
            return self.inverse(values)
        table = np.linspace(values.min(), values.max() + 1e-9 * np.sqrt(variance), 1000)
        return np.interp(values, table, self.moments(table, np.array(variance))[0])


class Log(Transform):
    """The natural logarithm."""

    name = "log"

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        if (bad := values <= 0).any():
            raise InputError(
                f"{variable} has {count(bad.sum(), 'value')} <= 0 ({rows(labels[bad])}), so "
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

    def blurred(self, values: np.ndarray, variance: float) -> np.ndarray:
        return np.exp(values + variance / 2)


def _scores(variable: str, values: np.ndarray, side: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct exact values, and their normal scores among all the values.

    A value below a limit is shared out among the lower ranks (Kaplan and Meier's estimate, reversed).
    One above a limit is ranked just above it.
    """
    rank = rankdata(2 * rankdata(values, "dense") + side / 2, "dense").astype(int)
    total, exact = (np.bincount(rank, weights)[1:] for weights in (None, side >= 0))
    below = np.cumprod((1 - exact / np.cumsum(total))[::-1])[::-1]
    middle = (below + np.append(below[1:], 1)) / 2
    distinct, first = np.unique(values[side == 0], return_index=True)
    if len(distinct) < 3:
        raise InputError(
            f"{variable} has only {count(len(distinct), 'distinct value')}, too few to take a transform from. "
            "Choose a fixed one, such as the log."
        )
    return distinct, ndtri(middle[rank[side == 0][first] - 1])


@dataclass(frozen=True)
class PowerTransform(Transform):
    """What `BoxCox` asks for. With no power, `fitted` finds one."""

    power: float | None = None
    name = "box-cox"

    @property
    def floors(self) -> bool:
        return True

    def check(self, variable: str, values: np.ndarray, labels: np.ndarray) -> None:
        if self.power == 0:
            Log().check(variable, values, labels)
        if (bad := values < 0).any():
            raise InputError(
                f"{variable} has {count(bad.sum(), 'negative value')} ({rows(labels[bad])}), so Box-Cox cannot "
                'apply. Correct them, or use transform="normal-score".'
            )

    def fitted(self, variable: str, values: np.ndarray, side: np.ndarray) -> Transform:
        power = self.power
        if power is None:
            exact, scores = _scores(variable, values, np.where(values == 0, -1, side))
            bounds, scaled = (0.0 if values.all() else 0.1, 2), exact / np.median(exact)
            best = minimize_scalar(lambda x: -np.corrcoef(boxcox(scaled, x), scores)[0, 1], bounds=bounds)
            power = round(float(best.x), 2)
        return PowerTransform(power) if power else Log()

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.where(values < 0, -np.inf, boxcox(np.maximum(values, 0), self.power))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        assert self.power
        return np.where(self.power * values <= -1, 0.0, inv_boxcox(values, self.power))

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        assert self.power
        return (self.power - 1) * np.log(np.where(values > 0, values, 1))


def _extended(x: np.ndarray, known: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Interpolate along straight lines, and continue the first and the last."""
    first, last = (np.diff(values) / np.diff(known))[[0, -1]]
    return np.interp(x, known, values) + first * np.minimum(x - known[0], 0) + last * np.maximum(x - known[-1], 0)


@dataclass(frozen=True, eq=False, repr=False)
class NormalScore(Transform):
    """A smooth map from the values' quantiles to those of a standard normal, with straight tails.

    It runs through a few quantiles only, so that its slope is a usable density. Positive values are
    mapped from their logarithms, and so stay positive.
    """

    levels: np.ndarray = field(default_factory=lambda: np.empty(0))
    scores: np.ndarray = field(default_factory=lambda: np.empty(0))
    base: Transform = Transform()
    has_zeros: bool = False
    name = "normal-score"

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def floors(self) -> bool:
        return self.has_zeros

    def fitted(self, variable: str, values: np.ndarray, side: np.ndarray) -> Transform:
        base, has_zeros = Log() if values.min() > 0 else Transform(), values.min() == 0 and (values == 0).sum() > 1
        exact, scores = _scores(variable, values, np.where(has_zeros & (values == 0), -1, side))
        # The outermost scores are the least certain, and would decide the tails.
        inner = ndtri(np.clip(ndtr(scores[[0, -1]]), 1.5 / len(values), 1 - 1.5 / len(values)))
        knots = np.linspace(inner[0], inner[1], int(np.clip(1.5 * len(values) ** (1 / 3), 3, 25)))
        levels = np.interp(knots, scores, base.forward(exact))
        chords = np.diff(levels) / np.diff(knots)
        fine = np.linspace(knots[1], knots[-2], 20 * (len(knots) - 3) + 1)
        curve = PchipInterpolator(knots, levels)(fine)
        ends = curve[0] - chords[0], curve[-1] + chords[-1]
        return NormalScore(
            np.r_[ends[0], curve, ends[1]], np.r_[fine[0] - 1, fine, fine[-1] + 1], base, bool(has_zeros)
        )

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.where(
            self.has_zeros & (values < 0), -np.inf, _extended(self.base.forward(values), self.levels, self.scores)
        )

    def inverse(self, values: np.ndarray) -> np.ndarray:
        original = self.base.inverse(_extended(values, self.scores, self.levels))
        return np.maximum(original, 0) if self.has_zeros else original

    def log_jacobian(self, values: np.ndarray) -> np.ndarray:
        piece = np.searchsorted(self.levels[1:-1], self.base.forward(values))
        return np.log(np.diff(self.scores) / np.diff(self.levels))[piece] + self.base.log_jacobian(values)
