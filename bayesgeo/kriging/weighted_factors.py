"""Maps of factors that are given by the variables' weights: canonical, redundancy, Myers' and min/max."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError
from bayesgeo.kriging import maps
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import ComponentSums

_FOREIGN = "These factors are not those of this fit's draws. Take them from fit.coregionalization."


def weights_in(analysis: object, posterior: xr.Dataset) -> xr.DataArray:
    """The weights, as (draws, quantities..., variate). Each group of variables has factors of its own."""
    weight = analysis.get("weight") if isinstance(analysis, xr.Dataset) else None
    if (
        weight is None
        or not {"variate", "factor"} <= set(weight.dims)
        or not set(weight["variate"].values) <= set(posterior["variate"].values)
    ):
        raise InputError(
            "of takes the whole result of this fit's canonical, redundancy, diagonalisation or autocorrelation_factors."
        )
    has_as_many_draws = all(weight.sizes.get(dim, 1) == posterior.sizes[dim] for dim in ("chain", "draw"))
    if "draw" not in weight.coords or not has_as_many_draws:
        raise InputError(_FOREIGN)
    if "structure" in weight.coords and "structure" not in weight.dims:
        weight = weight.expand_dims("structure")
    if "group" in weight.coords:
        weight = _by_group(weight)
    weight = weight.reindex(variate=posterior["variate"], fill_value=0)
    weight = weight.broadcast_like(posterior["chain"] * posterior["draw"])
    by_draw = weight.stack(each=("chain", "draw"))
    return by_draw.transpose("each", "structure", "factor", ..., "variate", missing_dims="ignore")


def _by_group(weight: xr.DataArray) -> xr.DataArray:
    """Turn the variables' `group` into a dimension, along which each group's weights leave out the other's."""
    group = weight["group"].to_numpy()
    weight = weight.drop_vars("group")
    with_weights = [each for each in (1, 2) if weight.isel(variate=group == each).fillna(0).any()]
    is_member = xr.DataArray(np.equal.outer(with_weights, group), {"group": with_weights}, ("group", "variate"))
    return weight * is_member


def _check_own(weight: xr.DataArray, cokriging: Cokriging) -> None:
    """Refuse the factors of another fit. This fit's have unit variance under its draws."""
    terms = cokriging.terms
    draw = cokriging.draws[0]
    of_draw = weight[0].to_numpy()
    if "structure" in weight.dims:
        if terms.family.separates_variables:
            raise InputError("Under a delay, the factors of a sill are no sums at one place. Map a model without one.")
        names = weight["structure"].to_numpy()
        if not set(names) <= set(terms.family.names):
            raise InputError(_FOREIGN)
        matrices = np.array([draw[f"{name}_sill"] for name in names])
    else:
        matrices = terms.covariance(draw, np.zeros((1, terms.ndim)))
        of_draw = of_draw[None]
    variance = np.einsum("u...i,uij,u...j->u...", of_draw, matrices, of_draw)
    if (np.abs(variance - 1) > 1e-4).any():
        raise InputError(_FOREIGN)


def _loads(weight: xr.DataArray, structures: Sequence[str]) -> np.ndarray:
    """The factors as sums of components: (draws, factors, structures, variables)."""
    component = xr.DataArray(structures, dims="component")
    is_spanned = component == weight.coords.get("structure", component)
    loads = (weight.fillna(0) * is_spanned).transpose(*weight.dims[:-1], "component", "variate").to_numpy()
    return loads.reshape(len(loads), -1, *loads.shape[-2:])


def cokrige(cokriging: Cokriging, targets: Targets, weight: xr.DataArray, progress: bool) -> xr.Dataset:
    """Map the factors that have these weights under each draw.

    A factor with no `structure` spans them all. One that does not exist in some draw is NaN.
    """
    terms = cokriging.terms
    terms.family.check_bounded("factors of unit variance. Use predict, with combinations")
    _check_own(weight, cokriging)
    wanted = []
    for loads, draw in zip(_loads(weight, terms.family.names), cokriging.draws, strict=True):
        sums = ComponentSums(loads, means=np.zeros_like(loads[:, 0]), is_stationary=True)
        wanted.append(sums.quantities(cokriging.observations, terms, draw))
    labels = {str(dim): weight[dim].to_numpy().tolist() for dim in weight.dims[1:-1]}
    always_exists = weight.notnull().all(["each", "variate"])
    return maps.mean_and_sd(cokriging, targets, wanted, labels, progress).where(always_exists)
