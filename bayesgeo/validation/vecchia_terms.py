"""Leave-one-out predictions from an approximate likelihood, corrected and checked against its reference.

Vecchia's error in a value's prediction changes little from one posterior draw to the next. So it is measured at one
draw, the anchor, and taken off at all of them. What is left is measured at a few others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.accuracy import Estimates
from bayesgeo.kriging.thinning import balanced_order
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.likelihood import Likelihood, exact_likelihood, reference_for
from bayesgeo.likelihood.singular import singular
from bayesgeo.likelihood.solution import Solution
from bayesgeo.threads import thread_map
from bayesgeo.validation.densities import Densities

WANTED_ERROR = 0.1
"""In predictive sds (root mean square). Beyond it, the reference takes the approximation's place."""

WANTED_DRIFT_ERROR = 0.15
"""In the drift's own sds. Beyond it, maps take their drift from the reference."""

_CHECKED_DRAWS = 3
_MOST_REFINEMENTS = 2


@dataclass(frozen=True, eq=False)
class LeaveOneOut:
    """Gives each value's prediction from all the others, under any draw.

    Attributes
    ----------
    shift, factor
        What is added to each of the likelihood's errors, and what multiplies each variance.
    error
        The root mean square of what is left, in predictive sds. If the reference is not exact either, it is the
        difference before the correction, which overstates it.
    drift_neighbours, drift_error
        Those of the likelihood from which maps should take the drift, and how far its drift lies from the reference's.
    """

    likelihood: Likelihood
    terms: Terms
    shift: np.ndarray | float = 0.0
    factor: np.ndarray | float = 1.0
    error: float = 0.0
    drift_neighbours: int | None = None
    drift_error: float = 0.0

    @property
    def is_coarse(self) -> bool:
        return self.error > WANTED_ERROR or self.drift_error > WANTED_DRIFT_ERROR

    def solve(self, draw: Draw) -> tuple[Solution, np.ndarray, np.ndarray]:
        """The likelihood's solution, and each Gaussian value's error and variance, without its own gross error's."""
        solution = self.likelihood.solve(self.terms, draw)
        if solution.failed is not None:
            raise singular(self.likelihood.problem, self.terms, draw, solution.failed)
        error, variance = solution.leave_one_out()
        observations = self.likelihood.problem.observations
        if observations.is_robust:
            variance = Densities(observations, draw).without_gross_error(np.arange(len(variance)), variance)
        return solution, error + self.shift, variance * self.factor


def _distance(used: Sequence[np.ndarray], reference: Sequence[np.ndarray]) -> float:
    """The root mean square between two sets of errors and variances, in the reference's sds."""
    errors = Estimates(*used).errors(Estimates(*reference))
    return float(np.sqrt((np.ma.masked_invalid(errors) ** 2).mean()))


def _drift_distance(used: Solution, reference: Solution) -> float:
    """The root mean square over the drift's coefficients of their difference, in the reference's sds."""
    if not len(reference.coefficients):
        return 0.0
    drifts = (Estimates(each.coefficients, each.coefficient_covariance.diagonal()) for each in (used, reference))
    return _distance(*drifts)


def _anchored(likelihood: Likelihood, reference: Likelihood, terms: Terms, draws: Sequence[Draw]) -> LeaveOneOut:
    """Correct a likelihood at the first draw, and measure it at the others."""
    plain = LeaveOneOut(likelihood, terms)
    better = LeaveOneOut(reference, terms)
    solution, *used = plain.solve(draws[0])
    true_solution, *true = better.solve(draws[0])
    corrected = replace(plain, shift=true[0] - used[0], factor=true[1] / used[1])

    left = thread_map(lambda draw: _distance(corrected.solve(draw)[1:], better.solve(draw)[1:]), draws[1:])
    error = max([*left, 0.0 if reference.exact else _distance(used, true)])
    drift_error = _drift_distance(solution, true_solution)
    if drift_error <= WANTED_DRIFT_ERROR:
        return replace(corrected, error=error, drift_neighbours=likelihood.neighbours, drift_error=drift_error)
    drift_error = 0.0 if reference.exact else drift_error
    return replace(corrected, error=error, drift_neighbours=reference.neighbours, drift_error=drift_error)


def checked_leave_one_out(
    likelihood: Likelihood, reference: Likelihood, terms: Terms, draws: Sequence[Draw]
) -> LeaveOneOut:
    """The cheapest source of leave-one-out predictions whose measured error is small, as far as can be afforded."""
    some = [draws[index] for index in balanced_order(draws, 1 + _CHECKED_DRAWS)]
    for refinements in range(_MOST_REFINEMENTS + 1):
        if likelihood.exact:
            break
        source = _anchored(likelihood, reference, terms, some)
        if len(draws) == 1 and source.is_coarse and limits.can_fall_back(likelihood.problem):
            return LeaveOneOut(exact_likelihood(likelihood.problem, is_reused=False), terms)
        can_refine = reference.exact or reference.solver.cost < 20 * limits.COSTLY
        if source.error <= WANTED_ERROR or refinements == _MOST_REFINEMENTS or not can_refine:
            return source
        likelihood = reference
        reference = reference_for(reference)
    return LeaveOneOut(likelihood, terms)
