"""Rows of fields, drawn as maps or along a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesgeo.output.style import BLUE, panels, text, with_units

VALUE, SPREAD, SIGNED, CHANCE = "viridis", "cividis", "RdBu_r", "magma"


@dataclass(frozen=True, eq=False)
class Panel:
    """One field. Along a line it is drawn with `band`; on a map, with a colour bar."""

    field: xr.DataArray
    title: str
    units: str
    colours: str | ListedColormap
    limits: tuple[float, float] | None = None
    band: tuple[xr.DataArray, xr.DataArray] | None = None
    sites: np.ndarray | None = None


def _draw_line(axes: Axes, panel: Panel, x: xr.DataArray) -> None:
    order = np.argsort(np.ravel(x))
    along = np.ravel(x)[order]
    if panel.band:
        lower, upper = (np.ravel(edge)[order] for edge in panel.band)
        axes.fill_between(along, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(along, np.ravel(panel.field)[order], color=BLUE)
    if panel.sites is not None:
        axes.set_xlim(axes.get_xlim())
        axes.plot(*panel.sites, "k.", markersize=3)
    axes.set_ylabel(text(panel.units))


def _draw_map(axes: Axes, panel: Panel, x: xr.DataArray, y: xr.DataArray) -> None:
    field = panel.field.where(np.isfinite(panel.field))
    # The few extreme nodes, mostly those on samples, would otherwise use up the colour scale.
    low, high = panel.limits or np.nanquantile(field, [0.005, 0.995])
    style: dict[str, Any] = {"cmap": panel.colours, "vmin": low, "vmax": high}
    drawn: Any
    if x.dims == y.dims:
        drawn = axes.scatter(x, y, c=field, s=np.clip(6000 / x.size, 2, 40), linewidths=0, **style)
    else:
        drawn = axes.pcolormesh(x, y, field.squeeze().transpose(*y.dims, *x.dims), rasterized=True, **style)
    if panel.sites is not None:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(*panel.sites, "k.", markersize=1.5)
    beyond = ("neither", "min", "max", "both")[int(field.min() < low) + 2 * int(field.max() > high)]
    bar = axes.figure.colorbar(drawn, ax=axes, pad=0.03, aspect=22, extend=beyond)
    bar.set_label(text(panel.units), size=9)
    if isinstance(panel.colours, ListedColormap):
        bar.set_ticks(range(1, panel.colours.N + 1))
    bar.ax.tick_params(labelsize=9)
    in_degrees = y.attrs.get("standard_name") == "latitude" and np.ptp(y.to_numpy()) < 60
    axes.set_aspect(1 / max(np.cos(np.radians(float(y.mean()))), 0.1) if in_degrees else "equal")
    axes.set_facecolor("#B8B8B8" if panel.colours == SIGNED else "white")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(3 if np.abs(x).max() >= 1e4 else 5, steps=[1, 2, 5, 10]))


def figure_of(grid: Sequence[Sequence[Panel | None]], coords: Sequence[xr.DataArray]) -> Figure:
    labels = [with_units(c.name, c.attrs.get("units", "").replace("_", " ")) for c in coords]
    width, height = 5.5, 2.3
    if len(coords) == 2:
        aspect = np.clip(float(np.ptp(coords[1].to_numpy()) or 1) / float(np.ptp(coords[0].to_numpy()) or 1), 0.3, 1.6)
        width, height = 3.7, 2.5 * aspect + 0.35
    shape = len(grid), max(map(len, grid))
    figure, axes = panels(*shape, width, height, sharex=True, sharey=len(coords) == 2)
    for (row, column), each in np.ndenumerate(axes):
        panel = grid[row][column] if column < len(grid[row]) else None
        if panel is None:
            each.set_axis_off()
            continue
        (_draw_map if len(coords) == 2 else _draw_line)(each, panel, *coords)
        each.set_title(text(panel.title), size=10)
        if row + 1 == len(grid) or column >= len(grid[row + 1]) or grid[row + 1][column] is None:
            each.set_xlabel(labels[0])
            each.tick_params(labelbottom=True)
        if column == 0 and len(coords) == 2:
            each.set_ylabel(labels[1])
    return figure
