"""From the user's coordinates to the Cartesian ones in which a model works."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pyproj import CRS, Proj, Transformer

from bayesgeo.data.systems import (
    Vertical,
    as_crs,
    is_same_length,
    metres_in,
    metres_of,
    reproject,
    unit_of,
    vertical_of,
)
from bayesgeo.errors import InputError, listing, warn

REGION_RADIUS = 1_500_000.0
"""Within so many metres of their centre, samples are projected. Distances then err by under 1%."""

_EARTH_RADIUS = 6_371_000.0
_LONGITUDE = re.compile(r"(lon|long|lng|longitude)([^a-z].*)?")
_LATITUDE = re.compile(r"(lat|latitude)([^a-z].*)?")


def _swapped(names: Sequence[str]) -> str:
    return listing([names[1], names[0], *names[2:]])


def check_degrees(points: np.ndarray, names: Sequence[str]) -> None:
    """Refuse what cannot be longitude and latitude, in that order."""
    if _LATITUDE.fullmatch(names[0].lower()) or _LONGITUDE.fullmatch(names[1].lower()):
        raise InputError(f"Longitude comes first, like x. Give the coordinates as {_swapped(names)}.")
    for name, values, limit in zip(names, points.T, (360, 90), strict=False):
        extreme = values[np.abs(values).argmax()]
        if abs(extreme) > limit:
            raise InputError(
                f"The crs is in degrees, but {name} reaches {extreme:,.7g}. If these are metres, give their "
                "projected crs. Otherwise, list longitude before latitude."
            )


def _check_projected(names: Sequence[str], crs: CRS, units: Mapping[str, str]) -> None:
    """Refuse units and names that contradict a system."""
    for name in names[:2]:
        metres = metres_in(units.get(name))
        if metres and not is_same_length(metres, metres_of(crs)):
            raise InputError(
                f"{name} is in {units[name]}, but {crs.name} is in {unit_of(crs)}. Convert it, or leave out crs."
            )
    first, second = (name.lower() for name in names[:2])
    # In some countries x runs north, and their systems list that axis first.
    is_y_first = (first, second) == ("y", "x") and crs.axis_info[0].direction == "east"
    if first.startswith("north") or is_y_first:
        raise InputError(f"The easting comes first. Give the coordinates as {_swapped(names)}.")


def _warn_if_stretched(points: np.ndarray, crs: CRS) -> None:
    """Warn if a projection's distances are far from those on the ground."""
    projection = Proj(crs)
    x, y = np.median(points[:, :2], axis=0)
    factors = projection.get_factors(*projection(x, y, inverse=True))
    scale = max(factors.meridional_scale, factors.parallel_scale, key=lambda each: abs(each - 1))
    if 0.1 < abs(scale - 1) < np.inf:
        warn(f"Here {crs.name} stretches distances by {scale:.2f}. Give a local system, such as UTM, as projection.")


def _warn_if_units_differ(names: Sequence[str], units: Mapping[str, str]) -> None:
    lengths = {units[name]: metres for name in names if (metres := metres_in(units.get(name)))}
    if lengths and not is_same_length(min(lengths.values()), max(lengths.values())):
        warn(
            f"The coordinates are in different units ({listing(lengths)}), and are taken as they are. "
            "Convert them to one."
        )


def _look_like_degrees(points: np.ndarray, names: Sequence[str]) -> bool:
    flat = points[:, :2]
    if np.abs(flat).max() > 360 or np.abs(flat).max(axis=0).min() > 90:
        return False
    lower_names = [name.lower() for name in names[:2]]
    if any(map(_LONGITUDE.fullmatch, lower_names)) and any(map(_LATITUDE.fullmatch, lower_names)):
        return True
    span = np.ptp(flat, axis=0)
    is_small = 0 < span.min() <= span.max() <= 30
    is_far_from_origin = (np.abs(flat).min(axis=0) > 2 * span).any()
    has_many_decimals = (np.round(flat, 1) != flat).any()
    is_a_region = is_small and is_far_from_origin and has_many_decimals
    is_the_world = span[0] > 300 and -90 <= flat[:, 1].min() < -30 and 30 < flat[:, 1].max() <= 90
    return len(flat) >= 5 and bool(is_a_region or is_the_world)


