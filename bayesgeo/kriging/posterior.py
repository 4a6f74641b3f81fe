"""A problem with draws of its parameters: what every map, simulation and validation of a fit starts from."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms, typical_draw
from bayesgeo.kriging.system import Drift, Neighbourhood, System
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

    def drifts(self, draws: Sequence[Draw], values: np.ndarray | None = None) -> list[Drift]:
        """Each draw's drift, estimated from all the data, or from each set of `values`, (draws, sets, values)."""
        in_turn = False
        if self.drift_neighbours is None:
            everything = np.arange(len(self.problem.observations))
            near = Neighbourhood.of(self.problem, everything, is_reused=len(self.draws) > 1)
            drift_of = partial(_exact_drift, near, self.terms)
            in_turn = near.is_large
        else:
            drift_of = partial(_approximate_drift, self.likelihood, self.terms)
        sets = [None] * len(draws) if values is None else list(values)
        return thread_map(lambda index: drift_of(draws[index], sets[index]), range(len(draws)), serial=in_turn)


def _exact_drift(near: Neighbourhood, terms: Terms, draw: Draw, value_sets: np.ndarray | None) -> Drift:
    """One factor serves all the sets."""
    return System(near, terms, draw, None, value_sets).drift


def _approximate_drift(likelihood: Likelihood, terms: Terms, draw: Draw, value_sets: np.ndarray | None) -> Drift:
    sets = [None] if value_sets is None else value_sets
    solutions = [likelihood.solve(terms, draw, precision=False, values=each) for each in sets]
    return Drift(np.array([each.coefficients for each in solutions]), solutions[0].coefficient_covariance)
