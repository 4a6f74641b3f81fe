"""What the figures of curves share: a panel for each pair of variables, points, bands, and one legend."""

import math
from collections.abc import Hashable, Iterator, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesgeo.analysis.seriation import are_many
from bayesgeo.errors import InputError, check_choice, listing
from bayesgeo.output.style import COLOURS, even_columns, panels, text, wrapped_panels, wrapped_title

PANEL_DIMS = (("variate", "variate2"), ("category", "category2"), ("category", "variate"))
"""The pairs of dimensions that can run down and across a matrix of panels."""

_MOST_PANELS = 120

type Selection = dict[str, Any]
"""The labels, by dimension, of what one panel shows."""


class Series(NamedTuple):
    """One of the curves in a panel: its position along the dimensions that tell them apart, and its look."""

    position: dict[Hashable, int]
    colour: str
    label: str | None


def draw_band(axes: Axes, x: np.ndarray, draws: np.ndarray, interval: float, colour: str, label: str | None) -> None:
    """Draw the median of curves along the last axis, and a band if there are several."""
    curves = np.reshape(draws, (-1, len(x)))
    low, median, high = np.quantile(curves, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
    if len(curves) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
    axes.plot(x, median, color=colour, linewidth=1.4, label=label)


def draw_dots(
    axes: Axes, x: np.ndarray, y: np.ndarray, pairs: np.ndarray | None, colour: str, label: str | None
) -> None:
    """Draw points whose areas grow with their numbers of pairs, if those are known."""
    area = 14 if pairs is None else 5 + 25 * pairs / max(pairs.max(), 1)
    is_small_panel = axes.bbox.width < 1.8 * axes.figure.dpi
    if is_small_panel:
        area = area / 2
    axes.scatter(x, y, area, color=colour, linewidths=0, zorder=3, label=label, clip_on=False)
    if np.isnan(y).all():
        axes.text(0.5, 0.5, "no pairs", transform=axes.transAxes, ha="center", color="grey")


def matrix_panels(field: xr.DataArray) -> tuple[Figure, list[tuple[Axes, Selection]]]:
    """A titled panel for each variable, or pair of them, with what to select for it.

    Many variables have small panels, in rows. Of a whole matrix between them, only the diagonal is drawn.
    """
    if is_large_matrix(field):
        return small_panels([{"variate": name, "variate2": name} for name in field["variate"].to_numpy()])
    cells = _cells(field)
    if not 0 < len(cells) <= _MOST_PANELS:
        raise InputError(f"This would be {len(cells)} panels. Select from 1 to {_MOST_PANELS} first, with .sel(...).")
    if any(are_many(field.sizes.get(dim, 1)) for dim in ("variate", "variate2")):
        return small_panels(list(cells.values()))

    positions = np.array(list(cells))
    positions -= positions.min(axis=0)
    rows, columns = positions.max(axis=0) + 1
    width, height = (5.0, 3.2) if len(cells) == 1 else (3.0, 2.1)
    figure, grid = panels(rows, columns, width, height)

    for axes in grid.flat:
        axes.set_visible(False)
    shown = []
    for (row, column), selection in zip(positions, cells.values(), strict=True):
        axes = grid[row, column]
        axes.set_visible(True)
        axes.set_title(text(_title(selection)), size=10)
        shown.append((axes, selection))
    return figure, shown


def checked_pairs(given: Sequence[tuple[str, str]], variables: Sequence[str]) -> Sequence[tuple[str, str]]:
    """Check a user's list of pairs of variables."""
    if np.shape(np.array(given, object))[1:] != (2,):
        raise InputError(f"pairs={given!r} cannot be used. Give a list of pairs of variables.")
    for name in np.ravel(given).tolist():
        check_choice("variable", name, variables)
    return given


def is_large_matrix(field: xr.DataArray) -> bool:
    """Whether a field runs over every pair of many variables."""
    if not {"variate", "variate2"} <= set(field.dims):
        return False
    return are_many(field.sizes["variate"]) and np.array_equal(field["variate"], field["variate2"])


def small_panels(selections: Sequence[Selection]) -> tuple[Figure, list[tuple[Axes, Selection]]]:
    """Like `matrix_panels`, for any list of what to show. The panels shrink as they grow in number."""
    across = even_columns(len(selections), 6 if len(selections) > 6 else 3)
    width, height = (3.0, 2.1) if across <= 3 else (1.9, 1.45)
    figure, grid = wrapped_panels(len(selections), across, width, height)
    shown = list(zip(grid.flat, selections, strict=False))
    for axes, selection in shown:
        axes.set_title(wrapped_title(_title(selection), width), size=10)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=3)
    return figure, shown


