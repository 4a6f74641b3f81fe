"""Questions that only joint realisations can answer. Each function takes the result of `simulate`."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesgeo.errors import InputError, check_choice, probability, warn
from bayesgeo.kriging.predictions import checked_limits

__all__ = ["exceedance", "fraction_above", "ratio", "summary"]


def _variables(realisations: xr.DataArray) -> list[str]:
    if not isinstance(realisations, xr.DataArray) or not {"draw", "variate"} <= set(realisations.dims):
        raise InputError("This needs realisations with the dimensions draw and variate, as simulate returns them.")
    return realisations["variate"].to_numpy().tolist()


def _above(realisations: xr.DataArray, argument: str, given: Mapping[str, float]) -> xr.DataArray:
    """1 where each of the named variables is above its limit, 0 where it is not, and NaN where it is masked."""
    limits = checked_limits(argument, given, _variables(realisations))
    if "structure" in realisations.dims or np.isnan(limits).all():
        raise InputError(
            f"Give {argument} for one variable or more, and realisations that are not split into components."
        )
    chosen = realisations.isel(variate=np.isfinite(limits)).drop_vars("units", errors="ignore").drop_attrs(deep=False)
    levels = xr.DataArray(limits[np.isfinite(limits)], dims="variate")
    # A sample that equals its limit does not exceed it, whatever rounding did to it.
    return (chosen > levels + 1e-9 * abs(levels)).where(chosen.notnull())


def exceedance(realisations: xr.DataArray, limits: Mapping[str, float], how: str = "any") -> xr.DataArray:
    """The chance, at each target, that "any" or "all" of some variables exceed their limits."""
    check_choice("way to join limits named", how, ["any", "all"])
    above = _above(realisations, "limits", limits)
    return (above.max if how == "any" else above.min)("variate", skipna=False).mean("draw").rename("exceedance")


def fraction_above(realisations: xr.DataArray, cutoffs: Mapping[str, float], how: str | None = None) -> xr.DataArray:
    """In each realisation, the fraction of the targets that lie above a cutoff.

    On a regular grid, one in degrees included, that is the fraction of the area.
    The result has the dimensions (draw, variate). With
    `how`, "any" or "all" of the variables must be above, and there is one fraction for each draw.
    """
    above = _above(realisations, "cutoffs", cutoffs)
    if how is not None:
        check_choice("way to join cutoffs named", how, ["any", "all"])
        above = (above.max if how == "any" else above.min)("variate", skipna=False)
    rows = [c for c in above.coords.values() if c.attrs.get("standard_name") == "latitude" and c.name in above.dims]
    area = xr.DataArray(np.cos(np.radians(rows[0])) if rows else 1.0)
    return above.weighted(area).mean([dim for dim in above.dims if dim not in ("draw", "variate")]).rename("fraction")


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
