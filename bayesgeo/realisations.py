"""Questions that only joint realisations can answer. Each function takes the result of `simulate`."""

from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr

from bayesgeo.errors import InputError, check_choice, probability, warn
from bayesgeo.kriging.predictions import checked_limits

__all__ = ["exceedance", "fraction_above", "grade_tonnage", "ratio", "summary"]


def _variables(realisations: xr.DataArray) -> list[str]:
    if not isinstance(realisations, xr.DataArray) or not {"draw", "variate"} <= set(realisations.dims):
        raise InputError("This needs realisations with the dimensions draw and variate, as simulate returns them.")
    return realisations["variate"].to_numpy().tolist()


def _above(realisations: xr.DataArray, thresholds: Mapping[str, float], how: str | None) -> xr.DataArray:
    """1 where each of the named variables, or any or all, is above its threshold; 0 where not; NaN where masked."""
    limits = checked_limits(thresholds, _variables(realisations))
    if "structure" in realisations.dims or np.isnan(limits).all():
        raise InputError(
            "Give thresholds for one variable or more, and realisations that are not split into components."
        )
    chosen = realisations.isel(variate=np.isfinite(limits)).drop_vars("units", errors="ignore").drop_attrs(deep=False)
    levels = xr.DataArray(limits[np.isfinite(limits)], dims="variate")
    # A sample that equals its limit does not exceed it, whatever rounding did to it.
    above = (chosen > levels + 1e-9 * abs(levels)).where(chosen.notnull())
    if how is None:
        return above
    check_choice("way to join thresholds named", how, ["any", "all"])
    return (above.max if how == "any" else above.min)("variate", skipna=False)


def exceedance(realisations: xr.DataArray, thresholds: Mapping[str, float], how: str = "any") -> xr.DataArray:
    """The chance, at each target, that "any" or "all" of some variables exceed their thresholds."""
    return _above(realisations, thresholds, how).mean("draw").rename("exceedance")


def fraction_above(realisations: xr.DataArray, thresholds: Mapping[str, float], how: str | None = None) -> xr.DataArray:
    """In each realisation, the fraction of the targets that lie above a threshold.

    On a regular grid, one in degrees included, that is the fraction of the area. The result has the dimensions
    (draw, variate). With `how`, "any" or "all" of the variables must be above, and there is one fraction for each draw.
    """
    above = _above(realisations, thresholds, how)
    return _over_area(above).rename("fraction")


def _over_area(values: xr.DataArray) -> xr.DataArray:
    rows = [c for c in values.coords.values() if c.attrs.get("standard_name") == "latitude" and c.name in values.dims]
    area = xr.DataArray(np.cos(np.radians(rows[0])) if rows else 1.0)
    return values.weighted(area).mean([dim for dim in values.dims if dim not in ("draw", "variate")])


def grade_tonnage(realisations: xr.DataArray, variable: str, thresholds: Sequence[float]) -> xr.Dataset:
    """What selecting the targets above each threshold would recover, in each realisation (Rivoirard 2003, 8.2.3).

    Simulate blocks of the size that is selected. On (draw, threshold), `tonnage` is the fraction of the targets
    that is kept, `grade` their mean, and `metal` the product of the two. The grade is NaN where none is kept.
    """
    check_choice("variable", variable, _variables(realisations))
    if isinstance(thresholds, Mapping) or not (levels := np.ravel(thresholds).tolist()):
        raise InputError(f"thresholds={thresholds!r} cannot be used. Give a list of one or more grades.")
    values, each = realisations.sel(variate=variable, drop=True), []
    for level in levels:
        kept = _above(realisations, {variable: level}, "any")
        each.append(xr.Dataset({"tonnage": _over_area(kept), "metal": _over_area(kept * values)}))
    result = xr.concat(each, "threshold").assign_coords(threshold=levels).transpose("draw", "threshold")
    return result.assign(grade=result["metal"] / result["tonnage"].where(result["tonnage"] > 0))


def ratio(realisations: xr.DataArray, numerator: str, denominator: str, name: str | None = None) -> xr.DataArray:
    """Realisations of one variable over another, such as grade = metal / thickness, as a variable `name`.

    The ratio is NaN, with a warning, where the denominator is not positive.
    """
    for each in (numerator, denominator):
        check_choice("variable", each, _variables(realisations))
    top, bottom = (realisations.sel(variate=each, drop=True) for each in (numerator, denominator))
    if share := float((bottom <= 0).sum() / bottom.count()):
        warn(
            f"{denominator} is zero or less in {share:.2%} of the simulated values, so the ratio is NaN there. "
            "Model it under a transform that keeps it positive."
        )
    result = (top / bottom.where(bottom > 0)).expand_dims(variate=[name or f"{numerator}/{denominator}"], axis=1)
    return result.assign_coords(units=("variate", [""]))


def summary(realisations: xr.DataArray, interval: float = 0.9) -> xr.Dataset:
    """`mean`, `sd`, `median`, `lower` and `upper` over the draws, of realisations or of anything made from them."""
    if not isinstance(realisations, xr.DataArray) or "draw" not in realisations.dims:
        raise InputError("This needs a DataArray with the dimension draw, as simulate returns it.")
    tail = (1 - probability("interval", interval)) / 2
    fields = {"mean": realisations.mean("draw", skipna=False), "sd": realisations.std("draw", skipna=False)}
    for name, level in (("median", 0.5), ("lower", tail), ("upper", 1 - tail)):
        fields[name] = realisations.quantile(level, "draw", skipna=False).drop_vars("quantile")
    return xr.Dataset(fields, attrs={"interval": interval})
