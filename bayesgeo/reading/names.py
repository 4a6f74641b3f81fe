"""Finding the columns that the user named among those that a file has."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple

from bayesgeo.data.columns import label
from bayesgeo.errors import InputError, listing, unknown

HEADER_ROWS = 100
"""The names are sought in so many rows."""

type Rows = dict[int, list[Any]]
"""Cells by the number of their line. Empty rows are left out, and an empty cell is empty text."""

_WITH_UNIT = re.compile(r"(?P<name>.+?)\s*[(\[](?P<unit>.*)[)\]]")


class Match(NamedTuple):
    """The cells that spell a name, and any unit in brackets after it."""

    positions: list[int]
    unit: str | None = None


class HeaderRow(NamedTuple):
    """The line that has the columns' names, and how many of the wanted ones it has."""

    line: int
    names_found: int


def folded(name: object) -> str:
    """A name without its case, its stray spaces, or its choice among look-alike characters."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matches(name: str, cells: Sequence[object]) -> Match:
    """The cells that spell a name best: exactly, or else in any case, or else before a unit."""
    texts = [label(cell) or "" for cell in cells]
    # A header may be written as a comment.
    positions = _spelling(name, [text if text == name else text.lstrip("# ") for text in texts])
    if positions:
        return Match(positions)
    parted = {position: found for position, text in enumerate(texts) if (found := _WITH_UNIT.fullmatch(text))}
    positions = _spelling(name, [parted[index]["name"] if index in parted else "" for index in range(len(texts))])
    if positions and positions[0] in parted:
        return Match(positions, parted[positions[0]]["unit"])
    return Match(positions)


def _spelling(name: str, texts: Sequence[str]) -> list[int]:
    """The positions of the texts that are the name or, if none is, that fold to the same."""
    exact = [position for position, text in enumerate(texts) if text == name]
    folded_name = folded(name)
    return exact or [position for position, text in enumerate(texts) if folded(text) == folded_name]


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named: coordinates, measured ones, and the rest; and analytes in a long table.

    `units` are those that the user gave, which settle whether a workbook's 12.5% is 12.5 or 0.125. `hints` are
    names that the header may have. They help to find it, and none is needed.
    """

    coords: Sequence[str]
    measured: Sequence[str]
    others: Sequence[str]
    analytes: Sequence[str] = ()
    units: Mapping[str, str] = field(default_factory=dict)
    hints: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.coords, *self.measured, *self.others]))

    @property
    def every(self) -> list[str]:
        """All the names that the file should spell somewhere."""
        return [*self.columns, *self.analytes]

    def count_in(self, row: Sequence[object]) -> int:
        """How many of the wanted columns a row names."""
        return sum(bool(matches(name, row).positions) for name in (*self.columns, *self.hints))

    def best_row(self, table: Rows) -> HeaderRow:
        """The first row that has the most of the names. With none, the first of the widest."""
        counts = {}
        for line, row in islice(table.items(), HEADER_ROWS):
            counts[line] = self.count_in(row)
            if counts[line] == len(self.columns) + len(self.hints):
                break
        best = max(counts, key=lambda line: (counts[line], sum(cell != "" for cell in table[line])))
        return HeaderRow(best, counts[best])

    def rename(self, cells: Sequence[object], optional: Sequence[str] = ()) -> tuple[list[str], dict[str, str]]:
        """The columns' names, spelt as the user did, and the units that came with them."""
        names = [label(cell) or f"column {number}" for number, cell in enumerate(cells, 1)]
        units: dict[str, str] = {}
        taken_by: dict[int, str] = {}
        for name in self.columns:
            positions, unit = matches(name, cells)
            if not positions:
                if name in optional:
                    continue
                raise unknown("column", name, filter(None, cells))
            if len(positions) > 1:
                times = "twice" if len(positions) == 2 else f"{len(positions)} times"
                spellings = listing(cells[position] for position in positions)
                raise InputError(f"The column {name!r} appears {times} (as {spellings}). Rename or remove all but one.")
            (position,) = positions
            if position in taken_by:
                raise InputError(
                    f"{taken_by[position]!r} and {name!r} both match one column, {cells[position]!r}. Check the names."
                )
            taken_by[position] = name
            names[position] = name
            if unit:
                units[name] = unit
        return names, units
