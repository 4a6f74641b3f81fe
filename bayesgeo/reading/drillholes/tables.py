"""The three tables, from files or DataFrames, with their columns found by the names that they usually have."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayesgeo.data import columns, foreign
from bayesgeo.errors import InputError, kept_warnings, listing, rows
from bayesgeo.reading import cells, formats
from bayesgeo.reading.cells import Spelling
from bayesgeo.reading.formats import Loaded
from bayesgeo.reading.names import Wanted, folded
from bayesgeo.reading.reader import naming_the_file

type Source = str | os.PathLike[str] | pd.DataFrame

_USUAL_NAMES = {
    "hole": "holeid bhid dhid hole holename holeno holenumber drillhole borehole boreholeid ddh wellid well id",
    "x": "xcollar collarx x east easting xcoord utme eastings xloc",
    "y": "ycollar collary y north northing ycoord utmn northings yloc",
    "z": "zcollar collarz z elevation elev rl collarrl zcoord altitude zloc",
    "depth": "at depth md measureddepth surveydepth distance dist from",
    "azimuth": "azimuth az azi azim azm brg bearing",
    "dip": "dip inclination incl inc plunge",
    "from": "from depthfrom fromdepth mfrom fromm sampfrom samplefrom top start",
    "to": "to depthto todepth mto tom sampto sampleto bottom base end",
}
"""For each role, the names that are tried in turn, without their case, spaces, punctuation or unit."""

ROLES = tuple(_USUAL_NAMES)
_UNIT = re.compile(r"\s*[(\[].*[)\]]\s*$|_(m|ft|deg)$", re.IGNORECASE)
_BRACKETED = re.compile(r"\s*[(\[].*[)\]]\s*$")


class Options(NamedTuple):
    """How the tables are read. `named` holds the user's own column for any role. See `read_drillholes`."""

    named: Mapping[str, str]
    spelling: Spelling
    encoding: str | None
    separator: str | None


@dataclass(frozen=True, eq=False)
class HoleTable:
    """One table, with its columns by their roles.

    Attributes
    ----------
    title
        "collar", "survey" or "assay".
    column_of
        The frame's column for each role that it has.
    units
        Those that its file states, by column.
    """

    title: str
    frame: pd.DataFrame
    column_of: Mapping[str, str]
    units: Mapping[str, str]

    @cached_property
    def names(self) -> np.ndarray:
        """Each row's hole, as it is written."""
        names = np.array([columns.label(cell) for cell in self.frame[self.column_of["hole"]]], object)
        if pd.isna(names).any():
            where = rows(self.frame.index[pd.isna(names)])
            raise InputError(f"The {self.title} table names no hole in {where}. Fill it in, or remove those rows.")
        return names

    @cached_property
    def holes(self) -> np.ndarray:
        """The same without their case, which often differs from table to table."""
        return np.array([folded(name) for name in self.names], object)

    def numbers(self, role: str, *, complete: bool = True) -> np.ndarray:
        """The column that has a role. Unless it need not be `complete`, an empty cell is refused."""
        column = self.column_of[role]
        values = columns.numbers(self.frame, column)
        is_empty = np.isnan(values)
        if complete and is_empty.any():
            raise InputError(
                f"The {self.title} table has no {column} for {listing(dict.fromkeys(self.names[is_empty]))} "
                f"({rows(self.frame.index[is_empty])}). Fill it in, or remove those rows."
            )
        return values

    def unit_of(self, role: str) -> str | None:
        return self.units.get(self.column_of.get(role, ""))


def _bare(name: object) -> str:
    return re.sub(r"[\W_]", "", folded(_UNIT.sub("", str(name))))


def _find_columns(
    title: str, present: Sequence[str], needed: Sequence[str], optional: Sequence[str], named: Mapping[str, str]
) -> dict[str, str]:
    """The column for each role: the one that the user named, if this table has it, or else one with a usual name."""
    found = {}
    for role in (*needed, *optional):
        tried = [_bare(named[role])] if role in named else []
        for spelling in (*tried, *_USUAL_NAMES[role].split()):
            matching = [column for column in present if _bare(column) == spelling]
            if len(matching) > 1 and role in named:
                matching = [column for column in matching if column == named[role]] or matching
            if len(matching) > 1:
                raise InputError(
                    f"The {title} table has both {listing(matching)}. Say which to use, with names={{{role!r}: ...}}."
                )
            if matching:
                found[role] = matching[0]
                break
        if role in needed and role not in found:
            raise InputError(
                f"The {title} table has no column that is usual for {role!r}, among {listing(present, 12)}. Name it, "
                f"with names={{{role!r}: ...}}."
            )
    return found


def read_table(
    title: str,
    source: Source,
    needed: Sequence[str],
    optional: Sequence[str],
    variables: Sequence[str],
    options: Options,
) -> HoleTable:
    """Read a table that has the `needed` roles, and any `variables`."""
    units: Mapping[str, str] = {}
    spelling = options.spelling
    if isinstance(source, pd.DataFrame):
        frame = source.rename(columns=str)
        column_of = _find_columns(title, list(frame), needed, optional, options.named)
        for name in variables:
            columns.column(frame, name)
    elif isinstance(source, str | os.PathLike):
        with naming_the_file(source):
            loaded, column_of = _load(title, foreign.local_file(source), needed, optional, variables, options)
        frame = loaded.frame
        units = loaded.units
        spelling = replace(spelling, doubts_points=loaded.doubts_points, has_codes=loaded.has_codes)
    else:
        raise InputError(f"The {title} table must be a path or a DataFrame, not {type(source).__name__}.")

    try:
        return HoleTable(title, _typed(frame, column_of, variables, spelling), column_of, units)
    except InputError as error:
        raise InputError(f"In the {title} table: {error}") from None


def _typed(
    frame: pd.DataFrame, column_of: Mapping[str, str], variables: Sequence[str], spelling: Spelling
) -> pd.DataFrame:
    """Read the cells. A code for no assay, such as 0, may be a true depth, so no code applies to those."""
    numeric = [column for role, column in column_of.items() if role != "hole"]
    measured = [*numeric, *variables]
    if not variables:
        return cells.typed(frame, [], measured, [column_of["hole"]], replace(spelling, missing=[]))
    typed = cells.typed(frame, [], measured, [column_of["hole"]], spelling)
    if spelling.missing:
        typed[numeric] = cells.typed(frame[numeric], [], numeric, [], replace(spelling, missing=[]))
    return typed


def _load(
    title: str, file: Path, needed: Sequence[str], optional: Sequence[str], variables: Sequence[str], options: Options
) -> tuple[Loaded, dict[str, str]]:
    """Read a file twice: for the names of its columns, and then for the columns that those point to."""
    load = partial(formats.load, file, part=None, encoding=options.encoding, separator=options.separator)
    usual = [name for role in needed for name in _USUAL_NAMES[role].split()]
    with kept_warnings():
        present = [
            str(name) for name in load(Wanted([], [], [], hints=[*usual, *options.named.values(), *variables])).frame
        ]
    found = _find_columns(title, present, needed, optional, options.named)
    # Without its unit in brackets, a name makes the reader note that unit.
    column_of = {role: _BRACKETED.sub("", column) for role, column in found.items()}
    numeric = [column for role, column in column_of.items() if role != "hole"]
    return load(Wanted([], [*numeric, *variables], [column_of["hole"]])), column_of
