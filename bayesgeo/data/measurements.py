"""A table's measured columns, read with their detection limits, errors, classes and supports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.supports import Derivative, Support, in_space_and_time, supports_by_row
from bayesgeo.errors import InputError, finite_number, listing, rows, unknown


def by_name(argument: str, given: Any, names: Sequence[str], kind: str, example: str) -> Mapping[str, Any]:
    """Check an argument that is a dict whose keys are some of the names."""
    if not isinstance(given, Mapping | None):
        raise InputError(f'{argument}={given!r} cannot be used. Give a dict, such as {{"{names[0]}": {example}}}.')
    for name in given or {}:
        if name not in names:
            raise unknown(kind, name, names)
    return given or {}


def declared_classes(frame: pd.DataFrame, variables: Sequence[str], given: Any) -> dict[str, tuple[str, ...]]:
    """The categories, in order, of each variable that has them."""
    declared = {}
    for name in variables:
        dtype = columns.column(frame, name).dtype
        if isinstance(dtype, pd.CategoricalDtype):
            declared[name] = dtype.categories
    declared |= by_name("classes", given, variables, "variable", '["sand", "clay"]')
    return {name: _class_labels(name, categories) for name, categories in declared.items()}


def _class_labels(name: str, categories: Any) -> tuple[str, ...]:
    is_a_list = isinstance(categories, Iterable) and not isinstance(categories, str)
    labels = [columns.label(category) for category in categories] if is_a_list else []
    if len(set(labels) - {None}) != len(labels) or len(labels) < 2:
        raise InputError(f"The classes of {name} cannot be {categories!r}. List two or more, each once.")
    return tuple(map(str, labels))


def _class_numbers(frame: pd.DataFrame, name: str, classes: Sequence[str]) -> np.ndarray:
    codes = columns.categories(frame, name, classes)
    other = codes == -2
    if other.any():
        raise InputError(
            f"{name} holds {frame[name][other].iloc[0]!r} ({rows(frame.index[other])}), which is not among its "
            f"classes ({listing(classes)}). Correct it, or add that class."
        )
    return np.where(codes < 0, np.nan, codes)


def deviations(frame: pd.DataFrame, name: str, given: float | str) -> np.ndarray:
    """The standard deviation of each row's error, from a number or the name of a column."""
    if isinstance(given, str):
        sd = np.nan_to_num(columns.numbers(frame, given))
    else:
        sd = np.full(len(frame), finite_number(f"errors[{name!r}]", given))
    if (sd < 0).any():
        raise InputError(f"The error of {name} is negative ({rows(frame.index[sd < 0])}). Give a standard deviation.")
    return sd


class _Readings(NamedTuple):
    """Values that were measured, one to an element.

    Those that share their `row`, `layer` and `shape` are one entry. The variables' own columns are layer 0.
    """

    row: np.ndarray
    layer: np.ndarray
    shape: np.ndarray
    variable: np.ndarray
    values: np.ndarray
    side: np.ndarray
    error: np.ndarray


def _column_values(frame: pd.DataFrame, name: str, classes: Sequence[str] | None) -> tuple[np.ndarray, np.ndarray]:
    """A column's numbers, and the side of its limit on which each value lies."""
    if classes is None:
        return columns.limited_numbers(frame, name)
    return _class_numbers(frame, name, classes), np.zeros(len(frame), int)


def _shape_numbers(
    name: str, support: Support, frame: pd.DataFrame, ndim: int, shapes: dict[Support | None, int], *, is_variable: bool
) -> np.ndarray:
    """The number of each row's support among the `shapes`, to which new ones are added."""
    index, distinct = supports_by_row(support, frame, ndim)
    if not is_variable and None in distinct and isinstance(support, Derivative):
        raise InputError(f"{name} has slopes with no direction. Fill in the columns of {support!r}.")
    return np.array([shapes.setdefault(each, len(shapes)) for each in distinct], int)[index]


