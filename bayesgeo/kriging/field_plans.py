"""Plans for drawing one group of structures at some sites, and the check that gives them enough neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from bayesgeo import machine
from bayesgeo.covariance.correlation import kernel_in_time
from bayesgeo.covariance.family import Family
from bayesgeo.covariance.sites import Pairs, Sites
from bayesgeo.covariance.structure import Structure, changes_in_time, is_shared, kernel_of
from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging import accuracy
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.likelihood.plan import Plan, exact_field_plan, merge_lags, pairs_of, sequential_field_plan
from bayesgeo.likelihood.sequential import SequentialField
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.geometry.ordering import evenly_spread
from bayesgeo.threads import thread_map

EXACT_VALUES = 1500
"""Up to this many, a field is drawn from its whole covariance matrix."""

MOST_EXACT_VALUES = 4000
"""The same, for a field so smooth that drawing it on neighbours would widen the conditional realisations."""

NEIGHBOURS = 72
FEWER_NEIGHBOURS = 48
"""At first, for each block of a scalar field; and for a joint field, or one of over `_MANY_SITES`."""

WANTED_ERROR = 0.015
"""Neighbours are added until the fields' variogram lies within this fraction of the sill."""

_MANY_SITES = 50_000
_GROWTH = 1.5
_MOST_GROWTHS = 4
_MOST_PAIRS = 250_000_000
_BYTES_A_PAIR = 50
_ANCHORS = 8
_RANKS = 3 ** np.arange(8)
"""Each anchor is compared with its nearest site, its third nearest, its ninth, and so on."""

_PROBE_NUMBERS = 30_000_000


def _is_smooth(structure: Structure) -> bool:
    """Whether a field all but follows from its neighbours, in space or in time."""
    if structure.duration is not None:
        is_smooth_in_time = kernel_in_time(structure).is_smooth
    else:
        is_smooth_in_time = changes_in_time(structure)
    return kernel_of(structure).is_smooth or is_smooth_in_time


@dataclass(frozen=True, eq=False)
class Group:
    """Spatial structures that are correlated with each other, and the terms that they own, by their indices.

    A group with a single term is a mixture of scalar fields, one for each variable. That is far cheaper than the
    joint field which a BMC's or an LCCM's terms need, with a channel for each structure and variable.
    """

    family: Family
    structures: np.ndarray
    terms: np.ndarray
    variables: int

    @property
    def is_scalar(self) -> bool:
        return len(self.terms) == 1

    @property
    def channels(self) -> int:
        return 1 if self.is_scalar else len(self.structures) * self.variables

    @property
    def is_smooth(self) -> bool:
        return any(map(_is_smooth, self.members))

    def varying_axes(self, ndim: int) -> tuple[bool, ...]:
        """For each axis, whether the group's field changes along it."""
        if not self.family.has_time:
            return (True,) * ndim
        structure = self.members[0]
        return (*[not is_shared(structure)] * (ndim - 1), changes_in_time(structure))

    @property
    def members(self) -> list[Structure]:
        return [self.family.structures[index] for index in self.structures]

    def matrices(self, parts: np.ndarray) -> np.ndarray:
        """M between the channels, from the family's M by structure."""
        if self.is_scalar:
            return np.ones((1, 1, 1))
        own = np.ix_(self.structures, self.terms)
        is_partner = self.family.partners[own][:, :, None] == self.structures
        return np.einsum("utij,utv->tuivj", parts[own], is_partner).reshape(-1, self.channels, self.channels)


@dataclass(frozen=True, eq=False)
class FieldPlan:
    """A plan over some sites, and its pairs. It has no `neighbours` if it is exact."""

    sites: Sites
    geometry: Geometry
    channels: int
    neighbours: int | None
    plan: Plan
    pairs: Pairs

    @classmethod
    def of(cls, sites: Sites, leading: int, geometry: Geometry, channels: int, neighbours: int | None) -> "FieldPlan":
        """The `leading` sites, which are the data's, are drawn first if they are few."""
        if neighbours is None:
            plan = exact_field_plan(len(sites), channels)
        else:
            plan = sequential_field_plan(sites, geometry, leading, channels, neighbours)
        # Grid nodes are computed, so lags that are meant to be equal differ in their last bits.
        plan = merge_lags(plan, sites, 1e-14 * sites.radius)
        return cls(sites, geometry, channels, neighbours, plan, pairs_of(plan, sites))

    def field(self, group: Group, parts: np.ndarray, k: np.ndarray) -> SequentialField:
        """A group's field, from the family's M by structure and its k at this plan's pairs."""
        return SequentialField(
            self.plan, group.matrices(parts), k[group.terms], group.family.parity[group.terms], group.is_smooth
        )


