"""Dates as people write them."""

from collections.abc import Callable, Sequence
from datetime import date

import numpy as np
import pandas as pd

from bayesgeo.errors import InputError

_NUMERIC = r"^(\d{1,2})([/.-])(\d{1,2})\2(\d{4}|\d\d)(?:[ T].*)?$"
_OTHERS = r"\d{4}(?:[-/]\d\d?(?:[-/]\d|$)|\.\d\d?\.\d)|(?:\d\d?[- ])?[A-Za-z]{3,9}\.?[- ]\d"
_COMPACT = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])(?:\.0)?"
_SHORT_YEAR = r"^(\d\d?[/. -]\w+[/. -])(\d\d)\b"
_FIRST_YEAR = 50
"""Years of two digits run from 1950 to 2049, as in Excel."""


def _dayfirst(parts: pd.DataFrame, holds: Callable[[int], str]) -> bool:
    """Whether dates that are all numbers start with the day, if they show it."""
    first, second = parts[0].astype(int), parts[2].astype(int)
    for index in parts.index[(parts[1] == "-") & (parts[0].str.len() == 2) & (parts[3].str.len() == 2)]:
        raise InputError(
            f"{holds(index)}, which may start or end with the year. If it starts with it, write all four digits. If "
            "not, give dayfirst=True or dayfirst=False."
        )
    dayfirst = bool((first > 12).any() or ((parts[1] == ".").all() and (second <= 12).all()))
    if not dayfirst and not (second > 12).any() and (first != second).any():
        raise InputError(
            f"{holds((first != second).idxmax())}, which may start with the day or with the month. Say which, with "
            "dayfirst=True or dayfirst=False."
        )
    return dayfirst


def parse(cells: Sequence[object], dayfirst: bool | None, holds: Callable[[int], str]) -> np.ndarray | None:
    """The cells as dates in UTC, or None if most are not dates. `holds` starts a message about one of them."""
    texts = pd.Series(cells, dtype=object).dropna().map(lambda x: x.isoformat() if isinstance(x, date) else str(x))
    if len(texts) and texts.str.fullmatch(_COMPACT).all():
        texts = texts.str[:4] + "-" + texts.str[4:6] + "-" + texts.str[6:8]
    parts = texts.astype(str).str.extract(_NUMERIC).dropna()
    numeric = texts.index.isin(parts.index)
    dated = texts.astype(str).str.match(_OTHERS) | numeric
    if not dated.any() or dated.mean() < 0.5:
        return None
    if dayfirst is None and len(parts):
        dayfirst = _dayfirst(parts, holds)
    texts = texts.str.replace(
        _SHORT_YEAR, lambda m: f"{m[1]}{19 if int(m[2]) >= _FIRST_YEAR else 20}{m[2]}", regex=True
    )
    for index in texts.index[dated & ~texts.str.contains(r"\d{4}")]:
        raise InputError(f"{holds(index)}, which does not show its year. Write all four digits of it.")
    parsed = pd.concat(
        pd.to_datetime(
            texts[numeric == own], format="mixed", dayfirst=bool(dayfirst and own), errors="coerce", utc=True
        )
        for own in (True, False)
    )
    months = parts[2 if dayfirst else 0].astype(int)
    for index in [*parsed.index[parsed.isna()], *texts.index[~dated], *parts.index[months > 12]]:
        raise InputError(f"{holds(index)}, which is not a date like the others. Correct it.")
    return parsed.dt.tz_convert(None).reindex(range(len(cells))).to_numpy()
