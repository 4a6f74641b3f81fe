"""A workbook as a table: which sheet has the data, and what of it is hidden, merged or without a value."""

import struct
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal
from xml.etree.ElementTree import ParseError

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum
from xlrd import XLRDError
from xlrd.compdoc import CompDocError

from bayesgeo.errors import InputError, listing, rows, warn
from bayesgeo.reading import header
from bayesgeo.reading.header import Table
from bayesgeo.reading.names import Rows, Wanted
from bayesgeo.reading.workbooks import display, merging, ods, xls, xlsb, xlsx
from bayesgeo.reading.workbooks.formatting import Formatting
from bayesgeo.reading.workbooks.package import Package

type Hidden = Literal["warn", "read", "skip"]
"""What to do with hidden sheets, rows and columns: read them with a warning, read them, or leave them out."""

_DAMAGE = (
    *(CalamineError, XLRDError, CompDocError, ParseError, zipfile.BadZipFile, zlib.error, struct.error),
    *(LookupError, ValueError, AssertionError, StopIteration),
)
"""What the parsers raise on a file that does not follow its format."""

_HIDDEN_REMEDY = 'Give hidden="read" to confirm that, or hidden="skip" to leave out what is hidden.'


def table(file: Path, wanted: Wanted, sheet: str | int | None, hidden: Hidden) -> Table:
    """The table on a sheet: by default, on the one that has the wanted names."""
    try:
        name, cells = _stored_cells(file, wanted, sheet, hidden)
        formatting = _formatting(file, name) if cells else Formatting()
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"The file is not a readable workbook ({error}). Save it again, without a password.") from None

    cells = _with_faults(cells, formatting)
    merging.fill_down(cells, formatting.merged)
    if hidden == "skip":
        cells = _visible(cells, formatting)
    found = header.table(cells, wanted, ragged=True)
    if hidden == "warn":
        _warn_of_hidden(found, formatting, wanted)
    merging.count_measurements_once(found, formatting.merged, wanted)
    display.read_as_shown(found, formatting, wanted)
    return found


def _stored_cells(file: Path, wanted: Wanted, sheet: str | int | None, hidden: Hidden) -> tuple[str, Rows]:
    """The name of the sheet to read, and the values that it stores."""
    with file.open("rb") as stream:
        book = CalamineWorkbook.from_filelike(stream)
    names = book.sheet_names
    if sheet is not None:
        if sheet not in (*names, *range(len(names))):
            raise InputError(f"There is no sheet {sheet!r}. Choose from: {listing(names, 20)}.")
        name = sheet if isinstance(sheet, str) else names[sheet]
        return name, _rows_of(book, name)

    hidden_names = {each.name for each in book.sheets_metadata if each.visible != SheetVisibleEnum.Visible}
    candidates = [each.name for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    if hidden == "skip":
        candidates = [name for name in candidates if name not in hidden_names]
    sheets = {name: cells for name in candidates if (cells := _rows_of(book, name))}
    if not sheets:
        return "", {}
    names_found = {name: wanted.best_row(cells).names_found for name, cells in sheets.items()}
    most_found = max(names_found.values(), default=0)
    complete = [name for name in sheets if names_found[name] == (len(wanted.columns) or most_found)]
    if len(complete) > 1:
        described = [f"{name} (hidden)" if name in hidden_names else name for name in complete]
        raise InputError(f"The sheets {listing(described)} all have these columns. Choose one with sheet=.")
    name = max(sheets, key=names_found.__getitem__)
    if complete and name in hidden_names and hidden == "warn":
        warn(f"The sheet {name!r} is hidden, and is read since no other has the columns. Confirm that with sheet=.")
    return name, sheets[name]


def _rows_of(book: CalamineWorkbook, sheet_name: str) -> Rows:
    stored = book.get_sheet_by_name(sheet_name).to_python(skip_empty_area=False)
    return _without_empty({line: list(map(_tidy, row)) for line, row in enumerate(stored, 1)})


def _tidy(cell: Any) -> Any:
    if isinstance(cell, bool):
        return str(cell).upper()
    return cell.strip() if isinstance(cell, str) else cell


def _without_empty(cells: Rows) -> Rows:
    return {line: row for line, row in cells.items() if any(cell != "" for cell in row)}


def _formatting(file: Path, sheet_name: str) -> Formatting:
    with file.open("rb") as stream:
        # An .xls file may hold a zip archive too, for its theme, so only its start tells.
        is_packed = stream.read(2) == b"PK"
    if not is_packed:
        return xls.formatting(file.read_bytes(), sheet_name)
    with zipfile.ZipFile(file) as archive:
        if "content.xml" in archive.namelist():
            return ods.formatting(archive, sheet_name)
        package = Package(archive)
        reader = xlsb if package.workbook.endswith(".bin") else xlsx
        return reader.formatting(package, sheet_name)


def _with_faults(cells: Rows, formatting: Formatting) -> Rows:
    """The cells with errors and uncalculated formulas as text. Calamine gives them as empty, or as zero."""
    if not formatting.faults:
        return cells
    width = max(*map(len, cells.values()), *(column + 1 for _, column in formatting.faults))
    lines = sorted({*cells, *(line for line, _ in formatting.faults)})
    padded = {line: (cells.get(line, []) + [""] * width)[:width] for line in lines}
    for (line, column), text in formatting.faults.items():
        padded[line][column] = text
    return padded


def _among(numbers: Sequence[int], ranges: Sequence[range]) -> set[int]:
    """Those of some lines or columns that lie in any of the ranges, which may run to the edge of the sheet."""
    end = max(numbers, default=0) + 1
    return {number for each in ranges for number in range(each.start, min(each.stop, end))} & set(numbers)


def _visible(cells: Rows, formatting: Formatting) -> Rows:
    """The cells without the hidden rows, and with the hidden columns emptied, so that the rest keep their places."""
    lines = _among(list(cells), formatting.hidden_lines)
    columns = _among(range(max(map(len, cells.values()), default=0)), formatting.hidden_columns)
    visible = {
        line: ["" if column in columns else cell for column, cell in enumerate(row)]
        for line, row in cells.items()
        if line not in lines
    }
    return _without_empty(visible)


def _warn_of_hidden(found: Table, formatting: Formatting, wanted: Wanted) -> None:
    lines = _among(found.frame.index.tolist(), formatting.hidden_lines)
    if lines:
        warn(f"Rows that are hidden or filtered out are read too ({rows(sorted(lines))}). {_HIDDEN_REMEDY}")
    columns = _among(found.positions, formatting.hidden_columns)
    names = [name for name, column in zip(found.frame, found.positions, strict=True) if column in columns]
    used = [name for name in names if name in wanted.columns]
    if used:
        warn(f"Columns that are hidden are read too ({listing(used)}). {_HIDDEN_REMEDY}")
