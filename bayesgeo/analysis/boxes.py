"""A model's covariances averaged over boxes.

The mean covariance between a box and a copy of it is an integral over lags, with a triangular weight along each
axis. It is taken by Gauss-Legendre quadrature, on panels that halve toward each lag at which the covariance has a cusp.

A strong anisotropy draws a cusp out into a thin ridge, which may lie askew to the box. Such a structure gets rules of
its own. Their panels are graded by its range along each axis, and slide along that axis so as to follow the ridge.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.linalg import qr

from bayesgeo.analysis.metrics import elongation, typical_metric, typical_range
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Draw, Terms, draws_of, typical_draw
from bayesgeo.errors import InputError
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.threads import thread_map

_NODES = {1: 24, 2: 8, 3: 4}
"""Gauss-Legendre nodes in each panel, by the box's dimensions. There are fewer if cusps make many panels."""

_MOST_LAGS = 200_000
"""About the most lags in one rule."""

_LAGS_AT_ONCE = 100_000

_MILD_ELONGATION = 2.5
"""Structures that are no more anisotropic than this share the rules of the isotropic ones."""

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
    cusps = _cusps(terms, draws)
    structures = terms.family.structures
    size = parameters.sizes["variate"]

    means = np.empty((len(draws), len(boxes), len(structures), size, size))
    for metric, members in _structures_by_metric(parameters, terms, boxes):
        shortest_range = min(typical_range(structures[member], parameters) for member in members)
        quadrature = _Quadrature(cusps, metric, shortest_range, terms.family.is_isotropic)
        rules = [quadrature.rule(box) for box in boxes]
        means[:, :, members] = _means_under(rules, terms, draws, matrices[:, members])
    return (means + means.mT) / 2


def _structures_by_metric(
    parameters: xr.Dataset, terms: Terms, boxes: Sequence[Box]
) -> list[tuple[np.ndarray, list[int]]]:
    """Each metric that needs rules of its own, with the indices of the structures that take them."""
    family = terms.family
    are_points = not any(box.sides.any() for box in boxes)
    groups: dict[bytes, tuple[np.ndarray, list[int]]] = {}
    # Any rule suits a nugget, so it joins the first spatial structure.
    first_spatial = next(iter(family.spatial), family.structures[0])
    for index, structure in enumerate(family.structures):
        metric = typical_metric(
            terms.family, structure if structure in family.spatial else first_spatial, parameters, terms.ndim
        )
        if are_points or elongation(metric) <= _MILD_ELONGATION:
            metric = np.eye(terms.ndim)
        _, members = groups.setdefault(metric.tobytes(), (metric, []))
        members.append(index)
    return list(groups.values())


def _cusps(terms: Terms, draws: Sequence[Draw]) -> np.ndarray:
    """The lags at which some covariance peaks: zero, the shifts, and the differences between delays."""
    geometry = Geometry.of(terms.family, typical_draw(draws), terms.ndim)
    variables = len(draws[0][name_of(terms.family.structures[0], "sill")])
    looks = [geometry.looks(metric, index) for metric in geometry.metrics for index in range(variables)]
    return np.unique(np.vstack(looks), axis=0)


@dataclass(frozen=True, eq=False)
class _Axis:
    """The panels along one axis of a box. Their `edges` are values of `shear @ offset`, which is level on a ridge."""

    index: int
    side: float
    shear: np.ndarray
    edges: np.ndarray

    def edges_at(self, offsets: np.ndarray) -> np.ndarray:
        """The edges as (offsets, edges), on the lines along this axis through offsets that are zero on it."""
        slid = self.edges - (offsets @ self.shear)[:, None]
        # The triangular weight has its peak at zero.
        with_peak = np.column_stack([slid, np.zeros(len(offsets))])
        return np.sort(with_peak.clip(-self.side, self.side), axis=1)


class _Quadrature(NamedTuple):
    """Lays out the rule for any box, for structures that share a metric."""

    cusps: np.ndarray
    metric: np.ndarray
    shortest_range: float
    is_isotropic: bool

    def rule(self, box: Box) -> _Rule:
        """Lags and weights for a box and its copy. The integral is nested, one axis within another."""
        if not box.sides.any():
            return _Rule(box.lag[None], np.ones(1))
        axes = self._axes(box)
        nodes = _nodes_in_a_panel([axis.edges for axis in axes])

        offsets = np.zeros((1, len(box.sides)))
        weights = np.ones(1)
        for axis in axes:
            along_axis, widths = _gauss_points(axis.edges_at(offsets), nodes)
            triangular = widths * (axis.side - np.abs(along_axis))
            # Panels that slid out of the box have no width.
            outer, inner = np.nonzero(widths)
            offsets = offsets[outer]
            offsets[:, axis.index] = along_axis[outer, inner]
            weights = weights[outer] * triangular[outer, inner]
        return _Rule(box.lag + offsets, weights / weights.sum())

    def _axes(self, box: Box) -> list[_Axis]:
        """The panels along each axis that is not flat, from the outermost integral inward.

        A QR decomposition writes a lag's squared length as a sum of squares, each of one coordinate plus a multiple
        of those further out. Pivoting puts innermost the axis along which the box spans the most ranges.
        """
        _, inner_first = qr(self.metric * box.sides, mode="r", pivoting=True)
        triangle = np.empty_like(self.metric)
        triangle[:, inner_first] = np.linalg.qr(self.metric[:, inner_first], mode="r")

        axes: list[_Axis] = []
        for row, index in reversed(list(zip(triangle, inner_first, strict=True))):
            side = box.sides[index]
            if not side:
                continue
            shear = row / row[index]
            reach = np.abs(shear) @ box.sides
            # Within one box, symmetry saves the negative lags along one axis or, under isotropy, along all.
            is_mirrored = not box.lag.any() and (self.is_isotropic or not axes)
            range_along = self.shortest_range / abs(row[index])
            finest = max(min(side, range_along) / 12, 1e-9 * side)
            edges = _graded_edges(0 if is_mirrored else -reach, reach, (self.cusps - box.lag) @ shear, finest)
            axes.append(_Axis(int(index), side, shear, edges))
        return axes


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
