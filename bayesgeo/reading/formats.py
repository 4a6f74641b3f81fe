"""Each kind of file as a table of cells. A file is known by its content, whatever its name."""

import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import pyarrow
import pyarrow.parquet

from bayesgeo.data import foreign
from bayesgeo.errors import InputError, warn
from bayesgeo.extras import need
from bayesgeo.reading import decoding, header, text
from bayesgeo.reading.names import Wanted
from bayesgeo.reading.workbooks import sheets

MAX_BYTES = 500_000_000
_MAX_UNPACKED = 4 * MAX_BYTES

# The bytes with which each kind of file starts.
_ZIP = b"PK\x03\x04"
_COMPOUND_FILE = b"\xd0\xcf\x11\xe0"
_GEOPACKAGE = b"SQLite format 3"
_SHAPEFILE = b"\0\0\x27\x0a"
_PARQUET = b"PAR1"


class Loaded(NamedTuple):
    """A table under the user's names, the units and the system that it states, and two fields for `Spelling`."""

    frame: pd.DataFrame
    units: dict[str, str]
    crs: Any = None
    doubts_points: bool = False
    has_codes: bool = False


def load(
    file: Path,
    wanted: Wanted,
    *,
    part: str | int | None,
    encoding: str | None,
    separator: str | None,
    hidden: sheets.Hidden = "warn",
) -> Loaded:
    """Read a file of any kind. `part` is a sheet or a layer, and the other options are those of `read_samples`."""
    _check_size(file.stat().st_size, MAX_BYTES)
    with file.open("rb") as stream:
        start = stream.read(16)
    packed = _packed_names(file) if start.startswith(_ZIP) else []
    is_zipped_shapefile = any(name.endswith(".shp") for name in packed)
    if start.startswith((_GEOPACKAGE, _SHAPEFILE)) or is_zipped_shapefile or file.suffix.lower() == ".geojson":
        return _from_frame(foreign.read_features(file, part), wanted)
    if start.startswith((_ZIP, _COMPOUND_FILE)):
        table = sheets.table(file, wanted, part, hidden)
        # A workbook's numbers are numbers. One that is text was typed in a way that Excel did not take.
        return Loaded(table.frame, table.units, doubts_points=True)
    if start.startswith(_PARQUET):
        return _from_frame(_read_parquet(file), wanted)
    return _from_text(file, wanted, encoding, separator)


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The file holds {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f}. Keep only the columns that you "
            "need, or load it with pandas and use Samples."
        )


def _packed_names(file: Path) -> list[str]:
    """The names in a zip archive, in lower case. One that would unpack to too much is refused."""
    if not zipfile.is_zipfile(file):
        return []
    with zipfile.ZipFile(file) as archive:
        entries = archive.infolist()
    _check_size(sum(entry.file_size for entry in entries), _MAX_UNPACKED)
    return [entry.filename.lower() for entry in entries]


def _read_parquet(file: Path) -> Any:
    try:
        described = pyarrow.parquet.read_metadata(file)
        _check_size(8 * described.num_rows * described.num_columns, _MAX_UNPACKED)
        if b"geo" in (described.metadata or {}):
            return need("geopandas", "Reading GeoParquet").read_parquet(file)
        return pd.read_parquet(file)
    except pyarrow.ArrowException as error:
        raise InputError(f"The file is not readable Parquet ({error}). Export it again.") from None


def _from_frame(frame: Any, wanted: Wanted) -> Loaded:
    """A table whose columns have types already. Its rows are counted from 1."""
    frame = _with_index_as_columns(frame)
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="line")
    crs = None
    if foreign.has_geometry(frame):
        # The points give two coordinates, and a third may be an attribute.
        third = Wanted(wanted.coords[2:], [], [])
        names, _ = third.rename(frame.columns.tolist(), optional=wanted.coords)
        frame, _, crs = foreign.as_table(frame.set_axis(names, axis=1), wanted.coords)
    names, units = wanted.rename(frame.columns.tolist())
    return Loaded(frame.set_axis(names, axis=1), units, crs)


def _with_index_as_columns(frame: Any) -> Any:
    """The frame with the labels of its rows as columns, unless they only count the rows or repeat a column."""
    index = frame.index
    only_counts = index.names == [None] and index.dtype.kind in "iu"
    repeats_column = index.name in frame.columns and index.equals(pd.Index(frame[index.name]))
    return frame.reset_index(drop=only_counts or repeats_column, allow_duplicates=True)


def _from_text(file: Path, wanted: Wanted, encoding: str | None, separator: str | None) -> Loaded:
    content, guessed_code_page = decoding.decode(file.read_bytes(), encoding, wanted)
    rows = text.gslib(content, wanted)
    if rows:
        table = header.table(rows, wanted, ragged=False)
        return Loaded(table.frame, table.units, has_codes=True)
    rows, separator = text.delimited(content, separator, wanted)
    table = header.table(rows, wanted, ragged=False)
    if guessed_code_page:
        _warn_of_guess(file, table.frame, guessed_code_page)
    return Loaded(table.frame, table.units, doubts_points=separator == ";")


def _warn_of_guess(file: Path, frame: pd.DataFrame, code_page: str) -> None:
    """Name a cell whose spelling depends on the code page, if there is one."""
    for cell in frame.to_numpy().flat:
        if any(character.isalpha() and not character.isascii() for character in cell):
            warn(f"{file.name} is not UTF-8, and was read as {code_page}. If {cell!r} is misspelt, give encoding=.")
            return
