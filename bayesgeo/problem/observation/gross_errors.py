"""The errors of single values under ``robust=True``.

Each value has a normal error with an sd of its own: its variable's scale, times a half-Cauchy number (the horseshoe of
Carvalho, Polson and Scott 2010). Most of these errors are negligible, and a few may have any size. Given their sds the
data are still Gaussian, so every solver and cokriging system only adds their variances to its diagonal.
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable
from scipy.spatial import KDTree
from scipy.special import log_softmax

from bayesgeo.problem.geometry.ordering import canonical_order
from bayesgeo.problem.geometry.spacing import short_lag
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.observation.wild import robust_sd

SCALE = "gross_error_scale"
SD = "gross_error_sd"
"""Their names in the posterior."""

_LARGEST_SCALE = 0.03
"""In typical differences between neighbours, which at most 1 error in 50 then exceeds before the data are seen.

Maps leave these errors out. With a larger scale they would take over part of the nugget, and narrow every interval.
"""

_NEIGHBOURS = 6
_SUSPECT = 6.0
"""The search for the mode starts by discounting the values that lie so many robust sds from their neighbours."""

_LOG_FACTORS = np.arange(-3, 30, 0.25)
_LOG_WEIGHTS = log_softmax(-np.log(np.cosh(_LOG_FACTORS)) + np.log(1 + 3.5 * (_LOG_FACTORS == -3)))
"""A rule for expectations over the half-Cauchy numbers. Its first node also stands for all that lie below it."""


def _departures(observations: Observations) -> np.ndarray:
    """How far each value lies from the median of its variable's nearest others."""
    departures = np.zeros(len(observations))
    places = observations.places[observations.sample]
    if observations.samples.time:
        # The visits just before and after are the nearest, whatever the units.
        spacing = short_lag(np.unique(places[:, :-1], axis=0)) or 1.0
        places = np.column_stack([places[:, :-1] / spacing, places[:, -1] / observations.samples.time_step / 2])
    for variable in range(len(observations.variables)):
        own = np.flatnonzero((observations.variable == variable) & ~observations.is_slope)
        own = own[canonical_order(places[own], observations.values[own])]
        _, nearest = KDTree(places[own]).query(places[own], range(2, min(_NEIGHBOURS + 1, len(own)) + 1))
        departures[own] = observations.values[own] - np.median(observations.values[own[nearest]], axis=1)
    return departures


def declare(observations: Observations) -> dict[str, TensorVariable]:
    """Declare the errors' sds in the current model, and return them with their scales."""
    departures = _departures(observations)
    variable = observations.variable
    typical = np.array([robust_sd(departures[variable == index]) for index in range(len(observations.variables))])
    share = pm.Uniform(f"{SCALE}_latent", 0, 1, shape=len(typical))
    scale = share * pt.constant(_LARGEST_SCALE * typical)

    # A start at which a wild value is not yet discounted would lead to the plain model's mode.
    sizes = np.abs(departures) / typical[variable]
    first_factors = np.where(sizes > _SUSPECT, sizes / (_LARGEST_SCALE / 2), 1.0)
    factor = pm.HalfCauchy(f"{SD}_latent", 1, shape=len(observations), initval=first_factors)
    return {SCALE: scale, SD: factor * (np.eye(len(typical))[variable] @ scale)}


def possible_sds(scale: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along a new last axis: the sds that this variance and a fresh error may give, and their log weights."""
    return np.sqrt(variance[..., None] + (scale[..., None] * np.exp(_LOG_FACTORS)) ** 2), _LOG_WEIGHTS
