"""Reading numbers out of a table's columns, with errors that name the row."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow

from bayesgeo.errors import InputError, count, rows, unknown

MISSING_CODES = (-999, -999.25, -9999, -99999, -1e21, -1e30, 1e30, 1e31)
"""Numbers that usually stand for no value."""

_FLOAT_CODES = (1e20, 1e21, 1e30, 1e31, 1e32, 9e33, 1e35, 1e36, 9.96921e36, 1e37, 1e38, 1.70141e38, 3.40282e38)
"""With either sign: the ends of float32, netCDF's default fill, Surfer's blank, and round numbers used to that end."""

_WIDE_INTEGER_CODES = (2.0**31, 2.0**32, 2.0**63, 2.0**64)
_SHORT_INTEGER_CODES = (-32768, -32767, 32767, 65535)
BYTE_CODES = (-128, -127, 255)

_LIMIT = r"^\s*(?P<sign>[<>\u2264\u2265])=?\s*(?P<number>.*)$"
_ISO_DATE = r"\s*\d{4}-\d\d-\d\d"
_EPOCH = pd.Timestamp("1970-01-01")


def no_data_codes(values: np.ndarray) -> np.ndarray:
    """A mask, of the same shape, of the values that are a usual code for "no data". NaN is not one.

    `MISSING_CODES` and the huge codes of the float types always count. The ends of an integer type can be real
    measurements, so they count only if they lie beyond the other values, and those of a byte only if far beyond.
    """
    values = np.asarray(values, dtype=float)
    finite = np.isfinite(values)
    magnitude = np.abs(values)
    # Codes are often printed with few digits, as 3.4e38, or have been rounded to single precision.
    certain = np.isin(values, MISSING_CODES) | _is_near(magnitude, _FLOAT_CODES, 1e-3) | (finite & (magnitude > 1e307))
    integer = _is_near(magnitude, _WIDE_INTEGER_CODES, 1e-5) | np.isin(values, _SHORT_INTEGER_CODES)
    byte = np.isin(values, BYTE_CODES)
    if not (integer.any() or byte.any()):
        return certain

    others = values[finite & ~certain & ~integer]
    coded = certain | (integer & _lies_beyond(values, others, margin=0.05))

    others = values[finite & ~coded & ~byte]
    # Beside a single other value, as in a mask of 0 and 255, it is a value too.
    if len(others) >= 3 and np.ptp(others) > 0:
        could_be_bytes = (others % 1 == 0).all()
        coded |= byte & _lies_beyond(values, others, margin=1 if could_be_bytes else 5)
    return coded


def _is_near(magnitudes: np.ndarray, codes: Sequence[float], tolerance: float) -> np.ndarray:
    """Which magnitudes are within a relative tolerance of one of the codes."""
    near = np.zeros(magnitudes.shape, bool)
    for code in codes:
        near |= (magnitudes >= code * (1 - tolerance)) & (magnitudes <= code * (1 + tolerance))
    return near


def _lies_beyond(values: np.ndarray, others: np.ndarray, margin: float) -> np.ndarray:
    """Which values lie outside the range of the others, by more than `margin` times that range."""
    if not len(others):
        return np.ones(values.shape, bool)
    gap = margin * np.ptp(others)
    return (values < others.min() - gap) | (values > others.max() + gap)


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


def plain(series: pd.Series) -> pd.Series:
    """An Arrow or categorical column in the ordinary type of its values. Any other comes back as it is."""
    if isinstance(series.dtype, pd.ArrowDtype):
        converted = pyarrow.array(series.array).to_pandas(date_as_object=False)
        series = converted.set_axis(series.index).rename(series.name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        series = series.astype(object).infer_objects()
    return series


def numbers(frame: pd.DataFrame, name: str) -> np.ndarray:
    """A column as floats, with NaN where it is empty."""
    return _numbers(plain(column(frame, name)), name)


def limited_numbers(frame: pd.DataFrame, name: str) -> tuple[np.ndarray, np.ndarray]:
    """A column that may hold "<0.4" or ">1100": the numbers, and -1, 0 or 1 for the side on which each value lies."""
    series = plain(column(frame, name))
    side = np.zeros(len(frame), int)
    if series.dtype.kind == "O":
        series = series.astype(object)
        parts = series.astype(str).str.extract(_LIMIT)
        is_limit = pd.to_numeric(parts["number"], errors="coerce").notna().to_numpy()
        side = np.where(parts["sign"].isin(["<", "\u2264"]), -1, 1) * is_limit
        series = series.mask(is_limit, parts["number"].to_numpy(object))
    return _numbers(series, name), side


def label(cell: Any) -> str | None:
    """A category's name, the same for 2, 2.0 and "2". None for an empty cell."""
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, float | np.floating) and cell % 1 == 0:
        return str(int(cell))
    return str(cell).strip() or None


