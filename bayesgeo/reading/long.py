"""Tables with one row for each result."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgeo.errors import InputError, listing, rows, unknown, warn
from bayesgeo.reading.names import folded, matches

_UNIT_COLUMN = re.compile(r"(.*[ _])?(units?|uom)")


def widened(
    frame: pd.DataFrame, names: str, values: str, analytes: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Give each analyte a column, and find its unit. The rows stay, and `Samples` joins those at one place.

    `names` is the column that says which analyte a row has, and `values` is the column of results.
    """
    _check_named(frame, names, values)
    name_by_row, present = pd.factorize(frame[names])
    results = {}
    units = {}
    for analyte in analytes:
        if analyte in frame:
            raise InputError(f"{analyte} is also a column. Rename one.")
        spellings = _spellings(analyte, list(present), analytes)
        if not spellings:
            raise unknown(names, analyte, present)
        is_own_row = np.isin(name_by_row, spellings)
        results[analyte] = frame[values].astype(object).where(is_own_row, np.nan)
        unit = _unit_beside(frame[is_own_row], analyte) or matches(analyte, [present[spellings[0]]]).unit
        if unit:
            units[analyte] = unit
    wide = pd.DataFrame(results)
    has_result = wide.notna().any(axis=1)
    return pd.concat([frame.drop(columns=values), wide], axis=1)[has_result], units


def _check_named(frame: pd.DataFrame, names: str, values: str) -> None:
    blank = frame[[names, values]].astype(object).map(lambda cell: pd.isna(cell) or cell == "")
    unnamed = blank[names] & ~blank[values]
    if unnamed.any():
        raise InputError(
            f"{values} has no {names} beside it ({rows(frame.index[unnamed])}). Fill that in on every row."
        )


def _spellings(analyte: str, present: Sequence[object], analytes: Sequence[str]) -> list[int]:
    """Which of the names that are present stand for an analyte. Co and CO may both be wanted."""
    case_matters = sum(folded(other) == folded(analyte) for other in analytes) > 1
    if case_matters:
        return matches(analyte, present).positions
    positions = [position for position, name in enumerate(present) if matches(analyte, [name]).positions]
    names = [str(present[position]).strip() for position in positions]
    if len(set(map(folded, names))) > 1:
        raise InputError(f"{analyte} could be any of {listing(names)}. Write them alike, or ask for each by its name.")
    if len(set(names)) > 1 and len(analyte) == 2:
        warn(f"{listing(names)} are all read as {analyte}. If they differ, list each among the variables.")
    return positions


def _unit_beside(own_rows: pd.DataFrame, analyte: str) -> str | None:
    """The one unit that an analyte's rows give in a column of units, if there is such a column."""
    unit_columns = [name for name in own_rows.columns if _UNIT_COLUMN.fullmatch(folded(name))]
    stated = own_rows[unit_columns[:1]].astype(object).stack().dropna().astype(str).str.strip()
    stated = stated[stated != ""]
    if stated.map(folded).nunique() > 1:
        raise InputError(f"{analyte} is in more than one unit ({listing(stated.unique())}). Convert it to one.")
    return stated.iloc[0] if len(stated) else None
