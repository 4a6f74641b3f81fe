"""Figures of how variables correlate with factors, with their uncertainty."""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from bayesgeo.analysis.seriation import are_many, clustered_order
from bayesgeo.errors import InputError, check_choice, probability, whole_number
from bayesgeo.output import heat_maps
from bayesgeo.output.heat_maps import Cells
from bayesgeo.output.point_labels import label_points
from bayesgeo.output.style import BLUE, ORANGE, colour_of, label_inches, panels, text, wrapped_panels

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


def _strength(result: xr.Dataset, factor: int) -> str:
    """How much a factor matters, such as "62%". It is empty if the result does not say."""
    for field, template in _STRENGTHS.items():
        if field in result:
            strength = np.median(result[field].sel(factor=factor))
            if not np.isnan(strength):
                return template.format(strength)
    return ""


def _factor_label(result: xr.Dataset, factor: int) -> str:
    """Such as "factor 1 (62%)"."""
    strength = _strength(result, factor)
    return f"factor {factor} ({strength})" if strength else f"factor {factor}"


def correlation_circle(result: xr.Dataset, factors: Sequence[int] = (1, 2)) -> Figure:
    """Draw each variable by its correlations with two factors, with a cloud of posterior draws around it.

    More than 8 variables are named in place, each on a cross of its 50% intervals.

    Parameters
    ----------
    result
        The result of any of the factor analyses of `Coregionalization`. Of a BMC's pairs, X is shown.
    factors
        The two factors for the axes, counted from 1.

    Returns
    -------
    matplotlib.figure.Figure
        With a circle of radius 1 for each structure, or a single one if the factors belong to no structure.
    """
    structures = _by_structure(result)
    if np.shape(factors) != (2,):
        raise InputError(f"factors={factors!r} cannot be used. Give two numbers, such as (1, 2).")
    for factor in factors:
        check_choice("factor", factor, result["factor"].to_numpy().tolist())

    if are_many(result.sizes["variate"]):
        return _circles_of_many(structures, factors)

    figure, grid = wrapped_panels(len(structures), 3, 3.9, 3.9)
    for index, (title, analysis) in enumerate(structures):
        axes = grid.flat[index]
        _draw_circle(axes, analysis, factors, limit=1.08)
        _draw_spokes(axes, analysis, factors, in_legend=index == 0)
        axes.set_title(title, size=10)
    legend_columns = min(result.sizes["variate"], 3 * grid.shape[1])
    figure.legend(loc="outside lower center", ncols=legend_columns, frameon=False, fontsize=9)
    return figure


def _circles_of_many(structures: Sequence[tuple[str, xr.Dataset]], factors: Sequence[int]) -> Figure:
    names = structures[0][1]["variate"].to_numpy().tolist()
    inches = 3.9 if len(names) <= 15 else 5.6
    figure, grid = wrapped_panels(len(structures), int(12 / inches), inches, inches - 0.2)
    for axes, (title, analysis) in zip(grid.flat, structures, strict=False):
        _draw_circle(axes, analysis, factors, limit=1.25)
        axes.set_title(title, size=10)
        draws = np.stack([_correlations_with(analysis, factor) for factor in factors], axis=-1)
        low, median, high = np.quantile(draws, [0.25, 0.5, 0.75], axis=0)
        colours = _group_colours(analysis)
        x, y = median.T
        axes.hlines(y, low[:, 0], high[:, 0], colors=colours, linewidth=0.8, alpha=0.5)
        axes.vlines(x, low[:, 1], high[:, 1], colors=colours, linewidth=0.8, alpha=0.5)
        axes.scatter(x, y, 14, colours, zorder=3)
        shown = np.flatnonzero(np.isfinite(median).all(axis=1))
        label_points(axes, median[shown], [names[index] for index in shown], height=0.36 / inches)
    if len(draws) > 1:
        figure.suptitle("Posterior medians and 50% intervals", size=10)
    return figure


def _group_colours(result: xr.Dataset) -> np.ndarray:
    """The colour of each variable. A second group has its own."""
    groups = result.coords.get("group", np.ones(result.sizes["variate"]))
    return np.where(groups == 1, BLUE, ORANGE)


