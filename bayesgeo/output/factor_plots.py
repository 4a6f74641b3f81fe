"""Figures of how variables correlate with factors, with their uncertainty."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from bayesgeo.errors import InputError, check_choice, probability, whole_number
from bayesgeo.output.style import BLUE, ORANGE, colour_of, panels, text, wrapped_panels

_STRENGTHS = {"explained": "{:.0%}", "canonical_correlation": "r = {:.2f}", "autocorrelation": "autocorrelation {:.2f}"}
"""The fields that say how much a factor matters, and how each is written."""

_MOST_DOTS = 300


def _by_structure(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    """The title and the part of the result for each structure. An analysis across the scales has one, untitled."""
    if not isinstance(result, xr.Dataset) or "factor_correlation" not in result or "factor" not in result.dims:
        raise InputError("This plot takes the whole result of a principal component, canonical or similar analysis.")
    result = result.isel(member=0, missing_dims="ignore")
    if "structure" not in result["factor_correlation"].dims:
        return [("", result)]
    return [(text(name), result.sel(structure=name)) for name in result["structure"].to_numpy()]


def _correlations_with(result: xr.Dataset, factor: int) -> np.ndarray:
    """Each variable's correlation with a factor, as (draws, variables)."""
    correlations = result["factor_correlation"].sel(factor=factor).transpose(..., "variate")
    return correlations.to_numpy().reshape(-1, result.sizes["variate"])


def _factor_label(result: xr.Dataset, factor: int) -> str:
    """Such as "factor 1 (62%)"."""
    label = f"factor {factor}"
    for field, template in _STRENGTHS.items():
        if field in result:
            strength = np.median(result[field].sel(factor=factor))
            if not np.isnan(strength):
                label += f" ({template.format(strength)})"
    return label


def correlation_circle(result: xr.Dataset, factors: Sequence[int] = (1, 2)) -> Figure:
    """Draw each variable by its correlations with two factors, with a cloud of posterior draws around it.

    It takes the result of any of the factor analyses of `Coregionalization`. Of a BMC's pairs, it shows X.
    """
    structures = _by_structure(result)
    if np.shape(factors) != (2,):
        raise InputError(f"factors={factors!r} cannot be used. Give two numbers, such as (1, 2).")
    for factor in factors:
        check_choice("factor", factor, result["factor"].to_numpy().tolist())

    figure, grid = wrapped_panels(len(structures), 3, 3.9, 3.9)
    for index, (title, analysis) in enumerate(structures):
        axes = grid.flat[index]
        _draw_circle(axes, analysis, factors, in_legend=index == 0)
        axes.set_title(title, size=10)
    legend_columns = min(result.sizes["variate"], 3 * grid.shape[1])
    figure.legend(loc="outside lower center", ncols=legend_columns, frameon=False, fontsize=9)
    return figure


def _draw_circle(axes: Axes, analysis: xr.Dataset, factors: Sequence[int], *, in_legend: bool) -> None:
    """Draw a spoke to each variable's median correlations, over a cloud of its draws."""
    axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(0, color="black", linewidth=0.5)

    across, up = factors
    x_draws = _correlations_with(analysis, across)
    y_draws = _correlations_with(analysis, up)
    stride = math.ceil(len(x_draws) / _MOST_DOTS)
    for index, name in enumerate(analysis["variate"].to_numpy()):
        x = x_draws[:, index]
        y = y_draws[:, index]
        colour = colour_of(index)
        label = text(name) if in_legend else None
        axes.scatter(x[::stride], y[::stride], 7, color=colour, alpha=0.35, linewidths=0)
        spoke = ([0, np.median(x)], [0, np.median(y)])
        axes.plot(*spoke, "-o", color=colour, markevery=[1], markeredgecolor="black", label=label)

    axes.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes.set(xlabel=_factor_label(analysis, across), ylabel=_factor_label(analysis, up))


def loadings(result: xr.Dataset, *, leading: int = 3, interval: float = 0.9) -> Figure:
    """Draw each variable's correlation with the `leading` factors, with credible intervals.

    It takes the same results as `correlation_circle`. A second group of variables has another colour.
    """
    structures = _by_structure(result)
    tail = (1 - probability("interval", interval)) / 2
    factors = result["factor"].to_numpy()[: whole_number("leading", leading)]
    names = [text(name) for name in result["variate"].to_numpy()]
    groups = result.coords.get("group", np.ones(len(names)))
    colours = np.where(groups == 1, BLUE, ORANGE)
    heights = np.arange(len(names))

    width = max(3.0, 5.0 / len(factors))
    height = 0.25 * len(names) + 0.7
    figure, grid = panels(len(structures), len(factors), width, height, sharex=True, sharey=True)
    for row, (structure, analysis) in zip(grid, structures, strict=True):
        for axes, factor in zip(row, factors, strict=True):
            low, median, high = np.quantile(_correlations_with(analysis, factor), [tail, 0.5, 1 - tail], axis=0)
            axes.axvline(0, color="black", linewidth=0.6)
            axes.hlines(heights, low, high, colors=colours)
            axes.scatter(median, heights, 25, colours, zorder=3)
            axes.set(xlim=(-1.05, 1.05), ylim=(len(names) - 0.4, -0.6), yticks=heights, yticklabels=names)
            label = _factor_label(analysis, factor)
            axes.set_title(f"{structure}, {label}" if structure else label, size=10)

    xlabel = "correlation with the factor"
    if result.sizes.get("draw", 1) > 1:
        xlabel += f": median and {100 * interval:g}% interval"
    figure.supxlabel(xlabel, size=10)
    return figure
