"""What a value measures, if not a point: an average over a block, segment or window, or a slope.

Each is a weighted sum of the field at a few points around its coordinates, called its stencil.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, replace
from functools import reduce
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, count, finite_number, rows, warn, whole_number
from bayesgeo.records import as_call

type Stencil = tuple[np.ndarray, np.ndarray]
"""Offsets from the centre, as (points, axes), and their weights."""

_FEWEST = {1: 8, 2: 5, 3: 4}
"""The fewest points along each axis, by the number of axes along which a support extends."""

MAX_POINTS = 5000

_FEWEST_BESIDE_TIME = 3
_MOST_CELLS_BETWEEN_INSTANTS = 8
"""Further apart, the instants that stand for a period step over what happens in it."""


class Resolution(NamedTuple):
    """How finely supports are replaced by points.

    Attributes
    ----------
    cell
        The spacing wanted along each axis.
    most
        The most points along each axis of a support that extends in one, two or three dimensions.
    step, stretches
        A difference over `step` stands for a derivative. With `stretches`, (structures, axes, axes), that length is
        measured after whichever of them lengthens the direction most.
    has_time
        Whether the last axis is time.
    """

    cell: np.ndarray
    most: tuple[int, int, int] = (400, 40, 12)
    step: float = 1.0
    stretches: np.ndarray | None = None
    has_time: bool = False

    def points(self, cells: float, dimensions: int) -> int:
        """How many points to lay along a side that is so many cells long."""
        return int(np.clip(np.ceil(cells - 1e-9), _FEWEST[dimensions], self.most[dimensions - 1]))

    def points_over_period(self, size: np.ndarray, given: int | None) -> list[int]:
        """How many points to lay along each side of a box that lasts. A `given` number holds on the map.

        If they would be too many, cells grow alike on the map and in time, but in time only so far, since it can alias.
        """
        cells = size / self.cell
        dimensions = int(np.count_nonzero(size[:-1]))
        budget = self.most[0] * _FEWEST_BESIDE_TIME**2
        wanted = np.array([(given or self.points(side, dimensions)) if side else 1 for side in cells[:-1]])
        on_map = wanted
        instants = self.points(cells[-1], 1)
        for growth in np.geomspace(1, 1e6, 100):
            if on_map.prod() * instants <= budget:
                break
            if not given:
                on_map = np.minimum(wanted, np.maximum(np.ceil(cells[:-1] / growth), _FEWEST_BESIDE_TIME)).astype(int)
            instants = self.points(cells[-1] / min(growth, _MOST_CELLS_BETWEEN_INSTANTS), 1)
        instants = max(min(instants, MAX_POINTS // on_map.prod()), 1)

        if cells[-1] > instants * _MOST_CELLS_BETWEEN_INSTANTS:
            warn(
                f"A period of {size[-1]:g} is too long for its {instants} instants to follow the model's changes, so "
                "its average can be far out. Average over periods of up to "
                f"{instants * _MOST_CELLS_BETWEEN_INSTANTS * self.cell[-1]:.3g}, and combine their realisations."
            )
        return [*on_map.tolist(), int(instants)]

    def step_along(self, unit: np.ndarray) -> float:
        """The step of a difference along a unit vector."""
        if self.stretches is None:
            return self.step
        return self.step / np.linalg.norm(self.stretches @ unit, axis=-1).max()


def _midpoints(number: int) -> tuple[np.ndarray, np.ndarray]:
    """Even nodes on a unit interval. Their weights are bent so that a parabola is averaged exactly."""
    nodes = (np.arange(number) + 0.5) / number - 0.5
    if number <= 2:
        return nodes, np.ones(number) / number
    mean_square = np.mean(nodes**2)
    parabola = nodes**2 - mean_square
    # The exact mean square over the interval is 1/12.
    bend = (1 / 12 - mean_square) / np.mean(parabola**2)
    return nodes, (1 + bend * parabola) / number


def _checked_entries(argument: str, given: Any) -> tuple[float | str, ...]:
    """An argument with an entry for each axis, as numbers and the names of columns. Durations count in days."""
    if isinstance(given, Mapping | Set):
        raise InputError(f"{argument}={given!r} has no order. Give a list, in the order of the coordinates.")
    is_list = isinstance(given, Iterable) and not isinstance(given, str)
    entries = given if is_list else [given]
    return tuple(
        entry if isinstance(entry, str) else finite_number(argument, columns.in_days(entry)) for entry in entries
    )


@dataclass(frozen=True, repr=False)
class Support(ABC):
    """The base of all supports. `of` names the variable that a column measures, if it is not one itself."""

    _: KW_ONLY
    of: str | None = None

    _vector: ClassVar[str | None] = None
    """The argument that has an entry for each axis: a number, or the name of a column."""

    def __post_init__(self) -> None:
        if self._vector:
            object.__setattr__(self, self._vector, _checked_entries(self._vector, getattr(self, self._vector)))
        points = getattr(self, "points", None)
        if points is not None:
            object.__setattr__(self, "points", whole_number("points", points))

    def _of_rows(self, frame: pd.DataFrame, ndim: int) -> tuple[np.ndarray, Sequence["Support | None"]]:
        """The index of each row's support, and the distinct supports in numbers, with None for a point."""
        vectors = self._vectors_of_rows(frame, self._entries(ndim))
        distinct, index = np.unique(vectors, axis=0, return_inverse=True)
        supports = [self._in_numbers(vector) if vector.any() else None for vector in distinct]
        return np.broadcast_to(index, len(frame)), supports

    def _entries(self, ndim: int) -> tuple[float | str, ...]:
        """The number, or the name of a column, for each axis."""
        entries = getattr(self, str(self._vector))
        if isinstance(self, Block) and len(entries) == 1:
            return entries * ndim
        if len(entries) != ndim:
            raise InputError(
                f"{self!r} has {count(len(entries), 'number')}, but there are {count(ndim, 'coordinate')}. "
                "Give one for each."
            )
        return entries

    def _vectors_of_rows(self, frame: pd.DataFrame, entries: Sequence[float | str]) -> np.ndarray:
        """(rows, axes), with zeros in a row whose cells are empty. If no column is named, one row stands for all."""
        named_columns = sum(isinstance(entry, str) for entry in entries)
        vectors = np.empty((len(frame) if named_columns else 1, len(entries)))
        for axis, entry in enumerate(entries):
            vectors[:, axis] = columns.numbers(frame, entry) if isinstance(entry, str) else entry

        empty_cells = np.isnan(vectors).sum(axis=1)
        partly_empty = (empty_cells > 0) & (empty_cells < named_columns)
        if partly_empty.any():
            raise InputError(
                f"Some but not all of the columns of {self!r} are empty ({rows(frame.index[partly_empty])}). Fill "
                "them in, or empty them all for a point."
            )
        vectors[empty_cells > 0] = 0
        return vectors

    def _in_numbers(self, vector: np.ndarray) -> "Support":
        """This support with one row's numbers in place of the names of columns."""
        changes: dict[str, Any] = {"of": None, str(self._vector): vector.tolist()}
        return replace(self, **changes)

    @abstractmethod
    def _stencil(self, resolution: Resolution) -> Stencil:
        """The points and weights that stand for this support."""

    def __repr__(self) -> str:
        return as_call(self)


