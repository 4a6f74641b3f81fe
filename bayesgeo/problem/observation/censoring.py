"""Censored values as parameters, each held within its bounds."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.errors import InputError
from bayesgeo.problem.observation.observations import IMPUTED, Observations

MAX_CENSORED = 3000


def declare(observations: Observations, values: TensorVariable) -> TensorVariable:
    """Declare the censored values in the current model, and return `values` with them in place.

    Their prior is the likelihood itself. Beyond a single bound the map is a softplus: it is straight far from
    the bound, so a value there keeps its Gaussian shape.
    """
    index = observations.censored
    if not len(index):
        return values
    if len(index) > MAX_CENSORED:
        raise InputError(
            f"{len(index):,} values are censored or hidden, and the limit is {MAX_CENSORED:,}. Fit part of the survey, "
            "or leave out the variable that has most of them."
        )
    lower, upper = observations.lower[index], observations.upper[index]
    spread = np.array(
        [observations.values[observations.variable == i].std() for i in range(len(observations.variables))]
    )
    between, below = np.isfinite(upper - lower), np.isinf(lower)
    slope = (
        np.where(between, 0, np.where(below, -0.5, 0.5)) * np.where(spread > 0, spread, 1)[observations.variable[index]]
    )
    latent = pm.Flat(f"{IMPUTED}_latent", shape=len(index))
    pm.Potential(f"{IMPUTED}_jacobian", -(pt.softplus(-latent) + between * pt.softplus(latent)).sum())
    drawn = (
        np.where(below, upper, lower)
        + slope * pt.softplus(latent)
        + np.where(between, upper - lower, 0) * pt.sigmoid(latent)
    )
    pm.Deterministic(IMPUTED, drawn + observations.level[index], dims="censored")
    return values[index].set(drawn)
