"""A model's covariances between any supports, and between scale components.

Between supports with weights p_i and p_j, C_ij is convolved with both (Grzebyk and Wackernagel 1994, 12 and 13).
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.spatial import KDTree

from bayesgeo.covariance.sites import Pairs, Sites, Stencils
from bayesgeo.covariance.structure import kernel_of, name_of
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.data import supports
from bayesgeo.data.supports import Block, Derivative, Resolution, Segment, Support, supports_by_row
from bayesgeo.errors import InputError, check_choice, warn


def _supports(given: Any, parameters: xr.Dataset, terms: Terms) -> list[Support | None]:
    """Each variable's support, or None for a point."""
    names = parameters["variate"].to_numpy().tolist()
    by_name, found = given if isinstance(given, Mapping) else dict.fromkeys(names, given), dict.fromkeys(names)
    for name, each in by_name.items():
        check_choice("variable", name, names)
        if each is not None:
            found[name] = supports_by_row(
                each if isinstance(each, Support) else Block(each), pd.DataFrame(index=[0]), terms.ndim
            )[1][0]
        for structure in terms.family.spatial if isinstance(each, Derivative) else ():
            if (
                not kernel_of(structure).is_smooth
                and parameters[name_of(structure, "sill")].sel(variate=name, variate2=name).any()
            ):
                raise InputError(
                    f"{name} has no derivative, because {structure.name!r} is too rough. Use a smooth structure."
                )
    return list(found.values())


def covariances(parameters: xr.Dataset, terms: Terms, vectors: np.ndarray, support: Any = None) -> np.ndarray:
    """Cov(Z_i^u(x + h), Z_j^v(x)), as (draws, lags, u, v, i, j). An unbounded structure gives -gamma."""
    each, family, ndim = _supports(support, parameters, terms), terms.family, terms.ndim
    shortest = min((parameters[name_of(s, "range")].median().item() for s in family.ranged), default=1.0)
    resolution = Resolution(np.full(ndim, shortest / 40), step=family.difference_step * shortest)
    stencils = Stencils.of(points := supports.stencils([None, *each], resolution))
    for one, (offsets, _) in zip(each, points[1:], strict=True):
        chosen = isinstance(one, Block | Segment) and one.points is None and family.ranged
        if chosen and KDTree(offsets).query(offsets[0], [2])[0][0] > shortest / 3:
            warn(
                f"{one!r} is so large beside the shortest range that its points overstate its variance. For boxes, "
                "variogram and dispersion are accurate if given plain sizes."
            )
    size, own = len(each), np.array([0 if one is None else 1 + index for index, one in enumerate(each)])
    member = np.eye(size)[:, : size * family.separates_variables]

    def at(lags: np.ndarray) -> Sites:
        variable, coords = np.tile(np.arange(size), len(lags)), np.repeat(lags, size, axis=0)
        sample = np.where(own[variable] | coords.any(axis=1), -1, 0)
        return Sites(coords, sample, member[variable], own[variable], stencils, 0.0)

    pairs, partner = Pairs.across(at(vectors), at(0 * vectors[:1])), np.eye(len(family.structures))[family.partners]
    return np.array(
        [
            np.einsum(
                "utij,utv,tlij->luvij",
                terms.parts(draw),
                partner,
                terms.kernels(draw, pairs).reshape(-1, len(vectors), size, size),
            )
            for draw in draws_of(parameters)
        ]
    )


def variogram(parameters: xr.Dataset, terms: Terms, vectors: np.ndarray, support: Any) -> np.ndarray:
    """Each structure's variogram, as (draws, lags, structures, variables, variables)."""
    found = covariances(parameters, terms, np.vstack([0 * vectors[:1], vectors, -vectors]), support)
    found = (found.sum(axis=3) + found.sum(axis=2)) / 2
    return found[:, :1] - sum(np.split(found[:, 1:], 2, axis=1)) / 2
