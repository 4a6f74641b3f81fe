"""A model's covariances between any supports, and between scale components.

Between supports with weights p_i and p_j, C_ij is convolved with both (Grzebyk and Wackernagel 1994, 12 and 13).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesgeo.analysis.draws import variables_of
from bayesgeo.analysis.metrics import typical_metric, typical_range
from bayesgeo.covariance.sites import Pairs, Sites, Stencils
from bayesgeo.covariance.structure import kernel_of, name_of
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data.supports import (
    Block,
    Derivative,
    Resolution,
    Segment,
    Support,
    in_space_and_time,
    stencils,
    supports_by_row,
)
from bayesgeo.errors import InputError, check_choice, warn

_POINTS_IN_A_RANGE = 40
_FEWEST_POINTS_IN_A_RANGE = 3
"""How closely the points of a support are laid if they can be, and how loosely before a warning."""


def covariances(parameters: xr.Dataset, terms: Terms, vectors: np.ndarray, support: Any = None) -> np.ndarray:
    """Cov(Z_i^u(x + h), Z_j^v(x)) for structures u and v, as (draws, lags, u, v, i, j).

    An unbounded structure gives -gamma.
    """
    family = terms.family
    supports = _support_of_each_variable(support, parameters, terms)
    size = len(supports)
    points = _stencils(supports, parameters, terms)
    at_lags = _sites(vectors, supports, points, terms)
    at_origin = _sites(np.zeros((1, terms.ndim)), supports, points, terms)
    pairs = Pairs.across(at_lags, at_origin)

    # For each structure and term, a one marks the structure at the other end.
    partners = np.eye(len(family.structures))[family.partners]
    by_draw = []
    for draw in draws_of(parameters):
        kernels = terms.kernels(draw, pairs).reshape(-1, len(vectors), size, size)
        by_draw.append(np.einsum("utij,utv,tlij->luvij", terms.parts(draw), partners, kernels))
    return np.array(by_draw)


def variogram(parameters: xr.Dataset, terms: Terms, vectors: np.ndarray, support: Any) -> np.ndarray:
    """Each structure's variogram, as (draws, lags, structures, variables, variables)."""
    lags = np.vstack([np.zeros(terms.ndim), vectors, -vectors])
    between_structures = covariances(parameters, terms, lags, support)
    # Correlated structures each take half of what they have in common.
    by_structure = (between_structures.sum(axis=3) + between_structures.sum(axis=2)) / 2
    at_zero, ahead, behind = np.split(by_structure, [1, 1 + len(vectors)], axis=1)
    return at_zero - (ahead + behind) / 2


def _support_of_each_variable(given: Any, parameters: xr.Dataset, terms: Terms) -> list[Support | None]:
    """Read the `support` argument of `Coregionalization.covariance`. None is a point."""
    variables = variables_of(parameters)
    by_variable = given if isinstance(given, Mapping) else dict.fromkeys(variables, given)
    supports: dict[str, Support | None] = dict.fromkeys(variables)
    for name, support in by_variable.items():
        check_choice("variable", name, variables)
        if support is None:
            continue
        if not isinstance(support, Support):
            support = Block(support)
        if terms.family.has_time:
            support = in_space_and_time(support, terms.ndim - 1)
        _, distinct = supports_by_row(support, pd.DataFrame(index=[0]), terms.ndim)
        supports[name] = distinct[0]
        if isinstance(support, Derivative):
            _check_smooth(name, parameters, terms)
    return list(supports.values())


def _check_smooth(variable: str, parameters: xr.Dataset, terms: Terms) -> None:
    for structure in terms.family.spatial:
        sill = parameters[name_of(structure, "sill")].sel(variate=variable, variate2=variable)
        if sill.any() and not kernel_of(structure).is_smooth:
            raise InputError(
                f"{variable} has no derivative, because {structure.name!r} is too rough. Use a smooth structure."
            )


def _stencils(supports: list[Support | None], parameters: xr.Dataset, terms: Terms) -> Stencils:
    """The stencil of a point, and then that of each variable's support."""
    family = terms.family
    in_ranges = _lags_in_ranges(parameters, terms)
    ranges_in_a_unit = np.linalg.norm(in_ranges, axis=1).max(axis=0)
    cell = 1 / (_POINTS_IN_A_RANGE * ranges_in_a_unit)
    laid_out = stencils([None, *supports], Resolution(cell, step=family.difference_step, stretches=in_ranges))

    for support, (offsets, _) in zip(supports, laid_out[1:], strict=True):
        has_default_points = isinstance(support, Block | Segment) and support.points is None
        if not (has_default_points and family.ranged):
            continue
        widest_step = np.linalg.norm(_steps(support, offsets) @ in_ranges.mT, axis=-1).max()
        if widest_step > 1 / _FEWEST_POINTS_IN_A_RANGE:
            warn(
                f"{support!r} is so large beside the shortest range that its points overstate its variance. For "
                "boxes, variogram and dispersion are accurate if given plain sizes."
            )
    return Stencils.of(laid_out)


def _lags_in_ranges(parameters: xr.Dataset, terms: Terms) -> np.ndarray:
    """For each spatial structure, the matrix that turns a lag into one whose length counts its ranges.

    An unbounded structure borrows the shortest range, or else a range of one.
    """
    family = terms.family
    shortest = min((typical_range(structure, parameters) for structure in family.ranged), default=1.0)
    matrices = []
    for structure in [*family.ranged, *family.unbounded]:
        reach = typical_range(structure, parameters) if structure in family.ranged else shortest
        matrices.append(typical_metric(terms.family, structure, parameters, terms.ndim) / reach)
    return np.array(matrices or [np.eye(terms.ndim)])


def _steps(support: Support | None, offsets: np.ndarray) -> np.ndarray:
    """The lags between neighbouring points: one along a segment, or one along each axis of a block."""
    if isinstance(support, Segment):
        return offsets[1:2] - offsets[:1]
    intervals = [max(len(np.unique(along_axis)) - 1, 1) for along_axis in offsets.T]
    return np.diag(np.ptp(offsets, axis=0) / intervals)


def _sites(lags: np.ndarray, supports: list[Support | None], points: Stencils, terms: Terms) -> Sites:
    """A site for each variable at each lag from the origin, the variable running fastest."""
    size = len(supports)
    variable = np.tile(np.arange(size), len(lags))
    coords = np.repeat(lags, size, axis=0)
    is_point = np.array([support is None for support in supports])[variable]
    stencil = np.where(is_point, 0, 1 + variable)
    # The points at the origin are one sample, and share its nugget. No other site has any.
    sample = np.where(is_point & ~coords.any(axis=1), 0, -1)
    member = np.eye(size)[variable] if terms.family.separates_variables else np.empty((len(variable), 0))
    return Sites(coords, sample, member, stencil, points, 0.0)