def checked_plan(
    sites: Sites,
    leading: int,
    geometry: Geometry,
    groups: Sequence[Group],
    terms: Terms,
    draws: Sequence[Draw],
    log: MeasuredErrors,
) -> FieldPlan:
    """One plan for groups with as many channels, on enough neighbours for each of them under each of these draws."""
    channels = groups[0].channels
    neighbours = NEIGHBOURS if channels == 1 and len(sites) <= _MANY_SITES else FEWER_NEIGHBOURS
    most_pairs = min(_MOST_PAIRS, machine.memory_limit() / _BYTES_A_PAIR)
    for _ in range(_MOST_GROWTHS + 1):
        plan = FieldPlan.of(sites, leading, geometry, channels, neighbours)
        error = float(np.max(thread_map(partial(_variogram_error, plan, groups, terms), draws)))
        if error <= WANTED_ERROR or len(plan.plan.layout.pairs) * _GROWTH**2 > most_pairs:
            break
        neighbours = round(_GROWTH * neighbours)
    log.record(accuracy.VARIOGRAM, error)
    return plan


def _probe_sites(plan: FieldPlan) -> np.ndarray:
    """(anchors, 1 + ranks): sites that are spread over the field, each followed by some at growing distances."""
    positions = plan.geometry.views[0].positions(plan.sites)
    ranks = _RANKS[len(positions) > _RANKS]
    affordable = _PROBE_NUMBERS // (len(positions) * plan.channels * (1 + len(ranks)))
    anchors = evenly_spread(len(positions), int(np.clip(affordable, 2, _ANCHORS)))
    _, others = KDTree(positions).query(positions[anchors], list(1 + ranks))
    return np.column_stack([anchors, others])


def _variogram_error(plan: FieldPlan, groups: Sequence[Group], terms: Terms, draw: Draw) -> float:
    """How far the variogram of the fields that a plan draws lies from the model's, as a fraction of the sill.

    It is the root mean square over the anchors, at the worst distance and for the worst group.
    """
    probes = _probe_sites(plan)
    anchors, per_anchor = probes.shape
    channel = (np.arange(anchors)[:, None] + np.arange(per_anchor)).ravel() % plan.channels
    sites = plan.sites.take(probes.ravel())
    parts = terms.parts(draw)
    planned_k = terms.kernels(draw, plan.pairs)
    probe_k = terms.kernels(draw, Pairs.across(sites, sites)).reshape(-1, len(sites), len(sites))

    first = per_anchor * np.arange(anchors)[:, None]
    # The last column pairs each anchor with the next, which lies far away.
    second = np.hstack([first + np.arange(1, per_anchor), np.roll(first, 1)])
    worst = 0.0
    for group in groups:
        true = (group.matrices(parts)[:, channel[:, None], channel] * probe_k[group.terms]).sum(axis=0)
        drawn = plan.field(group, parts, planned_k).covariance(probes.ravel() * plan.channels + channel)
        sd = np.sqrt(np.where(true.diagonal() > 0, true.diagonal(), np.inf))
        wanted = _semivariances(true / np.outer(sd, sd), first, second)
        misses = _semivariances(drawn / np.outer(sd, sd), first, second) - wanted
        # An unbounded structure has no sill, so its largest semivariance here stands for one.
        sill = 1.0 if kernel_of(group.members[0]).is_bounded else wanted.max() or 1.0
        worst = float(np.maximum(worst, np.sqrt((misses**2).mean(axis=0)).max() / sill))
    return worst


def _semivariances(covariance: np.ndarray, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return (covariance[first, first] + covariance[second, second]) / 2 - covariance[first, second]
