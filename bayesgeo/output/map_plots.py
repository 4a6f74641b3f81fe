"""Figures of predictions, components and factors, each beside its uncertainty."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayesgeo.data import columns
from bayesgeo.data.foreign import crs_of
from bayesgeo.data.samples import Samples
from bayesgeo.data.supports import masses
from bayesgeo.errors import InputError, check_choice, listing, whole_number
from bayesgeo.output.style import BLUE, COLOURS, panels, text, with_units

_VALUE, _SPREAD, _SIGNED, _CHANCE = "viridis", "cividis", "RdBu_r", "magma"


@dataclass(frozen=True, eq=False)
class _Panel:
    """One field. Along a line it is drawn with `band`; on a map, with a colour bar."""

    field: xr.DataArray
    title: str
    units: str
    colours: str | ListedColormap
    limits: tuple[float, float] | None = None
    band: tuple[xr.DataArray, xr.DataArray] | None = None
    sites: np.ndarray | None = None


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


def _draw_line(axes: Axes, panel: _Panel, x: xr.DataArray) -> None:
    order = np.argsort(np.ravel(x))
    along = np.ravel(x)[order]
    if panel.band:
        lower, upper = (np.ravel(edge)[order] for edge in panel.band)
        axes.fill_between(along, lower, upper, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(along, np.ravel(panel.field)[order], color=BLUE)
    if panel.sites is not None:
        axes.set_xlim(axes.get_xlim())
        axes.plot(*panel.sites, "k.", markersize=3)
    axes.set_ylabel(text(panel.units))


def _draw_map(axes: Axes, panel: _Panel, x: xr.DataArray, y: xr.DataArray) -> None:
    field = panel.field.where(np.isfinite(panel.field))
    # The few extreme nodes, mostly those on samples, would otherwise use up the colour scale.
    low, high = panel.limits or np.nanquantile(field, [0.005, 0.995])
    style: dict[str, Any] = {"cmap": panel.colours, "vmin": low, "vmax": high}
    drawn: Any
    if x.dims == y.dims:
        drawn = axes.scatter(x, y, c=field, s=np.clip(6000 / x.size, 2, 40), linewidths=0, **style)
    else:
        drawn = axes.pcolormesh(x, y, field.squeeze().transpose(*y.dims, *x.dims), rasterized=True, **style)
    if panel.sites is not None:
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        axes.plot(*panel.sites, "k.", markersize=1.5)
    beyond = ("neither", "min", "max", "both")[int(field.min() < low) + 2 * int(field.max() > high)]
    bar = axes.figure.colorbar(drawn, ax=axes, pad=0.03, aspect=22, extend=beyond)
    bar.set_label(text(panel.units), size=9)
    if isinstance(panel.colours, ListedColormap):
        bar.set_ticks(range(1, panel.colours.N + 1))
    bar.ax.tick_params(labelsize=9)
    in_degrees = y.attrs.get("standard_name") == "latitude" and np.ptp(y.to_numpy()) < 60
    axes.set_aspect(1 / max(np.cos(np.radians(float(y.mean()))), 0.1) if in_degrees else "equal")
    axes.set_facecolor("#B8B8B8" if panel.colours == _SIGNED else "white")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.xaxis.set_major_locator(MaxNLocator(3 if np.abs(x).max() >= 1e4 else 5, steps=[1, 2, 5, 10]))


def _figure(grid: Sequence[Sequence[_Panel | None]], coords: Sequence[xr.DataArray]) -> Figure:
    labels = [with_units(c.name, c.attrs.get("units", "").replace("_", " ")) for c in coords]
    width, height = 5.5, 2.3
    if len(coords) == 2:
        aspect = np.clip(float(np.ptp(coords[1].to_numpy()) or 1) / float(np.ptp(coords[0].to_numpy()) or 1), 0.3, 1.6)
        width, height = 3.7, 2.5 * aspect + 0.35
    shape = len(grid), max(map(len, grid))
    figure, axes = panels(*shape, width, height, sharex=True, sharey=len(coords) == 2)
    for (row, column), each in np.ndenumerate(axes):
        panel = grid[row][column] if column < len(grid[row]) else None
        if panel is None:
            each.set_axis_off()
            continue
        (_draw_map if len(coords) == 2 else _draw_line)(each, panel, *coords)
        each.set_title(text(panel.title), size=10)
        if row + 1 == len(grid) or column >= len(grid[row + 1]) or grid[row + 1][column] is None:
            each.set_xlabel(labels[0])
            each.tick_params(labelbottom=True)
        if column == 0 and len(coords) == 2:
            each.set_ylabel(labels[1])
    return figure


def _sites(samples: Samples | None, name: str, coords: Sequence[xr.DataArray]) -> Any:
    """The positions of a variable's samples or, along a line, their positions and values."""
    if samples is None or len(samples.coords) != len(coords):
        return None
    crs = crs_of(coords[0])
    if name not in samples.variables:
        return samples._positions(crs).T if len(coords) == 2 else None
    index = samples.variables.index(name)
    measured = np.isfinite(samples._table[:, index]) & (masses(samples._shapes)[samples._shape] > 0)
    if len(coords) == 2:
        return samples._positions(crs)[measured].T
    return samples._frame[samples.coords[0]].to_numpy()[samples._rows[measured, index]], samples._table[measured, index]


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
            row = [_Panel(one[value], f"{name}: {value} and {interval}", units, _VALUE, band=band, sites=sites)]
        else:
            row = [
                _Panel(one[value], f"{name}: {value}", units, _VALUE),
                _Panel(band[1] - band[0], f"{name}: width of {interval}", units, "YlOrBr", sites=sites),
            ]
            if "parameter_share" in one:
                row.append(_Panel(100 * one["parameter_share"], f"{name}: parameter share", "% of variance", _SPREAD))
        if "exceedance" in one and np.isfinite(one["threshold"]):
            title = f"Chance of {name} > {one['threshold'].item():g} {units}"
            row.append(_Panel(one["exceedance"], title, "probability", _CHANCE, (0, 1)))
        grid.append(row)
    return _figure(grid, coords)


