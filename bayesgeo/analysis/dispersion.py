"""Covariances averaged over boxes: dispersion, regularised variograms, and growing-scale principal components.

For a support v in a domain V, D(v|V) = mean C(v, v) - mean C(V, V) (Rivoirard 2003, 2.9; Vargas-Guzman's
dissertation, first two papers). A box's mean is an integral over lags, with a triangular weight along each axis.
"""

from collections.abc import Sequence
from functools import cache, partial, reduce
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from bayesgeo.analysis.combinations import PAIR
from bayesgeo.analysis.draws import labelled
from bayesgeo.analysis.experimental import quotient
from bayesgeo.analysis.factors import descending, matched, reference_axes
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.numbers import as_numbers
from bayesgeo.covariance.sites import Pairs
from bayesgeo.covariance.structure import name_of
from bayesgeo.covariance.terms import Offsets, Terms, draws_of
from bayesgeo.errors import InputError
from bayesgeo.threads import thread_map

_NODES = {1: 24, 2: 8, 3: 4}
"""Gauss-Legendre nodes in each panel, by the box's dimensions. There are fewer if cusps make many panels."""

_MOST_LAGS = 200_000

type _Rule = tuple[np.ndarray, np.ndarray]


class _Boxes:
    """Rules for averaging a model over boxes. Panels halve toward each lag at which a covariance has a cusp."""

    def __init__(self, parameters: xr.Dataset, terms: Terms) -> None:
        self._family, ndim, offsets = terms.family, terms.ndim, Offsets.of(terms.family, draws_of(parameters))
        self._shortest = min(
            (parameters[name_of(s, "range")].median().item() for s in terms.family.ranged), default=np.inf
        )
        delays = ((delay[:, None] - delay).reshape(-1, ndim) for delay in offsets.delays)
        self._cusps = np.vstack([np.zeros(ndim), *offsets.echoes, *delays])

    def _edges(self, side: float, cusps: np.ndarray, *, mirrored: bool) -> np.ndarray:
        finest = max(min(side, self._shortest) / 12, 1e-9 * side)
        edges = np.unique(np.r_[0, side, -side, cusps].clip(0 if mirrored else -side, side))
        while True:
            middle, width = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            coarse = (width > finest) & (1.49 * width > np.abs(middle[:, None] - cusps).min(axis=1))
            if not coarse.any():
                return edges
            edges = np.union1d(edges, middle[coarse])

    def rule(self, sides: np.ndarray, lag: np.ndarray) -> _Rule:
        """Lags and weights for a box and its copy at `lag`. With none, symmetry saves most of them."""
        spread = np.flatnonzero(sides).tolist()
        mirrored = [] if lag.any() else spread if self._family.is_isotropic else spread[:1]
        edges = {i: self._edges(sides[i], self._cusps[:, i] - lag[i], mirrored=i in mirrored) for i in spread}
        panels, dimensions = np.prod([len(each) - 1 for each in edges.values()]), max(len(spread), 1)
        nodes, shares = _gauss(int(np.clip((_MOST_LAGS / panels) ** (1 / dimensions), 2, _NODES[dimensions])))
        offsets, weights = [np.zeros(1)] * len(sides), [np.ones(1)] * len(sides)
        for axis, own in edges.items():
            offsets[axis] = (own[:-1, None] + np.diff(own)[:, None] * (nodes + 1) / 2).ravel()
            weight = (np.diff(own)[:, None] * shares).ravel() * (sides[axis] - np.abs(offsets[axis]))
            weights[axis] = weight / weight.sum()
        lags = np.stack(np.meshgrid(*offsets, indexing="ij"), axis=-1).reshape(-1, len(sides))
        return lag + lags, reduce(np.multiply.outer, weights).ravel()


_gauss = cache(np.polynomial.legendre.leggauss)


def _sizes(sides: np.ndarray) -> tuple[np.ndarray, dict[str, int]]:
    """Labels for some boxes: their longest sides or, if those repeat, the sides of squares as large."""
    labels, dimensions = sides.max(axis=1), np.count_nonzero(sides, axis=1)
    if len(np.unique(labels)) < len(labels):
        labels = np.where(sides > 0, sides, 1).prod(axis=1) ** (1 / np.maximum(dimensions, 1)) * (dimensions > 0)
    return labels, {"dimensions": int(dimensions.max())}


