"""The ways to solve each draw's system for a map, and the checks that choose among them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from bayesgeo.kriging import accuracy, borrowing, turned_system, variance_forms
from bayesgeo.kriging.accuracy import Estimates
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.shared_kernels import SharedKernels
from bayesgeo.kriging.single_precision import LEAST_SHARE
from bayesgeo.kriging.system import Dual, Neighbourhood
from bayesgeo.kriging.target_sites import TargetLags, TargetSites
from bayesgeo.kriging.turned_system import TurnedSystem
from bayesgeo.kriging.turned_variances import TurnedVariances
from bayesgeo.kriging.variance_forms import VarianceForms
from bayesgeo.likelihood.singular import SingularError
from bayesgeo.threads import thread_map

MANY_TARGETS = 1000
"""A map with fewer is worked out in double precision."""

LARGEST_ROUNDING = 2e-3
"""Single precision and shared kernels are used only if they move no probe by more than this, in kriging sds."""

_SAMPLED_PROBES = 3
"""Shared kernels are fitted at one in so many of the probes, and checked at all of them."""

_FEWEST_LENDERS = 4
_CHECKED_DRAWS = 4

type Variances = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
"""`System.variance` for one draw's quantities."""


class Solved(NamedTuple):
    """One draw's system, ready for any targets."""

    dual: Dual
    variances: Variances


@dataclass(frozen=True, eq=False)
class Solver:
    """Solves the systems of one neighbourhood exactly."""

    cokriging: Cokriging
    near: Neighbourhood
    wanted: Sequence[Quantities]

    def lenders(self, usual: int) -> int | None:
        """How many draws to choose, from their variances at the probes, for the others to borrow from.

        With None it is the `usual` number of first draws, which spares solving those twice.
        """
        return None

    @property
    def works_in_turn(self) -> bool:
        """Whether two draws' systems would take too much memory side by side."""
        return self.near.is_large

    def solve(self, index: int, *, in_full: bool) -> Solved:
        """Solve the system of one draw, whose variances are wanted `in_full` or else at a few probes."""
        system = self.cokriging.system(self.near, index)
        return Solved(system.dual(), partial(system.variance, self.wanted[index]))

    def is_too_fine(self, targets: TargetSites, variance: np.ndarray) -> np.ndarray:
        """Mark the targets, such as those on samples, where a variance, (quantities, targets), needs more digits."""
        return np.zeros(len(targets), bool)

    def estimates(self, solved: Solved, index: int, targets: TargetSites) -> Estimates:
        """Cokrige a few targets under one draw."""
        terms = self.cokriging.terms
        draw = self.cokriging.draws[index]
        lags = TargetLags(targets, self.near.sites)
        k = lags.kernels(terms, draw)
        (own,), support = targets.own_kernels(terms, [draw])
        mean = solved.dual.mean(self.wanted[index], k, lags.features)[0]
        return Estimates(mean, solved.variances(k, lags.features, own[:, support]))


