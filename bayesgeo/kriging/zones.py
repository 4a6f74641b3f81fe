"""Zones in which the kriged factors are alike."""

from collections.abc import Sequence

import numpy as np
import xarray as xr
from scipy.cluster.vq import kmeans, vq

from bayesgeo.covariance.factorisation import Factors
from bayesgeo.data import columns
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, check_choice, whole_number
from bayesgeo.kriging import quantities, tiles
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.progress import progress_bar

_MOST_POINTS = 20_000


def zones(
    cokriging: Cokriging,
    targets: Targets,
    found: Factors,
    number: int,
    structures: str | Sequence[str] | None,
    progress: bool,
) -> xr.Dataset:
    """See `Fit.clusters`."""
    family, number = cokriging.terms.family, whole_number("number", number, 2)
    names = [str(s.name) for s in family.spatial] if structures is None else columns.names("structures", structures)
    for name in names:
        check_choice("structure", name, family.names)
    share = found.explained.mean(axis=0) * np.isin(family.names, names)[:, None]
    weight = np.sqrt(share).ravel().repeat(1 + np.iscomplexobj(found.loadings))
    located, wanted, cokriging = cokriging.locate(targets), [], cokriging.means_only()
    for index, draw in enumerate(cokriging.draws):
        every = quantities.factors(cokriging.observations, cokriging.terms, draw, Factors(*(x[index] for x in found)))
        wanted.append(Quantities(*(array[weight > 0] for array in every)))
    points, membership = np.empty((len(located), np.count_nonzero(weight))), np.empty((number, len(located)))
    with progress_bar("Clustering", 2 * len(located), progress) as bar:
        for batch, mean, _ in tiles.moments(cokriging, located, wanted, bar) if points.size else ():
            points[batch] = mean.mean(axis=0).T * weight[weight > 0]
        rng = np.random.default_rng(0)
        some = rng.permutation(np.unique(points, axis=0) if len(points) <= number else points)[:_MOST_POINTS]
        centres = kmeans(some, number, iter=30, seed=rng)[0] if some.size and len(some) >= number else some[:0]
        if len(centres) < number:
            raise InputError(f"The factors at these targets do not fall into {number} clusters. Ask for fewer.")
        centres = centres[np.argsort(centres[:, weight[weight > 0].argmax()])]
        for batch, mean, _ in tiles.moments(cokriging, located, wanted, bar):
            nearest = np.array([vq(each.T * weight[weight > 0], centres)[0] for each in mean])
            membership[:, batch] = (nearest == np.arange(number)[:, None, None]).mean(axis=1)
    result = targets.dataset({"membership": membership}, {"cluster": 1 + np.arange(number)})
    return result.merge(targets.dataset({"zone": 1.0 + vq(points, centres)[0]}, {}), compat="override")