def _check_map_coordinates(points: np.ndarray, names: Sequence[str], crs: CRS | None, units: Mapping[str, str]) -> None:
    """Refuse or warn of coordinates that do not seem to be what their system and their units say."""
    if crs and crs.is_geographic:
        check_degrees(points, names)
        return
    if crs:
        _check_projected(names, crs, units)
    else:
        _warn_if_units_differ(names, units)
    has_a_length = any(metres_in(units.get(name)) for name in names)
    if not has_a_length and _look_like_degrees(points, names):
        warn(
            f'{listing(names[:2])} look like degrees, which are not a length. If they are, give crs="EPSG:4326". '
            f'If not, state their unit, as in units={{"{names[0]}": "m"}}.'
        )


def _local_projection(points: np.ndarray, crs: CRS) -> CRS | None:
    """An equidistant projection about the samples' centre, or None if they are spread too widely for one."""
    lon, lat = np.radians(reproject(points, crs, CRS(4326))[:, :2]).T
    directions = np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    middle = (directions.max(axis=0) + directions.min(axis=0)) / 2
    if (directions @ middle).min() <= np.cos(REGION_RADIUS / _EARTH_RADIUS) * np.linalg.norm(middle):
        return None
    x, y, z = middle
    lon_0 = np.degrees(np.arctan2(y, x))
    lat_0 = np.degrees(np.arctan2(z, np.hypot(x, y)))
    return CRS(f"+proj=aeqd +lat_0={lat_0:.2f} +lon_0={lon_0:.2f} +datum=WGS84 +units=m")


def _chosen_projection(points: np.ndarray, crs: CRS, requested: Any) -> CRS | None:
    """The system in which distances are taken, or None for chords through the globe."""
    if requested is None and crs.is_geographic:
        return _local_projection(points, crs)
    if requested is None:
        if crs.is_projected:
            _warn_if_stretched(points, crs)
        return crs
    if requested == "globe":
        return None
    chosen = as_crs(requested, "projection")
    if chosen is None:
        raise InputError('The projection is undefined. Give a projected system, or "globe".')
    if chosen.is_geographic:
        raise InputError(f'The projection {chosen.name} is in degrees. Give a projected system, or "globe".')
    return chosen


def _with_one_longitude(points: np.ndarray) -> np.ndarray:
    """One place must get one position, however its longitude is written."""
    lon = np.where(np.abs(points[:, 1]) == 90, 0, points[:, 0])
    lon = np.where((lon >= 180) | (lon < -180), (lon + 180) % 360 - 180, lon)
    return np.column_stack([lon, points[:, 1:]])


