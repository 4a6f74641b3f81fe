"""Tables with one row for each result."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesgeo.errors import InputError, listing, rows, unknown, warn
from bayesgeo.reading.header import folded, matches


def _spellings(analyte: str, present: Sequence[object], analytes: Sequence[str]) -> list[int]:
    """Which of the names that are present stand for an analyte. Co and CO may both be wanted."""
    if sum(folded(x) == folded(analyte) for x in analytes) > 1:
        return matches(analyte, present)[0]
    own = [index for index, name in enumerate(present) if matches(analyte, [name])[0]]
    names = [str(present[index]).strip() for index in own]
    if len(set(map(folded, names))) > 1:
        raise InputError(f"{analyte} could be any of {listing(names)}. Write them alike, or ask for each by its name.")
    if len(set(names)) > 1 and len(analyte) == 2:
        warn(f"{listing(names)} are all read as {analyte}. If they differ, list each among the variables.")
    return own


def widened(
    frame: pd.DataFrame, names: str, values: str, analytes: Sequence[str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """Give each analyte a column, and find its unit. The rows stay, and `Samples` joins those at one place."""
    blank = frame[[names, values]].map(lambda cell: pd.isna(cell) or cell == "")
    if (unnamed := blank[names] & ~blank[values]).any():
        raise InputError(
            f"{values} has no {names} beside it ({rows(frame.index[unnamed])}). Fill that in on every row."
        )
    codes, present = pd.factorize(frame[names])
    stated = [column for column in frame.columns if re.fullmatch(r"(.*[ _])?(units?|uom)", folded(column))]
    found, units = {}, dict[str, str]()
    for analyte in analytes:
        if analyte in frame:
            raise InputError(f"{analyte} is also a column. Rename one.")
        if not (own := _spellings(analyte, list(present), analytes)):
            raise unknown(names, analyte, present)
        found[analyte] = frame[values].astype(object).where(mine := np.isin(codes, own), np.nan)
        used = frame.loc[mine, stated[:1]].stack().dropna().astype(str).str.strip()
        if (used := used[used != ""]).map(folded).nunique() > 1:
            raise InputError(f"{analyte} is in more than one unit ({listing(used.unique())}). Convert it to one.")
        if unit := used.iloc[0] if len(used) else matches(analyte, [present[own[0]]])[1]:
            units[analyte] = unit
    kept = pd.DataFrame(found).notna().any(axis=1)
    return pd.concat([frame.drop(columns=values), pd.DataFrame(found)], axis=1)[kept], units
