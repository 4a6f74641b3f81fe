"""Maps as GeoTIFF, CF netCDF, GeoPackage or CSV."""

import os
import re
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data.foreign import crs_of
from bayesgeo.errors import InputError, listing
from bayesgeo.extras import need
from bayesgeo.output.files import atomic, check_writable

_FORMATS = {".tif": "tif", ".tiff": "tif", ".nc": "nc", ".gpkg": "gpkg", ".csv": "csv"}
_PACKAGES = {"tif": "rioxarray", "gpkg": "geopandas"}
_IN_UNITS = ("mean", "sd", "median", "lower", "upper", "realisation")
_MOST_LAYERS = {"tif": 60_000, "nc": 10_000, "gpkg": 1_990, "csv": 16_000}


class _Layer(NamedTuple):
    name: str
    units: str
    values: xr.DataArray


def check_path(path: str | os.PathLike[str], *, overwrite: bool) -> str:
    """Refuse a path that maps cannot be written to, before they are made. Return its format."""
    if (kind := _FORMATS.get(Path(path).suffix.lower())) is None:
        raise InputError(f"{path} does not end in a format for maps. Use one of: {listing(_FORMATS)}.")
    if kind in _PACKAGES:
        need(_PACKAGES[kind], f"Writing {Path(path).suffix}")
    for each in [path, *([_beside(path)] if kind == "csv" else [])]:
        check_writable(each, overwrite=overwrite)
    return kind


def _beside(path: str | os.PathLike[str]) -> Path:
    """Where GDAL looks for a CSV file's system, unless that .prj belongs to another file."""
    file = Path(os.path.expanduser(path))
    taken = any(file.with_suffix(ending).exists() for ending in (".shp", ".asc", ".bil", ".flt", ".grd", ".xyz"))
    return Path(f"{file}.prj") if taken else file.with_suffix(".prj")


def _layers(result: xr.Dataset, kept: Sequence[object]) -> Iterator[_Layer]:
    """A layer for each field and each of its labels, with only the `kept` dimensions."""
    for field, array in result.items():
        dims = [dim for dim in array.dims if dim not in kept]
        for index in np.ndindex(*(array.sizes[dim] for dim in dims)) if set(array.dims) & set(kept) else ():
            one = array.isel(dict(zip(dims, index, strict=True)))
            if field == "exceedance" and one.isnull().all():
                continue
            named = [
                dim
                for dim in dict.fromkeys(["variate", "structure", "category", *dims])
                if dim in one.coords and not one[dim].ndim
            ]
            labels = [x if isinstance(x := one[dim].item(), str) else f"{dim} {x}" for dim in named]
            units = one["units"].item() if field in _IN_UNITS and "units" in one.coords else ""
            yield _Layer(
                " ".join([*labels, str(field)]),
                units,
                one.drop_vars([name for name, c in one.coords.items() if not c.ndim]),
            )


def _distinct(names: Sequence[str], taken: Sequence[object]) -> list[str]:
    """Some formats ignore case, so a name that would clash gets a number."""
    found, seen = [], {str(name).lower() for name in taken}
    for name in names:
        found.append(
            next(x for n in range(1, len(seen) + 2) if (x := name if n == 1 else f"{name}_{n}").lower() not in seen)
        )
        seen.add(found[-1].lower())
    return found


def _geotiff(result: xr.Dataset, axes: Sequence[xr.DataArray], path: Path) -> None:
    if len(axes) < 2 or any(axis.dims != (axis.name,) or axis.size < 2 or axis.dtype.kind == "M" for axis in axes[:2]):
        raise InputError("A GeoTIFF needs a Grid with two or more nodes along x and y. For points, use .gpkg or .csv.")
    x, y = (str(axis.name) for axis in axes[:2])
    result = result.sortby(x).sortby(y, ascending=False)
    (left, width), (top, height) = ((result[name].values[0], np.diff(result[name])) for name in (x, y))
    if any(np.ptp(np.cumsum(steps - steps.mean())) > 0.02 * abs(steps.mean()) for steps in (width, height)):
        raise InputError("A GeoTIFF needs evenly spaced nodes. Use .nc for this grid.")
    layers, (dx, dy) = _checked(result, (x, y), "tif"), (width.mean(), height.mean())
    stack: Any = xr.DataArray([layer.values.transpose(y, x) for layer in layers], dims=("band", "y", "x")).astype(float)
    stack = stack.assign_attrs(long_name=tuple(layer.name for layer in layers)).rio.write_nodata(np.nan)
    stack = stack.rio.write_transform(need("affine", "A GeoTIFF").Affine(dx, 0, left - dx / 2, 0, dy, top - dy / 2))
    stack = stack.rio.write_crs(crs) if (crs := crs_of(result)) else stack
    stack.rio.to_raster(
        path, driver="GTiff", recalc_transform=False, compress="deflate", interleave="band", bigtiff="if_safer"
    )
    with need("rasterio", "A GeoTIFF").open(path, "r+") as file:
        file.units = [layer.units for layer in layers]


