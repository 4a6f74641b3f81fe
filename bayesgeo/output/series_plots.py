"""Predictions through time, with a panel for each place."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bayesgeo.data import columns, times
from bayesgeo.data.foreign import crs_of
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, check_choice
from bayesgeo.output.curve_panels import label_figure
from bayesgeo.output.result_axes import axes_of, is_time
from bayesgeo.output.sample_plots import rows_with_value
from bayesgeo.output.style import BLUE, ORANGE, text, with_units, wrapped_panels

_MOST_PANELS = 36


def series(
    result: xr.Dataset, variables: str | Sequence[str] | None = None, *, samples: Samples | None = None
) -> Figure:
    """Draw the median and the interval through time, for each variable at each place.

    Parameters
    ----------
    result
        What `Fit.predict` or `realisations.summary` returned, for a few places at several times.
    variables
        Those to draw. By default, all.
    samples
        If given, the values that were measured at those places are marked. They need not be the fitted ones.

    Returns
    -------
    matplotlib.figure.Figure
        With a panel for each place and variable, titled by the place's coordinates.
    """
    axes = axes_of(result) if isinstance(result, xr.Dataset) and "median" in result else []
    if not axes or not is_time(axes[-1]) or not axes[-1].ndim:
        raise InputError("This plot takes what fit.predict returns, for samples with a time and at several times.")
    *on_map, time = (str(axis.name) for axis in axes)
    result = result if "variate" in result.dims else result.expand_dims("variate")
    names = result["variate"].to_numpy().tolist()
    for name in names if variables is None else columns.names("variables", variables):
        check_choice("variable", name, names)
    names = names if variables is None else list(columns.names("variables", variables))

    table = result[["median", "lower", "upper"]].sel(variate=names).to_dataframe().reset_index().dropna(subset="median")
    groups = table.groupby(["variate", *on_map], sort=False)
    if len(groups) > _MOST_PANELS:
        raise InputError(f"This would be {len(groups)} panels. Select up to {_MOST_PANELS} places and variables.")
    figure, grid = wrapped_panels(len(groups), 2 if len(groups) < 9 else 3, 4.8, 1.9, sharex=True)
    for panel, ((name, *place), own) in zip(grid.flat, groups, strict=False):
        _draw_series(panel, own.sort_values(time), time, result.attrs.get("interval"))
        if samples is not None and name in samples.variables:
            _mark_values(panel, samples, name, np.array(place), result)
        if "threshold" in result and np.isfinite(result["threshold"].sel(variate=name)):
            panel.axhline(result["threshold"].sel(variate=name).item(), color=ORANGE, linewidth=0.9, label="threshold")
        where = ", ".join(f"{axis} {position:.7g}" for axis, position in zip(on_map, place, strict=True))
        panel.set_title(f"{with_units(name, own['units'].iloc[0])} at {text(where)}", size=10)
    return label_figure(
        figure, with_units(time, result[time].attrs.get("time_zone") or result[time].attrs.get("units")), ""
    )


def _draw_series(panel: Axes, own: pd.DataFrame, time: str, interval: float | None) -> None:
    label = f"{100 * interval:g}% interval" if interval else "interval"
    panel.fill_between(own[time], own["lower"], own["upper"], color=BLUE, alpha=0.22, linewidth=0, label=label)
    panel.plot(own[time], own["median"], color=BLUE, linewidth=1.2, label="median")
    if own[time].dtype.kind == "M":
        locator = AutoDateLocator(maxticks=7)
        panel.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))


def _mark_values(panel: Axes, samples: Samples, name: str, place: np.ndarray, result: xr.Dataset) -> None:
    table = table_of(samples)
    if table.time is None:
        raise InputError("These samples have no time. Leave them out.")
    variable = samples.variables.index(name)
    positions = table.positions(crs_of(result))[:, :-1]
    shown = rows_with_value(table, variable) & np.isclose(positions, place, rtol=1e-9, atol=1e-9).all(axis=1)
    when = times.in_utc(table.frame[table.time])[table.rows[shown, variable]]
    # The record may be far longer than the prediction.
    span = panel.get_xlim()
    panel.plot(when, table.values[shown, variable], ".", color="black", markersize=3.5, label="measured")
    panel.set_xlim(span)
