"""Figures of predictions, components and factors, each beside its uncertainty."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from bayesgeo.data import columns
from bayesgeo.data.foreign import crs_of
from bayesgeo.data.samples import Samples, table_of
from bayesgeo.data.supports import masses
from bayesgeo.errors import InputError, check_choice, listing, whole_number
from bayesgeo.output.map_panels import CHANCE, SIGNED, SPREAD, VALUE, Panel, figure_of
from bayesgeo.output.style import COLOURS


def _axes_of(result: xr.Dataset, needs: str, source: str) -> list[xr.DataArray]:
    """The coordinates that vary, x first."""
    if not isinstance(result, xr.Dataset) or needs not in result.variables:
        raise InputError(f"This plot takes the whole Dataset that fit.{source} returns.")
    found = sorted((c for c in result.coords.values() if "axis" in c.attrs), key=lambda c: c.attrs["axis"])
    varying = [c for c in found if len(np.unique(c)) > 1] or found[:2]
    if len(varying) > 2:
        raise InputError(
            f"A map has two axes, but these results vary along {listing(c.name for c in varying)}. Take a "
            f"slice first, as in result.sel({varying[-1].name}=...)."
        )
    return varying


def _chosen(
    result: xr.Dataset, dim: str, given: str | Sequence[str] | None, kind: str, skip: Sequence[str] = ()
) -> list[str]:
    present = [str(name) for name in np.atleast_1d(result[dim])]
    if given is None:
        return [name for name in present if name not in skip] or present
    for name in columns.names(f"{kind}s", given):
        check_choice(kind, name, present)
    return list(columns.names(f"{kind}s", given))


def _pick(result: xr.Dataset, **labels: Any) -> xr.Dataset:
    """Select, whether or not the user has selected already."""
    return result.sel({dim: label for dim, label in labels.items() if dim in result.dims})


def _sites(samples: Samples | None, name: str, coords: Sequence[xr.DataArray]) -> Any:
    """The positions of a variable's samples or, along a line, their positions and values."""
    if samples is None or len(samples.coords) != len(coords):
        return None
    crs = crs_of(coords[0])
    if name not in samples.variables:
        return table_of(samples).positions(crs).T if len(coords) == 2 else None
    index = samples.variables.index(name)
    measured = np.isfinite(table_of(samples).values[:, index]) & (
        masses(table_of(samples).shapes)[table_of(samples).shape] > 0
    )
    if len(coords) == 2:
        return table_of(samples).positions(crs)[measured].T
    return table_of(samples).frame[samples.coords[0]].to_numpy()[table_of(samples).rows[measured, index]], table_of(
        samples
    ).values[measured, index]


def maps(
    result: xr.Dataset,
    variables: str | Sequence[str] | None = None,
    *,
    value: str = "median",
    samples: Samples | None = None,
) -> Figure:
    """Draw a row for each variable: the prediction, its interval's width, and the parameter share.

    A last column shows the chance of exceeding a threshold, where one was given. In one
    dimension the interval is a band around the prediction.

    Parameters
    ----------
    result
        What `Fit.predict` or `realisations.summary` returned. In three dimensions, a slice of it.
    variables
        Those to draw. By default, all.
    value
        "median" or "mean".
    samples
        If given, their sites are marked.
    """
    coords = _axes_of(result, "median", "predict")
    check_choice("value", value, ["median", "mean"])
    interval = f"{100 * result.attrs['interval']:g}% interval" if "interval" in result.attrs else "interval"
    grid = []
    for name in _chosen(result, "variate", variables, "variable"):
        one = _pick(result, variate=name)
        units, sites, band = (one["units"].item(), _sites(samples, name, coords), (one["lower"], one["upper"]))
        if len(coords) == 1:
            row = [Panel(one[value], f"{name}: {value} and {interval}", units, VALUE, band=band, sites=sites)]
        else:
            row = [
                Panel(one[value], f"{name}: {value}", units, VALUE),
                Panel(band[1] - band[0], f"{name}: width of {interval}", units, "YlOrBr", sites=sites),
            ]
            if "parameter_share" in one:
                row.append(Panel(100 * one["parameter_share"], f"{name}: parameter share", "% of variance", SPREAD))
        if "exceedance" in one and np.isfinite(one["threshold"]):
            title = f"Chance of {name} > {one['threshold'].item():g} {units}"
            row.append(Panel(one["exceedance"], title, "probability", CHANCE, (0, 1)))
        grid.append(row)
    return figure_of(grid, coords)


def _signed_row(fields: dict[str, xr.Dataset], units: str, on_a_line: bool) -> list[Panel | None]:
    """Mean and sd of some fields that are centred on zero, on scales that they share."""
    reach = max(float(np.nanquantile(np.abs(one["mean"]), 0.995)) for one in fields.values()) or 1.0
    row: list[Panel | None] = []
    for title, one in fields.items():
        mean, sd = one["mean"], one["sd"]
        if on_a_line:
            row.append(Panel(mean, f"{title}: mean ± 2 sd", units, SIGNED, band=(mean - 2 * sd, mean + 2 * sd)))
        else:
            row += [
                Panel(mean, f"{title}: mean", units, SIGNED, (-reach, reach)),
                Panel(sd, f"{title}: sd", units, "YlOrBr"),
            ]
    return row


