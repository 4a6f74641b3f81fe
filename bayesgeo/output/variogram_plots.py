"""Experimental variograms beside a model, beside its replicates, and as a map of lags."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayesgeo.analysis.coregionalization import Coregionalization, terms_of, thinned
from bayesgeo.analysis.experimental import check_same_survey, is_whole
from bayesgeo.analysis.lag_classes import directions_of
from bayesgeo.errors import InputError, probability
from bayesgeo.output.curve_panels import Series, draw_band, draw_dots, label_figure, matrix_panels, series_of
from bayesgeo.output.curve_plots import curves
from bayesgeo.output.style import BEHIND_SIGNED, band_title, with_units

_MOST_DRAWS = 300


def variograms(source: Any, variogram: xr.Dataset | None = None, *, interval: float = 0.9) -> Figure:
    """Draw the matrix of variograms: the data's points, the model's band, and the hull of perfect correlation.

    The band is that of the model's variogram. Points scatter more widely, most of all at long lags: to judge
    them, use `variogram_check`. A cross-variogram would lie on the dashed hull if every scale correlated perfectly.

    Parameters
    ----------
    source
        A fit; a coregionalization, with `variogram`; or just what `bayesgeo.variogram` returned.
    variogram
        The experimental variograms, on the model's scale. By default, ``fit.variogram()``.
    """
    if isinstance(source, xr.Dataset):
        return curves(source, "gamma")
    interval = probability("interval", interval)
    model, variogram = _model_and_variogram(source, variogram)
    model = thinned(model, _MOST_DRAWS)
    terms = terms_of(model)

    # The first lag is just above zero, where the curve starts from the nugget.
    distances = np.append(1e-9, np.arange(1, 81) / 80) * variogram.attrs["edges"][-1]
    figure, shown = matrix_panels(variogram["gamma"])
    directions = directions_of(variogram, terms.ndim, isotropic=terms.family.is_isotropic)
    every_series = series_of(variogram["gamma"], skip=["lag", "variate", "variate2"])
    for unit_vectors, series in zip(directions, every_series, strict=True):
        gamma = _mean_over_directions(model.variogram, distances, unit_vectors)
        hull = _mean_over_directions(model.hull, distances, unit_vectors)
        for axes, pair in shown:
            _draw_data(axes, variogram.sel(pair).isel(series.position), series)
            draw_band(axes, distances, gamma.sel(pair).to_numpy(), interval, series.colour, _if_alone(series, "model"))
            if pair["variate"] != pair["variate2"]:
                _draw_hull(axes, distances, hull.sel(pair), series)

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


def _mean_over_directions(
    function: Callable[[np.ndarray], xr.DataArray], distances: np.ndarray, unit_vectors: np.ndarray
) -> xr.DataArray:
    along_each = [function(np.outer(distances, unit_vector)) for unit_vector in unit_vectors]
    return xr.concat(along_each, "direction").mean("direction")


def _if_alone(series: Series, label: str) -> str | None:
    """With several directions the legend names those. With one, it names the kinds of line."""
    return None if series.label else label


def _draw_data(axes: Axes, variogram: xr.Dataset, series: Series) -> None:
    """Draw the points of one experimental variogram."""
    distance, gamma, pairs = (variogram[name].to_numpy() for name in ("distance", "gamma", "pairs"))
    colour = series.colour if series.label else "black"
    draw_dots(axes, distance, gamma, pairs, colour, series.label or "data")


def _draw_hull(axes: Axes, distances: np.ndarray, hull: xr.DataArray, series: Series) -> None:
    upper = hull.median(["chain", "draw"]).to_numpy()
    colour = series.colour if series.label else "grey"
    axes.plot(distances, upper, "--", color=colour, linewidth=0.9, label=_if_alone(series, "hull"))
    axes.plot(distances, -upper, "--", color=colour, linewidth=0.9)


def variogram_check(result: xr.Dataset, *, interval: float = 0.9) -> Figure:
    """Draw the data's variograms over the band of those from simulated surveys, from `Fit.check_variograms`."""
    if not isinstance(result, xr.Dataset) or "replicated" not in result:
        raise InputError("This plot takes the whole Dataset that fit.check_variograms returns.")
    interval = probability("interval", interval)

    figure, shown = matrix_panels(result["gamma"])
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


def variogram_map(result: xr.Dataset, *, least_pairs: int = 5) -> Figure:
    """Draw what `structural.variogram_map` returned: in 3-D, a slice of it. Cells with few pairs are blank."""
    coords = result.coords.values() if isinstance(result, xr.Dataset) and "gamma" in result else []
    lag_axes = [coord for coord in coords if "axis" in coord.attrs and coord.ndim]
    if len(lag_axes) != 2:
        raise InputError("This plot takes a variogram map with two axes. In 3-D, select a slice, such as .sel(z=0).")
    x, y = sorted(lag_axes, key=lambda coord: coord.attrs["axis"])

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
