"""Figures of a fit's parameters, each posterior beside its prior."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import combinations
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from bayesgeo.analysis.matrices import diagonals
from bayesgeo.analysis.seriation import are_many
from bayesgeo.covariance.structure import kernel_of
from bayesgeo.data.samples import table_of
from bayesgeo.errors import InputError, probability
from bayesgeo.output import heat_maps
from bayesgeo.output.heat_maps import Cells
from bayesgeo.output.style import BLUE, GREY, label_inches, panels, text, with_units

type _Quantities = Callable[[xr.Dataset], Sequence[xr.DataArray | np.ndarray]]
"""Takes the draws of the prior or of the posterior, and gives those of some quantities."""


def correlations(fit: Any, *, interval: float = 0.9) -> Figure:
    """Draw the correlation of each pair of variables at each scale, with credible intervals.

    Where an interval is as wide as the prior's, the data say little about that correlation.

    With more than 8 variables, each scale is a heat map of the medians, which marks those whose interval holds zero.
    The variables are ordered by clustering, the same way at every scale.

    Parameters
    ----------
    fit
        A `Fit` of two or more variables.
    interval
        The probability within each credible interval.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each structure, whose correlations run from -1 to 1.
    """
    _check_fit(fit)
    interval = probability("interval", interval)
    pairs = list(combinations(_variables(fit), 2))
    if not pairs:
        raise InputError("One variable has no correlations to plot. Use plot.scales for its ranges and sills.")
    structures = [structure.name for structure in fit.model.structures]
    if are_many(len(_variables(fit))):
        return _correlation_matrices(fit, structures, interval)
    labels = [f"{first} \N{EN DASH} {second}" for first, second in pairs]

    width = max(3.0, 5.6 / len(structures))
    figure, grid = panels(1, len(structures), width, 0.32 * len(pairs) + 1, sharey=True)
    for structure, axes in zip(structures, grid.flat, strict=True):
        axes.axvline(0, color="black", linewidth=0.6)
        _draw_intervals(axes, fit, partial(_correlations, structure, pairs), labels, interval)
        axes.set_title(_title_with_range(fit, structure), size=10)
        axes.set(xlim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1], xlabel="correlation")
    return _with_legend(figure)


def variables_in_order(fit: Any) -> list[str]:
    """A fit's variables: as they were given if they are few, or else with those that correlate together."""
    if not are_many(len(_variables(fit))):
        return _variables(fit)
    structures = [structure.name for structure in fit.model.structures]
    return heat_maps.ordered_variables(fit.idata["posterior"].to_dataset(), structures)


def _correlation_matrices(fit: Any, structures: Sequence[str], interval: float) -> Figure:
    names = variables_in_order(fit)
    titled = []
    for structure in structures:
        draws = fit.idata["posterior"][f"{structure}_correlation"].sel(variate=names, variate2=names)
        cells = Cells.of(draws.to_numpy(), interval)
        title = _title_with_range(fit, structure)
        if cells.in_doubt is not None:
            is_clear = ~cells.in_doubt[np.tril_indices(len(names), -1)]
            title += f"\n{is_clear.sum():,} of {is_clear.size:,} pairs clear of zero"
        titled.append((title, cells))
    return heat_maps.matrices(titled, names, "correlation", interval)


def _correlations(structure: str, pairs: Sequence[tuple[str, str]], draws: xr.Dataset) -> list[xr.DataArray]:
    return [draws[f"{structure}_correlation"].sel(variate=first, variate2=second) for first, second in pairs]


def _title_with_range(fit: Any, structure: str) -> str:
    """Such as "spherical (range 1.3 km)"."""
    posterior = fit.idata["posterior"]
    table = table_of(fit.samples)
    sizes = []
    for parameter, unit in {"range": table.length_unit, "duration": table.time_unit}.items():
        if f"{structure}_{parameter}" in posterior:
            medians = posterior[f"{structure}_{parameter}"].median(["chain", "draw"])
            ends = dict.fromkeys(_two_figures(end.item()) for end in (medians.min(), medians.max()))
            sizes.append(f"{parameter} {' to '.join(ends)} {unit}".strip())
    return with_units(structure, ",\n".join(sizes))


