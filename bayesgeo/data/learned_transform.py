"""The transform "auto", whose shape is part of the posterior.

A variable that is never negative first takes a Box-Cox power: 1 is the identity, and 0 the log. Then every variable is
bent by the sinh-arcsinh map of Jones and Pewsey (2009), which has a skew and a weight for the tails. After each step,
some quantiles of the data are brought back to a fixed mean and sd. So the sills keep their size whatever the shape is,
and the plain shape is the identity itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgeo.data.transforms import Transform, distinct_scores, straightest_power

POWER = "transform_power"
SKEW = "transform_skew"
TAILS = "transform_tails"
SHAPE = (POWER, SKEW, TAILS)
"""The names in the posterior of the shape's parameters."""

_QUANTILES = (np.arange(16) + 0.5) / 16
_LOG_OF_ZERO = -1e12
"""A finite stand-in, which keeps gradients finite."""

_FIRST_POWERS = (0.05, 1.5)
_BY_DRAW = ("power", "skew", "tails", "inner_centre", "inner_scale", "outer_centre", "outer_scale")


@dataclass(frozen=True, eq=False, repr=False)
class LearnedTransform(Transform):
    """The transform under one shape, or under an array of shapes that broadcasts against the values.

    Methods with a `library` take NumPy or, for shapes that are parts of a graph, `pytensor.tensor`.

    Attributes
    ----------
    quantiles
        Those of the data. If the variable is never negative, they are of its positive values.
    has_power
        Whether the variable is never negative. The transform then keeps it so.
    inner_centre, inner_scale, outer_centre, outer_scale
        The mean and sd of the quantiles after the power, and after the bend.
    """

    quantiles: Any = ()
    has_power: bool = False
    power: Any = 1.0
    skew: Any = 0.0
    tails: Any = 1.0
    inner_centre: Any = 0.0
    inner_scale: Any = 1.0
    outer_centre: Any = 0.0
    outer_scale: Any = 1.0
    name = "auto"

    def __eq__(self, other: object) -> bool:
        return self is other

    @property
    def floors(self) -> bool:
        return self.has_power

    @property
    def varies(self) -> bool:
        """Whether it holds several shapes."""
        return bool(np.ndim(self.skew))

    def fitted(self, variable: str, values: np.ndarray, side: np.ndarray) -> Transform:
        """A first guess at the shape, to which the priors are scaled."""
        has_power = bool(values.min() >= 0)
        is_exact = (side == 0) & ((values > 0) | (not has_power))
        distinct, _ = distinct_scores(variable, values[is_exact], side[is_exact])
        quantiles = np.quantile(values[is_exact], _QUANTILES)
        if not np.ptp(quantiles):
            quantiles = np.quantile(distinct, _QUANTILES)
        power = np.clip(straightest_power(variable, values, side), *_FIRST_POWERS) if has_power else 1.0
        return LearnedTransform(quantiles, has_power).shaped(np.array(power), np.array(0.0), np.array(1.0))

    def shaped(self, power: Any, skew: Any, tails: Any, library: Any = np) -> "LearnedTransform":
        """The transform with another shape."""
        along_quantiles = replace(self, power=power[..., None], skew=skew[..., None], tails=tails[..., None])
        powered = along_quantiles._powered(np.asarray(self.quantiles), library)  # noqa: SLF001  It is of this class.
        inner_centre, inner_scale = _mean_and_sd(powered, library)
        inner = (powered - inner_centre[..., None]) / inner_scale[..., None]
        bent = library.sinh((library.arcsinh(inner) - along_quantiles.skew) / along_quantiles.tails)
        numbers = (power, skew, tails, inner_centre, inner_scale, *_mean_and_sd(bent, library))
        return LearnedTransform(self.quantiles, self.has_power, *numbers)

    def take(self, columns: np.ndarray) -> "LearnedTransform":
        """For some columns of the values: the shapes that are theirs, if each column has its own."""
        if np.shape(self.skew)[-1:] in ((), (1,)):
            return self
        arrays = np.broadcast_arrays(*(getattr(self, name) for name in _BY_DRAW))
        taken: dict[str, Any] = {name: array[..., columns] for name, array in zip(_BY_DRAW, arrays, strict=True)}
        return replace(self, **taken)

    @property
    def _typical(self) -> float:
        return float(np.median(self.quantiles))

    def _log_ratios(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore"):
            return np.maximum(np.log(np.maximum(values, 0) / self._typical), _LOG_OF_ZERO)

    def _powered(self, values: np.ndarray, library: Any) -> Any:
        if not self.has_power:
            return values - self._typical
        return library.expm1(self.power * self._log_ratios(values)) / self.power

    def _inner(self, values: np.ndarray, library: Any) -> Any:
        return (self._powered(values, library) - self.inner_centre) / self.inner_scale

    def transformed(self, values: np.ndarray, library: Any = np) -> Any:
        """`forward`, for values that the variable can take."""
        bent = library.sinh((library.arcsinh(self._inner(values, library)) - self.skew) / self.tails)
        return np.mean(self.quantiles) + np.std(self.quantiles) * (bent - self.outer_centre) / self.outer_scale

    def forward(self, values: np.ndarray) -> np.ndarray:
        return np.where(self.has_power & (values < 0), -np.inf, self.transformed(values))

    def inverse(self, values: np.ndarray) -> np.ndarray:
        bent = self.outer_centre + self.outer_scale * (values - np.mean(self.quantiles)) / np.std(self.quantiles)
        powered = self.inner_centre + self.inner_scale * np.sinh(self.tails * np.arcsinh(bent) + self.skew)
        if not self.has_power:
            return powered + self._typical
        with np.errstate(divide="ignore", over="ignore"):
            return self._typical * np.exp(np.log1p(np.maximum(self.power * powered, -1)) / self.power)

    def log_jacobian(self, values: np.ndarray, library: Any = np) -> Any:
        """A zero is censored and has no density, so a typical value stands in for it."""
        of_power = 0.0
        if self.has_power:
            values = np.where(values > 0, values, self._typical)
            of_power = (self.power - 1) * self._log_ratios(values) - np.log(self._typical)
        inner = self._inner(values, library)
        angle = (library.arcsinh(inner) - self.skew) / self.tails
        of_bend = library.log(library.cosh(angle) / self.tails) - library.log1p(inner**2) / 2
        return of_power + of_bend + library.log(np.std(self.quantiles) / (self.inner_scale * self.outer_scale))


def _mean_and_sd(rows: Any, library: Any) -> tuple[Any, Any]:
    mean = rows.sum(axis=-1) / len(_QUANTILES)
    return mean, library.sqrt(((rows - mean[..., None]) ** 2).sum(axis=-1) / len(_QUANTILES))


def under(transforms: Sequence[Transform], draw: Mapping[str, Any], library: Any = np) -> list[Transform]:
    """Each variable's transform, with the shape that a draw gives it. The variables run along the last axis."""
    shaped = list(transforms)
    for index, transform in enumerate(transforms):
        if isinstance(transform, LearnedTransform):
            power, skew, tails = (draw[name][..., index] for name in SHAPE)
            shaped[index] = transform.shaped(power, skew, tails, library)
    return shaped


def under_each(transforms: Sequence[Transform], draws: Sequence[Mapping[str, np.ndarray]]) -> list[Transform]:
    """The same for several draws at once, to be applied to values as (draws, targets)."""
    if POWER not in draws[0]:
        return list(transforms)
    return under(transforms, {name: np.array([draw[name] for draw in draws])[:, None] for name in SHAPE})
