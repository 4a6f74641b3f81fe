"""Figures of predictions, components and factors, each beside its uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bayesgeo.analysis.seriation import are_many
from bayesgeo.data import columns
from bayesgeo.data.foreign import crs_of
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.errors import InputError, check_choice, listing, whole_number
from bayesgeo.output.map_panels import CHANCE, COLOUR_QUANTILES, SHARE, SIGNED, UNCERTAINTY, VALUE, Panel, figure_of
from bayesgeo.output.result_axes import axes_of, is_time
from bayesgeo.output.sample_plots import first_coordinate, rows_with_value
from bayesgeo.output.slices import Slice, instants_of, slices_of
from bayesgeo.output.style import class_colours

type _Names = str | Sequence[str] | None
type _Fields = dict[str, xr.Dataset]
"""By title: fields that each have a mean and an sd."""


def maps(
    result: xr.Dataset,
    variables: str | Sequence[str] | None = None,
    *,
    value: str = "median",
    samples: Samples | None = None,
    benches: Any = None,
    sections: Mapping[str, Any] | None = None,
    times: Any = None,
) -> Figure:
    """Draw a row for each variable: the prediction, its interval's width, and the parameter share.

    A last column shows the chance of exceeding a threshold, where one was given. In one
    dimension the interval is a band around the prediction.

    More than 8 variables make a sheet of small maps, without the parameter share. Its colour scales are logarithmic
    where positive values span more than a factor of five, and a positive variable's widths are relative.

    Parameters
    ----------
    result
        What `Fit.predict` or `realisations.summary` returned. In three dimensions, give `benches` or `sections`.
    variables
        Those to draw. By default, all.
    value
        "median" or "mean".
    samples
        If given, their sites are marked: in a bench or a section, those that lie in its cells.
    benches
        One or more levels of a three-dimensional grid. Each gets a row, and the rows share their colour scales.
    sections
        The same for vertical slices across one axis, as in ``{"x": [100, 200]}``.
    times
        For results with a time: those to draw, each in a row. By default four, from the first to the last.

    Returns
    -------
    matplotlib.figure.Figure
        With a row of maps for each variable, in its original units.

    Examples
    --------
    >>> import bayesgeo as bg
    >>> samples = bg.datasets.meuse(["zinc"])
    >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
    >>> result = fit.predict(bg.Grid.around(samples, 200, within=300), thresholds={"zinc": 500})
    >>> figure = bg.plot.maps(result, samples=samples)
    >>> figure.axes[0].get_title()
    'zinc: median'
    """
    _check_result(result, holds="median", method="predict")
    check_choice("value", value, ["median", "mean"])
    names = _chosen(result, "variate", variables, "variable")
    if are_many(len(names)):
        result = result.drop_vars("parameter_share", errors="ignore")
    if benches is not None or sections is not None:
        return _sliced_maps(slices_of(result, benches, sections), names, value, samples)
    varying = [axis for axis in axes_of(result) if len(np.unique(axis)) > 1]
    if times is not None or (len(varying) > 1 and is_time(varying[-1])):
        return _dated_maps(instants_of(result, times), names, value, samples)
    coords = _map_axes(result)

    rows = []
    for name in names:
        prediction = _select(result, variate=name)
        sites = _sample_sites(samples, name, coords)
        row = _prediction_row(prediction, name, value, sites, on_a_line=len(coords) == 1)
        if are_many(len(names)) and len(coords) == 2 and prediction["lower"].min() > 0:
            # The width of a concentration's interval would only repeat the map beside it.
            row[1] = replace(row[1], field=100 * row[1].field / prediction[value], units=f"% of the {value}")
        rows.append(row)
    return figure_of(rows, coords, small=are_many(len(names)))


def _sliced_maps(slices: Sequence[Slice], names: Sequence[str], value: str, samples: Samples | None) -> Figure:
    """A row for each variable in each slice."""
    if not slices:
        raise InputError("There is no slice to draw. Give one or more coordinates.")
    coords = _map_axes(slices[0].result)
    rows = []
    for name in names:
        own = []
        for each in slices:
            sites = None
            if samples is not None and len(coords) == 2 and len(samples.coords) == 3:
                x, y = each.holding(_positions(samples, name, coords)).T
                sites = x, y
            title = f"{name} at {each.label}"
            own.append(
                _prediction_row(_select(each.result, variate=name), title, value, sites, on_a_line=len(coords) == 1)
            )
        rows += _on_shared_scales(own)
    return figure_of(rows, coords, small=are_many(len(names)))


def _dated_maps(
    instants: Mapping[str, xr.Dataset], names: Sequence[str], value: str, samples: Samples | None
) -> Figure:
    """A row for each variable at each time."""
    coords = _map_axes(next(iter(instants.values())))
    if any(not np.array_equal(_map_axes(each)[0], coords[0]) for each in instants.values()):
        raise InputError("The targets differ from one time to another. Draw one figure for each time.")
    rows = []
    for name in names:
        sites = _sample_sites(samples, name, coords)
        own = [
            _prediction_row(
                _select(each, variate=name).drop_vars("parameter_share", errors="ignore"),
                name,
                value,
                sites,
                on_a_line=len(coords) == 1,
            )
            for each in instants.values()
        ]
        for label, row in zip(instants, _on_shared_scales(own), strict=True):
            rows.append([replace(panel, title=f"{label}\n{panel.title}") for panel in row])
    return figure_of(rows, coords, small=are_many(len(names)))


def _on_shared_scales(rows: Sequence[Sequence[Panel]]) -> list[list[Panel]]:
    """Give the panels of each column one colour scale."""
    limits = []
    for column in zip(*rows, strict=True):
        values = np.concatenate([np.ravel(panel.field) for panel in column])
        limits.append(column[0].limits or tuple(np.quantile(values[np.isfinite(values)], COLOUR_QUANTILES)))
    return [[replace(panel, limits=own) for panel, own in zip(row, limits, strict=True)] for row in rows]


def _prediction_row(
    prediction: xr.Dataset, name: str, value: str, sites: tuple[np.ndarray, np.ndarray] | None, *, on_a_line: bool
) -> list[Panel]:
    """The panels of one variable in `maps`."""
    units = prediction["units"].item()
    lower = prediction["lower"]
    upper = prediction["upper"]
    interval = "interval"
    if "interval" in prediction.attrs:
        interval = f"{100 * prediction.attrs['interval']:g}% interval"

    if on_a_line:
        title = f"{name}: {value} and {interval}"
        row = [Panel(prediction[value], title, units, VALUE, band=(lower, upper), sites=sites)]
    else:
        row = [
            Panel(prediction[value], f"{name}: {value}", units, VALUE),
            Panel(upper - lower, f"{name}: width of {interval}", units, UNCERTAINTY, sites=sites),
        ]
        if "parameter_share" in prediction:
            percentage = 100 * prediction["parameter_share"]
            row.append(Panel(percentage, f"{name}: parameter share", "% of variance", SHARE))

    if "exceedance" in prediction and np.isfinite(prediction["threshold"]):
        title = f"Chance of {name} > {prediction['threshold'].item():g} {units}"
        row.append(Panel(prediction["exceedance"], title, "probability", CHANCE, limits=(0, 1)))
    return row


def _sample_sites(
    samples: Samples | None, name: str, coords: Sequence[xr.DataArray]
) -> tuple[np.ndarray, np.ndarray] | None:
    """The x and y of a variable's samples or, along a line, their positions and values. None if none can be shown."""
    if samples is None or len(samples.coords) != len(coords) or is_time(coords[-1]):
        return None
    table = table_of(samples)
    was_sampled = name in samples.variables

    if len(coords) == 1:
        if not was_sampled or samples.time:
            return None
        variable = samples.variables.index(name)
        shown = rows_with_value(table, variable)
        return first_coordinate(table, variable, shown), table.values[shown, variable]

    x, y = _positions(samples, name, coords).T
    return x, y


