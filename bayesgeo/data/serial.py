"""Samples as netCDF variables and back. docs/file-formats.md describes the layout."""

import json
from dataclasses import replace
from typing import Any

import xarray as xr
from pyproj import CRS

from bayesgeo.data import stored_frames, stored_frames_1
from bayesgeo.data.measurements import Measurements
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, samples_from, table_of
from bayesgeo.data.space import Space
from bayesgeo.data.supports import Support
from bayesgeo.data.systems import Vertical
from bayesgeo.records import given_fields, kinds_of

_BY_VALUE = ("sample", "variable")
_READ_ARRAYS = {
    "places": ("sample", "axis"),
    "shape": ("sample",),
    "values": _BY_VALUE,
    "side": _BY_VALUE,
    "error": _BY_VALUE,
    "rows": _BY_VALUE,
}
"""The arrays of a `SampleTable`, with their dimensions."""


def _support_table(support: Support | None) -> dict[str, Any] | None:
    if support is None:
        return None
    return {"kind": type(support).__name__} | given_fields(support)


def _support(table: dict[str, Any]) -> Support:
    return kinds_of(Support)[table.pop("kind")](**table)


def _projection_text(space: Space) -> str | None:
    """The model's system, as `Samples` takes it: None if it is the user's own."""
    if space.is_globe:
        return "globe"
    if space.projection is None or space.projection is space.crs:
        return None
    return space.projection.to_wkt()


def _space(description: dict[str, Any]) -> Space:
    return replace(_timeless_space(description), has_time=description.get("has_time", False))


def _timeless_space(description: dict[str, Any]) -> Space:
    """Format 1 has no entry for heights, and takes them as they are."""
    crs = CRS.from_wkt(description["crs"]) if description["crs"] else None
    if description["projection"] == "globe":
        return Space(crs, None, is_globe=True)
    projection = CRS.from_wkt(description["projection"]) if description["projection"] else crs
    heights = description.get("heights")
    if heights is None:
        return Space(crs, projection)
    vertical = Vertical(**heights["vertical"]) if heights["vertical"] else None
    return Space(crs, projection, has_heights=True, height_scale=heights["scale"], vertical=vertical)


def _heights_table(space: Space) -> dict[str, Any] | None:
    if not space.has_heights:
        return None
    return {"scale": space.height_scale, "vertical": space.vertical._asdict() if space.vertical else None}


def _arguments(description: dict[str, Any]) -> dict[str, Any]:
    """What `Samples` was given, besides its table and its systems."""
    return {
        "coords": tuple(description["coords"]),
        "variables": tuple(description["variables"]),
        "units": description["units"],
        "sample_id": description["sample_id"],
        "supports": {name: _support(each) for name, each in description["supports"].items()},
        "errors": description["errors"],
        "classes": {name: tuple(labels) for name, labels in description["classes"].items()},
    }


def to_dataset(samples: Samples) -> xr.Dataset:
    """The user's table, and what was read from it."""
    table = table_of(samples)
    frame_variables, frame_description = stored_frames.encode(table.frame)
    description = {
        "coords": table.coords,
        "has_time": table.space.has_time,
        "variables": table.variables,
        "units": table.units,
        "sample_id": table.sample_id,
        "supports": {name: _support_table(support) for name, support in table.supports.items()},
        "errors": table.errors,
        "classes": table.classes,
        "crs": table.crs and table.crs.to_wkt(),
        "projection": _projection_text(table.space),
        "heights": _heights_table(table.space),
        "shapes": [_support_table(support) for support in table.shapes],
        "table": frame_description,
    }
    read_arrays = {name: xr.Variable(dims, getattr(table, name)) for name, dims in _READ_ARRAYS.items()}
    return xr.Dataset(frame_variables | read_arrays, attrs={"description": json.dumps(description)})


def from_dataset(dataset: xr.Dataset) -> Samples:
    """Undo `to_dataset`. Nothing is read from the table again, so no later rule can alter or refuse it."""
    description = json.loads(dataset.attrs["description"])
    read_arrays: dict[str, Any] = {name: dataset[name].to_numpy() for name in _READ_ARRAYS}
    table = SampleTable(
        space=_space(description),
        frame=stored_frames.decode(dataset, description["table"]),
        shapes=[each and _support(each) for each in description["shapes"]],
        **_arguments(description),
        **read_arrays,
    )
    return samples_from(table)


def from_format_1(dataset: xr.Dataset) -> Samples:
    """Format 1 holds the user's table alone. Its values are read again, without the checks that new samples get."""
    description = json.loads(dataset.attrs["description"])
    frame = stored_frames_1.decode(dataset, description)
    arguments = _arguments(description)
    measurements = Measurements.of(
        frame,
        len(arguments["coords"]),
        arguments["variables"],
        arguments["supports"],
        arguments["errors"],
        arguments["classes"],
    )
    return samples_from(SampleTable.of(frame, measurements, _space(description), **arguments))
