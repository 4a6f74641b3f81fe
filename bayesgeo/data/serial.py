"""Samples as netCDF variables and back, with every column and its type."""

import json
import warnings
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.supports import Support
from bayesgeo.errors import ReliabilityWarning
from bayesgeo.records import given_fields, kinds_of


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


def to_dataset(samples: Samples) -> xr.Dataset:
    """Columns are numbered, because netCDF names cannot hold every character that ours can."""
    frame, space = table_of(samples).frame, table_of(samples).space
    levels = [frame.index.get_level_values(i).to_series() for i in range(frame.index.nlevels)]
    encoded = [_encode(series) for series in [*levels, *(series for _, series in frame.items())]]
    description = {
        "coords": samples.coords,
        "variables": samples.variables,
        "units": samples.units,
        "sample_id": samples.sample_id,
        "supports": {name: {"kind": type(x).__name__} | given_fields(x) for name, x in samples.supports.items()},
        "errors": samples.errors,
        "crs": samples.crs and samples.crs.to_wkt(),
        "projection": "globe"
        if space.is_globe
        else None
        if space.projection is space.crs
        else space.projection and space.projection.to_wkt(),
        "classes": samples.classes,
        "index_levels": len(levels),
        "columns": [note for _, note in encoded],
    }
    data = {f"column_{i}": ("row", array) for i, (array, _) in enumerate(encoded)}
    return xr.Dataset(data, attrs={"description": json.dumps(description)})


def from_dataset(dataset: xr.Dataset) -> Samples:
    """Undo `to_dataset`."""
    description = json.loads(dataset.attrs["description"])
    series = [_decode(dataset[f"column_{i}"].to_numpy(), note) for i, note in enumerate(description.pop("columns"))]
    levels = description.pop("index_levels")
    frame = pd.concat(series[levels:], axis=1, ignore_index=True)
    frame.columns = pd.Index([each.name for each in series[levels:]])
    frame.index = pd.Index(series[0]) if levels == 1 else pd.MultiIndex.from_arrays(series[:levels])
    supports = {name: kinds_of(Support)[x.pop("kind")](**x) for name, x in description.pop("supports").items()}
    with warnings.catch_warnings(action="ignore", category=ReliabilityWarning):
        return Samples(frame, supports=supports, **description)
