"""Figures of cross-validation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom

from bayesgeo.analysis.seriation import are_many
from bayesgeo.errors import InputError
from bayesgeo.output.style import BLUE, GREY, ORANGE, label_inches, panels, text, wrapped_panels

_STATED = (50, 80, 90)


def calibration(result: xr.Dataset) -> Figure:
    """Draw, for each variable, how often central intervals of every width held the value left out.

    A curve below the diagonal means that intervals are too narrow. The grey band holds 95% of what chance alone gives
    for independent values, and is too tight for blocks, whose errors are correlated.

    More than 8 variables each have a row, with the coverage of their 50%, 80% and 90% intervals.

    Parameters
    ----------
    result
        What `Fit.cross_validate` returned.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each variable: the actual coverage against the stated one, in per cent.
    """
    if not isinstance(result, xr.Dataset) or "pit" not in result:
        raise InputError("This plot takes the whole Dataset that fit.cross_validate returns.")
    names = np.atleast_1d(result["variate"])
    if are_many(len(names)):
        return _coverage_by_row(result, names)
    figure, grid = wrapped_panels(len(names), 4, 3.0, 3.0, sharey=True)
    for name, axes in zip(names, grid.flat, strict=False):
        pit = result["pit"].to_numpy()[result["measured"] == name]
        _draw_coverage(axes, pit)
        axes.set_title(text(f"{name}: {len(pit)} values, left out by {result.attrs['by']}"), size=10)
    for axes in grid[:, 0]:
        axes.set_ylabel("actual coverage (%)")
    return figure


def _coverage_by_row(result: xr.Dataset, names: np.ndarray) -> Figure:
    pits = [result["pit"].to_numpy()[result["measured"] == name] for name in names]
    rows = np.arange(len(names))
    width = 2.8 + label_inches(names) / len(_STATED)
    figure, grid = panels(1, len(_STATED), width, 0.18 * len(names) + 0.6, sharey=True)
    for axes, stated in zip(grid.flat, _STATED, strict=True):
        actual, low, high = np.hstack([_coverage(pit, np.array([stated])) for pit in pits])
        axes.hlines(rows, low, high, color=GREY, linewidth=8)
        axes.axvline(stated, color="black", linewidth=0.6)
        axes.scatter(actual, rows, 22, np.where((actual < low) | (actual > high), ORANGE, BLUE), zorder=3)
        axes.set(xlabel="actual coverage (%)", ylim=(len(names) - 0.4, -0.6))
        axes.set_yticks(rows, [text(name) for name in names])
        axes.set_title(f"{stated}% intervals", size=10)
        axes.grid(axis="y", color="#EEEEEE")
        axes.set_axisbelow(True)
    figure.suptitle(text(f"Left out by {result.attrs['by']}. Grey holds 95% of what chance gives"), size=10)
    return figure


def _coverage(pit: np.ndarray, stated: np.ndarray) -> np.ndarray:
    """Three rows of percentages: the actual coverage at each stated one, and the band that chance gives."""
    narrowest_that_holds = 200 * np.abs(pit - 0.5)
    actual = 100 * (narrowest_that_holds[:, None] <= stated).mean(axis=0)
    low, high = (100 * binom.ppf(level, len(pit), stated / 100) / len(pit) for level in (0.025, 0.975))
    return np.array([actual, low, high])


def _draw_coverage(axes: Axes, pit: np.ndarray) -> None:
    """Draw actual against stated coverage, from each value's probability integral transform."""
    stated = np.linspace(0, 100, 101)
    actual, low, high = _coverage(pit, stated)

    axes.fill_between(stated, low, high, color=GREY, linewidth=0)
    axes.plot([0, 100], [0, 100], color="black", linewidth=0.6)
    axes.plot(stated, actual, color=BLUE)
    axes.set(xlim=(0, 100), ylim=(0, 100), aspect="equal", xlabel="stated coverage (%)")
