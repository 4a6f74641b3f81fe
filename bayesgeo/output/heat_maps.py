"""Correlations between many variables as coloured cells, with a mark on those whose sign is in doubt."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure

from bayesgeo.analysis.seriation import clustered_order
from bayesgeo.output.style import BEHIND_SIGNED, label_inches, panels, text

_PAGE_INCHES = 12.3

_MOST_WRITTEN = 12
"""Matrices of up to so many variables have their numbers written in the cells."""


class Cells(NamedTuple):
    """A table of correlations. `in_doubt` marks those whose interval holds zero, and is None without draws."""

    median: np.ndarray
    in_doubt: np.ndarray | None

    @classmethod
    def of(cls, draws: np.ndarray, interval: float) -> "Cells":
        """Summarise (..., rows, columns) over its leading axes."""
        draws = draws.reshape(-1, *draws.shape[-2:])
        if len(draws) == 1:
            return cls(draws[0], None)
        low, median, high = np.quantile(draws, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
        return cls(median, (low <= 0) & (high >= 0))

    def take(self, rows: np.ndarray, columns: np.ndarray) -> "Cells":
        chosen = np.ix_(rows, columns)
        return Cells(self.median[chosen], None if self.in_doubt is None else self.in_doubt[chosen])


def ordered_variables(parameters: xr.Dataset, structures: Sequence[str]) -> list[str]:
    """A model's variables in the one order that all its figures use."""
    means = [parameters[f"{name}_correlation"].to_numpy().mean(axis=(0, 1)) for name in structures]
    return parameters["variate"].to_numpy()[clustered_order(np.array(means))].tolist()


def draw_cells(axes: Axes, cells: Cells, *, with_numbers: bool) -> ScalarMappable:
    """Colour the cells from -1 to 1. A number in doubt is in brackets, and a plain cell in doubt has a dot."""
    colours = colormaps["RdBu_r"].with_extremes(bad=BEHIND_SIGNED)
    image = axes.imshow(cells.median, cmap=colours, vmin=-1, vmax=1, aspect="auto", interpolation="nearest")
    axes.tick_params(length=0)
    in_doubt = np.zeros(cells.median.shape, bool) if cells.in_doubt is None else cells.in_doubt
    if not with_numbers:
        rows, columns = np.nonzero(in_doubt)
        axes.plot(columns, rows, ".", color="#444444", markersize=2.5)
        return image

    for (row, column), value in np.ndenumerate(cells.median):
        if np.isfinite(value):
            number = f"({_short(value)})" if in_doubt[row, column] else _short(value)
            ink = "white" if abs(value) > 0.55 else "#4A4A4A" if in_doubt[row, column] else "black"
            axes.text(column, row, number, ha="center", va="center", size=7.5, color=ink, in_layout=False)
    return image


def _short(correlation: float) -> str:
    """Such as ".62" or "1"."""
    # Adding zero turns -0 into 0.
    written = f"{round(correlation, 2) + 0:.2f}"
    return written.replace("1.00", "1").replace("0.", ".").replace("-", "\N{MINUS SIGN}")


def add_key(figure: Figure, image: ScalarMappable, label: str, mark: str | None, interval: float) -> None:
    """Put one colour bar below all the panels. `mark` names what stands on the cells that are in doubt."""
    if mark:
        label = f"{label}: posterior median. {mark} where the {100 * interval:g}% interval holds zero"
    inches = min(3.5, 0.6 * figure.get_figwidth())
    bar = figure.colorbar(
        image,
        ax=figure.axes,
        location="bottom",
        shrink=inches / figure.get_figwidth(),
        aspect=inches / 0.12,
        pad=0.12 / figure.get_figheight(),
        ticks=[-1, -0.5, 0, 0.5, 1],
    )
    bar.set_label(label, size=9)
    bar.ax.tick_params(labelsize=8)


def matrix_inches(names: Sequence[str]) -> float:
    """The side of a matrix of these variables, with its labels."""
    size = len(names)
    cells = 0.35 * size if size <= _MOST_WRITTEN else max(3.3, 0.125 * size)
    return cells + label_inches(names)


def label_matrix(axes: Axes, names: Sequence[str]) -> None:
    """Name the rows and the columns of a matrix between variables."""
    labels = [text(name) for name in names]
    size = 9 if len(names) <= _MOST_WRITTEN else 7.5
    is_upright = len(names) <= _MOST_WRITTEN and max(map(len, names)) <= 3
    axes.set_xticks(range(len(names)), labels, size=size, rotation=0 if is_upright else 90)
    axes.set_yticks(range(len(names)), labels, size=size)
    axes.set_aspect("equal")


def matrices(titled: Sequence[tuple[str, Cells]], names: Sequence[str], label: str, interval: float) -> Figure:
    """Draw square matrices of the same variables side by side, on one colour scale."""
    side = matrix_inches(names)
    across = int(np.clip(_PAGE_INCHES // side, 1, len(titled)))
    down = math.ceil(len(titled) / across)
    figure, grid = panels(down, math.ceil(len(titled) / down), side, side + 0.45)
    with_numbers = len(names) <= _MOST_WRITTEN

    for axes, (title, cells) in zip(grid.flat, titled, strict=False):
        image = draw_cells(axes, cells, with_numbers=with_numbers)
        label_matrix(axes, names)
        axes.set_title(title, size=10)
    for axes in grid.flat[len(titled) :]:
        axes.set_axis_off()

    has_draws = any(cells.in_doubt is not None for _, cells in titled)
    mark = "Brackets" if with_numbers else "Dots"
    add_key(figure, image, label, mark if has_draws else None, interval)
    return figure
