"""A workbook's sheet as rows of cells."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
from python_calamine import CalamineError, CalamineWorkbook

from bayesgeo.errors import InputError, listing
from bayesgeo.reading.names import Rows, Wanted

_SPECIAL = re.compile(rb't="e"|</f>(?!<v>[^<])|formatCode="(?:&quot;|\\\\)?&[lg]t;')


def _cell(given: Any) -> Any:
    return str(given).upper() if isinstance(given, bool) else given.strip() if isinstance(given, str) else given


def _special_cells(file: Path, sheet: str) -> Iterator[tuple[int, int, str]]:
    """Calamine is quick, but reads errors and formulas without a result as empty, and drops a "<" that is a format."""
    if not zipfile.is_zipfile(file):
        return
    with zipfile.ZipFile(file) as archive:
        parts = [name for name in archive.namelist() if re.match(r"xl/(styles|worksheets/[^/]*)\.xml", name)]
        if not any(_SPECIAL.search(archive.read(name)) for name in parts):
            return
    with (
        file.open("rb") as stream,
        closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as results,
        closing(openpyxl.load_workbook(stream, read_only=True)) as formulas,
    ):
        for pair in zip(results[sheet].iter_rows(), formulas[sheet].iter_rows(), strict=True):
            for result, formula in zip(*pair, strict=True):
                if result.data_type == "e":
                    yield result.row, result.column - 1, result.value
                elif formula.data_type == "f" and result.value is None and result.data_type == "n":
                    yield formula.row, formula.column - 1, str(formula.value)
                elif isinstance(result.value, int | float) and (
                    side := re.match(r'["\\]?([<>])', result.number_format)
                ):
                    yield result.row, result.column - 1, f"{side[1]}{result.value:.15e}"


def rows(file: Path, wanted: Wanted, sheet: str | int | None) -> Rows:
    """The rows of a sheet: by default, the one that has the wanted names."""
    try:
        with file.open("rb") as stream:
            book = CalamineWorkbook.from_filelike(stream)
        names = book.sheet_names
        if sheet is not None and sheet not in (*names, *range(len(names))):
            raise InputError(f"There is no sheet {sheet!r}. Choose from: {listing(names, 20)}.")
        sheets: dict[str, Rows] = {}
        for name in names if sheet is None else [names[sheet] if isinstance(sheet, int) else sheet]:
            lines = enumerate(book.get_sheet_by_name(name).to_python(skip_empty_area=False), 1)
            cells = ((line, list(map(_cell, row))) for line, row in lines)
            sheets[name] = {line: row for line, row in cells if any(cell != "" for cell in row)}
    except CalamineError as error:
        raise InputError(f"The file is not a readable workbook ({error}). Save it again, without a password.") from None
    found = {name: wanted.best_row(table)[1] if table else -1 for name, table in sheets.items()}
    if len(whole := [name for name, number in found.items() if number == len(wanted.columns)]) > 1:
        raise InputError(f"The sheets {listing(whole)} all have these columns. Choose one with sheet=.")
    table = sheets[name := max(found, key=found.__getitem__)]
    for line, column, text in _special_cells(file, name):
        if column < len(table.get(line, ())):
            table[line][column] = text
    return table
