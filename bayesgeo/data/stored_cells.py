"""Single cells, labels and time zones as JSON. Only the listed types are ever rebuilt, so a file can run no code."""

import base64
import datetime
import re
import uuid
from collections.abc import Callable
from decimal import Decimal
from fractions import Fraction
from typing import Any

import dateutil.tz
import numpy as np
import pandas as pd
import shapely

_ZONE_FILE = re.compile(r"tzfile\('(?:.*zoneinfo[/\\]+)?(.*)'\)")


def encode_zone(zone: datetime.tzinfo) -> dict[str, Any]:
    """A zone by its name, or by its fixed offset. One with neither becomes UTC, which keeps each instant."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    zone_file = _ZONE_FILE.fullmatch(repr(zone))
    if zone_file:
        return {"name": f"dateutil/{zone_file[1]}"}
    if name:
        return {"name": name}
    if isinstance(zone, dateutil.tz.tzlocal):
        return {"name": "tzlocal()"}
    offset = zone.utcoffset(None)
    if offset is None:
        return {"seconds": 0}
    if isinstance(zone, dateutil.tz.tzoffset):
        return {"seconds": offset.total_seconds(), "dateutil_name": zone.tzname(None)}
    return {"seconds": offset.total_seconds()}


def decode_zone(note: dict[str, Any]) -> datetime.tzinfo:
    """Undo `encode_zone`. A zone that this machine does not know becomes UTC."""
    if "dateutil_name" in note:
        return dateutil.tz.tzoffset(note["dateutil_name"], note["seconds"])
    if "seconds" in note:
        return datetime.timezone(datetime.timedelta(seconds=note["seconds"]))
    name = note["name"]
    if re.fullmatch(r"[A-Za-z][\w+:-]*(/[\w+-]+)*|tzlocal\(\)", name):
        try:
            return pd.DatetimeTZDtype(tz=name).tz
        except (KeyError, TypeError, ValueError):
            pass
    return datetime.UTC


def _encode_moment(moment: datetime.datetime) -> list[Any]:
    """Its text, which has the offset from UTC, and the zone that gave that."""
    return [moment.isoformat(), encode_zone(moment.tzinfo) if moment.tzinfo else None]


def _datetime(text: str, zone: dict[str, Any] | None) -> datetime.datetime:
    moment = datetime.datetime.fromisoformat(text)
    return moment.astimezone(decode_zone(zone)) if zone else moment


def _timestamp(text: str, zone: dict[str, Any] | None, unit: str) -> pd.Timestamp:
    moment = pd.Timestamp(text).as_unit(unit)
    return moment.tz_convert(decode_zone(zone)) if zone else moment


def _tagged(cell: Any) -> list[Any]:
    """The name of a type that JSON lacks, and then what rebuilds the cell. Any other type is kept as its text."""
    match cell:
        case _ if cell is pd.NA or cell is pd.NaT:
            return ["NA" if cell is pd.NA else "NaT"]
        case pd.Timestamp():
            return ["timestamp", *_encode_moment(cell), cell.unit]
        case datetime.datetime():
            return ["datetime", *_encode_moment(cell)]
        case datetime.date():
            return ["date", cell.isoformat()]
        case datetime.time():
            return ["time", cell.isoformat()]
        case pd.Timedelta():
            return ["duration", int(cell.to_timedelta64().astype(np.int64)), cell.unit]
        case datetime.timedelta():
            return ["timedelta", cell.days, cell.seconds, cell.microseconds]
        case np.datetime64() | np.timedelta64():
            return ["numpy time", int(cell.astype(np.int64)), cell.dtype.name]
        case pd.Period():
            return ["period", cell.ordinal, cell.freqstr]
        case pd.Interval():
            return ["interval", encode(cell.left), encode(cell.right), cell.closed]
        case Decimal():
            return ["decimal", str(cell)]
        case Fraction():
            return ["fraction", cell.numerator, cell.denominator]
        case complex() | np.complexfloating():
            return ["complex", float(cell.real), float(cell.imag)]
        case uuid.UUID():
            return ["uuid", str(cell)]
        case bytes():
            return ["bytes", base64.b64encode(cell).decode()]
        case shapely.Geometry():
            return ["geometry", shapely.to_wkb(cell, hex=True)]
        case np.ndarray() if cell.dtype.kind in "biufUO":
            return ["array", cell.dtype.str, cell.shape, *map(encode, cell.flat)]
        case tuple():
            return ["tuple", *map(encode, cell)]
        case list():
            return ["list", *map(encode, cell)]
        case set() | frozenset():
            return ["frozenset" if isinstance(cell, frozenset) else "set", *map(encode, cell)]
        case dict():
            return ["dict", *map(encode, cell.items())]
    return ["text", str(cell)]


def _array(dtype: str, shape: list[int], *cells: Any) -> np.ndarray:
    return np.fromiter(map(decode, cells), dtype, len(cells)).reshape(shape)


_REBUILD: dict[str, Callable[..., Any]] = {
    "NA": lambda: pd.NA,
    "NaT": lambda: pd.NaT,
    "timestamp": _timestamp,
    "datetime": _datetime,
    "date": datetime.date.fromisoformat,
    "time": datetime.time.fromisoformat,
    "duration": lambda ticks, unit: pd.Timedelta(np.timedelta64(ticks, unit)),
    "timedelta": datetime.timedelta,
    "numpy time": lambda ticks, dtype: np.int64(ticks).astype(dtype),
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "interval": lambda left, right, closed: pd.Interval(decode(left), decode(right), closed),
    "decimal": Decimal,
    "fraction": Fraction,
    "complex": complex,
    "uuid": uuid.UUID,
    "bytes": base64.b64decode,
    "geometry": shapely.from_wkb,
    "array": _array,
    "tuple": lambda *items: tuple(map(decode, items)),
    "list": lambda *items: list(map(decode, items)),
    "set": lambda *items: set(map(decode, items)),
    "frozenset": lambda *items: frozenset(map(decode, items)),
    "dict": lambda *items: dict(map(decode, items)),
    "text": str,
}


def encode(cell: Any) -> Any:
    """Numbers, text and None as they are, and anything else as a list that starts with its type."""
    if isinstance(cell, np.floating):
        return float(cell)
    if isinstance(cell, np.generic) and cell.dtype.kind in "biuU":
        return cell.item()
    return cell if cell is None or isinstance(cell, bool | int | float | str) else _tagged(cell)


def decode(stored: Any) -> Any:
    """Undo `encode`."""
    if not isinstance(stored, list):
        return stored
    kind, *arguments = stored
    return _REBUILD[kind](*arguments)
