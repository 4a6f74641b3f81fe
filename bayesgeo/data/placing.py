"""Targets moved from the user's coordinate system into the space of the samples."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pyproj import CRS

from bayesgeo.data import columns, foreign
from bayesgeo.data.grid import Grid, axis_names, nodes_of
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples
from bayesgeo.data.space import check_degrees, reproject, unit_of
from bayesgeo.data.supports import Derivative, Support
from bayesgeo.errors import InputError, listing, warn


class Placed(NamedTuple):
    """Targets as the user gave them, and in the model's space.

    `frame` is `given` with the samples' coordinate columns as a drift needs them.
    """

    given: pd.DataFrame
    names: Sequence[str]
    crs: CRS | None
    frame: pd.DataFrame
    points: np.ndarray


def place(source: Any, samples: SampleTable, crs: CRS | None = None) -> Placed:
    space, names = samples.space, samples.coords
    if isinstance(source, Grid):
        (given, points), names, crs = nodes_of(source, samples), tuple(axis_names(source, samples)), source.crs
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
        if (given[name].dtype.kind == "M") != (samples.frame[theirs].dtype.kind == "M"):
            raise InputError(
                f"{name} holds dates in only one of the samples and the targets. Convert it with pandas.to_datetime."
            )
    if crs and not space.crs:
        low, high = samples.places.min(axis=0), samples.places.max(axis=0)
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
    return Placed(given, names, crs, frame, placed)


def warn_if_astray(points: np.ndarray, samples: SampleTable) -> None:
    low, high = samples.places.min(axis=0), samples.places.max(axis=0)
    if len(points) > 3 and len(low) > 1:
        beyond = np.median(np.linalg.norm(points - points.clip(low, high), axis=1))
        if beyond > 5 * (np.linalg.norm(high - low) or np.inf):
            warn("Most targets lie far outside the survey. Check their units, their crs, and the order of x and y.")


def check_system(support: Support, crs: CRS | None, samples: SampleTable) -> None:
    """A support is in the model's space, which the user may not expect if the targets are in another."""
    if crs is None or samples.crs is None:
        return
    if isinstance(support, Derivative):
        if not (crs.is_geographic or crs.equals(samples.space.projection, ignore_axis_order=True)):
            raise InputError(
                f"A slope runs along the samples' axes, which are not those of {crs.name}. Put the targets in the "
                f"samples' system."
            )
        return
    sizes = [x for x in getattr(support, "size", ()) if not isinstance(x, str)]
    if unit_of(crs) != samples.length_unit and (not crs.is_geographic or 0 < max(sizes, default=1) < 1):
        warn(f"The size of a block is in {samples.length_unit}, though these targets are in {unit_of(crs)}.")


def place_region(name: object, shape: Any, crs: CRS | None, samples: SampleTable) -> tuple[Any, np.ndarray]:
    """A region in the model's space, and its centre."""
    samples.space.check_flat("a region")
    if isinstance(shape, Grid):
        return shape, place(shape, samples).points.mean(axis=0)
    if len(samples.coords) != 2:
        raise InputError(f"The polygon {name!r} needs samples with two coordinates. Give that region as a Grid.")
    shape = foreign.moved_shape(shape, crs or samples.crs, samples.space.projection)
    return shape, np.array(shape.centroid.coords[0][:2])
