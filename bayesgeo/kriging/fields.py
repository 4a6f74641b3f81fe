"""Unconditional fields: every structure's component of every variable, at the data and the targets."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from bayesgeo.covariance.sills import root
from bayesgeo.covariance.sites import Sites, radius_around
from bayesgeo.covariance.terms import Draw, Terms, typical_draw
from bayesgeo.errors import InputError
from bayesgeo.indexing import number_rows
from bayesgeo.kriging import field_plans
from bayesgeo.kriging.cokriging import Cokriging
from bayesgeo.kriging.field_plans import FieldPlan, Group
from bayesgeo.problem.geometry.nearness import Geometry, distortion, metric_of
from bayesgeo.problem.geometry.ordering import canonical_order
from bayesgeo.threads import thread_map

MAX_SITES = 200_000

_SERVED_DISTORTION = 3.0
"""One plan serves all the draws whose metrics distort its own by no more than this."""

type Receiver = Callable[[int, np.ndarray, np.ndarray], None]
"""Takes the number of a job, the indices of some structures, and (fields, structures, sites, variables)."""


def check_sites(number: int) -> None:
    """Refuse a simulation that is too large to plan."""
    if number > MAX_SITES:
        raise InputError(
            f"This simulation would need {number:,} points, and the limit is {MAX_SITES:,}. Use fewer targets, or "
            "fewer points in each block."
        )


class Job(NamedTuple):
    """So many independent fields, under the draw of some index."""

    draw: int
    fields: int
    rng: np.random.Generator


class _Task(NamedTuple):
    """The groups and draws that one plan serves. `furthest` is the draw whose metric lies furthest from the plan's."""

    geometry: Geometry
    groups: list[Group]
    draws: list[int]
    furthest: int


def _joined(data: Sites | None, targets: Sequence[Sites], map_axes: int) -> Sites:
    """The data's sites followed by the targets', with one table of stencils."""
    parts = list(targets)
    stencils = parts[0].stencils
    if data:
        shift = len(data.stencils.sizes)
        parts = [data, *(replace(each, support=each.support + shift * (each.support > 0)) for each in targets)]
        stencils = data.stencils + stencils
    coords, sample, member, support = (
        np.concatenate([getattr(each, name) for each in parts]) for name in ("coords", "sample", "member", "support")
    )
    return Sites(coords, sample, member, support, stencils, radius_around(coords, stencils, map_axes))


