"""A raster's cell centres and bands, from a file or from xarray."""

import os
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from pyproj import CRS

from bayesgeo.data import cf, foreign
from bayesgeo.data.packing import unpacked
from bayesgeo.data.systems import as_crs
from bayesgeo.errors import InputError, warn
from bayesgeo.extras import need

type SizeCheck = Callable[[Sequence[int]], None]
"""Refuses a shape that is too large, before the values are read."""

_NETCDF_4 = b"\x89HDF"
_NETCDF_3 = (b"CDF\x01", b"CDF\x02")
_VALID_RANGE_TAGS = ("valid_range", "valid_min", "valid_max")


class Raster(NamedTuple):
    """The axes x and y, each band as (y, x) with NaN for no data, and the coordinate system.

    `aliases` gives the further names by which some bands are known.
    """

    axes: dict[str, np.ndarray]
    bands: dict[str, np.ndarray]
    crs: CRS | None
    aliases: dict[str, str]


def _band_names(descriptions: Sequence[object]) -> list[str]:
    """A band's description, or its number if that is missing or could mean another band or an axis."""
    numbered = [f"band_{number}" for number in range(1, len(descriptions) + 1)]
    given = [str(description or "") for description in descriptions]
    return [
        name if name and given.count(name) == 1 and name not in ("x", "y", *numbered) else number
        for name, number in zip(given, numbered, strict=True)
    ]


