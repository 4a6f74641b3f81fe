"""Maps of factors that are given by the variables' weights: canonical, redundancy, Myers' and min/max."""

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
    if "draw" not in weight.coords or any(weight.sizes.get(x, 1) != posterior.sizes[x] for x in ("chain", "draw")):
        raise InputError(_FOREIGN)
    if "structure" in weight.coords and "structure" not in weight.dims:
        weight = weight.expand_dims("structure")
    if "group" in weight.coords:
        group, weight = weight["group"].to_numpy(), weight.drop_vars("group")
        used = [each for each in (1, 2) if weight.isel(variate=group == each).fillna(0).any()]
        weight = weight * xr.DataArray(np.equal.outer(used, group), {"group": used}, ("group", "variate"))
    weight = weight.reindex(variate=posterior["variate"], fill_value=0)
    return (
        weight.broadcast_like(posterior["chain"] * posterior["draw"])
        .stack(each=("chain", "draw"))
        .transpose("each", "structure", "factor", ..., "variate", missing_dims="ignore")
    )


def _check_own(weight: xr.DataArray, cokriging: Cokriging) -> None:
    """This fit's factors have unit variance under its draws."""
    terms, draw, first = cokriging.terms, cokriging.draws[0], weight[0].to_numpy()
    if "structure" not in weight.dims:
        matrices, first = terms.covariance(draw, np.zeros((1, terms.ndim))), first[None]
    elif terms.family.delayed:
        raise InputError("Under a delay, the factors of a sill are no sums at one place. Map a model without one.")
    elif set(names := weight["structure"].to_numpy()) <= set(terms.family.names):
        matrices = np.array([draw[f"{name}_sill"] for name in names])
    else:
        raise InputError(_FOREIGN)
    if (np.abs(np.einsum("u...i,uij,u...j->u...", first, matrices, first) - 1) > 1e-4).any():
        raise InputError(_FOREIGN)


def cokrige(cokriging: Cokriging, targets: Targets, weight: xr.DataArray, progress: bool) -> xr.Dataset:
    """A factor with no `structure` spans them all. One that does not exist in some draw is NaN."""
    observations, terms = cokriging.observations, cokriging.terms
    terms.family.check_bounded("factors of unit variance. Use predict, with combinations")
    _check_own(weight, cokriging)
    names = xr.DataArray(terms.family.names, dims="own")
    loads = weight.fillna(0) * (names == weight.coords.get("structure", names))
    loads = loads.transpose(*weight.dims[:-1], "own", "variate").to_numpy()
    wanted = [
        ComponentSums(own, 0 * own[:, 0]).quantities(observations, terms, draw)
        for own, draw in zip(loads.reshape(len(loads), -1, *loads.shape[-2:]), cokriging.draws, strict=True)
    ]
    labels = {str(dim): weight[dim].to_numpy().tolist() for dim in weight.dims[1:-1]}
    return maps.mean_and_sd(cokriging, targets, wanted, labels, progress).where(
        weight.notnull().all(["each", "variate"])
    )
