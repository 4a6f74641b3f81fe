"""Rows of fields, drawn as maps or along a line."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure

from bayesgeo.output import atlas
from bayesgeo.output.style import BEHIND_SIGNED, BLUE, ends_exceeded, panels, plain_coordinates, text, with_units

# The colour scale of each kind of field.
VALUE = "viridis"
UNCERTAINTY = "YlOrBr"
SHARE = "cividis"
SIGNED = "RdBu_r"
CHANCE = "magma"

_THINNEST = 0.3
"""The least height of a map's panel, as a fraction of its width."""

COLOUR_QUANTILES = (0.005, 0.995)
"""The ends of a colour scale. The few extreme nodes, mostly those on samples, would otherwise use it up."""


@dataclass(frozen=True, eq=False)
class Panel:
    """One field to draw, as a map with a colour bar or as a curve along a line.

    Attributes
    ----------
    colours, limits
        On a map: the colour scale, and the values at its ends. By default those are `COLOUR_QUANTILES` of the field.
    band
        Along a line: the lower and upper edges of a band around the curve.
    sites
        The x and the y of samples to mark. Along a line, y is their value.
    """

    field: xr.DataArray
    title: str
    units: str
    colours: str | ListedColormap
    limits: tuple[float, float] | None = None
    band: tuple[xr.DataArray, xr.DataArray] | None = None
    sites: tuple[np.ndarray, np.ndarray] | None = None


def figure_of(rows: Sequence[Sequence[Panel]], coords: Sequence[xr.DataArray], *, small: bool = False) -> Figure:
    """Draw rows of panels, which may differ in length. `coords` holds x and y for maps, and x alone for a line.

    `small` panels suit many rows, and several of those then share a line.
    """
    is_map = len(coords) == 2
    if small and is_map:
        return _sheet_of(rows, *coords)
    if small:
        rows = _joined(rows, across=3)
    labels = [_axis_label(coord) for coord in coords]
    longest_row = max(len(row) for row in rows)
    width, height = (3.8, 1.7) if small else _panel_size(coords)
    figure, grid = panels(len(rows), longest_row, width, height, sharex=True, sharey=is_map)

    for (row, column), axes in np.ndenumerate(grid):
        if column >= len(rows[row]):
            axes.set_axis_off()
            continue
        panel = rows[row][column]
        if is_map:
            _draw_map(axes, panel, *coords)
        else:
            _draw_line(axes, panel, *coords)
        axes.set_title(text(panel.title), size=10)

        has_panel_below = row + 1 < len(rows) and column < len(rows[row + 1])
        if not has_panel_below:
            axes.set_xlabel(labels[0])
            axes.tick_params(labelbottom=True)
        if is_map and column == 0:
            axes.set_ylabel(labels[1])
    return figure


def _joined(rows: Sequence[Sequence[Panel]], across: int) -> list[list[Panel]]:
    """Put whole rows end to end, as far as they fit into so many panels."""
    lines: list[list[Panel]] = [[]]
    for row in rows:
        if lines[-1] and len(lines[-1]) + len(row) > across:
            lines.append([])
        lines[-1].extend(row)
    return lines


def _sheet_of(rows: Sequence[Sequence[Panel]], x: xr.DataArray, y: xr.DataArray) -> Figure:
    """Small maps, with no axes of their own."""
    longest_row = max(len(row) for row in rows)
    lines = _joined(rows, across=8 if longest_row == 4 else 6)
    across = max(len(line) for line in lines)
    padded = [panel for line in lines for panel in (*line, *[None] * (across - len(line)))]
    titles = [None if panel is None else atlas.plain_label(panel.title, panel.units) for panel in padded]

    labels = [atlas.plain_label(coord.name, coord.attrs.get("units", "").replace("_", " ")) for coord in (x, y)]
    note = atlas.extent_note(labels, [x.to_numpy(), y.to_numpy()])
    figure, placed = atlas.sheet(titles, across, _height_over_width(x, y) * _aspect(y), note)
    for panel, axes in zip(chain(*lines), placed, strict=True):
        _draw_small_map(axes, panel, x, y)
    return figure


def _draw_small_map(axes: Axes, panel: Panel, x: xr.DataArray, y: xr.DataArray) -> None:
    field = panel.field.where(np.isfinite(panel.field))
    low, high = panel.limits or np.nanquantile(field, COLOUR_QUANTILES)
    is_amount = panel.colours in (VALUE, UNCERTAINTY)
    scale = atlas.colour_scale(low, high) if is_amount else Normalize(low, high)
    drawn = _draw_field(axes, field, x, y, dot_scale=0.4, cmap=panel.colours, norm=scale)
    if panel.sites is not None:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(*panel.sites, "k.", markersize=1.6, markeredgewidth=0)
    axes.set_aspect("auto" if _is_thin_section(x, y) else _aspect(y))
    axes.set_facecolor(BEHIND_SIGNED if panel.colours == SIGNED else "white")
    atlas.add_bar(axes, drawn)


