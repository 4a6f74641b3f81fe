"""A model's covariances averaged over boxes.

The mean covariance between a box and a copy of it is an integral over lags, with a triangular weight along each
axis. It is taken by Gauss-Legendre quadrature, on panels that halve toward each lag at which the covariance has a cusp.
"""

from collections.abc import Iterator, Sequence
from functools import cache, partial, reduce
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw, Offsets, Terms, draws_of
from bayesgeo.errors import InputError
from bayesgeo.threads import thread_map

_NODES = {1: 24, 2: 8, 3: 4}
"""Gauss-Legendre nodes in each panel, by the box's dimensions. There are fewer if cusps make many panels."""

_MOST_LAGS = 200_000
"""About the most lags in one rule."""

_LAGS_AT_ONCE = 100_000

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


class Box(NamedTuple):
    """A box along the axes, by its sides, and the lag to its copy. A side of zero is flat."""

    sides: np.ndarray
    lag: np.ndarray


class _Rule(NamedTuple):
    """Lags as (lags, axes), and weights that add up to one."""

    lags: np.ndarray
    weights: np.ndarray


def sides_of(argument: str, given: Any, ndim: int) -> tuple[np.ndarray, bool]:
    """Read an argument as the sides of boxes, (boxes, axes), and say whether it was a list of them. None is a point."""
    sides = as_numbers(0 if given is None else given)
    if sides is not None and (sides >= 0).all():
        if sides.shape in ((), (ndim,)):
            return np.broadcast_to(sides, (1, ndim)), False
        if sides.ndim == 1 or sides.shape[1:] in ((1,), (ndim,)):
            return np.broadcast_to(sides.reshape(len(sides), -1), (len(sides), ndim)), True
    raise InputError(
        f"{argument}={given!r} cannot be used. Give the side of a square, a side for each of the {ndim} axes, or a "
        "list of those. No side may be negative."
    )


def variogram(parameters: xr.Dataset, terms: Terms, vectors: np.ndarray, support: Any) -> np.ndarray:
    """Each structure's variogram on a box, as (draws, lags, structures, variables, variables)."""
    supports, _ = sides_of("support", support, terms.ndim)
    if len(supports) > 1:
        raise InputError("A variogram takes one support at a time. Give a side, or one for each axis.")
    lags = [np.zeros(terms.ndim), *vectors]
    means = mean_covariances(parameters, terms, [Box(supports[0], lag) for lag in lags])
    return means[:, :1] - means[:, 1:]


def mean_covariances(parameters: xr.Dataset, terms: Terms, boxes: Sequence[Box]) -> np.ndarray:
    """The even part of each structure's mean covariance, as (draws, boxes, structures, variables, variables).

    Correlated structures each take half of what they have in common.
    """
    draws = draws_of(parameters)
    matrices = np.array([terms.parts(draw) for draw in draws])
    ranges = [parameters[name_of(structure, "range")].median().item() for structure in terms.family.ranged]
    quadrature = _Quadrature(_cusps(terms, draws), min(ranges, default=np.inf), terms.family.is_isotropic)
    rules = [quadrature.rule(box) for box in boxes]
    means = _means_under(rules, terms, draws, matrices)
    return (means + means.mT) / 2


def _cusps(terms: Terms, draws: Sequence[Draw]) -> np.ndarray:
    """The lags at which some covariance peaks: zero, the shifts, and the differences between delays."""
    offsets = Offsets.of(terms.family, draws)
    between_delays = [(delays[:, None] - delays).reshape(-1, terms.ndim) for delays in offsets.delays]
    return np.vstack([np.zeros(terms.ndim), *offsets.echoes, *between_delays])


class _Quadrature(NamedTuple):
    """Lays out the rule for any box."""

    cusps: np.ndarray
    shortest_range: float
    is_isotropic: bool

    def rule(self, box: Box) -> _Rule:
        """Lags and weights for a box and its copy."""
        extended = np.flatnonzero(box.sides).tolist()
        if not extended:
            return _Rule(box.lag[None], np.ones(1))
        # Within one box, symmetry saves the negative lags along one axis or, under isotropy, along all.
        mirrored = []
        if not box.lag.any():
            mirrored = extended if self.is_isotropic else extended[:1]

        edges = {}
        for axis in extended:
            side = box.sides[axis]
            finest = max(min(side, self.shortest_range) / 12, 1e-9 * side)
            start = 0 if axis in mirrored else -side
            edges[axis] = _graded_edges(start, side, self.cusps[:, axis] - box.lag[axis], finest)
        nodes = _nodes_in_a_panel(list(edges.values()))

        offsets = [np.zeros(1)] * len(box.sides)
        weights = [np.ones(1)] * len(box.sides)
        for axis in extended:
            offsets[axis], widths = _gauss_points(edges[axis], nodes)
            triangular = widths * (box.sides[axis] - np.abs(offsets[axis]))
            weights[axis] = triangular / triangular.sum()
        lattice = np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1).reshape(-1, len(box.sides))
        return _Rule(box.lag + lattice, reduce(np.multiply.outer, weights).ravel())


