"""How much a transform that was fitted to all the values flatters the leave-one-out density of each.

Normal scores bend toward every value, the one that is left out too. So the transform is fitted again without each, and
the value and its prediction are carried to that transform's scale.
"""

from contextlib import suppress

import numpy as np

from bayesgeo.covariance.terms import Draw
from bayesgeo.errors import InputError
from bayesgeo.problem.geometry.ordering import canonical_order
from bayesgeo.problem.observation import recoding
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.validation.densities import Densities

_MOST_FOLDS = 200
_MOST_NUMBERS = 2_000_000
_FEWEST_FOLDS = 20


def optimism(observations: Observations, draw: Draw, error: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """What to take off each value's log-density, from its leave-one-out error and variance under a typical draw."""
    densities = Densities(observations, draw)
    spread = densities.gaussian.spread
    mean = observations.level + spread * (densities.gaussian.values - error)
    unseen_error = spread * error
    log_slope_change = np.zeros(len(observations))
    for variable, setting in enumerate(observations.settings):
        if setting is not None:
            own = np.flatnonzero(observations.variable == variable)
            _carry_over(observations, own, setting, mean, unseen_error, log_slope_change)

    everything = np.arange(len(observations))
    seen = densities.log_density(everything, error, variance)
    return seen - densities.log_density(everything, unseen_error / spread, variance) - log_slope_change


def _carry_over(
    observations: Observations,
    own: np.ndarray,
    setting: recoding.Fittable,
    mean: np.ndarray,
    error: np.ndarray,
    log_slope_change: np.ndarray,
) -> None:
    """Rewrite the errors of one variable's exact values, and the changes in their slopes, fold by fold."""
    variable = observations.variable[own[0]]
    name = observations.variables[variable]
    fitted = observations.transforms[variable]
    places = observations.places[observations.sample[own]]
    values = observations.original[own]
    side = np.isposinf(observations.upper[own]).astype(int) - np.isneginf(observations.lower[own])
    is_carried = (side == 0) & np.isfinite(mean[own]) & (fitted.inverse(mean[own]) != 0)

    folds = int(np.clip(_MOST_NUMBERS // len(own), _FEWEST_FOLDS, _MOST_FOLDS))
    fold = np.argsort(canonical_order(places, values)) % folds
    for number in np.unique(fold[is_carried]):
        is_kept = fold != number
        left_out = own[is_carried & ~is_kept]
        original = observations.original[left_out]
        # Without a fold, too few distinct values may be left.
        with suppress(InputError), np.errstate(all="ignore"):
            unseen = recoding.fitted_to(setting, name, values[is_kept], side[is_kept], places[is_kept])
            carried = unseen.forward(original) - unseen.forward(fitted.inverse(mean[left_out]))
            change = unseen.log_jacobian(original) - fitted.log_jacobian(original)
            if setting in ("box-cox", recoding.BoxCox()):
                # Another power has other units, in which the sills would have been fitted.
                units = np.mean(unseen.log_jacobian(values[side == 0]) - fitted.log_jacobian(values[side == 0]))
                carried = carried / np.exp(units)
                change = change - units
            is_usable = np.isfinite(carried) & np.isfinite(change)
            error[left_out[is_usable]] = carried[is_usable]
            log_slope_change[left_out[is_usable]] = change[is_usable]