def _check_shape(shape: Sequence[int], bands: int, check_size: SizeCheck) -> None:
    check_size((*shape, max(bands // 4, 1)))


def _map_dims(raster: xr.Dataset) -> list[str]:
    """The dimensions that are x and y. Any other must have a single position."""
    sizes = {dim: size for name in cf.layer_names(raster) for dim, size in raster[name].sizes.items()} or raster.sizes
    spanned = raster.drop_dims([dim for dim in raster.dims if dim not in sizes])
    names = [str(name) for name in cf.default_coords(spanned)]
    if any(name not in sizes for name in names[:2]):
        raise InputError(
            "This raster lists each cell's position, so its rows and columns may be curved or turned. Warp it to "
            "north-up first, or give its cells as a table of points."
        )
    if len(names) > 2:
        names = [name for name in names if sizes[name] > 1 or cf.axis_of(name, raster[name].attrs) != "Z"]
    if len(names) != 2 or any(name not in raster.coords for name in names):
        raise InputError(f"A raster needs two dimensions with coordinates, not {tuple(sizes)}. Select a slice.")
    return names


def _as_dataset(raster: xr.DataArray) -> xr.Dataset:
    """A variable for each band."""
    raster = unpacked(raster)
    bands = list(raster.transpose("band", ...)) if "band" in raster.dims else [raster]
    described = np.atleast_1d(raster.attrs.get("long_name", raster.name or "")).tolist()
    if len(described) > len(bands) and "band" in raster.coords and raster["band"].dtype.kind in "iu":
        # A selection from a file's bands keeps the descriptions of all.
        by_number = dict(enumerate(described, 1))
        described = [by_number.get(number) for number in np.atleast_1d(raster["band"])]
    names = _band_names(described if len(described) == len(bands) else [""] * len(bands))
    return xr.Dataset({name: band.drop_vars("band", errors="ignore") for name, band in zip(names, bands, strict=True)})


def from_xarray(raster: xr.DataArray | xr.Dataset) -> Raster:
    """Take the bands of a DataArray from rioxarray, or the variables of a Dataset."""
    if cf.is_rotated(raster):
        raise InputError("This raster is rotated. Warp it to north-up first.")
    if any("gcps" in each.attrs for each in raster.coords.values()):
        raise InputError("This raster is placed by control points, so its cells have no coordinates. Warp it first.")
    if isinstance(raster, xr.Dataset) and cf.layer_names(raster) == ["band_data"] and "band" in raster.dims:
        # That is how xarray.open_dataset gives a GeoTIFF.
        raster = raster["band_data"]
    dataset = _as_dataset(raster) if isinstance(raster, xr.DataArray) else raster
    layers = cf.layer_names(dataset)
    # A variable along one axis, such as the weights of latitudes, is not a band.
    dataset = dataset.drop_vars([name for name in layers if dataset[name].ndim < 2])
    x, y = _map_dims(dataset)
    crs = as_crs(cf.system_of(dataset, dataset[x]))
    if crs is None and cf.lacks_its_mapping(dataset):
        warn(
            "This raster names a grid mapping that is not there, so it is taken to be in the samples' system. Give "
            'the whole Dataset, or open it with decode_coords="all".'
        )
    bands = {}
    for name in cf.layer_names(dataset):
        band = unpacked(dataset[name])
        if {x, y} <= set(band.dims):
            band = band.squeeze([dim for dim in band.dims if dim not in (x, y)])
            values = band.transpose(y, x).to_numpy()
            bands[str(name)] = values.astype(float) if values.dtype.kind in "iu" else values
    return Raster({"x": cf.positions(dataset[x], crs), "y": cf.positions(dataset[y], crs)}, bands, crs, {})


def _open_netcdf(file: Path, engine: str) -> xr.Dataset:
    """Times are left as numbers. A raster has no use for them, and some calendars need a further package."""
    try:
        return xr.open_dataset(file, engine=engine, mask_and_scale=False, decode_times=False, decode_timedelta=False)
    except (OSError, ValueError, TypeError, IndexError):
        raise InputError(f"{file} is not a readable netCDF file. Export it as a GeoTIFF.") from None


def _from_netcdf(dataset: xr.Dataset, check_size: SizeCheck) -> Raster:
    layers = cf.layer_names(dataset)
    _check_shape([max((dataset[name].size for name in layers), default=1)], len(layers), check_size)
    return from_xarray(dataset)


def _from_netcdf_3(file: Path, check_size: SizeCheck) -> Raster:
    """A classic file with a single variable has the bands that GDAL gives it: numbered, and with north up."""
    with _open_netcdf(file, "scipy") as dataset:
        layers = [name for name in cf.layer_names(dataset) if dataset[name].ndim > 1]
        if len(layers) > 1:
            return _from_netcdf(dataset, check_size)
        letters = {dim: cf.axis_of(dim, dataset[dim].attrs) for name in layers for dim in dataset[name].dims}
        if not {"X", "Y"} <= set(letters.values()):
            return _from_gdal(file, check_size)

        layer = dataset[layers[0]]
        further_dims = [dim for dim, letter in letters.items() if letter == "Z"]
        indices = np.ndindex(*(layer.sizes[dim] for dim in further_dims))
        slices = [layer.isel(dict(zip(further_dims, index, strict=True)), drop=True) for index in indices]
        bands = dict(zip(_band_names([""] * len(slices)), slices, strict=True))
        raster = _from_netcdf(
            dataset.drop_dims(further_dims).drop_vars(layers, errors="ignore").assign(bands), check_size
        )
    rows = np.argsort(-raster.axes["y"].astype(float))
    return Raster(
        raster.axes | {"y": raster.axes["y"][rows]},
        {name: band[rows] for name, band in raster.bands.items()},
        raster.crs,
        {str(layers[0]): "band_1"} if len(bands) == 1 else {},
    )


def _gdal_band(source: Any, number: int) -> np.ndarray:
    """One band's true values. GDAL applies no-data and masks, and passes on the valid range of a former netCDF file."""
    stored = source.read(number, masked=True)
    attributes = {name: text for name, text in source.tags(number).items() if name in _VALID_RANGE_TAGS}
    attributes |= {"scale_factor": source.scales[number - 1], "add_offset": source.offsets[number - 1]}
    band = xr.DataArray(stored.astype(float).filled(np.nan), attrs=attributes)
    band.encoding["rasterio_dtype"] = stored.dtype
    return unpacked(band).to_numpy()


def _from_gdal(file: Path, check_size: SizeCheck) -> Raster:
    rasterio = need("rasterio", "Reading a raster")
    not_placed = InputError(f"{file} is not a raster with a position on the ground. Export it as a GeoTIFF.")
    try:
        with (
            warnings.catch_warnings(action="error", category=rasterio.errors.NotGeoreferencedWarning),
            rasterio.open(file) as source,
        ):
            _check_shape(source.shape, source.count, check_size)
            cell = source.transform
            if not source.count:
                raise not_placed
            if cell.is_identity and (source.gcps[0] or source.rpcs):
                raise InputError(
                    f"{file} is placed by control points, so its cells have no coordinates. Warp it first."
                )
            if cell.b or cell.d:
                raise InputError(f"{file} is rotated. Warp it to north-up first.")
            if any(kind.startswith("complex") for kind in source.dtypes):
                raise InputError(f"{file} holds complex numbers. Export their magnitude, or their real part.")
            axes = {
                "x": cell.c + cell.a * (np.arange(source.width) + 0.5),
                "y": cell.f + cell.e * (np.arange(source.height) + 0.5),
            }
            names = _band_names(source.descriptions)
            bands = {name: _gdal_band(source, number) for number, name in enumerate(names, 1)}
            return Raster(axes, bands, as_crs(source.crs.to_wkt() if source.crs else None), {})
    except (rasterio.errors.RasterioIOError, rasterio.errors.NotGeoreferencedWarning):
        raise not_placed from None


def from_file(path: str | os.PathLike[str], check_size: SizeCheck) -> Raster:
    """Read CF netCDF, a GeoTIFF, or any other raster that GDAL reads."""
    file = foreign.local_file(path)
    with file.open("rb") as stream:
        signature = stream.read(4)
    if signature == _NETCDF_4:
        with _open_netcdf(file, "h5netcdf") as dataset:
            return _from_netcdf(dataset, check_size)
    if signature in _NETCDF_3:
        return _from_netcdf_3(file, check_size)
    return _from_gdal(file, check_size)
