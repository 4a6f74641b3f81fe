"""Coordinate systems: from the user's coordinates to the Cartesian ones in which a model works."""

import re
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyproj import CRS, Proj, Transformer
from pyproj.exceptions import ProjError

from bayesgeo.errors import InputError, listing, warn

REGION_RADIUS = 1_500_000.0
"""Within so many metres of their centre, samples are projected. Distances then err by under 1%."""

_EARTH_RADIUS = 6_371_000.0
_LONGITUDE, _LATITUDE = re.compile(r"(lon|long|lng|longitude)([^a-z].*)?"), re.compile(r"(lat|latitude)([^a-z].*)?")
_LENGTHS = {unit: unit for unit in ("m", "km", "cm", "mm", "ft", "mi")} | {"feet": "ft", "miles": "mi"}
_LENGTHS |= {
    f"{long}met{end}": f"{short}m" for long, short in (("", ""), ("kilo", "k")) for end in ("re", "res", "er", "ers")
}
_UNITS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "US ft"}


def as_crs(given: Any, argument: str = "crs") -> CRS | None:
    """Read a coordinate system, with x and y only."""
    if given is None:
        return None
    try:
        crs = CRS.from_user_input(given)
    except ProjError:
        raise InputError(f'{argument}={given!r} is not a coordinate system. Give a code such as "EPSG:4326".') from None
    crs = crs.sub_crs_list[0] if crs.is_compound else crs
    if crs.is_geocentric or crs.is_vertical:
        raise InputError(f"{crs.name} has no map coordinates. Give a projected system, or longitude and latitude.")
    return crs


def unit_of(crs: CRS) -> str:
    name = crs.axis_info[0].unit_name
    return "degrees" if crs.is_geographic else _UNITS.get(name, name)


def grid_mapping(crs: CRS) -> dict[str, Any]:
    """The attributes by which CF, GDAL and rioxarray know a system."""
    with warnings.catch_warnings(action="ignore"):
        return crs.to_cf() | {"spatial_ref": crs.to_wkt()}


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


def check_degrees(points: np.ndarray, names: Sequence[str]) -> None:
    """Refuse what cannot be longitude and latitude, in that order."""
    if _LATITUDE.fullmatch(names[0].lower()) or _LONGITUDE.fullmatch(names[1].lower()):
        raise InputError(
            f"Longitude comes first, like x. Give the coordinates as {listing([names[1], names[0], *names[2:]])}."
        )
    for name, values, limit in zip(names, points.T, (360, 90), strict=False):
        if np.abs(values).max() > limit:
            raise InputError(
                f"The crs is in degrees, but {name} reaches {values[np.abs(values).argmax()]:,.7g}. If these are "
                "metres, give their projected crs. Otherwise, list longitude before latitude."
            )


def _check_projected(
    points: np.ndarray, names: Sequence[str], crs: CRS, lengths: Mapping[str, str], *, is_used: bool
) -> None:
    """Refuse units and names that contradict a system, and warn if its distances are far from those on the ground."""
    for name in names[:2]:
        if lengths.get(name, own := unit_of(crs).removeprefix("US ")) != own:
            raise InputError(f"{name} is in {lengths[name]}, but {crs.name} is in {own}. Convert it, or leave out crs.")
    first, second = (name.lower() for name in names[:2])
    # In some countries x runs north, and their systems list that axis first.
    if first.startswith("north") or ((first, second) == ("y", "x") and crs.axis_info[0].direction == "east"):
        raise InputError(
            f"The easting comes first. Give the coordinates as {listing([names[1], names[0], *names[2:]])}."
        )
    if is_used and crs.is_projected:
        projected = Proj(crs)
        x, y = np.median(points[:, :2], axis=0)
        factors = projected.get_factors(*projected(x, y, inverse=True))
        scale = max(factors.meridional_scale, factors.parallel_scale, key=lambda x: abs(x - 1))
        if 0.1 < abs(scale - 1) < np.inf:
            warn(
                f"Here {crs.name} stretches distances by {scale:.2f}. Give a local system, such as UTM, as projection."
            )