def _numbered_in_order(labels: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Number the distinct labels as they first appear in some order."""
    numbers = np.empty(len(labels), int)
    numbers[order] = number_rows([labels[order]])
    return numbers


class _Distinct(NamedTuple):
    """The sites that a field tells apart, the index among them of every site, and how many of them hold data."""

    sites: Sites
    site: np.ndarray
    leading: int

    @classmethod
    def of(cls, every: Sites, order: np.ndarray, data_sites: int, varying_axes: tuple[bool, ...]) -> "_Distinct":
        """Replicates and targets on samples are one site, and so are those that differ only along other axes."""
        every = replace(every, coords=every.coords * varying_axes + 0.0)
        site = _numbered_in_order(number_rows([*every.coords.T, *every.member.T, every.support]), order)
        sites = every.take(np.unique(site, return_index=True)[1])
        return cls(replace(sites, sample=np.full(len(sites), -1)), site, site[:data_sites].max(initial=-1) + 1)


def _groups(terms: Terms, example: Draw, variables: int) -> list[Group]:
    """The sets of spatial structures that are correlated with each other."""
    family = terms.family
    is_linked = (family.partners[:, :, None] == np.arange(len(family.structures))).any(axis=1)
    _, label = connected_components(is_linked)
    # Parameters with no zero and no symmetry show which terms each structure has a part in.
    generic = {name: 1.0 + np.arange(np.size(x)).reshape(np.shape(x)) for name, x in example.items()}
    owns = np.abs(terms.parts(generic)).any(axis=(2, 3))
    is_spatial = [structure in family.spatial for structure in family.structures]
    members = [np.flatnonzero(label == each) for each in np.unique(label[is_spatial])]
    return [
        Group(family, structures, np.flatnonzero(owns[structures].any(axis=0)), variables) for structures in members
    ]


class FieldSimulator:
    """Draws fields at the sites of the data, if there are any, and of the targets.

    Independent structures are drawn apart, each on neighbours in its own metric. Random numbers go to the sites in
    an order that depends on where they lie, so the order of rows and of targets changes no realisation.

    Attributes
    ----------
    of_targets
        (variables, targets): where each one lies among the sites of a field. The data's sites come first.
    """

    def __init__(self, cokriging: Cokriging, targets: Sites, *, with_data: bool) -> None:
        problem = cokriging.problem
        self._terms = cokriging.terms
        self._draws = cokriging.draws
        self._log = cokriging.errors
        self._variables = len(problem.observations.variables)

        members = targets.by_member()
        every = _joined(problem.sites if with_data else None, members, problem.family.map_axes(problem.ndim))
        data_sites = len(problem.sites) if with_data else 0
        member_of = np.arange(self._variables) % len(members)
        self.of_targets = data_sites + member_of[:, None] * len(targets) + np.arange(len(targets))

        ties = np.zeros(len(every))
        if with_data:
            ties[:data_sites] = np.bincount(problem.site, problem.observations.values)
        order = canonical_order(every.coords @ cokriging.posterior.geometry.metrics[0].T, ties)
        order = order[np.argsort(order >= data_sites, kind="stable")]
        self._sample = _numbered_in_order(every.sample, order)
        self._has_nugget = every.sample >= 0

        self._distinct = cache(partial(_Distinct.of, every, order, data_sites))
        self._groups = _groups(self._terms, self._draws[0], self._variables)
        self._smooth_limit = field_plans.EXACT_VALUES
        for group in self._groups:
            check_sites(len(self._sites_of(group).sites))

    def _sites_of(self, group: Group) -> _Distinct:
        return self._distinct(group.varying_axes(self._terms.ndim))

    @property
    def noisy_groups(self) -> list[Group]:
        """The smooth groups that are drawn on neighbours, and so with a trace of white noise."""
        return [group for group in self._groups if group.is_smooth and not self._is_exact(group)]

    @property
    def is_exact(self) -> bool:
        """Whether every field is drawn from its whole matrix."""
        return all(map(self._is_exact, self._groups))

    def avoid_noise(self) -> None:
        """Draw the smooth groups from their whole matrices, where that is possible at all."""
        self._smooth_limit = field_plans.MOST_EXACT_VALUES

    def _is_exact(self, group: Group) -> bool:
        limit = self._smooth_limit if group.is_smooth else field_plans.EXACT_VALUES
        return len(self._sites_of(group).sites) * group.channels <= limit

    def run(self, jobs: Sequence[Job], receive: Receiver, advance: Callable[[float], None]) -> None:
        """Draw every job's fields, a few structures at a time. `advance` is told each fraction of the work."""
        thread_map(lambda number: self._draw_nuggets(number, jobs[number], receive), range(len(jobs)))
        for task in self._tasks():
            plan = self._plan(task)

            def draw_job(number: int, task: _Task = task, plan: FieldPlan = plan) -> None:
                self._draw_spatial(number, jobs[number], task.groups, plan, receive)
                advance(len(task.groups) / len(self._groups) / len(jobs))

            served = set(task.draws)
            thread_map(draw_job, [number for number, job in enumerate(jobs) if job.draw in served])

    def _plan(self, task: _Task) -> FieldPlan:
        sites, _, leading = self._sites_of(task.groups[0])
        if self._is_exact(task.groups[0]):
            return FieldPlan.of(sites, leading, task.geometry, task.groups[0].channels, None)
        checked = [self._draws[index] for index in dict.fromkeys([task.draws[0], task.furthest])]
        return field_plans.checked_plan(sites, leading, task.geometry, task.groups, self._terms, checked, self._log)

    def _tasks(self) -> list[_Task]:
        """As few plans as will serve every group under every draw."""
        tasks: list[_Task] = []
        for group in self._groups:
            for task in self._tasks_of(group):
                twins = [other for other in tasks if self._can_share(task, other)]
                if twins:
                    twins[0].groups.append(group)
                else:
                    tasks.append(task)
        return tasks

    def _can_share(self, task: _Task, other: _Task) -> bool:
        group = task.groups[0]
        is_exact = self._is_exact(group)
        is_same_kind = group.channels == other.groups[0].channels and is_exact == self._is_exact(other.groups[0])
        has_same_sites = self._sites_of(group) is self._sites_of(other.groups[0])
        if not (is_same_kind and has_same_sites) or task.draws != other.draws:
            return False
        has_offsets = task.geometry.offsets or other.geometry.offsets
        is_alike = task.geometry.has_metrics_like(other.geometry) and not has_offsets
        return is_alike or is_exact

    def _tasks_of(self, group: Group) -> Iterator[_Task]:
        """Part the draws by their anisotropy, starting from the typical one. Delays and shifts are the typical ones."""
        ndim = self._terms.ndim
        geometry = Geometry.of(group.family, typical_draw(self._draws), ndim, group.members)
        waiting = np.arange(len(self._draws))
        if self._is_exact(group):
            yield _Task(geometry, [group], waiting.tolist(), 0)
            return
        metrics = [metric_of(group.family, group.members[0], draw, ndim) for draw in self._draws]
        while len(waiting):
            distortions = np.array([distortion(metrics[index], geometry.metrics[0]) for index in waiting])
            is_served = distortions <= _SERVED_DISTORTION
            if is_served.any():
                served = waiting[is_served]
                yield _Task(geometry, [group], served.tolist(), int(served[distortions[is_served].argmax()]))
            waiting = waiting[~is_served]
            if len(waiting):
                geometry = geometry.in_metric(metrics[waiting[0]])

    def _draw_nuggets(self, number: int, job: Job, receive: Receiver) -> None:
        family = self._terms.family
        parts = self._terms.parts(self._draws[job.draw])
        for index, structure in enumerate(family.structures):
            if structure not in family.spatial:
                white = job.rng.normal(size=(job.fields, self._sample.max() + 1, self._variables))
                by_site = (white @ root(parts[index, index]).T)[:, self._sample] * self._has_nugget[:, None]
                receive(number, np.array([index]), by_site[:, None])

    def _draw_spatial(self, number: int, job: Job, groups: Sequence[Group], plan: FieldPlan, receive: Receiver) -> None:
        draw = self._draws[job.draw]
        parts = self._terms.parts(draw)
        k = self._terms.kernels(draw, plan.pairs)
        sites = len(plan.sites)
        for group in groups:
            field = plan.field(group, parts, k)
            if group.is_scalar:
                scalars = field.draw(job.rng.normal(size=(job.fields * self._variables, sites)))
                mixing = root(parts[group.structures[0], group.terms[0]])
                drawn = (mixing @ scalars.reshape(job.fields, self._variables, sites)).mT[:, None]
            else:
                channels = field.draw(job.rng.normal(size=(job.fields, sites * group.channels)))
                drawn = channels.reshape(job.fields, sites, len(group.structures), self._variables).swapaxes(1, 2)
            receive(number, group.structures, drawn[:, :, self._sites_of(group).site])
