"""Coordinate reference systems and their units, and moving points from one to another."""

import math
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from bayesgeo.errors import InputError

_METRES = {
    r"m|met(re|er)s?|m(asl|bgl|bgs|sl)": 1.0,
    r"km|kilomet(re|er)s?": 1000.0,
    r"dm|decimet(re|er)s?": 0.1,
    r"cm|centimet(re|er)s?": 0.01,
    r"mm|millimet(re|er)s?": 0.001,
    r"ft|foot|feet|international_f(oo|ee)t": 0.3048,
    r"us[ _-]?(survey[ _])?(ft|foot|feet)|ftus|foot_us": 1200 / 3937,
    r"in|inch|inches": 0.0254,
    r"yd|yards?": 0.9144,
    r"fathoms?": 1.8288,
    r"mi|miles?": 1609.344,
}
_FROM_A_LEVEL = r"( +(above|below|a\.?m?\.?s\.?l\.?|b\.?g\.?[ls]\.?|msl)( .*)?)?"
_SHORT_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}

_UNDEFINED = re.compile(r"(gcs_)?undefined[ _]((geographic|cartesian)[ _])?srs")
"""The names that GeoPackage gives to its systems 0 and -1, as GDAL passes them on to other formats."""

_NAMELESS = ("unknown", "undefined", "unnamed", "")


class Vertical(NamedTuple):
    """What a third coordinate measures: its unit, as a name and in metres, its direction, and its zero if known."""

    unit: str
    metres: float
    is_depth: bool = False
    datum: str | None = None


def metres_in(unit: object) -> float | None:
    """The length of a unit such as "ft" or "m below ground". None if it is not known as a length."""
    text = str(unit).strip().lower()
    for spelling, metres in _METRES.items():
        if re.fullmatch(f"({spelling}){_FROM_A_LEVEL}", text):
            return metres
    return None


def is_same_length(first: float, second: float) -> bool:
    """Whether two units are one. People write "ft" for both kinds of foot, which differ by two parts in a million."""
    return math.isclose(first, second, rel_tol=1e-5)


def whole_crs(given: Any, argument: str = "crs") -> CRS | None:
    """Read a coordinate system, with its heights if it has any. One that says that it is undefined is None."""
    if given is None:
        return None
    try:
        crs = CRS.from_user_input(given)
    except ProjError:
        raise InputError(f'{argument}={given!r} is not a coordinate system. Give a code such as "EPSG:4326".') from None
    name = crs.name.lower()
    if _UNDEFINED.fullmatch(name) or (crs.is_engineering and name in (*_NAMELESS, "unknown engineering datum")):
        return None
    if crs.is_geocentric or len(crs.axis_info) < 2:
        raise InputError(f"{crs.name} has no map coordinates. Give a projected system, or longitude and latitude.")
    return crs


def as_crs(given: Any, argument: str = "crs") -> CRS | None:
    """Read a coordinate system, with x and y only."""
    crs = whole_crs(given, argument)
    if crs is None or len(crs.axis_info) == 2:
        return crs
    return crs.sub_crs_list[0] if crs.sub_crs_list else crs.to_2d()


def vertical_of(given: Any) -> Vertical | None:
    """The heights or depths of a compound or a three-dimensional system."""
    crs = whole_crs(given)
    if crs is None or len(crs.axis_info) < 3 or crs.axis_info[2].direction not in ("up", "down"):
        return None
    axis = crs.axis_info[2]
    datum = crs.sub_crs_list[1].datum if crs.sub_crs_list else None
    return Vertical(
        unit=_SHORT_UNITS.get(axis.unit_name, axis.unit_name),
        metres=axis.unit_conversion_factor,
        is_depth=axis.direction == "down",
        datum=datum.name if datum else "the ellipsoid",
    )


def unit_of(crs: CRS) -> str:
    """The short name of the unit of x and y."""
    name = crs.axis_info[0].unit_name
    return "degrees" if crs.is_geographic else _SHORT_UNITS.get(name, name)


def metres_of(crs: CRS) -> float:
    """The length of the unit of x and y, in a system that is not in degrees."""
    return crs.axis_info[0].unit_conversion_factor


def grid_mapping(crs: CRS) -> dict[str, Any]:
    """The attributes by which CF, GDAL and rioxarray know a system."""
    with warnings.catch_warnings(action="ignore"):
        return crs.to_cf() | {"spatial_ref": crs.to_wkt()}


def _defining_numbers(crs: CRS) -> dict[str, Any]:
    """The kind of projection and its parameters, with those of the ellipsoid, and the unit."""
    attributes = grid_mapping(crs)
    numbers = {name: np.round(value, 6).tolist() for name, value in attributes.items() if not isinstance(value, str)}
    return numbers | {"kind": attributes.get("grid_mapping_name"), "unit": unit_of(crs)}


def is_same_system(first: CRS, second: CRS) -> bool:
    """Whether two descriptions of x and y can be of one system. Formats keep more or less of its names."""
    first = first.source_crs if first.is_bound and first.source_crs else first
    second = second.source_crs if second.is_bound and second.source_crs else second
    if first.equals(second, ignore_axis_order=True):
        return True
    code = first.to_epsg()
    if code is not None and code == second.to_epsg():
        return True
    lacks_a_datum = any(crs.datum and crs.datum.name.lower().startswith(_NAMELESS[:3]) for crs in (first, second))
    numbers = _defining_numbers(first)
    return lacks_a_datum and numbers["kind"] is not None and numbers == _defining_numbers(second)


def reproject(points: np.ndarray, source: CRS | None, target: CRS | None) -> np.ndarray:
    """Move (points, axes) between systems, with x or longitude first. A third axis stays as it is."""
    if source is None or target is None or source.equals(target, ignore_axis_order=True):
        return points
    try:
        x, y = Transformer.from_crs(source, target, always_xy=True).transform(*points[:, :2].T.tolist())
    except ProjError:
        raise InputError(f"There is no way from {source.name} to {target.name}. Check both systems.") from None
    moved = np.column_stack([x, y, points[:, 2:]])
    if not np.isfinite(moved).all():
        raise InputError(f"Some coordinates in {source.name} lie outside {target.name}. Check the crs, and x before y.")
    return moved