@dataclass(frozen=True, repr=False)
class Block(Support):
    """The average over a box that is centred on the coordinates and lies along the axes.

    Parameters
    ----------
    size
        One length, or one for each axis, where 0 is flat. The name of a column gives each row its own,
        and a row whose cells are empty is a point. So is one with no length at all.
    points
        How many points stand for the block along each axis. By default, enough for the ranges.
    of
        For data: the variable that this column measures, if the column is not a variable itself.

    Examples
    --------
    >>> Block([0, 0, "core_length"])
    Block(size=(0.0, 0.0, 'core_length'))
    """

    size: Any
    points: int | None = None
    _vector = "size"

    def __post_init__(self) -> None:
        super().__post_init__()
        if any(not isinstance(side, str) and side < 0 for side in self.size):
            raise InputError(f"A block cannot have the size {self.size}. Give lengths of zero or more.")

    def _stencil(self, resolution: Resolution) -> Stencil:
        size = np.array(self.size)
        dimensions = int(np.count_nonzero(size))
        if resolution.has_time and size[-1]:
            points_by_axis = resolution.points_over_period(size, self.points)
        else:
            points_by_axis = [
                (self.points or resolution.points(cells, dimensions)) if side else 1
                for side, cells in zip(size, size / resolution.cell, strict=True)
            ]
        _check_points(np.prod(points_by_axis, dtype=float))

        nodes, weights = zip(*map(_midpoints, points_by_axis), strict=True)
        in_unit_box = np.stack(np.meshgrid(*nodes, indexing="ij"), axis=-1).reshape(-1, len(size))
        return in_unit_box * size, reduce(np.multiply.outer, weights).ravel()


@dataclass(frozen=True, repr=False)
class Segment(Support):
    """The average along a straight interval in any direction, such as a core from an inclined hole.

    The coordinates are its middle.

    Parameters
    ----------
    vector
        From one end to the other, with an entry for each axis, in the units of the coordinates. The name of a column
        gives each row its own entry.
    points
        How many points stand for the interval. By default, enough for the ranges.
    of
        For data: the variable that this column measures, if the column is not a variable itself.
    """

    vector: Any
    points: int | None = None
    _vector = "vector"

    def _stencil(self, resolution: Resolution) -> Stencil:
        cells = float(np.linalg.norm(self.vector / resolution.cell))
        number = self.points or resolution.points(cells, dimensions=1)
        _check_points(number)
        nodes, weights = _midpoints(number)
        return np.outer(nodes, self.vector), weights


