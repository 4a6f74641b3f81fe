"""Models in which one variable follows from others, but for a residual (Rivoirard 2003, 3.3, 3.4, 5.1 and 5.5)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesgeo.covariance.numbers import as_numbers, frozen
from bayesgeo.covariance.patterns import Rules, Slope
from bayesgeo.covariance.priors import Prior
from bayesgeo.errors import InputError, check_choice, finite_number


@dataclass(frozen=True)
class Relation:
    """What the relations share."""

    variable: str
    on: Any

    def __post_init__(self) -> None:
        alone = self.on is None and isinstance(self, Discretised)
        if not (isinstance(self.variable, str) and (alone or isinstance(self.on, str))) or self.variable == self.on:
            raise InputError(
                f"{type(self).__name__} relates two variables. Give two different names, in one relation for each pair."
            )


@dataclass(frozen=True)
class Residual(Relation):
    """The model with residual: `variable` = `slope` * `on` + a residual that is uncorrelated with all else.

    Each structure's sill is then that of `on` and the residual, so a fixed one has no cross sill. The
    posterior holds the variables' own sills, and the slope in the matrix `residual_slope`. For a residual on
    several variables, give one of these for each.

    Parameters
    ----------
    slope
        A number, "free", or a prior.
    """

    slope: float | str | Prior = "free"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.slope, Prior) and not (isinstance(self.slope, str) and self.slope == "free"):
            object.__setattr__(self, "slope", finite_number("slope", self.slope))


class Noisy(Relation):
    """The error model: `variable` measures `on`, with an error that is a pure nugget.

    The error may have a bias, unless `Mean(linked=...)` joins the two.
    """


@dataclass(frozen=True)
class Discretised(Relation):
    """The discretised multi-support model: `variable` is a sample at a random place in a block of `on`.

    Every place counts as the centre of its block, the structures describe the blocks, and the nugget
    is the variance of a sample within its block. The two variables share one mean. If no block
    was measured, give ``on=None``, and predict the blocks by filtering out the nugget.

    Parameters
    ----------
    size, origin
        The blocks' side, or one for each axis, and a corner of any one block.
    """

    size: Any
    origin: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        size, origin = as_numbers(self.size), as_numbers(self.origin)
        if size is None or origin is None or size.ndim > 1 or origin.ndim > 1 or (size <= 0).any():
            raise InputError("Discretised needs a positive size and an origin, each a number or one for each axis.")
        self.__dict__.update(size=frozen(size), origin=frozen(origin))


@dataclass(frozen=True)
class Sum(Relation):
    """`variable` is exactly a weighted sum of the variables `on`, and so is its mean.

    It lets a fit use data on all of them, such as top, bottom and thickness. No one sample may hold them all.
    They take no transform, delay or external drift. A fixed sill has zeros in the row and column of the sum.

    Examples
    --------
    >>> Sum("thickness", on=["top", "bottom"], weights=[1, -1])
    Sum(variable='thickness', on=('top', 'bottom'), weights=(1.0, -1.0))
    """

    weights: Any = None

    def __post_init__(self) -> None:
        on = tuple(self.on) if isinstance(self.on, list | tuple) else ()
        weights, names = as_numbers([1] * len(on) if self.weights is None else self.weights), (self.variable, *on)
        if not on or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError("A Sum needs its variable, and a list of others that add up to it. Name each once.")
        if weights is None or weights.shape != (len(on),) or not weights.all():
            raise InputError(f"weights={self.weights!r} cannot be used. Give {len(on)} numbers, none of them zero.")
        self.__dict__.update(on=on, weights=frozen(weights))


def slopes_of(relation: Relation) -> dict[str, Any]:
    """The multiple of each variable on which a related one depends."""
    if isinstance(relation, Sum):
        return dict(zip(relation.on, relation.weights, strict=True))
    return {} if relation.on is None else {relation.on: getattr(relation, "slope", 1.0)}


def block_centres(lattice: Discretised | None, points: np.ndarray) -> np.ndarray:
    """The centre of the lattice's block that holds each point. With no lattice, points stay where they are."""
    if lattice is None:
        return points
    if {np.size(lattice.size), np.size(lattice.origin)} - {1, points.shape[1]}:
        raise InputError(f"The size and origin of Discretised need 1 number or {points.shape[1]}, one for each axis.")
    return lattice.origin + (np.floor((points - lattice.origin) / lattice.size) + 0.5) * lattice.size


def checked(given: object) -> tuple[Relation, ...]:
    """Check the `relations` argument of a model."""
    relations: tuple[Any, ...] = tuple(given) if isinstance(given, Iterable) else () if given is None else (given,)
    if not all(isinstance(each, Relation) for each in relations):
        raise InputError(f"relations={given!r} cannot be used. Give a list of Residual, Noisy, Discretised or Sum.")
    dependent = [each.variable for each in relations]
    for each in relations:
        twins = [other for other in relations if other.variable == each.variable]
        several = {other.on for other in twins if isinstance(other, Residual)}
        if len(twins) > max(len(several), 1) or slopes_of(each).keys() & dependent:
            raise InputError(
                f"{each!r} overlaps another relation. Relate each variable once, to one that stands alone."
            )
    if len({(each.size, each.origin) for each in relations if isinstance(each, Discretised)}) > 1:
        raise InputError("A model has one lattice of blocks. Give every Discretised the same size and origin.")
    return relations


def rules_of(relations: Sequence[Relation], variables: Sequence[str]) -> Rules:
    """What the relations demand of the sills."""

    def at(name: str | None) -> int:
        check_choice("variable", name, variables)
        return variables.index(str(name))

    relations = [each for each in relations if at(each.variable) >= 0 and slopes_of(each)]
    return Rules(
        slopes=[Slope(at(each.variable), at(on), slope) for each in relations for on, slope in slopes_of(each).items()],
        only_nugget=[at(each.variable) for each in relations if not isinstance(each, Residual)],
        no_nugget=[at(each.on) for each in relations if isinstance(each, Discretised)]
        + [at(each.variable) for each in relations if isinstance(each, Sum)],
    )
