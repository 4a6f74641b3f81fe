"""Places to predict at, and the labelled shape that results take there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data import regions, supports, times
from bayesgeo.data.design import Design
from bayesgeo.data.grid import Grid, node_count, strips_of
from bayesgeo.data.placing import Placed, check_system, place, place_regions, warn_if_astray
from bayesgeo.data.regions import Regions
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples
from bayesgeo.data.supports import Block, Derivative, Resolution, Stencil, Support, axis_entries, supports_by_row
from bayesgeo.data.systems import grid_mapping, unit_of
from bayesgeo.errors import InputError, listing, rows

MAX_NUMBERS = 500_000_000
"""In one result: 4 GB."""

_IN_DEGREES = {
    "X": {"standard_name": "longitude", "units": "degrees_east"},
    "Y": {"standard_name": "latitude", "units": "degrees_north"},
}

type TargetsLike = Grid | pd.DataFrame | Samples | Regions


class TargetStencils(NamedTuple):
    """The stencil of each distinct support, and the drift's features.

    `features` are those at each target's centre. `deviations` holds, for each stencil of a region, how they differ at
    its points. Other stencils serve many targets, and have zeros there: see `Design.changes`.
    """

    stencils: Sequence[Stencil]
    features: np.ndarray
    deviations: Sequence[np.ndarray]


class _Pieces(NamedTuple):
    """A region as weighted points, with the drift's mean `features` and how those at each point differ from them."""

    points: np.ndarray
    weights: np.ndarray
    features: np.ndarray
    deviations: np.ndarray


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of targets, and the way back to the user's table, grid or regions.

    `points` is (targets, axes), and `shape` indexes `shapes`, whose first is None: a point. Targets are
    said to share a support if the request gives one for all, and not one in each row or region.
    """

    points: np.ndarray
    frame: pd.DataFrame
    shape: np.ndarray
    shapes: Sequence[Any]
    source: Any
    placed: Placed
    samples: SampleTable
    shares_support: bool = True

    @classmethod
    def of(
        cls,
        source: TargetsLike,
        samples: SampleTable,
        block: Any = None,
        derivative: Any = None,
        *,
        period: Any = None,
        anywhere: bool = False,
    ) -> "Targets":
        """Unless they may lie `anywhere`, targets far from the samples get a warning."""
        if not isinstance(source, Grid | pd.DataFrame | Samples | Regions):
            raise InputError(
                f"Targets must be a Grid, Regions, or a DataFrame with the columns {listing(samples.coords)}, "
                f"not {type(source).__name__}."
            )
        if (block is not None) + (derivative is not None) + isinstance(source, Regions) > 1:
            raise InputError("A target is a block, a derivative or a region. Ask for one of these at a time.")
        if period is not None and (not samples.time or derivative is not None or isinstance(source, Regions)):
            raise InputError("A period needs samples with a time, and targets that are points or blocks. Leave it out.")
        if isinstance(source, Regions):
            placed, shapes = place_regions(source, samples)
            shape = 1 + np.arange(len(shapes))
            return cls(placed.points, placed.frame, shape, [None, *shapes], source, placed, samples, False)

        placed = place(source, samples)
        if not anywhere:
            warn_if_astray(placed.points, samples)
        if block is None and derivative is None and period is None:
            return cls(placed.points, placed.frame, np.zeros(len(placed.points), int), [None], source, placed, samples)

        support = _requested_support(block, derivative, samples)
        if period is not None:
            support = _over_period(support, period, samples)
        check_system(support, placed, samples)
        index, distinct = supports_by_row(support, placed.frame, placed.points.shape[1])
        if isinstance(support, Derivative) and None in distinct:
            undirected = placed.frame.index[index == distinct.index(None)]
            raise InputError(f"Some targets have no direction ({rows(undirected)}). Fill it in.")
        shape = np.array([0 if each is None else number for number, each in enumerate(distinct, 1)])[index]
        varies_by_row = any(isinstance(entry, str) for entry in axis_entries(support))
        return cls(placed.points, placed.frame, shape, [None, *distinct], source, placed, samples, not varies_by_row)

    @property
    def strip(self) -> np.ndarray:
        """The number of each target's strip of the grid."""
        if not isinstance(self.source, Grid):
            return np.zeros(len(self.points), int)
        counts = [node_count(strip) for strip in strips_of(self.source)]
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def are_regions(self) -> bool:
        return isinstance(self.source, Regions)

    @property
    def has_slopes(self) -> bool:
        return any(isinstance(shape, Derivative) for shape in self.shapes)

    def discretised(self, drift: Design, resolution: Resolution) -> TargetStencils:
        """Replace each support by points, and read the covariates."""
        if isinstance(self.source, Regions):
            return self._discretised_regions(drift, resolution)
        if self.has_slopes:
            drift.check_slopes(np.arange(len(drift.loading)))
        stencils = supports.stencils(self.shapes, resolution)
        deviations = [np.zeros((len(offsets), drift.gradient.shape[1])) for offsets, _ in stencils]
        return TargetStencils(stencils, drift.target_features(self.frame), deviations)

    def _discretised_regions(self, drift: Design, resolution: Resolution) -> TargetStencils:
        stencils = supports.stencils([None], resolution)
        deviations = [np.zeros((1, drift.gradient.shape[1]))]
        features = []
        for index, shape in enumerate(self.shapes[1:]):
            if isinstance(shape, Grid):
                pieces = _pieces_of_grid(place(shape, self.samples), drift, resolution)
            else:
                pieces = self._pieces_of_polygon(index, drift, resolution)
            offsets = pieces.points - self.points[index]
            # A mean of equal coordinates can miss them by a bit, and a station would then count as an area.
            offsets[np.abs(offsets) <= 1e-13 * np.abs(self.points[index])] = 0
            stencils.append((offsets, pieces.weights))
            deviations.append(pieces.deviations)
            features.append(pieces.features)
        return TargetStencils(stencils, np.array(features), deviations)

    def _pieces_of_polygon(self, index: int, drift: Design, resolution: Resolution) -> _Pieces:
        points, weights = regions.cut_polygon(self.shapes[index + 1], resolution)
        features = drift.target_features(self.frame.iloc[[index]])[0]
        from_centre = drift.axes.at(points) - drift.axes.at(self.points[[index]])
        return _Pieces(points, weights, features, from_centre @ drift.gradient)

    def check_size(self, each: int) -> None:
        """Refuse a result with so many numbers at each target, if it is too large to hold."""
        numbers = each * (prod(self.source.shape) if isinstance(self.source, Grid) else len(self.points))
        check_numbers(numbers)

    def dataset(self, fields: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> xr.Dataset:
        """Label arrays whose dimensions are those of `labels` and then the points."""
        if isinstance(self.source, Grid):
            result = self._on_grid(self.source, fields, labels)
        else:
            result = self._at_points(fields, labels)
        for axis, name in enumerate(self.placed.names):
            result[name].attrs |= self._axis_attributes(axis)
        crs = self.placed.crs
        return result.assign_coords(spatial_ref=((), 0, grid_mapping(crs))) if crs else result

    def _on_grid(self, grid: Grid, fields: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> xr.Dataset:
        dims = (*labels, *reversed(list(grid.axes)))
        data = {name: (dims, _fill(grid, array)) for name, array in fields.items()}
        axes = {name: times.in_utc(axis) for name, axis in grid.axes.items()}
        return xr.Dataset(data, {**labels, **axes}).transpose(*labels, *reversed(self.placed.names))

    def _at_points(self, fields: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> xr.Dataset:
        given = self.placed.given
        dim = "region" if self.are_regions else "point"
        coords = {name: (dim, times.in_utc(given[name])) for name in self.placed.names}
        if given.index.nlevels == 1:
            coords[dim] = (dim, given.index.to_numpy())
        else:
            # No file format holds an index of several levels, so the targets are counted, and it is kept as text.
            coords[dim] = (dim, np.arange(len(given)))
            coords[f"{dim}_label"] = (dim, np.array([", ".join(map(str, levels)) for levels in given.index]))
        data = {name: ((*labels, dim), array) for name, array in fields.items()}
        return xr.Dataset(data, {**labels, **coords})

    def _axis_attributes(self, axis: int) -> dict[str, str]:
        """What CF says of a coordinate."""
        if self.samples.time and axis == len(self.samples.map_coords):
            return _time_attributes(self.samples)
        letter = "XYZ"[axis]
        attributes = {"axis": letter}
        crs = self.placed.crs
        if crs and letter != "Z":
            projected = {"standard_name": f"projection_{letter.lower()}_coordinate", "units": unit_of(crs)}
            return attributes | (_IN_DEGREES[letter] if crs.is_geographic else projected)
        if self.placed.given[self.placed.names[axis]].dtype.kind == "M":
            return attributes
        units = self.samples.units.get(self.samples.coords[axis])
        space = self.samples.space
        if letter == "Z" and space.has_heights:
            vertical = self.placed.vertical or space.vertical
            if self.placed.vertical and space.scale_of(vertical) != space.height_scale:
                units = self.placed.vertical.unit
            if vertical and vertical.is_depth:
                attributes["positive"] = "down"
        return attributes if units is None else attributes | {"units": units}


def _time_attributes(samples: SampleTable) -> dict[str, str]:
    attributes = {"axis": "T"}
    if times.has_zone(samples.frame[samples.time]):
        attributes["time_zone"] = "UTC"
    if samples.time_unit and not samples.is_dated:
        attributes["units"] = samples.time_unit
    return attributes


def _over_period(support: Support, period: Any, samples: SampleTable) -> Block:
    """A block that also lasts for a period."""
    if not isinstance(support, Block) or support.size[-1] != 0:
        raise InputError(f"A period cannot be joined to {support!r}. Give a plain block, or the period alone.")
    length = times.checked_length("period", period, is_dated=samples.is_dated)
    return replace(support, size=(*support.size[:-1], length))


def _requested_support(block: Any, derivative: Any, samples: SampleTable) -> Support:
    """The support that one of these two arguments gives, as itself or as its numbers. Without either, a point."""
    if block is None and derivative is None:
        return Block([0] * len(samples.axes))
    samples.space.check_flat("a block or a derivative")
    if block is None:
        support = derivative if isinstance(derivative, Support) else Derivative(derivative)
    else:
        support = block if isinstance(block, Support) else Block(block)
    if isinstance(support, Derivative) != (block is None):
        raise InputError(f"{support!r} is in the wrong argument. A slope goes in derivative, and an average in block.")
    for entry in getattr(support, "direction", getattr(support, "size", ())):
        if entry in samples.coords:
            raise InputError(
                f"{support!r} would take its numbers from the coordinate {entry}. Give a number for each axis."
            )
    return supports.in_space_and_time(support, len(samples.map_coords)) if samples.time else support


def _pieces_of_grid(nodes: Placed, drift: Design, resolution: Resolution) -> _Pieces:
    """Gather a region's nodes into cells. In degrees, a node stands for less ground toward the poles."""
    cell = regions.group_nodes(nodes.points, resolution)
    features = drift.target_features(nodes.frame)
    area = np.ones(len(cell))
    if nodes.crs and nodes.crs.is_geographic:
        area = np.cos(np.radians(nodes.given[nodes.names[1]].to_numpy()))
    cell_area = np.bincount(cell, area)

    def cell_means(table: np.ndarray) -> np.ndarray:
        return np.transpose([np.bincount(cell, area * column) / cell_area for column in table.T])

    mean_features = area @ features / area.sum()
    return _Pieces(
        cell_means(nodes.points), cell_area / area.sum(), mean_features, cell_means(features - mean_features)
    )


def check_numbers(numbers: int) -> None:
    """Refuse a result that is too large to hold."""
    if numbers > MAX_NUMBERS:
        raise InputError(
            f"This result would take {numbers * 8 / 1e9:,.0f} GB, and the limit is {MAX_NUMBERS * 8 / 1e9:.0f}. "
            "Ask for fewer targets, or fewer realisations, at a time."
        )


def _fill(grid: Grid, array: np.ndarray) -> np.ndarray:
    if grid.mask is None:
        return array.reshape(*array.shape[:-1], *grid.shape)
    full = np.full((*array.shape[:-1], *grid.shape), np.nan)
    full[..., grid.mask] = array
    return full
