"""Zones in which the kriged factors are alike."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.cluster.vq import kmeans, vq

from bayesgeo.covariance.factorisation import Factors
from bayesgeo.covariance.family import Family
from bayesgeo.data import columns
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, check_choice, whole_number
from bayesgeo.kriging import quantities, tiles
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.progress import progress_bar

_MOST_POINTS = 20_000


def _factor_weights(family: Family, factors: Factors, structures: str | Sequence[str] | None) -> np.ndarray:
    """The root of the fraction of its structure that each factor explains, or zero outside the chosen structures."""
    if structures is None:
        names: Sequence[str] = [str(structure.name) for structure in family.spatial]
    else:
        names = columns.names("structures", structures)
    for name in names:
        check_choice("structure", name, family.names)
    share = factors.explained.mean(axis=0) * np.isin(family.names, names)[:, None]
    members = 2 if np.iscomplexobj(factors.loadings) else 1
    return np.sqrt(share).ravel().repeat(members)


def _centres(points: np.ndarray, number: int) -> np.ndarray:
    """The centres of so many clusters of some (targets, factors), by k-means."""
    rng = np.random.default_rng(0)
    candidates = np.unique(points, axis=0) if len(points) <= number else points
    some = rng.permutation(candidates)[:_MOST_POINTS]
    if some.size and len(some) >= number:
        centres, _ = kmeans(some, number, iter=30, seed=rng)
        if len(centres) == number:
            return centres
    raise InputError(f"The factors at these targets do not fall into {number} clusters. Ask for fewer.")


def zones(
    cokriging: Cokriging,
    targets: Targets,
    factors: Factors,
    number: int,
    structures: str | Sequence[str] | None,
    progress: bool,
) -> xr.Dataset:
    """See `Fit.clusters`."""
    number = whole_number("number", number, 2)
    every_weight = _factor_weights(cokriging.terms.family, factors, structures)
    is_used = every_weight > 0
    weight = every_weight[is_used]
    sites = cokriging.locate(targets)
    cokriging = cokriging.means_only()
    every_factor = quantities.factors(cokriging.observations, cokriging.terms, cokriging.draws, factors)
    wanted = [Quantities(*(array[is_used] for array in of_draw)) for of_draw in every_factor]

    points = np.empty((len(sites), len(weight)))
    membership = np.empty((number, len(sites)))
    with progress_bar("Clustering", 2 * len(sites), progress) as bar:
        if points.size:
            for batch, mean, _ in tiles.moments(cokriging, sites, wanted, bar):
                points[batch] = mean.mean(axis=0).T * weight
        centres = _centres(points, number)
        # Zones are numbered along the factor that counts most.
        centres = centres[np.argsort(centres[:, weight.argmax()])]
        for batch, mean, _ in tiles.moments(cokriging, sites, wanted, bar):
            nearest = np.array([vq(of_draw.T * weight, centres)[0] for of_draw in mean])
            membership[:, batch] = (nearest == np.arange(number)[:, None, None]).mean(axis=1)

    zone = 1.0 + vq(points, centres)[0]
    result = targets.dataset({"membership": membership}, {"cluster": 1 + np.arange(number)})
    return result.merge(targets.dataset({"zone": zone}, {}), compat="override")