class SingleSolver(Solver):
    """Solves them in single precision, wherever a draw's matrix allows that."""

    def lenders(self, usual: int) -> int:
        return max(usual // 2, _FEWEST_LENDERS)

    def solve(self, index: int, *, in_full: bool) -> Solved:
        wanted = self.wanted[index]
        system = self.cokriging.system(self.near, index, prefers_single=True)
        if in_full and system.is_single and variance_forms.are_smaller(self.near, wanted):
            return Solved(system.dual(), VarianceForms(system, self.near, wanted))
        return Solved(system.dual(), partial(system.variance, wanted))

    def is_too_fine(self, targets: TargetSites, variance: np.ndarray) -> np.ndarray:
        (own,), support = targets.own_kernels(self.cokriging.terms, self.cokriging.draws[:1])
        prior = self.wanted[0].own @ own[:, support]
        return (variance < LEAST_SHARE * prior).any(axis=0)

    def shared_kernels(self, duals: Sequence[Dual], probes: TargetSites, variances: np.ndarray) -> SharedKernels | None:
        """The quick way to all the draws' means, if it holds at some probes. `variances` are the draws' there."""
        terms = self.cokriging.terms
        draws = self.cokriging.draws
        if terms.family.separates_variables:
            return None
        lags = TargetLags(probes, self.near.sites)
        at_zero_lag, _ = probes.own_kernels(terms, draws)
        sampled = []
        true_means = []
        for draw, dual, wanted, own in zip(draws, duals, self.wanted, at_zero_lag, strict=True):
            k = lags.kernels(terms, draw)
            true_means.append(dual.mean(wanted, k, lags.features)[0])
            sampled.append(np.hstack([k[:, ::_SAMPLED_PROBES].reshape(len(k), -1), own]))
        shared = SharedKernels.of(terms, draws, np.stack(sampled, axis=1), duals, self.wanted)
        if shared is None:
            return None

        sd = np.sqrt(np.where(variances > 0, variances, np.inf))
        error = (np.abs(shared.means(lags) - true_means) / sd).max()
        if not error <= LARGEST_ROUNDING:
            return None
        self.cokriging.errors.record(accuracy.SOLVER, error)
        return shared


@dataclass(frozen=True, eq=False)
class TurnedSolver(Solver):
    """Solves the system of a whole survey of many variables, in the `SiteBasis` that has so many `rough_terms`."""

    rough_terms: int

    @property
    def works_in_turn(self) -> bool:
        return False

    def lenders(self, usual: int) -> int:
        return usual

    def system(self, index: int) -> TurnedSystem:
        cokriging = self.cokriging
        values = None if cokriging.values is None else cokriging.values[index]
        return TurnedSystem(self.near, cokriging.terms, cokriging.draws[index], self.rough_terms, values)

    def solve(self, index: int, *, in_full: bool) -> Solved:
        system = self.system(index)
        if not system.basis.has_converged:
            self.cokriging.errors.record(accuracy.SOLVER, np.nan)
        return Solved(system.dual(), TurnedVariances(system, self.wanted[index]))


def for_many_variables(cokriging: Cokriging, targets: TargetSites, wanted: Sequence[Quantities]) -> Solver | None:
    """The most accurate solver for the whole of a survey of many variables, or None if it needs local systems."""
    if cokriging.neighbourhood is not None or not turned_system.suits(cokriging.problem) or cokriging.is_global:
        return None
    near = cokriging.everything
    candidates = [TurnedSolver(cokriging, near, wanted, each) for each in turned_system.partings(cokriging.problem)]
    try:
        if not candidates[0].system(0).basis.has_converged:
            return None
        errors = _variance_errors(candidates, targets) if cokriging.detailed else np.zeros(1)
    except SingularError:
        return None
    if not errors.min() <= accuracy.LIMITS[accuracy.SOLVER]:
        return None
    cokriging.errors.record(accuracy.SOLVER, errors.min())
    return candidates[int(errors.argmin())]


def _variance_errors(candidates: Sequence[TurnedSolver], targets: TargetSites) -> np.ndarray:
    """Each one's error at a few targets, which a few draws share out: its root mean square for the worst quantity."""
    first = candidates[0]
    checks = borrowing.checks(targets, first.cokriging.posterior.geometry.metrics[0], share=2.0)
    draws = min(_CHECKED_DRAWS, len(first.cokriging.draws), len(checks))

    def errors_under(index: int) -> np.ndarray:
        own_checks = checks.take(np.s_[index::draws])
        system = first.system(index)
        exact = Solved(system.dual(), partial(system.variance, first.wanted[index]))
        reference = first.estimates(exact, index, own_checks)
        found = [each.estimates(each.solve(index, in_full=True), index, own_checks) for each in candidates]
        return np.array([each.errors(reference) for each in found])

    errors = np.ma.masked_invalid(np.concatenate(thread_map(errors_under, range(draws)), axis=-1))
    return np.sqrt((errors**2).mean(axis=-1).filled(0).max(axis=-1))


def for_one_system(exact: Solver, targets: TargetSites) -> Solver:
    """The solver for a map whose targets all share one system: in single precision, if that pays and is harmless."""
    cokriging = exact.cokriging
    has_borrowing_draws = 0 < cokriging.detailed < len(cokriging.draws) and targets.shares_support
    if not has_borrowing_draws or len(targets) < MANY_TARGETS or cokriging.problem.spatial is not None:
        return exact
    if not cokriging.system(exact.near, 0, prefers_single=True).is_single:
        return exact

    quick = SingleSolver(cokriging, exact.near, exact.wanted)
    checks = borrowing.checks(targets, cokriging.posterior.geometry.metrics[0], 1.0)
    found, reference = (solver.estimates(solver.solve(0, in_full=True), 0, checks) for solver in (quick, exact))
    errors = found.errors(reference)[:, ~quick.is_too_fine(checks, reference.variance)]
    if not errors.size or not np.nan_to_num(errors).max() <= LARGEST_ROUNDING:
        return exact
    cokriging.errors.record(accuracy.SOLVER, np.nan_to_num(errors).max())
    return quick