def _look_like_degrees(points: np.ndarray, names: Sequence[str]) -> bool:
    flat, named = points[:, :2], [name.lower() for name in names[:2]]
    if np.abs(flat).max() > 360 or np.abs(flat).max(axis=0).min() > 90:
        return False
    if any(map(_LONGITUDE.fullmatch, named)) and any(map(_LATITUDE.fullmatch, named)):
        return True
    span, offset = np.ptp(flat, axis=0), np.abs(flat).min(axis=0)
    patch = 0 < span.min() <= span.max() <= 30 and (offset > 2 * span).any() and (np.round(flat, 1) != flat).any()
    whole = span[0] > 300 and -90 <= flat[:, 1].min() < -30 and 30 < flat[:, 1].max() <= 90
    return len(flat) >= 5 and bool(patch or whole)


def _local_projection(points: np.ndarray, crs: CRS) -> CRS | None:
    """An equidistant projection about the samples' centre, or None if they are spread too widely for one."""
    lon, lat = np.radians(reproject(points, crs, CRS(4326))[:, :2]).T
    units = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    x, y, z = middle = (units.max(axis=0) + units.min(axis=0)) / 2
    if (units @ middle).min() <= np.cos(REGION_RADIUS / _EARTH_RADIUS) * np.linalg.norm(middle):
        return None
    lon_0, lat_0 = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return CRS(f"+proj=aeqd +lat_0={lat_0:.2f} +lon_0={lon_0:.2f} +datum=WGS84 +units=m")


@dataclass(frozen=True, eq=False)
class Space:
    """The samples' system, and the model's: a `projection`, or three axes through the Earth if `is_globe`."""

    crs: CRS | None
    projection: CRS | None
    is_globe: bool = False

    @classmethod
    def of(
        cls, points: np.ndarray, names: Sequence[str], crs: Any, projection: Any, *, units: Mapping[str, str]
    ) -> "Space":
        crs = as_crs(crs)
        if crs is None and projection is not None:
            raise InputError("A projection needs the system that the coordinates are in. Give crs too.")
        if len(names) < 2:
            if crs:
                raise InputError("A crs needs two coordinates. Leave it out for a transect or a time series.")
            return cls(None, None)
        lengths = {name: _LENGTHS[unit] for name in names if (unit := str(units.get(name)).lower()) in _LENGTHS}
        if len(set(lengths.values())) > 1:
            warn(
                f"The coordinates are in different units ({listing(lengths.values())}), and are taken as they are. "
                f"Convert them to one."
            )
        if crs and crs.is_geographic:
            check_degrees(points, names)
        elif crs:
            _check_projected(points, names, crs, lengths, is_used=projection is None)
        if not (lengths or (crs and crs.is_geographic)) and _look_like_degrees(points, names):
            warn(
                f'{listing(names[:2])} look like degrees, which are not a length. If they are, give crs="EPSG:4326". '
                f'If not, state their unit, as in units={{"{names[0]}": "m"}}.'
            )
        if crs is None or (projection is None and not crs.is_geographic):
            return cls(crs, crs)
        chosen = (
            _local_projection(points, crs)
            if projection is None
            else None
            if projection == "globe"
            else as_crs(projection, "projection")
        )
        if chosen and chosen.is_geographic:
            raise InputError(f'The projection {chosen.name} is in degrees. Give a projected system, or "globe".')
        if chosen is None and len(names) > 2:
            raise InputError("Samples all over the globe cannot have a third coordinate. Make it a covariate.")
        return cls(crs, chosen, chosen is None)

    def place(self, points: np.ndarray, source: CRS | None = None) -> np.ndarray:
        """The model's coordinates for points in the samples' system, or in another."""
        source = source or self.crs
        if source and source.is_geographic:
            # One place must get one position, however its longitude is written.
            lon = np.where(np.abs(points[:, 1]) == 90, 0, points[:, 0])
            points = np.column_stack(
                [np.where((lon >= 180) | (lon < -180), (lon + 180) % 360 - 180, lon), points[:, 1:]]
            )
        if not self.is_globe:
            return reproject(points, source, self.projection)
        lon, lat = reproject(points, source, CRS(4326)).T.tolist()
        return np.column_stack(Transformer.from_crs(4979, 4978, always_xy=True).transform(lon, lat, [0.0] * len(lon)))

    def check_flat(self, wanted: str) -> None:
        """Refuse something that needs axes along the ground."""
        if self.is_globe:
            raise InputError(
                f"These samples span the globe, where distance is a chord and {wanted} has no meaning. Leave that out, "
                "or give Samples a projection."
            )

    def __str__(self) -> str:
        if self.crs is None:
            return "no coordinate system"
        if self.projection is self.crs:
            return self.crs.name
        return f"{self.crs.name}, " + (
            "with chordal distances in m" if self.projection is None else f"projected to {unit_of(self.projection)}"
        )
