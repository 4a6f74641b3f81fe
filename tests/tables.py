"""Clustered surveys of several variables at two scales, and their stand-ins for the likelihood."""

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference import stand_in
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.stand_in import StandIn
from bayesgeo.likelihood import diagonal
from bayesgeo.likelihood.complete_table import CompleteTable

RANGES = (6.0, 45.0)


def clustered(seed=0, sites=90, variables="abc", missing=0.0):
    """Half of the sites lie in five tight clusters, and the last repeats the first one's place."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (sites, 2))
    points[sites // 2 :] = points[rng.integers(5, size=sites - sites // 2)] + rng.normal(0, 2, (sites - sites // 2, 2))
    points[-1] = points[0]
    size = len(variables)
    matrix = np.kron(0.2 * np.eye(size), np.eye(sites))
    for reach in RANGES:
        loadings = rng.normal(size=(size, size)) / np.sqrt(size)
        matrix += np.kron(loadings @ loadings.T, np.exp(-3 * cdist(points, points) / reach))
    values = (np.linalg.cholesky(matrix) @ rng.normal(size=len(matrix))).reshape(size, sites).T + 5
    values[rng.uniform(size=sites) < missing, 0] = np.nan
    return pd.DataFrame(np.hstack([points, values]), columns=["x", "y", *variables])


def samples_of(frame, **more):
    return bg.Samples(frame, ["x", "y"], [name for name in frame if len(name) == 1 and name not in "xy"], **more)


def stand_in_of(model, samples):
    problem = problem_of(model, samples)
    return StandIn.of(Parametrisation.of(problem), CompleteTable.of(problem))


def always_worthwhile(patch):
    """Take the stand-in however small the survey is."""
    patch.setattr(stand_in, "FEWEST_SITES", 0)
    patch.setattr(diagonal, "cost", lambda *_: 0.0)
