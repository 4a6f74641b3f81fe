"""Which data enter the system of each target."""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from numbers import Integral

import numpy as np
from scipy.spatial import KDTree

from bayesgeo.covariance.terms import Offsets
from bayesgeo.data import columns
from bayesgeo.errors import InputError, finite_number, whole_number
from bayesgeo.problem.geometry.blocks import snap, split
from bayesgeo.problem.problem import Problem

NEAREST = 40
"""On a survey too large for one system, a batch of points uses each point's nearest values of each variable."""

_VALUES = 600
_SECTOR_CANDIDATES = 1000

type _Batches = Iterator[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Moving:
    """A moving neighbourhood: each target has its own system, and its own estimate of the mean.

    Parameters
    ----------
    nearest
        How many values of each variable to use.
    radius
        Ignore those further than this from the target's centre.
    sectors
        Cut the map around the target into so many equal angles, the first clockwise from +y, and take
        `nearest` in each, from among the 1,000 nearest. That keeps a cluster on one side from filling the search.
    """

    nearest: int = NEAREST
    radius: float | None = None
    _: KW_ONLY
    sectors: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "nearest", whole_number("nearest", self.nearest))
        object.__setattr__(self, "sectors", whole_number("sectors", self.sectors))
        if self.radius is not None:
            object.__setattr__(self, "radius", finite_number("radius", columns.in_days(self.radius)))
            if self.radius <= 0:
                raise InputError(f"radius={self.radius:g} would hold no data. Give a positive distance.")


@dataclass(frozen=True)
class Collocated:
    """A neighbourhood for secondary variables that are known at every target, such as a remote image.

    Their values come from the targets' table, or the grid's covariates. Each target uses its own, all
    data on the other variables, and the secondary values at those same places. That loses nothing
    under the model with residual (Rivoirard 2003, 5.5.3 and 7.4).
    """

    variables: Sequence[str]

    def __post_init__(self) -> None:
        object.__setattr__(self, "variables", tuple(dict.fromkeys(columns.names("variables", self.variables))))


type NeighbourhoodLike = str | int | Moving | Collocated | None


def checked(given: NeighbourhoodLike) -> str | Moving | Collocated | None:
    """Check the `neighbourhood` argument."""
    if isinstance(given, Integral):
        return Moving(int(given) if not isinstance(given, bool) else 0)
    if isinstance(given, Moving | Collocated | None) or (isinstance(given, str) and given == "global"):
        return given
    raise InputError(
        f'neighbourhood={given!r} cannot be used. Give "global", a number of nearest values, Moving(nearest, radius) '
        "or Collocated(variables)."
    )


class _Search:
    """The nearest `eligible` values of each variable.

    Under a delay, a variable also informs another from wherever the delay between them points.
    """

    def __init__(self, problem: Problem, offsets: Offsets, eligible: np.ndarray | bool) -> None:
        observations, coords = problem.observations, problem.sites.coords
        self._parts = []
        for index in range(len(observations.variables)):
            if len(own := np.flatnonzero((observations.variable == index) & eligible)):
                looks = np.vstack([0 * coords[:1], *offsets.echoes, *(d[index] - d for d in offsets.delays)])
                self._parts.append((np.append(own, -1), KDTree(coords[problem.site[own]]), np.unique(looks, axis=0)))
        self.looks = sum(len(looks) for *_, looks in self._parts)

    def __call__(self, points: np.ndarray, nearest: int, radius: float = np.inf, sectors: int = 1) -> np.ndarray:
        """A row of values for each point, with -1 where there are too few."""
        found, most = [], nearest if sectors == 1 else max(nearest * sectors, _SECTOR_CANDIDATES)
        for own, tree, looks in self._parts:
            centres = (points[:, None] + looks).reshape(-1, 1, points.shape[1])
            index = tree.query(centres[:, 0], min(most, tree.n), distance_upper_bound=radius * (1 + 1e-12))[1]
            index = index.reshape(len(centres), -1)
            if sectors > 1:
                kept = _first_in_sector(tree.data.take(index, axis=0, mode="clip") - centres, sectors, nearest)
                index = np.sort(np.where(kept, index, tree.n))[:, : nearest * sectors]
            found.append(own[index].reshape(len(points), -1))
        return np.hstack(found)


def _first_in_sector(lags: np.ndarray, sectors: int, nearest: int) -> np.ndarray:
    """Which of the lags, (points, candidates, axes) from the shortest up, are kept. A line has two sides."""
    azimuth = np.arctan2(lags[..., 0], lags[..., 1] if lags.shape[-1] > 1 else 0.0)
    member = (np.floor(azimuth / (2 * np.pi) * sectors) % sectors)[..., None] == np.arange(sectors)
    return (member & (member.cumsum(axis=1) <= nearest)).any(axis=-1)


def local_batches(
    problem: Problem,
    points: np.ndarray,
    size: int,
    offsets: Offsets,
    eligible: np.ndarray | bool = True,
    outlines: Sequence[np.ndarray] | None = None,
    strip: np.ndarray | None = None,
) -> _Batches:
    """Cut targets into compact batches of at most `size`, and give the `eligible` values near each.

    `outlines` holds further points that each target covers. Each `strip` is cut as if it stood alone.
    """
    search = _Search(problem, offsets, eligible)
    limit = max(_VALUES, 2 * NEAREST * search.looks)
    pending = np.split(np.arange(len(points)), [] if strip is None else np.flatnonzero(np.diff(strip)) + 1)
    lattice = np.vstack([snap(points[each]) for each in pending])
    while pending:
        batch = pending.pop()
        if len(batch) <= size:
            values = np.unique(search(points[batch], NEAREST))
            if outlines and (len(values) <= limit or len(batch) == 1):
                values = np.union1d(values, search(np.concatenate([outlines[i] for i in batch.tolist()]), NEAREST // 2))
            if len(values) <= limit or len(batch) == 1:
                yield batch, values
                continue
        pending += [batch[half] for half in split(lattice[batch], 2)]


def moving_batches(problem: Problem, points: np.ndarray, size: int, offsets: Offsets, moving: Moving) -> _Batches:
    """Targets that have the same neighbours, and those."""
    search = _Search(problem, offsets, True)
    for start in range(0, len(points), size):
        found = np.sort(
            search(points[start : start + size], moving.nearest, moving.radius or np.inf, moving.sectors), axis=1
        )
        sets, which, counts = np.unique(found, axis=0, return_inverse=True, return_counts=True)
        for values, batch in zip(sets, np.split(np.argsort(which, kind="stable"), np.cumsum(counts)[:-1]), strict=True):
            yield start + batch, np.unique(values[values >= 0])
