"""The data behind a report's interactive map, as `report.js` reads them."""

import json
import math
from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.colors import to_hex

from bayesgeo.data import columns
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.errors import count
from bayesgeo.output.report_assets import packed
from bayesgeo.output.report_layers import Layer, colour_limits
from bayesgeo.output.report_parts import Explorer
from bayesgeo.output.report_view import View, numbers, target_names
from bayesgeo.output.report_words import axis_unit, joined, position
from bayesgeo.output.sample_plots import rows_with_value

_MOST_NUMBERS = 3_000_000
"""In all the layers together: about 14 MB of the page."""

_MOST_DOTS = 20_000
"""A browser is slow to draw more."""

_COLOUR_STEPS = 17


def explorer(
    layers: Sequence[Layer], view: View, table: SampleTable, positions: dict[str, np.ndarray], first: str | None
) -> Explorer:
    """Pack some layers with the samples, which lie at `positions`. The page opens on the subject `first`."""
    fields = view.held(xr.Dataset({str(index): _bare(layer.field) for index, layer in enumerate(layers)}))
    fields, remarks = _affordable(fields, view)
    if view.overlaid:
        remarks.append(f"Targets that differ only in {joined(view.overlaid)} lie on top of each other.")

    slices = view.slices_holding(positions)
    drawn = np.flatnonzero(slices >= 0)
    if len(drawn) > _MOST_DOTS:
        remarks.append(f"Only {_MOST_DOTS:,} of {count(len(drawn), 'sample')} are drawn.")
        drawn = np.sort(np.random.default_rng(0).choice(drawn, _MOST_DOTS, replace=False))

    description = {
        "first": first,
        "axes": [_axis(axis) for axis in view.axes.values()],
        "plane": [list(view.axes).index(name) for name in view.plane],
        "aspect": _aspect(view),
        "held": view.label(with_slider=False),
        "slider": _slider(view),
        "targets": _targets(fields, view),
        "samples": _samples(table, view, positions, slices, drawn),
        "layers": [_layer(layer) for layer in layers],
        "colours": {name: _colour_scale(name) for name in sorted({layer.colours for layer in layers})},
    }
    dims = [name for name in (view.slider, *reversed(view.plane)) if name] if view.is_grid else [...]
    values = np.array([field.transpose(*dims) for field in fields.values()])
    values[~(np.abs(values) < np.finfo("f4").max)] = np.nan
    text = json.dumps(description, allow_nan=False)
    return Explorer(packed(text.encode()), packed(values.astype("<f4").tobytes()), " ".join(remarks))


def _bare(field: xr.DataArray) -> xr.DataArray:
    """A field without the labels that tell it from the others, such as its variable."""
    return field.drop_vars([name for name, coord in field.coords.items() if not coord.dims])


def _affordable(fields: xr.Dataset, view: View) -> tuple[xr.Dataset, list[str]]:
    """The fields at few enough targets for a page, and a remark if any were left out."""
    targets = fields["0"].size
    most = _MOST_NUMBERS // len(fields) if view.is_grid else min(_MOST_NUMBERS // len(fields), _MOST_DOTS)
    if targets <= most:
        return fields, []
    dims = view.plane if view.is_grid else list(fields["0"].dims)
    step = math.ceil((targets / most) ** (1 / len(dims)))
    way = "along each axis of the map" if view.is_grid else "in their table"
    remark = f"To keep this page small, one target in {step} is drawn {way}. The findings use them all."
    return fields.isel(dict.fromkeys(dims, slice(None, None, step))), [remark]


def _axis(axis: xr.DataArray) -> dict[str, Any]:
    return {
        "name": str(axis.name),
        "unit": axis_unit(axis),
        "isDate": axis.dtype.kind == "M",
        "pointsDown": axis.attrs.get("positive") == "down",
    }


def _aspect(view: View) -> float | None:
    """The length on the page of a unit of y, over that of x. None lets a section, or a line, fill the frame."""
    axes = [view.axes[name] for name in view.plane]
    if [axis.attrs["axis"] for axis in axes] != ["X", "Y"] or any(axis.dtype.kind == "M" for axis in axes):
        return None
    latitudes = axes[1].to_numpy()
    if axes[1].attrs.get("standard_name") == "latitude" and np.ptp(latitudes) < 60:
        return 1 / max(math.cos(math.radians(latitudes.mean())), 0.1)
    return 1.0


def _slider(view: View) -> dict[str, Any] | None:
    if view.slider is None:
        return None
    return {
        "labels": [position(view.axes[view.slider], level) for level in view.levels],
        "start": int(np.searchsorted(view.levels, np.asarray(view.shown[view.slider]))),
    }


def _coordinates(values: np.ndarray) -> list[Any]:
    """Dates go as text, which no browser moves into its own time zone."""
    return np.datetime_as_string(values, unit="auto").tolist() if values.dtype.kind == "M" else values.tolist()


def _targets(fields: xr.Dataset, view: View) -> dict[str, Any]:
    """A grid has the nodes of each axis of its plane, and its slices in turn. Scattered targets each have a slice."""
    slices = np.zeros(1 if view.is_grid else fields["0"].size, int)
    if view.slider is not None:
        slices = np.searchsorted(numbers(view.levels), numbers(fields[view.slider].to_numpy()))
    return {
        "isGrid": view.is_grid,
        "areRegions": "region" in fields.dims,
        "coordinates": [
            _coordinates(fields[name].to_numpy()) if name in view.plane or not view.is_grid else None
            for name in view.axes
        ],
        "slices": slices.tolist(),
        "names": None if view.is_grid else target_names(fields),
    }


def _samples(
    table: SampleTable, view: View, positions: dict[str, np.ndarray], slices: np.ndarray, drawn: np.ndarray
) -> dict[str, Any]:
    coordinates = []
    for name, axis in view.axes.items():
        along = positions[name][drawn]
        coordinates.append(_coordinates(columns.from_days(along) if axis.dtype.kind == "M" else along))

    variables = []
    for index, name in enumerate(table.variables):
        values = np.where(rows_with_value(table, index), table.values[:, index], np.nan)[drawn]
        variables.append(
            {
                "name": name,
                "unit": table.units.get(name, ""),
                "classes": table.classes.get(name),
                "values": [None if math.isnan(value) else value for value in values.tolist()],
                "sides": table.side[drawn, index].astype(int).tolist(),
            }
        )
    return {"coordinates": coordinates, "slices": slices[drawn].tolist(), "variables": variables}


def _layer(layer: Layer) -> dict[str, Any]:
    plain = ("subject", "name", "unit", "colours", "about", "group", "role", "variable")
    return {name: getattr(layer, name) for name in plain} | {"limits": layer.limits or colour_limits(layer.field)}


def _colour_scale(name: str) -> list[tuple[float, str]]:
    """One of Matplotlib's, so that the screen agrees with the static maps."""
    colours = matplotlib.colormaps[name]
    return [(step, to_hex(colours(step))) for step in np.linspace(0, 1, _COLOUR_STEPS).tolist()]