def _netcdf(result: xr.Dataset, axes: Sequence[xr.DataArray], path: Path) -> None:
    kept = [dim for dim in result.dims if dim == "draw" or any(dim in axis.dims for axis in axes)]
    layers, located = _checked(result, kept, "nc"), [*result[[]].coords, *kept, *(axis.name for axis in axes), "crs"]

    def plain(name: object) -> str:
        text = unicodedata.normalize("NFKD", re.sub("[\u00b5\u03bc]", "u", str(name)))
        text = "".join(c for c in text if not unicodedata.combining(c))
        return re.sub(r"^(?![A-Za-z])", "v_", re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_"))

    names, written = (
        _distinct([plain(layer.name) for layer in layers], located),
        xr.Dataset(attrs={"Conventions": "CF-1.8"}),
    )
    for name, layer in zip(names, layers, strict=True):
        attrs = {
            "long_name": layer.name,
            "units": layer.units,
            "grid_mapping": "crs" * ("spatial_ref" in result.coords),
        }
        written[name] = layer.values.drop_attrs(deep=False).assign_attrs({key: x for key, x in attrs.items() if x})
    if "spatial_ref" in result.coords:
        written["crs"] = (), 0, result["spatial_ref"].attrs
    written = written.rename(
        {axis.name: plain(axis.name) for axis in axes if axis.ndim and plain(axis.name) != axis.name}
    )
    encoding = {name: {"zlib": True} for name in names} | {name: {"_FillValue": None} for name in written.coords}
    path.write_bytes(written.to_netcdf(engine="h5netcdf", encoding=encoding))


def _table(result: xr.Dataset, axes: Sequence[xr.DataArray], kind: str) -> pd.DataFrame:
    """A row for each target that is not masked."""
    dims = list(dict.fromkeys(dim for axis in reversed(axes) for dim in axis.dims))
    layers, template = _checked(result, dims, kind), xr.broadcast(*axes)[0].transpose(*dims)
    placed = [*(result[dim] for dim in dims if dim in ("point", "region")), *axes]
    places = {str(each.name): each.broadcast_like(template).transpose(*dims).to_numpy().ravel() for each in placed}
    names = _distinct([layer.name for layer in layers], [*places, "fid", "geom", "geometry"])
    values = pd.DataFrame(
        {name: layer.values.transpose(*dims).to_numpy().ravel() for name, layer in zip(names, layers, strict=True)}
    )
    return pd.concat([pd.DataFrame(places), values], axis=1)[values.notna().any(axis=1) | (len(placed) > len(axes))]


def _geopackage(result: xr.Dataset, axes: Sequence[xr.DataArray], path: Path, name: str) -> None:
    if len(axes) < 2:
        raise InputError("A GeoPackage needs two coordinates. For a transect or a time series, use .csv.")
    geopandas, table = need("geopandas", "A GeoPackage"), _table(result, axes, "gpkg")
    points = geopandas.points_from_xy(*(table[axis.name] for axis in axes if axis.dtype.kind != "M"))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        geopandas.GeoDataFrame(table, geometry=points, crs=crs_of(result)).to_file(
            path,
            layer=re.sub(r"(?i)^(?=gpkg|sqlite|rtree|_)", "map_", re.sub(r"\W", "_", name)),
            driver="GPKG",
            index=False,
        )


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8 that Excel knows. Text that a spreadsheet would run as a formula gets an apostrophe before it."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and re.match(r"[\t\r]|\s*[=+\-@]", cell) else cell

    table = table.apply(lambda column: column.map(inert) if column.dtype.kind == "O" else column)
    table.rename(columns=inert).to_csv(path, index=False, encoding="utf-8-sig")


def _checked(result: xr.Dataset, kept: Sequence[object], kind: str) -> list[_Layer]:
    number = sum(np.prod([size for dim, size in x.sizes.items() if dim not in kept]) for x in result.values())
    if number > _MOST_LAYERS[kind]:
        raise InputError(
            f"That would be {number:,.0f} layers, and this format takes {_MOST_LAYERS[kind]:,}. Select fewer."
        )
    return list(_layers(result, kept))


def write_maps(result: xr.Dataset | xr.DataArray, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write predictions, components, factors, probabilities or realisations, or a selection from them.

    Each field of each variable is a layer with a name such as "zinc median". Masked nodes are no-data, or left out.

    Parameters
    ----------
    path
        Its ending gives the format. ".tif" is a GeoTIFF with north up, for an evenly spaced grid. ".nc" is CF
        netCDF. ".gpkg" is a GeoPackage of points. ".csv" has its coordinate system in a file beside it.
    overwrite
        Whether an existing file may be replaced. That happens only once the new one is complete.
    """
    kind = check_path(path, overwrite=overwrite)
    result = result.to_dataset(name=result.name or "value") if isinstance(result, xr.DataArray) else result
    axes = sorted(
        (c for c in getattr(result, "coords", {}).values() if "axis" in c.attrs), key=lambda c: c.attrs["axis"]
    )
    if not isinstance(result, xr.Dataset) or not any(axis.ndim for axis in axes):
        raise InputError("write_maps takes what predict, components, simulate and the like return, at several targets.")
    writers: dict[str, Callable[[Path], None]] = {
        "tif": lambda file: _geotiff(result, axes, file),
        "nc": lambda file: _netcdf(result, axes, file),
        "gpkg": lambda file: _geopackage(result, axes, file, Path(path).stem),
        "csv": lambda file: write_csv(_table(result, axes, kind), file),
    }
    with atomic(path, overwrite=overwrite) as temporary:
        writers[kind](temporary)
    if kind == "csv" and (crs := crs_of(result)):
        with atomic(_beside(path), overwrite=overwrite) as temporary:
            temporary.write_text(crs.to_wkt(), encoding="utf-8")
    elif kind in ("csv", "tif"):
        # What an older file left beside it would be taken for this one's.
        (_beside(path) if kind == "csv" else Path(f"{path}.aux.xml")).unlink(missing_ok=True)
