"""Experimental variograms beside a model, beside its replicates, and as a map of lags."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesgeo.analysis.coregionalization import Coregionalization, terms_of, thinned
from bayesgeo.analysis.experimental import check_same_survey, is_whole
from bayesgeo.analysis.lag_classes import directions_of
from bayesgeo.errors import InputError, probability
from bayesgeo.output.curve_plots import band, curves, dots, finish, matrix_panels, series
from bayesgeo.output.style import with_units


def _points(axes: Any, one: xr.Dataset, colour: str, label: str | None) -> None:
    dots(axes, one["distance"].to_numpy(), one["gamma"].to_numpy(), one["pairs"].to_numpy(), colour, label)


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
    model, interval = getattr(source, "coregionalization", source), probability("interval", interval)
    variogram = source.variogram() if variogram is None and model is not source else variogram
    if not isinstance(model, Coregionalization) or variogram is None or not is_whole(variogram):
        raise InputError("This plot takes a fit, an experimental variogram, or a coregionalization and a variogram.")
    if not set(variogram["variate"].to_numpy()) <= set(model.parameters["variate"].to_numpy()):
        raise InputError("The variogram has variables that the model lacks. Compute it with fit.variogram().")
    if model is not source:
        check_same_survey(variogram, source.variogram(1))
    model, lags = thinned(model, 300), np.append(1e-9, np.arange(1, 81) / 80) * variogram.attrs["edges"][-1]
    figure, found = matrix_panels(variogram["gamma"])
    every = directions_of(variogram, terms_of(model).ndim, isotropic=terms_of(model).family.is_isotropic)
    for units, (where, colour, label) in zip(
        every, series(variogram["gamma"], ("lag", "variate", "variate2")), strict=True
    ):
        gamma, hull = (
            xr.concat([of(np.outer(lags, unit)) for unit in units], "way").mean("way")
            for of in (model.variogram, model.hull)
        )
        for axes, choice in found:
            _points(axes, variogram.sel(choice).isel(where), colour if label else "black", label or "data")
            band(axes, lags, gamma.sel(choice).to_numpy(), interval, colour, None if label else "model")
            if choice["variate"] != choice["variate2"]:
                edge = hull.sel(choice).median(["chain", "draw"]).to_numpy()
                axes.plot(
                    lags,
                    np.c_[edge, -edge],
                    "--",
                    color=colour if label else "grey",
                    linewidth=0.9,
                    label=[None if label else "hull", None],
                )
    for axes, _ in found:
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_xlim(0, lags[-1])
    title = f"Posterior median and {100 * interval:g}% band" if model.parameters.sizes["draw"] > 1 else None
    return finish(figure, with_units("lag", variogram["lag"].attrs.get("units")), "variogram", title)


def variogram_check(result: xr.Dataset, *, interval: float = 0.9) -> Figure:
    """Draw the data's variograms over the band of those from simulated surveys, from `Fit.check_variograms`."""
    if not isinstance(result, xr.Dataset) or "replicated" not in result:
        raise InputError("This plot takes the whole Dataset that fit.check_variograms returns.")
    (figure, found), interval = matrix_panels(result["gamma"]), probability("interval", interval)
    for axes, choice in found:
        for where, colour, label in series(result["gamma"].sel(choice), ("lag",)):
            one = result.sel(choice).isel(where)
            _points(axes, one, colour if label else "black", label or "data")
            one = one.isel(lag=one["pairs"].to_numpy() > 0)
            if one.sizes["lag"]:
                band(
                    axes,
                    one["distance"].to_numpy(),
                    one["replicated"].to_numpy(),
                    interval,
                    colour,
                    None if label else "simulated",
                )
        if np.isfinite(p_value := result["p_value"].sel(choice).item()):
            axes.set_title(f"{axes.get_title()}, p = {p_value:.2f}", size=10)
        axes.axhline(0, color="black", linewidth=0.6)
        axes.set_xlim(left=0)
    title = f"Median and {100 * interval:g}% band of {result.sizes['draw']} simulated surveys"
    return finish(figure, with_units("lag", result["lag"].attrs.get("units")), "variogram", title)


def variogram_map(result: xr.Dataset, *, least_pairs: int = 5) -> Figure:
    """Draw what `structural.variogram_map` returned: in 3-D, a slice of it. Cells with few pairs are blank."""
    found = [c for c in getattr(result, "coords", {}).values() if "axis" in c.attrs and c.ndim]
    if not isinstance(result, xr.Dataset) or "gamma" not in result or len(found) != 2:
        raise InputError("This plot takes a variogram map with two axes. In 3-D, select a slice, such as .sel(z=0).")
    (x, y), (figure, panels) = sorted(found, key=lambda c: c.attrs["axis"]), matrix_panels(result["gamma"])
    for axes, choice in panels:
        one = result.sel(choice)
        field, crossed = (
            one["gamma"].where(one["pairs"] >= least_pairs).transpose(*y.dims, *x.dims),
            len(set(choice.values())) > 1,
        )
        reach = float(np.nan_to_num(np.abs(field.fillna(0)).max())) or 1.0
        style: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if crossed else {"cmap": "viridis"}
        figure.colorbar(axes.pcolormesh(x, y, field, **style), ax=axes).ax.tick_params(labelsize=9)
        axes.set(aspect="equal", facecolor="#B8B8B8" if crossed else "white")
    across, up = (with_units(f"lag along {c.name}", c.attrs.get("units")) for c in (x, y))
    return finish(figure, across, up)