def _positions(samples: Samples, name: str, coords: Sequence[xr.DataArray]) -> np.ndarray:
    """Where a variable was sampled, in the system of a map. For a combination, where anything was."""
    table = table_of(samples)
    positions = table.positions(crs_of(coords[0]))[:, : len(samples.coords)]
    if name not in samples.variables:
        return positions
    return positions[rows_with_value(table, samples.variables.index(name))]


def components(
    result: xr.Dataset, variables: str | Sequence[str] | None = None, structures: str | Sequence[str] | None = None
) -> Figure:
    """Draw a row for each variable, with the mean and sd of its component at each scale.

    A row's means share one colour scale, so that the scales can be compared. More than 8 variables make a sheet
    of small maps.

    Parameters
    ----------
    result
        What `Fit.components` returned.
    variables
        Those to draw. By default, all.
    structures
        Those to draw. By default, all but the nugget and the mean.

    Returns
    -------
    matplotlib.figure.Figure
        With a row of maps for each variable, on the transformed scale.
    """
    _check_result(result, holds="units", method="components")
    coords = _map_axes(result)
    _check_result(result, holds="structure", method="components")
    scales = mapped_structures(result, structures)

    rows = []
    for name in _chosen(result, "variate", variables, "variable"):
        variable = _select(result, variate=name)
        fields = {f"{name}, {scale}": _select(variable, structure=scale) for scale in scales}
        rows.append(_signed_row(fields, variable["units"].item(), on_a_line=len(coords) == 1))
    return figure_of(rows, coords, small=are_many(len(rows)))