def _graded_edges(start: float, stop: float, cusps: np.ndarray, finest: float) -> np.ndarray:
    """The edges of panels that are halved, down to `finest`, until none is wider than its distance from a cusp."""
    edges = np.unique(np.r_[0, start, stop, cusps].clip(start, stop))
    while True:
        middles = (edges[1:] + edges[:-1]) / 2
        widths = np.diff(edges)
        to_nearest_cusp = np.abs(middles[:, None] - cusps).min(axis=1)
        # A panel that lies one width from a cusp has its middle at 1.5 widths, and must pass despite rounding.
        too_wide = (widths > finest) & (1.49 * widths > to_nearest_cusp)
        if not too_wide.any():
            return edges
        edges = np.union1d(edges, middles[too_wide])


def _nodes_in_a_panel(edges: Sequence[np.ndarray]) -> int:
    """How many nodes a panel has along each axis, given the edges along those that are not flat."""
    panels = np.prod([len(along_axis) - 1 for along_axis in edges])
    affordable = (_MOST_LAGS / panels) ** (1 / len(edges))
    return int(np.clip(affordable, 2, _NODES[len(edges)]))


def _gauss_points(edges: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
    """So many nodes in each panel between the edges along the last axis, and the width that each stands for."""
    nodes, shares = _gauss_legendre(number)
    widths = np.diff(edges)[..., None]
    points = edges[..., :-1, None] + widths * (nodes + 1) / 2
    shape = (*edges.shape[:-1], -1)
    return points.reshape(shape), (widths * shares / 2).reshape(shape)


def _means_under(rules: Sequence[_Rule], terms: Terms, draws: Sequence[Draw], matrices: np.ndarray) -> np.ndarray:
    """Each structure's mean covariance under each rule. `matrices` holds `Terms.parts` for each draw."""
    size = matrices.shape[-1]
    means = []
    for batch in _batches(rules):
        kernels = _mean_kernels(batch, terms, draws, size)
        means.append(np.einsum("dutij,ijdtr->druij", matrices, kernels))
    return np.concatenate(means, axis=1)


def _batches(rules: Sequence[_Rule]) -> Iterator[Sequence[_Rule]]:
    """Runs of rules whose lags are few enough to evaluate together."""
    batch_of_rule = np.cumsum([len(rule.weights) for rule in rules]) // _LAGS_AT_ONCE
    for batch in np.unique(batch_of_rule):
        yield [rules[index] for index in np.flatnonzero(batch_of_rule == batch).tolist()]


def _mean_kernels(rules: Sequence[_Rule], terms: Terms, draws: Sequence[Draw], size: int) -> np.ndarray:
    """Each term's mean kernel, as (variables, variables, draws, terms, rules), for `size` variables."""
    vectors = np.concatenate([rule.lags for rule in rules])
    weights = np.concatenate([rule.weights for rule in rules])
    counts = np.array([len(rule.weights) for rule in rules])
    is_average = np.repeat(counts > 1, counts)

    def pooled(lags: Lags) -> list[np.ndarray]:
        # Only a point has the nugget.
        pairs = Pairs(lags._replace(apart=np.maximum(lags.apart, is_average)), weights, counts)
        return thread_map(partial(terms.kernels, pairs=pairs), draws, serial=len(vectors) < 5000)

    if not terms.family.separates_variables:
        shared = np.array(pooled(Lags.of(vectors)))
        return np.broadcast_to(shared, (size, size, *shared.shape))
    members = [np.tile(row, (len(vectors), 1)) for row in np.eye(size)]
    by_pair = np.array([pooled(Lags.of(vectors, first, second)) for first, second in product(members, repeat=2)])
    return by_pair.reshape(size, size, *by_pair.shape[1:])
