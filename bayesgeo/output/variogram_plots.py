"""Experimental variograms beside a model, beside its replicates, and as a map of lags."""

import math
from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure

from bayesgeo.analysis import entries
from bayesgeo.analysis.coregionalization import Coregionalization, terms_of, thinned
from bayesgeo.analysis.draws import variables_of
from bayesgeo.analysis.experimental import check_same_survey, is_whole
from bayesgeo.analysis.lag_classes import rays_of
from bayesgeo.analysis.matrices import correlation_of
from bayesgeo.analysis.seriation import clustered_order
from bayesgeo.covariance.terms import draws_of
from bayesgeo.errors import InputError, probability
from bayesgeo.output import atlas, heat_maps
from bayesgeo.output.curve_panels import (
    Selection,
    Series,
    checked_pairs,
    draw_band,
    draw_dots,
    is_large_matrix,
    label_figure,
    matrix_panels,
    series_of,
    small_panels,
)
from bayesgeo.output.curve_plots import curves
from bayesgeo.output.style import BEHIND_SIGNED, ORANGE, band_title, even_columns, with_units, wrapped_title

_MOST_DRAWS = 300


def variograms(
    source: Any,
    variogram: xr.Dataset | None = None,
    *,
    interval: float = 0.9,
    pairs: Sequence[tuple[str, str]] | None = None,
) -> Figure:
    """Draw the matrix of variograms: the data's points, the model's band, and the hull of perfect correlation.

    The band is that of the model's variogram. Points scatter more widely, most of all at long lags: to judge
    them, use `variogram_check`. A cross-variogram would lie on the dashed hull if every scale correlated perfectly.

    Parameters
    ----------
    source
        A fit; a coregionalization, with `variogram`; or just what `bayesgeo.variogram` returned.
    variogram
        The experimental variograms, on the model's scale. By default, ``fit.variogram()``.
    interval
        The probability within the model's band.
    pairs
        The pairs of variables to draw, such as ``[("Ni", "Cu"), ("Ni", "Ni")]``. By default all are, but of more than
        8 variables only the direct variograms.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each pair of variables, on the model's scale.
    """
    if isinstance(source, xr.Dataset):
        return curves(source, "gamma") if pairs is None else _experimental_pairs(source, pairs)
    interval = probability("interval", interval)
    model, variogram = _model_and_variogram(source, variogram)
    model = thinned(model, _MOST_DRAWS)
    terms = terms_of(model)

    # The first lag is just above zero, where the curve starts from the nugget.
    distances = np.append(1e-9, np.arange(1, 81) / 80) * variogram.attrs["edges"][-1]
    figure, shown = matrix_panels(variogram["gamma"]) if pairs is None else _panels_for(pairs, variogram)
    directions, origins = rays_of(variogram, terms.family)
    every_series = series_of(variogram["gamma"], skip=["lag", "variate", "variate2"])
    for unit_vectors, origin, series in zip(directions, origins, every_series, strict=True):
        gamma, hull = _model_curves(model, [pair for _, pair in shown], distances, unit_vectors, origin)
        for index, (axes, pair) in enumerate(shown):
            _draw_data(axes, variogram.sel(pair).isel(series.position), series)
            draw_band(axes, distances, gamma[:, index], interval, series.colour, _if_alone(series, "model"))
            if terms.family.has_time:
                # The curve starts just off the site, and so lacks the site's own effect. A ring marks the site itself.
                at_site, _ = _model_curves(model, [pair], np.zeros(1), unit_vectors[:1], origin)
                axes.plot(
                    0, np.median(at_site), "o", color=series.colour, fillstyle="none", markersize=8, clip_on=False
                )
            elif pair["variate"] != pair["variate2"]:
                _draw_hull(axes, distances, hull[:, index], series)

    for axes, _ in shown:
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_xlim(0, distances[-1])
    title = band_title(interval) if model.parameters.sizes["draw"] > 1 else None
    return label_figure(figure, with_units("lag", variogram["lag"].attrs.get("units")), "variogram", title)


def _model_and_variogram(source: Any, variogram: xr.Dataset | None) -> tuple[Coregionalization, xr.Dataset]:
    """Read the arguments of `variograms`, and check that they belong together."""
    is_fit = hasattr(source, "coregionalization")
    model = source.coregionalization if is_fit else source
    if is_fit and variogram is None:
        variogram = source.variogram()
    if not isinstance(model, Coregionalization) or variogram is None or not is_whole(variogram):
        raise InputError("This plot takes a fit, an experimental variogram, or a coregionalization and a variogram.")
    if not set(variogram["variate"].to_numpy()) <= set(model.parameters["variate"].to_numpy()):
        raise InputError("The variogram has variables that the model lacks. Compute it with fit.variogram().")
    if is_fit:
        check_same_survey(variogram, source.variogram(1))
    return model, variogram


