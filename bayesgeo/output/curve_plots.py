"""Figures of anything that varies with a lag or a size: experimental points, and posterior bands."""

from collections.abc import Hashable
from itertools import combinations_with_replacement

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesgeo.analysis.matrices import PAIR
from bayesgeo.analysis.seriation import are_many, clustered_order
from bayesgeo.errors import InputError, check_choice, probability
from bayesgeo.markup import figure as figure_text
from bayesgeo.output import heat_maps
from bayesgeo.output.curve_panels import (
    PANEL_DIMS,
    Selection,
    Series,
    draw_band,
    draw_dots,
    is_large_matrix,
    label_figure,
    matrix_panels,
    series_of,
)
from bayesgeo.output.style import band_title, text, with_units

_NOT_LENGTHS = {
    "chain",
    "draw",
    "factor",
    "structure",
    "structure2",
    "direction",
    *(dim for pair in PANEL_DIMS for dim in pair),
}
"""Any other dimension is a lag or a size."""

_LEADING_FACTORS = 4


def curves(result: xr.Dataset | xr.DataArray, field: str | None = None, *, interval: float = 0.9) -> Figure:
    """Draw a result along its lags or sizes, with a panel for each variable or pair, and a colour for the rest.

    A model's result is a line, with a band over its draws. Data are points, sized by their numbers of pairs.

    Of more than 8 variables, only each one's own curves are drawn, and only the four leading factors. Their
    correlations and codispersions are heat maps, at a few of the lags or sizes. Select some variables to see pairs.

    Parameters
    ----------
    result
        A variogram, covariance, codispersion or dispersion, border effects or window variances.
    field
        Which of a Dataset's fields to draw. By default the first; of a dispersion, the correlation.
    interval
        The probability within the band.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each variable or pair, in the units of the result.
    """
    interval = probability("interval", interval)
    dataset = result if isinstance(result, xr.Dataset) else xr.Dataset()
    values = _field_of(result, field) if isinstance(result, xr.Dataset) else result
    if not isinstance(values, xr.DataArray) or _NOT_LENGTHS.issuperset(values.dims):
        raise InputError("This plot takes a result that runs along lags, or along several domains or supports.")
    if {"structure", "structure2"} <= set(values.dims):
        values = _pairs_of_scales(values)
    values, along = _along_one_length(values)
    if values.name in ("correlation", "codispersion") and is_large_matrix(values):
        return _matrices_along(values, along, interval)
    if are_many(values.sizes.get("factor", 1)):
        values = values.isel(factor=slice(_LEADING_FACTORS))

    figure, shown = matrix_panels(values)
    for axes, selection in shown:
        in_panel = values.sel(selection)
        for series in series_of(in_panel, skip=[along]):
            curve = in_panel.isel(series.position).transpose(..., along)
            x = _companion(dataset, "distance", selection, series)
            if x is None:
                x = _own_positions(curve, along)
            if "chain" in curve.coords or "draw" in curve.coords:
                draw_band(axes, x, curve.to_numpy(), interval, series.colour, series.label)
            else:
                pairs = _companion(dataset, "pairs", selection, series)
                draw_dots(axes, x, curve.to_numpy(), pairs, series.colour, series.label)
        if values.name not in ("correlation", "eigenvalues"):
            axes.axhline(0, color="black", linewidth=0.6)

    has_band = values.sizes.get("chain", 1) * values.sizes.get("draw", 1) > 1
    xlabel = with_units(along, values[along].attrs.get("units"))
    ylabel = "variogram" if values.name == "gamma" else text(values.name or "").replace("_", " ")
    return label_figure(figure, xlabel, ylabel, band_title(interval) if has_band else None)


def _pairs_of_scales(values: xr.DataArray) -> xr.DataArray:
    """One curve for each structure, and one for all that each two have in common. Those that are zero are left out."""
    curves = {}
    for first, second in combinations_with_replacement(values["structure"].to_numpy().tolist(), 2):
        curve = values.sel(structure=first, structure2=second, drop=True)
        if first == second:
            curves[first] = curve
        elif (both := curve + values.sel(structure=second, structure2=first, drop=True)).any():
            curves[f"{first} with {second}"] = both
    return xr.concat(curves.values(), "structure").assign_coords(structure=list(curves)).rename(values.name)


def _matrices_along(values: xr.DataArray, along: Hashable, interval: float) -> Figure:
    """Heat maps of correlations at a few of the lags or sizes that have any, in one order of the variables."""
    units = values[along].attrs.get("units", "")
    values = values.assign_coords({along: _own_positions(values, along)}).dropna(along, how="all")
    if not values.sizes[along]:
        raise InputError("No lag or size has a correlation to draw. Use wider classes, or larger domains.")
    order = clustered_order(values.transpose(..., *PAIR).to_numpy())
    values = values.isel(variate=order, variate2=order)
    every_series = list(series_of(values, skip=[along, *PAIR]))
    ranks = np.geomspace(1, values.sizes[along], 4 if len(every_series) == 1 else 2).round().astype(int)

    titled = []
    for series in every_series:
        for index in np.unique(ranks) - 1:
            matrix = values.isel({**series.position, along: index}).transpose(..., *PAIR)
            title = text(f"{along} {figure_text(matrix[along].item())} {units}".strip())
            cells = heat_maps.Cells.of(matrix.to_numpy(), interval)
            titled.append((f"{series.label}, {title}" if series.label else title, cells))
    return heat_maps.matrices(titled, values["variate"].to_numpy().tolist(), str(values.name), interval)


def _field_of(result: xr.Dataset, field: str | None) -> xr.DataArray:
    """The field that the user named, or the default one."""
    if field is None:
        is_dispersion_of_several = "by_scale" in result and result.sizes.get("variate", 1) > 1
        field = "correlation" if is_dispersion_of_several else str(next(iter(result), ""))
    check_choice("field", field, list(result))
    return result[field]


def _along_one_length(values: xr.DataArray) -> tuple[xr.DataArray, Hashable]:
    """The values to draw, and the dimension that runs along the x axis."""
    lengths = [dim for dim in values.dims if dim not in _NOT_LENGTHS]
    for preferred in ("lag", "domain", "frequency"):
        if preferred in lengths:
            return values, preferred

    # Of a raster's many sizes across, a few will do.
    along, *across = lengths
    number_kept = 4 if len(across) == 1 else 2
    for dim in across:
        ranks = np.geomspace(1, values.sizes[dim], number_kept).round().astype(int)
        values = values.isel({dim: np.unique(ranks) - 1})
    return values, along


def _companion(dataset: xr.Dataset, name: str, selection: Selection, series: Series) -> np.ndarray | None:
    """Another field's values for one curve, if the result has that field. It may lack some of the dimensions."""
    if name not in dataset.data_vars:
        return None
    field = dataset[name]
    in_panel = field.sel({dim: label for dim, label in selection.items() if dim in field.dims})
    return in_panel.isel(series.position, missing_dims="ignore").to_numpy()


def _own_positions(curve: xr.DataArray, along: Hashable) -> np.ndarray:
    """Where a curve's values lie on the x axis. Lags that are not on one line have only their distances."""
    if along not in curve.coords and "distance" in curve.coords:
        return curve["distance"].to_numpy()
    return curve[along].to_numpy()
