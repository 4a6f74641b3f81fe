"""The system of a survey with many variables at each site, which is solved without ever being assembled.

Means come from conjugate gradients, and are exact to their tolerance. Variances, and the precisions that
cross-validation needs, come from the diagonal blocks of `site_basis`. Each has an exact twin here that is affordable
at a few places, against which it is checked.
"""

from collections.abc import Callable

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.kriging.quantities import Quantities
from bayesgeo.kriging.site_basis import Cells, SiteBasis, cross_products
from bayesgeo.kriging.system import Drift, Dual, Neighbourhood
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.singular import singular
from bayesgeo.problem.observation.gaussian import Gaussian
from bayesgeo.problem.problem import Problem

FEWEST_VARIABLES = 5

_SITES_PER_VARIABLE = 150
_MOST_SITES = 2500
"""With more sites than either of these allows, local systems are cheaper."""

_MOST_BLANKS = 3000
_MOST_BLANK_SHARE = 0.35

_MEAN_TOLERANCE = 1e-12
_VARIANCE_TOLERANCE = 1e-4
"""A variance errs by the square of this."""

NEGLIGIBLE = 1e-7
"""A variance this small, as a fraction of the prior one, is within that error of zero."""


def suits(problem: Problem) -> bool:
    """Whether the survey is too large for a dense system, and is nearly a full table of many variables."""
    family = problem.family
    observations = problem.observations
    variables = len(observations.variables)
    sites = len(problem.sites)
    blanks = variables * sites - len(observations)
    has_even_terms = bool((family.parity == 1).all()) and len(family.parity) == len(family.structures)
    is_plain = not (family.separates_variables or problem.sites.support.any() or observations.noise.any())
    is_plain &= observations.is_plain
    is_wide = variables >= FEWEST_VARIABLES and sites <= min(_SITES_PER_VARIABLE * variables, _MOST_SITES)
    is_nearly_full = blanks <= min(_MOST_BLANKS, _MOST_BLANK_SHARE * variables * sites)
    return has_even_terms and is_plain and is_wide and is_nearly_full and not limits.is_small(problem)


def partings(problem: Problem) -> range:
    """The numbers of terms that the rough part of a `SiteBasis` can have."""
    return range(1, max(len(problem.family.structures), 2))


class TurnedSystem:
    """The twin of `System`, for a neighbourhood that holds the whole of a survey that `suits` it.

    Attributes
    ----------
    turned_design_weights
        K^-1 X, as `SiteBasis.solve` gives it.
    """

    def __init__(
        self, near: Neighbourhood, terms: Terms, draw: Draw, rough_terms: int, values: np.ndarray | None = None
    ) -> None:
        observations = near.problem.observations
        self._cells = Cells.filled(near)
        self._shape = len(near.sites), len(observations.variables)
        blanks = self._cells.others(*self._shape)
        try:
            self.basis = SiteBasis(terms.matrices(draw), near.site_kernels(terms, draw), blanks, rough_terms)
        except np.linalg.LinAlgError:
            raise singular(near.problem, terms, draw, 0) from None

        if values is None:
            values = Gaussian.under(observations, draw).values[None]
        turned_values = self._turned(values[:, near.values])
        turned_design = self._turned(observations.design[near.values].T)
        self.turned_design_weights = self.basis.solve(turned_design, _VARIANCE_TOLERANCE)
        covariance = np.linalg.inv(self.basis.precision_between(turned_design, self.turned_design_weights))
        coefficients = cross_products(turned_values, self.turned_design_weights) @ covariance
        self.drift = Drift(coefficients, covariance)
        turned_residual = turned_values - coefficients @ turned_design
        self._weights = self.basis.turned_back(self.basis.solve(turned_residual, _MEAN_TOLERANCE))

    def _turned(self, rows: np.ndarray) -> np.ndarray:
        """Turn some sets of values, (sets, values)."""
        sites, variables = self._shape
        table = np.zeros((sites, len(rows), variables))
        table[self._cells.site, :, self._cells.variable] = rows.T
        return self.basis.turned(table)

    def _by_row(self, table: np.ndarray) -> np.ndarray:
        """The filled cells of a table, as (values, sets)."""
        return table[self._cells.site, :, self._cells.variable]

    def dual(self) -> Dual:
        """The weights from which the mean at any target follows."""
        return Dual(self.drift.coefficients, self._weights)

    def variance(self, quantities: Quantities, k: np.ndarray, features: np.ndarray, own: np.ndarray) -> np.ndarray:
        """The exact variances, as in `System.variance`. Each quantity at each target costs a solution of K."""
        prior = quantities.own @ own
        variance = prior.copy()
        for target, turned_k in enumerate((k @ self.basis.vectors).swapaxes(0, 1)):
            is_correlated = quantities.weights.any(axis=2) @ turned_k.any(axis=1)
            covariances = np.tensordot(turned_k, quantities.weights[is_correlated], (0, 1))
            solution = self.basis.solve(covariances, _VARIANCE_TOLERANCE)
            variance[is_correlated, target] -= np.einsum("iqj,iqj->q", covariances, solution)
            unmet = features[target] @ quantities.drift
            unmet[is_correlated] -= cross_products(covariances, self.turned_design_weights)
            variance[:, target] += np.vecdot(unmet @ self.drift.covariance, unmet)
        return np.where(variance > NEGLIGIBLE * prior, variance, 0.0)

    def precision(self, *, is_exact: bool = False) -> tuple[Callable[[np.ndarray], np.ndarray], np.ndarray]:
        """As `System.precision`, for sets of rows that each lie at one site."""
        design = self._by_row(self.basis.turned_back(self.turned_design_weights))
        by_site = None if is_exact else self.basis.site_precisions()

        def blocks(rows: np.ndarray) -> np.ndarray:
            if by_site is None:
                of_inverse = np.array([self._exact_block(own) for own in rows])
            else:
                variable = self._cells.variable[rows]
                of_inverse = by_site[self._cells.site[rows][..., None], variable[..., None], variable[:, None]]
            return of_inverse - design[rows] @ self.drift.covariance @ design[rows].mT

        return blocks, self._by_row(self._weights)[:, 0]

    def _exact_block(self, rows: np.ndarray) -> np.ndarray:
        """K^-1 among some rows."""
        units = self._turned(np.equal.outer(rows, np.arange(len(self._cells))))
        return self.basis.precision_between(units, self.basis.solve(units, _VARIANCE_TOLERANCE))
