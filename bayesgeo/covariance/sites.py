"""Sites, each a weighted sum of the field at a few points, and the lags that pairs of them need.

Between sites a and b, k = sum_mn w_am w_bn k(x_a + o_am - x_b - o_bn), for offsets o and weights w.
That covers points, averages and differences alike (Grzebyk and Wackernagel 1994, sections 12 and 13).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.lags import AREAL, Lags
from bayesgeo.errors import InputError
from bayesgeo.indexing import number_rows, run_starts, runs_of

MAX_LAGS = 60_000_000


@dataclass(frozen=True, eq=False)
class Stencils:
    """The offsets (points, axes) and weights of some supports, laid end to end. The first is a point."""

    offsets: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, stencils: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Stencils":
        """Join stencils that are each given as offsets and weights."""
        offsets, weights = zip(*stencils, strict=True)
        sizes = np.array([len(each) for each in weights])
        return cls(np.concatenate(offsets), np.concatenate(weights), sizes)

    @classmethod
    def point(cls, ndim: int) -> "Stencils":
        """The stencil of a point, and no other."""
        return cls.of([(np.zeros((1, ndim)), np.ones(1))])

    def __add__(self, other: "Stencils") -> "Stencils":
        return Stencils(
            offsets=np.concatenate([self.offsets, other.offsets]),
            weights=np.concatenate([self.weights, other.weights]),
            sizes=np.concatenate([self.sizes, other.sizes]),
        )

    @cached_property
    def starts(self) -> np.ndarray:
        """The index of each stencil's first point."""
        return run_starts(self.sizes)

    @cached_property
    def is_areal(self) -> np.ndarray:
        """Whether each stencil extends along any axis but the last, which in a model with time is that."""
        return np.logical_or.reduceat(self.offsets[:, :-1].any(axis=1), self.starts)

    def points_of(self, support: np.ndarray) -> np.ndarray:
        """The indices of the points of each of these supports in turn."""
        return runs_of(self.starts[support], self.sizes[support])

    def differences(self, own: np.ndarray, other: "Stencils", theirs: np.ndarray) -> "Stencils":
        """The stencil of the lags between each pair of supports: `own[i]` of these, and `theirs[i]` of the other's."""
        counts = self.sizes[own] * other.sizes[theirs]
        _check_count(counts.sum())
        pair = np.repeat(np.arange(len(own)), counts)
        within_pair = runs_of(np.zeros_like(counts), counts)
        own_point, their_point = np.divmod(within_pair, other.sizes[theirs][pair])
        own_point += self.starts[own][pair]
        their_point += other.starts[theirs][pair]

        offsets = self.offsets[own_point] - other.offsets[their_point]
        weights = self.weights[own_point] * other.weights[their_point]
        return _merge_equal_offsets(Stencils(offsets, weights, counts), pair)


def _merge_equal_offsets(stencils: Stencils, owner: np.ndarray) -> Stencils:
    """Add up the weights of a stencil's points that coincide, as many lags do on a lattice.

    `owner` is the index of each point's stencil.
    """
    largest_offset = np.maximum.reduceat(np.abs(stencils.offsets).max(axis=1), stencils.starts)
    tolerance = 1e-11 * largest_offset + 1e-300
    rounded = np.rint(stencils.offsets.T / tolerance[owner])
    group = number_rows([owner, *rounded])
    # Groups are numbered as they appear, so the running maximum rises at the first point of each.
    first_of_group = np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))
    return Stencils(
        offsets=stencils.offsets[first_of_group],
        weights=np.bincount(group, stencils.weights),
        sizes=np.bincount(owner[first_of_group]),
    )


def _check_count(lags: int) -> None:
    if lags > MAX_LAGS:
        raise InputError(
            f"These supports would need {lags:,} lags at once, and the limit is {MAX_LAGS:,}. Give them fewer "
            "points, as in Block(size, points=3)."
        )


@dataclass(frozen=True, eq=False)
class Sites:
    """Places with supports.

    Attributes
    ----------
    coords
        (sites, axes).
    sample
        The sample whose nugget each one has, or -1 for none.
    member
        Under a delay each variable has sites of its own, and this (sites, variables) table marks the
        variable with a one. Otherwise it has no columns.
    support
        The index of each one's stencil.
    radius
        See `Lags`.
    """

    coords: np.ndarray
    sample: np.ndarray
    member: np.ndarray
    support: np.ndarray
    stencils: Stencils
    radius: float

    def __len__(self) -> int:
        return len(self.sample)

    def take(self, index: Any) -> "Sites":
        """The sites that a NumPy index selects."""
        return Sites(
            self.coords[index], self.sample[index], self.member[index], self.support[index], self.stencils, self.radius
        )

    @property
    def sizes(self) -> np.ndarray:
        """The number of points in each."""
        return self.stencils.sizes[self.support]

    def by_member(self) -> list["Sites"]:
        """These places as the sites of each variable under a delay, or else as they are."""
        variables = self.member.shape[1]
        if not variables:
            return [self]
        return [replace(self, member=np.broadcast_to(row, self.member.shape)) for row in np.eye(variables)]

    def points(self) -> "Sites":
        """The points of each site in turn. Those of an average have no nugget, like the average itself."""
        repeated = self.take(np.repeat(np.arange(len(self)), self.sizes))
        coords = repeated.coords + self.stencils.offsets[self.stencils.points_of(self.support)]
        return replace(repeated, coords=coords, support=np.zeros_like(repeated.support))


