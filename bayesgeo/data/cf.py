"""Where the cells of an xarray object lie, by the CF conventions: its axes, its layers and its grid mapping."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS
from pyproj.exceptions import ProjError

from bayesgeo.data.packing import unpacked
from bayesgeo.data.systems import as_crs, is_same_length, is_same_system, metres_in, metres_of, whole_crs
from bayesgeo.errors import InputError, listing

_AXES = {
    "X": re.compile(r"(projection_|grid_|utm_?)?(x|e|r?lon|lng|long|longitude|east|easting)(loc|coord|[^a-z].*)?"),
    "Y": re.compile(r"(projection_|grid_|utm_?)?(y|n|r?lat|latitude|north|northing)(loc|coord|[^a-z].*)?"),
}
_DEGREES_EAST = re.compile(r"degrees?_?(east|E)")
_DEGREES_NORTH = re.compile(r"degrees?_?(north|N)")
_DESCRIBES_A_SYSTEM = ("crs_wkt", "spatial_ref", "grid_mapping_name")

type Labelled = xr.Dataset | xr.DataArray


def axis_of(name: object, attrs: Mapping[Any, Any] | None = None) -> str:
    """X or Y if the CF attributes or the name say so, and otherwise Z."""
    attrs = attrs or {}
    units = str(attrs.get("units"))
    if str(attrs.get("axis")) in _AXES:
        return str(attrs["axis"])
    if _DEGREES_EAST.fullmatch(units):
        return "X"
    if _DEGREES_NORTH.fullmatch(units):
        return "Y"
    for hint in (str(attrs.get("standard_name")), str(name).lower()):
        for axis, form in _AXES.items():
            if form.fullmatch(hint):
                return axis
    return "Z"


def _attribute(variable: xr.Variable, name: str) -> Any:
    """xarray moves an attribute that names other variables to the encoding, if it has made those coordinates."""
    return variable.attrs.get(name, variable.encoding.get(name))


def layer_names(data: xr.Dataset) -> list[Hashable]:
    """The variables that hold values, which leaves out the bounds of cells, grid mappings and other scalars."""
    bounds = {_attribute(each, name) for each in data.variables.values() for name in ("bounds", "climatology")}
    bounds |= {f"{name}_{ending}" for name in data.coords for ending in ("bnds", "bounds")}
    return [
        name
        for name, layer in data.items()
        if layer.ndim and name not in bounds and "grid_mapping_name" not in layer.attrs
    ]


def _named_mapping(layer: xr.Variable, x: Hashable | None) -> str | None:
    """The grid mapping that a layer names. In the form "osgb: x y wgs: lat lon", it is the one that has `x`."""
    text = str(_attribute(layer, "grid_mapping") or "").strip()
    if ":" not in text:
        return text or None
    _, *parts = re.split(r"(\S+)\s*:", text)
    coordinates = dict(zip(parts[::2], parts[1::2], strict=True))
    return next((name for name, listed in coordinates.items() if x in listed.split()), parts[0])


def _mappings(data: Labelled, x: Hashable | None) -> list[Mapping[Hashable, Any]]:
    """The attributes of the grid mappings that the layers name or, if they name none that is there, of any."""
    variables = dict(data.variables if isinstance(data, xr.Dataset) else data.coords.variables)
    layers = [each.variable for each in data.values()] if isinstance(data, xr.Dataset) else [data.variable]
    described = {name: each.attrs for name, each in variables.items() if each.attrs.keys() & _DESCRIBES_A_SYSTEM}
    named = dict.fromkeys(_named_mapping(layer, x) for layer in layers)
    return [described[name] for name in named if name in described] or list(described.values())[:1]


def _system(mapping: Mapping[Hashable, Any], x: xr.DataArray | None) -> CRS | None:
    """Read a grid mapping, from its WKT if it has that and otherwise from its parameters."""
    parameters = {str(name): value.tolist() if hasattr(value, "tolist") else value for name, value in mapping.items()}
    for name in ("crs_wkt", "spatial_ref"):
        if parameters.get(name):
            return whole_crs(parameters[name])
        parameters.pop(name, None)
    if "grid_mapping_name" not in parameters:
        return None
    # CF gives a false origin in the unit of the coordinates, and PROJ takes it in metres.
    metres = 1.0 if x is None else metres_in(x.attrs.get("units")) or 1.0
    try:
        for name in parameters.keys() & {"false_easting", "false_northing"}:
            parameters[name] = float(parameters[name]) * metres
        return CRS.from_cf(parameters)
    except (ProjError, KeyError, TypeError, ValueError) as error:
        raise InputError(
            f"The grid mapping {parameters['grid_mapping_name']!r} cannot be read ({error}). Give it a crs_wkt, as "
            "rioxarray's write_crs does."
        ) from None


def _is_longitude(x: xr.DataArray) -> bool:
    return bool(_DEGREES_EAST.fullmatch(str(x.attrs.get("units")))) or x.attrs.get("standard_name") == "longitude"


def system_of(data: Labelled, x: xr.DataArray | None) -> CRS | None:
    """The system, with its heights if it has any, of the coordinates whose first is `x`."""
    systems = [crs for mapping in _mappings(data, None if x is None else x.name) if (crs := _system(mapping, x))]
    if not systems:
        return CRS(4326) if x is not None and _is_longitude(x) else None
    crs = systems[0]
    if not all(is_same_system(crs, other) for other in systems[1:]):
        raise InputError("The variables have different grid mappings. Select those of one.")
    if x is None:
        return crs
    # Beside its own axes, a grid may list the true longitude and latitude of each cell.
    lists_longitudes = x.ndim == 2 and (_is_longitude(x) or str(x.name).lower() in ("lon", "longitude"))
    if crs.is_projected and lists_longitudes:
        return crs.geodetic_crs
    if crs.is_geographic and crs.is_derived and lists_longitudes:
        return crs.source_crs
    return crs


def crs_of(data: Labelled) -> CRS | None:
    """The system of x and y in a result, or in any object with a grid mapping."""
    eastward = [each for name, each in data.coords.items() if axis_of(name, each.attrs) == "X"]
    return as_crs(system_of(data, min(eastward, key=lambda each: each.ndim, default=None)))


def lacks_its_mapping(data: Labelled) -> bool:
    """Whether a layer names a grid mapping that is not there, as one does that was taken out of its Dataset."""
    layers = data.values() if isinstance(data, xr.Dataset) else [data]
    return any(_named_mapping(layer.variable, None) for layer in layers) and not _mappings(data, None)


def is_rotated(data: Labelled) -> bool:
    """Whether GDAL's transform from cells to coordinates, which rioxarray keeps, turns or shears the cells."""
    variables = data.variables if isinstance(data, xr.Dataset) else data.coords.variables
    transforms = [
        str(each.attrs["GeoTransform"]).split() for each in variables.values() if "GeoTransform" in each.attrs
    ]
    return any(len(terms) == 6 and (float(terms[2]) or float(terms[4])) for terms in transforms)


