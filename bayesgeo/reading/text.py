"""Text as rows of cells: delimited, in aligned columns, or in GSLIB's layout."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice, pairwise
from typing import NamedTuple

from bayesgeo.errors import InputError
from bayesgeo.reading.names import HEADER_ROWS, Rows, Wanted

_ALIGNED = "aligned"
"""In place of a separator: cells are parted by two or more spaces, and may hold single ones."""

_SEPARATORS = ("\t", ";", ",", "|", " ", _ALIGNED)
_EXCEL_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?\s*\n')
_GSLIB_COUNT = re.compile(r"\s*(\d{1,4})(\s+[-+.\deE]+)*\s*")
_ROW_OF_NUMBERS = re.compile(r"[-+.,\d\s]*|[-+.]?\d[-+.\deE]*\s.*")


class _Span(NamedTuple):
    """The characters that a cell or a column takes up on a line."""

    start: int
    stop: int

    def overlaps(self, other: "_Span") -> bool:
        return self.start < other.stop and other.start < self.stop


def delimited(text: str, separator: str | None, wanted: Wanted) -> tuple[Rows, str]:
    """The rows and their separator, which by default is the one that parts the most wanted names."""
    stated = _EXCEL_SEPARATOR_LINE.match(text)
    if stated:
        # The line's end stays, so that the other lines keep their numbers.
        text = text[stated.end() - 1 :]
        separator = separator or stated[1]
    if separator in ("\\t", "tab"):
        separator = "\t"
    if separator is None:
        separator = max(_SEPARATORS, key=lambda candidate: _merit(text, candidate, wanted))
    elif len(separator) != 1:
        raise InputError(f'separator={separator!r} cannot be used. Give one character, or " " for aligned columns.')

    rows = {line: row for line, row in _split(text, separator) if not row[0].startswith("```")}
    if not rows:
        return rows, separator
    header = wanted.best_row(rows).line
    _check_quotes(rows, header, separator)
    if separator in (" ", _ALIGNED):
        rows = _with_gaps(text, rows, header)
    if separator == "\t":
        # Editors strip the tabs of empty last cells.
        rows = {line: row + [""] * (len(rows[header]) - len(row)) for line, row in rows.items()}
    return rows, separator


def _split(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each row that is not empty, with the number of the line on which it starts."""
    if separator == _ALIGNED:
        for line, content in enumerate(text.split("\n"), 1):
            if content.strip():
                yield line, re.split(r"\s{2,}|\t", content.strip())
        return
    if separator == " ":
        text = re.sub(r" +$", "", text.replace("\t", " "), flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if "".join(row).strip():
                yield line, [cell.strip() for cell in row]
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(f"A quotation mark on line {line} is never closed. Close or remove it.") from None


def _merit(text: str, separator: str, wanted: Wanted) -> tuple[int, int]:
    """How well a separator fits: the wanted names that it parts, then the rows that are as wide as the header."""
    rows = dict(islice(_split(text[:100_000], separator), 2 * HEADER_ROWS))
    if not rows:
        return 0, 0
    header = wanted.best_row(rows)
    width = len(rows[header.line])
    even_rows = sum(len(row) == width for line, row in rows.items() if line > header.line)
    return header.names_found, even_rows if width > 1 else 0


def _check_quotes(rows: Rows, header: int, separator: str) -> None:
    """Refuse a quoted cell that holds whole rows."""
    separators_in_a_row = len(rows[header]) - 1
    for line, row in rows.items():
        if line > header and any("\n" in cell and cell.count(separator) >= separators_in_a_row for cell in row):
            raise InputError(f"A quotation mark on line {line} takes in the rows after it. Close or remove it.")


def _with_gaps(text: str, rows: Rows, header: int) -> Rows:
    """The rows of text that is parted by spaces, with empty cells where a column has a gap."""
    if rows[header][0] == "#":
        rows[header] = rows[header][1:]
    rows = _by_position(text, rows, header)
    aligned = dict(_split(text, _ALIGNED))
    if aligned.get(header) == rows[header]:
        # A space within one cell and a gap in another would otherwise pass for a whole row.
        for line, row in _by_position(text, aligned, header).items():
            if line > header and len(row) == len(rows[header]) and "" in row:
                rows[line] = row
    return rows


def _by_position(text: str, rows: Rows, header: int) -> Rows:
    """Give the cells of short rows in aligned text to the columns under which they stand."""
    width = len(rows[header])
    short = [line for line, row in rows.items() if line > header and len(row) < width]
    if not short:
        return rows
    contents = dict(enumerate(text.split("\n"), 1))
    whole = [_spans(contents[line], row) for line, row in rows.items() if line >= header and len(row) == width]
    columns = [
        _Span(min(span.start for span in spans), max(span.stop for span in spans)) for spans in zip(*whole, strict=True)
    ]
    if any(left.stop >= right.start for left, right in pairwise(columns)):
        return rows
    for line in short:
        cells_by_column = {}
        for cell, span in zip(rows[line], _spans(contents[line], rows[line]), strict=True):
            above = [position for position, column in enumerate(columns) if span.overlaps(column)]
            if len(above) == 1:
                cells_by_column[above[0]] = cell
        if len(cells_by_column) == len(rows[line]):
            rows[line] = [cells_by_column.get(position, "") for position in range(width)]
    return rows


def _spans(content: str, cells: Sequence[str]) -> list[_Span]:
    """Where each cell of a row stands on its line."""
    content = content.expandtabs()
    spans = []
    stop = 0
    for cell in cells:
        start = content.find(cell, stop)
        stop = start + len(cell)
        spans.append(_Span(start, stop))
    return spans


def gslib(text: str, wanted: Wanted) -> Rows | None:
    """The rows of a GSLIB or Geo-EAS file, if it is one: a title, a count, so many names, and the numbers."""
    opening = text.split("\n", 2)
    stated = _GSLIB_COUNT.fullmatch(opening[1]) if len(opening) == 3 else None
    if not stated or int(stated[1]) == 0:
        return None
    contents = text.split("\n")
    header = 2 + int(stated[1])
    descriptions = [content.strip() for content in contents[2:header]]
    rows = {
        line: content.replace(",", " ").split()
        for line, content in enumerate(contents[header:], header + 1)
        if content.strip()
    }
    if not rows or any(map(_ROW_OF_NUMBERS.fullmatch, descriptions)):
        return None
    return {header: [_gslib_name(description, wanted) for description in descriptions]} | rows


def _gslib_name(description: str, wanted: Wanted) -> str:
    """The name on a line of a GSLIB header, where it may be followed by its units or by a description."""
    if wanted.count_in([description]):
        return description
    first_word = description.split()[0]
    if wanted.count_in([first_word]):
        return first_word
    return re.split(r"\s{2,}", description)[0]
