"""Rectangular grids of targets."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from numpy.typing import ArrayLike
from pyproj import CRS
from scipy.spatial import KDTree

from bayesgeo.data import columns, foreign, outlines, rasters, times
from bayesgeo.data.axes import check_size, checked_axis, checked_layer, checked_mask, checked_steps, lattice_index
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.space import check_degrees
from bayesgeo.data.systems import as_crs, reproject, vertical_of, whole_crs
from bayesgeo.errors import InputError, finite_number, listing, rows

STRIP_NODES = 50_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Grid:
    """Nodes at every combination of some positions along each coordinate.

    Parameters
    ----------
    axes
        A dict with a one-dimensional array for each coordinate of the samples, and for their time if they have one,
        under that column's name.
    *unnamed
        These are refused: every axis needs its name.
    mask
        True at the nodes to map; results are NaN elsewhere. Its dimensions are the axes in reverse, y before x.
    covariates
        Arrays of that same shape, by name, for a drift or a collocated variable. A DataArray is matched to the nodes by
        its coordinates, and its no-data value, scale and offset are applied.
    crs
        The grid's system, if it is not that of the samples. Its axes may then be called x and y. The attribute `crs` is
        the system of x and y, and `stated_crs` is this one, with any heights that it has.
    **named_axes
        The axes as keywords, in place of the dict.

    Examples
    --------
    >>> Grid(x=[0, 10, 20], y=[0, 10])
    Grid: x 0 to 20 (3), y 0 to 10 (2); 6 nodes
    """

    axes: Mapping[str, np.ndarray]
    mask: np.ndarray | None
    covariates: Mapping[str, np.ndarray]
    crs: CRS | None
    stated_crs: CRS | None

    def __init__(
        self,
        axes: Mapping[str, ArrayLike] | None = None,
        /,
        *unnamed: ArrayLike,
        mask: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        crs: Any = None,
        **named_axes: ArrayLike,
    ) -> None:
        if unnamed or not isinstance(axes, Mapping | None):
            raise InputError(
                "Grid needs each axis under its coordinate's name, as a one-dimensional array and "
                'not a mesh: Grid(x=..., y=...) or Grid({"x": ..., "y": ...}).'
            )
        given_twice = named_axes.keys() & (axes or {}).keys()
        if given_twice:
            raise InputError(f"The axis {listing(given_twice)} is given twice. Give it once.")
        checked = {name: checked_axis(name, axis) for name, axis in {**(axes or {}), **named_axes}.items()}
        if not 1 <= len(checked) <= 4:
            raise InputError(
                f"A grid has one to three axes and perhaps a time, not {len(checked)}. Use Grid(x=..., y=...)."
            )
        if not isinstance(covariates, Mapping | None) or checked.keys() & (covariates or {}).keys():
            raise InputError("A grid's covariates must be a dict of arrays, under names other than those of its axes.")
        stated_crs = whole_crs(crs)
        crs = as_crs(stated_crs)
        self.__dict__.update(
            axes=checked,
            mask=None if mask is None else checked_mask(mask, checked, crs),
            covariates={name: checked_layer(name, layer, checked, crs) for name, layer in (covariates or {}).items()},
            crs=crs,
            stated_crs=stated_crs,
        )
        check_size(self.shape)
        self._check_layer_shapes()

    def _check_layer_shapes(self) -> None:
        layers = {"mask": self.mask} | {f"covariate {name}": layer for name, layer in self.covariates.items()}
        for name, layer in layers.items():
            if layer is not None and layer.shape != self.shape:
                raise InputError(
                    f"The {name} has shape {layer.shape}. Give one of shape {self.shape}, with the "
                    f"axes in the order {', '.join(reversed(list(self.axes)))}."
                )

    @classmethod
    def around(
        cls, samples: Samples, spacing: float | Sequence[float], *, within: float | None = None, crs: Any = None
    ) -> "Grid":
        """Cover the samples with nodes at multiples of a spacing.

        Parameters
        ----------
        samples
            The samples to cover.
        spacing
            The distance between nodes: one number, or one for each axis, in the units of the grid's coordinates.
        within
            Mask the nodes that are further than this from every sample, as `near` does.
        crs
            The grid's system. By default the grid is in the samples' system and units.

        Returns
        -------
        Grid
            If the samples have a time, the grid has each of their times; `during` chooses others.

        Examples
        --------
        >>> import bayesgeo as bg
        >>> bg.Grid.around(bg.datasets.meuse(), 100, within=200)
        Grid: x 178600 to 181400 (29), y 329700 to 333700 (41); 536 nodes
        """
        if not isinstance(samples, Samples):
            raise InputError(f"Grid.around needs Samples, not {type(samples).__name__}.")
        if crs is not None and samples.crs is None:
            raise InputError(
                "The samples have no coordinate system, so a grid cannot be put in another. Give them a crs."
            )
        table = table_of(samples)
        system = as_crs(crs) or samples.crs
        in_degrees = system is not None and system.is_geographic
        places = table.positions(system)[:, : len(samples.coords)]
        if table.space.has_heights:
            places[:, 2] *= table.space.height_scale / table.space.scale_of(vertical_of(crs))
        steps = checked_steps(spacing, len(samples.coords), system)
        if in_degrees and steps[:2].min() > np.ptp(places[:, :2], axis=0).max() > 0:
            raise InputError(
                f"spacing={spacing!r} is in degrees, and wider than the survey. For metres, give a projected crs."
            )

        positions = _multiples_covering(places, steps)
        if in_degrees:
            positions[1] = positions[1][np.abs(positions[1]) <= 90]
        for axis, name in enumerate(samples.coords):
            if table.frame[name].dtype.kind == "M":
                positions[axis] = columns.from_days(positions[axis])
        names = samples.coords if crs is None else "xyz"
        grid = cls(dict(zip(names, positions, strict=False)), crs=whole_crs(crs) or system)
        if within is not None:
            grid = grid.near(samples, within)
        if table.time is None:
            return grid
        sampled = times.like(np.unique(table.places[:, -1]), table.frame[table.time])
        return grid.during(**{table.time: sampled})

    def during(self, **time: ArrayLike) -> "Grid":
        """Repeat the map, with its mask and its covariates, at some times.

        Parameters
        ----------
        **time
            Dates or numbers, under the name of the samples' time. They replace any times that the grid has.

        Returns
        -------
        Grid
            With time as its last axis.

        Examples
        --------
        >>> Grid(x=[0, 10], y=[0, 10]).during(day=[1, 2, 3])
        Grid: x 0 to 10 (2), y 0 to 10 (2), day 1 to 3 (3); 12 nodes
        """
        if len(time) != 1:
            raise InputError("during takes the times under the name of their column, as in during(date=[...]).")
        ((name, given),) = time.items()
        axis = checked_axis(name, given)
        on_map = _without_axis(self, name)
        check_size([len(axis), *on_map.shape])

        def repeated(layer: np.ndarray) -> np.ndarray:
            return np.broadcast_to(layer, (len(axis), *layer.shape))

        return Grid(
            {**on_map.axes, name: axis},
            mask=None if on_map.mask is None else repeated(on_map.mask),
            covariates={name: repeated(layer) for name, layer in on_map.covariates.items()},
            crs=self.stated_crs,
        )

    @classmethod
    def from_bounds(cls, bounds: Sequence[float], spacing: float | Sequence[float], *, crs: Any = None) -> "Grid":
        """Tile a box with cells, from its lowest corner on, and put a node at the centre of each.

        Parameters
        ----------
        bounds
            The box as (xmin, ymin, xmax, ymax), or (xmin, ymin, zmin, xmax, ymax, zmax) in 3-D.
        spacing
            The side of a cell: one number, or one for each axis, in the units of the bounds.
        crs
            The system of the bounds, if it is not that of the samples.

        Returns
        -------
        Grid
            Its axes are called x, y and z.

        Examples
        --------
        >>> Grid.from_bounds((0, 0, 100, 50), 10)
        Grid: x 5 to 95 (10), y 5 to 45 (5); 50 nodes
        """
        corners = np.array([finite_number("bounds", x) for x in np.ravel(np.array(bounds, object))])
        low, high = np.array_split(corners, 2)
        if len(corners) not in (2, 4, 6) or (high <= low).any():
            raise InputError(
                f"bounds={bounds!r} cannot be used. Give (xmin, ymin, xmax, ymax); across the date line, count on past "
                f"180."
            )
        steps = checked_steps(spacing, len(low), as_crs(crs))
        cells = np.maximum(np.ceil((high - low) / steps - 1e-7), 1)
        check_size(cells)
        centres = [
            start + step * (np.arange(count) + 0.5) for start, step, count in zip(low, steps, cells, strict=True)
        ]
        return cls(dict(zip("xyz", centres, strict=False)), crs=crs)

    @classmethod
    def from_raster(
        cls, raster: str | os.PathLike[str] | xr.DataArray | xr.Dataset, names: Sequence[str] | None = None
    ) -> "Grid":
        """Put a node at the centre of each cell of a raster, masked where any band has no data.

        Parameters
        ----------
        raster
            A CF netCDF file, any raster that GDAL reads, or an xarray object.
        names
            A name for each band. By default the bands go by their descriptions, or as band_1, band_2 and so on.

        Returns
        -------
        Grid
            In the raster's system. The bands are its covariates, with their scale and offset applied.
        """
        if isinstance(raster, xr.DataArray | xr.Dataset):
            axes, bands, crs, aliases = rasters.from_xarray(raster)
        else:
            axes, bands, crs, aliases = rasters.from_file(raster, check_size)
        mask = np.all([pd.notna(band) for band in bands.values()], axis=0) if bands else None
        if names is None:
            covariates = bands | {alias: bands[name] for alias, name in aliases.items()}
        else:
            listed = columns.names("names", names)
            if not len(set(listed)) == len(listed) == len(bands):
                raise InputError(f"The raster has {len(bands)} bands. Give a different name for each.")
            covariates = dict(zip(listed, bands.values(), strict=True))
        return cls(axes, mask=mask, covariates=covariates, crs=crs)

    def _keeping(self, kept: np.ndarray) -> "Grid":
        """The same grid, with only some of the nodes that are not masked yet."""
        mask = np.ones(self.shape, bool) if self.mask is None else self.mask.copy()
        mask[mask] = kept
        if not mask.any():
            raise InputError("That would mask every node. Check the units and the coordinate systems.")
        return Grid(self.axes, mask=mask, covariates=self.covariates, crs=self.stated_crs)

    def near(self, samples: Samples, within: float) -> "Grid":
        """Mask the nodes that are further than some distance from every sample.

        Parameters
        ----------
        samples
            The samples to stay near.
        within
            The distance, in the units of the samples' coordinates. For degrees, it is in metres.

        Returns
        -------
        Grid
            A new grid with the same axes. Nodes that were masked stay so.
        """
        table = table_of(samples)
        _, nodes = _nodes_along(self, _map_axis_names(self, table), table)
        placed = table.space.timeless.place(nodes, self.crs, vertical_of(self.stated_crs))
        distance, _ = KDTree(np.unique(table.map_places, axis=0)).query(placed)
        return self._keeping(distance <= finite_number("within", columns.in_days(within)))

    def inside(self, outline: Any, *, layer: str | None = None) -> "Grid":
        """Mask the nodes outside an outline, such as a field's boundary.

        The grid's first two axes are x and y.

        Parameters
        ----------
        outline
            Vertices as (points, 2), a shapely polygon, a GeoDataFrame, or a GIS file's path.
        layer
            The layer to read, of a file that has several.

        Returns
        -------
        Grid
            A new grid with the same axes. Nodes that were masked stay so.
        """
        outline = foreign.read_features(outline, layer) if isinstance(outline, str | os.PathLike) else outline
        if len(self.axes) < 2:
            raise InputError("An outline needs a grid with two or three axes.")
        shapes = outline.geometry.dropna() if hasattr(outline, "crs") else [outline]
        shape = shapely.union_all([outlines.polygon("outline", each) for each in shapes])
        points = columns.coordinates(self.to_frame(), list(self.axes)[:2], np.array(True))
        crs = as_crs(getattr(outline, "crs", None)) or self.crs
        return self._keeping(outlines.contains(shape, reproject(points, self.crs, crs), crs))

    @classmethod
    def from_nodes(cls, frame: pd.DataFrame, coords: str | Sequence[str] = ("x", "y"), *, crs: Any = None) -> "Grid":
        """Build the regular grid on which a table's rows lie.

        Parameters
        ----------
        frame
            A table with one row for each node.
        coords
            The coordinate columns, in the order x, y, z.
        crs
            The coordinates' system, if it is not that of the samples.

        Returns
        -------
        Grid
            Masked to the table's rows. The other columns are its covariates.
        """
        names = columns.names("coords", coords)
        frame, _, carried = foreign.as_table(frame, names)
        frame = columns.with_dates(frame, names)
        points = columns.coordinates(frame, names, np.array(True))
        if not len(points):
            raise InputError("The table of nodes is empty. Give at least one row.")
        indices = [lattice_index(name, positions) for name, positions in zip(names, points.T, strict=True)]
        lengths = [index.max() + 1 for index in indices]
        check_size(lengths)
        nodes = tuple(indices[::-1])
        mask = np.zeros(lengths[::-1], bool)
        mask[nodes] = True
        if mask.sum() < len(frame):
            again = rows(frame.index[pd.DataFrame(np.transpose(indices)).duplicated().to_numpy()])
            raise InputError(f"The table lists a node more than once ({again}). Keep one row for each.")

        axes = {}
        for name, positions, length in zip(names, points.T, lengths, strict=True):
            axis = np.linspace(positions.min(), positions.max(), length)
            axes[name] = times.like(axis, frame[name])
        covariates = {}
        for name in frame.columns.drop(list(names)):
            series = columns.column(frame, name)
            kind = float if series.dtype.kind in "iuf" else object
            covariates[name] = np.full(mask.shape, np.nan, kind)
            covariates[name][nodes] = series.to_numpy(kind, na_value=np.nan)
        return cls(axes, mask=mask, covariates=covariates, crs=foreign.agreed(crs, carried))

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes in reverse, y before x."""
        return tuple(len(axis) for axis in reversed(list(self.axes.values())))

    def to_frame(self) -> pd.DataFrame:
        """Return the nodes that are not masked, as a table.

        Returns
        -------
        pandas.DataFrame
            A row for each node, with the first axis running fastest, and a column for each axis and covariate.
        """
        kept = np.nonzero(np.ones(self.shape, bool) if self.mask is None else self.mask)
        nodes = {name: axis[index] for (name, axis), index in zip(self.axes.items(), kept[::-1], strict=True)}
        return pd.DataFrame(nodes | {name: layer[kept] for name, layer in self.covariates.items()})

    def __repr__(self) -> str:
        def end(value: Any) -> str:
            return f"{value:.7g}" if isinstance(value, float) else str(pd.Timestamp(value))

        axes = ", ".join(f"{name} {end(axis[0])} to {end(axis[-1])} ({len(axis)})" for name, axis in self.axes.items())
        system = f" in {self.crs.name}" if self.crs else ""
        return f"Grid: {axes}; {node_count(self):,} nodes{system}"


