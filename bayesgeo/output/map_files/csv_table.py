"""Maps as a CSV table, with their coordinate system in a file beside it."""

import re
from pathlib import Path

import pandas as pd

from bayesgeo.output.map_files.layers import MapFormat, Maps, with_endings

_MOST_COLUMNS = 16_000
_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@]")
_OTHER_OWNERS_OF_A_PRJ = (".shp", ".asc", ".bil", ".flt", ".grd", ".xyz")


def _inert(cell: object) -> object:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 that Excel knows. Text that a spreadsheet would run as a formula gets an apostrophe before it."""
    table = table.apply(lambda column: column.map(_inert) if column.dtype.kind == "O" else column)
    table.rename(columns=_inert).to_csv(path, index=False, encoding="utf-8-sig")


def system_file(path: Path) -> Path:
    """Where GDAL looks for a CSV file's system, unless that .prj belongs to another file."""
    is_taken = any(path.with_suffix(ending).exists() for ending in _OTHER_OWNERS_OF_A_PRJ)
    return with_endings(path, ".prj")[0] if is_taken else path.with_suffix(".prj")


def _check(maps: Maps) -> None:
    maps.check_layer_count(maps.target_dims, _MOST_COLUMNS)


def _write(maps: Maps, path: Path) -> None:
    write_with_system(maps.table(), maps, path)


def write_with_system(table: pd.DataFrame, maps: Maps, path: Path) -> None:
    """Write a table of some maps, and their coordinate system beside it."""
    write_csv(table, path)
    if maps.crs:
        system_file(path).write_text(maps.crs.to_wkt(), encoding="utf-8")


def _side_files(path: Path) -> list[Path]:
    """The system, wherever an earlier file had it, and the types of the columns."""
    return [system_file(path), *with_endings(path, ".prj"), path.with_suffix(".csvt")]


FORMAT = MapFormat(_check, _write, _side_files, guards_side_files=True)
