"""Dates as people write them."""

import re
from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from bayesgeo.errors import InputError, warn

_YEAR_LAST = r"^(?P<first>\d{1,2})(?P<mark>[/.-])(?P<second>\d{1,2})(?P=mark)(?P<year>\d{4}|\d\d)(?:[ T].*)?$"
"""Such as 03/04/2025, in which the day or the month may come first."""

_YEAR_FIRST_OR_NAMED_MONTH = r"\d{4}(?:[-/]\d\d?(?:[-/]\d|$)|\.\d\d?\.\d)|(?:\d\d?[- ])?[A-Za-z]{3,9}\.?[- ]\d"
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\.0)?"
_COMPACT_MONTH = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:\.0)?"
_OFFSET = r":\d\d(?:\.\d+)?\s*(Z|UTC|GMT|[+-]\d\d(?::?\d\d)?)$"
_SHORT_YEAR = r"^(\d\d?[/. -]\w+[/. -])(\d\d)\b"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")

_FIRST_YEAR = 50
"""Years of two digits run from 1950 to 2049, as in Excel."""


def parse(cells: Sequence[object], dayfirst: bool | None, holds: Callable[[int], str]) -> np.ndarray | None:
    """The cells as dates in UTC, or None if most are not dates. `holds` starts a message about one of them."""
    texts = _as_texts(cells)
    fields = texts.astype(str).str.extract(_YEAR_LAST).dropna()
    is_year_last = texts.index.isin(fields.index)
    is_date = texts.astype(str).str.match(_YEAR_FIRST_OR_NAMED_MONTH) | is_year_last
    if not is_date.any() or is_date.mean() < 0.5:
        return None
    if dayfirst is None and len(fields):
        dayfirst = _starts_with_day(fields, holds)

    texts = texts.str.replace(_SHORT_YEAR, _with_century, regex=True)
    yearless = texts.index[is_date & ~texts.str.contains(r"\d{4}")]
    if len(yearless):
        raise InputError(f"{holds(yearless[0])}, which does not show its year. Write all four digits of it.")

    year_last = _in_utc(texts[is_year_last], dayfirst=bool(dayfirst))
    others = _in_utc(texts[~is_year_last], dayfirst=False)
    parsed = pd.concat([year_last, others])
    # Pandas swaps the day and the month of a date that does not fit the order that it was given.
    months = fields["second" if dayfirst else "first"].astype(int)
    faulty = [*parsed.index[parsed.isna()], *texts.index[~is_date], *fields.index[months > 12]]
    if faulty:
        raise InputError(f"{holds(faulty[0])}, which is not a date like the others. Correct it.")
    return parsed.dt.tz_convert(None).reindex(range(len(cells))).to_numpy()


def with_zone(parsed: pd.Series, cells: pd.Series) -> pd.Series:
    """Times in UTC, in the zone of the cells that they were read from: their one offset, UTC for several, or none."""
    texts = _as_texts(cells.unique()).astype(str).str.strip()
    offsets = texts[texts.str.contains(r"\d")].str.extract(_OFFSET)[0]
    if offsets.isna().all():
        return parsed
    if offsets.isna().any():
        raise InputError(f"Only some of the times in {cells.name} have a time zone. Give one for all, or for none.")
    zone = pd.Timestamp(f"2000-01-01 00:00 {offsets.iloc[0]}").tz if offsets.nunique() == 1 else "UTC"
    return parsed.dt.tz_localize("UTC").dt.tz_convert(zone)


def check_not_months(numbers: pd.Series) -> None:
    """Warn of times such as 202012 and 202101, which as numbers lie 89 apart."""
    texts = pd.Series(numbers.dropna().unique()).astype(str)
    if len(texts) > 1 and texts.str.fullmatch(_COMPACT_MONTH).all():
        warn(
            f"The times, such as {texts[0]}, look like years and months, but are read as plain numbers. If they are "
            "months, write them like 2021-03."
        )


def looks_like_a_date(text: str) -> bool:
    """Whether some text has the form of a date. A word before a number must be a month, unlike in "column 3"."""
    word = re.search(r"[A-Za-z]{3,}", text)
    if word and word[0][:3].lower() not in _MONTHS and word[0] != "UTC":
        return False
    return any(re.match(form, text) for form in (_YEAR_LAST, _YEAR_FIRST_OR_NAMED_MONTH, _COMPACT + "$"))


def _as_texts(cells: Sequence[object]) -> pd.Series:
    """The cells that are not empty, by position, with date objects and the likes of 20250403 in ISO form."""
    given = pd.Series(cells, dtype=object).dropna()
    texts = given.map(lambda cell: cell.isoformat() if isinstance(cell, date) else str(cell))
    if len(texts) and texts.str.fullmatch(_COMPACT).all():
        return texts.str[:4] + "-" + texts.str[4:6] + "-" + texts.str[6:8]
    return texts


def _starts_with_day(fields: pd.DataFrame, holds: Callable[[int], str]) -> bool:
    """Whether dates that end with the year start with the day. Dates that do not show it are refused."""
    may_start_with_year = (fields["mark"] == "-") & (fields["first"].str.len() == 2) & (fields["year"].str.len() == 2)
    if may_start_with_year.any():
        raise InputError(
            f"{holds(may_start_with_year.idxmax())}, which may start or end with the year. If it starts with it, write "
            "all four digits. If not, give dayfirst=True or dayfirst=False."
        )
    first = fields["first"].astype(int)
    second = fields["second"].astype(int)
    if (first > 12).any():
        return True
    if (second > 12).any():
        return False
    if (fields["mark"] == ".").all():
        return True
    order_matters = first != second
    if order_matters.any():
        raise InputError(
            f"{holds(order_matters.idxmax())}, which may start with the day or with the month. Say which, with "
            "dayfirst=True or dayfirst=False."
        )
    return False


def _with_century(match: re.Match[str]) -> str:
    day_and_month, year = match.groups()
    century = 19 if int(year) >= _FIRST_YEAR else 20
    return f"{day_and_month}{century}{year}"


def _in_utc(texts: pd.Series, *, dayfirst: bool) -> pd.Series:
    return pd.to_datetime(texts, format="mixed", dayfirst=dayfirst, errors="coerce", utc=True)