def _signed_row(fields: dict[str, xr.Dataset], units: str, on_a_line: bool) -> list[_Panel | None]:
    """Mean and sd of some fields that are centred on zero, on scales that they share."""
    reach = max(float(np.nanquantile(np.abs(one["mean"]), 0.995)) for one in fields.values()) or 1.0
    row: list[_Panel | None] = []
    for title, one in fields.items():
        mean, sd = one["mean"], one["sd"]
        if on_a_line:
            row.append(_Panel(mean, f"{title}: mean ± 2 sd", units, _SIGNED, band=(mean - 2 * sd, mean + 2 * sd)))
        else:
            row += [
                _Panel(mean, f"{title}: mean", units, _SIGNED, (-reach, reach)),
                _Panel(sd, f"{title}: sd", units, "YlOrBr"),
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
    return _figure(grid, coords)


def factors(result: xr.Dataset, structures: str | Sequence[str] | None = None, *, leading: int = 2) -> Figure:
    """Draw a row for each structure, with the mean and sd of its `leading` factors.

    `result` is what `Fit.factors` returned. Titles give the variance that each explains. A BMC has a
    row for the X of each pair, and one for the Y.
    """
    coords, grid = _axes_of(result, "explained", "factors"), []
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
    return _figure(grid, coords)


def _wrapped(each: Sequence[_Panel], coords: Sequence[xr.DataArray]) -> Figure:
    width = 2 if len(coords) == 1 or len(each) == 4 else 3
    return _figure([each[start : start + width] for start in range(0, len(each), width)], coords)


def probabilities(result: xr.Dataset) -> Figure:
    """Draw the probability of each class. `result` is what `Fit.probabilities` returned."""
    coords, name = _axes_of(result, "at_least", "probabilities"), result.attrs.get("variable", "class")
    each = [_pick(result, category=label)["probability"] for label in np.atleast_1d(result["category"])]
    return _wrapped(
        [_Panel(x, f"{name}: {x['category'].item()}", "probability", _CHANCE, (0, 1)) for x in each], coords
    )


def realisations(drawn: xr.DataArray, variables: str | Sequence[str] | None = None, *, leading: int = 3) -> Figure:
    """Draw a row for each variable, with its `leading` realisations from `simulate` on one colour scale."""
    if not isinstance(drawn, xr.DataArray) or "draw" not in drawn.dims or "structure" in drawn.dims:
        raise InputError("This plot takes what simulate returns. Of components, select one: .sel(structure=...).")
    result = drawn.isel(draw=slice(whole_number("leading", leading))).to_dataset(name="value")
    coords, grid = _axes_of(result, "units", "simulate"), []
    for name in _chosen(result, "variate", variables, "variable"):
        one = _pick(result, variate=name)["value"]
        low, high = np.nanquantile(one, [0.005, 0.995])
        grid.append(
            [_Panel(x, f"{name}: realisation {x['draw'].item()}", x["units"].item(), _VALUE, (low, high)) for x in one]
        )
    return _figure(grid, coords)


def clusters(result: xr.Dataset) -> Figure:
    """Draw the zones that `Fit.clusters` found, and the share of posterior draws that agree on each target's."""
    coords = _axes_of(result, "membership", "clusters")
    number, agreed = (
        result.sizes["cluster"],
        result["membership"].where(result["cluster"] == result["zone"]).max("cluster"),
    )
    colours = ListedColormap([COLOURS[index % len(COLOURS)] for index in range(number)])
    zones = _Panel(result["zone"], "Zones", "cluster", colours, (0.5, number + 0.5))
    return _figure([[zones, _Panel(agreed, "Agreement between draws", "fraction", _SPREAD, (0, 1))]], coords)
