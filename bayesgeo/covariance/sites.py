"""Sites, each a weighted sum of the field at a few points, and the lags that pairs of them need.

Between sites a and b, k = sum_mn w_am w_bn k(x_a + o_am - x_b - o_bn), for offsets o and weights w.
That covers points, averages and differences alike (Grzebyk and Wackernagel 1994, sections 12 and 13).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from bayesgeo.covariance.lags import Lags
from bayesgeo.errors import InputError

MAX_LAGS = 60_000_000


def runs_of(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ranges from each start, of so many numbers each, laid end to end."""
    return np.arange(counts.sum()) + np.repeat(starts - np.cumsum(counts) + counts, counts)


def number_rows(features: Sequence[np.ndarray]) -> np.ndarray:
    """Number the distinct combinations of some features, in their order of appearance."""
    group = np.zeros(len(features[0]), np.int64)
    for feature in features:
        codes, distinct = pd.factorize(feature)
        group = pd.factorize(group * len(distinct) + codes)[0]
    return group


@dataclass(frozen=True, eq=False)
class Stencils:
    """The offsets (points, axes) and weights of some supports, laid end to end. The first is a point."""

    offsets: np.ndarray
    weights: np.ndarray
    sizes: np.ndarray

    @classmethod
    def of(cls, stencils: Sequence[tuple[np.ndarray, np.ndarray]]) -> "Stencils":
        offsets, weights = zip(*stencils, strict=True)
        return cls(np.concatenate(offsets), np.concatenate(weights), np.array([len(each) for each in weights]))

    @classmethod
    def point(cls, ndim: int) -> "Stencils":
        return cls.of([(np.zeros((1, ndim)), np.ones(1))])

    def __add__(self, other: "Stencils") -> "Stencils":
        names = ("offsets", "weights", "sizes")
        return Stencils(*(np.concatenate([getattr(self, name), getattr(other, name)]) for name in names))

    @cached_property
    def starts(self) -> np.ndarray:
        return np.cumsum(self.sizes) - self.sizes

    def points_of(self, support: np.ndarray) -> np.ndarray:
        """The indices of the points of each of these supports in turn."""
        return runs_of(self.starts[support], self.sizes[support])

    def differences(self, own: np.ndarray, other: "Stencils", theirs: np.ndarray) -> "Stencils":
        """The stencil of the lags between each pair of supports. On a lattice, many of those coincide."""
        counts = self.sizes[own] * other.sizes[theirs]
        _check_count(counts.sum())
        pair, within = np.repeat(np.arange(len(own)), counts), runs_of(0 * counts, counts)
        a, b = np.divmod(within, other.sizes[theirs][pair])
        a, b = a + self.starts[own][pair], b + other.starts[theirs][pair]
        offsets = self.offsets[a] - other.offsets[b]
        grain = 1e-11 * np.maximum.reduceat(np.abs(offsets).max(axis=1), np.cumsum(counts) - counts) + 1e-300
        group = number_rows([pair, *np.rint(offsets.T / grain[pair])])
        kept = np.flatnonzero(np.diff(np.maximum.accumulate(group), prepend=-1))
        return Stencils(offsets[kept], np.bincount(group, self.weights[a] * other.weights[b]), np.bincount(pair[kept]))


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
        return Sites(
            self.coords[index], self.sample[index], self.member[index], self.support[index], self.stencils, self.radius
        )

    @property
    def sizes(self) -> np.ndarray:
        """The number of points in each."""
        return self.stencils.sizes[self.support]

    def by_member(self) -> list["Sites"]:
        """These places as the sites of each variable under a delay, or else as they are."""
        rows = np.eye(self.member.shape[1])
        return [replace(self, member=np.broadcast_to(row, self.member.shape)) for row in rows] or [self]

    def points(self) -> "Sites":
        """The points of each site in turn. Those of an average have no nugget, like the average itself."""
        each = self.take(np.repeat(np.arange(len(self)), self.sizes))
        coords = each.coords + self.stencils.offsets[self.stencils.points_of(self.support)]
        return replace(each, coords=coords, support=0 * each.support)


class Pairs(NamedTuple):
    """The lags of some pairs of sites. If any site has a support, `k` is pooled by `weights` over runs of `sizes`."""

    lags: Lags
    weights: np.ndarray | None = None
    sizes: np.ndarray | None = None

    @classmethod
    def between(cls, first: Sites, second: Sites) -> "Pairs":
        """The pairs of sites whose leading dimensions broadcast, flattened."""
        apart = (first.sample != second.sample) | (first.sample < 0)

        def spread(table: np.ndarray) -> np.ndarray:
            full = np.broadcast_to(table, (*apart.shape, table.shape[-1]))
            return np.ascontiguousarray(np.moveaxis(full, -1, 0)).reshape(table.shape[-1], apart.size)

        vector = spread(first.coords) - spread(second.coords)
        rest, weights, sizes = [apart.ravel().astype(float), spread(first.member), spread(second.member)], None, None
        if first.support.any() or second.support.any():
            width = len(second.stencils.sizes)
            kind, kinds = pd.factorize((first.support * width + second.support).ravel())
            stencils = first.stencils.differences(kinds // width, second.stencils, kinds % width)
            sizes = stencils.sizes[kind]
            _check_count(sizes.sum())
            point = stencils.points_of(kind)
            vector = np.repeat(vector, sizes, axis=1) + stencils.offsets.T.take(point, axis=1)
            rest, weights = [np.repeat(x, sizes, axis=-1) for x in rest], stencils.weights[point]
        length, radius = np.sqrt(np.einsum("ij,ij->j", vector, vector)), np.array(max(first.radius, second.radius))
        return cls(Lags._make([vector, length, *rest, radius]), weights, sizes)

    @classmethod
    def across(cls, first: Sites, second: Sites) -> "Pairs":
        """Every first site with every second one, the second running fastest."""
        return cls.between(first.take((slice(None), None)), second)

    def pool(self, k: np.ndarray) -> np.ndarray:
        """From `k` at the lags to `k` for the pairs."""
        return k if self.sizes is None else np.add.reduceat(k * self.weights, np.cumsum(self.sizes) - self.sizes)

    def graph(self, kernels: Callable[[Lags], Sequence[TensorVariable]]) -> TensorVariable:
        """`k` as (terms, pairs), with the lags as data of the graph."""
        terms = kernels(self.lags.shared())
        if self.sizes is not None:
            data = {"weights": self.weights, "owner": np.repeat(np.arange(len(self.sizes)), self.sizes)}
            weights, owner, zeros = (
                pytensor.shared(x, name=f"pool_{name}") for name, x in (data | {"zeros": 0.0 * self.sizes}).items()
            )
            terms = [zeros[owner].inc(k * weights) for k in terms]
        return pt.stack(terms)


def radius_around(coords: np.ndarray, stencils: Stencils) -> float:
    """A radius for `Lags` around some sites, with room for delays and shifts."""
    sides = np.ptp(coords, axis=0) + 2 * np.abs(stencils.offsets).max(axis=0)
    return float(2 * np.linalg.norm(sides)) or 1.0
