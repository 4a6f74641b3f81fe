"""Censored values as parameters, each held within its bounds."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.problem.observation.observations import IMPUTED, Observations


def declare(observations: Observations, values: TensorVariable) -> TensorVariable:
    """Declare the censored values in the current model, and return `values` with them in place.

    Their prior is the likelihood itself. Between two bounds the map from the sampler's coordinate is a sigmoid.
    Beyond a single bound it is a softplus: that is straight far from the bound, so a value there keeps its Gaussian
    shape.
    """
    censored = observations.censored
    if not len(censored):
        return values
    lower = observations.lower[censored]
    upper = observations.upper[censored]
    has_two_bounds = np.isfinite(upper - lower)
    lies_below = np.isinf(lower)

    # Each value uses one of the two maps, and has a coefficient of zero for the other.
    bound: Any = np.where(lies_below, upper, lower)
    width = np.where(has_two_bounds, upper - lower, 0)
    direction = np.where(lies_below, -1, 1)
    if observations.learns_transforms:
        bound = values[censored]
    half_sd = _deviations(observations)[observations.variable[censored]] / 2
    slope = np.where(has_two_bounds, 0, direction * half_sd)

    latent = pm.Flat(f"{IMPUTED}_latent", shape=len(censored))
    log_jacobian = -(pt.softplus(-latent) + has_two_bounds * pt.softplus(latent)).sum()
    pm.Potential(f"{IMPUTED}_jacobian", log_jacobian)
    imputed = bound + slope * pt.softplus(latent) + width * pt.sigmoid(latent)
    pm.Deterministic(IMPUTED, imputed + observations.level[censored], dims="censored")
    return values[censored].set(imputed)


def _deviations(observations: Observations) -> np.ndarray:
    """The standard deviation of each variable's values, or 1 if they are all the same."""
    variables = range(len(observations.variables))
    sd = np.array([observations.values[observations.variable == variable].std() for variable in variables])
    return np.where(sd > 0, sd, 1)
