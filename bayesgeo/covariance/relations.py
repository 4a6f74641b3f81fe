"""Models in which one variable is a multiple of another plus a residual (Rivoirard 2003, 3.3, 3.4 and 5.5)."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from bayesgeo.covariance.numbers import as_numbers, frozen
from bayesgeo.covariance.patterns import Rules, Slope
from bayesgeo.covariance.priors import Prior
from bayesgeo.errors import InputError, check_choice, finite_number


@dataclass(frozen=True)
class Relation:
    """What the relations share."""

    variable: str
    on: str | None

    _kinds: ClassVar[dict[str, type["Relation"]]] = {}

    def __init_subclass__(cls) -> None:
        Relation._kinds[cls.__name__] = cls

    def __post_init__(self) -> None:
        alone = self.on is None and isinstance(self, Discretised)
        if not (isinstance(self.variable, str) and (alone or isinstance(self.on, str))) or self.variable == self.on:
            raise InputError(f"{type(self).__name__} relates two variables. Give two different names.")


@dataclass(frozen=True)
class Residual(Relation):
    """The model with residual: `variable` = `slope` * `on` + a residual that is uncorrelated with all else.

    Each structure's sill is then that of `on` and the residual, so a fixed one has no cross sill. The
    posterior holds the variables' own sills, and the slope in the matrix `residual_slope`.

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

    def _centres(self, points: np.ndarray) -> np.ndarray:
        if {np.size(self.size), np.size(self.origin)} - {1, points.shape[1]}:
            raise InputError(
                f"The size and origin of Discretised need 1 number or {points.shape[1]}, one for each axis."
            )
        return self.origin + (np.floor((points - self.origin) / self.size) + 0.5) * self.size


def checked(given: object) -> tuple[Relation, ...]:
    """Check the `relations` argument of a model."""
    relations: tuple[Any, ...] = tuple(given) if isinstance(given, Iterable) else () if given is None else (given,)
    if not all(isinstance(each, Relation) for each in relations):
        raise InputError(f"relations={given!r} cannot be used. Give a list of Residual, Noisy or Discretised.")
    dependent = [each.variable for each in relations]
    for each in relations:
        if dependent.count(each.variable) > 1 or each.on in dependent:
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

    relations = [each for each in relations if at(each.variable) >= 0 and each.on is not None]
    return Rules(
        slopes=[Slope(at(each.variable), at(each.on), getattr(each, "slope", 1.0)) for each in relations],
        only_nugget=[at(each.variable) for each in relations if not isinstance(each, Residual)],
        no_nugget=[at(each.on) for each in relations if isinstance(each, Discretised)],
    )
