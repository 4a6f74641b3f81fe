"""A problem's likelihood, and the solver that evaluates it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Protocol

import numpy as np

from bayesgeo.covariance.kernels import Exponential, Gaussian, Matern
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.likelihood import separable
from bayesgeo.likelihood.limits import is_small
from bayesgeo.likelihood.network import network_solver
from bayesgeo.likelihood.parts import Blocks, Kernels, Part, Pullback
from bayesgeo.likelihood.plan import exact_plan, merge_lags, pairs_of, vecchia_plans
from bayesgeo.likelihood.range_lattice import RangeLattice
from bayesgeo.likelihood.series import series_solver
from bayesgeo.likelihood.solution import Inputs, Solution
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.observation.gaussian import Gaussian as GaussianValues
from bayesgeo.problem.problem import Problem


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
    """A problem's likelihood: exact, or on so many `neighbours` under a `geometry`.

    It is that of all the values, unless it has been thinned to those that are `scored`.
    """

    problem: Problem
    solver: Solver
    neighbours: int | None
    geometry: Geometry
    scored: np.ndarray | None = None

    @property
    def exact(self) -> bool:
        return self.neighbours is None

    @property
    def name(self) -> str:
        """The words for it as a reference."""
        return "the exact likelihood" if self.exact else f"{self.neighbours} neighbours"

    @property
    def parts(self) -> Sequence[Part]:
        return self.solver.parts if isinstance(self.solver, Blocks) else ()

    def thinned(self, parts: int) -> "Likelihood":
        """The likelihood of so many parts alone, spread over the survey."""
        chosen = (2 * np.arange(parts) + 1) * len(self.parts) // (2 * parts)
        kept = [self.parts[index] for index in chosen.tolist()]
        return replace(self, solver=Blocks(kept), scored=np.concatenate([part.own_values for part in kept]))

    def log_jacobian(self, seen: GaussianValues) -> Any:
        """What carries the density of a draw's Gaussian values to the scale of `Observations.values`."""
        if self.problem.observations.is_plain:
            return 0.0
        return (seen.log_stretch if self.scored is None else seen.log_stretch[self.scored]).sum()

    def solve(self, terms: Terms, draw: Draw, *, precision: bool = True, values: np.ndarray | None = None) -> Solution:
        """The solution for the Gaussian values as this draw has them, or for other `values` in their place."""
        seen = GaussianValues.under(self.problem.observations, draw)
        values = seen.values if values is None else values
        inputs = Inputs.of(terms.matrices(draw), terms.family.parity, values, seen.design, seen.noise)
        solution = self.solver.solve(inputs, partial(terms.kernels, draw), precision=precision)
        return replace(solution, log_density=solution.log_density + self.log_jacobian(seen))

    def range_lattice(self, terms: Terms) -> RangeLattice | None:
        """A quicker way to the gradient, if k depends smoothly on one range and on nothing else."""
        solver = self.solver
        observations = self.problem.observations
        if not isinstance(solver, separable.Separable) or len(observations.censored):
            return None
        structure = terms.family.spatial[0]
        range_name = name_of(structure, "range")
        if not isinstance(structure, Exponential | Gaussian | Matern) or terms.geometry != [range_name]:
            return None

        def kernels_at(reach: float) -> np.ndarray:
            return terms.kernels({range_name: np.array(reach)}, solver.pairs)

        return RangeLattice.of(solver, observations.values, observations.design, kernels_at, self.problem.sites.radius)

    def gradient(self, terms: Terms, parameters: Draw, inputs: Inputs) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for the `parameters` of k laid end to end, and for the values.

        Then come those for the design and the noise, which are plain zeros unless a draw can change them.
        """
        arguments = inputs, partial(terms.kernels, parameters), partial(terms.pullback, parameters)
        if self.problem.observations.is_plain:
            return *self.solver.gradient(*arguments), 0.0, 0.0
        assert isinstance(self.solver, Blocks)
        return self.solver.full_gradient(*arguments)


def exact_likelihood(problem: Problem, *, is_reused: bool = True) -> Likelihood:
    """The likelihood from the whole covariance matrix, or from its eigendecomposition if it has one.

    Finding the pairs that share a lag pays only if it `is_reused`.
    """
    plan = exact_plan(problem.site, problem.observations.variable)
    if is_reused or problem.sites.support.any():
        plan = merge_lags(plan, problem.sites)
    pairs = pairs_of(plan, problem.sites)
    if problem.spatial is None:
        return Likelihood(problem, Blocks([Part.of(plan, pairs)]), None, Geometry.plain(problem.ndim))
    solver = separable.Separable(plan.layout.rows, separable.pair_table(plan), pairs, problem.spatial)
    return Likelihood(problem, solver, None, Geometry.plain(problem.ndim))


def likelihood_of(problem: Problem, neighbours: int | None, geometry: Geometry | None = None) -> Likelihood:
    """Block Vecchia on so many neighbours, or with None the exact likelihood. By default, distance is plain.

    The blocks are in max-min order or, on an evenly spaced series or network where that is cheaper, in time order.
    """
    if neighbours is None:
        return exact_likelihood(problem)
    geometry = geometry or Geometry.plain(problem.ndim)
    in_time_order = series_solver(problem, neighbours, geometry) or network_solver(problem, neighbours, geometry)
    if in_time_order is not None:
        return Likelihood(problem, in_time_order, neighbours, geometry)
    plans = (merge_lags(plan, problem.sites) for plan in vecchia_plans(problem, geometry, neighbours))
    parts = [Part.of(plan, pairs_of(plan, problem.sites)) for plan in plans]
    return Likelihood(problem, Blocks(parts), neighbours, geometry)


def reference_for(likelihood: Likelihood) -> Likelihood:
    """What an approximate likelihood is checked against: the exact one if affordable, or else twice the neighbours."""
    if likelihood.neighbours is None:
        return likelihood
    if is_small(likelihood.problem):
        return exact_likelihood(likelihood.problem)
    return likelihood_of(likelihood.problem, 2 * likelihood.neighbours, likelihood.geometry)
