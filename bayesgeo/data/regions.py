"""Polygons and whole domains, as targets whose averages are wanted."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import shapely
from pyproj import CRS

from bayesgeo.data import foreign, outlines
from bayesgeo.data.grid import Grid
from bayesgeo.data.supports import Resolution
from bayesgeo.data.systems import as_crs
from bayesgeo.errors import InputError, listing, warn

_MOST_POINTS_WITH_TIME = 3600
_FEWEST_ACROSS = 6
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
        crs = as_crs(foreign.agreed(crs, getattr(shapes, "crs", None)))
        if foreign.has_geometry(shapes):
            if covariates is None:
                covariates = pd.DataFrame(shapes.drop(columns=shapes.active_geometry_name))
            shapes = shapes.geometry
        if not hasattr(shapes, "items") or not len(shapes):
            raise InputError('Regions needs a dict of shapes by name, such as {"field": [(0, 0), (4, 0), (0, 3)]}.')
        _check_names([name for name, _ in shapes.items()])
        checked = {
            name: shape if isinstance(shape, Grid) else outlines.polygon(name, shape) for name, shape in shapes.items()
        }
        covariates = pd.DataFrame() if covariates is None else covariates
        if not isinstance(covariates, pd.DataFrame) or not covariates.index.is_unique:
            raise InputError("The covariates of Regions must be a DataFrame with one row for each name as its index.")
        self.__dict__.update(shapes=checked, covariates=covariates.reindex(list(checked)), crs=crs)

    def __repr__(self) -> str:
        return f"Regions: {listing(self.shapes)}"


def _check_names(names: Sequence[Any]) -> None:
    """A Series can repeat a label, which a dict cannot."""
    times = Counter(None if pd.api.types.is_scalar(name) and pd.isna(name) else name for name in names)
    repeated = [repr(name) for name, number in times.items() if number > 1]
    if repeated:
        raise InputError(
            f"Several regions have one name ({listing(repeated)}). Join the parts of one region with dissolve, or "
            "give each a name of its own, as reset_index does."
        )


def _cells(low: np.ndarray, high: np.ndarray, resolution: Resolution) -> Sequence[int]:
    """How many cells to lay along each side of a bounding box. An outline needs more than a box would."""
    sides = high - low
    dimensions = max(int(np.count_nonzero(sides)), 1)
    return [max(resolution.points(cells, dimensions), 12) for cells in sides / resolution.cell]


def cut_polygon(polygon: Any, resolution: Resolution) -> tuple[np.ndarray, np.ndarray]:
    """The centroids of a polygon's pieces on a lattice, and their shares of its area."""
    centroids = []
    areas = []
    for part in shapely.get_parts(polygon):
        low, high = np.reshape(part.bounds, (2, 2))
        # Parts may lie far apart, so each has a lattice of its own, and they share the points.
        share_of_side = np.sqrt(part.area / polygon.area)
        columns, rows = np.ceil(share_of_side * np.array(_cells(low, high, resolution))).astype(int)
        x = np.linspace(low[0], high[0], columns + 1)
        y = np.linspace(low[1], high[1], rows + 1)
        boxes = shapely.box(x[:-1], y[:-1, None], x[1:], y[1:, None]).ravel()
        pieces = shapely.intersection(boxes, part)
        pieces = pieces[shapely.area(pieces) > _SLIVER * polygon.area]
        centroids.append(shapely.get_coordinates(shapely.centroid(pieces)))
        areas.append(shapely.area(pieces))
    area = np.concatenate(areas)
    return np.concatenate(centroids), area / area.sum()


def _cells_with_time(points: np.ndarray, resolution: Resolution) -> np.ndarray:
    """A cell for each time, as far as can be, and the rest of the points for the map."""
    times = len(np.unique(points[:, -1]))
    instants = min(times, resolution.most[0])
    dimensions = max(int(np.count_nonzero(np.ptp(points[:, :-1], axis=0))), 1)
    across = int((_MOST_POINTS_WITH_TIME / instants) ** (1 / dimensions) + 1e-9)
    if instants < times or across < _FEWEST_ACROSS:
        warn(
            f"A region at {times:,} times is averaged over only {instants} of them, and {across} points across, so its "
            "result can be far out. Average over fewer times, or average the realisations of its nodes."
        )
    return np.append(np.full(points.shape[1] - 1, across), instants)


def group_nodes(points: np.ndarray, resolution: Resolution) -> np.ndarray:
    """Number the cells into which a grid's nodes fall. Where nodes are few, each has its own."""
    if len(points) <= (_MOST_POINTS_WITH_TIME if resolution.has_time else resolution.most[1] ** 2):
        return np.arange(len(points))
    low = points.min(axis=0)
    high = points.max(axis=0)
    finest = resolution._replace(cell=1e-6 * resolution.cell)
    cells = _cells_with_time(points, resolution) if resolution.has_time else np.array(_cells(low, high, finest))
    fraction = (points - low) / np.where(high > low, high - low, 1)
    position = np.floor(fraction * cells * (1 - 1e-9))
    return np.unique(position, axis=0, return_inverse=True)[1]
