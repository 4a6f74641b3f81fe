"""Tables from GeoPandas, xarray and GIS files, as plain ones with their coordinate system."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from pyproj import CRS

from bayesgeo.data import cf
from bayesgeo.data.cf import crs_of
from bayesgeo.data.systems import as_crs, is_same_length, is_same_system, vertical_of, whole_crs
from bayesgeo.errors import InputError, listing, rows
from bayesgeo.extras import need

__all__ = ["agreed", "as_table", "crs_of", "has_geometry", "local_file", "read_features"]


def has_geometry(frame: object) -> bool:
    """Whether this is a GeoDataFrame with a geometry, without importing GeoPandas."""
    return isinstance(frame, pd.DataFrame) and getattr(frame, "active_geometry_name", None) is not None


def agreed(given: Any, carried: Any) -> CRS | None:
    """The system that the user states or that the data carry, with heights if either has them. They must not differ."""
    stated = whole_crs(given)
    carried = whole_crs(carried)
    stated_map = as_crs(stated)
    carried_map = as_crs(carried)
    if stated_map is None or carried_map is None:
        return stated or carried
    if not is_same_system(stated_map, carried_map):
        raise InputError(
            f"The data are in {carried_map.name}, not in {stated_map.name}. Leave out crs, or give it as projection."
        )
    stated_heights = vertical_of(stated)
    carried_heights = vertical_of(carried)
    if carried_heights is None:
        return stated
    if stated_heights is None:
        return carried
    # A file may call any heights ellipsoidal and in metres, as GeoJSON always does. A compound system is meant.
    if carried.is_compound and not is_same_length(stated_heights.metres, carried_heights.metres):
        raise InputError(
            f"The data's heights are in {carried_heights.unit}, not in {stated_heights.unit}. Leave out crs, or "
            "state their unit with units=."
        )
    return stated


def _points(frame: Any) -> np.ndarray:
    """A GeoDataFrame's geometries as points, with None where one is empty. A multipoint of one point will do."""
    shapes = frame.geometry.to_numpy()
    is_multipoint = shapely.get_type_id(shapes) == shapely.GeometryType.MULTIPOINT
    is_single = is_multipoint & (shapely.get_num_geometries(shapes) == 1)
    points = np.where(is_single, shapely.get_geometry(shapes, 0), shapes)
    is_other = shapely.get_type_id(points) > shapely.GeometryType.POINT
    if is_other.any():
        raise InputError(
            f"Some geometries are not points ({rows(frame.index[is_other])}). Take their centroids, or use Regions."
        )
    return np.where(shapely.is_empty(points), np.array(None), points)


def _from_points(frame: Any, coords: Sequence[str]) -> tuple[pd.DataFrame, CRS | None]:
    """A GeoDataFrame's attributes, with its points as the coordinates. A third or a lone one may be an attribute."""
    points = _points(frame)
    plain = pd.DataFrame(frame.drop(columns=frame.active_geometry_name))
    if len(coords) < 2:
        return plain, None
    positions = {"X": shapely.get_x(points), "Y": shapely.get_y(points)}
    if len(coords) > 2 and coords[-1] not in plain:
        positions["Z"] = shapely.get_z(points)
    for name, (letter, values) in zip(coords, positions.items(), strict=False):
        if name in plain and not np.array_equal(plain[name], values):
            if cf.axis_of(name) != letter:
                raise InputError(
                    f"The attribute {name} would be replaced by the points' own coordinate. To use the attribute, drop "
                    "the geometry. To use the points, name the coordinates x and y."
                )
            plain = plain.rename(columns={name: f"{name} (attribute)"})
        plain[name] = values
    # What the system says of heights holds for the points' own, and not for another attribute such as a depth.
    has_own_heights = len(coords) > 2 and np.array_equal(plain[coords[2]], shapely.get_z(points))
    return plain, whole_crs(frame.crs) if has_own_heights or "Z" in positions else as_crs(frame.crs)


def as_table(data: Any, coords: Sequence[str] | None) -> tuple[pd.DataFrame, Sequence[str] | None, CRS | None]:
    """A plain table, its coordinates' names, and the system that it carries, with heights if that has any."""
    if isinstance(data, xr.DataArray | xr.Dataset):
        cells = cf.cells(data, coords)
        return cells.frame, cells.coords, cells.crs
    if has_geometry(data):
        coords = coords or ["x", "y"]
        frame, crs = _from_points(data, coords)
        return frame, coords, crs
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"Samples needs a pandas DataFrame, a GeoDataFrame or xarray, not {type(data).__name__}. "
            "For a file, use read_samples."
        )
    return data, coords, whole_crs(data.attrs.get("crs"))


def local_file(path: str | os.PathLike[str]) -> Path:
    """An existing file. GIS libraries would take other text for an address."""
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        raise InputError(f"There is no file {path}. Check the path.")
    return file.resolve()


def _cannot_be_degrees(features: Any) -> bool:
    west, south, east, north = np.abs(features.total_bounds)
    return bool(max(west, east) > 360 or max(south, north) > 360)


def read_features(path: str | os.PathLike[str], layer: str | int | None = None) -> Any:
    """A GeoDataFrame from a GeoPackage, a shapefile or the like."""
    file = local_file(path)
    geopandas = need("geopandas", "Reading a GIS file")
    pyogrio = need("pyogrio", "Reading a GIS file")
    try:
        listed = pyogrio.list_layers(file)
        # QGIS keeps a layer's styles in a table beside it.
        layers = [name for name in listed[:, 0].tolist() if name != "layer_styles" or name == layer]
        if (layer is None and len(layers) > 1) or (isinstance(layer, str) and layer not in layers):
            raise InputError(f"The file has the layers {listing(layers)}. Choose one with layer=.")
        chosen = layers[0] if layer is None and layers else layer
        features = geopandas.read_file(file, layer=chosen, engine="pyogrio")
    except (pyogrio.errors.DataSourceError, pyogrio.errors.DataLayerError) as error:
        raise InputError(f"{path} is not a readable GIS file ({error}). Export it again.") from None
    # GeoJSON that names no system is in degrees by definition, but is often written with projected coordinates.
    is_geojson = file.suffix.lower() in (".geojson", ".json") and has_geometry(features)
    if is_geojson and features.crs and features.crs.is_geographic and _cannot_be_degrees(features):
        return features.set_crs(None, allow_override=True)
    return features
