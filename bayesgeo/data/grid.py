"""Rectangular grids of targets."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from bayesgeo.data import columns
from bayesgeo.data.samples import Samples
from bayesgeo.errors import InputError, finite_number

MAX_NODES = 100_000_000


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Grid:
    """Nodes at every combination of some positions along each coordinate.

    Parameters
    ----------
    axes, **named_axes
        A one-dimensional array for each coordinate of the samples, under that coordinate's name.
    mask
        True at the nodes to map; results are NaN elsewhere. Its dimensions are the axes in
        reverse, y before x.
    covariates
        Arrays of that same shape, by name, for a drift or a collocated variable.

    Examples
    --------
    >>> Grid(x=[0, 10, 20], y=[0, 10])
    Grid: x 0 to 20 (3), y 0 to 10 (2); 6 nodes
    """

    axes: Mapping[str, np.ndarray]
    mask: np.ndarray | None
    covariates: Mapping[str, np.ndarray]

    def __init__(
        self,
        axes: Mapping[str, ArrayLike] | None = None,
        /,
        *unnamed: ArrayLike,
        mask: ArrayLike | None = None,
        covariates: Mapping[str, ArrayLike] | None = None,
        **named_axes: ArrayLike,
    ) -> None:
        if unnamed or not isinstance(axes, Mapping | None):
            raise InputError(
                "Grid needs each axis under its coordinate's name, as a one-dimensional array and "
                'not a mesh: Grid(x=..., y=...) or Grid({"x": ..., "y": ...}).'
            )
        checked = {name: _axis(name, axis) for name, axis in {**(axes or {}), **named_axes}.items()}
        if not 1 <= len(checked) <= 3:
            raise InputError(f"A grid has one to three axes, not {len(checked)}. Use Grid(x=..., y=...).")
        if not isinstance(covariates, Mapping | None) or checked.keys() & (covariates or {}).keys():
            raise InputError("A grid's covariates must be a dict of arrays, under names other than those of its axes.")
        layers = {name: _layer(name, layer, checked) for name, layer in (covariates or {}).items()}
        self.__dict__.update(
            axes=checked,
            mask=None if mask is None else np.array(_layer("mask", mask, checked), bool),
            covariates=layers,
        )
        _check_size(self.shape)
        for name, array in [("mask", self.mask), *((f"covariate {name}", x) for name, x in layers.items())]:
            if array is not None and array.shape != self.shape:
                raise InputError(
                    f"The {name} has shape {array.shape}. Give one of shape {self.shape}, with the "
                    f"axes in the order {', '.join(reversed(checked))}."
                )

    @classmethod
    def around(cls, samples: Samples, spacing: float | Sequence[float], *, within: float | None = None) -> "Grid":
        """Cover the samples with nodes at multiples of `spacing`, one number or one per axis.

        With `within`, nodes further than that from every sample are masked.
        """
        if not isinstance(samples, Samples):
            raise InputError(f"Grid.around needs Samples, not {type(samples).__name__}.")
        places = samples._places
        steps = np.array([finite_number("spacing", step) for step in np.ravel(np.array(spacing, object))])
        if len(steps) not in (1, places.shape[1]) or (steps <= 0).any():
            raise InputError(f"spacing={spacing!r} cannot be used. Give a positive number, or one per axis.")
        steps = np.broadcast_to(steps, places.shape[1])
        first = np.floor(places.min(axis=0) / steps + 1e-7)
        last = np.ceil(places.max(axis=0) / steps - 1e-7)
        _check_size(last - first + 1)
        axes = {}
        for name, start, stop, step in zip(samples.coords, first, last, steps, strict=True):
            axes[name] = np.arange(start, stop + 1) * step
            if samples._frame[name].dtype.kind == "M":
                axes[name] = columns.from_days(axes[name])
        grid = cls(axes)
        if within is None:
            return grid
        nodes = columns.coordinates(grid.to_frame(), samples.coords, np.array(True))
        near = KDTree(places).query(nodes)[0] <= finite_number("within", within)
        return cls(axes, mask=near.reshape(grid.shape))

    @classmethod
    def from_nodes(cls, frame: pd.DataFrame, coords: str | Sequence[str]) -> "Grid":
        """Build the regular grid on which a table's rows lie, masked to those rows. Other columns become covariates."""
        names = columns.names("coords", coords)
        frame = columns.with_dates(frame, names)
        points = columns.coordinates(frame, names, np.array(True))
        if not len(points):
            raise InputError("The table of nodes is empty. Give at least one row.")
        steps = [_lattice(name, positions) for name, positions in zip(names, points.T, strict=True)]
        shape = [index.max() + 1 for index in steps]
        _check_size(shape)
        mask = np.zeros(shape[::-1], bool)
        mask[tuple(steps[::-1])] = True
        axes = {}
        for name, positions, size in zip(names, points.T, shape, strict=True):
            axis = np.linspace(positions.min(), positions.max(), size)
            axes[name] = columns.from_days(axis) if frame[name].dtype.kind == "M" else axis
        covariates = {}
        for name, series in frame.drop(columns=list(names)).items():
            numeric = series.dtype.kind in "iuf"
            covariates[name] = np.full(mask.shape, np.nan, float if numeric else object)
            covariates[name][tuple(steps[::-1])] = series.to_numpy(covariates[name].dtype, na_value=np.nan)
        return cls(axes, mask=mask, covariates=covariates)

    @property
    def shape(self) -> tuple[int, ...]:
        """The lengths of the axes in reverse, y before x."""
        return tuple(len(axis) for axis in reversed(list(self.axes.values())))

    def to_frame(self) -> pd.DataFrame:
        """Return the nodes that are not masked, with the first axis running fastest, and their covariates."""
        index = np.nonzero(np.ones(self.shape, bool) if self.mask is None else self.mask)[::-1]
        nodes = {name: axis[i] for (name, axis), i in zip(self.axes.items(), index, strict=True)}
        return pd.DataFrame(nodes | {name: layer[index[::-1]] for name, layer in self.covariates.items()})

    def __repr__(self) -> str:
        def end(value: np.generic) -> str:
            return f"{value:.7g}" if value.dtype.kind == "f" else str(pd.Timestamp(value))

        axes = ", ".join(f"{name} {end(a[0])} to {end(a[-1])} ({len(a)})" for name, a in self.axes.items())
        return f"Grid: {axes}; {prod(self.shape) if self.mask is None else self.mask.sum():,} nodes"


