"""A problem's likelihood, and the solver that evaluates it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol
from weakref import WeakKeyDictionary

import numpy as np

from bayesgeo.covariance.kernels import Exponential, Gaussian, Matern
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw, Offsets, Terms
from bayesgeo.likelihood import separable
from bayesgeo.likelihood.parts import Blocks, Kernels, Part, Pullback
from bayesgeo.likelihood.plan import exact_plan, merge_lags, pairs_of, vecchia_plans
from bayesgeo.likelihood.range_lattice import RangeLattice
from bayesgeo.likelihood.solution import Inputs, Solution
from bayesgeo.problem.problem import Problem, layouts


class Solver(Protocol):
    """A way to evaluate the likelihood from M, `k` and the values. It knows no family."""

    @property
    def cost(self) -> float:
        """A rough price of one gradient."""

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for what `k` depends on, and for the values."""


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A problem's likelihood: exact, or on so many `neighbours`."""

    problem: Problem
    solver: Solver
    neighbours: int | None
    offsets: Offsets

    @property
    def exact(self) -> bool:
        return self.neighbours is None

    @property
    def parts(self) -> Sequence[Part]:
        return self.solver.parts if isinstance(self.solver, Blocks) else ()

    def thinned(self, parts: int) -> "Likelihood":
        """The likelihood of so many parts alone, spread over the survey."""
        chosen = (2 * np.arange(parts) + 1) * len(self.parts) // (2 * parts)
        return replace(self, solver=Blocks([self.parts[index] for index in chosen.tolist()]))

    def _inputs(self, terms: Terms, m: np.ndarray, values: np.ndarray) -> Inputs:
        observations = self.problem.observations
        return Inputs.of(m, terms.family.parity, values, observations.design, observations.noise)

    def solve(self, terms: Terms, draw: Draw, *, precision: bool = True, values: np.ndarray | None = None) -> Solution:
        """The solution for the observations as this draw has them, or for other `values`."""
        values = self.problem.observations.filled(draw) if values is None else values
        inputs = self._inputs(terms, terms.matrices(draw), values)
        return self.solver.solve(inputs, partial(terms.kernels, draw), precision=precision)

    def range_lattice(self, terms: Terms) -> RangeLattice | None:
        """A quicker way to the gradient, if k depends smoothly on one range and on nothing else."""
        solver, observations = self.solver, self.problem.observations
        if not isinstance(solver, separable.Separable) or len(observations.censored):
            return None
        structure = terms.family.spatial[0]
        smooth = isinstance(structure, Exponential | Gaussian | Matern) and terms.geometry == [
            name_of(structure, "range")
        ]
        if not smooth:
            return None
        return RangeLattice.of(
            solver,
            observations.values,
            observations.design,
            lambda reach: terms.kernels({terms.geometry[0]: np.array(reach)}, solver.pairs),
            self.problem.sites.radius,
        )

    def gradient(self, terms: Terms, m: np.ndarray, geometry: Draw, values: np.ndarray) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, the geometry laid end to end, and the values."""
        steps = partial(terms.kernels, geometry), partial(terms.pullback, geometry)
        return self.solver.gradient(self._inputs(terms, m, values), *steps)


def exact_likelihood(problem: Problem) -> Likelihood:
    """The likelihood from the whole covariance matrix, or from its eigendecomposition if it has one."""
    plan = merge_lags(exact_plan(problem.site, problem.observations.variable), problem.sites)
    pairs = pairs_of(plan, problem.sites)
    if problem.spatial is None:
        return Likelihood(problem, Blocks([Part.of(plan, pairs)]), None, Offsets())
    solver = separable.Separable(plan.layout.rows, separable.pair_table(plan), pairs, problem.spatial)
    return Likelihood(problem, solver, None, Offsets())


def likelihood_of(problem: Problem, neighbours: int | None, offsets: Offsets | None = None) -> Likelihood:
    """Block Vecchia on so many neighbours, or with None the exact likelihood."""
    if neighbours is None:
        return exact_likelihood(problem)
    offsets = offsets or Offsets()
    observations = problem.observations
    crowding = len(problem.sites) / len(np.unique(observations.sample))
    places = layouts(problem.sites, offsets)
    plans = vecchia_plans(places, problem.site, observations.variable, neighbours, crowding, offsets.echoes)
    merged = (merge_lags(plan, problem.sites) for plan in plans)
    parts = [Part.of(plan, pairs_of(plan, problem.sites)) for plan in merged]
    return Likelihood(problem, Blocks(parts), neighbours, offsets)


_KEPT: WeakKeyDictionary[Problem, tuple[object, Solver]] = WeakKeyDictionary()


def kept_likelihood(problem: Problem, neighbours: int | None, offsets: Offsets) -> Likelihood:
    """The same, kept until another is asked for. A large survey takes a while to plan, and each map needs one."""
    key = (neighbours, *(np.array(each).tobytes() for each in offsets))
    if problem not in _KEPT or _KEPT[problem][0] != key:
        _KEPT[problem] = key, likelihood_of(problem, neighbours, offsets).solver
    return Likelihood(problem, _KEPT[problem][1], neighbours, offsets)
