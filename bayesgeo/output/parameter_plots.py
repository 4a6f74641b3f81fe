"""Figures of a fit's parameters, each posterior beside its prior."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from bayesgeo.covariance.structure import kernel_of
from bayesgeo.data.samples import table_of
from bayesgeo.errors import InputError, probability
from bayesgeo.output.style import BLUE, GREY, panels, text, with_units

type _Quantities = Callable[[xr.Dataset], Sequence[xr.DataArray]]
"""Takes the draws of the prior or of the posterior, and gives those of some quantities."""


def correlations(fit: Any, *, interval: float = 0.9) -> Figure:
    """Draw the correlation of each pair of variables at each scale, with credible intervals.

    Where an interval is as wide as the prior's, the data say little about that correlation.
    """
    _check_fit(fit)
    interval = probability("interval", interval)
    pairs = list(combinations(_variables(fit), 2))
    if not pairs:
        raise InputError("One variable has no correlations to plot. Use plot.scales for its ranges and sills.")
    structures = [structure.name for structure in fit.model.structures]
    labels = [f"{first} \N{EN DASH} {second}" for first, second in pairs]

    width = max(3.0, 5.6 / len(structures))
    figure, grid = panels(1, len(structures), width, 0.32 * len(pairs) + 1, sharey=True)
    for structure, axes in zip(structures, grid.flat, strict=True):
        axes.axvline(0, color="black", linewidth=0.6)
        _draw_intervals(axes, fit, partial(_correlations, structure, pairs), labels, interval)
        axes.set_title(_title_with_range(fit, structure), size=10)
        axes.set(xlim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1], xlabel="correlation")
    return _with_legend(figure)


def _correlations(structure: str, pairs: Sequence[tuple[str, str]], draws: xr.Dataset) -> list[xr.DataArray]:
    return [draws[f"{structure}_correlation"].sel(variate=first, variate2=second) for first, second in pairs]


def _title_with_range(fit: Any, structure: str) -> str:
    """Such as "spherical (range 1.3 km)"."""
    posterior = fit.idata["posterior"]
    if f"{structure}_range" not in posterior:
        return text(structure)
    reach = _two_figures(posterior[f"{structure}_range"].median().item())
    return with_units(structure, f"range {reach} {table_of(fit.samples).length_unit}".strip())


def scales(fit: Any, *, interval: float = 0.9) -> Figure:
    """Draw the ranges, and each structure's share of each variable's variance, with intervals."""
    _check_fit(fit)
    interval = probability("interval", interval)
    variables = _variables(fit)
    # The sill of an unbounded structure is no variance, so it has no share.
    bounded = [structure.name for structure in fit.model.structures if kernel_of(structure).is_bounded]
    if not bounded:
        raise InputError("This model has no range and no sill to plot. See az.summary(fit.idata) for its parameters.")
    ranged = [structure for structure in bounded if f"{structure}_range" in fit.idata["posterior"]]

    columns = len(bounded) + 1 if ranged else len(bounded)
    height = 0.32 * max(len(variables), len(ranged)) + 1
    figure, grid = panels(1, columns, max(2.8, 5.6 / columns), height)
    if ranged:
        _draw_ranges(grid[0, 0], fit, ranged, interval)
    for structure, axes in zip(bounded, grid[0, -len(bounded) :], strict=True):
        _draw_intervals(axes, fit, partial(_shares, structure, bounded, variables), variables, interval)
        axes.set(xlim=(0, 100), xlabel="share of the total sill (%)")
        axes.set_title(text(structure), size=10)
    return _with_legend(figure)


def _shares(structure: str, bounded: Sequence[str], variables: Sequence[str], draws: xr.Dataset) -> list[xr.DataArray]:
    """A structure's percentage of each variable's total sill."""
    total = sum(draws[f"{name}_sill"] for name in bounded)
    percentage = 100 * draws[f"{structure}_sill"] / total
    return [percentage.sel(variate=variable, variate2=variable) for variable in variables]


def _draw_ranges(axes: Axes, fit: Any, structures: Sequence[str], interval: float) -> None:
    def ranges(draws: xr.Dataset) -> list[xr.DataArray]:
        return [draws[f"{structure}_range"] for structure in structures]

    _draw_intervals(axes, fit, ranges, structures, interval)
    axes.set(xscale="log", xlabel=with_units("range", table_of(fit.samples).length_unit))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: _two_figures(value)))
    left, right = axes.get_xlim()
    is_within_a_decade = left / right > 0.1
    axes.xaxis.set_minor_formatter(FuncFormatter(_twos_and_fives) if is_within_a_decade else NullFormatter())
    axes.set_title("ranges", size=10)


def _two_figures(value: float) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def _twos_and_fives(value: float, _position: int) -> str:
    """Label those minor ticks of a logarithmic axis whose first digit is 2 or 5."""
    first_digit = f"{value:e}"[0]
    return _two_figures(value) if first_digit in "25" else ""


def _check_fit(fit: Any) -> None:
    if not hasattr(fit, "idata"):
        raise InputError(f"This plot takes a fit, not {type(fit).__name__}.")


def _variables(fit: Any) -> list[str]:
    return fit.idata["posterior"]["variate"].to_numpy().tolist()


def _draw_intervals(axes: Axes, fit: Any, quantities: _Quantities, labels: Sequence[str], interval: float) -> None:
    """Draw a row for each quantity: its posterior intervals and median, over its prior interval."""
    levels = [(1 - interval) / 2, 0.25, 0.5, 0.75, (1 + interval) / 2]
    rows = np.arange(len(labels))

    def quantiles(group: str) -> np.ndarray:
        return np.array([np.quantile(draws, levels) for draws in quantities(fit.idata[group].to_dataset())]).T

    if "prior" in fit.idata.children:
        low, *_, high = quantiles("prior")
        axes.hlines(rows, low, high, color=GREY, linewidth=9, alpha=0.7, label=f"prior, {100 * interval:g}%")
    low, lower_quartile, median, upper_quartile, high = quantiles("posterior")
    axes.hlines(rows, low, high, color=BLUE, linewidth=1.5, label=f"posterior, {100 * interval:g}%")
    axes.hlines(rows, lower_quartile, upper_quartile, color=BLUE, linewidth=4.5, label="posterior, 50%")
    axes.plot(median, rows, "o", color="white", markeredgecolor=BLUE, markersize=6, label="median", clip_on=False)

    axes.set_yticks(rows, [text(label) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(axis="x", color="#EEEEEE")
    axes.set_axisbelow(True)


def _with_legend(figure: Figure) -> Figure:
    """Add one legend below all the panels, which have the same kinds of line."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    return figure