class Measurements(NamedTuple):
    """The table's rows, each split into one entry for every support on which it has values.

    `values`, `side` and `error` are (entries, variables), and `shape` indexes `shapes`.
    """

    row: np.ndarray
    shape: np.ndarray
    shapes: Sequence[Support | None]
    values: np.ndarray
    side: np.ndarray
    error: np.ndarray

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        ndim: int,
        variables: Sequence[str],
        supports: Any,
        errors: Any,
        classes: Mapping[str, Sequence[str]],
        *,
        has_time: bool = False,
    ) -> "Measurements":
        """Read the variables, and each further column whose support says which variable it measures."""
        supports = by_name("supports", supports, [*variables, *frame.columns], "column", "Block(10)")
        measures = {name: name for name in variables}
        measures |= {name: _measured(name, support, variables) for name, support in supports.items()}
        if has_time:
            supports = {name: in_space_and_time(support, ndim - 1) for name, support in supports.items()}
        errors = by_name("errors", errors, list(measures), "measured column", "0.1")
        shapes: dict[Support | None, int] = {None: 0}
        by_column = []
        for number, (name, variable) in enumerate(measures.items()):
            values, side = _column_values(frame, name, classes.get(variable))
            row = np.flatnonzero(np.isfinite(values))
            is_variable = name == variable
            shape = np.zeros(len(row), int)
            if name in supports:
                shape = _shape_numbers(name, supports[name], frame.iloc[row], ndim, shapes, is_variable=is_variable)
            readings = _Readings(
                row=row,
                # A further column is a sample of its own, even on a support that its variable has too.
                layer=np.full(len(row), 0 if is_variable else number),
                shape=shape,
                variable=np.full(len(row), variables.index(variable)),
                values=values[row],
                side=side[row],
                error=deviations(frame, name, errors.get(name, 0))[row],
            )
            by_column.append(readings)

        readings = _Readings(*map(np.concatenate, zip(*by_column, strict=True)))
        sizes = (max(len(frame), 1), len(measures), len(shapes))
        key = np.ravel_multi_index((readings.row, readings.layer, readings.shape), sizes)
        _, first, entry = np.unique(key, return_index=True, return_inverse=True)

        def by_entry(cells: np.ndarray, empty: float) -> np.ndarray:
            table = np.full((len(first), len(variables)), empty)
            table[entry, readings.variable] = cells
            return table

        return cls(
            row=readings.row[first],
            shape=readings.shape[first],
            shapes=list(shapes),
            values=by_entry(readings.values, np.nan),
            side=by_entry(readings.side, 0),
            error=by_entry(readings.error, 0.0),
        )

    def check_all_measured(self, variables: Sequence[str]) -> None:
        """Refuse a variable that has no values."""
        for name, values in zip(variables, self.values.T, strict=True):
            if not np.isfinite(values).any():
                raise InputError(f"{name} has no values. Leave it out of variables, or check the data.")

    def positions(self, frame: pd.DataFrame, coords: Sequence[str]) -> np.ndarray:
        """Each entry's coordinates, as the user gave them. Rows that have no values need none."""
        has_values = np.isin(np.arange(len(frame)), self.row)
        return columns.coordinates(frame, coords, has_values)[self.row]


def _measured(name: str, support: object, variables: Sequence[str]) -> str:
    """The variable that a column with a support measures."""
    if not isinstance(support, Support):
        raise InputError(f"The support of {name} cannot be {support!r}. Give a Block, Segment, Window or Derivative.")
    if support.of is not None and support.of not in variables:
        raise unknown("variable", support.of, variables)
    if name in variables and support.of not in (None, name):
        raise InputError(f"{name} measures {support.of}, so it is not a variable itself. Leave it out of variables.")
    if name not in variables and support.of is None:
        raise InputError(f"{name} has a support but is not a variable. Say which variable it measures, with of=.")
    return support.of or name
