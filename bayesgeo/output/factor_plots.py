"""Figures of how variables correlate with factors, with their uncertainty."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from bayesgeo.errors import InputError, check_choice, probability, whole_number
from bayesgeo.output.style import BLUE, COLOURS, ORANGE, panels, text

_SIZES = {"explained": "{:.0%}", "canonical_correlation": "r = {:.2f}", "autocorrelation": "autocorrelation {:.2f}"}


def _by_structure(result: xr.Dataset) -> list[tuple[str, xr.Dataset]]:
    if not isinstance(result, xr.Dataset) or "factor_correlation" not in result or "factor" not in result.dims:
        raise InputError("This plot takes the whole result of a principal component, canonical or similar analysis.")
    result = result.isel(member=0, missing_dims="ignore")
    if "structure" not in result["factor_correlation"].dims:
        return [("", result)]
    return [(text(name), result.sel(structure=name)) for name in result["structure"].to_numpy()]


def _draws(result: xr.Dataset, factor: int) -> np.ndarray:
    """(draws, variables)."""
    return (
        result["factor_correlation"]
        .sel(factor=factor)
        .transpose(..., "variate")
        .to_numpy()
        .reshape(-1, result.sizes["variate"])
    )


def _name(result: xr.Dataset, factor: int) -> str:
    sizes = [
        style.format(np.median(result[name].sel(factor=factor))) for name, style in _SIZES.items() if name in result
    ]
    return f"factor {factor}" + "".join(f" ({size})" for size in sizes if "nan" not in size)


def correlation_circle(result: xr.Dataset, factors: Sequence[int] = (1, 2)) -> Figure:
    """Draw each variable by its correlations with two factors, with a cloud of posterior draws around it.

    It takes the result of any of the factor analyses of `Coregionalization`. Of a BMC's pairs, it shows X.
    """
    each = _by_structure(result)
    if np.shape(factors) != (2,):
        raise InputError(f"factors={factors!r} cannot be used. Give two numbers, such as (1, 2).")
    for factor in factors:
        check_choice("factor", factor, result["factor"].to_numpy().tolist())
    figure, axes = panels(-(-len(each) // 3), min(len(each), 3), 3.9, 3.9)
    for panel, (title, one) in zip(axes.flat, each, strict=False):
        x, y = (_draws(one, factor) for factor in factors)
        panel.add_patch(Circle((0, 0), 1, fill=False, linewidth=0.8))
        panel.axhline(0, color="black", linewidth=0.5)
        panel.axvline(0, color="black", linewidth=0.5)
        middle, stride = np.median([x, y], axis=1), -(-len(x) // 300)
        for index, name in enumerate(one["variate"].to_numpy()):
            colour = COLOURS[index % len(COLOURS)]
            panel.scatter(x[::stride, index], y[::stride, index], 7, color=colour, alpha=0.35, linewidths=0)
            label = text(name) if panel is axes.flat[0] else None
            panel.plot(
                [0, middle[0, index]],
                [0, middle[1, index]],
                "-o",
                color=colour,
                markevery=[1],
                markeredgecolor="black",
                label=label,
            )
        panel.set(xlim=(-1.08, 1.08), ylim=(-1.08, 1.08), aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1])
        panel.set(xlabel=_name(one, factors[0]), ylabel=_name(one, factors[1]))
        panel.set_title(title, size=10)
    for panel in axes.flat[len(each) :]:
        panel.set_axis_off()
    figure.legend(
        loc="outside lower center", ncols=min(result.sizes["variate"], 3 * axes.shape[1]), frameon=False, fontsize=9
    )
    return figure


def loadings(result: xr.Dataset, *, leading: int = 3, interval: float = 0.9) -> Figure:
    """Draw each variable's correlation with the `leading` factors, with credible intervals.

    It takes the same results as `correlation_circle`. A second group of variables has another colour.
    """
    each, tail = _by_structure(result), (1 - probability("interval", interval)) / 2
    factors, names = (
        result["factor"].to_numpy()[: whole_number("leading", leading)],
        [text(name) for name in result["variate"].to_numpy()],
    )
    figure, axes = panels(
        len(each), len(factors), max(3.0, 5.0 / len(factors)), 0.25 * len(names) + 0.7, sharex=True, sharey=True
    )
    colours, rows = np.where(result.coords.get("group", np.ones(len(names))) == 1, BLUE, ORANGE), np.arange(len(names))
    for line, (title, one) in zip(axes, each, strict=True):
        for panel, factor in zip(line, factors, strict=True):
            low, median, high = np.quantile(_draws(one, factor), [tail, 0.5, 1 - tail], axis=0)
            panel.axvline(0, color="black", linewidth=0.6)
            panel.hlines(rows, low, high, colors=colours)
            panel.scatter(median, rows, 25, colours, zorder=3)
            panel.set(xlim=(-1.05, 1.05), ylim=(len(names) - 0.4, -0.6), yticks=rows, yticklabels=names)
            panel.set_title(", ".join(filter(None, (title, _name(one, factor)))), size=10)
    figure.supxlabel(
        "correlation with the factor"
        + (f": median and {100 * interval:g}% interval" if result.sizes.get("draw", 1) > 1 else ""),
        size=10,
    )
    return figure