def _check_size(shape: Sequence[float] | np.ndarray) -> None:
    if (nodes := prod(map(float, shape))) > MAX_NODES:
        raise InputError(
            f"This grid would have {nodes:,.0f} nodes, and the limit is {MAX_NODES:,}. Use a larger "
            "spacing, in the units of the coordinates."
        )


def _layer(name: str, given: ArrayLike, axes: Mapping[str, np.ndarray]) -> np.ndarray:
    """An array over the nodes. One with labels is put in the grid's order, and masked cells are missing."""
    if isinstance(given, xr.DataArray) and set(given.dims) == set(axes):
        try:
            given = given.sel({dim: axis for dim, axis in axes.items() if dim in given.coords})
        except KeyError:
            raise InputError(
                f"The coordinates of {name} are not those of the grid. Interpolate it to the nodes."
            ) from None
        given = given.transpose(*reversed(list(axes)))
    if isinstance(given, np.ma.MaskedArray):
        kind = bool if name == "mask" else float if given.dtype.kind in "iuf" else object
        return np.ma.filled(given.astype(kind), False if name == "mask" else np.nan)
    return np.array(given)


def _axis(name: str, given: ArrayLike) -> np.ndarray:
    if np.ndim(given) > 1:
        raise InputError(
            f"The axis {name} has shape {np.shape(given)}, like a mesh from numpy.meshgrid. Give the "
            "one-dimensional array that the mesh was made from, or pass the points as a DataFrame."
        )
    frame = columns.with_dates(pd.DataFrame({name: np.atleast_1d(given)}), [name])
    positions = columns.coordinates(frame, [name], np.array(True))[:, 0]
    steps = np.diff(positions)
    if not len(positions) or not ((steps > 0).all() or (steps < 0).all()):
        raise InputError(
            f"The axis {name} must list each position once, in order. For a flattened mesh or a "
            "table of nodes, use Grid.from_nodes, or pass the points as a DataFrame."
        )
    return frame[name].to_numpy() if frame[name].dtype.kind == "M" else positions


def _lattice(name: str, positions: np.ndarray) -> np.ndarray:
    """The index of each position on an evenly spaced axis."""
    offsets = positions - positions.min()
    if not offsets.any():
        return np.zeros(len(positions), int)
    gaps = np.diff(np.unique(offsets))
    steps = offsets / offsets.max() * np.rint(offsets.max() / gaps[gaps > 1e-7 * offsets.max()].min())
    if np.abs(steps - np.rint(steps)).max() > 0.01:
        raise InputError(
            f"The values of {name} are not evenly spaced, so they are not the nodes of a grid. Pass "
            "the table itself as the targets."
        )
    return np.rint(steps).astype(int)