class Pairs(NamedTuple):
    """The lags of some pairs of sites.

    Attributes
    ----------
    lags
        One for each pair of points, and a run of several for each pair in which a site has a support.
    weights, sizes
        The weight of each lag and the length of each pair's run, or None if all sites are points.
    """

    lags: Lags
    weights: np.ndarray | None = None
    sizes: np.ndarray | None = None

    @classmethod
    def between(cls, first: Sites, second: Sites) -> "Pairs":
        """The pairs of sites whose leading dimensions broadcast, flattened."""
        is_apart = (first.sample != second.sample) | (first.sample < 0)
        shape = is_apart.shape
        vector = _by_pair(first.coords, shape) - _by_pair(second.coords, shape)
        apart = is_apart.ravel().astype(float)
        first_member = _by_pair(first.member, shape)
        second_member = _by_pair(second.member, shape)

        weights = None
        sizes = None
        if first.support.any() or second.support.any():
            stencils, stencil_of_pair = _lag_stencils(first, second)
            sizes = stencils.sizes[stencil_of_pair]
            _check_count(sizes.sum())
            points = stencils.points_of(stencil_of_pair)
            weights = stencils.weights[points]
            vector = np.repeat(vector, sizes, axis=1) + stencils.offsets.T.take(points, axis=1)
            is_areal = first.stencils.is_areal[first.support] | second.stencils.is_areal[second.support]
            apart = np.repeat(np.where(is_areal.ravel(), AREAL, apart), sizes)
            first_member = np.repeat(first_member, sizes, axis=1)
            second_member = np.repeat(second_member, sizes, axis=1)

        length = np.sqrt(np.einsum("ij,ij->j", vector, vector))
        radius = np.array(max(first.radius, second.radius))
        return cls(Lags(vector, length, apart, first_member, second_member, radius), weights, sizes)

    @classmethod
    def across(cls, first: Sites, second: Sites) -> "Pairs":
        """Every first site with every second one, the second running fastest."""
        return cls.between(first.take(np.s_[:, None]), second)

    def pool(self, k: np.ndarray) -> np.ndarray:
        """From a term's values at the lags to its values for the pairs."""
        if self.sizes is None:
            return k
        return np.add.reduceat(k * self.weights, run_starts(self.sizes))

    def graph(self, kernels: Callable[[Lags], Sequence[TensorVariable]]) -> TensorVariable:
        """The terms' values as (terms, pairs), with the lags as data of the graph."""
        terms = kernels(self.lags.shared())
        if self.sizes is not None:
            pairs = len(self.sizes)
            weights = pytensor.shared(self.weights, name="pool_weights")
            pair_of_lag = pytensor.shared(np.repeat(np.arange(pairs), self.sizes), name="pool_owner")
            zeros = pytensor.shared(np.zeros(pairs), name="pool_zeros")
            terms = [zeros[pair_of_lag].inc(term * weights) for term in terms]
        return pt.stack(terms)


def _by_pair(table: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A table of (sites..., columns), broadcast over pairs of this shape, as (columns, pairs)."""
    columns = table.shape[-1]
    broadcast = np.broadcast_to(table, (*shape, columns))
    return np.ascontiguousarray(np.moveaxis(broadcast, -1, 0)).reshape(columns, prod(shape))


def _lag_stencils(first: Sites, second: Sites) -> tuple[Stencils, np.ndarray]:
    """The stencil of lags for each combination of supports that occurs, and the index of each pair's."""
    second_supports = len(second.stencils.sizes)
    combination = (first.support * second_supports + second.support).ravel()
    stencil_of_pair, distinct = pd.factorize(combination)
    first_support, second_support = np.divmod(distinct, second_supports)
    return first.stencils.differences(first_support, second.stencils, second_support), stencil_of_pair


def radius_around(coords: np.ndarray, stencils: Stencils, map_axes: int | None = None) -> float:
    """A radius for `Lags` around some sites, with room for delays and shifts. Axes beyond the map's do not count."""
    sides = np.ptp(coords, axis=0) + 2 * np.abs(stencils.offsets).max(axis=0)
    diagonal = float(np.linalg.norm(sides[:map_axes]))
    return 2 * diagonal if diagonal > 0 else 1.0
