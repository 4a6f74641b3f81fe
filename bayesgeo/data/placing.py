"""Targets moved from the user's coordinate system into the space of the samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from bayesgeo.data import columns, foreign, outlines, times
from bayesgeo.data.grid import Grid, axis_names, nodes_of
from bayesgeo.data.regions import Regions
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.space import check_degrees
from bayesgeo.data.supports import Block, Derivative, Support
from bayesgeo.data.systems import Vertical, as_crs, metres_of, reproject, unit_of, vertical_of
from bayesgeo.errors import InputError, listing, warn


class Placed(NamedTuple):
    """Targets as the user gave them, and in the model's space.

    Attributes
    ----------
    given, names, crs, vertical
        The user's table, its coordinate columns, and their system. Heights with no `vertical` are like the samples'.
    frame
        `given`, with the samples' coordinate columns as a drift needs them.
    points
        (targets, axes), in the model's space.
    """

    given: pd.DataFrame
    names: Sequence[str]
    crs: CRS | None
    frame: pd.DataFrame
    points: np.ndarray
    vertical: Vertical | None = None


class _Given(NamedTuple):
    """Targets as a table, with the names and the (targets, axes) values of its coordinates, and their system."""

    table: pd.DataFrame
    names: Sequence[str]
    points: np.ndarray
    crs: CRS | None
    vertical: Vertical | None


def _heights_of(samples: SampleTable) -> Vertical | None:
    """The third coordinate of samples that serve as targets."""
    space = samples.space
    if not space.has_heights or space.projection is None:
        return None
    metres = space.height_scale * metres_of(space.projection)
    unit = samples.units.get(samples.coords[2], "")
    return space.vertical._replace(unit=unit, metres=metres) if space.vertical else Vertical(unit, metres)


def _as_given(source: Any, samples: SampleTable) -> _Given:
    if isinstance(source, Grid):
        table, points = nodes_of(source, samples)
        return _Given(table, tuple(axis_names(source, samples)), points, source.crs, vertical_of(source.stated_crs))
    if isinstance(source, Samples):
        names = source.coords if source.crs else samples.map_coords
        table, _, carried = foreign.as_table(source.to_frame(), names)
        crs = source.crs or as_crs(carried)
        vertical = _heights_of(table_of(source))
    else:
        names = samples.map_coords
        table, _, carried = foreign.as_table(source, names)
        crs = as_crs(carried)
        vertical = vertical_of(carried)
    table = columns.with_dates(table, names)
    if samples.time:
        time = getattr(source, "time", None) if isinstance(source, Samples) else samples.time
        if time not in table:
            raise InputError(f"The samples have a time, so the targets need the column {samples.time}. Add it.")
        table = times.with_times(table, str(time))
        names = (*names, str(time))
    return _Given(table, names, columns.coordinates(table, names, np.array(True)), crs, vertical)


def _check_like_samples(given: _Given, samples: SampleTable) -> None:
    """Refuse targets whose coordinates cannot be compared with the samples'."""
    if not len(given.points):
        raise InputError("There are no targets. Give at least one row, or one node that is not masked.")
    if len(given.names) != len(samples.coords):
        raise InputError(f"The targets have the coordinates {listing(given.names)}. Give as many as the samples have.")
    for name, sample_name in zip(given.names, samples.coords, strict=True):
        if (given.table[name].dtype.kind == "M") != (samples.frame[sample_name].dtype.kind == "M"):
            raise InputError(
                f"{name} holds dates in only one of the samples and the targets. Convert it with pandas.to_datetime."
            )
    map_axes = len(samples.map_coords)
    columns.check_no_zone(given.table, given.names[:map_axes])
    if samples.time and times.has_zone(given.table[given.names[-1]]) != times.has_zone(samples.frame[samples.time]):
        raise InputError(
            f"{samples.time} has a time zone in only one of the samples and the targets. Say which zone the other is "
            'in, as with .dt.tz_localize("UTC"), or write its times with an offset, such as 2024-07-01T12:00+02:00.'
        )
    if given.crs and not samples.crs:
        lies_above = given.points[:, :map_axes].min(axis=0) > samples.map_places.max(axis=0)
        lies_below = given.points[:, :map_axes].max(axis=0) < samples.map_places.min(axis=0)
        if given.crs.is_geographic or (lies_above | lies_below)[:2].any():
            raise InputError(
                f"The targets are in {given.crs.name}, and the samples' system is not stated. Give Samples a crs."
            )
    samples.space.check_vertical(given.vertical)


