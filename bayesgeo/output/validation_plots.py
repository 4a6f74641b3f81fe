"""Figures of cross-validation."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.stats import binom

from bayesgeo.errors import InputError
from bayesgeo.output.style import BLUE, GREY, text, wrapped_panels


def calibration(result: xr.Dataset) -> Figure:
    """Draw, for each variable, how often central intervals of every width held the value left out.

    `result` is what `Fit.cross_validate` returned. A curve below the diagonal means that intervals
    are too narrow. The grey band holds 95% of what chance alone gives for independent values, and is
    too tight for blocks, whose errors are correlated.
    """
    if not isinstance(result, xr.Dataset) or "pit" not in result:
        raise InputError("This plot takes the whole Dataset that fit.cross_validate returns.")
    names = np.atleast_1d(result["variate"])
    figure, grid = wrapped_panels(len(names), 4, 3.0, 3.0, sharey=True)
    for name, axes in zip(names, grid.flat, strict=False):
        pit = result["pit"].to_numpy()[result["measured"] == name]
        _draw_coverage(axes, pit)
        axes.set_title(text(f"{name}: {len(pit)} values, left out by {result.attrs['by']}"), size=10)
    for axes in grid[:, 0]:
        axes.set_ylabel("actual coverage (%)")
    return figure


def _draw_coverage(axes: Axes, pit: np.ndarray) -> None:
    """Draw actual against stated coverage, from each value's probability integral transform."""
    stated = np.linspace(0, 100, 101)
    narrowest_that_holds = 200 * np.abs(pit - 0.5)
    actual = 100 * (narrowest_that_holds[:, None] <= stated).mean(axis=0)
    low, high = (100 * binom.ppf(level, len(pit), stated / 100) / len(pit) for level in (0.025, 0.975))

    axes.fill_between(stated, low, high, color=GREY, linewidth=0)
    axes.plot([0, 100], [0, 100], color="black", linewidth=0.6)
    axes.plot(stated, actual, color=BLUE)
    axes.set(xlim=(0, 100), ylim=(0, 100), aspect="equal", xlabel="stated coverage (%)")