def _unmapped(result: xr.Dataset) -> list[str]:
    """The mean is flat, and a nugget is zero wherever there is no sample."""
    return ["mean", *result.attrs.get("nuggets", "").split("/")]


def components(
    result: xr.Dataset, variables: str | Sequence[str] | None = None, structures: str | Sequence[str] | None = None
) -> Figure:
    """Draw a row for each variable, with the mean and sd of its component at each scale.

    `result` is what `Fit.components` returned. A row's means share one colour scale, so that the
    scales can be compared. The nugget and the mean are left out unless `structures` names them.
    """
    coords = _axes_of(result, "units", "components")
    _axes_of(result, "structure", "components")
    scales, grid = _chosen(result, "structure", structures, "structure", _unmapped(result)), []
    for name in _chosen(result, "variate", variables, "variable"):
        one = _pick(result, variate=name)
        fields = {f"{name}, {scale}": _pick(one, structure=scale) for scale in scales}
        grid.append(_signed_row(fields, one["units"].item(), len(coords) == 1))
    return figure_of(grid, coords)


def _other_factors(
    result: xr.Dataset, structures: str | Sequence[str] | None, coords: Sequence[xr.DataArray]
) -> Figure:
    scales = (
        _chosen(result, "structure", structures, "structure", _unmapped(result))
        if "structure" in result.coords
        else [""]
    )
    grid = []
    for scale, group in product(scales, np.atleast_1d(result.coords.get("group", 0))):
        row, title = (
            _pick(result, structure=scale, group=group),
            f"{scale}, " * bool(scale) + f"group {group}, " * bool(group),
        )
        fields = {f"{title}factor {each}": row.sel(factor=each) for each in row["factor"].to_numpy()}
        if shown := {name: one for name, one in fields.items() if one["mean"].notnull().any()}:
            grid.append(_signed_row(shown, "factor sd", len(coords) == 1))
    return figure_of(grid, coords)


def factors(result: xr.Dataset, structures: str | Sequence[str] | None = None, *, leading: int = 2) -> Figure:
    """Draw a row for each structure, with the mean and sd of its `leading` factors.

    `result` is what `Fit.factors` returned. Titles give the variance that each explains. A BMC has a
    row for the X of each pair, and one for the Y.
    """
    coords, grid = _axes_of(result, "factor", "factors"), []
    if "explained" not in result:
        result = result if "factor" in result.dims else result.expand_dims("factor")
        return _other_factors(result.isel(factor=slice(whole_number("leading", leading))), structures, coords)
    for scale in _chosen(result, "structure", structures, "structure", _unmapped(result)):
        each = [
            _pick(result, structure=scale, factor=f)
            for f in np.atleast_1d(result["factor"])[: whole_number("leading", leading)]
        ]
        for member in np.atleast_1d(result.coords.get("member", "factor")):
            fields = {
                f"{scale}, {member} {one['factor'].item()} ({one['explained'].item():.0%})": _pick(one, member=member)
                for one in each
                if one is each[0] or one["explained"] > 0
            }
            grid.append(_signed_row(fields, "factor sd", len(coords) == 1))
    return figure_of(grid, coords)


def _wrapped(each: Sequence[Panel], coords: Sequence[xr.DataArray]) -> Figure:
    width = 2 if len(coords) == 1 or len(each) == 4 else 3
    return figure_of([each[start : start + width] for start in range(0, len(each), width)], coords)


def probabilities(result: xr.Dataset) -> Figure:
    """Draw the probability of each class. `result` is what `Fit.probabilities` returned."""
    coords, name = _axes_of(result, "at_least", "probabilities"), result.attrs.get("variable", "class")
    each = [_pick(result, category=label)["probability"] for label in np.atleast_1d(result["category"])]
    return _wrapped([Panel(x, f"{name}: {x['category'].item()}", "probability", CHANCE, (0, 1)) for x in each], coords)


def realisations(result: xr.DataArray, variables: str | Sequence[str] | None = None, *, leading: int = 3) -> Figure:
    """Draw a row for each variable, with its `leading` realisations from `simulate` on one colour scale."""
    if not isinstance(result, xr.DataArray) or "draw" not in result.dims or "structure" in result.dims:
        raise InputError("This plot takes what simulate returns. Of components, select one: .sel(structure=...).")
    shown = result.isel(draw=slice(whole_number("leading", leading))).to_dataset(name="value")
    coords, grid = _axes_of(shown, "units", "simulate"), []
    for name in _chosen(shown, "variate", variables, "variable"):
        one = _pick(shown, variate=name)["value"]
        low, high = np.nanquantile(one, [0.005, 0.995])
        grid.append(
            [Panel(x, f"{name}: realisation {x['draw'].item()}", x["units"].item(), VALUE, (low, high)) for x in one]
        )
    return figure_of(grid, coords)


def clusters(result: xr.Dataset) -> Figure:
    """Draw the zones that `Fit.clusters` found, and the share of posterior draws that agree on each target's."""
    coords = _axes_of(result, "membership", "clusters")
    number, agreed = (
        result.sizes["cluster"],
        result["membership"].where(result["cluster"] == result["zone"]).max("cluster"),
    )
    colours = ListedColormap([COLOURS[index % len(COLOURS)] for index in range(number)])
    zones = Panel(result["zone"], "Zones", "cluster", colours, (0.5, number + 0.5))
    return figure_of([[zones, Panel(agreed, "Agreement between draws", "fraction", SPREAD, (0, 1))]], coords)