def _with_columns(frame: pd.DataFrame, names: Sequence[str], points: np.ndarray) -> pd.DataFrame:
    """A table with the first axes of some points under these names."""
    return frame.assign(**dict(zip(names, points.T, strict=False)))


def place(source: Any, samples: SampleTable) -> Placed:
    """Place a grid's nodes, a table's rows, or other samples."""
    space = samples.space
    given = _as_given(source, samples)
    _check_like_samples(given, samples)
    crs = given.crs or space.crs
    if crs and crs.is_geographic:
        check_degrees(given.points, given.names)
    points = space.place(given.points, crs, given.vertical)

    renamed = {theirs: given.table[name] for name, theirs in zip(given.names, samples.coords, strict=True)}
    frame = given.table.assign(**renamed)
    if space.crs:
        for_drift = reproject(given.points, crs, space.crs) if space.is_globe else space.with_given_heights(points)
        has_own_heights = space.scale_of(given.vertical) != space.height_scale
        frame = _with_columns(frame, samples.map_coords if has_own_heights else samples.coords[:2], for_drift)
    return Placed(given.table, given.names, crs, frame, points, given.vertical)


def _place_region(name: object, shape: Any, crs: CRS | None, samples: SampleTable) -> tuple[Any, np.ndarray]:
    """A region in the model's space, and its centre."""
    if isinstance(shape, Grid):
        return shape, place(shape, samples).points.mean(axis=0)
    if samples.time:
        raise InputError(
            f"The polygon {name!r} has no time. Give that region as a Grid, with grid.inside(polygon).during(...)."
        )
    if len(samples.coords) != 2:
        raise InputError(f"The polygon {name!r} needs samples with two coordinates. Give that region as a Grid.")
    shape = outlines.moved_shape(shape, crs, samples.space.projection)
    return shape, np.array(shape.centroid.coords[0][:2])


def place_regions(regions: Regions, samples: SampleTable) -> tuple[Placed, Sequence[Any]]:
    """The regions' centres, and their shapes: polygons in the model's space, or grids."""
    space = samples.space
    space.check_flat("a region")
    crs = regions.crs or samples.crs
    each_region = [_place_region(name, shape, crs, samples) for name, shape in regions.shapes.items()]
    shapes = [shape for shape, _ in each_region]
    centres = np.array([centre for _, centre in each_region])

    frame = regions.covariates.copy()
    for name, axis in zip(samples.coords, space.with_given_heights(centres).T, strict=True):
        frame[name] = times.like(axis, samples.frame[name])
    given = frame
    if samples.crs:
        given = _with_columns(frame, samples.coords[:2], reproject(centres, space.projection, crs))
    return Placed(given, samples.coords, crs, frame, centres), shapes


def warn_if_astray(points: np.ndarray, samples: SampleTable) -> None:
    """Warn if most targets lie several times the survey's own size away from it."""
    low = samples.map_places.min(axis=0)
    high = samples.map_places.max(axis=0)
    points = points[:, : len(low)]
    survey_size = np.linalg.norm(high - low)
    if len(points) <= 3 or len(low) == 1 or not survey_size:
        return
    distance = np.linalg.norm(points - points.clip(low, high), axis=1)
    if np.median(distance) > 5 * survey_size:
        warn("Most targets lie far outside the survey. Check their units, their crs, and the order of x and y.")


def check_system(support: Support, placed: Placed, samples: SampleTable) -> None:
    """A support is in the model's space, which the user may not expect if the targets are in another."""
    crs = placed.crs
    if crs is None or samples.crs is None:
        return
    if isinstance(support, Derivative):
        if not (crs.is_geographic or crs.equals(samples.space.projection, ignore_axis_order=True)):
            raise InputError(
                f"A slope runs along the samples' axes, which are not those of {crs.name}. Put the targets in the "
                f"samples' system."
            )
        return
    sizes = [size for size in getattr(support, "size", ())[: len(samples.map_coords)] if not isinstance(size, str)]
    if samples.time and isinstance(support, Block) and not any(support.size[:-1]):
        return
    may_be_in_their_unit = not crs.is_geographic or 0 < max(sizes, default=1) < 1
    if unit_of(crs) != samples.length_unit and may_be_in_their_unit:
        warn(f"The size of a block is in {samples.length_unit}, though these targets are in {unit_of(crs)}.")
    elif samples.space.scale_of(placed.vertical) != 1:
        warn(f"The size of a block is in {samples.length_unit} along every axis, though {placed.names[2]} is not.")
