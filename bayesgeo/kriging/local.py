"""Local systems for a survey that is too large for one, and the check that makes them large enough.

Nearby targets share a patch: the values that are near any of them. A few targets are cokriged again from a much
wider one, and all the patches grow until that changes little.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayesgeo.kriging import accuracy
from bayesgeo.kriging.accuracy import MeasuredErrors
from bayesgeo.likelihood.plan import block_cost
from bayesgeo.problem.geometry.ordering import canonical_order, evenly_spread, snap, split
from bayesgeo.problem.geometry.search import NeighbourSearch
from bayesgeo.threads import thread_map

NEAREST = 40
"""At first, a patch holds each of its targets' nearest so many values of each variable, in each metric."""

EXACT_REFERENCE = 2000
"""Up to this many values, patches are checked against all of them."""

_PATCH_VALUES = 600
_MOST_NEAR_A_POINT = 1500
_REFERENCE_VALUES = 4000
_MOST_IN_AN_OUTLINE = 3000
_TRIED_TARGETS = 12
_PROBED_PATCHES = 12
_PROBES_IN_A_PATCH = 8
_PROBES = 64
_PROBES_AT_ONCE = 2

_WANTED_RMS = 0.03
_WANTED_MAX = 0.075
"""The errors, in kriging sds, at which refinement stops."""


type Probe = Callable[[], np.ndarray]
"""Measures the errors of one patch, as (quantities, targets)."""


class Patch(NamedTuple):
    """The indices of some targets, and of the values from which they are cokriged."""

    targets: np.ndarray
    values: np.ndarray


