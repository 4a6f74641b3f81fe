"""Some posterior draws and a neighbourhood: the systems from which every map is made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial

import numpy as np

from bayesgeo.covariance.sites import Sites
from bayesgeo.covariance.terms import Draw, Terms, typical_draw
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, check_choice
from bayesgeo.indexing import number_rows
from bayesgeo.kriging import accuracy, local
from bayesgeo.kriging.accuracy import Estimates, MeasuredErrors
from bayesgeo.kriging.local import Patch, Probe, Reach
from bayesgeo.kriging.neighbourhoods import Collocated, Moving, moving_patches
from bayesgeo.kriging.posterior import Posterior
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.system import Drift, Neighbourhood, System
from bayesgeo.kriging.target_sites import TILE_PAIRS, TargetLags, TargetSites
from bayesgeo.likelihood import limits
from bayesgeo.problem.admissible import check_smooth
from bayesgeo.problem.geometry.ordering import max_min_order
from bayesgeo.problem.geometry.search import NeighbourSearch
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem

_OUTLINE_POINTS = 100


@dataclass(frozen=True, eq=False)
class Cokriging:
    """The systems of some posterior draws.

    Attributes
    ----------
    detailed
        Variances are the costly part and differ little between draws, so they are computed for so many at most.
        With none, there are only means.
    errors
        Collects what the approximations measure.
    values
        In place of the observations, (draws, sets, values).
    """

    posterior: Posterior
    draws: Sequence[Draw]
    detailed: int
    errors: MeasuredErrors
    neighbourhood: str | Moving | Collocated | None = None
    values: np.ndarray | None = None

    @property
    def problem(self) -> Problem:
        return self.posterior.problem

    @property
    def terms(self) -> Terms:
        return self.posterior.terms

    @property
    def observations(self) -> Observations:
        return self.problem.observations

    def means_only(self) -> "Cokriging":
        """The same systems, for results that need no variance."""
        return replace(self, detailed=0)

    def locate(self, targets: Targets, kept: np.ndarray | None = None) -> TargetSites:
        """Sites for the targets. A slope needs all the `kept` structures to be smooth."""
        if targets.has_slopes:
            check_smooth(self.terms.family, self.draws[0], self.observations.variables, kept=kept)
        return TargetSites.of(targets, self.problem, typical_draw(self.draws))

    @cached_property
    def secondary(self) -> list[int]:
        """The collocated variables."""
        names = self.neighbourhood.variables if isinstance(self.neighbourhood, Collocated) else ()
        for name in names:
            check_choice("variable", name, self.observations.variables)
        if names and (self.observations.learns_transforms or self.observations.spread):
            raise InputError(
                'A collocated neighbourhood cannot serve transform="auto" or a spread. Add the secondary values to the '
                "samples instead."
            )
        if len(names) == len(self.observations.variables):
            raise InputError(
                "Every variable is collocated, so nothing is left to predict. Name only the secondary ones."
            )
        return [self.observations.variables.index(name) for name in names]

    @cached_property
    def _eligible(self) -> np.ndarray:
        """Which values may enter a system. A collocated variable's do so only beside another variable's."""
        variable = self.observations.variable
        if not self.secondary:
            return np.ones(len(variable), bool)
        place = number_rows(list(self.problem.places.T))
        is_beside = np.isin(place, place[~np.isin(variable, self.secondary)])
        # A variable that is at none of those places still needs its mean, and so keeps all its values.
        return is_beside | ~np.isin(variable, variable[is_beside])

    @cached_property
    def is_global(self) -> bool:
        """Whether one system serves all the targets."""
        if self.neighbourhood == "global":
            limits.check_one_system(self.problem.order, 'neighbourhood="global"', "Leave it out, for local ones.")
            return True
        if isinstance(self.neighbourhood, Moving):
            return False
        if self._eligible.sum() <= limits.GLOBAL_VALUES or limits.is_small(self.problem):
            return True
        # An exact drift takes the whole factor, and with that in hand, conditioning a field costs little more.
        is_conditioning = self.values is not None
        return is_conditioning and self.posterior.drift_neighbours is None and limits.can_fall_back(self.problem)

    @cached_property
    def everything(self) -> Neighbourhood:
        """The neighbourhood of all the values."""
        return Neighbourhood.of(self.problem, np.flatnonzero(self._eligible), is_reused=len(self.posterior.draws) > 1)

    @cached_property
    def _shared_drifts(self) -> Sequence[Drift]:
        """The local systems of a large survey share one drift, estimated from all the data."""
        if self.posterior.drift_error is not None:
            self.errors.record(accuracy.DRIFT, self.posterior.drift_error)
        return self.posterior.drifts(self.draws, self.values)

    def shares_drift(self, near: Neighbourhood) -> bool:
        """Whether a system takes the survey's drift. One that holds all the data, or a moving one, finds its own."""
        return not isinstance(self.neighbourhood, Moving) and len(near.values) < self._eligible.sum()

    def system(self, near: Neighbourhood, index: int, *, prefers_single: bool = False) -> System:
        """The system of one of the draws."""
        drift = self._shared_drifts[index] if self.shares_drift(near) else None
        values = None if self.values is None else self.values[index]
        return System(near, self.terms, self.draws[index], drift, values, prefers_single=prefers_single)

    def batches(
        self, targets: TargetSites, size: int, wanted: Sequence[Quantities]
    ) -> Iterator[tuple[np.ndarray, Neighbourhood]]:
        """Cut targets into batches of at most `size`, each with a neighbourhood that serves what is `wanted` there."""
        if self.is_global:
            for batch in _even_batches(len(targets), size):
                yield batch, self.everything
            return
        if isinstance(self.neighbourhood, Moving):
            geometry = self.posterior.geometry
            patches = moving_patches(self.neighbourhood, self.problem, geometry, targets.sites.coords, size)
        else:
            patches = self._local_patches(targets, size, wanted)
        for patch in patches:
            is_whole = len(patch.values) == self._eligible.sum()
            yield patch.targets, self.everything if is_whole else self._neighbourhood_of(patch)

    def _neighbourhood_of(self, patch: Patch, *, is_reused: bool = True) -> Neighbourhood:
        limits.check_one_system(len(patch.values), "This neighbourhood", "Use a smaller one.")
        return Neighbourhood.of(self.problem, patch.values, is_reused=is_reused and len(self.draws) > 1)

    def _local_patches(self, targets: TargetSites, size: int, wanted: Sequence[Quantities]) -> Iterator[Patch]:
        """Each strip of a grid is cut and checked as if it stood alone, as it does on a cluster."""
        search = self.problem.search(self.posterior.geometry, self._eligible)
        for strip in np.split(np.arange(len(targets)), np.flatnonzero(np.diff(targets.strip)) + 1):
            for patch in self._checked_patches(search, targets.take(strip), size, wanted):
                yield Patch(strip[patch.targets], patch.values)

    def _checked_patches(
        self, search: NeighbourSearch, targets: TargetSites, size: int, wanted: Sequence[Quantities]
    ) -> list[Patch]:
        centres = targets.sites.coords
        outlines = _outlines(targets.sites, search.geometry.metrics[0])

        @cache
        def patches_at(reach: Reach) -> list[Patch]:
            return local.cut_into_patches(search, reach, centres, size, outlines)

        def points_of(chosen: np.ndarray) -> np.ndarray:
            covered = [outlines[target] for target in chosen.tolist()] if outlines else []
            return np.concatenate([centres[chosen], *covered])

        def errors_of(reach: Reach, patch: Patch, index: int) -> np.ndarray:
            wider = local.widened(search, reach, patch, points_of)
            probes = targets.take(wider.targets)
            used = self._estimates(patch, probes, index, wanted[index])
            return used.errors(self._estimates(wider, probes, index, wanted[index]))

        def probes_at(reach: Reach) -> list[Probe]:
            # Found now, and not inside a thread.
            _ = self._shared_drifts
            probed = local.probe_patches(patches_at(reach))
            return [partial(errors_of, reach, patch, number % len(wanted)) for number, patch in enumerate(probed)]

        def saves_work(reach: Reach) -> bool:
            quantities = len(wanted[0].level)
            patches = patches_at(reach)
            in_patches = sum(local.work(len(each.values), quantities * len(each.targets)) for each in patches)
            checking = local.work_of_checking([len(each.values) for each in patches]) / len(wanted)
            return in_patches + checking < local.work(len(search.values), quantities * len(targets))

        checked = local.sufficient_reach(search, probes_at, saves_work if limits.can_fall_back(self.problem) else None)
        if checked is None:
            return [Patch(batch, search.values) for batch in _even_batches(len(targets), size)]
        checked.record(self.errors)
        return patches_at(checked.reach)

    def _estimates(self, patch: Patch, targets: TargetSites, index: int, wanted: Quantities) -> Estimates:
        """Cokrige a few targets from a patch's values, under one draw."""
        draw = self.draws[index]
        near = self._neighbourhood_of(patch, is_reused=False)
        system = self.system(near, index)
        dual = system.dual()
        (own,), support = targets.own_kernels(self.terms, [draw])
        means, variances = [], []
        for tile in targets.tiles(max(TILE_PAIRS // int(near.sites.sizes.sum()), 1)):
            lags = TargetLags(targets.take(tile), near.sites)
            k = lags.kernels(self.terms, draw)
            means.append(dual.mean(wanted, k, lags.features)[0])
            variances.append(system.variance(wanted, k, lags.features, own[:, support[tile]]))
        return Estimates(np.hstack(means), np.hstack(variances))


def _even_batches(targets: int, size: int) -> list[np.ndarray]:
    return np.array_split(np.arange(targets), -(-targets // size))


def _outlines(sites: Sites, metric: np.ndarray) -> list[np.ndarray] | None:
    """For each target that has a support, a few points that are spread over it."""
    if not sites.support.any():
        return None
    spread = []
    for offsets in np.split(sites.stencils.offsets, sites.stencils.starts[1:]):
        count = min(len(offsets) // 4 + 1, _OUTLINE_POINTS)
        spread.append(offsets[max_min_order(offsets @ metric.T)[:count]])
    return [centre + spread[support] for centre, support in zip(sites.coords, sites.support, strict=True)]