def factors(result: xr.Dataset, structures: str | Sequence[str] | None = None, *, leading: int = 2) -> Figure:
    """Draw a row for each structure, with the mean and sd of its leading factors.

    Titles give the variance that each explains. A BMC has a row for the X of each pair, and one for the Y.

    Parameters
    ----------
    result
        What `Fit.factors` returned.
    structures
        Those to draw. By default, all but the nugget.
    leading
        How many factors to draw in a row.

    Returns
    -------
    matplotlib.figure.Figure
        With a row of maps for each structure, in standard deviations of the factor.
    """
    _check_result(result, holds="factor", method="factors")
    coords = _map_axes(result)
    leading = whole_number("leading", leading)
    if "explained" in result:
        field_rows = _principal_factor_rows(result, structures, leading)
    else:
        field_rows = _other_factor_rows(result, structures, leading)
    rows = [_signed_row(fields, "factor sd", on_a_line=len(coords) == 1) for fields in field_rows]
    return figure_of(rows, coords)


def factors_in_columns(result: xr.Dataset, structure: str, leading: int) -> Figure:
    """One structure's leading principal factors side by side, each above its sd. That fits the width of a page."""
    coords = _map_axes(result)
    rows = []
    for fields in _principal_factor_rows(result, structure, leading):
        row = _signed_row(fields, "factor sd", on_a_line=len(coords) == 1)
        rows += [row] if len(coords) == 1 else [row[::2], row[1::2]]
    return figure_of(rows, coords)


def _principal_factor_rows(result: xr.Dataset, structures: _Names, leading: int) -> list[_Fields]:
    """The fields of each row, for factors that are ranked by the variance that they explain."""
    numbers = np.atleast_1d(result["factor"])[:leading]
    members = np.atleast_1d(result.coords.get("member", "factor"))
    rows = []
    for scale, member in product(mapped_structures(result, structures), members):
        fields = {}
        for rank, number in enumerate(numbers):
            factor = _select(result, structure=scale, factor=number)
            explained = factor["explained"].item()
            if rank == 0 or explained > 0:
                fields[f"{scale}, {member} {number} ({explained:.0%})"] = _select(factor, member=member)
        rows.append(fields)
    return rows


def _other_factor_rows(result: xr.Dataset, structures: _Names, leading: int) -> list[_Fields]:
    """The fields of each row, for other kinds of factor. Those may span the structures, or come in two groups."""
    if "factor" not in result.dims:
        result = result.expand_dims("factor")
    result = result.isel(factor=slice(leading))
    scales: Sequence[str | None] = mapped_structures(result, structures) if "structure" in result.coords else [None]
    groups = np.atleast_1d(result["group"]).tolist() if "group" in result.coords else [None]

    rows = []
    for scale, group in product(scales, groups):
        prefix = ""
        if scale is not None:
            prefix += f"{scale}, "
        if group is not None:
            prefix += f"group {group}, "
        fields = {}
        for number in result["factor"].to_numpy():
            factor = _select(result, structure=scale, group=group, factor=number)
            if factor["mean"].notnull().any():
                fields[f"{prefix}factor {number}"] = factor
        if fields:
            rows.append(fields)
    return rows


def _signed_row(fields: _Fields, units: str, *, on_a_line: bool) -> list[Panel]:
    """The mean and sd of some fields that are centred on zero. The means share one colour scale."""
    largest = max(float(np.nanquantile(np.abs(field["mean"]), COLOUR_QUANTILES[1])) for field in fields.values())
    limit = largest or 1.0
    row = []
    for title, field in fields.items():
        mean = field["mean"]
        sd = field["sd"]
        if on_a_line:
            row.append(Panel(mean, f"{title}: mean ± 2 sd", units, SIGNED, band=(mean - 2 * sd, mean + 2 * sd)))
        else:
            row.append(Panel(mean, f"{title}: mean", units, SIGNED, limits=(-limit, limit)))
            row.append(Panel(sd, f"{title}: sd", units, UNCERTAINTY))
    return row