def _panels_for(pairs: Sequence[tuple[str, str]], variogram: xr.Dataset) -> tuple[Figure, list[tuple[Axes, Selection]]]:
    checked = checked_pairs(pairs, variogram["variate"].to_numpy().tolist())
    return small_panels([{"variate": first, "variate2": second} for first, second in checked])


def _experimental_pairs(variogram: xr.Dataset, pairs: Sequence[tuple[str, str]]) -> Figure:
    """Some of the experimental variograms, without a model."""
    if not is_whole(variogram):
        raise InputError("With pairs, this plot takes the whole Dataset that bayesgeo.variogram returns.")
    figure, shown = _panels_for(pairs, variogram)
    for axes, pair in shown:
        for series in series_of(variogram["gamma"], skip=["lag", "variate", "variate2"]):
            _draw_data(axes, variogram.sel(pair).isel(series.position), series)
        axes.axhline(0, color="black", linewidth=0.6)
    return label_figure(figure, with_units("lag", variogram["lag"].attrs.get("units")), "variogram")


def _model_curves(
    model: Coregionalization,
    pairs: Sequence[Selection],
    distances: np.ndarray,
    unit_vectors: np.ndarray,
    origin: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The variograms and the hulls, averaged over some directions, each as (draws, pairs, distances)."""
    names = variables_of(model.parameters)
    positions = np.array([[names.index(pair["variate"]), names.index(pair["variate2"])] for pair in pairs])
    draws = draws_of(model.parameters)
    total = np.zeros((2, len(draws), len(pairs), len(distances)))
    for unit_vector in unit_vectors:
        total += entries.variograms_and_hulls(
            terms_of(model), draws, origin + np.outer(distances, unit_vector), positions
        )
    gamma, hull = total / len(unit_vectors)
    return gamma, hull


def _if_alone(series: Series, label: str) -> str | None:
    """With several directions the legend names those. With one, it names the kinds of line."""
    return None if series.label else label


def _draw_data(axes: Axes, variogram: xr.Dataset, series: Series) -> None:
    """Draw the points of one experimental variogram."""
    distance, gamma, pairs = (variogram[name].to_numpy() for name in ("distance", "gamma", "pairs"))
    colour = series.colour if series.label else "black"
    draw_dots(axes, distance, gamma, pairs, colour, series.label or "data")


def _draw_hull(axes: Axes, distances: np.ndarray, hull: np.ndarray, series: Series) -> None:
    upper = np.median(hull, axis=0)
    colour = series.colour if series.label else "grey"
    axes.plot(distances, upper, "--", color=colour, linewidth=0.9, label=_if_alone(series, "hull"))
    axes.plot(distances, -upper, "--", color=colour, linewidth=0.9)


def variogram_check(result: xr.Dataset, *, interval: float = 0.9) -> Figure:
    """Draw the data's variograms over the band of those from simulated surveys, from `Fit.check_variograms`.

    Of more than 8 variables, the direct variograms are drawn, above a table of the p-values of all the pairs.

    Parameters
    ----------
    result
        What `Fit.check_variograms` returned.
    interval
        The fraction of the simulated surveys within the band.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each pair of variables, on the transformed scale, and its p-value in the title.
    """
    if not isinstance(result, xr.Dataset) or "replicated" not in result:
        raise InputError("This plot takes the whole Dataset that fit.check_variograms returns.")
    interval = probability("interval", interval)

    figure, shown = (
        _panels_above_p_values(result) if is_large_matrix(result["gamma"]) else matrix_panels(result["gamma"])
    )
    for axes, pair in shown:
        in_panel = result.sel(pair)
        for series in series_of(in_panel["gamma"], skip=["lag"]):
            variogram = in_panel.isel(series.position)
            _draw_data(axes, variogram, series)
            with_pairs = variogram.isel(lag=variogram["pairs"].to_numpy() > 0)
            if with_pairs.sizes["lag"]:
                distance = with_pairs["distance"].to_numpy()
                replicated = with_pairs["replicated"].to_numpy()
                draw_band(axes, distance, replicated, interval, series.colour, _if_alone(series, "simulated"))
        p_value = in_panel["p_value"].item()
        if np.isfinite(p_value):
            axes.set_title(f"{axes.get_title()}, p = {p_value:.2f}", size=10)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_xlim(left=0)
    title = f"Median and {100 * interval:g}% band of {result.sizes['draw']} simulated surveys"
    return label_figure(figure, with_units("lag", result["lag"].attrs.get("units")), "variogram", title)


def _panels_above_p_values(result: xr.Dataset) -> tuple[Figure, list[tuple[Axes, Selection]]]:
    """A small panel for each variable's own variogram. Below those, the p-values are already drawn."""
    names = result["variate"].to_numpy().tolist()
    across = even_columns(len(names), 6)
    down = math.ceil(len(names) / across)
    heights = [1.45 * down + 0.3, heat_maps.matrix_inches(names) + 0.4]
    figure = plt.figure(figsize=(1.9 * across + 0.6, sum(heights) + 0.8), layout="constrained")
    halves = figure.add_gridspec(2, 1, height_ratios=heights)
    above = figure.add_subfigure(halves[0])
    below = figure.add_subfigure(halves[1])

    shown = []
    for index, name in enumerate(names):
        axes = above.add_subplot(down, across, index + 1)
        axes.set_title(wrapped_title(name, inches=1.9), size=10)
        axes.tick_params(labelsize=8)
        axes.locator_params(nbins=3)
        shown.append((axes, {"variate": name, "variate2": name}))
    _draw_p_values(below.add_subplot(), result)
    return figure, shown


def _draw_p_values(axes: Axes, result: xr.Dataset) -> None:
    order = clustered_order(correlation_of(result["variance"].to_numpy()))
    p_values = result["p_value"].isel(variate=order, variate2=order)
    edges = [0, 0.01, 0.05, 0.1, 1]
    colours = ListedColormap(["#7A2E00", ORANGE, "#F5C9A0", "#E8E8E8"]).with_extremes(bad=BEHIND_SIGNED)
    image = axes.imshow(p_values, cmap=colours, norm=BoundaryNorm(edges, colours.N), interpolation="nearest")
    heat_maps.label_matrix(axes, p_values["variate"].to_numpy().tolist())
    axes.tick_params(length=0)
    borders = np.arange(1, len(order)) - 0.5
    axes.hlines(borders, -0.5, len(order) - 0.5, color="white", linewidth=0.8)
    axes.vlines(borders, -0.5, len(order) - 0.5, color="white", linewidth=0.8)
    bar = axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0.25, 0.03, 0.5)), label="p-value")
    bar.ax.tick_params(labelsize=8)

    each_pair = p_values.to_numpy()[np.tril_indices(len(order))]
    checked = each_pair[np.isfinite(each_pair)]
    low = np.count_nonzero(checked < 0.05)
    axes.set_title(f"{low:,} of {len(checked):,} variograms have p < 0.05. Chance alone gives about 5%", size=10)


