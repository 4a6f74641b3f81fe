"""Places to predict at, and the labelled shape that results take there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from bayesgeo.data import columns, foreign, regions, supports
from bayesgeo.data.design import Design
from bayesgeo.data.grid import Grid
from bayesgeo.data.regions import Regions
from bayesgeo.data.samples import Samples
from bayesgeo.data.space import check_degrees, grid_mapping, reproject, unit_of
from bayesgeo.data.supports import Block, Derivative, Resolution, Stencil, Support
from bayesgeo.errors import InputError, listing, rows, warn

MAX_NUMBERS = 500_000_000
"""In one result: 4 GB."""

_IN_DEGREES = {
    "X": {"standard_name": "longitude", "units": "degrees_east"},
    "Y": {"standard_name": "latitude", "units": "degrees_north"},
}

type TargetsLike = Grid | pd.DataFrame | Samples | Regions


class Discretised(NamedTuple):
    """The stencil of each distinct support, and the drift's features.

    `features` are those at each target's centre. `spreads` holds, for each stencil, how they differ at its points.
    """

    stencils: Sequence[Stencil]
    features: np.ndarray
    spreads: Sequence[np.ndarray]


class _Placed(NamedTuple):
    """Targets as the user gave them, and in the model's space.

    `frame` is `given` with the samples' coordinate columns as a drift needs them.
    """

    given: pd.DataFrame
    names: Sequence[str]
    crs: CRS | None
    frame: pd.DataFrame
    points: np.ndarray


def _placed(source: Any, samples: Samples, crs: CRS | None = None) -> _Placed:
    space, names = samples._space, samples.coords
    if isinstance(source, Grid):
        (given, points), names, crs = source._nodes(samples), tuple(source._names_for(samples)), source.crs
    else:
        if isinstance(source, Samples):
            source, names, crs = source.to_frame(), source.coords if source.crs else names, source.crs
        given, _, carried = foreign.as_table(source, names)
        given, crs = columns.with_dates(given, names), crs or carried
        points = columns.coordinates(given, names, np.array(True))
    if not len(points):
        raise InputError("There are no targets. Give at least one row, or one node that is not masked.")
    if len(names) != len(samples.coords):
        raise InputError(f"The targets have the coordinates {listing(names)}. Give as many as the samples have.")
    for name, theirs in zip(names, samples.coords, strict=True):
        if (given[name].dtype.kind == "M") != (samples._frame[theirs].dtype.kind == "M"):
            raise InputError(
                f"{name} holds dates in only one of the samples and the targets. Convert it with pandas.to_datetime."
            )
    if crs and not space.crs:
        low, high = samples._places.min(axis=0), samples._places.max(axis=0)
        if crs.is_geographic or ((points.min(axis=0) > high) | (points.max(axis=0) < low))[:2].any():
            raise InputError(
                f"The targets are in {crs.name}, and the samples' system is not stated. Give Samples a crs."
            )
    crs, frame = (
        crs or space.crs,
        given.assign(**{theirs: given[name] for name, theirs in zip(names, samples.coords, strict=True)}),
    )
    if crs and crs.is_geographic:
        check_degrees(points, names)
    placed = space.place(points, crs)
    if space.crs:
        seen = reproject(points, crs, space.crs) if space.is_globe else placed
        frame = frame.assign(**dict(zip(samples.coords[:2], seen.T, strict=False)))
    return _Placed(given, names, crs, frame, placed)


def _warn_if_astray(points: np.ndarray, samples: Samples) -> None:
    low, high = samples._places.min(axis=0), samples._places.max(axis=0)
    if len(points) > 3 and len(low) > 1:
        beyond = np.median(np.linalg.norm(points - points.clip(low, high), axis=1))
        if beyond > 5 * (np.linalg.norm(high - low) or np.inf):
            warn("Most targets lie far outside the survey. Check their units, their crs, and the order of x and y.")


def _check_system(support: Support, crs: CRS | None, samples: Samples) -> None:
    """A support is in the model's space, which the user may not expect if the targets are in another."""
    if crs is None or samples.crs is None:
        return
    if isinstance(support, Derivative):
        if not (crs.is_geographic or crs.equals(samples._space.projection, ignore_axis_order=True)):
            raise InputError(
                f"A slope runs along the samples' axes, which are not those of {crs.name}. Put the targets in the "
                f"samples' system."
            )
        return
    sizes = [x for x in getattr(support, "size", ()) if not isinstance(x, str)]
    if unit_of(crs) != samples._length_unit and (not crs.is_geographic or 0 < max(sizes, default=1) < 1):
        warn(f"The size of a block is in {samples._length_unit}, though these targets are in {unit_of(crs)}.")


