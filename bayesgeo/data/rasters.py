"""A raster's cell centres and bands."""

import os
import warnings
from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from pyproj import CRS

from bayesgeo.data import foreign
from bayesgeo.data.space import as_crs
from bayesgeo.errors import InputError
from bayesgeo.extras import need

type Raster = tuple[dict[str, np.ndarray], dict[str, np.ndarray], CRS | None]
"""The axes x and y, each band as (y, x) with NaN for no data, and the coordinate system."""


def _names(given: Sequence[object]) -> list[str]:
    names = [str(name or f"band_{number}") for number, name in enumerate(given, 1)]
    return [
        name if names.count(name) == 1 and name not in ("x", "y") else f"band_{n}" for n, name in enumerate(names, 1)
    ]


def _from_netcdf(file: os.PathLike[str], check_size: Callable[[Sequence[int]], None]) -> Raster:
    try:
        with xr.open_dataset(file, engine="h5netcdf") as layers:
            check_size((*layers.sizes.values(), max(len(layers) // 4, 1)))
            return from_xarray(layers.load())
    except OSError:
        raise InputError(f"{file} is not a readable netCDF file. Export it as a GeoTIFF.") from None


def from_file(path: str | os.PathLike[str], check_size: Callable[[Sequence[int]], None]) -> Raster:
    """Read a GeoTIFF, or any other raster that GDAL reads."""
    with (file := foreign.local_file(path)).open("rb") as stream:
        if stream.read(4) == b"\x89HDF":
            return _from_netcdf(file, check_size)
    rasterio = need("rasterio", "Reading a raster")
    try:
        with (
            warnings.catch_warnings(action="error", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(file) as source,
        ):
            check_size((*source.shape, max(source.count // 4, 1)))
            cell = source.transform
            if cell.b or cell.d:
                raise InputError(f"{path} is rotated. Warp it to north-up first.")
            axes = {
                "x": cell.c + cell.a * (np.arange(source.width) + 0.5),
                "y": cell.f + cell.e * (np.arange(source.height) + 0.5),
            }
            layers = zip(
                source.read(masked=True).astype(float).filled(np.nan), source.scales, source.offsets, strict=True
            )
            bands = dict(
                zip(_names(source.descriptions), (x * scale + offset for x, scale, offset in layers), strict=True)
            )
            return axes, bands, as_crs(source.crs.to_wkt() if source.crs else None)
    except (rasterio.errors.RasterioIOError, rasterio.errors.NotGeoreferencedWarning):
        raise InputError(f"{path} is not a raster with a position on the ground. Export it as a GeoTIFF.") from None


def _unpacked(band: xr.DataArray) -> xr.DataArray:
    values = band.where(band != band.attrs.get("_FillValue", np.nan))
    return (
        values * band.attrs["scale_factor"] + band.attrs.get("add_offset", 0)
        if "scale_factor" in band.attrs
        else values
    )


def from_xarray(raster: xr.DataArray | xr.Dataset) -> Raster:
    """Take the bands of a DataArray from rioxarray, or the variables of a Dataset."""
    crs = foreign.crs_of(raster)
    if isinstance(raster, xr.DataArray):
        layers = list(raster.transpose("band", ...)) if "band" in raster.dims else [raster]
        described = np.atleast_1d(raster.attrs.get("long_name", raster.name or "")).tolist()
        names = _names(described if len(described) == len(layers) else [""] * len(layers))
        raster = xr.Dataset({name: x.reset_coords(drop=True) for name, x in zip(names, layers, strict=True)})
    maps = {str(name): x for name, x in raster.items() if x.ndim}
    dims = foreign.as_table(raster.isel(dict.fromkeys(raster.dims, slice(1))), None)[1] or ()
    if len(dims) != 2 or any(dim not in raster.coords for dim in dims) or any(x.ndim != 2 for x in maps.values()):
        raise InputError(f"A raster needs two dimensions with coordinates, not {tuple(raster.dims)}. Select a slice.")
    bands = {name: _unpacked(x).transpose(*dims[::-1]).to_numpy() for name, x in maps.items()}
    return {letter: raster[dim].to_numpy() for letter, dim in zip("xy", dims, strict=True)}, bands, crs