def probabilities(result: xr.Dataset) -> Figure:
    """Draw the probability of each class.

    Parameters
    ----------
    result
        What `Fit.probabilities` returned.

    Returns
    -------
    matplotlib.figure.Figure
        With a map for each class, on one colour scale from 0 to 1.
    """
    _check_result(result, holds="at_least", method="probabilities")
    coords = _map_axes(result)
    name = result.attrs.get("variable", "class")

    class_panels = []
    for category in np.atleast_1d(result["category"]):
        field = _select(result, category=category)["probability"]
        title = f"{name}: {field['category'].item()}"
        class_panels.append(Panel(field, title, "probability", CHANCE, limits=(0, 1)))

    across = 2 if len(coords) == 1 or len(class_panels) == 4 else 3
    rows = [class_panels[start : start + across] for start in range(0, len(class_panels), across)]
    return figure_of(rows, coords)


def realisations(result: xr.DataArray, variables: str | Sequence[str] | None = None, *, leading: int = 3) -> Figure:
    """Draw a row for each variable, with its first realisations on one colour scale.

    Parameters
    ----------
    result
        What `simulate` returned. Of components, select one structure.
    variables
        Those to draw. By default, all. More than 8 make a sheet of small maps.
    leading
        How many realisations to draw.

    Returns
    -------
    matplotlib.figure.Figure
        With a row for each variable and a column for each realisation, in the units of the result.
    """
    if not isinstance(result, xr.DataArray) or "draw" not in result.dims or "structure" in result.dims:
        raise InputError("This plot takes what simulate returns. Of components, select one: .sel(structure=...).")
    shown = result.isel(draw=slice(whole_number("leading", leading))).to_dataset(name="value")
    _check_result(shown, holds="units", method="simulate")
    coords = _map_axes(shown)

    rows = []
    for name in _chosen(shown, "variate", variables, "variable"):
        fields = _select(shown, variate=name)["value"]
        low, high = np.nanquantile(fields, COLOUR_QUANTILES)
        row = []
        for field in fields:
            title = f"{name}: realisation {field['draw'].item()}"
            row.append(Panel(field, title, field["units"].item(), VALUE, limits=(low, high)))
        rows.append(row)
    return figure_of(rows, coords, small=are_many(len(rows)))


def clusters(result: xr.Dataset) -> Figure:
    """Draw the zones that `Fit.clusters` found, and the share of posterior draws that agree on each target's.

    Parameters
    ----------
    result
        What `Fit.clusters` returned.

    Returns
    -------
    matplotlib.figure.Figure
        With two maps: the zones, and the agreement from 0 to 1.
    """
    _check_result(result, holds="membership", method="clusters")
    coords = _map_axes(result)
    number = result.sizes["cluster"]
    agreement = result["membership"].where(result["cluster"] == result["zone"]).max("cluster")
    row = [
        Panel(result["zone"], "Zones", "cluster", class_colours(number), limits=(0.5, number + 0.5)),
        Panel(agreement, "Agreement between draws", "fraction", SHARE, limits=(0, 1)),
    ]
    return figure_of([row], coords)


def _check_result(result: object, *, holds: str, method: str) -> None:
    """Refuse what is not the result of a method of `Fit`, which is known by a field that it holds."""
    if not isinstance(result, xr.Dataset) or holds not in result.variables:
        raise InputError(f"This plot takes the whole Dataset that fit.{method} returns.")


def _map_axes(result: xr.Dataset) -> list[xr.DataArray]:
    """The one or two coordinates along which a result varies, x first. For a single target, the first two."""
    spatial = axes_of(result)
    varying = [coord for coord in spatial if len(np.unique(coord)) > 1]
    if len(varying) > 2:
        raise InputError(
            f"A map has two axes, but these results vary along {listing(coord.name for coord in varying)}. Take a "
            f"slice first, as in result.sel({varying[-1].name}=...), or give plot.maps benches or sections."
        )
    return varying or spatial[:2]


def _chosen(result: xr.Dataset, dim: str, given: _Names, kind: str) -> list[str]:
    """The labels along a dimension that the user named, or all of them. `kind` is their name in messages."""
    present = [str(label) for label in np.atleast_1d(result[dim])]
    if given is None:
        return present
    names = list(columns.names(f"{kind}s", given))
    for name in names:
        check_choice(kind, name, present)
    return names


def mapped_structures(result: xr.Dataset, given: _Names) -> list[str]:
    """The structures that the user named, or else those worth a map."""
    structures = _chosen(result, "structure", given, "structure")
    if given is not None:
        return structures
    # The mean is flat, and a nugget is zero wherever there is no sample.
    featureless = ["mean", *result.attrs.get("nuggets", "").split("/")]
    return [name for name in structures if name not in featureless] or structures


def _select(result: xr.Dataset, **labels: Any) -> xr.Dataset:
    """Select by label along those dimensions that the result has: the user may have selected already."""
    return result.sel({dim: label for dim, label in labels.items() if dim in result.dims})
