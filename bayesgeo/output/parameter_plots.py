"""Figures of a fit's parameters, each posterior beside its prior."""

from collections.abc import Callable, Sequence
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

type _Extract = Callable[[xr.Dataset], Sequence[xr.DataArray]]


def _structures(fit: Any) -> list[str]:
    if not hasattr(fit, "idata"):
        raise InputError(f"This plot takes a fit, not {type(fit).__name__}.")
    return [structure.name for structure in fit.model.structures]


def _variables(fit: Any) -> list[str]:
    return fit.idata["posterior"]["variate"].to_numpy().tolist()


def _intervals(axes: Axes, fit: Any, extract: _Extract, labels: Sequence[str], interval: float) -> None:
    """One row for each of the quantities that `extract` takes from the prior or the posterior."""
    levels, rows = [(1 - interval) / 2, 0.25, 0.5, 0.75, (1 + interval) / 2], np.arange(len(labels))

    def quantiles(group: str) -> np.ndarray:
        return np.array([np.quantile(x, levels) for x in extract(fit.idata[group].to_dataset())]).T

    if "prior" in fit.idata.children:
        low, *_, high = quantiles("prior")
        axes.hlines(rows, low, high, color=GREY, linewidth=9, alpha=0.7, label=f"prior, {100 * interval:g}%")
    low, first, median, third, high = quantiles("posterior")
    axes.hlines(rows, low, high, color=BLUE, linewidth=1.5, label=f"posterior, {100 * interval:g}%")
    axes.hlines(rows, first, third, color=BLUE, linewidth=4.5, label="posterior, 50%")
    axes.plot(median, rows, "o", color="white", markeredgecolor=BLUE, markersize=6, label="median", clip_on=False)
    axes.set_yticks(rows, [text(label) for label in labels])
    axes.set_ylim(len(labels) - 0.4, -0.6)
    axes.grid(axis="x", color="#EEEEEE")
    axes.set_axisbelow(True)


def _finish(figure: Figure) -> Figure:
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False, fontsize=9
    )
    return figure


def correlations(fit: Any, *, interval: float = 0.9) -> Figure:
    """Draw the correlation of each pair of variables at each scale, with credible intervals.

    Where an interval is as wide as the prior's, the data say little about that correlation.
    """
    structures, interval = _structures(fit), probability("interval", interval)
    pairs = list(combinations(_variables(fit), 2))
    if not pairs:
        raise InputError("One variable has no correlations to plot. Use plot.scales for its ranges and sills.")
    posterior, unit = fit.idata["posterior"], table_of(fit.samples).length_unit
    figure, axes = panels(1, len(structures), max(3.0, 5.6 / len(structures)), 0.32 * len(pairs) + 1, sharey=True)
    for name, each in zip(structures, axes.flat, strict=True):

        def extract(group: xr.Dataset, name: str = name) -> list[xr.DataArray]:
            return [group[f"{name}_correlation"].sel(variate=a, variate2=b) for a, b in pairs]

        each.axvline(0, color="black", linewidth=0.6)
        _intervals(each, fit, extract, [f"{a} \N{EN DASH} {b}" for a, b in pairs], interval)
        reach = (
            f"range {_short(posterior[f'{name}_range'].median().item())} {unit}".strip()
            if f"{name}_range" in posterior
            else ""
        )
        each.set_title(with_units(name, reach), size=10)
        each.set(xlim=(-1, 1), xticks=[-1, -0.5, 0, 0.5, 1], xlabel="correlation")
    return _finish(figure)


def _short(value: float, _: object = None) -> str:
    return np.format_float_positional(value, precision=2, fractional=False, trim="-")


def scales(fit: Any, *, interval: float = 0.9) -> Figure:
    """Draw the ranges, and each structure's share of each variable's variance, with intervals."""
    structures, interval, variables = (_structures(fit), probability("interval", interval), _variables(fit))
    # The sill of an unbounded structure is no variance, so it has no share.
    structures = [
        name for name, each in zip(structures, fit.model.structures, strict=True) if kernel_of(each).is_bounded
    ]
    if not structures:
        raise InputError("This model has no range and no sill to plot. See az.summary(fit.idata) for its parameters.")
    ranged = [name for name in structures if f"{name}_range" in fit.idata["posterior"]]
    columns = len(structures) + bool(ranged)
    figure, axes = panels(1, columns, max(2.8, 5.6 / columns), 0.32 * max(len(variables), len(ranged)) + 1)
    if ranged:
        each = axes[0, 0]
        _intervals(each, fit, lambda group: [group[f"{name}_range"] for name in ranged], ranged, interval)
        each.set(xscale="log", xlabel=with_units("range", table_of(fit.samples).length_unit))
        each.xaxis.set_major_formatter(FuncFormatter(_short))
        narrow = np.divide(*each.get_xlim()) > 0.1
        each.xaxis.set_minor_formatter(
            FuncFormatter(lambda x, _: _short(x) if f"{x:e}"[0] in "25" else "") if narrow else NullFormatter()
        )
        each.set_title("ranges", size=10)
    for name, each in zip(structures, axes[0, bool(ranged) :], strict=True):

        def extract(group: xr.Dataset, name: str = name) -> list[xr.DataArray]:
            share = 100 * group[f"{name}_sill"] / sum(group[f"{other}_sill"] for other in structures)
            return [share.sel(variate=variable, variate2=variable) for variable in variables]

        _intervals(each, fit, extract, variables, interval)
        each.set(xlim=(0, 100), xlabel="share of the total sill (%)")
        each.set_title(text(name), size=10)
    return _finish(figure)
