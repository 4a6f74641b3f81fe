"""The user's measurements."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, count, listing, rows, unknown

RESULT_NAMES = frozenset(
    [
        "variate",
        "variate2",
        "structure",
        "factor",
        "point",
        "draw",
        "chain",
        "units",
        "threshold",
        "mean",
        "sd",
        "median",
        "lower",
        "upper",
        "member",
        "parameter_share",
        "exceedance",
        "loading",
        "explained",
    ]
)
"""Coordinates become dimensions of maps, so they cannot take these names."""


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Samples:
    """Measurements of one or more variables at sites with one to three coordinates.

    Rows at exactly one place that measure different variables are one sample, and share a nugget.
    A row that repeats a variable there is a replicate, with a nugget of its own. Each row joins
    the first sample at its place that lacks all of the row's variables.

    Parameters
    ----------
    frame
        A table with a row for each sample. It is copied. Messages name rows by its index.
    coords
        The coordinate columns, in the order x, y, z, and all in one unit of length. A single
        column of dates counts in days.
    variables
        The measured columns. NaN is "not measured". Other columns stay as covariates.
    units
        The units of any of those columns, to label results and figures.
    sample_id
        A column that says which rows are one sample, in place of the rule above.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"x": [0, 1, 2], "clay": [21, 25, None], "pH": [6.1, 6.4, 6.2]})
    >>> Samples(frame, coords=["x"], variables=["clay", "pH"])
    Samples: 3 samples on (x); values: clay 2, pH 3
    """

    coords: tuple[str, ...]
    variables: tuple[str, ...]
    units: Mapping[str, str]
    sample_id: str | None
    _frame: pd.DataFrame
    _places: np.ndarray
    """(samples, axes)."""
    _table: np.ndarray
    """(samples, variables), with NaN where nothing was measured."""
    _rows: np.ndarray
    """(samples, variables): the position in the frame of the row that gave each value."""

    def __init__(
        self,
        frame: pd.DataFrame,
        coords: str | Sequence[str],
        variables: str | Sequence[str],
        *,
        units: Mapping[str, str] | None = None,
        sample_id: str | None = None,
    ) -> None:
        if not isinstance(frame, pd.DataFrame):
            raise InputError(
                f"Samples needs a pandas DataFrame, not {type(frame).__name__}. For a file, use read_samples."
            )
        coords, variables = columns.names("coords", coords), columns.names("variables", variables)
        _check_names(coords, variables, units or {})
        frame = columns.with_dates(frame, coords)
        values = np.column_stack([columns.numbers(frame, name) for name in variables])
        measured = np.isfinite(values)
        for name in np.array(variables)[~measured.any(axis=0)]:
            raise InputError(f"{name} has no values. Leave it out of variables, or check the data.")
        places = columns.coordinates(frame, coords, measured.any(axis=1))
        used = np.flatnonzero(measured.any(axis=1))
        if sample_id is None:
            sample = _samples_by_place(places[used], measured[used])
        else:
            sample = _samples_by_id(frame.iloc[used], sample_id, places[used], measured[used])
        row, variable = np.nonzero(measured[used])
        source = np.full((sample.max() + 1, len(variables)), -1)
        source[sample[row], variable] = used[row]
        table = np.where(source >= 0, values[source, np.arange(len(variables))], np.nan)
        self.__dict__.update(
            coords=coords,
            variables=variables,
            units={name: str(unit) for name, unit in (units or {}).items()},
            sample_id=sample_id,
            _frame=frame,
            _places=places[source.max(axis=1)],
            _table=table,
            _rows=source,
        )

    def to_frame(self) -> pd.DataFrame:
        """Return a copy of the table, with all its rows and columns."""
        return self._frame.copy()

    def __len__(self) -> int:
        return len(self._places)

    def __repr__(self) -> str:
        counts = zip(self.variables, np.isfinite(self._table).sum(axis=0), strict=True)
        values = listing((f"{name} {number}" for name, number in counts), 20)
        return f"Samples: {count(len(self), 'sample')} on ({', '.join(self.coords)}); values: {values}"


def _check_names(coords: Sequence[str], variables: Sequence[str], units: Mapping[str, str]) -> None:
    if len(coords) > 3:
        raise InputError(f"coords names {len(coords)} columns. Give one, two or three.")
    named = [*coords, *variables]
    for name in named:
        if named.count(name) > 1:
            raise InputError(f"{name} is listed twice in coords and variables. List it once.")
    for name in RESULT_NAMES.intersection(coords):
        raise InputError(f"Results use the name {name!r}, so a coordinate cannot. Rename that column.")
    if not isinstance(units, Mapping):
        raise InputError(f'units={units!r} cannot be used. Give a dict, such as {{"{named[0]}": "m"}}.')
    for name in units:
        if name not in named:
            raise unknown("coordinate or variable", name, named)


def _samples_by_place(places: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Number the samples in the order of their first rows."""
    _, place, visits = np.unique(places, axis=0, return_inverse=True, return_counts=True)
    first_row, held = np.arange(len(places)), measured.copy()
    begun: dict[int, list[int]] = {}
    for row in np.flatnonzero(visits[place] > 1).tolist():
        here = begun.setdefault(place[row], [])
        first_row[row] = next((r for r in here if not (held[r] & measured[row]).any()), row)
        held[first_row[row]] |= measured[row]
        if first_row[row] == row:
            here.append(row)
    return pd.factorize(first_row)[0]


def _samples_by_id(frame: pd.DataFrame, name: str, places: np.ndarray, measured: np.ndarray) -> np.ndarray:
    sample, ids = pd.factorize(columns.column(frame, name))
    if (sample < 0).any():
        raise InputError(f"The sample id {name} is missing ({rows(frame.index[sample < 0])}). Fill it in.")
    faults = {
        "lies at more than one place": pd.DataFrame(places).groupby(sample).nunique(),
        "has a variable more than once": pd.DataFrame(measured).groupby(sample).sum(),
    }
    for fault, counts in faults.items():
        for culprit in np.flatnonzero((counts > 1).any(axis=1)):
            raise InputError(
                f"The sample with {name} {ids[culprit]} {fault} ({rows(frame.index[sample == culprit])}). "
                "Give each sample an id of its own."
            )
    return sample
