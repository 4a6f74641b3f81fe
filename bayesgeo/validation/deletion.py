"""Cokriging of groups of values from all the others, without a new system for each group.

With P the precision matrix after the drift is projected out, the errors of a deleted group G are
P_GG^-1 (P y)_G, and their covariance is P_GG^-1 (Dubrule 1983). On a large survey, P's rows come from local systems.
With many variables at each site, they come from a `TurnedSystem`.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache, lru_cache, partial
from itertools import cycle
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging import accuracy, local, turned_system
from bayesgeo.kriging.accuracy import Estimates, MeasuredErrors
from bayesgeo.kriging.local import Patch, Probe, Reach
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.kriging.system import Drift, Neighbourhood, System
from bayesgeo.kriging.turned_system import TurnedSystem
from bayesgeo.likelihood.limits import can_fall_back, is_small
from bayesgeo.likelihood.singular import SingularError
from bayesgeo.problem.geometry.ordering import canonical_order, evenly_spread
from bayesgeo.problem.geometry.search import NeighbourSearch
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.progress import Bar
from bayesgeo.threads import thread_map
from bayesgeo.validation.densities import Densities
from bayesgeo.validation.folds import drift_shares

_SMALL_GROUP = 20
"""Groups of up to so many values share their systems with others nearby."""

_GROUPS_IN_A_PATCH = 300
_VALUES_IN_A_PIECE = 400
_PROBED_GROUPS = 12
_PROBED_DRAWS = 4

_MINOR_SHARE = 0.05
"""A group that holds less of the information on the drift may be predicted, piece by piece, with the survey's drift."""


class Deleted(NamedTuple):
    """For each draw and value, on the transformed scale: its mean and variance, and its whole group's log-density."""

    mean: np.ndarray
    variance: np.ndarray
    log_density: np.ndarray


class _Deletion(NamedTuple):
    """Values that are solved together, and the groups, or pieces of one, that are left out of them in turn.

    Attributes
    ----------
    search
        Among the values that may inform those groups.
    shares_drift
        Whether the drift is the whole survey's, which the formula then leaves each group out of, or the patch's own.
    rough_terms
        If the values are solved as a `TurnedSystem`, the choice of its basis.
    """

    values: np.ndarray
    groups: Sequence[np.ndarray]
    search: NeighbourSearch | None
    shares_drift: bool
    rough_terms: int | None = None


class _LocalDeletions:
    """Plans the deletions of a large survey."""

    def __init__(self, posterior: Posterior, groups: Sequence[np.ndarray]) -> None:
        self._problem = posterior.problem
        self._geometry = posterior.geometry
        self._places = posterior.problem.places
        self.search = self._problem.search(self._geometry)
        # In an order of their own, so that the order of the rows does not decide which are checked.
        observations = self._problem.observations
        rank = np.argsort(canonical_order(self._places @ self._geometry.metrics[0].T, observations.values))
        groups = sorted((group[np.argsort(rank[group])] for group in groups), key=lambda group: rank[group[0]])
        self._small = [group for group in groups if len(group) <= _SMALL_GROUP]
        self._large = [group for group in groups if len(group) > _SMALL_GROUP]
        self._is_minor = drift_shares(observations, self._large) < _MINOR_SHARE
        self._small_patches = cache(self._cut_small)

    @property
    def need_drift(self) -> bool:
        return bool(self._small or self._is_minor.any())

    def every(self, reach: Reach) -> Iterator[_Deletion]:
        """Deletions that predict all the groups."""
        yield from map(self._of_small, self._small_patches(reach))
        for number in range(len(self._large)):
            yield from self._of_large(number, reach)

    def probes(self, reach: Reach) -> list[_Deletion]:
        """A few of those, with a few of the small groups of each."""
        found = list(map(self._of_small, local.probe_patches(self._small_patches(reach)))) if self._small else []
        for number in evenly_spread(len(self._large), _PROBED_GROUPS).tolist():
            pieces = list(self._of_large(number, reach))
            found += [pieces[index] for index in evenly_spread(len(pieces), 2).tolist()]
        return found

    def widened(self, deletion: _Deletion, reach: Reach) -> tuple[_Deletion, np.ndarray]:
        """The deletion that another is checked against, and the values around which it is wider.

        With all the values in it, its drift is its own.
        """
        assert deletion.search
        members = np.concatenate(deletion.groups)
        wider = local.widened(deletion.search, reach, Patch(members, deletion.values), self._places.__getitem__)
        values = np.union1d(wider.values, deletion.values)
        is_whole = len(deletion.search.values) <= local.EXACT_REFERENCE
        return deletion._replace(values=values, shares_drift=deletion.shares_drift and not is_whole), wider.targets

    def _cut_small(self, reach: Reach) -> list[Patch]:
        if not self._small:
            return []
        centres = self._places[[group[0] for group in self._small]]
        outlines = [self._places[group] for group in self._small]
        is_scattered = any(np.ptp(outline, axis=0).any() for outline in outlines)
        # A group's own values are among its nearest, and must not take the places of others.
        own = max(np.bincount(self._problem.observations.variable[group]).max() for group in self._small)
        further = replace(reach, nearest=reach.nearest + int(own) - 1)
        return local.cut_into_patches(
            self.search, further, centres, _GROUPS_IN_A_PATCH, outlines if is_scattered else None
        )

    def _of_small(self, patch: Patch) -> _Deletion:
        groups = [self._small[index] for index in patch.targets]
        return _Deletion(np.union1d(patch.values, np.concatenate(groups)), groups, self.search, shares_drift=True)

    def _of_large(self, number: int, reach: Reach) -> Iterator[_Deletion]:
        """A large group is predicted piece by piece, each from the values that are nearest to it outside the group."""
        group = self._large[number]
        is_outside = np.ones(len(self._places), bool)
        is_outside[group] = False
        search = self._problem.search(self._geometry, is_outside)
        for patch in local.cut_into_patches(search, reach, self._places[group], _VALUES_IN_A_PIECE):
            piece = group[patch.targets]
            yield _Deletion(np.union1d(patch.values, piece), [piece], search, bool(self._is_minor[number]))


