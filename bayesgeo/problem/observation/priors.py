"""The priors of a learned transform, a spread and gross errors. Each is centred on the plain Gaussian model."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.data.learned_transform import POWER, SKEW, TAILS, LearnedTransform
from bayesgeo.data.spread import COEFFICIENTS, Spread
from bayesgeo.problem.observation import gross_errors
from bayesgeo.problem.observation.observations import IMPUTED, Observations

DIMS = {
    IMPUTED: ("censored",),
    POWER: ("variate",),
    SKEW: ("variate",),
    TAILS: ("variate",),
    COEFFICIENTS: ("variate", "spread_term"),
    gross_errors.SCALE: ("variate",),
    gross_errors.SD: ("value",),
}
"""The dimensions of every parameter that is not the covariance's."""

_POWER_SD = 0.7
_SKEW_SD = 0.3
_LOG_TAILS_SD = 0.2
_SLOPE_SD = 0.3
"""That of the change in the log of the spread, for one sd of a covariate."""

_AMPLITUDE = 0.4
"""The scale of the half-normal prior for how much the log of the spread varies between categories, or smoothly."""


def coords(observations: Observations) -> dict[str, list[Any]]:
    """The labels along those of `DIMS` that these observations have."""
    found: dict[str, list[Any]] = {}
    if observations.spread is not None:
        found["spread_term"] = observations.spread.labels
    if observations.is_robust:
        found["value"] = list(range(len(observations)))
    return found


def declare(observations: Observations) -> dict[str, TensorVariable]:
    """Declare the priors in the current model, and return the parameters to report."""
    declared: dict[str, TensorVariable] = {}
    if observations.learns_transforms:
        declared |= _declare_shapes(observations)
    if observations.spread is not None:
        declared[COEFFICIENTS] = _declare_spread(observations.spread, len(observations.variables))
    if observations.is_robust:
        declared |= gross_errors.declare(observations)
    return declared


def _declare_shapes(observations: Observations) -> dict[str, TensorVariable]:
    """A variable with another transform has the plain shape, as a constant."""
    learned = {index: each for index, each in enumerate(observations.transforms) if isinstance(each, LearnedTransform)}
    first_powers = {index: float(each.power) for index, each in learned.items() if each.has_power}
    ones = pt.constant(np.ones(len(observations.variables)))
    power = ones
    if first_powers:
        initial = np.array(list(first_powers.values()))
        drawn = pm.TruncatedNormal(
            f"{POWER}_latent", 1, _POWER_SD, lower=0, upper=2, shape=len(initial), initval=initial
        )
        power = ones[list(first_powers)].set(drawn)
    skew = _SKEW_SD * pm.Normal(f"{SKEW}_latent", shape=len(learned))
    log_tails = _LOG_TAILS_SD * pm.Normal(f"{TAILS}_latent", shape=len(learned))
    return {POWER: power, SKEW: (0 * ones)[list(learned)].set(skew), TAILS: ones[list(learned)].set(pt.exp(log_tails))}


def _declare_spread(spread: Spread, variables: int) -> TensorVariable:
    """Each family of features has an amplitude of its own, so that it shrinks to nothing unless the data need it."""
    membership = np.zeros((len(spread.families), len(spread.centre)))
    for row, where in zip(membership, spread.families.values(), strict=True):
        row[where] = 1
    sds = _SLOPE_SD * (1 - membership.sum(axis=0))
    if len(membership):
        sds = (
            sds + pm.HalfNormal("spread_amplitude_latent", _AMPLITUDE, shape=(variables, len(membership))) @ membership
        )
    return sds * pm.Normal("spread_latent", shape=(variables, len(spread.centre)))
