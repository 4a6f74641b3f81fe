"""Figures of cross-validation."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.stats import binom

from bayesgeo.errors import InputError
from bayesgeo.output.style import BLUE, GREY, panels, text


def calibration(result: xr.Dataset) -> Figure:
    """Draw, for each variable, how often central intervals of every width held the value left out.

    `result` is what `Fit.cross_validate` returned. A curve below the diagonal means that intervals
    are too narrow. The grey band holds 95% of what chance alone gives for independent values, and is
    too tight for blocks, whose errors are correlated.
    """
    if not isinstance(result, xr.Dataset) or "pit" not in result:
        raise InputError("This plot takes the whole Dataset that fit.cross_validate returns.")
    names, nominal = np.atleast_1d(result["variate"]), np.linspace(0, 100, 101)
    figure, axes = panels(-(-len(names) // 4), min(len(names), 4), 3.0, 3.0, sharey=True)
    for name, each in zip(names, axes.flat, strict=False):
        needed = 200 * np.abs(result["pit"].to_numpy()[result["measured"] == name] - 0.5)
        low, high = (100 * binom.ppf(level, len(needed), nominal / 100) / len(needed) for level in (0.025, 0.975))
        each.fill_between(nominal, low, high, color=GREY, linewidth=0)
        each.plot([0, 100], [0, 100], color="black", linewidth=0.6)
        each.plot(nominal, 100 * (needed[:, None] <= nominal).mean(axis=0), color=BLUE)
        each.set(xlim=(0, 100), ylim=(0, 100), aspect="equal", xlabel="stated coverage (%)")
        each.set_title(text(f"{name}: {len(needed)} values, left out by {result.attrs['by']}"), size=10)
    for each in axes[:, 0]:
        each.set_ylabel("actual coverage (%)")
    for each in axes.flat[len(names) :]:
        each.set_axis_off()
    return figure
