"""Polygons and whole domains, as targets whose averages are wanted."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from bayesgeo.data import foreign
from bayesgeo.data.grid import Grid
from bayesgeo.data.supports import Resolution
from bayesgeo.errors import InputError, listing

_SLIVER = 1e-9


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Regions:
    """Named areas, each of which is one target: the average over it.

    Parameters
    ----------
    shapes
        For each name, a polygon as its vertices (points, 2) or from shapely; or a `Grid`, for the
        average over the nodes that are not masked, in any number of dimensions. A GeoDataFrame gives
        polygons by its index, with their covariates and their system.
    covariates
        For polygons under a drift: a table, indexed by name, of each covariate's average there.
    crs
        The polygons' system, if it is not that of the samples.

    Examples
    --------
    >>> Regions({"field": [(0, 0), (40, 0), (0, 30)], "all": Grid(x=range(100), y=range(80))})
    Regions: field, all
    """

    shapes: Mapping[Any, Any]
    covariates: pd.DataFrame
    crs: CRS | None

    def __init__(self, shapes: Any, covariates: pd.DataFrame | None = None, *, crs: Any = None) -> None:
        crs = foreign.agreed(crs, getattr(shapes, "crs", None))
        if foreign.has_geometry(shapes):
            attributes = pd.DataFrame(shapes.drop(columns=shapes.active_geometry_name))
            shapes, covariates = shapes.geometry, attributes if covariates is None else covariates
        if not hasattr(shapes, "items") or not len(shapes):
            raise InputError('Regions needs a dict of shapes by name, such as {"field": [(0, 0), (4, 0), (0, 3)]}.')
        checked = {
            name: shape if isinstance(shape, Grid) else foreign.polygon(name, shape) for name, shape in shapes.items()
        }
        if not isinstance(covariates, pd.DataFrame | None) or (
            covariates is not None and not covariates.index.is_unique
        ):
            raise InputError("The covariates of Regions must be a DataFrame with one row for each name as its index.")
        table = (pd.DataFrame() if covariates is None else covariates).reindex(list(checked))
        self.__dict__.update(shapes=checked, covariates=table, crs=crs)

    def __repr__(self) -> str:
        return f"Regions: {listing(self.shapes)}"


def _cells(low: np.ndarray, high: np.ndarray, resolution: Resolution) -> Sequence[int]:
    """How many cells to lay along each side of a bounding box. An outline needs more than a box would."""
    size, dimensions = high - low, max(int(np.count_nonzero(high - low)), 1)
    return [max(resolution.points(x, dimensions), 12) for x in size / resolution.cell]


def cut_polygon(polygon: Any, resolution: Resolution) -> tuple[np.ndarray, np.ndarray]:
    """The centroids of a polygon's pieces on a lattice, and their shares of its area."""
    points, areas = [], []
    for part in shapely.get_parts(polygon):
        low, high = np.reshape(part.bounds, (2, 2))
        # Parts may lie far apart, so each has a lattice of its own, and they share the points.
        fewer = np.sqrt(part.area / polygon.area)
        sides = np.ceil(fewer * np.array(_cells(low, high, resolution))).astype(int)
        x, y = (np.linspace(start, stop, number + 1) for start, stop, number in zip(low, high, sides, strict=True))
        pieces = shapely.intersection(shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel(), part)
        pieces = pieces[shapely.area(pieces) > _SLIVER * polygon.area]
        points.append(shapely.get_coordinates(shapely.centroid(pieces)))
        areas.append(shapely.area(pieces))
    return np.concatenate(points), np.concatenate(areas) / np.concatenate(areas).sum()


def group_nodes(points: np.ndarray, resolution: Resolution) -> np.ndarray:
    """Number the cells into which a grid's nodes fall. Where nodes are few, each has its own."""
    if len(points) <= resolution.most[1] ** 2:
        return np.arange(len(points))
    low, high = points.min(axis=0), points.max(axis=0)
    cells = np.array(_cells(low, high, resolution._replace(cell=1e-6 * resolution.cell)))
    position = np.floor((points - low) / np.where(high > low, high - low, 1) * cells * (1 - 1e-9))
    return np.unique(position, axis=0, return_inverse=True)[1]
