"""The gradient of a complete table's true likelihood, with no factorisation of its covariance matrix.

K = sum_t M_t (x) K_t is quick to multiply by, and the diagonal stand-in P is close to it. So conjugate gradients find
a = K^-1 y in a dozen steps. In 2 dK = a a' - K^-1, the inverse is P^-1 plus a small remainder, which random probes
estimate without bias (Hutchinson 1990): for z drawn from N(0, P), (K^-1 z - P^-1 z)(P^-1 z)' has the mean K^-1 - P^-1.

Arrays of tables are laid out as (sites, tables, variables).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesgeo.covariance.terms import Terms
from bayesgeo.likelihood.diagonal import Diagonal

_TOLERANCE = 1e-4
_MOST_STEPS = 300

type _Operator = Callable[[np.ndarray], np.ndarray]


def _over_sites(matrix: np.ndarray, tables: np.ndarray) -> np.ndarray:
    return (matrix @ tables.reshape(len(tables), -1)).reshape(len(matrix), *tables.shape[1:])


def _over_variables(tables: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    return (tables.reshape(-1, len(matrix)) @ matrix).reshape(tables.shape)


def _products(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The inner product of each pair of tables, as (tables, 1)."""
    return np.einsum("stv,stv->t", first, second)[:, None]


def conjugate_gradients(times: _Operator, nearly_solve: _Operator, sides: np.ndarray) -> np.ndarray:
    """Solve for each table. Raise a LinAlgError if that does not converge."""
    solution = np.zeros_like(sides)
    residual = sides.copy()
    direction = nearly_solve(residual)
    size = first_size = _products(residual, direction)
    for _ in range(_MOST_STEPS):
        image = times(direction)
        length = size / _products(direction, image)
        solution += length * direction
        residual -= length * image
        correction = nearly_solve(residual)
        next_size = _products(residual, correction)
        if (np.abs(next_size) <= _TOLERANCE**2 * first_size).all():
            return solution
        direction = correction + next_size / size * direction
        size = next_size
    raise np.linalg.LinAlgError("Conjugate gradients did not converge.")


@dataclass(frozen=True, eq=False)
class Kronecker:
    """Estimates the true gradient from so many `probes`. The `seed` and the parameters together fix the probes."""

    diagonal: Diagonal
    terms: Terms
    probes: int
    seed: int

    @cached_property
    def _dual_basis(self) -> np.ndarray:
        """R with Q'R = I, since the basis Q is not orthonormal. With P^-1 = Q S^-1 Q', P is R S R'."""
        basis = self.diagonal.basis
        return np.linalg.solve(basis.T @ basis, basis.T).T

    def gradient(
        self, m: np.ndarray, k: np.ndarray, unknowns: np.ndarray, geometry: Sequence[np.ndarray]
    ) -> tuple[Any, ...]:
        """Return zero in place of log p, and its gradients for M, for `k` (none), the unknowns and the geometry."""
        table = self.diagonal.table
        basis = self.diagonal.basis
        parameters = dict(zip(self.terms.geometry, geometry, strict=True))
        site_matrices = [table.site_matrix(each) for each in self.terms.kernels(parameters, table.pairs)]
        spectra = np.array([((matrix @ basis) * basis).sum(axis=0) for matrix in site_matrices])
        blocks = np.tensordot(spectra.T, m, 1)
        inverses = np.linalg.inv(blocks)

        def times(tables: np.ndarray) -> np.ndarray:
            pairs = zip(site_matrices, m, strict=True)
            return np.asarray(sum(_over_sites(matrix, _over_variables(tables, sill)) for matrix, sill in pairs))

        def nearly_solve(tables: np.ndarray) -> np.ndarray:
            return _over_sites(basis, _over_sites(basis.T, tables) @ inverses)

        rng = np.random.default_rng([self.seed, *m[:, 0, 0].copy().view(np.uint32).tolist()])
        signs = rng.choice([-1.0, 1.0], (len(blocks), self.probes, m.shape[1]))
        probes = _over_sites(self._dual_basis, signs @ np.linalg.cholesky(blocks).mT)
        sides = np.concatenate([table.filled(unknowns)[:, None], probes], axis=1)
        solved = conjugate_gradients(times, nearly_solve, sides)

        # 2 dK is the sum over the tables of left right', less P^-1.
        rough = nearly_solve(probes)
        left = np.concatenate([solved[:, :1], (rough - solved[:, 1:]) / self.probes], axis=1)
        right = np.concatenate([solved[:, :1], rough], axis=1)
        dm = np.empty(m.shape)
        dk = []
        for term, matrix in enumerate(site_matrices):
            twice_dm = np.tensordot(left, _over_sites(matrix, right), ((0, 1), (0, 1)))
            twice_dm -= np.tensordot(spectra[term], inverses, 1)
            dm[term] = (twice_dm + twice_dm.T) / 4
            twice_d_matrix = np.tensordot(left, _over_variables(right, m[term]), ((1, 2), (1, 2)))
            twice_d_matrix -= basis * np.tensordot(inverses, m[term], 2) @ basis.T
            dk.append(table.by_pair(twice_d_matrix) / 2)
        d_unknowns = -solved[table.unknown_site, 0, table.unknown_variable]
        return 0.0, dm, None, d_unknowns, self.terms.pullback(parameters, table.pairs, np.array(dk))
