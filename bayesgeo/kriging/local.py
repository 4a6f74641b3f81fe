"""Neighbourhoods for surveys too large for one kriging system."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.terms import Offsets
from bayesgeo.kriging.survey import Survey
from bayesgeo.solvers.blocks import snap, split

NEAREST = 40
"""A batch of points uses each point's nearest values of each variable."""

_VALUES = 600


def local_batches(
    survey: Survey, points: np.ndarray, size: int, offsets: Offsets, eligible: np.ndarray | bool = True
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Cut points into compact batches of at most `size`, and give the `eligible` values near each.

    Under a delay, a variable also informs another from wherever the delay between them points.
    """
    observations = survey.observations
    count = len(observations.variables)
    owned = {i: np.flatnonzero((observations.variable == i) & eligible) for i in range(count)}
    trees = {i: KDTree(observations.places[observations.sample[own]]) for i, own in owned.items() if len(own)}
    shared = [0 * points[:1], *offsets.echoes]
    looks = {i: np.unique(np.vstack([*shared, *(d[i] - d for d in offsets.delays)]), axis=0) for i in trees}
    limit = max(_VALUES, 2 * NEAREST * sum(map(len, looks.values())))
    pending, lattice = [np.arange(len(points))], snap(points)
    while pending:
        batch = pending.pop()
        if len(batch) <= size:
            found = {
                i: tree.query(points[batch, None] + looks[i], min(NEAREST, tree.n))[1] for i, tree in trees.items()
            }
            values = np.concatenate([owned[i][np.unique(index)] for i, index in found.items()])
            if len(values) <= limit or len(batch) == 1:
                yield batch, values
                continue
        pending += [batch[half] for half in split(lattice[batch], 2)]
