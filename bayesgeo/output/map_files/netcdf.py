"""Maps as netCDF that follows the CF conventions, with a variable for each layer."""

import re
import unicodedata
from collections.abc import Hashable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from bayesgeo.data.systems import grid_mapping, metres_in
from bayesgeo.output.map_files.layers import Layer, MapFormat, Maps, distinct, with_endings
from bayesgeo.output.map_files.udunits import as_udunits

_MOST_VARIABLES = 10_000
_GRID_MAPPING = "crs"
_FRACTIONS = ("exceedance", "parameter_share", "probability", "at_least", "membership")


def _cf_name(name: object) -> str:
    """Letters, digits and underscores, with a letter first."""
    text = unicodedata.normalize("NFKD", re.sub("[\u00b5\u03bc]", "u", str(name)))
    text = "".join(letter for letter in text if not unicodedata.combining(letter))
    text = re.sub(r"\W+", "_", text, flags=re.ASCII).strip("_")
    return text if text[:1].isalpha() else f"v_{text}"


def _unit_attributes(units: str) -> dict[str, str]:
    """`units` must be UDUNITS. The user's own words are kept beside it, wherever they differ."""
    standard = as_udunits(units)
    attributes = {"units": standard} if standard else {}
    if units and standard != units:
        attributes["original_units"] = units
    return attributes


def _variable(layer: Layer, crs: CRS | None) -> xr.DataArray:
    attributes = {"long_name": layer.name} | layer.notes
    attributes |= _unit_attributes("1" if layer.field in _FRACTIONS else layer.units)
    if crs:
        attributes["grid_mapping"] = _GRID_MAPPING
    return layer.values.drop_attrs(deep=False).assign_attrs(attributes)


def _axis_attributes(axis: xr.DataArray, crs: CRS | None) -> dict[str, Any]:
    if axis.dtype.kind == "M":
        return {"standard_name": "time", "axis": "T"}
    attributes = dict(axis.attrs)
    letter = attributes["axis"]
    if letter == "T":
        # CF's T counts from a date, which plain numbers do not.
        return _unit_attributes(attributes.get("units", ""))
    if crs and crs.is_geographic and letter != "Z":
        if crs.is_derived:
            rotated_name = "grid_longitude" if letter == "X" else "grid_latitude"
            attributes |= {"standard_name": rotated_name, "units": "degrees"}
        return attributes

    units = attributes.pop("units", "")
    attributes |= _unit_attributes(units)
    if crs and letter != "Z" and "units" not in attributes:
        attributes["units"] = f"{crs.axis_info[0].unit_conversion_factor!r} m"
    if letter == "Z" and metres_in(units):
        attributes.setdefault("positive", "down" if "depth" in str(axis.name).lower() else "up")
    elif letter == "Z":
        # CF's Z is a vertical axis, with units and a direction. A third coordinate may as well be a time.
        del attributes["axis"]
    return attributes


def _in_cf_types(coord: xr.Variable) -> xr.Variable:
    """Labels as text or as numbers of a type that CF 1.8 has, which leaves out integers of 64 bits."""
    values = coord.to_numpy()
    if values.dtype.kind in "iub":
        fits = np.abs(values.astype(float)).max() < 2**31
        values = values.astype(np.int32 if fits else str)
    elif values.dtype.kind not in "fM":
        values = np.array([str(label) for label in values.flat]).reshape(values.shape)
    return xr.Variable(coord.dims, values, coord.attrs)


def _is_out_of_order(labels: pd.Index) -> bool:
    """Whether some numbers or dates cannot be a coordinate variable, which must rise or fall throughout."""
    in_order = labels.is_unique and (labels.is_monotonic_increasing or labels.is_monotonic_decreasing)
    return labels.dtype.kind in "iufM" and not in_order


def _coordinates(maps: Maps, kept: list[Hashable]) -> dict[Hashable, xr.Variable]:
    """The coordinates along the `kept` dimensions, and the position of a slice."""
    axes = {axis.name: axis for axis in maps.axes}
    coordinates = {}
    for name, coord in maps.result.coords.items():
        if name in axes or (coord.ndim and set(coord.dims) <= set(kept)):
            attributes = _axis_attributes(coord, maps.crs) if name in axes else coord.attrs
            coordinates[name] = _in_cf_types(coord.variable)
            coordinates[name].attrs = {"long_name": str(name)} | attributes
    return coordinates


def _kept_dims(maps: Maps) -> list[Hashable]:
    return [dim for dim in maps.result.dims if dim == "draw" or dim in maps.target_dims]


def _dataset(maps: Maps) -> xr.Dataset:
    kept = _kept_dims(maps)
    crs = maps.crs
    coordinates = _coordinates(maps, kept)
    own_names = list(dict.fromkeys([*coordinates, *kept]))
    cf_names = dict(zip(own_names, distinct(map(_cf_name, own_names), [_GRID_MAPPING]), strict=True))
    cf_dims = {dim: cf_names[dim] for dim in kept}
    for dim in ("point", "region", "draw"):
        if dim in kept and dim in coordinates and _is_out_of_order(maps.result.indexes[dim]):
            cf_dims[dim] = f"{dim}_index"

    def renamed(variable: xr.Variable) -> xr.Variable:
        return xr.Variable([cf_dims[dim] for dim in variable.dims], variable.data, variable.attrs)

    layers = maps.layers(kept)
    taken = [*cf_names.values(), *cf_dims.values(), _GRID_MAPPING]
    names = distinct([_cf_name(layer.name) for layer in layers], taken)
    variables = {name: renamed(_variable(layer, crs).variable) for name, layer in zip(names, layers, strict=True)}
    if crs:
        variables[_GRID_MAPPING] = xr.Variable((), np.int32(0), grid_mapping(crs))
    notes = {_cf_name(name): note for name, note in maps.notes.items()}
    dataset = xr.Dataset(variables, {cf_names[name]: renamed(coord) for name, coord in coordinates.items()})
    return dataset.assign_attrs(notes | {"Conventions": "CF-1.8"})


def _check(maps: Maps) -> None:
    maps.check_layer_count(_kept_dims(maps), _MOST_VARIABLES)


def _write(maps: Maps, path: Path) -> None:
    dataset = _dataset(maps)
    encoding: dict[Hashable, dict[str, Any]] = {name: {"zlib": True} for name in dataset if name != _GRID_MAPPING}
    for name, coord in dataset.coords.items():
        encoding[name] = {"_FillValue": None}
        if coord.dtype.kind == "M":
            encoding[name]["dtype"] = "float64"
    # HDF5 can crash the process when a disk fills under it, so it writes to memory.
    path.write_bytes(dataset.to_netcdf(engine="h5netcdf", encoding=encoding))


def _side_files(path: Path) -> list[Path]:
    """The statistics and overviews that GDAL keeps."""
    return with_endings(path, ".aux.xml", ".ovr")


FORMAT = MapFormat(_check, _write, _side_files)