def variogram_map(result: xr.Dataset, *, least_pairs: int = 5) -> Figure:
    """Draw what `structural.variogram_map` returned: in 3-D, a slice of it. Cells with few pairs are blank.

    Of more than 8 variables, only the direct variograms are drawn.

    Parameters
    ----------
    result
        What `bayesgeo.structural.variogram_map` returned. In 3-D, select a slice, such as ``.sel(z=0)``.
    least_pairs
        A cell with fewer pairs than this is left blank.

    Returns
    -------
    matplotlib.figure.Figure
        With a map for each pair of variables, whose axes are the lags in the units of the coordinates.
    """
    coords = result.coords.values() if isinstance(result, xr.Dataset) and "gamma" in result else []
    lag_axes = [coord for coord in coords if "axis" in coord.attrs and coord.ndim]
    if len(lag_axes) != 2:
        raise InputError("This plot takes a variogram map with two axes. In 3-D, select a slice, such as .sel(z=0).")
    x, y = sorted(lag_axes, key=lambda coord: coord.attrs["axis"])
    if is_large_matrix(result["gamma"]):
        return _sheet_of_direct_maps(result["gamma"].where(result["pairs"] >= least_pairs), x, y)

    figure, shown = matrix_panels(result["gamma"])
    for axes, pair in shown:
        in_panel = result.sel(pair)
        gamma = in_panel["gamma"].where(in_panel["pairs"] >= least_pairs).transpose(*y.dims, *x.dims)
        is_cross_variogram = len(set(pair.values())) > 1
        if is_cross_variogram:
            limit = float(np.abs(gamma.fillna(0)).max()) or 1.0
            cells = axes.pcolormesh(x, y, gamma, cmap="RdBu_r", vmin=-limit, vmax=limit)
        else:
            cells = axes.pcolormesh(x, y, gamma, cmap="viridis")
        figure.colorbar(cells, ax=axes).ax.tick_params(labelsize=9)
        axes.set(aspect="equal", facecolor=BEHIND_SIGNED if is_cross_variogram else "white")
    xlabel, ylabel = (with_units(f"lag along {coord.name}", coord.attrs.get("units")) for coord in (x, y))
    return label_figure(figure, xlabel, ylabel)


def _sheet_of_direct_maps(gamma: xr.DataArray, x: xr.DataArray, y: xr.DataArray) -> Figure:
    names = gamma["variate"].to_numpy().tolist()
    labels = [atlas.plain_label(f"lags along {coord.name}", coord.attrs.get("units")) for coord in (x, y)]
    note = atlas.extent_note(labels, [x.to_numpy(), y.to_numpy()])
    figure, placed = atlas.sheet(names, even_columns(len(names), 6), float(y.max() / x.max()), note)
    for name, axes in zip(names, placed, strict=True):
        direct = gamma.sel(variate=name, variate2=name).transpose(*y.dims, *x.dims)
        atlas.add_bar(axes, axes.pcolormesh(x, y, direct, cmap="viridis"))
        axes.set_aspect("equal")
    return figure
