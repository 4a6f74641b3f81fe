"""Kriging variances for many draws, from those of a few.

Every draw is cokriged at some probes, which lie from next to a sample to far from all of them. A target's variance
then changes from draw to draw like that of the probes whose variance is about as large.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.directions import directions
from bayesgeo.covariance.sites import Sites
from bayesgeo.kriging.target_sites import TargetSites

_PROBES, _PROBE_POINTS, _DEGREE = 24, 2000, 3


def probes(targets: TargetSites, sites: Sites) -> TargetSites:
    """Targets with the first one's support and no covariates. Where they lie depends on the data alone."""
    count = int(np.clip(_PROBE_POINTS // targets.sites.sizes[0], 2, _PROBES))
    places, ways = np.unique(sites.coords, axis=0), directions(sites.coords.shape[1])
    spacing = np.median(KDTree(places).query(places, [min(5, len(places))])[0])
    distances = np.append(spacing * np.geomspace(0.05, 8, count - 1), sites.radius / 2)
    starts = places[(np.arange(1, count + 1) * 0.618034 % 1 * len(places)).astype(int)]
    coords = starts + distances[:, None] * ways[np.arange(count) * 3 % len(ways)]
    alike = targets.take(np.zeros(count, int))
    moved = replace(alike.sites, coords=coords, sample=np.full(count, -1))
    return replace(alike, sites=moved, centres=np.eye(1, alike.centres.shape[1]).repeat(count, axis=0))


def extend(known: np.ndarray, probed: np.ndarray) -> np.ndarray:
    """From (first draws, quantities, targets) to all the draws, given (draws, quantities, probes)."""
    found = known[np.arange(len(probed)) % len(known)]
    for index, at_probes in enumerate(probed.swapaxes(0, 1)):
        if not (used := (at_probes > 0).all(axis=0)).any():
            continue
        logs, own = np.log(at_probes[:, used]), known[:, index]
        typical = logs[: len(known)].mean(axis=0)
        with np.errstate(divide="ignore"):
            level = np.log(own).mean(axis=0).clip(typical.min(), typical.max())
        degree = min(_DEGREE, used.sum() // 2) if np.ptp(typical) > 1e-6 else 0
        probes_terms, terms = (
            np.vander((x - typical.mean()) / (np.ptp(typical) or 1), degree + 1) for x in (typical, level)
        )
        change = np.exp((logs - typical) @ np.linalg.pinv(probes_terms, 1e-3).T @ terms.T)
        found[len(known) :, index] = (own / change[: len(known)]).mean(axis=0) * change[len(known) :]
    return found
