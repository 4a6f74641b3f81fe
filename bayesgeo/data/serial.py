"""Samples as netCDF variables and back, with every column and its type."""

import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, samples_from, table_of
from bayesgeo.data.space import Space
from bayesgeo.data.supports import Support
from bayesgeo.errors import ReliabilityWarning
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


def _jsonable(cell: Any) -> Any:
    """Numbers, text and missing cells keep their type. Anything else is kept as its text."""
    if pd.api.types.is_scalar(cell) and pd.isna(cell):
        return None
    if isinstance(cell, np.generic) and cell.dtype.kind in "biufU":
        cell = cell.item()
    return cell if isinstance(cell, bool | int | float | str) else str(cell)


def _encode(series: pd.Series) -> tuple[np.ndarray, dict[str, Any]]:
    dtype = series.dtype
    note: dict[str, Any] = {"name": _jsonable(series.name), "dtype": str(dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        categories = [_jsonable(each) for each in dtype.categories]
        return series.cat.codes.to_numpy(), note | {"categories": categories, "ordered": dtype.ordered}
    if isinstance(dtype, pd.DatetimeTZDtype):
        array, note = _encode(series.dt.tz_convert(None))
        return array, note | {"zone": str(dtype.tz)}
    if isinstance(dtype, np.dtype) and dtype.kind in "mM":
        return series.to_numpy().view(np.int64), note
    if isinstance(dtype, np.dtype) and dtype.kind in "biuf":
        return series.to_numpy(), note
    if not (isinstance(dtype, pd.StringDtype) or dtype.kind in "biuf"):
        note["dtype"] = "object"
    return np.array([json.dumps(_jsonable(cell)) for cell in series], object), note | {"json": True}


def _decode(array: np.ndarray, note: dict[str, Any]) -> pd.Series:
    if "categories" in note:
        return pd.Series(pd.Categorical.from_codes(array, note["categories"], note["ordered"]), name=note["name"])
    if "json" in note:
        return pd.Series([json.loads(cell) for cell in array], dtype=note["dtype"], name=note["name"])
    series = pd.Series(array.astype(note["dtype"]), name=note["name"])
    return series.dt.tz_localize("UTC").dt.tz_convert(note["zone"]) if "zone" in note else series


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


def _space(crs_text: str | None, projection_text: str | None) -> Space:
    crs = CRS.from_wkt(crs_text) if crs_text else None
    if projection_text == "globe":
        return Space(crs, None, is_globe=True)
    return Space(crs, CRS.from_wkt(projection_text) if projection_text else crs)


def to_dataset(samples: Samples) -> xr.Dataset:
    """The user's table, and what was read from it.

    Columns are numbered, because netCDF names cannot hold every character that ours can.
    """
    table = table_of(samples)
    frame = table.frame
    levels = [frame.index.get_level_values(i).to_series() for i in range(frame.index.nlevels)]
    encoded = [_encode(series) for series in [*levels, *(series for _, series in frame.items())]]
    description = {
        "coords": table.coords,
        "variables": table.variables,
        "units": table.units,
        "sample_id": table.sample_id,
        "supports": {name: _support_table(support) for name, support in table.supports.items()},
        "errors": table.errors,
        "crs": table.crs and table.crs.to_wkt(),
        "projection": _projection_text(table.space),
        "classes": table.classes,
        "index_levels": len(levels),
        "columns": [note for _, note in encoded],
        "shapes": [_support_table(support) for support in table.shapes],
    }
    data: dict[str, Any] = {f"column_{i}": ("row", array) for i, (array, _) in enumerate(encoded)}
    data |= {name: (dims, getattr(table, name)) for name, dims in _READ_ARRAYS.items()}
    return xr.Dataset(data, attrs={"description": json.dumps(description)})


def _frame(dataset: xr.Dataset, description: dict[str, Any]) -> pd.DataFrame:
    """The user's table."""
    series = [_decode(dataset[f"column_{i}"].to_numpy(), note) for i, note in enumerate(description["columns"])]
    levels = description["index_levels"]
    frame = pd.concat(series[levels:], axis=1, ignore_index=True)
    frame.columns = pd.Index([each.name for each in series[levels:]])
    frame.index = pd.Index(series[0]) if levels == 1 else pd.MultiIndex.from_arrays(series[:levels])
    return frame


def from_dataset(dataset: xr.Dataset) -> Samples:
    """Undo `to_dataset`. Nothing is read from the table again, so no later rule can alter or refuse it."""
    description = json.loads(dataset.attrs["description"])
    table = SampleTable(
        coords=tuple(description["coords"]),
        variables=tuple(description["variables"]),
        units=description["units"],
        sample_id=description["sample_id"],
        supports={name: _support(each) for name, each in description["supports"].items()},
        errors=description["errors"],
        classes={name: tuple(labels) for name, labels in description["classes"].items()},
        space=_space(description["crs"], description["projection"]),
        frame=_frame(dataset, description),
        shapes=[each and _support(each) for each in description["shapes"]],
        **{name: dataset[name].to_numpy() for name in _READ_ARRAYS},
    )
    return samples_from(table)


def from_format_1(dataset: xr.Dataset) -> Samples:
    """Format 1 holds the user's table alone, which is read again as bayesgeo 0.1.0 read it."""
    description = json.loads(dataset.attrs["description"])
    plain = ("coords", "variables", "units", "sample_id", "errors", "crs", "projection", "classes")
    arguments = {name: description[name] for name in plain}
    supports = {name: _support(each) for name, each in description["supports"].items()}
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        return Samples(_frame(dataset, description), supports=supports, **arguments)