@lru_cache(maxsize=1)
def _plain_densities(observations: Observations) -> Densities:
    """No draw changes these, so all the patches of a large survey share them."""
    return Densities(observations, {})


class _Solver:
    """Leaves each of a deletion's groups out, under any draw."""

    def __init__(self, problem: Problem, terms: Terms, deletion: _Deletion, *, is_reused: bool) -> None:
        self._observations = observations = problem.observations
        self._terms = terms
        self._shares_drift = deletion.shares_drift
        self._near = Neighbourhood.of(problem, deletion.values, is_reused=is_reused)
        self._rough_terms = deletion.rough_terms
        self.is_large = self._near.is_large and deletion.rough_terms is None
        self.has_converged = True
        self._row = np.empty(len(observations), int)
        self._row[self._near.values] = np.arange(len(deletion.values))

        is_censored = observations.lower < observations.upper
        exact_first = [group[np.argsort(is_censored[group], kind="stable")] for group in deletion.groups]
        sizes = sorted({len(group) for group in exact_first})
        self._by_size = [np.array([group for group in exact_first if len(group) == size]) for size in sizes]

    def _precision(
        self, draw: Draw, drift: Drift | None, *, is_exact: bool
    ) -> tuple[Callable[..., np.ndarray], np.ndarray]:
        if self._rough_terms is None:
            return System(self._near, self._terms, draw, drift if self._shares_drift else None).precision()
        system = TurnedSystem(self._near, self._terms, draw, self._rough_terms)
        if not system.basis.has_converged:
            self.has_converged = False
        return system.precision(is_exact=is_exact)

    def solve(self, draw: Draw, drift: Drift | None, *, is_exact: bool = False) -> Iterator[tuple[np.ndarray, Deleted]]:
        """For each size: the groups, as (groups, values), and their predictions. Each group has one log-density.

        A `TurnedSystem` approximates its precisions, unless it `is_exact`.
        """
        precision_of, weighted = self._precision(draw, drift, is_exact=is_exact)
        densities = self._densities(draw)
        values = densities.gaussian.values
        spread = np.broadcast_to(densities.gaussian.spread, values.shape)
        for members in self._by_size:
            covariance = np.linalg.inv(precision_of(self._row[members]))
            error = (covariance @ weighted[self._row[members], None])[..., 0]
            mean = spread[members] * (values[members] - error)
            variance = spread[members] ** 2 * densities.without_gross_error(members, np.einsum("gii->gi", covariance))
            yield members, Deleted(mean, variance, _log_density(densities, members, error, covariance))

    def _densities(self, draw: Draw) -> Densities:
        observations = self._observations
        if not observations.is_plain or len(observations.censored):
            return Densities(observations, draw)
        return _plain_densities(observations)

    def estimates(self, draw: Draw, drift: Drift | None, values: np.ndarray, *, is_exact: bool = False) -> Estimates:
        """The means and variances of some of the groups' values, as one quantity."""
        found = [(np.isin(members, values), deleted) for members, deleted in self.solve(draw, drift, is_exact=is_exact)]
        mean = np.concatenate([deleted.mean[is_wanted] for is_wanted, deleted in found])
        variance = np.concatenate([deleted.variance[is_wanted] for is_wanted, deleted in found])
        return Estimates(mean[None], variance[None])


