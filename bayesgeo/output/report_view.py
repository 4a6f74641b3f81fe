"""How a result of up to four axes lies on a page: a map or a line, and a slider along one further axis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.data import columns, times
from bayesgeo.data.foreign import crs_of
from bayesgeo.data.grid import Grid
from bayesgeo.data.sample_table import SampleTable
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.systems import Vertical
from bayesgeo.output.report_words import position

_MOST_LEVELS_OF_POINTS = 400
_EPOCH = pd.Timestamp(0).to_datetime64()


def stacked(grid: Grid, samples: Samples, slices: int) -> Grid:
    """Repeat a grid that has one level along its last axis, at up to so many levels through the samples."""
    name, axis = list(grid.axes.items())[-1]
    if len(axis) > 1:
        return grid
    sampled = np.unique(table_of(samples).positions()[:, -1])
    is_dated = axis.dtype.kind == "M"
    if len(sampled) <= slices:
        levels = sampled
    elif is_dated or name not in samples.coords:
        # Times at which something was measured.
        levels = sampled[np.linspace(0, len(sampled) - 1, slices).round().astype(int)]
    else:
        # The centres of equal layers, with no more digits than tell them apart.
        thickness = np.ptp(sampled) / slices
        levels = (sampled[0] + thickness * (np.arange(slices) + 0.5)).round(1 - int(np.floor(np.log10(thickness))))
    if name == samples.time:
        return grid.during(**{name: times.like(levels, table_of(samples).frame[name])})
    mask = None if grid.mask is None else grid.mask.repeat(len(levels), axis=0)
    return Grid({**grid.axes, name: columns.from_days(levels) if is_dated else levels}, mask=mask, crs=grid.stated_crs)


def axes_of(result: xr.Dataset | xr.DataArray) -> list[xr.DataArray]:
    """A result's coordinates, in the order of the samples': x first and time last."""
    axes = [coord for coord in result.coords.values() if "axis" in coord.attrs]
    return sorted(axes, key=lambda axis: "XYZT".index(axis.attrs["axis"]))


def target_names(result: xr.Dataset) -> list[str]:
    """The labels of a result's points or regions."""
    dim = "region" if "region" in result.dims else "point"
    return [str(label) for label in result.coords.get(f"{dim}_label", result[dim]).to_numpy()]


def numbers(coordinates: np.ndarray) -> np.ndarray:
    """Coordinates as floats. Dates count in days, as in `SampleTable.positions`."""
    if coordinates.dtype.kind == "M":
        return (coordinates - _EPOCH) / np.timedelta64(1, "D")
    return coordinates.astype(float)


def sample_positions(table: SampleTable, result: xr.DataArray, vertical: Vertical | None) -> dict[str, np.ndarray]:
    """The samples' coordinates in the system of a result, under the names of its axes."""
    axes = axes_of(result)
    positions = table.positions(crs_of(axes[0]))
    if table.space.has_heights:
        positions[:, 2] *= table.space.height_scale / table.space.scale_of(vertical)
    if axes[0].attrs.get("standard_name") == "longitude":
        west = (axes[0].min().item() + axes[0].max().item()) / 2 - 180
        positions[:, 0] = (positions[:, 0] - west) % 360 + west
    return {str(axis.name): column for axis, column in zip(axes, positions.T, strict=True)}