def even_means(parameters: xr.Dataset, terms: Terms, rules: Sequence[_Rule]) -> np.ndarray:
    """Each structure's even covariance under each rule, as (draws, rules, structures, variables, variables).

    Correlated structures each take half of what they have in common.
    """
    size, draws, found = parameters.sizes["variate"], draws_of(parameters), []
    members: list[Any] = list(np.eye(size)) if terms.family.separates_variables else [None]
    parts, budget = np.array([terms.parts(draw) for draw in draws]), np.cumsum([len(weights) for _, weights in rules])
    for run in np.split(np.arange(len(rules)), np.flatnonzero(np.diff(budget // 100_000)) + 1):
        vectors, weights = (np.concatenate([rules[index][part] for index in run.tolist()]) for part in range(2))
        sizes, k = np.array([len(rules[index][1]) for index in run.tolist()]), []
        for ends in product(members, repeat=2):
            lags = Lags.of(vectors, *(None if end is None else np.tile(end, (len(vectors), 1)) for end in ends))
            pairs = Pairs(lags._replace(apart=np.maximum(lags.apart, np.repeat(sizes > 1, sizes))), weights, sizes)
            k.append(thread_map(partial(terms.kernels, pairs=pairs), draws, serial=len(vectors) < 5000))
        shaped = np.broadcast_to(
            np.reshape(k, (len(members), len(members), *np.shape(k)[1:])), (size, size, *np.shape(k)[1:])
        )
        found.append(np.einsum("dutij,ijdtr->druij", parts, shaped))
    means = np.concatenate(found, axis=1)
    return (means + means.mT) / 2


def boxes(argument: str, given: Any, ndim: int) -> tuple[np.ndarray, bool]:
    """The sides of one or several boxes, as (boxes, axes), and whether several were meant."""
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
    """Each structure's variogram on a support, as (draws, lags, structures, variables, variables)."""
    (sides, *others), _ = boxes("support", support, terms.ndim)
    if others:
        raise InputError("A variogram takes one support at a time. Give a side, or one for each axis.")
    rules = _Boxes(parameters, terms)
    means = even_means(parameters, terms, [rules.rule(sides, lag) for lag in [0 * vectors[0], *vectors]])
    return means[:, :1] - means[:, 1:]


def _tracked(matrices: np.ndarray, order: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues and eigenvectors of (draws, domains, p, p), each matched to those of the domain before it."""
    values, vectors, previous = np.full(matrices.shape[:-1], np.nan), np.full(matrices.shape, np.nan), None
    for domain in order:
        own = matrices[:, domain]
        if np.isfinite(own).all() and own.any():
            previous = reference_axes(own) if previous is None else previous
            values[:, domain], vectors[:, domain] = matched(previous, *descending(own, 1e-15))
            previous = vectors[:, domain]
    return values, vectors


def _correlation(covariance: np.ndarray) -> np.ndarray:
    sd = np.sqrt(np.maximum(np.einsum("...ii->...i", covariance), 0))
    return quotient(covariance, sd[..., None] * sd[..., None, :]).clip(-1, 1)


def growing_components(variances: xr.DataArray, *, normed: bool = True) -> xr.Dataset:
    """Growing-scale principal components of the data, from what `window_variances` returns.

    Windows that grow along several axes are taken with equal numbers of nodes on each. The result is that of
    `Coregionalization.dispersion`, without `by_scale`; `domain` is the windows' longest side.
    """
    whole = isinstance(variances, xr.DataArray) and set(PAIR) < set(variances.dims) and "draw" not in variances.coords
    if not whole or not np.array_equal(variances["variate"], variances["variate2"]):
        raise InputError("growing_components takes what window_variances returns, with all its variables.")
    axes = [dim for dim in variances.dims if dim not in PAIR]
    steps = xr.DataArray(np.arange(min(variances.sizes[dim] for dim in axes)), dims="domain")
    chosen = variances.isel(dict.fromkeys(axes, steps)).transpose("domain", *PAIR)
    covariance, domain = chosen.to_numpy(), np.max([chosen[dim] for dim in axes], axis=0)
    # A window of one node has no variance but for rounding.
    covariance = np.where(np.abs(covariance) < 1e-10 * np.nanmax(np.abs(covariance), axis=0), 0, covariance)
    values, vectors = _tracked((_correlation(covariance) if normed else covariance)[None], steps.to_numpy())
    fields = {
        "covariance": (("domain", *PAIR), covariance),
        "correlation": (("domain", *PAIR), _correlation(covariance)),
        "eigenvalues": (("domain", "factor"), values[0]),
        "eigenvectors": (("domain", "variate", "factor"), vectors[0]),
    }
    labels = {dim: variances[dim].to_numpy() for dim in PAIR}
    return xr.Dataset(fields, {"domain": domain, "factor": 1 + np.arange(values.shape[-1]), **labels})


def dispersion(parameters: xr.Dataset, terms: Terms, domain: Any, support: Any, normed: bool) -> xr.Dataset:
    """See `Coregionalization.dispersion`."""
    (domains, many_domains), (supports, many_supports) = (
        boxes("domain", domain, terms.ndim),
        boxes("support", support, terms.ndim),
    )
    fits = (supports[:, None] <= domains * (1 + 1e-12)).all(axis=-1) & domains.any(axis=-1)
    if not fits.any():
        raise InputError(
            f"The support {supports[0].tolist()} is larger than its domain {domains[-1].tolist()} along some axis, or "
            "the domain is a point. Give a domain that holds the support."
        )
    rules = _Boxes(parameters, terms)
    means = even_means(parameters, terms, [rules.rule(sides, 0 * sides) for sides in (*supports, *domains)])
    by_scale = means[:, : len(supports), None] - means[:, None, len(supports) :]
    by_scale[:, ~fits] = np.nan
    by_scale[:, fits & np.isclose(supports[:, None], domains, rtol=1e-12, atol=0).all(axis=-1)] = 0
    covariance = by_scale.sum(axis=3)
    correlation = _correlation(covariance)
    order, decomposed = np.argsort(domains.sum(axis=1), kind="stable"), correlation if normed else covariance
    values, vectors = (
        np.stack(x, axis=1) for x in zip(*(_tracked(each, order) for each in decomposed.swapaxes(0, 1)), strict=True)
    )
    sizes = ("support", "domain")
    fields = {
        "covariance": ((*sizes, *PAIR), covariance),
        "by_scale": ((*sizes, "structure", *PAIR), by_scale),
        "correlation": ((*sizes, *PAIR), correlation),
        "eigenvalues": ((*sizes, "factor"), values),
        "eigenvectors": ((*sizes, "variate", "factor"), vectors),
    }
    result = labelled(parameters, terms, fields).assign_coords(
        support=("support", *_sizes(supports)), domain=("domain", *_sizes(domains))
    )
    return result.squeeze([name for name, many in zip(sizes, (many_supports, many_domains), strict=True) if not many])
