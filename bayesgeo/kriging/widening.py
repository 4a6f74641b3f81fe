"""The check that conditional realisations of a smooth field are not wider than they should be.

On neighbours, such a field is drawn with a trace of white noise. That is nothing beside the sill, but dense data
can leave a kriging variance that is smaller still.
"""

from dataclasses import replace

import numpy as np

from bayesgeo.kriging import quantities, tiles
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.field_plans import Group
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.likelihood.sequential import SMOOTH_JITTER
from bayesgeo.problem.geometry.ordering import canonical_order, evenly_spread
from bayesgeo.progress import progress_bar

WANTED_ERROR = 0.02

_PROBES = 15


def widening(cokriging: Cokriging, targets: TargetSites, kept: np.ndarray, groups: list[Group]) -> float:
    """The fraction by which the noise in these groups' fields widens the sd at a typical target.

    It is for the worst variable, as the sum of the `kept` structures.
    """
    terms = cokriging.terms
    draw = cokriging.draws[0]
    order = canonical_order(targets.sites.coords @ cokriging.posterior.geometry.metrics[0].T)
    probes = targets.take(order[evenly_spread(len(targets), _PROBES)])

    (own,), support = probes.own_kernels(terms, [draw])
    structures = np.concatenate([group.structures for group in groups])
    noise = SMOOTH_JITTER * np.einsum("utii,tp->ip", terms.parts(draw)[structures], own[:, support])

    one_draw = replace(cokriging, draws=[draw], detailed=1, errors=MeasuredErrors())
    sums = quantities.combinations(terms.family, draw, np.eye(len(noise)), kept)
    wanted = sums.by_draw(cokriging.observations, terms, [draw])
    variance = np.empty_like(noise)
    with progress_bar("Checking", len(probes), False) as bar:
        for batch in tiles.moments(one_draw, probes, wanted, bar):
            variance[:, batch.targets] = batch.variance[0]

    # A target on a sample has no variance, and its field is that sample's, noise and all.
    is_uncertain = variance > 1e-8 * noise
    ratios = np.ma.masked_array(noise / np.where(is_uncertain, variance, 1), ~is_uncertain)
    return float(np.sqrt(1 + np.ma.median(ratios, axis=1).filled(0).max()) - 1)
