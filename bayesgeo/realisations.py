"""Questions that only joint realisations can answer. Each function takes the result of `simulate`."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.errors import InputError, check_choice, probability, warn, whole_number
from bayesgeo.kriging import accuracy
from bayesgeo.kriging.predictions import checked_limits

__all__ = ["days_above", "exceedance", "fraction_above", "grade_tonnage", "ratio", "summary"]


def _variables(realisations: xr.DataArray) -> list[str]:
    """The names of the simulated variables. Anything but realisations is refused."""
    if not isinstance(realisations, xr.DataArray) or not {"draw", "variate"} <= set(realisations.dims):
        raise InputError("This needs realisations with the dimensions draw and variate, as simulate returns them.")
    return realisations["variate"].to_numpy().tolist()


def _above(realisations: xr.DataArray, thresholds: Mapping[str, float]) -> xr.DataArray:
    """For each variable that has a threshold: 1 where it is above it, 0 where it is not, and NaN where masked."""
    limits = checked_limits(thresholds, _variables(realisations))
    if "structure" in realisations.dims or np.isnan(limits).all():
        raise InputError(
            "Give thresholds for one variable or more, and realisations that are not split into components."
        )
    has_limit = np.isfinite(limits)
    values = realisations.isel(variate=has_limit).drop_vars("units", errors="ignore").drop_attrs(deep=False)
    levels = xr.DataArray(limits[has_limit], dims="variate")
    # A sample that equals its limit does not exceed it, whatever rounding did to it.
    return (values > levels + 1e-9 * abs(levels)).where(values.notnull())


def _joined(above: xr.DataArray, how: str | None) -> xr.DataArray:
    """Whether "any" or "all" of the variables are above. With no `how`, they stay apart."""
    if how is None:
        return above
    check_choice("way to join thresholds named", how, ["any", "all"])
    if how == "any":
        return above.max("variate", skipna=False)
    return above.min("variate", skipna=False)


def exceedance(
    realisations: xr.DataArray, thresholds: Mapping[str, float], how: str = "any", *, days: int | None = None
) -> xr.DataArray:
    """The chance, at each target, that "any" or "all" of some variables exceed their thresholds.

    Parameters
    ----------
    realisations
        What `Fit.simulate`, or a model's ``simulate``, returned.
    thresholds
        A limit for some of the variables, in their own units.
    how
        Whether "any" or "all" of those variables must be above.
    days
        For realisations with a time: give the chance at each place that they are above on at least so many days, as
        `days_above` counts them.

    Returns
    -------
    xarray.DataArray
        The fraction of the realisations, from 0 to 1, with the targets' dimensions. With `days`, it has no time.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesgeo as bg
    >>> samples = bg.datasets.meuse(["zinc"])
    >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
    >>> fields = fit.simulate(pd.DataFrame({"x": [179500, 180500], "y": [331000, 332500]}), draws=200, seed=1)
    >>> chance = bg.realisations.exceedance(fields, {"zinc": 500})
    >>> (chance > 0.5).values
    array([False,  True])
    """
    if days is None:
        above = _joined(_above(realisations, thresholds), how)
    else:
        counts = days_above(realisations, thresholds, how)
        above = (counts >= whole_number("days", days)).where(counts.notnull())
    return above.mean("draw").rename("exceedance")


def days_above(realisations: xr.DataArray, thresholds: Mapping[str, float], how: str = "any") -> xr.DataArray:
    """In each realisation and at each place, the number of days on which some variables exceed their thresholds.

    Only the simulated times count. A calendar day counts once, however many of its hours are above; for times with a
    zone, it is the day in UTC. If the times are plain numbers, each distinct one counts.

    Parameters
    ----------
    realisations
        What `simulate` returned, for samples with a time.
    thresholds
        A limit for some of the variables, in their own units.
    how
        Whether "any" or "all" of those must be above, at one time.

    Returns
    -------
    xarray.DataArray
        On `draw` and the map's axes or, for a table of targets, on `draw` and its distinct places as `point`.
    """
    above = _joined(_above(realisations, thresholds), how)
    axes = {coord.attrs["axis"]: coord for coord in above.coords.values() if "axis" in coord.attrs}
    time = axes.pop("T", None)
    if time is None or not time.ndim:
        raise InputError("Counting days needs realisations at several times, from samples that have a time.")
    day = time.dt.floor("D") if time.dtype.kind == "M" else time
    if time.name in above.dims:
        by_day = above.groupby(day.rename("_day")).max(skipna=False)
        return by_day.sum("_day", min_count=1).rename("days")

    places = pd.DataFrame({str(coord.name): coord.to_numpy() for coord in axes.values()})
    place = places.groupby(list(places), sort=False).ngroup().to_numpy()
    by_day_and_place = pd.DataFrame(above.transpose(..., "draw").to_numpy()).groupby([place, day.to_numpy()]).max()
    first_visits = above.isel(point=np.unique(place, return_index=True)[1]).drop_vars(str(time.name))
    counts = by_day_and_place.groupby(level=0).sum(min_count=1).to_numpy()
    return first_visits.transpose("draw", ...).copy(data=counts.T).rename("days")


def fraction_above(realisations: xr.DataArray, thresholds: Mapping[str, float], how: str | None = None) -> xr.DataArray:
    """In each realisation, the fraction of the targets that lie above a threshold.

    On a regular grid, one in degrees included, that is the fraction of the area.

    Parameters
    ----------
    realisations
        What `Fit.simulate`, or a model's ``simulate``, returned.
    thresholds
        A limit for some of the variables, in their own units.
    how
        Whether "any" or "all" of the variables must be above. By default, each variable is counted on its own.

    Returns
    -------
    xarray.DataArray
        From 0 to 1, with the dimensions (draw, variate). With `how`, there is one fraction for each draw.
    """
    above = _joined(_above(realisations, thresholds), how)
    return _over_area(above).rename("fraction")


def _over_area(values: xr.DataArray) -> xr.DataArray:
    """The mean over the targets. On a grid in degrees, each counts by the area of its cell."""
    area = xr.DataArray(1.0)
    for coord in values.coords.values():
        if coord.attrs.get("standard_name") == "latitude" and coord.name in values.dims:
            area = xr.DataArray(np.cos(np.radians(coord)))
    target_dims = [dim for dim in values.dims if dim not in ("draw", "variate")]
    return values.weighted(area).mean(target_dims)


def grade_tonnage(realisations: xr.DataArray, variable: str, thresholds: Sequence[float]) -> xr.Dataset:
    """What selecting the targets above each threshold would recover, in each realisation (Rivoirard 2003, 8.2.3).

    Simulate blocks of the size that is selected.

    Parameters
    ----------
    realisations
        What `Fit.simulate`, or a model's ``simulate``, returned.
    variable
        The name of the variable on which the targets are selected.
    thresholds
        One or more cutoff grades, in that variable's units.

    Returns
    -------
    xarray.Dataset
        On (draw, threshold): `tonnage` is the fraction of the targets that is kept, `grade` their mean in the
        variable's units, and `metal` the product of the two. The grade is NaN where none is kept.
    """
    check_choice("variable", variable, _variables(realisations))
    levels = [] if isinstance(thresholds, Mapping) else np.ravel(thresholds).tolist()
    if not levels:
        raise InputError(f"thresholds={thresholds!r} cannot be used. Give a list of one or more grades.")

    grades = realisations.sel(variate=variable, drop=True)
    recoveries = []
    for level in levels:
        kept = _joined(_above(realisations, {variable: level}), "any")
        recoveries.append(xr.Dataset({"tonnage": _over_area(kept), "metal": _over_area(kept * grades)}))
    result = xr.concat(recoveries, "threshold").assign_coords(threshold=levels).transpose("draw", "threshold")
    tonnage = result["tonnage"]
    return result.assign(grade=result["metal"] / tonnage.where(tonnage > 0))


def ratio(realisations: xr.DataArray, numerator: str, denominator: str, name: str | None = None) -> xr.DataArray:
    """Divide the realisations of one variable by those of another, as in grade = metal / thickness.

    Parameters
    ----------
    realisations
        What `Fit.simulate`, or a model's ``simulate``, returned.
    numerator, denominator
        The names of the two variables.
    name
        The name of the new variable. By default it is "<numerator>/<denominator>".

    Returns
    -------
    xarray.DataArray
        Realisations with the same dimensions and that one variable, in the numerator's units over the denominator's.
        The ratio is NaN, with a warning, where the denominator is not positive.
    """
    variables = _variables(realisations)
    check_choice("variable", numerator, variables)
    check_choice("variable", denominator, variables)
    top = realisations.sel(variate=numerator, drop=True)
    bottom = realisations.sel(variate=denominator, drop=True)

    share_undefined = float((bottom <= 0).sum() / bottom.count())
    if share_undefined:
        warn(
            f"{denominator} is zero or less in {share_undefined:.2%} of the simulated values, so the ratio is NaN "
            "there. Model it under a transform that keeps it positive."
        )
    quotient = top / bottom.where(bottom > 0)
    result = quotient.expand_dims(variate=[name or f"{numerator}/{denominator}"], axis=1)
    return result.assign_coords(units=("variate", [""]))


def summary(realisations: xr.DataArray, interval: float = 0.9) -> xr.Dataset:
    """Summarise realisations, or anything made from them, over their draws.

    Parameters
    ----------
    realisations
        What `Fit.simulate` returned, or any DataArray with the dimension `draw`, such as that of `fraction_above`.
    interval
        The probability between `lower` and `upper`.

    Returns
    -------
    xarray.Dataset
        `mean`, `sd`, `median`, `lower` and `upper`, in the units of the realisations and with all their dimensions but
        `draw`.

    Examples
    --------
    >>> import bayesgeo as bg
    >>> samples = bg.datasets.meuse(["zinc"])
    >>> fit = bg.LMC([bg.Nugget(sill=0.05), bg.Spherical(sill=0.59, range=900)], transform="log").fit(samples)
    >>> fields = fit.simulate(bg.Grid.around(samples, 500), draws=20, seed=1)
    >>> polluted = bg.realisations.fraction_above(fields, {"zinc": 500})
    >>> list(bg.realisations.summary(polluted))
    ['mean', 'sd', 'median', 'lower', 'upper']
    """
    if not isinstance(realisations, xr.DataArray) or "draw" not in realisations.dims:
        raise InputError("This needs a DataArray with the dimension draw, as simulate returns it.")
    tail = (1 - probability("interval", interval)) / 2
    fields = {"mean": realisations.mean("draw", skipna=False), "sd": realisations.std("draw", skipna=False)}
    for name, level in (("median", 0.5), ("lower", tail), ("upper", 1 - tail)):
        fields[name] = realisations.quantile(level, "draw", skipna=False).drop_vars("quantile")
    measured = {name: value for name, value in realisations.attrs.items() if name in accuracy.KINDS}
    return xr.Dataset(fields, attrs={"interval": interval, **measured})
