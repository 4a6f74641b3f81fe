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
from bayesgeo.reading import header, text, workbooks
from bayesgeo.reading.header import Wanted

MAX_BYTES = 500_000_000
_MAX_UNPACKED = 4 * MAX_BYTES


class Loaded(NamedTuple):
    """A table under the user's names, the units that it states, and what its format says about its cells."""

    frame: pd.DataFrame
    units: dict[str, str]
    crs: Any = None
    doubts_points: bool = False
    has_codes: bool = False


def _check_size(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(
            f"The file holds {size / 1e6:,.0f} MB, and the limit is {limit / 1e6:,.0f}. Keep only the columns that you "
            "need, or load it with pandas and use Samples."
        )


def _typed(frame: Any, wanted: Wanted) -> Loaded:
    """A table whose columns have types already. Its rows are counted from 1."""
    frame, crs = frame.reset_index(drop=not any(frame.index.names)), None
    frame.index = pd.RangeIndex(1, len(frame) + 1, name="line")
    if foreign.has_geometry(frame):
        names, _ = Wanted(wanted.coords[2:], [], []).rename(frame.columns.tolist(), optional=wanted.coords)
        frame, _, crs = foreign.as_table(frame.set_axis(names, axis=1), wanted.coords)
    names, units = wanted.rename(frame.columns.tolist())
    return Loaded(frame.set_axis(names, axis=1), units, crs)


def _parquet(file: Path) -> Any:
    try:
        described = pyarrow.parquet.read_metadata(file)
        _check_size(8 * described.num_rows * described.num_columns, _MAX_UNPACKED)
        located = b"geo" in (described.metadata or {})
        return (need("geopandas", "Reading GeoParquet") if located else pd).read_parquet(file)
    except pyarrow.ArrowException as error:
        raise InputError(f"The file is not readable Parquet ({error}). Export it again.") from None


def load(file: Path, wanted: Wanted, *, part: str | int | None, encoding: str | None, separator: str | None) -> Loaded:
    """`part` is a sheet or a layer."""
    _check_size(file.stat().st_size, MAX_BYTES)
    with file.open("rb") as stream:
        start = stream.read(16)
    packed = []
    if start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(file):
        with zipfile.ZipFile(file) as archive:
            packed = [entry.filename.lower() for entry in archive.infolist()]
            _check_size(sum(entry.file_size for entry in archive.infolist()), _MAX_UNPACKED)
    features = start.startswith((b"SQLite format 3", b"\0\0\x27\x0a")) or file.suffix.lower() == ".geojson"
    if features or any(name.endswith(".shp") for name in packed):
        return _typed(foreign.read_features(file, part), wanted)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        # A workbook's numbers are numbers. One that is text was typed in a way that Excel did not take.
        return Loaded(*header.table(workbooks.rows(file, wanted, part), wanted, ragged=True), doubts_points=True)
    if start.startswith(b"PAR1"):
        return _typed(_parquet(file), wanted)
    content, guess = text.decode(file.read_bytes(), encoding, wanted)
    if rows := text.gslib(content, wanted):
        return Loaded(*header.table(rows, wanted, ragged=False), has_codes=True)
    rows, separator = text.delimited(content, separator, wanted)
    frame, units = header.table(rows, wanted, ragged=False)
    if guess and (
        odd := next(
            (cell for cell in frame.to_numpy().flat if any(c.isalpha() and not c.isascii() for c in cell)), None
        )
    ):
        warn(f"{file.name} is not UTF-8, and was read as {guess}. If {odd!r} is misspelt, give encoding=.")
    return Loaded(frame, units, doubts_points=separator == ";")