def _with_cell_positions(data: xr.Dataset) -> xr.Dataset:
    """Give a rotated raster its cells' positions as x and y. rioxarray has them as xc and yc."""
    if any("gcps" in each.attrs for each in data.variables.values()):
        raise InputError("This raster is placed by control points, so its cells have no coordinates. Warp it first.")
    if not is_rotated(data):
        return data
    if not {"xc", "yc"} <= set(data.coords):
        raise InputError("This raster is rotated, and does not list where its cells lie. Warp it to north-up first.")
    cell_dims = {dim: f"{dim} index" for dim in ("x", "y") if dim in data.dims}
    return data.drop_vars(["x", "y"], errors="ignore").rename(cell_dims).rename(xc="x", yc="y")


def _listed_positions(data: xr.Dataset) -> list[Hashable]:
    """The x and y that are listed for each cell or station, where they are not dimensions. Empty if there are none."""
    listed = {
        axis_of(name, each.attrs): name for name, each in data.coords.items() if each.ndim and name not in data.dims
    }
    return [listed["X"], listed["Y"]] if listed.keys() >= _AXES.keys() else []


def default_coords(data: xr.Dataset) -> list[Hashable]:
    """The coordinates in the order x, y, z: the dimensions, unless those merely count cells or stations."""
    letters = {dim: axis_of(dim, data[dim].attrs) for dim in data.dims}
    has_own_x = any(letter == "X" and dim in data.coords for dim, letter in letters.items())
    listed = _listed_positions(data)
    if listed and not has_own_x and (data[listed[0]].ndim > 1 or system_of(data, data[listed[0]])):
        return [*listed, *(dim for dim in data.dims if dim not in data[listed[0]].dims)]
    order = sorted(letters, key=letters.__getitem__)
    if len(order) > 1 and "X" not in letters.values():
        raise InputError(f"It is not clear which of the dimensions {listing(order)} runs east. Rename that one to x.")
    return order


