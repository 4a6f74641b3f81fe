"""Textbook formulas in plain NumPy, which share no code with the package."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

REFERENCE = Path(__file__).parent / "reference"
NUGGET = np.array([[0.2, -0.05], [-0.05, 0.1]])
SILL = np.array([[1.0, 0.6], [0.6, 0.8]])
RANGE = 30.0


def covariance(first, second, sill=SILL, reach=RANGE):
    """An exponential structure between all variables at two sets of points, variable by variable."""
    return np.kron(sill, np.exp(-3 * cdist(first, second) / reach))


def simulated_frame(seed, sites=60, ndim=2, missing=0.2):
    """Variables a and b with NUGGET and an exponential of SILL and RANGE, in a box of side 100."""
    rng = np.random.default_rng(seed)
    points = rng.uniform(0, 100, (sites, ndim))
    matrix = covariance(points, points) + np.kron(NUGGET, np.eye(sites))
    a, b = (np.linalg.cholesky(matrix) @ rng.normal(size=2 * sites)).reshape(2, sites)
    frame = pd.DataFrame(points, columns=list("xyz"[:ndim])).assign(a=a + 3, b=b - 1)
    return frame.assign(a=frame["a"].mask(rng.uniform(size=sites) < missing))


def cokrige(matrix, design, values, cross, drift, variance):
    """Solve the system with Lagrange multipliers. `cross` and `drift` have a column per target."""
    zeros = np.zeros((design.shape[1],) * 2)
    sides = np.vstack([cross, drift])
    weights = np.linalg.solve(np.block([[matrix, design], [design.T, zeros]]), sides)
    return values @ weights[: len(values)], variance - (weights * sides).sum(axis=0)


def stacked(frame, nugget=NUGGET, sill=SILL, reach=RANGE):
    """The covariance matrix, design and values of a frame whose rows are samples, and a mask."""
    points, values = frame.filter(list("xyz")).to_numpy(), frame[["a", "b"]].to_numpy().T.ravel()
    kept = np.isfinite(values)
    matrix = covariance(points, points, sill, reach) + np.kron(nugget, np.eye(len(frame)))
    design = np.kron(np.eye(2), np.ones((len(frame), 1)))
    return matrix[np.ix_(kept, kept)], design[kept], values[kept], kept


def restricted_density(precision, values, design):
    """The Gaussian log-density with the drift integrated out under a flat prior."""
    gram = design.T @ precision @ design
    residual = values - design @ np.linalg.solve(gram, design.T @ precision @ values)
    logs = np.linalg.slogdet(gram)[1] - np.linalg.slogdet(precision)[1]
    freedom = len(values) - design.shape[1]
    return -(logs + residual @ precision @ residual + freedom * np.log(2 * np.pi)) / 2