def _cells(field: xr.DataArray) -> dict[tuple[int, int], Selection]:
    """What each panel shows, by its row and column."""
    for row_dim, column_dim in PANEL_DIMS:
        if row_dim in field.dims and column_dim in field.dims:
            return _matrix_cells(field, row_dim, column_dim)
    if "variate" in field.dims:
        return {divmod(index, 3): {"variate": name} for index, name in enumerate(field["variate"].to_numpy())}
    return {(0, 0): {}}


def _matrix_cells(field: xr.DataArray, row_dim: str, column_dim: str) -> dict[tuple[int, int], Selection]:
    """The cells of a matrix that are worth a panel. A symmetric field takes the lower triangle."""
    row_labels = field[row_dim].to_numpy()
    column_labels = field[column_dim].to_numpy()
    values = field.transpose(..., row_dim, column_dim).to_numpy()
    is_square = np.array_equal(row_labels, column_labels)
    is_symmetric = is_square and np.allclose(values, values.mT, rtol=1e-6, atol=0, equal_nan=True)
    skips_diagonal = is_symmetric and field.name in ("correlation", "codispersion", "coherence") and len(row_labels) > 1

    cells = {}
    for row, column in product(range(len(row_labels)), range(len(column_labels))):
        if (is_symmetric and column > row) or (skips_diagonal and column == row):
            continue
        # Two variables keep their panel, to say that they have no pairs. Classes do not.
        if row_dim == "variate" or np.isfinite(values[..., row, column]).any():
            cells[row, column] = {row_dim: row_labels[row], column_dim: column_labels[column]}
    return cells


def _title(selection: Selection) -> str:
    distinct_labels = dict.fromkeys(str(label) for label in selection.values())
    joint = " \N{RIGHTWARDS ARROW} " if "category2" in selection else " \N{EN DASH} "
    return joint.join(distinct_labels)


def series_of(field: xr.DataArray, skip: Sequence[Hashable]) -> Iterator[Series]:
    """The curves in a panel: one for each position along the dimensions other than `skip` and those of the draws."""
    dims = [dim for dim in field.dims if dim not in (*skip, "chain", "draw")]
    shape = [field.sizes[dim] for dim in dims]
    if math.prod(shape) > len(COLOURS):
        raise InputError(f"That is over {len(COLOURS)} curves in a panel. Select fewer along {listing(dims)} first.")
    for colour, index in zip(COLOURS, np.ndindex(*shape), strict=False):
        position = dict(zip(dims, index, strict=True))
        yield Series(position, colour, _series_label(field.isel(position), dims))


def _series_label(curve: xr.DataArray, dims: Sequence[Hashable]) -> str | None:
    """Such as "spherical, azimuth 45". A curve that is alone in its panel has no label."""
    words = []
    for dim in dims:
        names = ("azimuth", "dip") if dim == "direction" else (dim,)
        for name in names:
            if name in curve.coords:
                value = curve[name].item()
                words.append(value if isinstance(value, str) else f"{name} {value:g}".replace("_", " "))
    return text(", ".join(words)) or None


def label_figure(figure: Figure, xlabel: str, ylabel: str, title: str | None = None) -> Figure:
    """Label the whole figure once, with a legend of all that is named in it."""
    # In a figure that has parts, the curves come first.
    of_curves = figure.subfigs[0] if figure.subfigs else figure
    of_curves.supxlabel(xlabel, size=10)
    of_curves.supylabel(ylabel, size=10)
    handles_by_label: dict[str, Any] = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        handles_by_label.update(zip(labels, handles, strict=True))

    if handles_by_label:
        room_across = max(int(figure.get_figwidth() / 1.8), 2)
        figure.legend(
            list(handles_by_label.values()),
            list(handles_by_label),
            loc="outside upper center",
            title=title,
            title_fontsize=9,
            ncols=min(len(handles_by_label), room_across),
            frameon=False,
            fontsize=9,
        )
    elif title:
        figure.suptitle(title, size=10)
    return figure