def _multiples_covering(places: np.ndarray, steps: np.ndarray) -> list[np.ndarray]:
    """Along each axis, the multiples of its step from just below the places to just above them."""
    first = np.floor(places.min(axis=0) / steps + 1e-7)
    last = np.ceil(places.max(axis=0) / steps - 1e-7)
    check_size(last - first + 1)
    return [np.arange(start, stop + 1) * step for start, stop, step in zip(first, last, steps, strict=True)]


def node_count(grid: Grid) -> int:
    """The number of nodes that are not masked."""
    return prod(grid.shape) if grid.mask is None else int(grid.mask.sum())


def strips_of(grid: Grid) -> Iterator[Grid]:
    """The pieces, along the last axis, that are mapped apart. So results are the same here and on a cluster."""
    *_, last = grid.axes
    step = max(STRIP_NODES // prod(grid.shape[1:]), 1)
    for start in range(0, grid.shape[0], step):
        own = slice(start, start + step)
        yield Grid(
            {**grid.axes, last: grid.axes[last][own]},
            mask=None if grid.mask is None else grid.mask[own],
            covariates={name: layer[own] for name, layer in grid.covariates.items()},
            crs=grid.stated_crs,
        )


def _without_axis(grid: Grid, name: str) -> Grid:
    """The grid with one axis taken away, if it has it. Its layers must be the same all along that."""
    if name not in grid.axes:
        return grid
    dimension = list(reversed(list(grid.axes))).index(name)

    def first_of(label: str, layer: np.ndarray) -> np.ndarray:
        first = layer.take([0], axis=dimension)
        if not ((layer == first) | (pd.isna(layer) & pd.isna(first))).all():
            raise InputError(f"The grid's {label} changes with {name}, so it is not known at other times.")
        return first.squeeze(dimension)

    return Grid(
        {other: axis for other, axis in grid.axes.items() if other != name},
        mask=None if grid.mask is None else first_of("mask", grid.mask),
        covariates={label: first_of(label, layer) for label, layer in grid.covariates.items()},
        crs=grid.stated_crs,
    )


def _map_axis_names(grid: Grid, samples: SampleTable) -> Sequence[str]:
    """The axes other than time, in the order of the samples' coordinates."""
    on_map = set(grid.axes) - {samples.time}
    if on_map == set(samples.map_coords):
        return samples.map_coords
    plain = ("x", "y", "z")[: len(samples.map_coords)]
    if on_map != set(plain):
        raise InputError(
            f"The grid has the axes {listing(grid.axes)}, but the samples have "
            f"{listing(samples.coords)}. Name the axes after the samples' coordinates."
        )
    return plain


def axis_names(grid: Grid, samples: SampleTable) -> Sequence[str]:
    """The axes in the order of the samples' coordinates, with any time last."""
    names = _map_axis_names(grid, samples)
    if samples.time is None:
        return names
    if samples.time not in grid.axes:
        raise InputError(f"The samples have a time, so the grid needs one. Use grid.during({samples.time}=[...]).")
    return (*names, samples.time)


def nodes_of(grid: Grid, samples: SampleTable) -> tuple[pd.DataFrame, np.ndarray]:
    """`to_frame`, and its coordinates in the order of the samples'."""
    return _nodes_along(grid, axis_names(grid, samples), samples)


def _nodes_along(grid: Grid, names: Sequence[str], samples: SampleTable) -> tuple[pd.DataFrame, np.ndarray]:
    frame = grid.to_frame()
    points = columns.coordinates(frame, names, np.array(True))
    crs = grid.crs or samples.crs
    if crs and crs.is_geographic and len(points):
        check_degrees(points, names)
    return frame, points