@dataclass(frozen=True)
class Reach:
    """How far a patch reaches: to each point's `nearest` values and, if it `has_distant` ones, ever more thinly beyond.

    Distant values matter where the nearest do not screen them: under a long range, and for its component above all.
    """

    nearest: int
    has_distant: bool

    def values(self, search: NeighbourSearch, points: np.ndarray) -> np.ndarray:
        """The values within this reach of any of the points."""
        found = search.near(points, self.nearest)
        return np.union1d(found, search.distant(points, self.nearest // 2)) if self.has_distant else found

    def patch_limit(self, search: NeighbourSearch) -> float:
        """The most values in a patch. A larger one serves more targets, but each of them costs more."""
        growth = np.sqrt(self.nearest / NEAREST * (1 + self.has_distant))
        return max(_PATCH_VALUES * growth, 2 * self.nearest * search.breadth * (1 + self.has_distant))

    def reference(self, search: NeighbourSearch) -> "Reach":
        """The reach that this one is checked against."""
        is_cheap = 4 * self.nearest * search.breadth <= _MOST_NEAR_A_POINT
        return Reach((4 if is_cheap else 2) * self.nearest, has_distant=True)


def _ladder(search: NeighbourSearch) -> Iterator[Reach]:
    """Ever wider reaches, for as long as they can be afforded."""
    yield Reach(NEAREST, has_distant=False)
    nearest = NEAREST
    while 2 * nearest * search.breadth <= _MOST_NEAR_A_POINT:
        yield Reach(nearest, has_distant=True)
        nearest *= 2


def cut_into_patches(
    search: NeighbourSearch, reach: Reach, centres: np.ndarray, size: int, outlines: Sequence[np.ndarray] | None = None
) -> list[Patch]:
    """Cut targets into compact batches of at most `size`. `outlines` holds further points that each one covers."""
    limit = reach.patch_limit(search)
    lattice = snap(centres @ search.geometry.metrics[0].T)
    patches = []
    pending = [canonical_order(lattice)]
    while pending:
        batch = pending.pop()
        if len(batch) <= size and not _is_plainly_too_wide(search, reach, centres[batch]):
            is_single = len(batch) == 1
            values = reach.values(search, centres[batch])
            if outlines and (len(values) <= limit or is_single):
                covered = np.concatenate([outlines[target] for target in batch.tolist()])
                values = np.union1d(values, _near_outlines(search, covered, reach.nearest // 2, is_single=is_single))
            if len(values) <= limit or is_single:
                patches.append(Patch(batch, values))
                continue
        pending += [batch[half] for half in split(lattice[batch], 2)]
    return patches


def _is_plainly_too_wide(search: NeighbourSearch, reach: Reach, centres: np.ndarray) -> bool:
    """Whether a few of a batch's targets already need more values than a patch holds, which spares a full search."""
    if len(centres) <= 2 * _TRIED_TARGETS:
        return False
    return len(reach.values(search, centres[evenly_spread(len(centres), _TRIED_TARGETS)])) > reach.patch_limit(search)


def _near_outlines(search: NeighbourSearch, points: np.ndarray, count: int, *, is_single: bool) -> np.ndarray:
    """The values near some points. A single region cannot be cut, so it takes only as many as one system can hold."""
    found = search.near(points, count)
    while is_single and len(found) > _MOST_IN_AN_OUTLINE and count > 1:
        count = 3 * count // 4
        found = search.near(points, count)
    return found


def probe_patches(patches: Sequence[Patch]) -> list[Patch]:
    """A few patches, chosen in proportion to their targets, with a few of the targets of each."""
    ends = np.cumsum([len(patch.targets) for patch in patches])
    chosen = np.unique(np.searchsorted(ends, evenly_spread(int(ends[-1]), _PROBED_PATCHES), side="right"))
    most = max(_PROBES // len(chosen), _PROBES_IN_A_PATCH)
    probed = [patches[index] for index in chosen.tolist()]
    return [Patch(patch.targets[evenly_spread(len(patch.targets), most)], patch.values) for patch in probed]


def widened(
    search: NeighbourSearch, reach: Reach, patch: Patch, points_of: Callable[[np.ndarray], np.ndarray]
) -> Patch:
    """The patch that another is checked against. It keeps fewer of the targets if it would be too large.

    `points_of` gives the points that some targets cover.
    """
    if len(search.values) <= EXACT_REFERENCE:
        return Patch(patch.targets, search.values)
    targets = patch.targets
    while True:
        added = np.setdiff1d(reach.reference(search).values(search, points_of(targets)), patch.values)
        if len(patch.values) + len(added) <= _REFERENCE_VALUES or len(targets) == 1:
            break
        targets = targets[::2]
    affordable = max(_REFERENCE_VALUES - len(patch.values), _MOST_IN_AN_OUTLINE)
    return Patch(targets, np.union1d(patch.values, search.thinned(added, affordable)))


class Checked(NamedTuple):
    """A reach, with its errors in kriging sds: the root mean square for the worst quantity, and the largest."""

    reach: Reach
    root_mean_square: float
    largest: float

    @property
    def is_sufficient(self) -> bool:
        return self.root_mean_square <= _WANTED_RMS and self.largest <= _WANTED_MAX

    def record(self, log: MeasuredErrors) -> None:
        log.record(accuracy.NEIGHBOURHOOD, self.root_mean_square)
        log.record(accuracy.WORST_NEIGHBOURHOOD, self.largest)


def sufficient_reach(
    search: NeighbourSearch, probes_at: Callable[[Reach], Sequence[Probe]], saves_work: Callable[[Reach], bool] | None
) -> Checked | None:
    """Widen the reach until its errors are small for every quantity.

    Where one system for the whole survey is possible, `saves_work` says whether a reach is cheaper than that. The
    result is then None if that system is less work, or the only accurate way.
    """
    ladder = list(_ladder(search))
    for reach in ladder:
        if saves_work and not saves_work(reach):
            return None
        is_last_resort = reach is ladder[-1] and not saves_work
        checked = _checked(reach, probes_at(reach), stops_early=not is_last_resort)
        if checked.is_sufficient:
            return checked
    return None if saves_work else checked


def _checked(reach: Reach, probes: Sequence[Probe], *, stops_early: bool) -> Checked:
    """Measure a reach's errors. If it `stops_early`, it does so as soon as one of them rules the reach out."""
    found: list[np.ndarray] = []
    for start in range(0, len(probes), _PROBES_AT_ONCE):
        found += thread_map(lambda probe: probe(), probes[start : start + _PROBES_AT_ONCE])
        errors = np.ma.masked_invalid(np.hstack(found))
        largest = float(errors.filled(0).max())
        if stops_early and largest > _WANTED_MAX:
            break
    return Checked(reach, float(np.sqrt((errors**2).mean(axis=1).filled(0).max())), largest)


def work(values: int, right_hand_sides: int) -> float:
    """A rough price of solving one system."""
    return float(block_cost(values, 0)) + right_hand_sides * values**2


def work_of_checking(sizes: Sequence[int]) -> float:
    """The same for checking patches of these sizes, against wider ones that must be planned first."""
    wider = min(int(2.5 * np.median(sizes)), _REFERENCE_VALUES)
    return 2 * min(len(sizes), _PROBED_PATCHES) * work(wider, 0)
