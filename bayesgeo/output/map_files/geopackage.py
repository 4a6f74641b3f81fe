"""Maps as a GeoPackage of points."""

import os
import re
import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

from bayesgeo.errors import InputError
from bayesgeo.extras import need
from bayesgeo.output.files import in_use, move_into_place
from bayesgeo.output.map_files.layers import MapFormat, Maps, distinct, with_endings
from bayesgeo.output.result_axes import is_time

_MOST_COLUMNS = 1_990
_OWN_COLUMNS = ("fid", "geom", "geometry")
_PATIENCE = 2.0
"""Seconds to wait for another program to finish with the file."""


def _check(maps: Maps) -> None:
    if len(maps.axes) < 2 or any(axis.dtype.kind == "M" or is_time(axis) for axis in maps.axes[:2]):
        raise InputError("A GeoPackage needs two coordinates. For a transect or a time series, use .csv.")
    maps.check_layer_count(maps.target_dims, _MOST_COLUMNS)


def _layer_name(path: Path) -> str:
    """The file's own name, without the characters and prefixes that the format keeps for itself."""
    name = re.sub(r"\W", "_", path.stem)
    return f"map_{name}" if name.lower().startswith(("gpkg", "sqlite", "rtree", "_")) else name


def _write(maps: Maps, path: Path) -> None:
    geopandas = need("geopandas", "A GeoPackage")
    table = maps.table(_OWN_COLUMNS)
    points = geopandas.points_from_xy(
        *(table[axis.name] for axis in maps.axes if axis.dtype.kind != "M" and not is_time(axis))
    )
    durations = table.select_dtypes("timedelta").columns
    table = table.astype(dict.fromkeys(durations, str))
    table.columns = distinct(table.columns, _OWN_COLUMNS)
    features = geopandas.GeoDataFrame(table, geometry=points, crs=maps.crs)
    notes = {name: str(note) for name, note in maps.notes.items()}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        features.to_file(
            path, layer=_layer_name(path), driver="GPKG", engine="pyogrio", index=False, layer_metadata=notes or None
        )


def _copy_database(finished: Path, target: Path) -> None:
    """Replace all that a database holds, in one transaction."""

    def give_up_if_locked(status: int, _remaining: int, _pages: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise in_use(target)

    with closing(sqlite3.connect(finished)) as new, closing(sqlite3.connect(target, timeout=_PATIENCE)) as old:
        old.execute("PRAGMA schema_version").fetchall()
        # A database with a write-ahead log cannot change the size of its pages.
        (page_size,) = old.execute("PRAGMA page_size").fetchone()
        if new.execute("PRAGMA page_size").fetchone() != (page_size,):
            new.executescript(f"PRAGMA page_size = {page_size}; VACUUM")
        new.backup(old, progress=give_up_if_locked)
        old.execute("PRAGMA wal_checkpoint(TRUNCATE)").fetchall()


def _install(finished: Path, target: Path) -> None:
    """Replace an older GeoPackage through SQLite, which heeds the locks and the logs of programs that have it open.

    Renaming would pair the new file with the older one's write-ahead log or journal, and so corrupt it.
    """
    logs = with_endings(target, "-wal", "-shm", "-journal")
    if target.exists() and os.access(target, os.W_OK):
        try:
            _copy_database(finished, target)
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED", "SQLITE_READONLY")):
                raise in_use(target) from None
            raise OSError(f"{target} could not be replaced, and was left as it was: {error}") from None
        except sqlite3.DatabaseError:
            pass  # It is damaged or is no database, so no program can be using it as one.
    elif target.exists() and any(log.exists() for log in logs):
        raise in_use(target)
    for log in logs:
        log.unlink(missing_ok=True)
    move_into_place(finished, target)


def _side_files(path: Path) -> list[Path]:
    """SQLite's own logs are left to `_install`."""
    return with_endings(path, ".aux.xml")


FORMAT = MapFormat(_check, _write, _side_files, packages=["geopandas", "pyogrio"], install=_install)