def _in_space(name: object, shape: Any, crs: CRS | None, samples: Samples) -> tuple[Any, np.ndarray]:
    """A region in the model's space, and its centre."""
    samples._space.check_flat("a region")
    if isinstance(shape, Grid):
        return shape, _placed(shape, samples).points.mean(axis=0)
    if len(samples.coords) != 2:
        raise InputError(f"The polygon {name!r} needs samples with two coordinates. Give that region as a Grid.")
    shape = foreign.moved_shape(shape, crs or samples.crs, samples._space.projection)
    return shape, np.array(shape.centroid.coords[0][:2])


@dataclass(frozen=True, eq=False)
class Targets:
    """A flat list of targets, and the way back to the user's table, grid or regions.

    `points` is (targets, axes), and `shape` indexes `shapes`, whose first is None: a point.
    """

    points: np.ndarray
    frame: pd.DataFrame
    shape: np.ndarray
    shapes: Sequence[Any]
    source: Any
    placed: _Placed
    samples: Samples

    @classmethod
    def of(
        cls, source: TargetsLike, samples: Samples, block: Any = None, derivative: Any = None, *, anywhere: bool = False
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
                *(_in_space(name, x, source.crs, samples) for name, x in source.shapes.items()), strict=True
            )
            points, frame = np.array(centres), source.covariates.copy()
            for name, axis in zip(samples.coords, points.T, strict=True):
                frame[name] = columns.from_days(axis) if samples._frame[name].dtype.kind == "M" else axis
            placed = _Placed(frame, samples.coords, source.crs or samples.crs, frame, points)
            if samples.crs:
                seen = reproject(points, samples._space.projection, placed.crs)
                placed = placed._replace(given=frame.assign(**dict(zip(samples.coords[:2], seen.T, strict=False))))
            return cls(points, frame, 1 + np.arange(len(points)), [None, *shapes], source, placed, samples)
        placed = _placed(source, samples)
        frame, points = placed.frame, placed.points
        if not anywhere:
            _warn_if_astray(points, samples)
        if block is None and derivative is None:
            return cls(points, frame, np.zeros(len(points), int), [None], source, placed, samples)
        samples._space.check_flat("a block or a derivative")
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
        _check_system(support, placed.crs, samples)
        index, own = support._of_rows(frame, points.shape[1])
        if block is None and None in own:
            raise InputError(
                f"Some targets have no direction ({rows(frame.index[index == own.index(None)])}). Fill it in."
            )
        shape = np.array([0 if each is None else number + 1 for number, each in enumerate(own)])[index]
        return cls(points, frame, shape, [None, *own], source, placed, samples)

    @property
    def strip(self) -> np.ndarray:
        """The number of each target's strip of the grid."""
        if not isinstance(self.source, Grid):
            return np.zeros(len(self.points), int)
        counts = [prod(each.shape) if each.mask is None else each.mask.sum() for each in self.source._strips()]
        return np.repeat(np.arange(len(counts)), counts)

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
                placed = _placed(shape, self.samples)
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
                spread, middle = (
                    (points - self.points[index]) @ drift.gradient,
                    drift.target_features(self.frame.iloc[[index]])[0],
                )
            stencils.append((points - self.points[index], weights))
            spreads.append(spread)
            features.append(middle)
        return Discretised(stencils, np.array(features), spreads)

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