@dataclass(frozen=True, repr=False)
class Window(Support):
    """A weighted average, such as a sensor's footprint.

    Parameters
    ----------
    offsets
        Points relative to the coordinates, as (points, axes).
    weights
        One for each point, in any unit: they are scaled to add up to one. By default, all equal.
    of
        As for `Block`.
    """

    offsets: Any
    weights: Any = None

    def __post_init__(self) -> None:
        try:
            offsets = _as_offsets(self.offsets)
            weights = np.ones(len(offsets)) if self.weights is None else np.array(self.weights, float)
            usable = weights.shape == (len(offsets),) and np.isfinite(offsets).all() and 0 < weights.sum() < np.inf
        except (TypeError, ValueError):
            usable = False
        if not usable:
            raise InputError(
                "A Window needs finite offsets, as (points, axes), and one weight for each, with a positive sum."
            )
        _check_points(len(weights))
        object.__setattr__(self, "offsets", tuple(map(tuple, offsets.tolist())))
        object.__setattr__(self, "weights", tuple(weights.tolist()))

    def _of_rows(self, frame: pd.DataFrame, ndim: int) -> tuple[np.ndarray, Sequence[Support | None]]:
        if len(self.offsets[0]) != ndim:
            raise InputError(f"Give a Window's offsets as (points, {ndim}), with a column for each coordinate.")
        return np.zeros(len(frame), int), [replace(self, of=None)]

    def _stencil(self, resolution: Resolution) -> Stencil:
        return np.array(self.offsets), np.array(self.weights) / sum(self.weights)


@dataclass(frozen=True, repr=False)
class Derivative(Support):
    """The slope along `direction`: the change in the variable for each unit of distance.

    For a dip, give the tangent of its angle, negative along the way down.

    Parameters
    ----------
    direction
        A vector of any length. Its entries may name columns, as for `Block`.
    of
        For data: the variable whose slope this column measures.

    Examples
    --------
    >>> Derivative([1, 0], of="top")
    Derivative(direction=(1.0, 0.0), of='top')
    """

    direction: Any
    _vector = "direction"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not any(self.direction):
            raise InputError("A derivative needs a direction. Give a vector that is not all zero.")

    def _stencil(self, resolution: Resolution) -> Stencil:
        unit = np.array(self.direction) / np.linalg.norm(self.direction)
        step = resolution.step_along(unit)
        return np.outer([step / 2, -step / 2], unit), np.array([1, -1]) / step


def _as_offsets(given: Any) -> np.ndarray:
    """A window's offsets as (points, axes). Durations count in days."""
    array = np.asarray(given)
    may_hold_durations = array.dtype.kind in "mO"
    numbers = [columns.in_days(entry) for entry in array.ravel()] if may_hold_durations else array
    return np.array(numbers, float).reshape(len(array), -1)


def _check_points(number: float) -> None:
    if number > MAX_POINTS:
        raise InputError(f"This support would have {number:,.0f} points, and the limit is {MAX_POINTS:,}. Use fewer.")


def stencils(supports: Sequence[Support | None], resolution: Resolution) -> list[Stencil]:
    """The stencil of each support. None is a point."""
    point = np.zeros((1, len(resolution.cell))), np.ones(1)
    return [point if support is None else support._stencil(resolution) for support in supports]  # noqa: SLF001  Each kind lays out its own points.


def supports_by_row(support: Support, frame: pd.DataFrame, ndim: int) -> tuple[np.ndarray, Sequence[Support | None]]:
    """The index of each row's support, and the distinct supports in numbers, with None for a point."""
    return support._of_rows(frame, ndim)  # noqa: SLF001  A Window reads no columns, and so has its own rule.


def in_space_and_time(support: Support, map_axes: int) -> Support:
    """A support with an entry for time. One that was given for the map's axes alone holds at an instant."""
    if isinstance(support, Window):
        has_time = len(support.offsets[0]) != map_axes
        return support if has_time else replace(support, offsets=[(*offset, 0.0) for offset in support.offsets])
    entries = axis_entries(support)
    if isinstance(support, Block) and len(entries) == 1:
        entries *= map_axes
    if len(entries) == map_axes:
        entries = (*entries, 0.0)
    if isinstance(support, Derivative) and len(entries) == map_axes + 1 and entries[-1] != 0:
        raise InputError(f"{support!r} has a part in time, but a slope is taken in space. Leave out that last number.")
    changes: dict[str, Any] = {str(support._vector): entries}  # noqa: SLF001  Each kind names its own argument.
    return replace(support, **changes)


def axis_entries(support: Support) -> tuple[float | str, ...]:
    """The number, or the name of a column, that a support has for each axis. A `Window` has none."""
    match support:
        case Block():
            return support.size
        case Segment():
            return support.vector
        case Derivative():
            return support.direction
    return ()


def masses(supports: Sequence[Support | None]) -> np.ndarray:
    """What each support makes of a constant field of one: 1 for a point or an average, and 0 for a slope."""
    return np.array([not isinstance(support, Derivative) for support in supports], float)