@dataclass(frozen=True, eq=False)
class Space:
    """The samples' system, and the model's: a `projection`, or three axes through the Earth if `is_globe`.

    Attributes
    ----------
    has_heights
        Whether there is a third coordinate that is a length, beside x and y in a known unit.
    height_scale
        The model's units of length in one unit of that coordinate.
    vertical
        What the samples' system says of heights, if it is compound or has three axes.
    has_time
        Whether all points have a last coordinate that is time, which no system changes.
    """

    crs: CRS | None
    projection: CRS | None
    is_globe: bool = False
    has_heights: bool = False
    height_scale: float = 1.0
    vertical: Vertical | None = None
    has_time: bool = False

    @classmethod
    def of(
        cls,
        points: np.ndarray,
        names: Sequence[str],
        crs: Any,
        projection: Any,
        *,
        units: Mapping[str, str],
        ends_in_dates: bool = False,
    ) -> "Space":
        """Check the samples' coordinates against their system, and choose the model's."""
        horizontal = as_crs(crs)
        if horizontal is None and projection is not None:
            raise InputError("A projection needs the system that the coordinates are in. Give crs too.")
        if len(names) < 2:
            if horizontal:
                raise InputError("A crs needs two coordinates. Leave it out for a transect or a time series.")
            return cls(None, None)
        _check_map_coordinates(points, names, horizontal, units)
        if horizontal is None:
            return cls(None, None)
        chosen = _chosen_projection(points, horizontal, projection)
        if chosen is None and len(names) > 2:
            raise InputError("Samples all over the globe cannot have a third coordinate. Make it a covariate.")
        space = cls(horizontal, chosen, is_globe=chosen is None)
        if len(names) == 2 or ends_in_dates:
            return space
        return _with_heights(space, units.get(names[2]), vertical_of(crs))

    def scale_of(self, vertical: Vertical | None) -> float:
        """The model's units of length in one unit of a third coordinate. By default that is the samples' own."""
        if vertical is None or vertical == self.vertical or not self.has_heights or self.projection is None:
            return self.height_scale
        return _ratio(vertical.metres, metres_of(self.projection))

    def check_vertical(self, vertical: Vertical | None) -> None:
        """Refuse or warn of heights that differ from the samples' in more than their unit."""
        own = self.vertical
        if own is None or vertical is None or vertical.datum is None:
            return
        if vertical.is_depth != own.is_depth:
            raise InputError(
                "One of the samples' system and the targets' has heights, and the other has depths. Give the "
                "targets in the samples' system."
            )
        if vertical.datum != own.datum:
            warn(
                f"The targets' heights count from {vertical.datum}, and the samples' from {own.datum}. They are "
                "not shifted. Convert them to the samples' system."
            )

    def place(self, points: np.ndarray, source: CRS | None = None, vertical: Vertical | None = None) -> np.ndarray:
        """The model's coordinates for points in the samples' system, or in another."""
        if self.has_time:
            return np.column_stack([self.timeless.place(points[:, :-1], source, vertical), points[:, -1]])
        source = source or self.crs
        if source and source.is_geographic:
            points = _with_one_longitude(points)
        if self.is_globe:
            lon, lat = reproject(points, source, CRS(4326)).T.tolist()
            to_geocentric = Transformer.from_crs(4979, 4978, always_xy=True)
            return np.column_stack(to_geocentric.transform(lon, lat, [0.0] * len(lon)))
        placed = reproject(points, source, self.projection)
        return placed * [1, 1, self.scale_of(vertical)] if self.has_heights else placed

    def with_given_heights(self, points: np.ndarray) -> np.ndarray:
        """Points or steps in the model's space, with their third coordinate back in the samples' own unit."""
        if self.height_scale == 1 or points.shape[1] < 3:
            return points
        return points / np.where(np.arange(points.shape[1]) == 2, self.height_scale, 1)

    @property
    def timeless(self) -> "Space":
        """The same space, for points that have no time."""
        return replace(self, has_time=False)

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
        if self.projection is None:
            return f"{self.crs.name}, with chordal distances in m"
        parts = [self.crs.name]
        if self.projection is not self.crs:
            parts.append(f"projected to {unit_of(self.projection)}")
        if self.height_scale != 1:
            parts.append(f"with heights converted to {unit_of(self.projection)}")
        return ", ".join(parts)


def _ratio(metres: float, model_metres: float) -> float:
    return 1.0 if is_same_length(metres, model_metres) else metres / model_metres


def _with_heights(space: Space, stated_unit: str | None, vertical: Vertical | None) -> Space:
    """Give a space its third axis, whose unit is the stated one, or its system's, or else that of x and y."""
    assert space.crs is not None
    assert space.projection is not None
    model_metres = metres_of(space.projection)
    if stated_unit:
        metres = metres_in(stated_unit)
    elif vertical:
        metres = vertical.metres
    else:
        metres = model_metres if space.crs.is_geographic else metres_of(space.crs)
    if metres is None:
        return space
    return replace(space, has_heights=True, height_scale=_ratio(metres, model_metres), vertical=vertical)