def _height_over_width(x: xr.DataArray, y: xr.DataArray) -> float:
    x_extent, y_extent = (float(np.ptp(coord.to_numpy()) or 1) for coord in (x, y))
    return y_extent / x_extent


def _is_thin_section(x: xr.DataArray, y: xr.DataArray) -> bool:
    """A thin section would be a sliver at its true shape, so its height is exaggerated to fill the panel."""
    is_vertical = y.attrs["axis"] == "Z" and y.dtype.kind != "M"
    return bool(is_vertical and np.ptp(y.to_numpy()) < _THINNEST * np.ptp(x.to_numpy()))


def _axis_label(coord: xr.DataArray) -> str:
    units = coord.attrs.get("units", "")
    return with_units(coord.name, units.replace("_", " "))


def _panel_size(coords: Sequence[xr.DataArray]) -> tuple[float, float]:
    """The width and height of one panel, in inches. A map's height follows its shape, within limits."""
    if len(coords) != 2:
        return 5.5, 2.3
    aspect = np.clip(_height_over_width(*coords), _THINNEST, 1.6)
    return 3.7, 2.5 * aspect + 0.35


def _draw_line(axes: Axes, panel: Panel, x: xr.DataArray) -> None:
    order = np.argsort(np.ravel(x))
    along = np.ravel(x)[order]
    if panel.band:
        lower, upper = (np.ravel(edge)[order] for edge in panel.band)
        axes.fill_between(along, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(along, np.ravel(panel.field)[order], color=BLUE)
    if panel.sites is not None:
        # Samples beyond the targets must not lengthen the line.
        axes.set_xlim(axes.get_xlim())
        axes.plot(*panel.sites, "k.", markersize=3)
    axes.set_ylabel(text(panel.units))


def _draw_map(axes: Axes, panel: Panel, x: xr.DataArray, y: xr.DataArray) -> None:
    field = panel.field.where(np.isfinite(panel.field))
    low, high = panel.limits or np.nanquantile(field, COLOUR_QUANTILES)
    drawn = _draw_field(axes, field, x, y, cmap=panel.colours, vmin=low, vmax=high)
    if panel.sites is not None:
        # Samples beyond the targets must not widen the map.
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(*panel.sites, "k.", markersize=1.5)
    _add_colour_bar(axes, drawn, panel, ends_exceeded(field.to_numpy(), low, high))

    axes.set_aspect("auto" if _is_thin_section(x, y) else _aspect(y))
    axes.set_facecolor(BEHIND_SIGNED if panel.colours == SIGNED else "white")
    has_long_numbers = np.abs(x).max() >= 1e4
    plain_coordinates(axes, intervals=3 if has_long_numbers else 5)


def _draw_field(
    axes: Axes, field: xr.DataArray, x: xr.DataArray, y: xr.DataArray, dot_scale: float = 1.0, **style: Any
) -> ScalarMappable:
    """Draw scattered targets as dots, and a grid as cells."""
    is_scattered = x.dims == y.dims
    if is_scattered:
        dot_area = dot_scale * np.clip(6000 / x.size, 2, 40)
        return axes.scatter(x, y, c=field, s=dot_area, linewidths=0, **style)
    cells = field.squeeze([dim for dim in field.dims if dim not in (*y.dims, *x.dims)]).transpose(*y.dims, *x.dims)
    return axes.pcolormesh(x, y, cells, rasterized=True, **style)


def _add_colour_bar(axes: Axes, drawn: ScalarMappable, panel: Panel, pointed_ends: str) -> None:
    bar = axes.figure.colorbar(drawn, ax=axes, pad=0.03, aspect=22, extend=pointed_ends)
    bar.set_label(text(panel.units), size=9)
    if isinstance(panel.colours, ListedColormap):
        bar.set_ticks(range(1, panel.colours.N + 1))
    bar.ax.tick_params(labelsize=9)


def _aspect(y: xr.DataArray) -> float:
    """The length on the page of a unit of y, over that of a unit of x.

    A degree of longitude shrinks with the cosine of the latitude. No one factor suits a map of much of the globe.
    """
    is_latitude = y.attrs.get("standard_name") == "latitude"
    if not (is_latitude and np.ptp(y.to_numpy()) < 60):
        return 1.0
    shrinkage = np.cos(np.radians(float(y.mean())))
    return 1 / max(shrinkage, 0.1)