def _draw_circle(axes: Axes, analysis: xr.Dataset, factors: Sequence[int], *, limit: float) -> None:
    """Draw the unit circle and the two factors' axes."""
    axes.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
    axes.axhline(0, color="black", linewidth=0.5)
    axes.axvline(0, color="black", linewidth=0.5)
    across, up = factors
    axes.set(xlim=(-limit, limit), ylim=(-limit, limit), aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
    axes.set(xlabel=_factor_label(analysis, across), ylabel=_factor_label(analysis, up))


def _draw_spokes(axes: Axes, analysis: xr.Dataset, factors: Sequence[int], *, in_legend: bool) -> None:
    """Draw a spoke to each variable's median correlations, over a cloud of its draws."""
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


def loadings(result: xr.Dataset, *, leading: int = 3, interval: float = 0.9) -> Figure:
    """Draw each variable's correlation with the `leading` factors, with credible intervals.

    A second group of variables has another colour. With more than 8 variables, each structure is a table of the
    medians, in brackets where the interval holds zero. The variables are ordered by clustering: those of principal
    components as in `correlations`.

    Parameters
    ----------
    result
        The result of any of the factor analyses of `Coregionalization`, as for `correlation_circle`.
    leading
        How many factors to draw.
    interval
        The probability within each credible interval.

    Returns
    -------
    matplotlib.figure.Figure
        With a row for each structure and a column for each factor.
    """
    structures = _by_structure(result)
    tail = (1 - probability("interval", interval)) / 2
    factors = result["factor"].to_numpy()[: whole_number("leading", leading)]
    if are_many(result.sizes["variate"]):
        return _loading_tables(structures, factors, _variable_order(result), interval)
    names = [text(name) for name in result["variate"].to_numpy()]
    colours = _group_colours(result)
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


def _variable_order(result: xr.Dataset) -> np.ndarray:
    """The variables' positions, by clustering their correlations, given or implied. Groups stay apart."""
    if "correlation" in result:
        return clustered_order(result["correlation"].transpose(..., "variate", "variate2").to_numpy())
    with_factors = result["factor_correlation"].fillna(0).transpose(..., "variate", "factor").to_numpy()
    order = clustered_order(with_factors @ with_factors.mT)
    if "group" not in result.coords:
        return order
    return order[np.argsort(result["group"].to_numpy()[order], kind="stable")]


def _loading_tables(
    structures: Sequence[tuple[str, xr.Dataset]], factors: np.ndarray, order: np.ndarray, interval: float
) -> Figure:
    """A heat map for each structure, with a row for each variable and a column for each factor."""
    first = structures[0][1]
    names = first["variate"].to_numpy()[order]
    width = max(0.5 * len(factors) + label_inches(names), 5.6 / len(structures))
    across = max(int(12 / width), 1)
    figure, grid = wrapped_panels(len(structures), across, width, 0.18 * len(names) + 0.9)

    for axes, (title, analysis) in zip(grid.flat, structures, strict=False):
        draws = np.stack([_correlations_with(analysis, factor)[:, order] for factor in factors], axis=-1)
        cells = Cells.of(draws, interval)
        image = heat_maps.draw_cells(axes, cells, with_numbers=True)
        axes.set_yticks(range(len(names)), [text(name) for name in names], size=8.5)
        axes.set_xticks(range(len(factors)), [_column_heading(analysis, factor) for factor in factors], size=8.5)
        axes.tick_params(labeltop=True, labelbottom=False)
        axes.set_title(title, size=10)
        if "group" in analysis.coords:
            axes.axhline(np.count_nonzero(analysis["group"] == 1) - 0.5, color="black", linewidth=1.5)
    mark = None if cells.in_doubt is None else "Brackets"
    heat_maps.add_key(figure, image, "correlation with the factor", mark, interval)
    return figure


def _column_heading(result: xr.Dataset, factor: int) -> str:
    """Such as "F1" above "62%"."""
    strength = _strength(result, factor).replace("autocorrelation", "r =").replace(" ", "")
    return f"F{factor}\n{strength}".strip()
