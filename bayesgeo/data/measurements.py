"""A table's measured columns, read with their detection limits, errors, classes and supports."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.data.supports import Derivative, Support, supports_by_row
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
    dtypes = {name: columns.column(frame, name).dtype for name in variables}
    listed = {name: dtype.categories for name, dtype in dtypes.items() if isinstance(dtype, pd.CategoricalDtype)}
    classes = {}
    for name, each in (listed | dict(by_name("classes", given, variables, "variable", '["sand", "clay"]'))).items():
        labels = [columns.label(x) for x in each] if isinstance(each, Iterable) and not isinstance(each, str) else []
        if len(set(labels) - {None}) != len(labels) or len(labels) < 2:
            raise InputError(f"The classes of {name} cannot be {each!r}. List two or more, each once.")
        classes[name] = tuple(map(str, labels))
    return classes


def _class_numbers(frame: pd.DataFrame, name: str, classes: Sequence[str]) -> np.ndarray:
    codes = columns.categories(frame, name, classes)
    if (other := codes == -2).any():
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
    ) -> "Measurements":
        """Read the variables, and each further column whose support says which variable it measures."""
        supports = by_name("supports", supports, [*variables, *frame.columns], "column", "Block(10)")
        measures = {name: name for name in variables}
        measures |= {name: _measured(name, support, variables) for name, support in supports.items()}
        errors = by_name("errors", errors, list(measures), "measured column", "0.1")
        shapes: dict[Support | None, int] = {None: 0}
        found = []
        for number, (name, variable) in enumerate(measures.items()):
            if variable in classes:
                values, side = _class_numbers(frame, name, classes[variable]), np.zeros(len(frame), int)
            else:
                values, side = columns.limited_numbers(frame, name)
            row = np.flatnonzero(np.isfinite(values))
            shape = np.zeros(len(row), int)
            if name in supports:
                index, own = supports_by_row(supports[name], frame.iloc[row], ndim)
                if name != variable and None in own and isinstance(supports[name], Derivative):
                    raise InputError(f"{name} has slopes with no direction. Fill in the columns of {supports[name]!r}.")
                shape = np.array([shapes.setdefault(each, len(shapes)) for each in own], int)[index]
            # A further column is a sample of its own, even on a support that its variable has too.
            layer = np.full(len(row), number * (name != variable))
            cells = [values[row], side[row], deviations(frame, name, errors.get(name, 0))[row]]
            found.append((np.column_stack([row, layer, shape]), np.full(len(row), variables.index(variable)), *cells))
        keys, column, *cells = map(np.concatenate, zip(*found, strict=True))
        position = np.ravel_multi_index(keys.T, (max(len(frame), 1), len(measures), len(shapes)))
        _, first, entry = np.unique(position, return_index=True, return_inverse=True)
        tables = [np.full((len(first), len(variables)), empty) for empty in (np.nan, 0, 0.0)]
        for table, cell in zip(tables, cells, strict=True):
            table[entry, column] = cell
        return cls(keys[first, 0], keys[first, 2], list(shapes), *tables)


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
