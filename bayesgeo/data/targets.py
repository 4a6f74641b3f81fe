"""Places to predict at, and the labelled shape that results take there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data import columns, regions, supports
from bayesgeo.data.design import Design
from bayesgeo.data.grid import Grid
from bayesgeo.data.regions import Regions
from bayesgeo.data.samples import Samples
from bayesgeo.data.supports import Block, Derivative, Resolution, Stencil, Support
from bayesgeo.errors import InputError, listing, rows

type TargetsLike = Grid | pd.DataFrame | Samples | Regions


class Discretised(NamedTuple):
    """The stencil of each distinct support, and the drift's features.

    `features` are those at each target's centre. `spreads` holds, for each stencil, how they differ at its points.
    """

    stencils: Sequence[Stencil]
    features: np.ndarray
    spreads: Sequence[np.ndarray]


def _nodes(source: Grid | pd.DataFrame, samples: Samples) -> tuple[pd.DataFrame, np.ndarray]:
    """A table of targets, and their checked coordinates."""
    if isinstance(source, Grid) and set(source.axes) != set(samples.coords):
        raise InputError(
            f"The grid has the axes {listing(source.axes)}, but the samples have "
            f"{listing(samples.coords)}. Name the axes after the samples' coordinates."
        )
    frame = source.to_frame() if isinstance(source, Grid) else columns.with_dates(source, samples.coords)
    points = columns.coordinates(frame, samples.coords, np.array(True))
    if not len(points):
        raise InputError("There are no targets. Give at least one row, or one node that is not masked.")
    for name in samples.coords:
        if (frame[name].dtype.kind == "M") != (samples._frame[name].dtype.kind == "M"):
            raise InputError(
                f"{name} holds dates in only one of the samples and the targets. Convert it with pandas.to_datetime."
            )
    return frame, points


def _centre(name: object, shape: Any, samples: Samples) -> np.ndarray:
    if isinstance(shape, Grid):
        return _nodes(shape, samples)[1].mean(axis=0)
    if len(samples.coords) != 2:
        raise InputError(f"The polygon {name!r} needs samples with two coordinates. Give that region as a Grid.")
    return np.array(shape.centroid.coords[0][:2])


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of targets, and the way back to the user's table, grid or regions.

    `points` is (targets, axes), and `shape` indexes `shapes`, whose first is None: a point.
    """

    points: np.ndarray
    frame: pd.DataFrame
    shape: np.ndarray
    shapes: Sequence[Any]
    source: Grid | pd.DataFrame | Regions
    samples: Samples

    @classmethod
    def of(cls, source: TargetsLike, samples: Samples, block: Any = None, derivative: Any = None) -> "Targets":
        if isinstance(source, Samples):
            source = source.to_frame()
        if not isinstance(source, Grid | pd.DataFrame | Regions):
            raise InputError(
                f"Targets must be a Grid, Regions, or a DataFrame with the columns {listing(samples.coords)}, "
                f"not {type(source).__name__}."
            )
        if (block is not None) + (derivative is not None) + isinstance(source, Regions) > 1:
            raise InputError("A target is a block, a derivative or a region. Ask for one of these at a time.")
        if isinstance(source, Regions):
            points = np.array([_centre(name, shape, samples) for name, shape in source.shapes.items()])
            frame = source.covariates.copy()
            for name, axis in zip(samples.coords, points.T, strict=True):
                frame[name] = columns.from_days(axis) if samples._frame[name].dtype.kind == "M" else axis
            return cls(points, frame, 1 + np.arange(len(points)), [None, *source.shapes.values()], source, samples)
        frame, points = _nodes(source, samples)
        if block is None and derivative is None:
            return cls(points, frame, np.zeros(len(points), int), [None], source, samples)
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
        index, shapes = support._of_rows(frame, points.shape[1])
        if block is None and None in shapes:
            raise InputError(
                f"Some targets have no direction ({rows(frame.index[index == shapes.index(None)])}). Fill it in."
            )
        shape = np.array([0 if each is None else number + 1 for number, each in enumerate(shapes)])[index]
        return cls(points, frame, shape, [None, *shapes], source, samples)

    @property
    def has_slopes(self) -> bool:
        return any(isinstance(shape, Derivative) for shape in self.shapes)

    def discretised(self, drift: Design, resolution: Resolution) -> Discretised:
        """Replace each support by points, and read the covariates."""
        if not isinstance(self.source, Regions):
            if self.has_slopes:
                drift.check_slopes(np.arange(len(drift.loading)))
            stencils = supports.stencils(self.shapes, resolution)
            spreads = [offsets @ drift.gradient for offsets, _ in stencils]
            return Discretised(stencils, drift.target_features(self.frame), spreads)
        stencils, spreads, features = supports.stencils([None], resolution), [0 * drift.gradient[:1]], []
        for index, shape in enumerate(self.shapes[1:]):
            if isinstance(shape, Grid):
                frame, nodes = _nodes(shape, self.samples)
                cell, own = regions.group_nodes(nodes, resolution), drift.target_features(frame)
                points, spread = (
                    pd.DataFrame(x).groupby(cell).mean().to_numpy() for x in (nodes, own - own.mean(axis=0))
                )
                weights, middle = np.bincount(cell) / len(cell), own.mean(axis=0)
            else:
                points, weights = regions.cut_polygon(shape, resolution)
                spread, middle = (
                    (points - self.points[index]) @ drift.gradient,
                    drift.target_features(self.frame.iloc[[index]])[0],
                )
            stencils.append((points - self.points[index], weights))
            spreads.append(spread)
            features.append(middle)
        return Discretised(stencils, np.array(features), spreads)

    def dataset(self, fields: Mapping[str, np.ndarray], labels: Mapping[str, Any]) -> xr.Dataset:
        """Label arrays whose dimensions are those of `labels` and then the points."""
        coords = self.samples.coords
        if not isinstance(self.source, Grid):
            index, dim = self.frame.index, "region" if isinstance(self.source, Regions) else "point"
            located = {name: (dim, self.frame[name].to_numpy()) for name in coords}
            located[dim] = (dim, np.arange(len(index)) if index.nlevels > 1 else index.to_numpy())
            data = {name: ((*labels, dim), array) for name, array in fields.items()}
            result = xr.Dataset(data, {**labels, **located})
        else:
            grid = self.source
            dims = (*labels, *reversed(list(grid.axes)))
            data = {name: (dims, _fill(grid, array)) for name, array in fields.items()}
            result = xr.Dataset(data, {**labels, **grid.axes}).transpose(*labels, *reversed(coords))
        for name, letter in zip(coords, "XYZ", strict=False):
            result[name].attrs["axis"] = letter
            if name in self.samples.units and result[name].dtype.kind != "M":
                result[name].attrs["units"] = self.samples.units[name]
        return result


def _fill(grid: Grid, array: np.ndarray) -> np.ndarray:
    if grid.mask is None:
        return array.reshape(*array.shape[:-1], *grid.shape)
    full = np.full((*array.shape[:-1], *grid.shape), np.nan)
    full[..., grid.mask] = array
    return full
