"""Benches and sections through results on a three-dimensional grid, and their maps at single times."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.errors import InputError, check_choice, finite_number, listing
from bayesgeo.output.map_files.cells import cell_edges
from bayesgeo.output.result_axes import axes_of, is_time

_DEFAULT_TIMES = 4


class Slice(NamedTuple):
    """Results on one layer of cells, which lies across the axis of some `position` and between two `edges`."""

    result: xr.Dataset
    label: str
    position: int
    edges: np.ndarray

    def holding(self, points: np.ndarray) -> np.ndarray:
        """The two other coordinates of those (points, 3) that lie in this layer."""
        across = points[:, self.position]
        is_inside = (self.edges.min() <= across) & (across <= self.edges.max())
        return np.delete(points[is_inside], self.position, axis=1)


def slices_of(result: xr.Dataset, benches: Any, sections: Mapping[str, Any] | None) -> list[Slice]:
    """The layer of cells at each level of `benches`, or at each position of `sections`. See `plot.maps`."""
    axes = [axis for axis in axes_of(result) if axis.ndim or not is_time(axis)]
    if len(axes) != 3 or any(axis.dims != (axis.name,) or axis.dtype.kind == "M" or is_time(axis) for axis in axes):
        raise InputError(
            "Benches and sections need results on a Grid with three axes of lengths, at one time. Leave them out."
        )
    names = [str(axis.name) for axis in axes]
    if sections is None:
        return [_slice_at(result, axes, 2, level) for level in np.ravel(benches).tolist()]
    if benches is not None or not isinstance(sections, Mapping) or len(sections) != 1:
        raise InputError(
            f"A figure has benches, or sections across one axis, as in sections={{{names[0]!r}: [100, 200]}}. Draw one "
            "figure for each."
        )
    ((name, positions),) = sections.items()
    check_choice("axis", name, names)
    return [_slice_at(result, axes, names.index(name), level) for level in np.ravel(positions).tolist()]


def instants_of(result: xr.Dataset, wanted: Any) -> dict[str, xr.Dataset]:
    """The results at each of some times, under its label. By default a few, from the first to the last."""
    time = next(filter(is_time, axes_of(result)), None)
    if time is None:
        raise InputError("These results have no time. Leave out times.")
    present = pd.Index(np.unique(time))
    if wanted is None:
        chosen = present[np.unique(np.linspace(0, len(present) - 1, _DEFAULT_TIMES).round().astype(int))]
    else:
        chosen = pd.Index(np.ravel(wanted))
        if time.dtype.kind == "M":
            chosen = pd.to_datetime(chosen, utc=True, format="mixed", errors="coerce").tz_convert(None)
        if not chosen.isin(present).all():
            raise InputError(f"The results have no {time.name} {wanted!r}. They have {listing(present.astype(str))}.")

    instants = {}
    for instant, label in zip(chosen, chosen.astype(str), strict=True):
        positions = np.flatnonzero(time.to_numpy() == instant)
        selection = {dim: positions[0] if dim == time.name else positions for dim in time.dims}
        instants[label if time.dtype.kind == "M" else f"{time.name} {instant:g}"] = result.isel(selection)
    return instants


def _slice_at(result: xr.Dataset, axes: Sequence[xr.DataArray], position: int, level: object) -> Slice:
    axis = axes[position]
    wanted = finite_number(str(axis.name), level)
    edges = cell_edges(axis)
    if not edges.min() <= wanted <= edges.max():
        raise InputError(
            f"{axis.name} = {wanted:g} lies outside the grid, which runs from {edges.min():g} to {edges.max():g}. Give "
            "a coordinate within it."
        )
    index = int(np.abs(axis.to_numpy() - wanted).argmin())
    layer = result.isel({axis.name: index})
    label = f"{axis.name} = {axis[index].item():.7g}"
    if layer["median"].isnull().all():
        raise InputError(f"Every node at {label} is masked. Choose another slice.")
    return Slice(layer, label, position, edges[index : index + 2])
