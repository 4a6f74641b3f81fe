"""A problem with draws of its parameters: what every map, simulation and validation of a fit starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms, typical_draw
from bayesgeo.kriging.system import Drift
from bayesgeo.likelihood.likelihood import Likelihood, likelihood_of
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import thread_map


@dataclass(frozen=True, eq=False)
class Posterior:
    """All the draws of a fit, or of a prior.

    Attributes
    ----------
    drift_neighbours
        Those of the Vecchia likelihood that gives the drift on a large survey, or None for the exact one.
    drift_error
        How far the fit measured that drift to lie from its reference, in the drift's own sds.
    """

    problem: Problem
    terms: Terms
    draws: Sequence[Draw]
    drift_neighbours: int | None = None
    drift_error: float | None = None

    @cached_property
    def typical(self) -> Draw:
        return typical_draw(self.draws)

    @cached_property
    def geometry(self) -> Geometry:
        return Geometry.of(self.problem.family, self.typical, self.problem.ndim)

    @cached_property
    def likelihood(self) -> Likelihood:
        """It is kept, since a large survey takes a while to plan, and each map needs its drift."""
        return likelihood_of(self.problem, self.drift_neighbours, self.geometry)

    def drift_of(self, draw: Draw, value_sets: np.ndarray | None = None) -> Drift:
        """The drift's estimate from all the data: from the draw's own values, or from each of some sets."""
        sets = [None] if value_sets is None else value_sets
        solutions = [self.likelihood.solve(self.terms, draw, precision=False, values=each) for each in sets]
        return Drift(np.array([each.coefficients for each in solutions]), solutions[0].coefficient_covariance)

    def drifts(self, draws: Sequence[Draw], values: np.ndarray | None = None) -> list[Drift]:
        """The same for several draws, with `values` as (draws, sets, values)."""
        # Planned now, and not by several threads at once.
        _ = self.likelihood
        return thread_map(lambda i: self.drift_of(draws[i], None if values is None else values[i]), range(len(draws)))