def scales(fit: Any, *, interval: float = 0.9) -> Figure:
    """Draw the ranges, and each structure's share of each variable's variance, with intervals.

    More than 8 variables are in the order of `correlations`.

    Parameters
    ----------
    fit
        A `Fit` with at least one structure that has a sill.
    interval
        The probability within each credible interval.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel of the ranges, in the units of the coordinates, and one of each structure's shares, in per cent of
        the total sill.
    """
    _check_fit(fit)
    interval = probability("interval", interval)
    variables = variables_in_order(fit)
    # The sill of an unbounded structure is no variance, so it has no share.
    bounded = [structure.name for structure in fit.model.structures if kernel_of(structure).is_bounded]
    if not bounded:
        raise InputError("This model has no range and no sill to plot. See az.summary(fit.idata) for its parameters.")
    ranged = [structure for structure in bounded if f"{structure}_range" in fit.idata["posterior"]]

    layout = _panels_for_many if are_many(len(variables)) else _panels_in_a_row
    figure, of_ranges, of_shares = layout(len(ranged), len(bounded), variables)
    if of_ranges is not None:
        _draw_ranges(of_ranges, fit, ranged, interval)
    for structure, axes in zip(bounded, of_shares, strict=True):
        _draw_intervals(axes, fit, partial(_shares, structure, bounded, variables), variables, interval)
        axes.set(xlim=(0, 100), xlabel="share of the total sill (%)")
        axes.set_title(text(structure), size=10)
    return _with_legend(figure)


def _panels_in_a_row(ranges: int, sills: int, variables: Sequence[str]) -> tuple[Figure, Axes | None, list[Axes]]:
    """A figure, its panel for the ranges if there are any, and its panels for the shares."""
    columns = sills + 1 if ranges else sills
    height = 0.32 * max(len(variables), ranges) + 1
    figure, grid = panels(1, columns, max(2.8, 5.6 / columns), height)
    return figure, grid[0, 0] if ranges else None, list(grid[0, -sills:])


def _panels_for_many(ranges: int, sills: int, variables: Sequence[str]) -> tuple[Figure, Axes | None, list[Axes]]:
    """Like `_panels_in_a_row`, with closer rows, and with the ranges in a strip above."""
    heights = [0.25 * ranges, 0.19 * len(variables)] if ranges else [0.19 * len(variables)]
    width = max(sills * (2.8 + label_inches(variables)), 6)
    figure = plt.figure(figsize=(width, sum(heights) + 0.85 * len(heights) + 0.4), layout="constrained")
    grid = figure.add_gridspec(len(heights), sills, height_ratios=heights)
    of_ranges = figure.add_subplot(grid[0, :]) if ranges else None
    of_shares = [figure.add_subplot(grid[-1, column]) for column in range(sills)]
    for axes in figure.axes:
        axes.tick_params(labelsize=9)
    return figure, of_ranges, of_shares


def _shares(structure: str, bounded: Sequence[str], variables: Sequence[str], draws: xr.Dataset) -> list[np.ndarray]:
    """A structure's percentage of each variable's total sill."""
    variances = {name: diagonals(draws[f"{name}_sill"].to_numpy()) for name in bounded}
    with np.errstate(invalid="ignore"):
        percentage = 100 * variances[structure] / sum(variances.values())
    return [percentage[..., draws.get_index("variate").get_loc(variable)] for variable in variables]


def _draw_ranges(axes: Axes, fit: Any, structures: Sequence[str], interval: float) -> None:
    def ranges(draws: xr.Dataset) -> dict[str, xr.DataArray]:
        by_label: dict[str, xr.DataArray] = {}
        for structure in structures:
            own = draws[f"{structure}_range"]
            if "variate" in own.dims:
                by_label |= {f"{structure}, {name}": own.sel(variate=name) for name in own["variate"].to_numpy()}
            else:
                by_label[structure] = own
        return by_label

    labels = list(ranges(fit.idata["posterior"].to_dataset()))
    _draw_intervals(axes, fit, lambda draws: list(ranges(draws).values()), labels, interval)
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
