"""Maps as a GeoTIFF with north up, and a named band for each layer."""

from pathlib import Path

import numpy as np
import xarray as xr

from bayesgeo.errors import InputError
from bayesgeo.extras import need
from bayesgeo.output.map_files.layers import MapFormat, Maps, with_endings
from bayesgeo.output.result_axes import is_time

_MOST_BANDS = 60_000


def _is_raster_axis(axis: xr.DataArray) -> bool:
    return axis.dims == (axis.name,) and axis.size > 1 and axis.dtype.kind != "M"


def _cell_size(axis: xr.DataArray) -> float:
    steps = np.diff(np.sort(axis.to_numpy()))
    misplacement = np.ptp(np.cumsum(steps - steps.mean()))
    if misplacement > 0.02 * steps.mean():
        raise InputError("A GeoTIFF needs evenly spaced nodes. Use .nc for this grid.")
    return float(steps.mean())


def _check(maps: Maps) -> None:
    map_axes = maps.axes[:2]
    if len(map_axes) < 2 or is_time(map_axes[1]) or not all(map(_is_raster_axis, map_axes)):
        raise InputError("A GeoTIFF needs a Grid with two or more nodes along x and y. For points, use .gpkg or .csv.")
    for axis in map_axes:
        _cell_size(axis)
    maps.check_layer_count([axis.name for axis in map_axes], _MOST_BANDS)


def _write(maps: Maps, path: Path) -> None:
    rasterio = need("rasterio", "A GeoTIFF")
    x, y = maps.axes[:2]
    north_up = Maps.of(maps.result.sortby(x.name).sortby(y.name, ascending=False))
    layers = north_up.layers([x.name, y.name])
    width = _cell_size(x)
    height = _cell_size(y)
    left = float(x.min()) - width / 2
    top = float(y.max()) + height / 2
    profile = {
        "driver": "GTiff",
        "width": x.size,
        "height": y.size,
        "count": len(layers),
        "dtype": "float64",
        "nodata": np.nan,
        "crs": maps.crs and maps.crs.to_wkt(),
        "transform": rasterio.Affine(width, 0, left, 0, -height, top),
        "compress": "deflate",
        "interleave": "band",
        "bigtiff": "if_safer",
    }
    # GDAL puts a system that GeoTIFF keys cannot hold in an .aux.xml file, unless the user has turned those off.
    with rasterio.Env(GDAL_PAM_ENABLED="YES"), rasterio.open(path, "w", **profile) as file:
        file.descriptions = [layer.name for layer in layers]
        file.units = [layer.units for layer in layers]
        file.update_tags(**{name: note for name, note in maps.notes.items() if name not in ("bidx", "ns")})
        for band, layer in enumerate(layers, 1):
            file.write(layer.values.transpose(y.name, x.name).to_numpy().astype(float), band)
            file.update_tags(band, **layer.notes)


def _side_files(path: Path) -> list[Path]:
    """Statistics and the system, overviews, masks, attribute tables and world files, unless another raster has that."""
    overviews_and_masks = (".ovr", ".ovr.aux.xml", ".msk", ".msk.ovr", ".msk.aux.xml", ".OVR", ".MSK")
    endings = (".aux.xml", ".aux", *overviews_and_masks, ".vat.dbf", ".vat.cpg", "w")
    namesake = path.with_suffix(".tif" if path.suffix.lower() == ".tiff" else ".tiff")
    world_file = with_endings(path, ".tfw")[0] if namesake.exists() else path.with_suffix(".tfw")
    return [*with_endings(path, *endings), world_file]


FORMAT = MapFormat(_check, _write, _side_files, packages=["rasterio"])
