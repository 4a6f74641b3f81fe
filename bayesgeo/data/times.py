"""The time of each sample or target: dates, with a zone or without, or plain numbers."""

from typing import Any

import numpy as np
import pandas as pd

from bayesgeo.data import columns
from bayesgeo.errors import InputError, finite_number

_WITH_OFFSET = r"\s*\d{4}-\d\d-\d\d[T ].*\d\s*(?:Z|[+-]\d\d(?::?\d\d)?)\s*"

_STEPS_WITHOUT_VISITS = 30
"""Where no place is visited twice, the whole period counts as at most so many steps."""


def with_times(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """A copy whose column of times holds dates or numbers. A month or another period counts at its middle."""
    series = columns.plain(columns.column(frame, name))
    if isinstance(series.dtype, pd.PeriodDtype):
        starts = series.dt.start_time
        series = starts + ((series + 1).dt.start_time - starts) / 2
    elif series.dtype.kind == "m":
        series = series / pd.Timedelta(days=1)
    elif series.dtype.kind == "O" and series.notna().any():
        # Offsets change with the summer time, and only UTC can hold them all in one column.
        texts = series.astype("string")
        has_offset = texts.dropna().str.fullmatch(_WITH_OFFSET)
        if has_offset.all():
            series = pd.to_datetime(texts.str.strip(), format="ISO8601", utc=True, errors="coerce")
        elif has_offset.any():
            raise InputError(f"Only some of the times in {name} have a time zone. Give one for all, or for none.")

    frame = columns.with_dates(frame.assign(**{name: series}), [name])
    if frame[name].dtype.kind == "O" and pd.to_numeric(frame[name], errors="coerce").isna().all():
        raise InputError(
            f"The time {name} holds neither numbers nor dates such as 2024-03-31. Convert it with pandas.to_datetime, "
            "or read the file with read_samples, which knows other ways to write a date."
        )
    return frame


def has_zone(times: Any) -> bool:
    return isinstance(times.dtype, pd.DatetimeTZDtype)


def in_utc(times: Any) -> np.ndarray:
    """Times as a plain array, which results and their files can hold. Those with a zone are moved to UTC."""
    return pd.DatetimeIndex(times).tz_convert(None).to_numpy() if has_zone(times) else np.asarray(times)


def like(numbers: np.ndarray, example: pd.Series) -> Any:
    """The model's numbers for some times, in the type and the zone of a column."""
    if example.dtype.kind != "M":
        return numbers
    dates = columns.from_days(numbers)
    return pd.DatetimeIndex(dates, tz="UTC").tz_convert(example.dt.tz) if has_zone(example) else dates


def checked_length(argument: str, given: Any, *, is_dated: bool) -> float:
    """A positive length of time. With dates, it is a duration or a number of days."""
    if not is_dated and columns.in_days(given) is not given:
        raise InputError(f"The times are plain numbers, so {argument} must be a number in their unit.")
    length = finite_number(argument, columns.in_days(given))
    if length <= 0:
        raise InputError(f"{argument}={given!r} cannot be used. Give a positive length of time.")
    return length


def usual_step(places: np.ndarray) -> float:
    """The median time from one visit of a place to the next. The last axis of the places is time."""
    visits = np.unique(places, axis=0)
    is_return = (visits[1:, :-1] == visits[:-1, :-1]).all(axis=1)
    if 4 * is_return.sum() > len(visits):
        return float(np.median(np.diff(visits[:, -1])[is_return]))
    gaps = np.diff(np.unique(visits[:, -1]))
    return float(max(np.median(gaps), gaps.sum() / _STEPS_WITHOUT_VISITS)) if len(gaps) else 1.0
