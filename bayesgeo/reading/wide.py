"""Tables with a row for each site, and a column for each date."""

import pandas as pd

from bayesgeo.errors import InputError, listing, warn
from bayesgeo.reading import dates

_SERIAL_DATES = (25_569, 54_789)
"""The days of 1970 to 2049, as spreadsheets count them."""


def _times_in(names: list[str], dayfirst: bool | None) -> dict[str, object]:
    """The time for which each column stands, if it stands for one: dates if there are any, or else numbers."""
    of_dates = [name for name in names if dates.looks_like_a_date(name)]
    if of_dates:
        parsed = dates.parse(of_dates, dayfirst, lambda index: f"The header has {of_dates[index]!r}")
        if parsed is None:
            raise InputError(f"The header writes its dates in several ways ({listing(of_dates)}). Write them alike.")
        return dict(
            zip(of_dates, dates.with_zone(pd.Series(parsed), pd.Series(of_dates, name="the header")), strict=True)
        )
    numbers = pd.to_numeric(pd.Series(names, names), errors="coerce").dropna()
    dates.check_not_months(numbers)
    if len(numbers) and numbers.between(*_SERIAL_DATES).all():
        warn(
            f"The header's {listing(numbers.index)} look like a spreadsheet's numbers for dates, but are read as plain "
            "numbers. If they are dates, format them as such and save the file again."
        )
    return dict(zip(numbers.index, numbers, strict=True))


def lengthened(frame: pd.DataFrame, time: str, variable: str, dayfirst: bool | None) -> pd.DataFrame:
    """A row for each cell that is not empty. It keeps its site's line as its label, and its site's other columns."""
    for name in (time, variable):
        if name in frame:
            raise InputError(f"{name} is also a column. Rename one, or leave out wide=True.")
    names = [str(name) for name in frame.columns]
    times = _times_in(names, dayfirst)
    if len(times) < 2:
        raise InputError(
            f"A wide table has dates or numbers as the names of its columns, but these are {listing(names)}."
        )
    dated = pd.Series([times[name] for name in names if name in times], [name for name in names if name in times])
    if dated.duplicated().any():
        raise InputError(f"The header has {listing(dated.index[dated.duplicated()])} twice. Remove or correct one.")

    doubtful = [name for name in names if name not in times and name.strip()[:1].isdigit()]
    if doubtful:
        warn(f"The header's {listing(doubtful)} cannot be read as a time like the rest, so those values are left out.")

    of_sites = frame.drop(columns=list(times))
    by_time = [of_sites.assign(**{time: times[name], variable: frame[name].astype(object)}) for name in times]
    table = pd.concat(by_time).sort_index(kind="stable")
    return table[table[variable].notna() & (table[variable] != "")]