def _metres_in_axis(axis: xr.DataArray, crs: CRS) -> float | None:
    """The length of an axis's unit. A geostationary satellite's axes are angles, which PROJ takes times its height."""
    units = str(axis.attrs.get("units"))
    if units in ("rad", "radian", "radians"):
        return crs.to_cf().get("perspective_point_height")
    return metres_in(units)


def positions(axis: xr.DataArray, crs: CRS | None) -> np.ndarray:
    """The values of x or y in their system's unit. Files often have kilometres where that has metres."""
    values = unpacked(axis).to_numpy()
    if crs is None or not crs.is_projected:
        return values
    metres = _metres_in_axis(axis, crs)
    if metres is None or is_same_length(metres, metres_of(crs)):
        return values
    return values.astype(float) * (metres / metres_of(crs))


class Cells(NamedTuple):
    """A table with a row for each cell, its coordinates' names and system, and the units that its columns state."""

    frame: pd.DataFrame
    coords: Sequence[str]
    crs: CRS | None
    units: dict[str, str]


def _without_unused_dims(data: xr.Dataset, needed: Iterable[Hashable]) -> xr.Dataset:
    """Drop the dimensions that no needed variable has. A table would repeat each value along them."""
    used = {dim for name in needed if name in data.variables or name in data.dims for dim in data[name].dims}
    return data.drop_dims([dim for dim in data.dims if dim not in used]) if used else data


def cells(data: Labelled, coords: Sequence[str] | None, variables: Sequence[str] = ()) -> Cells:
    """Flatten an xarray object. If `variables` are named, layers with further dimensions are left out."""
    dataset = data.to_dataset(name=data.name or "value") if isinstance(data, xr.DataArray) else data
    if not dataset.dims:
        raise InputError("This xarray object has no dimensions. Give one with a value at each of several places.")
    stacked = [dim for dim in dataset.dims if isinstance(dataset.indexes.get(dim), pd.MultiIndex)]
    dataset = _with_cell_positions(dataset.reset_index(stacked) if stacked else dataset)
    layers = layer_names(dataset)
    wanted = variables if variables and set(variables) <= set(dataset.variables) else layers
    dataset = _without_unused_dims(dataset, [*wanted, *(coords or ())])

    names = list(coords or map(str, default_coords(dataset)))
    is_known = [name in dataset.variables or name in dataset.dims for name in names]
    map_axes = names[:2] if len(names) > 1 and all(is_known) else []
    unwanted = [name for name in layers if name not in wanted]
    crs = system_of(dataset.drop_vars(unwanted, errors="ignore"), dataset[map_axes[0]] if map_axes else None)
    if crs and not all(name in dataset.variables for name in map_axes):
        raise InputError(
            f"The dimensions {listing(map_axes)} only count the cells, and do not say where they lie. Give them "
            "coordinates, or name those that hold the positions."
        )

    kept = [name for name in dataset.variables if dataset[name].ndim and (name in layers or name in dataset.coords)]
    columns = dataset.drop_vars([name for name in dataset.variables if name not in kept])
    columns = columns.assign({name: unpacked(dataset[name]).variable for name in layers if name in kept})
    columns = columns.assign_coords(
        {name: (dataset[name].dims, positions(dataset[name], crs)) for name in map_axes if name in kept}
    )
    stated = {str(name): dataset[name].attrs.get("units") for name in kept if not (crs and name in map_axes)}
    units = {name: unit for name, unit in stated.items() if isinstance(unit, str) and unit}
    return Cells(columns.to_dataframe().reset_index(), names, crs, units)
