"""A survey, some posterior draws and a neighbourhood: the systems from which every map is made."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesgeo.covariance.sites import number_rows
from bayesgeo.covariance.terms import Draw, Offsets, Terms, typical_draw
from bayesgeo.data.targets import Targets
from bayesgeo.errors import InputError, check_choice
from bayesgeo.kriging import neighbourhoods
from bayesgeo.kriging.neighbourhoods import Collocated, Moving
from bayesgeo.kriging.system import Drift, Neighbourhood, System
from bayesgeo.kriging.target_sites import TargetSites
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.likelihood import Likelihood, kept_likelihood
from bayesgeo.likelihood.limits import check_one_system, is_small
from bayesgeo.problem.admissible import check_smooth
from bayesgeo.problem.geometry.blocks import max_min_order
from bayesgeo.problem.observation.observations import Observations
from bayesgeo.problem.problem import Problem
from bayesgeo.threads import thread_map

_OUTLINE_POINTS = 100


@dataclass(frozen=True, eq=False)
class Cokriging:
    """The systems of some posterior draws.

    Attributes
    ----------
    detailed
        The covariance is the costly part and differs little between draws, so it is computed for so many at most.
    neighbours
        Those of the fit's likelihood, which gives the drift on a large survey.
    values
        In place of the observations, (draws, sets, values).
    """

    problem: Problem
    terms: Terms
    draws: Sequence[Draw]
    detailed: int
    neighbours: int | None
    offsets: Offsets
    neighbourhood: str | Moving | Collocated | None = None
    values: np.ndarray | None = None

    @property
    def observations(self) -> Observations:
        return self.problem.observations

    def locate(self, targets: Targets, kept: np.ndarray | None = None) -> TargetSites:
        """Sites for the targets. A slope needs all the `kept` structures to be smooth."""
        if targets.has_slopes:
            check_smooth(self.terms.family, self.draws[0], self.observations.variables, kept=kept)
        return TargetSites.of(targets, self.problem, typical_draw(self.draws, self.terms.geometry))

    @cached_property
    def secondary(self) -> list[int]:
        """The collocated variables."""
        names = self.neighbourhood.variables if isinstance(self.neighbourhood, Collocated) else ()
        for name in names:
            check_choice("variable", name, self.observations.variables)
        if len(names) == len(self.observations.variables):
            raise InputError(
                "Every variable is collocated, so nothing is left to predict. Name only the secondary ones."
            )
        return [self.observations.variables.index(name) for name in names]

    @cached_property
    def _eligible(self) -> np.ndarray:
        variable = self.observations.variable
        if not self.secondary:
            return np.ones(len(variable), bool)
        place = number_rows(list(self.problem.sites.coords[self.problem.site].T))
        beside = np.isin(place, place[~np.isin(variable, self.secondary)])
        # A variable that is at none of those places still needs its mean, and so keeps all its values.
        return beside | ~np.isin(variable, variable[beside])

    @cached_property
    def is_global(self) -> bool:
        if self.neighbourhood == "global":
            check_one_system(self.problem.order, 'neighbourhood="global"', "Leave it out, for local ones.")
            return True
        return not isinstance(self.neighbourhood, Moving) and (
            self._eligible.sum() <= limits.GLOBAL_VALUES or is_small(self.problem)
        )

    @cached_property
    def _everything(self) -> Neighbourhood:
        return Neighbourhood.of(self.problem, np.flatnonzero(self._eligible))

    @cached_property
    def likelihood(self) -> Likelihood:
        return kept_likelihood(self.problem, self.neighbours, self.offsets)

    @cached_property
    def shared_drifts(self) -> Sequence[Drift] | None:
        """The local systems of a large survey share one drift, estimated from all the data."""
        if self.is_global or isinstance(self.neighbourhood, Moving):
            return None
        likelihood = self.likelihood

        def estimate(index: int) -> Drift:
            sets = [None] if self.values is None else self.values[index]
            solved = [likelihood.solve(self.terms, self.draws[index], precision=False, values=each) for each in sets]
            return Drift(np.array([each.coefficients for each in solved]), solved[0].coefficient_covariance)

        return thread_map(estimate, range(len(self.draws)))

    def batches(self, targets: TargetSites, size: int) -> Iterator[tuple[np.ndarray, Neighbourhood]]:
        """Cut targets into batches of at most `size`, each with the neighbourhood that serves it."""
        sites = targets.sites
        if self.is_global:
            yield from (
                (batch, self._everything) for batch in np.array_split(np.arange(len(sites)), -(-len(sites) // size))
            )
            return
        if isinstance(self.neighbourhood, Moving):
            found = neighbourhoods.moving_batches(self.problem, sites.coords, size, self.offsets, self.neighbourhood)
        else:
            outlines = None
            if sites.support.any():
                each = np.split(sites.stencils.offsets, sites.stencils.starts[1:])
                some = [x[max_min_order(x)[: min(len(x) // 4 + 1, _OUTLINE_POINTS)]] for x in each]
                outlines = [centre + some[support] for centre, support in zip(sites.coords, sites.support, strict=True)]
            found = neighbourhoods.local_batches(
                self.problem, sites.coords, size, self.offsets, self._eligible, outlines, targets.strip
            )
        _ = self.shared_drifts  # Found now, and not inside a thread.
        for batch, values in found:
            check_one_system(len(values), "This neighbourhood", "Use a smaller one.")
            yield batch, Neighbourhood.of(self.problem, values)

    def system(self, near: Neighbourhood, index: int) -> System:
        """The system of one of the draws."""
        drift = None if self.shared_drifts is None else self.shared_drifts[index]
        return System(near, self.terms, self.draws[index], drift, None if self.values is None else self.values[index])
