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
    """A statement that `variable` follows from the variable, or the variables, `on`."""

    variable: str
    on: Any

    def __post_init__(self) -> None:
        may_stand_alone = isinstance(self, Discretised)
        has_source = isinstance(self.on, str) or (self.on is None and may_stand_alone)
        if not isinstance(self.variable, str) or not has_source or self.variable == self.on:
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
    variable
        The name of the variable that follows from the other.
    on
        The name of the variable on which it is regressed.
    slope
        A number, "free", or a prior. It is the change in `variable` for one unit of `on`, on the transformed scale.
    """

    slope: float | str | Prior = "free"

    def __post_init__(self) -> None:
        super().__post_init__()
        is_free = isinstance(self.slope, str) and self.slope == "free"
        if not is_free and not isinstance(self.slope, Prior):
            object.__setattr__(self, "slope", finite_number("slope", self.slope))


class Noisy(Relation):
    """The error model: `variable` measures `on`, with an error that is a pure nugget.

    The error may have a bias, unless `Mean(linked=...)` joins the two.

    Parameters
    ----------
    variable
        The name of the measurement that has the error, such as a field reading.
    on
        The name of the variable that it measures, such as the laboratory's value.
    """


@dataclass(frozen=True)
class Discretised(Relation):
    """The discretised multi-support model: `variable` is a sample at a random place in a block of `on`.

    Every place counts as the centre of its block, the structures describe the blocks, and the nugget
    is the variance of a sample within its block. The two variables share one mean. If no block
    was measured, give ``on=None``, and predict the blocks by filtering out the nugget.

    Parameters
    ----------
    variable
        The name of the variable that holds the samples' values.
    on
        The name of the variable that holds the blocks' values, or None.
    size, origin
        The blocks' side, or one for each axis, and a corner of any one block, in the units of the coordinates.
    """

    size: Any
    origin: Any = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        size = as_numbers(self.size)
        origin = as_numbers(self.origin)
        if size is None or origin is None or size.ndim > 1 or origin.ndim > 1 or (size <= 0).any():
            raise InputError("Discretised needs a positive size and an origin, each a number or one for each axis.")
        object.__setattr__(self, "size", frozen(size))
        object.__setattr__(self, "origin", frozen(origin))


@dataclass(frozen=True)
class Sum(Relation):
    """`variable` is exactly a weighted sum of the variables `on`, and so is its mean.

    It lets a fit use data on all of them, such as top, bottom and thickness. No one sample may hold them all.
    They take no transform, delay or external drift. A fixed sill has zeros in the row and column of the sum.

    Parameters
    ----------
    variable
        The name of the sum.
    on
        A list of the names of the variables that add up to it.
    weights
        One number for each of those, none of them zero. By default, all are 1.

    Examples
    --------
    >>> Sum("thickness", on=["top", "bottom"], weights=[1, -1])
    Sum(variable='thickness', on=('top', 'bottom'), weights=(1.0, -1.0))
    """

    weights: Any = None

    def __post_init__(self) -> None:
        on = tuple(self.on) if isinstance(self.on, list | tuple) else ()
        names = (self.variable, *on)
        if not on or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
            raise InputError("A Sum needs its variable, and a list of others that add up to it. Name each once.")
        weights = as_numbers([1] * len(on) if self.weights is None else self.weights)
        if weights is None or weights.shape != (len(on),) or not weights.all():
            raise InputError(f"weights={self.weights!r} cannot be used. Give {len(on)} numbers, none of them zero.")
        object.__setattr__(self, "on", on)
        object.__setattr__(self, "weights", frozen(weights))


def slopes_of(relation: Relation) -> dict[str, Any]:
    """The multiple of each variable on which a related one depends."""
    if isinstance(relation, Sum):
        return dict(zip(relation.on, relation.weights, strict=True))
    if isinstance(relation, Residual):
        return {relation.on: relation.slope}
    return {} if relation.on is None else {relation.on: 1.0}


def block_centres(lattice: Discretised | None, points: np.ndarray) -> np.ndarray:
    """The centre of the lattice's block that holds each point. With no lattice, points stay where they are."""
    if lattice is None:
        return points
    ndim = points.shape[1]
    if np.size(lattice.size) not in (1, ndim) or np.size(lattice.origin) not in (1, ndim):
        raise InputError(f"The size and origin of Discretised need 1 number or {ndim}, one for each axis.")
    block = np.floor((points - lattice.origin) / lattice.size)
    return lattice.origin + (block + 0.5) * lattice.size


def checked(given: object) -> tuple[Relation, ...]:
    """Check the `relations` argument of a model."""
    if given is None:
        return ()
    relations: tuple[Any, ...] = tuple(given) if isinstance(given, Iterable) else (given,)
    if not all(isinstance(relation, Relation) for relation in relations):
        raise InputError(f"relations={given!r} cannot be used. Give a list of Residual, Noisy, Discretised or Sum.")
    for relation in relations:
        if _overlaps(relation, relations):
            raise InputError(
                f"{relation!r} overlaps another relation. Relate each variable once, to one that stands alone."
            )
    lattices = {(relation.size, relation.origin) for relation in relations if isinstance(relation, Discretised)}
    if len(lattices) > 1:
        raise InputError("A model has one lattice of blocks. Give every Discretised the same size and origin.")
    return relations


def _overlaps(relation: Relation, relations: Sequence[Relation]) -> bool:
    """Whether a variable is related twice, or to one that is itself related. A residual may be on several."""
    of_same_variable = [other for other in relations if other.variable == relation.variable]
    regressors = {other.on for other in of_same_variable if isinstance(other, Residual)}
    is_related_twice = len(of_same_variable) > max(len(regressors), 1)
    is_chained = any(other.variable in slopes_of(relation) for other in relations)
    return is_related_twice or is_chained


def rules_of(relations: Sequence[Relation], variables: Sequence[str]) -> Rules:
    """What the relations demand of the sills."""

    def position(name: str | None) -> int:
        check_choice("variable", name, variables)
        return variables.index(str(name))

    for relation in relations:
        check_choice("variable", relation.variable, variables)
    # Where no block was measured, a Discretised demands nothing.
    linking = [relation for relation in relations if slopes_of(relation)]

    slopes = [
        Slope(position(relation.variable), position(source), setting)
        for relation in linking
        for source, setting in slopes_of(relation).items()
    ]
    only_nugget = [position(relation.variable) for relation in linking if not isinstance(relation, Residual)]
    blocks = [position(relation.on) for relation in linking if isinstance(relation, Discretised)]
    # A sum has no residual at all, so it is absent from the nugget as well as from the other structures.
    sums = [position(relation.variable) for relation in linking if isinstance(relation, Sum)]
    return Rules(slopes=slopes, only_nugget=only_nugget, no_nugget=blocks + sums)
