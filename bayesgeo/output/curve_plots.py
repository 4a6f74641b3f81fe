"""Figures of anything that varies with a lag or a size: experimental points, and posterior bands."""

from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesgeo.errors import InputError, check_choice, listing, probability
from bayesgeo.output.style import COLOURS, panels, text, with_units

PAIRS = (("variate", "variate2"), ("category", "category2"), ("category", "variate"))
_MOST_PANELS = 120


def band(axes: Axes, x: np.ndarray, draws: np.ndarray, interval: float, colour: str, label: str | None) -> None:
    """The median of curves along the last axis, and a band if there are several."""
    curves = np.reshape(draws, (-1, len(x)))
    low, median, high = np.quantile(curves, [(1 - interval) / 2, 0.5, (1 + interval) / 2], axis=0)
    if len(curves) > 1:
        axes.fill_between(x, low, high, color=colour, alpha=0.22, linewidth=0)
    axes.plot(x, median, color=colour, linewidth=1.4, label=label)


def dots(axes: Axes, x: np.ndarray, y: np.ndarray, pairs: np.ndarray | None, colour: str, label: str | None) -> None:
    """Points whose areas grow with their numbers of pairs."""
    area = 14 if pairs is None else 5 + 25 * pairs / max(pairs.max(), 1)
    axes.scatter(x, y, area, color=colour, linewidths=0, zorder=3, label=label)
    if np.isnan(y).all():
        axes.text(0.5, 0.5, "no pairs", transform=axes.transAxes, ha="center", color="grey")


