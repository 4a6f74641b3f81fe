"""Places to predict at, and the labelled shape that results take there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data import columns, regions, supports
from bayesgeo.data.design import Design
from bayesgeo.data.grid import Grid, strips_of
from bayesgeo.data.placing import Placed, check_system, place, place_region, warn_if_astray
from bayesgeo.data.regions import Regions
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples
from bayesgeo.data.space import grid_mapping, reproject, unit_of
from bayesgeo.data.supports import Block, Derivative, Resolution, Stencil, Support, axis_entries, supports_by_row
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

    `features` are those at each target's centre. `spreads` holds, for each stencil of a region, how they differ at its
    points. Other stencils serve many targets, and have zeros there: see `Design.changes`.
    """

    stencils: Sequence[Stencil]
    features: np.ndarray
    spreads: Sequence[np.ndarray]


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
        if isinstance(source, Regions):
            shapes, centres = zip(
                *(place_region(name, x, source.crs, samples) for name, x in source.shapes.items()), strict=True
            )
            points, frame = np.array(centres), source.covariates.copy()
            for name, axis in zip(samples.coords, points.T, strict=True):
                frame[name] = columns.from_days(axis) if samples.frame[name].dtype.kind == "M" else axis
            placed = Placed(frame, samples.coords, source.crs or samples.crs, frame, points)
            if samples.crs:
                seen = reproject(points, samples.space.projection, placed.crs)
                placed = placed._replace(given=frame.assign(**dict(zip(samples.coords[:2], seen.T, strict=False))))
            return cls(points, frame, 1 + np.arange(len(points)), [None, *shapes], source, placed, samples, False)
        placed = place(source, samples)
        frame, points = placed.frame, placed.points
        if not anywhere:
            warn_if_astray(points, samples)
        if block is None and derivative is None:
            return cls(points, frame, np.zeros(len(points), int), [None], source, placed, samples)
        samples.space.check_flat("a block or a derivative")
        given, kind = (derivative, Derivative) if block is None else (block, Block)
        support = given if isinstance(given, Support) else kind(given)
        if isinstance(support, Derivative) != (block is None):
            raise InputError(
                f"{support!r} is in the wrong argument. A slope goes in derivative, and an average in block."
            )
        for name in set(getattr(support, "direction", getattr(support, "size", ()))) & set(samples.coords):
            raise InputError(
                f"{support!r} would take its numbers from the coordinate {name}. Give a number for each axis."
            )
        check_system(support, placed.crs, samples)
        index, own = supports_by_row(support, frame, points.shape[1])
        if block is None and None in own:
            raise InputError(
                f"Some targets have no direction ({rows(frame.index[index == own.index(None)])}). Fill it in."
            )
        shape = np.array([0 if each is None else number + 1 for number, each in enumerate(own)])[index]
        by_row = any(isinstance(entry, str) for entry in axis_entries(support))
        return cls(points, frame, shape, [None, *own], source, placed, samples, not by_row)

    @property
    def strip(self) -> np.ndarray:
        """The number of each target's strip of the grid."""
        if not isinstance(self.source, Grid):
            return np.zeros(len(self.points), int)
        counts = [prod(each.shape) if each.mask is None else each.mask.sum() for each in strips_of(self.source)]
        return np.repeat(np.arange(len(counts)), counts)

    @property
    def are_regions(self) -> bool:
        return isinstance(self.source, Regions)

    @property
    def has_slopes(self) -> bool:
        return any(isinstance(shape, Derivative) for shape in self.shapes)

    def discretised(self, drift: Design, resolution: Resolution) -> TargetStencils:
        """Replace each support by points, and read the covariates."""
        if not isinstance(self.source, Regions):
            if self.has_slopes:
                drift.check_slopes(np.arange(len(drift.loading)))
            stencils = supports.stencils(self.shapes, resolution)
            spreads = [np.zeros((len(offsets), drift.gradient.shape[1])) for offsets, _ in stencils]
            return TargetStencils(stencils, drift.target_features(self.frame), spreads)
        stencils, spreads, features = supports.stencils([None], resolution), [0 * drift.gradient[:1]], []
        for index, shape in enumerate(self.shapes[1:]):
            if isinstance(shape, Grid):
                placed = place(shape, self.samples)
                cell, own = regions.group_nodes(placed.points, resolution), drift.target_features(placed.frame)
                in_degrees = placed.crs and placed.crs.is_geographic
                area = (
                    np.cos(np.radians(placed.given[placed.names[1]].to_numpy())) if in_degrees else np.ones(len(cell))
                )
                weights, middle = np.bincount(cell, area) / area.sum(), area @ own / area.sum()
                points, spread = (
                    np.transpose([np.bincount(cell, area * column) / np.bincount(cell, area) for column in x.T])
                    for x in (placed.points, own - middle)
                )
            else:
                points, weights = regions.cut_polygon(shape, resolution)
                middle = drift.target_features(self.frame.iloc[[index]])[0]
                spread = (drift.axes.at(points) - drift.axes.at(self.points[[index]])) @ drift.gradient
            stencils.append((points - self.points[index], weights))
            spreads.append(spread)
            features.append(middle)
        return TargetStencils(stencils, np.array(features), spreads)

    def check_size(self, each: int) -> None:
        """Refuse a result with so many numbers at each target, if it is too large to hold."""
        numbers = each * (prod(self.source.shape) if isinstance(self.source, Grid) else len(self.points))
        check_numbers(numbers)

    def dataset(self, fields: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> xr.Dataset:
        """Label arrays whose dimensions are those of `labels` and then the points."""
        given, names, crs, *_ = self.placed
        if isinstance(self.source, Grid):
            grid = self.source
            dims = (*labels, *reversed(list(grid.axes)))
            data = {name: (dims, _fill(grid, array)) for name, array in fields.items()}
            result = xr.Dataset(data, {**labels, **grid.axes}).transpose(*labels, *reversed(names))
        else:
            index, dim = given.index, "region" if isinstance(self.source, Regions) else "point"
            located = {name: (dim, given[name].to_numpy()) for name in names}
            located[dim] = (dim, np.arange(len(index)) if index.nlevels > 1 else index.to_numpy())
            data = {name: ((*labels, dim), array) for name, array in fields.items()}
            result = xr.Dataset(data, {**labels, **located})
        for name, theirs, letter in zip(names, self.samples.coords, "XYZ", strict=False):
            result[name].attrs["axis"] = letter
            if crs and letter != "Z":
                result[name].attrs |= (
                    _IN_DEGREES[letter]
                    if crs.is_geographic
                    else {"standard_name": f"projection_{letter.lower()}_coordinate", "units": unit_of(crs)}
                )
            elif theirs in self.samples.units and result[name].dtype.kind != "M":
                result[name].attrs["units"] = self.samples.units[theirs]
        return result.assign_coords(spatial_ref=((), 0, grid_mapping(crs))) if crs else result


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
