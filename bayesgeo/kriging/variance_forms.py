"""Kriging variances as quadratic forms in k, which pays where a system serves many more targets than it has values.

A quantity's covariances with the data are c = Wk, for k between the target and the sites. With P the precision after
the drift is projected out, and the other letters as in `system`,

    variance = c0 - k'(W'PW)k - 2 x'V X'K^-1 W k + x'Vx.

W'PW has a row for each site and each term of the quantity, where K has one for each site and each variable.
"""

from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.family import Family
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.single_precision import quadratic_forms, single, sizes_of
from bayesgeo.kriging.system import NEGLIGIBLE, Neighbourhood, System


class _Form(NamedTuple):
    """The form of one quantity in the k of its `terms`, laid end to end.

    Attributes
    ----------
    triangle
        Its upper triangle is that of W'PW over `size`, doubled off the diagonal.
    with_drift
        (k, features): the product of 2 V X'K^-1 W with the quantity's drift.
    """

    terms: tuple[int, ...]
    triangle: np.ndarray
    size: float
    with_drift: np.ndarray


def spatial_terms(family: Family) -> np.ndarray:
    """A mask of the terms that are not a nugget's."""
    is_spatial = np.ones(len(family.parity), bool)
    is_spatial[: len(family.structures)] = [structure in family.spatial for structure in family.structures]
    return is_spatial


def are_smaller(near: Neighbourhood, quantities: Quantities) -> bool:
    """Whether the forms are no larger than the system, and the table of sites by variables is not mostly empty."""
    family = near.problem.family
    if family.separates_variables:
        return False
    variables = quantities.weights.shape[2]
    most_terms = (quantities.weights.any(axis=2) & spatial_terms(family)).sum(axis=1).max()
    is_well_filled = variables * len(near.sites) <= 2 * len(near.values)
    return is_well_filled and bool(most_terms * len(near.sites) <= len(near.values))


class VarianceForms:
    """The variances of some quantities under one system, in single precision."""

    def __init__(self, system: System, near: Neighbourhood, quantities: Quantities) -> None:
        self._system = system
        self._quantities = quantities
        self._is_spatial = spatial_terms(near.problem.family)
        self._of_drift = quantities.drift @ system.drift.covariance @ quantities.drift.mT

        row = np.full((quantities.weights.shape[2], len(near.sites)), -1)
        row[near.problem.observations.variable[near.values], near.site] = np.arange(len(near.values))
        precision, estimator = _by_cell(system, row)
        self._forms = [
            _form(precision, estimator, weights * self._is_spatial[:, None], drift)
            for weights, drift in zip(quantities.weights, quantities.drift, strict=True)
        ]

    def __call__(self, k: np.ndarray, features: np.ndarray, own: np.ndarray) -> np.ndarray:
        """See `System.variance`."""
        prior = self._quantities.own @ own
        variance = prior + np.vecdot(features @ self._of_drift, features)
        k_size = np.abs(own).max() or 1.0
        by_target = k.swapaxes(0, 1)
        rows_of = {
            terms: single(by_target.take(terms, axis=1) / k_size).reshape(len(features), -1)
            for terms in {form.terms for form in self._forms if form.terms}
        }
        for of_quantity, form in zip(variance, self._forms, strict=True):
            if form.terms:
                rows = rows_of[form.terms]
                of_quantity -= k_size**2 * form.size * quadratic_forms(form.triangle, rows)
                of_quantity -= k_size * np.vecdot(rows @ form.with_drift, features)

        shares_a_nugget = k[~self._is_spatial].any(axis=(0, 2))
        if shares_a_nugget.any():
            at_samples = k[:, shares_a_nugget], features[shares_a_nugget], own[:, shares_a_nugget]
            variance[:, shares_a_nugget] = self._system.variance(self._quantities, *at_samples)
        return np.where(variance > NEGLIGIBLE * prior, variance, 0.0)


def _by_cell(system: System, row: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """P as (variables, variables, sites, sites), and K^-1 XV as (variables, sites, coefficients).

    `row` is that of each variable at each site, or -1 where it has no value. Both results are zero there.
    """
    precision_of, _ = system.precision()
    precision = precision_of(row.reshape(1, -1))[0]
    is_blank = row.ravel() < 0
    precision[is_blank] = 0
    precision[:, is_blank] = 0
    estimator = system.drift_weights().T[row] * (row >= 0)[..., None]
    return np.ascontiguousarray(precision.reshape(*row.shape, *row.shape).swapaxes(1, 2)), estimator


def _form(precision: np.ndarray, estimator: np.ndarray, weights: np.ndarray, drift: np.ndarray) -> _Form:
    """That of a quantity with these `weights`, (terms, variables), and this `drift`, (features, coefficients)."""
    terms = np.flatnonzero(weights.any(axis=1))
    weights = weights[terms]
    order = len(terms) * precision.shape[-1]
    by_terms = np.tensordot(np.einsum("ti,sj->tsij", weights, weights), precision, 2)
    size = sizes_of(by_terms.diagonal(axis1=2, axis2=3), axis=(0, 1, 2)).item()
    triangle = single(by_terms.swapaxes(1, 2) * (2 / size)).reshape(order, order)
    np.fill_diagonal(triangle, triangle.diagonal() / 2)
    with_drift = 2 * np.tensordot(weights, estimator @ drift.T, 1).reshape(order, len(drift))
    return _Form(tuple(terms.tolist()), triangle, size, with_drift)