def categories(frame: pd.DataFrame, name: str, known: Sequence[str]) -> np.ndarray:
    """Each cell's position among the known categories: -1 if it is empty, and -2 if it is another."""
    index_by_row, distinct = pd.factorize(plain(column(frame, name)))
    position_of = {None: -1} | {category: position for position, category in enumerate(known)}
    positions = [position_of.get(label(cell), -2) for cell in distinct]
    # Pandas gives a missing cell the index -1, which is the entry added here.
    return np.array([*positions, -1])[index_by_row]


def in_days(length: Any) -> Any:
    """A duration as a number of days. Anything else comes back as it is."""
    return pd.Timedelta(length) / pd.Timedelta(days=1) if isinstance(length, timedelta | np.timedelta64) else length


def _numbers(series: pd.Series, name: str) -> np.ndarray:
    if series.dtype.kind in "mMc":
        raise InputError(f"{name} holds {series.dtype} values. Convert it to real numbers first.")
    if series.dtype.kind not in "biuf":
        series = series.astype(object)
        is_blank = series.map(lambda cell: isinstance(cell, str) and not cell.strip()).astype(bool)
        series = series.mask(is_blank)
    converted = pd.to_numeric(series, errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    unread = np.isnan(converted) & series.notna().to_numpy()
    if unread.any():
        example = series[unread].iloc[0]
        remedy = "Correct it, or leave the cell empty if nothing was measured."
        if str(example).startswith("="):
            remedy += " If it is a formula that was never calculated, recalculate and save it in a spreadsheet."
        elif np.isnan(converted).all():
            remedy += " A variable of categories is declared with classes=."
        raise InputError(
            f"{name} has text that is not a number, such as {example!r} ({rows(series.index[unread])}). {remedy}"
        )
    infinite = np.isinf(converted)
    if infinite.any():
        raise InputError(
            f"{name} has {count(infinite.sum(), 'infinite value')} ({rows(series.index[infinite])}). "
            "Correct the data, or use NaN for a value that was not measured."
        )
    return converted


def with_dates(frame: pd.DataFrame, coords: Sequence[str]) -> pd.DataFrame:
    """A copy in which coordinates that are dates, or are written as 2024-03-31, have NumPy's type for dates."""
    frame = pd.DataFrame(frame).copy()
    for name in coords:
        series = plain(column(frame, name))
        if series.dtype.kind == "M":
            frame[name] = series
        elif series.dtype.kind == "O" and series.dropna().astype(str).str.match(_ISO_DATE).all():
            with suppress(ValueError):
                frame[name] = pd.to_datetime(series.astype("string").str.strip(), format="ISO8601")
    return frame


def check_no_zone(frame: pd.DataFrame, coords: Sequence[str]) -> None:
    """Refuse a time zone in a coordinate. Only the column that is named as `time` may have one."""
    for name in coords:
        if isinstance(frame[name].dtype, pd.DatetimeTZDtype):
            raise InputError(
                f"{name} has a time zone, which maps cannot carry. Remove it from samples and targets alike: "
                ".dt.tz_convert(None) gives UTC. Beside coordinates in space, name it with time= instead."
            )


def from_days(days: np.ndarray) -> np.ndarray:
    """Undo `coordinates` for dates, to the millisecond."""
    return pd.to_datetime(np.rint(days * 86400e3), unit="ms").to_numpy()


def coordinates(frame: pd.DataFrame, coords: Sequence[str], needed: np.ndarray) -> np.ndarray:
    """The (rows, axes) coordinates. Dates become days since 1970 in UTC. `needed` rows must have all."""
    axes = []
    for name in coords:
        series = plain(column(frame, name))
        if isinstance(series.dtype, pd.DatetimeTZDtype):
            series = series.dt.tz_convert(None)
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