def matrix_panels(field: xr.DataArray) -> tuple[Figure, list[tuple[Axes, dict[str, Any]]]]:
    """A panel for each pair of variables, with what to select for it. A symmetric field takes the lower triangle."""
    rows, columns = next((pair for pair in PAIRS if set(pair) <= set(field.dims)), (None, None))
    if rows is None or columns is None:
        along = "variate" if "variate" in field.dims else None
        cells = {
            (n // 3, n % 3): {along: x} if along else {} for n, x in enumerate(field[along].values if along else [None])
        }
    else:
        names = field[rows].to_numpy(), field[columns].to_numpy()
        square = field.transpose(..., rows, columns).to_numpy()
        even = np.array_equal(*names) and np.allclose(square, square.mT, rtol=1e-6, atol=0, equal_nan=True)
        cells = {
            (i, j): {rows: a, columns: b}
            for (i, a), (j, b) in product(*map(enumerate, names))
            if (j <= i or not even)
            and not (i == j and even and field.name in ("correlation", "codispersion") and square.shape[-1] > 1)
            if rows == "variate" or np.isfinite(square[..., i, j]).any()
        }
    if not 0 < len(cells) <= _MOST_PANELS:
        raise InputError(f"This would be {len(cells)} panels. Select from 1 to {_MOST_PANELS} first, with .sel(...).")
    position = np.array(list(cells)) - np.min(list(cells), axis=0)
    wide = len(cells) == 1
    figure, axes = panels(
        position[:, 0].max() + 1, position[:, 1].max() + 1, 5.0 if wide else 3.0, 3.2 if wide else 2.1
    )
    for index, each in np.ndenumerate(axes):
        each.set_visible(list(index) in position.tolist())
    found = [(axes[tuple(index)], choice) for index, choice in zip(position, cells.values(), strict=True)]
    for each, choice in found:
        joint = " \N{RIGHTWARDS ARROW} " if columns == "category2" else " \N{EN DASH} "
        each.set_title(text(joint.join(dict.fromkeys(map(str, choice.values())))), size=10)
    return figure, found


def finish(figure: Figure, xlabel: str, ylabel: str, title: str | None = None) -> Figure:
    """Label the whole figure once, with a legend of all that is named in it."""
    entries = {
        label: handle for each in figure.axes for handle, label in zip(*each.get_legend_handles_labels(), strict=True)
    }
    figure.supxlabel(xlabel, size=10)
    figure.supylabel(ylabel, size=10)
    if entries:
        options = {
            "ncols": min(len(entries), max(int(figure.get_figwidth() / 1.8), 2)),
            "frameon": False,
            "fontsize": 9,
        }
        figure.legend(entries.values(), entries, loc="outside upper center", title=title, title_fontsize=9, **options)
    elif title:
        figure.suptitle(title, size=10)
    return figure


def series(field: xr.DataArray, skip: tuple[object, ...]) -> Iterator[tuple[dict[Any, int], str, str | None]]:
    """For each curve in a panel: its position along the other dimensions, its colour and its label."""
    dims = [dim for dim in field.dims if dim not in (*skip, "chain", "draw")]
    if np.prod([field.sizes[dim] for dim in dims]) > len(COLOURS):
        raise InputError(f"That is over {len(COLOURS)} curves in a panel. Select fewer along {listing(dims)} first.")
    for colour, index in zip(COLOURS, np.ndindex(*(field.sizes[dim] for dim in dims)), strict=False):
        one = field.isel(where := dict(zip(dims, index, strict=True)))
        names = [
            name for dim in dims for name in (("azimuth", "dip") if dim == "direction" else [dim]) if name in one.coords
        ]
        values = [one[name].item() for name in names]
        label = ", ".join(x if isinstance(x, str) else f"{name} {x:g}" for name, x in zip(names, values, strict=True))
        yield where, colour, text(label) or None


def curves(result: xr.Dataset | xr.DataArray, field: str | None = None, *, interval: float = 0.9) -> Figure:
    """Draw a result along its lags or sizes, with a panel for each variable or pair, and a colour for the rest.

    It takes a variogram, covariance, codispersion or dispersion, border effects or window variances. A model's
    result is a line, with a band over its draws. Data are points, sized by their numbers of pairs.

    Parameters
    ----------
    field
        Which of a Dataset's fields to draw. By default the first; of a dispersion, the correlation.
    """
    whole, interval = result if isinstance(result, xr.Dataset) else xr.Dataset(), probability("interval", interval)
    if isinstance(result, xr.Dataset):
        if field is None:
            field = (
                "correlation"
                if "by_scale" in result and result.sizes.get("variate", 1) > 1
                else str(next(iter(result), ""))
            )
        check_choice("field", field, list(result))
        result = result[field]
    labels = {"chain", "draw", "factor", "structure", "direction", *(dim for pair in PAIRS for dim in pair)}
    if not isinstance(result, xr.DataArray) or not (lengths := [dim for dim in result.dims if dim not in labels]):
        raise InputError("This plot takes a result that runs along lags, or along several domains or supports.")
    for dim in lengths[1:] if "lag" not in lengths and "domain" not in lengths else ():
        # Of a raster's many sizes across, a few will do.
        result = result.isel(
            {dim: np.unique(np.geomspace(1, result.sizes[dim], 4 if len(lengths) == 2 else 2).round().astype(int) - 1)}
        )
    along, (figure, found) = (
        next((dim for dim in ("lag", "domain") if dim in lengths), lengths[0]),
        matrix_panels(result),
    )
    for axes, choice in found:
        for where, colour, label in series(result.sel(choice), (along,)):
            one = result.sel(choice).isel(where).transpose(..., along)
            extras = {
                name: whole[name].sel({k: x for k, x in choice.items() if k in whole[name].dims})
                for name in ("distance", "pairs")
                if name in whole.data_vars
            }
            extras = {name: x.isel(where, missing_dims="ignore") for name, x in extras.items()}
            x = np.asarray(
                extras.get(
                    "distance", one[along if along in one.coords or "distance" not in one.coords else "distance"]
                )
            )
            if {"chain", "draw"} & set(one.coords):
                band(axes, x, one.to_numpy(), interval, colour, label)
            else:
                dots(axes, x, one.to_numpy(), np.asarray(extras["pairs"]) if "pairs" in extras else None, colour, label)
        if result.name not in ("correlation", "eigenvalues"):
            axes.axhline(0, color="black", linewidth=0.6)
    banded = result.sizes.get("draw", 1) * result.sizes.get("chain", 1) > 1
    name, title = (
        text(result.name or "").replace("_", " "),
        f"Posterior median and {100 * interval:g}% band" if banded else None,
    )
    return finish(
        figure, with_units(along, result[along].attrs.get("units")), "variogram" if name == "gamma" else name, title
    )