def _log_density(densities: Densities, members: np.ndarray, error: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """That of each group, value by value given those before it.

    Its inverse is a proper importance weight, though the later terms depend on the earlier values' imputations and
    gross errors.
    """
    factor = np.linalg.cholesky(covariance)
    sd = np.einsum("gii->gi", factor)
    innovation = sd * np.linalg.solve(factor, error[..., None])[..., 0]
    return densities.log_density(members, innovation, densities.without_gross_error(members, sd**2)).sum(axis=1)


def _of_many_variables(
    posterior: Posterior, draws: Sequence[Draw], groups: Sequence[np.ndarray], log: MeasuredErrors
) -> _Deletion | None:
    """The most accurate deletion from the whole of a survey of many variables, or None if it needs local ones."""
    problem = posterior.problem
    if not turned_system.suits(problem) or any(np.ptp(problem.site[group]) for group in groups):
        return None
    everything = np.arange(len(problem.observations))
    firsts = [group[0] for group in groups]
    positions = problem.places[firsts] @ posterior.geometry.metrics[0].T
    order = canonical_order(positions, np.array([problem.observations.values[group].max() for group in groups]))
    probed = [groups[index] for index in order[evenly_spread(len(groups), _PROBED_GROUPS)]]
    partings = turned_system.partings(problem)
    checked_draws = min(_PROBED_DRAWS, len(draws), len(probed))

    def errors_under(index: int) -> np.ndarray:
        own = probed[index::checked_draws]
        deletions = [_Deletion(everything, own, None, shares_drift=False, rough_terms=each) for each in partings]
        solvers = [_Solver(problem, posterior.terms, deletion, is_reused=False) for deletion in deletions]
        reference = solvers[0].estimates(draws[index], None, everything, is_exact=True)
        errors = np.vstack([solver.estimates(draws[index], None, everything).errors(reference) for solver in solvers])
        return errors if solvers[0].has_converged else errors + np.inf

    try:
        errors = np.sqrt((np.hstack(thread_map(errors_under, range(checked_draws))) ** 2).mean(axis=1))
    except SingularError:
        return None
    if not errors.min() <= accuracy.LIMITS[accuracy.SOLVER]:
        return None
    log.record(accuracy.SOLVER, errors.min())
    return _Deletion(everything, groups, None, shares_drift=False, rough_terms=partings[int(errors.argmin())])


def _planned(
    posterior: Posterior, draws: Sequence[Draw], groups: Sequence[np.ndarray], log: MeasuredErrors
) -> tuple[Iterable[_Deletion], Sequence[Drift | None]]:
    """The deletions, checked if they are local, and the drift of each draw if they need it."""
    problem = posterior.problem
    size = len(problem.observations)
    no_drifts: Sequence[Drift | None] = [None] * len(draws)
    whole = [_Deletion(np.arange(size), groups, None, shares_drift=False)]
    if is_small(problem):
        return whole, no_drifts
    turned = _of_many_variables(posterior, draws, groups, log)
    if turned:
        return [turned], no_drifts
    deletions = _LocalDeletions(posterior, groups)

    @cache
    def drifts() -> Sequence[Drift | None]:
        return posterior.drifts(draws) if deletions.need_drift else no_drifts

    def errors_of(reach: Reach, deletion: _Deletion, draw: Draw, drift: Drift | None) -> np.ndarray:
        wider, probed = deletions.widened(deletion, reach)
        used, reference = (
            _Solver(problem, posterior.terms, each, is_reused=False).estimates(draw, drift, probed)
            for each in (deletion, wider)
        )
        return used.errors(reference)

    def probes_at(reach: Reach) -> list[Probe]:
        in_turn = zip(deletions.probes(reach), cycle(draws), cycle(drifts()), strict=False)
        return [partial(errors_of, reach, *each) for each in in_turn]

    def saves_work(reach: Reach) -> bool:
        sizes = [len(deletion.values) for deletion in deletions.every(reach)]
        in_patches = sum(local.work(each, each) for each in sizes) + local.work_of_checking(sizes) / len(draws)
        return in_patches < local.work(size, size)

    checked = local.sufficient_reach(deletions.search, probes_at, saves_work if can_fall_back(problem) else None)
    if checked is None:
        return whole, no_drifts
    checked.record(log)
    return deletions.every(checked.reach), drifts()


def delete(
    posterior: Posterior, draws: Sequence[Draw], groups: Sequence[np.ndarray], log: MeasuredErrors, bar: Bar
) -> Deleted:
    """Leave out each group of values in turn, under some draws. Values that are in no group stay NaN.

    The pieces of a large group count as independent, given the data outside it.
    """
    size = len(posterior.problem.observations)
    group_of = np.full(size, len(groups))
    for number, group in enumerate(groups):
        group_of[group] = number
    mean, variance = np.full((2, len(draws), size), np.nan)
    log_density = np.zeros((len(draws), len(groups) + 1))
    log_density[:, -1] = np.nan

    def fill(solver: _Solver, index: int) -> None:
        for members, deleted in solver.solve(draws[index], drifts[index]):
            mean[index, members] = deleted.mean
            variance[index, members] = deleted.variance
            log_density[index, group_of[members[:, 0]]] += deleted.log_density
            bar.advance(members.size / len(draws))

    deletions, drifts = _planned(posterior, draws, groups, log)
    for deletion in deletions:
        solver = _Solver(posterior.problem, posterior.terms, deletion, is_reused=len(draws) > 1)
        thread_map(partial(fill, solver), range(len(draws)), serial=solver.is_large)
        if not solver.has_converged:
            log.record(accuracy.SOLVER, np.nan)
    return Deleted(mean, variance, log_density[:, group_of])