@dataclass(frozen=True, eq=False)
class View:
    """The part that each of a result's axes plays.

    Attributes
    ----------
    axes
        All of them, x first.
    plane
        The two of a map, or the one of a line.
    slider
        The last of the others along which the targets vary, if there is one.
    shown
        For each axis that is held at one level, and for the slider at its start: that level.
    """

    axes: dict[str, xr.DataArray]
    plane: list[str]
    slider: str | None
    shown: dict[str, np.generic]

    @classmethod
    def of(cls, field: xr.DataArray, samples: dict[str, np.ndarray]) -> "View":
        """Lay out a field that is NaN at masked nodes. Further axes start nearest to the middle of the `samples`."""
        axes = {str(axis.name): axis for axis in axes_of(field)}
        in_space = [name for name, axis in axes.items() if axis.attrs["axis"] != "T"]
        varying = [name for name, axis in axes.items() if len(np.unique(axis)) > 1]
        is_grid = all(axis.dims == (name,) for name, axis in axes.items())
        plane = [name for name in varying if name in in_space][:2] or varying or in_space[:2]
        further = [name for name in varying if name not in plane]
        if not is_grid:
            # Scattered points make slices only along one axis, and only if they share levels.
            most = min(_MOST_LEVELS_OF_POINTS, field.size // 2)
            further = [name for name in further[-1:] if len(np.unique(axes[name])) <= most]

        shown = {name: axis.to_numpy()[0] for name, axis in axes.items() if name not in (*plane, *varying)}
        for name in further:
            other_dims = [dim for dim in field.dims if dim not in axes[name].dims]
            is_mapped = field.notnull().any(other_dims).to_numpy()
            levels = axes[name].to_numpy()[is_mapped if is_mapped.any() else slice(None)]
            shown[name] = levels[np.abs(numbers(levels) - np.median(samples[name])).argmin()]
            field = field.isel({axes[name].dims[0]: axes[name].to_numpy() == shown[name]})
        return cls(axes, plane, further[-1] if further else None, shown)

    @property
    def is_grid(self) -> bool:
        return all(axis.dims == (name,) for name, axis in self.axes.items())

    @property
    def overlaid(self) -> list[str]:
        """The axes along which scattered targets are drawn on top of each other."""
        return [name for name in self.axes if name not in self.plane and name not in self.shown]

    @property
    def levels(self) -> np.ndarray:
        """The slider's positions, in rising order. Without a slider there is one."""
        return np.zeros(1) if self.slider is None else np.unique(self.axes[self.slider])

    def label(self, *, with_slider: bool = True) -> str:
        """Such as "z = 12.5 m": where the first slice lies."""
        held = [name for name in self.axes if name in self.shown and (with_slider or name != self.slider)]
        return ", ".join(position(self.axes[name], self.shown[name]) for name in held)

    def held(self, result: xr.Dataset) -> xr.Dataset:
        """A grid's result along the plane and the slider alone. Scattered targets are all kept."""
        if not self.is_grid:
            return result
        return result.sel({name: level for name, level in self.shown.items() if name != self.slider}, drop=True)

    def first_slice(self, result: xr.Dataset) -> xr.Dataset:
        """A result at the levels that are `shown`, with no axes but those of the plane."""
        result = self.held(result)
        if self.slider is not None and self.is_grid:
            result = result.sel({self.slider: self.shown[self.slider]})
        elif self.slider is not None:
            axis = self.axes[self.slider]
            result = result.isel({axis.dims[0]: axis.to_numpy() == self.shown[self.slider]})
        return result.drop_vars([name for name in self.axes if name not in self.plane], errors="ignore")

    def slices_holding(self, samples: dict[str, np.ndarray]) -> np.ndarray:
        """For each sample, its position among the `levels`, or -1 if it lies in no slice."""
        found = np.zeros(len(samples[self.plane[0]]), int)
        is_outside = np.zeros(len(found), bool)
        for name, shown in self.shown.items():
            levels = np.unique(self.axes[name])
            cell = _cells(numbers(levels), samples[name])
            if name == self.slider:
                found = cell
            else:
                is_outside |= cell != np.searchsorted(levels, np.asarray(shown))
        return np.where(is_outside, -1, found)


def _cells(levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """The nearest of some rising levels, or -1 beyond half a step from the ends. A single level has no thickness."""
    steps = np.diff(levels) if len(levels) > 1 else np.array([1e-9 * (1 + abs(levels[0]))])
    is_inside = (levels[0] - steps[0] / 2 <= positions) & (positions <= levels[-1] + steps[-1] / 2)
    nearest = np.searchsorted((levels[1:] + levels[:-1]) / 2, positions)
    return np.where(is_inside, nearest, -1)
