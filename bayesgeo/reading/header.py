"""From rows of cells to a table: which row has the names, what they are, and where the data begin."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any

import pandas as pd

from bayesgeo.data.columns import label
from bayesgeo.errors import InputError, listing, rows, unknown
from bayesgeo.reading.cells import UNDETECTED

HEADER_ROWS = 100
"""The names are sought in so many rows."""

type Rows = dict[int, list[Any]]
"""Cells by the number of their line. Empty rows are left out, and an empty cell is empty text."""

_LIKE_A_UNIT = re.compile(r"[/%]|^pp[mbt]$|^[kcm]?m$")
_WITH_UNITS = re.compile(r"(.+?)\s*[(\[](.*)[)\]]")


def folded(name: object) -> str:
    """A name without its case, its stray spaces, or its choice among look-alike characters."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().split())


def matches(name: str, cells: Sequence[object]) -> tuple[list[int], str | None]:
    """The positions of the cells that spell a name best, and any units in brackets after it."""
    texts = [label(cell) or "" for cell in cells]
    split = [_WITH_UNITS.fullmatch(text) for text in texts]
    for bare, spell in ((False, str), (False, folded), (True, str), (True, folded)):
        own = [
            (each[1] if each else "") if bare else text.lstrip("# ") if text != name else text
            for text, each in zip(texts, split, strict=True)
        ]
        if found := [index for index, text in enumerate(own) if spell(text) == spell(name)]:
            each = split[found[0]]
            return found, each[2] if bare and each else None
    return [], None


@dataclass(frozen=True)
class Wanted:
    """The columns that the user named: coordinates, measured ones, and the rest; and analytes in a long table."""

    coords: Sequence[str]
    measured: Sequence[str]
    others: Sequence[str]
    analytes: Sequence[str] = ()

    @property
    def columns(self) -> list[str]:
        return list(dict.fromkeys([*self.coords, *self.measured, *self.others]))

    @property
    def every(self) -> list[str]:
        return [*self.columns, *self.analytes]

    def best_row(self, table: Rows) -> tuple[int, int]:
        """The first row that has the most of the names, and how many. With none, the first of the widest."""
        head = dict(islice(table.items(), HEADER_ROWS))
        found = {}
        for line, row in head.items():
            found[line] = sum(bool(matches(name, row)[0]) for name in self.columns)
            if found[line] == len(self.columns):
                break
        best = max(found, key=lambda line: (found[line], sum(cell != "" for cell in head[line])))
        return best, found[best]

    def rename(self, cells: Sequence[object], optional: Sequence[str] = ()) -> tuple[list[str], dict[str, str]]:
        """The columns' names, spelt as the user did, and the units that came with them."""
        names, units = ([label(cell) or f"column {number}" for number, cell in enumerate(cells, 1)], dict[str, str]())
        taken: dict[int, str] = {}
        for name in self.columns:
            found, unit = matches(name, cells)
            if not found and name not in optional:
                raise unknown("column", name, filter(None, cells))
            if len(found) > 1:
                times = "twice" if len(found) == 2 else f"{len(found)} times"
                raise InputError(
                    f"The column {name!r} appears {times} (as {listing(cells[i] for i in found)}). "
                    "Rename or remove all but one."
                )
            for index in found:
                if taken.setdefault(index, name) != name:
                    raise InputError(
                        f"{taken[index]!r} and {name!r} both match one column, {cells[index]!r}. Check the names."
                    )
                names[index], units = name, units | ({name: unit} if unit else {})
        return names, units


def _starts_a_number(cell: object) -> bool:
    return not isinstance(cell, str) or bool(
        re.match(r"[<>\u2264\u2265= ]*[-+\u2212]?[.,]?\d|[A-Za-z]{3,9}\.?[- ]\d", cell)
    )


def table(cells: Rows, wanted: Wanted, *, ragged: bool) -> tuple[pd.DataFrame, dict[str, str]]:
    """The data under the names, indexed by line, and their units. `ragged` rows may lack their last cells."""
    if not cells:
        raise InputError("The file has no data. It needs a header and a row for each sample.")
    first, _ = wanted.best_row(cells)
    header = cells[first]
    names, units = wanted.rename(header)
    width, body = len(names), {line: row for line, row in cells.items() if line > first and row != header}
    used = max(index for index, cell in enumerate(header) if cell != "") + 1
    coords, measured = ([names.index(name) for name in each] for each in (wanted.coords, wanted.measured))

    def is_note(row: list[Any]) -> bool:
        """A remark on a line of its own, such as a footnote."""
        return not _starts_a_number(row[0]) and (
            not any(cell != "" for cell in row[1:])
            or (row[0].startswith("#") and not any(map(_starts_a_number, row[1:])))
        )

    def is_data(row: list[Any]) -> bool:
        place, values = ([row[i] for i in each if i < len(row)] for each in (coords, measured))
        if any(map(_starts_a_number, place)):
            return True
        # These are units only beside other units.
        doubtful = [cell for cell in values if re.match(r"1/|1$|10\^", str(cell))]
        return any(x not in doubtful and (_starts_a_number(x) or UNDETECTED.fullmatch(x)) for x in values) or (
            "1" in doubtful and all(cell in ("", "1") for cell in place + values)
        )

    below = []
    for line, row in takewhile(lambda item: not is_data(item[1]), list(islice(body.items(), 3))):
        below += [row] if len(row) >= used or ragged else []
        del body[line]
    for index in coords + measured:
        stated = [row[index].strip("()[] ") for row in below if index < len(row) and row[index].strip("-()[] ")]
        if stated:
            units.setdefault(names[index], next(filter(_LIKE_A_UNIT.search, stated), stated[0]))
    body = {line: row for line, row in body.items() if not is_note(row)}
    uneven = [
        line
        for line, row in body.items()
        if not ragged and (len(row) < used or any(row[width:]) or any(map(str.isdigit, row[used:])))
    ]
    if uneven:
        raise InputError(
            f"The header has {used} cells, but not every line does ({rows(uneven)}). Mark empty cells, and put quotes "
            "around a cell that holds the separator, such as a decimal comma."
        )
    if not body:
        raise InputError("The file has no data below its header. It needs a row for each sample.")
    data = [row if len(row) == width else (row + [""] * width)[:width] for row in body.values()]
    frame = pd.DataFrame(data, pd.Index(list(body), name="line"), names, dtype=object)
    return frame.loc[:, [cell != "" or (frame.iloc[:, index] != "").any() for index, cell in enumerate(header)]], units
