"""What the diagonal stand-in leaves out of each Q'K_t Q, as a few fixed patterns whose weights are linear in k."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.likelihood.complete_table import CompleteTable
from bayesgeo.likelihood.nodes import Nodes
from bayesgeo.likelihood.site_basis import representatives, term_sizes

_SPANNING_DRAWS = 7

_LEAST_VARIANCE = 0.1
"""An entry counts relative to its term's own variances, or to this part of the whole variance if that is more."""


class OffDiagonal(NamedTuple):
    """Off the diagonal, Q'K_t Q is nearly the sum of the term's patterns, each times `projections` @ k_t.

    Attributes
    ----------
    patterns
        (patterns, vectors, vectors), in single precision, which is ample for a small correction.
    term
        The term to which each belongs.
    projections
        (patterns, nodes).
    """

    patterns: np.ndarray
    term: np.ndarray
    projections: np.ndarray

    @classmethod
    def none(cls, vectors: int, nodes: int) -> "OffDiagonal":
        return cls(np.empty((0, vectors, vectors), np.float32), np.empty(0, int), np.empty((0, nodes)))

    @classmethod
    def of(
        cls, basis: np.ndarray, table: CompleteTable, nodes: Nodes, terms: Terms, draws: Sequence[Draw], left_out: float
    ) -> "OffDiagonal":
        """The principal components of each term's matrices over these draws.

        They may leave out that share of the term's squared entries.
        """
        chosen = representatives(terms, draws, _SPANNING_DRAWS)
        k = np.array([term_sizes(table, terms, draw)[:, None] * terms.kernels(draw, table.pairs) for draw in chosen])
        patterns = []
        owners = []
        projections = []
        for term in range(k.shape[1]):
            matrices = np.array([basis.T @ table.site_matrix(each) @ basis for each in k[:, term]])
            sd = np.sqrt(np.abs(np.einsum("dii->di", matrices)).mean(axis=0) + _LEAST_VARIANCE)
            units = np.outer(sd, sd)
            for component in _principal_components(matrices * (1 - np.eye(len(sd))) / units, left_out):
                patterns.append(component * units)
                owners.append(term)
                projections.append(nodes.by_node(table.by_pair(basis @ (component / units) @ basis.T)))
        if not patterns:
            return cls.none(basis.shape[1], len(nodes))
        return cls(np.array(patterns, np.float32), np.array(owners), np.array(projections))


def _principal_components(matrices: np.ndarray, left_out: float) -> np.ndarray:
    """Orthonormal matrices that nearly span these. There are none if these are zero but for rounding."""
    flat = matrices.reshape(len(matrices), -1)
    values, vectors = np.linalg.eigh(flat @ flat.T)
    is_needed = np.cumsum(values) > max(left_out * values.sum(), 1e-8)
    combinations = vectors[:, is_needed] / np.sqrt(values[is_needed])
    return np.tensordot(combinations.T, matrices, 1)
