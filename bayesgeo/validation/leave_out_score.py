"""The leave-out log score of a model at its mode, in original units, by which models are chosen."""

import numpy as np

from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.progress import progress_bar
from bayesgeo.validation.deletion import delete
from bayesgeo.validation.folds import Folds, fair_way

_SHAPE_PARAMETERS = 2
"""Of a learned transform's three, the power and the skew do much the same."""

_SPREAD_PRIOR_SD = 0.5


def by_fold(posterior: Posterior) -> np.ndarray:
    """The log-density of each sample, site or hole given all the others, under the first draw.

    That draw was fitted to all the values, which flatters the total by about 1 for each parameter, as in Akaike's
    criterion. The folds share that penalty.
    """
    problem = posterior.problem
    observations = problem.observations
    groups = Folds.of(problem, fair_way(problem)).groups
    with progress_bar("", None, False) as bar:
        deleted = delete(posterior, posterior.draws[:1], groups, MeasuredErrors(), bar)
    scores = np.array([deleted.log_density[0, group[0]] + observations.log_jacobian[group].sum() for group in groups])
    return scores - (_of_covariance(problem) + _of_observations(observations)) / len(groups)


def _of_covariance(problem: Problem) -> float:
    variables = len(problem.observations.variables)
    estimated = problem.family.priors.estimated(problem.ndim)
    return sum(variables * (variables + 1) / 2 if name.endswith("_sill") else 1 for name in estimated)


def _of_observations(observations: Observations) -> float:
    learned = sum(isinstance(transform, LearnedTransform) for transform in observations.transforms)
    number = _SHAPE_PARAMETERS * learned + observations.is_robust * len(observations.variables)
    if observations.spread is None:
        return number
    of_spread = 0.0
    for variable in range(len(observations.variables)):
        # Each value holds 2 units of information on the log of its sd. A coefficient counts as far as data decide it.
        features = observations.spread_features[observations.variable == variable]
        information = 2 * np.linalg.svd(features, compute_uv=False) ** 2
        of_spread += (information / (information + _SPREAD_PRIOR_SD**-2)).sum()
    return number + of_spread
