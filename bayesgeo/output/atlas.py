"""A sheet of small maps of one area. Each has a title and a colour bar, and one note gives the extent of all."""

import math
import textwrap
from collections.abc import Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bayesgeo.markup import figure as written
from bayesgeo.output.style import ends_exceeded, text

# All in inches. A layout engine would take longer over so many panels than drawing them does.
_PAGE_WIDTH = 12.0
_GAP = 0.14
_TITLE_LINE = 0.16
_BAR = 0.07
_BELOW_MAP = 0.36
_NOTE = 0.3

_CHARACTERS_PER_INCH = 14
_SKEWED_RATIO = 5


def sheet(titles: Sequence[str | None], across: int, aspect: float, note: str) -> tuple[Figure, list[Axes]]:
    """Titled axes in rows, for maps whose height is `aspect` times their width. A title of None only leaves a gap."""
    pitch = min((_PAGE_WIDTH - _GAP) / across, 2.4)
    width = pitch - _GAP
    height = width * float(np.clip(aspect, 0.3, 1.6))
    wrapped = [textwrap.wrap(title or "", int(width * _CHARACTERS_PER_INCH)) for title in titles]
    row_height = height + _BELOW_MAP + _TITLE_LINE * max(len(lines) for lines in wrapped)
    size = np.array([across * pitch + _GAP, math.ceil(len(titles) / across) * row_height + _NOTE + 0.05])

    figure = plt.figure(figsize=tuple(size), layout="none")
    figure.text(0.5, 0.1 / size[1], text(note), ha="center", size=9)
    placed = []
    for index, title in enumerate(titles):
        if title is None:
            continue
        row, column = divmod(index, across)
        left = _GAP + column * pitch
        bottom = size[1] - 0.05 - (row + 1) * row_height + _BELOW_MAP
        axes = figure.add_axes(tuple(np.array([left, bottom, width, height]) / np.tile(size, 2)), xticks=[], yticks=[])
        axes.set_title(text("\n".join(wrapped[index])), size=9, pad=3, y=1)
        axes.spines[:].set_color("#BBBBBB")
        placed.append(axes)
    return figure, placed


def plain_label(name: object, units: object) -> str:
    """Write "depth (m)". A sheet escapes its own text, once that is wrapped."""
    return f"{name} ({units})" if units else str(name)


def colour_scale(low: float, high: float) -> Normalize:
    """A scale between two limits. It is logarithmic if they are positive and far apart, as concentrations' are."""
    return LogNorm(low, high) if low > 0 and high > _SKEWED_RATIO * low else Normalize(low, high)


def add_bar(axes: Axes, drawn: ScalarMappable) -> Colorbar:
    """A thin colour bar below a small map, with three numbers. An end is pointed if values lie beyond it."""
    figure = axes.figure
    assert isinstance(figure, Figure)
    box = axes.get_position(original=True)
    thickness = _BAR / figure.get_figheight()
    bar_axes = figure.add_axes((box.x0 + 0.1 * box.width, box.y0 - 1.5 * thickness, 0.8 * box.width, thickness))
    bar_axes.set_label("<colorbar>")
    pointed_ends = ends_exceeded(np.asarray(drawn.get_array()), *drawn.get_clim())
    bar = figure.colorbar(drawn, cax=bar_axes, orientation="horizontal", extend=pointed_ends)
    bar.outline.set(visible=False)

    spaced = np.geomspace if isinstance(drawn.norm, LogNorm) else np.linspace
    ticks = spaced(*drawn.get_clim(), 3)
    bar.set_ticks(ticks.tolist(), labels=_distinct_texts(ticks))
    bar_axes.xaxis.set_minor_locator(NullLocator())
    bar_axes.tick_params(labelsize=7.5, length=2, pad=1)
    return bar


def _distinct_texts(numbers: np.ndarray) -> list[str]:
    """Two significant digits, or as many more as tell the numbers apart."""
    for digits in range(2, 10):
        rounded = [float(f"{number:.{digits}g}") for number in numbers]
        if np.abs(rounded - numbers).max() <= 0.1 * np.ptp(numbers):
            break
    return [f"{number + 0:,.10g}" for number in rounded]


def extent_note(labels: Sequence[str], coordinates: Sequence[np.ndarray]) -> str:
    """Say how far the maps reach along each axis."""
    spans = []
    for label, values in zip(labels, coordinates, strict=True):
        ends = np.array([values.min(), values.max()])
        if ends.dtype.kind == "M":
            low, high = np.datetime_as_string(ends, "auto")
        else:
            low, high = _distinct_texts(ends) if np.abs(ends).max() < 100 else map(written, ends)
        spans.append(f"{label} from {low} to {high}")
    return f"Each map spans {', and '.join(spans)}."
