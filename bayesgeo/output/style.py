"""What all figures share: colours, safe labels and grids of panels."""

import math
import textwrap
from collections.abc import Iterable
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

# Okabe and Ito's colours, which stay apart under colour blindness.
BLUE = "#0072B2"
ORANGE = "#D55E00"
GREEN = "#009E73"
COLOURS = (BLUE, ORANGE, GREEN, "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#F0E442")

GREY = "#C8C8C8"
BEHIND_SIGNED = "#B8B8B8"
"""The background of a signed field. Its colour scale is white at zero, so a blank cell must not be white."""


def text(value: object) -> str:
    """Keep a user's text from being read as mathematics."""
    return str(value).replace("$", r"\$")


def with_units(name: object, units: object) -> str:
    """Write "depth (m)", or just the name if there are no units."""
    return text(f"{name} ({units})" if units else name)


def wrapped_title(title: str, inches: float) -> str:
    """A user's text in lines that fit above a panel of some width."""
    return text(textwrap.fill(title, int(11 * inches)))


def label_inches(names: Iterable[object]) -> float:
    """About the room that the longest of some names takes beside an axis."""
    return 0.15 + 0.07 * max(len(str(name)) for name in names)


def even_columns(number: int, most: int) -> int:
    """How many panels to put across, up to a limit, so that the last row is as full as can be."""
    return math.ceil(number / math.ceil(number / most))


def band_title(interval: float) -> str:
    """Say what a line and the band around it are."""
    return f"Posterior median and {100 * interval:g}% band"


def colour_of(index: int) -> str:
    """The colour of a series. The colours repeat when they run out."""
    return COLOURS[index % len(COLOURS)]


def class_colours(number: int) -> ListedColormap:
    """A colour scale with one colour for each of so many classes."""
    return ListedColormap([colour_of(index) for index in range(number)])


def ends_exceeded(values: np.ndarray, low: float, high: float) -> str:
    """Which ends of a colour scale some values pass, in Matplotlib's words. Its bar is pointed there."""
    below = (values < low).any()
    above = (values > high).any()
    if below and above:
        return "both"
    if below:
        return "min"
    if above:
        return "max"
    return "neither"


def panels(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """A figure with a two-dimensional array of axes, each of this size in inches."""
    size = (columns * width + 0.6, rows * height + 0.6)
    figure, grid = plt.subplots(rows, columns, figsize=size, squeeze=False, layout="compressed", **options)
    for axes in grid.flat:
        axes.tick_params(labelsize=9)
    return figure, grid


def wrapped_panels(number: int, across: int, width: float, height: float, **options: Any) -> tuple[Figure, np.ndarray]:
    """Like `panels`, for a number of panels in rows of at most `across`. Spare places in the last row are blank."""
    figure, grid = panels(math.ceil(number / across), min(number, across), width, height, **options)
    for axes in grid.flat[number:]:
        axes.set_axis_off()
    return figure, grid


def plain_coordinates(axes: Axes, intervals: int) -> None:
    """Write a map's coordinates in full, with at most so many intervals along x so that they do not overlap."""
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 5, 10]))
