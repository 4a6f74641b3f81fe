"""Tables and polygons from GeoPandas and xarray, as plain ones with their coordinate system."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS

from bayesgeo.data.space import as_crs, reproject
from bayesgeo.errors import InputError, listing, rows
from bayesgeo.extras import need

_AXES = {
    "X": re.compile(r"(projection_|grid_|utm_?)?(x|e|r?lon|lng|long|longitude|east|easting)(loc|coord|[^a-z].*)?"),
    "Y": re.compile(r"(projection_|grid_|utm_?)?(y|n|r?lat|latitude|north|northing)(loc|coord|[^a-z].*)?"),
}


def axis_of(name: object, attrs: Mapping[Any, Any] | None = None) -> str:
    """X or Y if the name or the CF attributes say so, and otherwise Z."""
    attrs = attrs or {}
    hints = [str(attrs.get("standard_name")), str(attrs.get("units")).removeprefix("degrees_"), str(name).lower()]
    found = (axis for hint in hints for axis, form in _AXES.items() if form.fullmatch(hint))
    return attrs.get("axis") if attrs.get("axis") in _AXES else next(found, "Z")  # type: ignore[return-value]


def has_geometry(frame: object) -> bool:
    return isinstance(frame, pd.DataFrame) and getattr(frame, "active_geometry_name", None) is not None


def crs_of(data: xr.Dataset | xr.DataArray) -> CRS | None:
    """The system in a grid mapping, as rioxarray and CF write it."""
    found = (
        x.attrs["crs_wkt"]
        for x in (data.variables if isinstance(data, xr.Dataset) else data.coords).values()
        if "crs_wkt" in x.attrs
    )
    in_degrees = any(x.attrs.get("units") == "degrees_east" for x in data.coords.values())
    return as_crs(next(found, 4326 if in_degrees else None))


def agreed(given: Any, carried: CRS | None) -> CRS | None:
    """The system that the user states or that the data carry. They must not differ."""
    crs = as_crs(given)
    if (
        crs
        and carried
        and not crs.equals(carried, ignore_axis_order=True)
        and (crs.to_epsg() or 0) != carried.to_epsg()
    ):
        raise InputError(f"The data are in {carried.name}, not in {crs.name}. Leave out crs, or give it as projection.")
    return crs or carried


def from_points(frame: Any, coords: Sequence[str]) -> pd.DataFrame:
    """A GeoDataFrame's attributes, with its points as the coordinates. A third may be an attribute."""
    points, plain = frame.geometry.to_numpy(), pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    single = shapely.get_type_id(points) == shapely.GeometryType.MULTIPOINT
    points = np.where(single & (shapely.get_num_geometries(points) == 1), shapely.get_geometry(points, 0), points)
    if (other := shapely.get_type_id(points) > shapely.GeometryType.POINT).any():
        raise InputError(
            f"Some geometries are not points ({rows(frame.index[other])}). Take their centroids, or use Regions."
        )
    points = np.where(shapely.is_empty(points), np.array(None), points)
    axes = [shapely.get_x, shapely.get_y, *([] if coords[-1] in plain else [shapely.get_z])]
    for name, axis in zip(coords, axes, strict=False) if len(coords) > 1 else ():
        if name in plain and not np.array_equal(plain[name], axis(points)):
            if axis_of(name) != {shapely.get_x: "X", shapely.get_y: "Y"}.get(axis):
                raise InputError(
                    f"The attribute {name} would be replaced by the points' own coordinate. To use the attribute, drop "
                    "the geometry. To use the points, name the coordinates x and y."
                )
            plain = plain.rename(columns={name: f"{name} (attribute)"})
        plain[name] = axis(points)
    return plain


def as_table(data: Any, coords: Sequence[str] | None) -> tuple[pd.DataFrame, Sequence[str] | None, CRS | None]:
    """A plain table, its coordinates' names, and the system that it carries."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        layers = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
        if not layers.dims:
            raise InputError("This xarray object has no dimensions. Give one with a value at each of several places.")
        letters = {str(dim): axis_of(dim, layers[dim].attrs) for dim in layers.dims}
        order = sorted(letters, key=letters.__getitem__)
        if not coords and len(order) > 1 and "X" not in letters.values():
            raise InputError(
                f"It is not clear which of the dimensions {listing(order)} runs east. Rename that one to x."
            )
        frame = layers.drop_vars([name for name, x in layers.variables.items() if not x.ndim]).to_dataframe()
        return frame.reset_index(), coords or order, crs_of(layers)
    if has_geometry(data):
        return (
            from_points(data, coords or ["x", "y"]),
            coords or ["x", "y"],
            as_crs(data.crs) if len(coords or "xy") > 1 else None,
        )
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Samples needs a pandas DataFrame, a GeoDataFrame or xarray, not {type(data).__name__}. "
            "For a file, use read_samples."
        )
    return data, coords, as_crs(data.attrs.get("crs"))


def local_file(path: str | os.PathLike[str]) -> Path:
    """An existing file. GIS libraries would take other text for an address."""
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    return file.resolve()


def read_features(path: str | os.PathLike[str], layer: str | int | None = None) -> Any:
    """A GeoDataFrame from a GeoPackage, a shapefile or the like."""
    file, geopandas = local_file(path), need("geopandas", "Reading a GIS file")
    pyogrio = need("pyogrio", "Reading a GIS file")
    try:
        layers = pyogrio.list_layers(file)[:, 0].tolist()
        if (layer is None and len(layers) > 1) or (isinstance(layer, str) and layer not in layers):
            raise InputError(f"The file has the layers {listing(layers)}. Choose one with layer=.")
        return geopandas.read_file(file, layer=layer, engine="pyogrio")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} is not a readable GIS file ({error}). Export it again.") from None


def check_date_line(shape: Any, crs: CRS | None) -> None:
    """Refuse a polygon in degrees whose edge could run either way round the Earth."""
    for ring in shapely.get_rings(shapely.get_parts(shape)) if crs and crs.is_geographic else ():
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
    return shapely.transform(shapely.segmentize(shape, shape.length / 400), lambda xy: reproject(xy, source, target))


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
