"""Polygons: checking them, and moving them between coordinate systems."""

from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from bayesgeo.data.systems import reproject
from bayesgeo.errors import InputError


def polygon(name: object, given: Any) -> Any:
    """Check a shapely polygon, or make one from its vertices."""
    try:
        shape = given if isinstance(given, shapely.Geometry) else shapely.Polygon(np.array(given, float))
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        raise InputError(f"The region {name!r} is not a polygon. Give three or more vertices, as (x, y).") from None
    if not shape.is_valid:
        raise InputError(
            f"The polygon {name!r} is not valid: {shapely.is_valid_reason(shape)}. List its vertices in order "
            "along the outline."
        )
    if not shape.area:
        raise InputError(f"The region {name!r} has no area. Give a polygon.")
    return shape


def check_date_line(shape: Any, crs: CRS | None) -> None:
    """Refuse a polygon in degrees whose edge could run either way round the Earth."""
    if crs is None or not crs.is_geographic:
        return
    for ring in shapely.get_rings(shapely.get_parts(shape)):
        steps = np.abs(np.diff(shapely.get_coordinates(ring)[:, 0]))
        if ((steps > 180) & (steps < 360)).any():
            raise InputError(
                "An edge of this polygon spans more than 180 degrees. If it crosses the date line, count on past 180, "
                "as in 179 to 181. If not, give it more vertices."
            )


def moved_shape(shape: Any, source: CRS | None, target: CRS | None) -> Any:
    """A polygon in another system. Its edges get more vertices, since they bend."""
    check_date_line(shape, source)
    if source is None or target is None or source == target:
        return shape
    finer = shapely.segmentize(shape, shape.length / 400)
    return shapely.transform(finer, lambda vertices: reproject(vertices, source, target))


def contains(shape: Any, points: np.ndarray, crs: CRS | None) -> np.ndarray:
    """Which of some (points, 2) lie in a polygon or on its edge. Longitudes may be a whole turn from the polygon's."""
    check_date_line(shape, crs)
    x, y = points.T
    turns = [0, -360, 360] if crs and crs.is_geographic else [0]
    return np.any([shapely.intersects_xy(shape, x + turn, y) for turn in turns], axis=0)
