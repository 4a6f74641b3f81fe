"""From rows of cells to a table: which row has the names, which has the units, and where the data begin."""

import re
from collections.abc import Sequence
from itertools import islice
from typing import Any, NamedTuple

import pandas as pd

from bayesgeo.errors import InputError, rows
from bayesgeo.reading.names import Rows, Wanted
from bayesgeo.reading.spelling import NO_NUMBER, NO_RESULT, UNDETECTED

_MOST_SUBHEADINGS = 3
"""So many rows between the names and the data may hold units, methods and the like."""

_LIKE_A_UNIT = re.compile(r"[/%]|^pp[mbt]$|^[kcm]?m$")
_UNIT_LIKE_A_NUMBER = re.compile(r"1/|1$|10\^")
_NUMBER_OR_DATE = re.compile(r"[<>\u2264\u2265= ]*[-+\u2212]?[.,]?\d|[A-Za-z]{3,9}\.?[- ]\d")


class Table(NamedTuple):
    """The data under a header.

    Attributes
    ----------
    frame
        The cells as they were given, indexed by line, under the user's spelling of the names.
    units
        Those that the file states, by column.
    header_line
        The line that has the names.
    positions
        Where each of the frame's columns stands in the file, from 0.
    """

    frame: pd.DataFrame
    units: dict[str, str]
    header_line: int
    positions: list[int]


def table(cells: Rows, wanted: Wanted, *, ragged: bool) -> Table:
    """Find the header, and the data below it. `ragged` rows may lack their last cells."""
    if not cells:
        raise InputError("The file has no data. It needs a header and a row for each sample.")
    header_line = wanted.best_row(cells).line
    header = cells[header_line]
    names, units = wanted.rename(header)
    named_width = max(position for position, cell in enumerate(header) if cell != "") + 1
    coords = [names.index(name) for name in wanted.coords]
    measured = [names.index(name) for name in wanted.measured]
    # A printed table repeats its header on each page.
    body = {line: row for line, row in cells.items() if line > header_line and row != header}

    subheadings = _subheadings(body, coords, measured)
    unit_rows = [row for row in subheadings.values() if ragged or len(row) >= named_width]
    for position in coords + measured:
        unit = _unit_below(unit_rows, position)
        # A name that is merged over two rows stands under itself.
        if unit is not None and unit != str(header[position]).strip("()[] "):
            units.setdefault(names[position], unit)

    body = {line: row for line, row in body.items() if line not in subheadings and not _is_note(row)}
    if not ragged:
        _check_even(body, named_width, len(header))
    if not body:
        raise InputError("The file has no data below its header. It needs a row for each sample.")

    data = [_fitted(row, len(header)) for row in body.values()]
    frame = pd.DataFrame(data, pd.Index(list(body), name="line"), names, dtype=object)
    in_use = [position for position, cell in enumerate(header) if cell != "" or (frame.iloc[:, position] != "").any()]
    return Table(frame.iloc[:, in_use], units, header_line, in_use)


def _starts_a_number(cell: Any) -> bool:
    return not isinstance(cell, str) or bool(_NUMBER_OR_DATE.match(cell))


def _is_note(row: list[Any]) -> bool:
    """Whether a row is a remark on a line of its own, such as a footnote or a comment."""
    if _starts_a_number(row[0]):
        return False
    rest = row[1:]
    if all(cell == "" for cell in rest):
        return True
    return row[0].startswith("#") and not NO_RESULT.fullmatch(row[0]) and not any(map(_starts_a_number, rest))


def _subheadings(body: Rows, coords: Sequence[int], measured: Sequence[int]) -> Rows:
    """The rows between the names and the first row of data. With no column named, none can be told from data."""
    if not coords and not measured:
        return {}
    found = {}
    for line, row in islice(body.items(), _MOST_SUBHEADINGS):
        place = [row[position] for position in coords if position < len(row)]
        values = [row[position] for position in measured if position < len(row)]
        if _is_data(place, values):
            break
        found[line] = row
    return found


def _is_data(place: list[Any], values: list[Any]) -> bool:
    """Whether a row's coordinates and measured cells are data, rather than their units."""
    if any(map(_starts_a_number, place)) or any(NO_RESULT.fullmatch(str(cell)) for cell in place + values):
        return True
    for cell in values:
        if not _UNIT_LIKE_A_NUMBER.match(str(cell)) and (_starts_a_number(cell) or UNDETECTED.fullmatch(cell)):
            return True
    # "1" is a unit only beside other units.
    return "1" in values and all(cell in ("", "1") for cell in place + values)


def _unit_below(subheadings: Sequence[list[Any]], position: int) -> str | None:
    """The unit under a column's name: the first cell that looks like one, or else the first of all."""
    cells = [row[position] for row in subheadings if position < len(row)]
    stated = [cell.strip("()[] ") for cell in cells if cell.strip("-()[] ") and not NO_NUMBER.fullmatch(cell)]
    if not stated:
        return None
    return next(filter(_LIKE_A_UNIT.search, stated), stated[0])


def _check_even(body: Rows, named_width: int, width: int) -> None:
    """Refuse rows with too few or too many cells. Digits under no name may be what followed a decimal comma."""
    uneven = [
        line
        for line, row in body.items()
        if len(row) < named_width or any(row[width:]) or any(map(str.isdigit, row[named_width:]))
    ]
    if uneven:
        raise InputError(
            f"The header has {named_width} cells, but not every line does ({rows(uneven)}). Mark empty cells, and put "
            "quotes around a cell that holds the separator, such as a decimal comma."
        )


def _fitted(row: list[Any], width: int) -> list[Any]:
    """The row, padded or cut to a width."""
    return row if len(row) == width else (row + [""] * width)[:width]
