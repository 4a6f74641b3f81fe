"""Reading numbers out of a table's columns, with errors that name the row."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.errors import InputError, count, rows, unknown

MISSING_CODES = (-999, -999.25, -9999, -99999, -1e21, -1e30, 1e30, 1e31)
"""Numbers that usually stand for no value."""

_EPOCH = pd.Timestamp("1970-01-01")


def names(argument: str, given: object) -> tuple[str, ...]:
    """Take one column name or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    listed = tuple(given) if several else (given,)  # type: ignore[arg-type]
    if not listed or not all(isinstance(name, str) for name in listed):
        raise InputError(f"{argument}={given!r} does not name columns. Give a list of column names, as text.")
    return tuple(map(str, listed))


def column(frame: pd.DataFrame, name: str) -> pd.Series:
    """Find the one column of this name."""
    matches = list(frame.columns).count(name)
    if matches == 0:
        raise unknown("column", name, frame.columns)
    if matches > 1:
        times = "twice" if matches == 2 else f"{matches} times"
        raise InputError(f"The column {name!r} appears {times}. Rename or remove all but one.")
    return frame[name]


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, with NaN where it is empty."""
    return _numbers(column(frame, name), name)


def limited_numbers(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A column that may hold "<0.4" or ">1100": the numbers, and -1, 0 or 1 for the side on which each value lies."""
    series, side = column(frame, name), np.zeros(len(frame), int)
    if series.dtype.kind == "O":
        parts = series.astype(object).astype(str).str.extract(r"^\s*([<>\u2264\u2265])=?\s*(.*)$")
        limited = pd.to_numeric(parts[1], errors="coerce").notna().to_numpy()
        side = np.where(parts[0].isin(["<", "\u2264"]), -1, 1) * limited
        series = series.astype(object).mask(limited, parts[1].to_numpy(object))
    return _numbers(series, name), side


def label(cell: Any) -> str | None:
    """A category's name, the same for 2, 2.0 and "2". None for an empty cell."""
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    return str(int(cell)) if isinstance(cell, float | np.floating) and cell % 1 == 0 else str(cell).strip() or None


def categories(frame: pd.DataFrame, name: str, known: Sequence[str]) -> np.ndarray:
    """Each cell's position among the known categories: -1 if it is empty, and -2 if it is another."""
    codes, cells = pd.factorize(column(frame, name))
    position = {None: -1} | {each: index for index, each in enumerate(known)}
    return np.array([*(position.get(label(cell), -2) for cell in cells), -1])[codes]


def in_days(length: Any) -> Any:
    """A duration as a number of days. Anything else comes back as it is."""
    return pd.Timedelta(length) / pd.Timedelta(days=1) if isinstance(length, timedelta | np.timedelta64) else length


def _numbers(series: pd.Series, name: str) -> np.ndarray:
    if series.dtype.kind in "mMc":
        raise InputError(f"{name} holds {series.dtype} values. Convert it to real numbers first.")
    if series.dtype.kind not in "biuf":
        series = series.astype(object)
        series = series.mask(series.map(lambda cell: isinstance(cell, str) and not cell.strip()).astype(bool))
    converted = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    unread = np.isnan(converted) & series.notna().to_numpy()
    if unread.any():
        raise InputError(
            f"{name} has text that is not a number, such as {series[unread].iloc[0]!r} "
            f"({rows(series.index[unread])}). Correct it, or leave the cell empty if nothing was measured."
            + (" A variable of categories is declared with classes=." if np.isnan(converted).all() else "")
        )
    infinite = np.isinf(converted)
    if infinite.any():
        raise InputError(
            f"{name} has {count(infinite.sum(), 'infinite value')} ({rows(series.index[infinite])}). "
            "Correct the data, or use NaN for a value that was not measured."
        )
    return converted


def with_dates(frame: pd.DataFrame, coords: Sequence[str]) -> pd.DataFrame:
    """A copy in which coordinates written as ISO dates, such as 2024-03-31, are dates."""
    frame = pd.DataFrame(frame).copy()
    for name in coords:
        series = column(frame, name)
        if series.dtype.kind == "O" and series.dropna().astype(str).str.match(r"\s*\d{4}-\d\d-\d\d").all():
            with suppress(ValueError):
                frame[name] = pd.to_datetime(series.astype("string").str.strip(), format="ISO8601")
    return frame


def from_days(days: np.ndarray) -> np.ndarray:
    """Undo `coordinates` for dates, to the millisecond."""
    return pd.to_datetime(np.rint(days * 86400e3), unit="ms").to_numpy()


def coordinates(frame: pd.DataFrame, coords: Sequence[str], needed: np.ndarray) -> np.ndarray:
    """The (rows, axes) coordinates. Dates become days since 1970. `needed` rows must have all."""
    axes = []
    for name in coords:
        series = column(frame, name)
        if isinstance(series.dtype, pd.DatetimeTZDtype):
            raise InputError(
                f"{name} has a time zone, which maps cannot carry. Remove it from samples and targets alike: "
                ".dt.tz_convert(None) gives UTC."
            )
        if series.dtype.kind == "M":
            axes.append(((series - _EPOCH) / pd.Timedelta(days=1)).to_numpy(dtype=float))
        else:
            axes.append(numbers(frame, name))
        missing = np.isnan(axes[-1]) & needed
        if missing.any():
            raise InputError(
                f"The coordinate {name} is missing ({rows(frame.index[missing])}). Fill it in, or "
                "remove what cannot be located."
            )
    # Adding zero turns -0.0 into 0.0, so that both are one place.
    return np.column_stack(axes) + 0.0
