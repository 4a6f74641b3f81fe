"""A cheap stand-in for the likelihood of a complete table, in a basis that nearly decorrelates the sites.

Let the columns q_i of Q nearly diagonalise each of the sites' matrices K_t, as sines and cosines do on a regular grid.
The rows z_i of Q'Y are then almost independent, with covariance matrices

    S_i = sum_t M_t d_ti,   d_ti = q_i' K_t q_i.

Taking them as independent gives Whittle's likelihood, for scattered sites. Each d_ti is linear in k_t at the nodes, so
a gradient needs no matrix over the sites.

What that leaves out is E, the blocks off the diagonal. With a = S^-1 z and u = E a, the log-likelihood gains

    a'u / 2 - u'S^-1 u / 2 + tr(S^-1 E S^-1 E) / 4 + ...

The trace is the expectation of u'S^-1 u, which takes its place. So the correction is a'u / 2 - u'S^-1 u / 4. It takes
two products with E, and the whole quadratic form in z stays positive however large E is.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesgeo.covariance.terms import Draw, Terms
from bayesgeo.likelihood import diagonal_kernel, site_basis
from bayesgeo.likelihood.complete_table import CompleteTable
from bayesgeo.likelihood.nodes import Nodes
from bayesgeo.likelihood.off_diagonal import OffDiagonal


def cost(sites: int, variables: int) -> float:
    """A rough price of one gradient, in the units of `block_cost`."""
    return sites**2 * (150.0 + 25 * variables) + 5.0 * sites * variables**3


@dataclass(frozen=True, eq=False)
class Diagonal:
    """The stand-in.

    Attributes
    ----------
    basis
        Q, as (sites, vectors).
    node_weights
        (nodes, vectors): d_t is k_t at the nodes times this.
    known_z
        (variables, vectors): the table's values in that basis, with zeros for the unknown ones.
    """

    table: CompleteTable
    basis: np.ndarray
    node_weights: np.ndarray
    known_z: np.ndarray
    off_diagonal: OffDiagonal

    @classmethod
    def rough(cls, table: CompleteTable, nodes: Nodes, terms: Terms, draw: Draw) -> "Diagonal":
        """A stand-in with no correction, on the eigenvectors of one draw. It serves to find the posterior."""
        basis = site_basis.eigenvectors(table, terms, [draw])
        return cls._on(basis, table, nodes, OffDiagonal.none(basis.shape[1], len(nodes)))

    @classmethod
    def refined(
        cls, table: CompleteTable, nodes: Nodes, terms: Terms, draws: Sequence[Draw], left_out: float
    ) -> "Diagonal":
        """The corrected stand-in, on a basis that suits all these draws. See `OffDiagonal.of` for `left_out`."""
        basis = site_basis.joint_basis(table, terms, draws)
        return cls._on(basis, table, nodes, OffDiagonal.of(basis, table, nodes, terms, draws, left_out))

    @classmethod
    def _on(cls, basis: np.ndarray, table: CompleteTable, nodes: Nodes, off_diagonal: OffDiagonal) -> "Diagonal":
        node_weights = diagonal_kernel.weights_of_nodes(basis, nodes.first, nodes.weights, len(nodes))
        return cls(table, basis, node_weights, table.values.T @ basis, off_diagonal)

    def uncorrected(self) -> "Diagonal":
        """The stand-in on this basis with no correction, which is quicker."""
        return replace(self, off_diagonal=OffDiagonal.none(self.basis.shape[1], len(self.node_weights)))

    def gradient(self, m: np.ndarray, k: np.ndarray, unknowns: np.ndarray, geometry: Any) -> tuple[Any, ...]:
        """Return log p, less a constant, and its gradients for the arguments. `k` is given at the nodes."""
        table = self.table
        arrays = self.node_weights, self.known_z, self.basis, table.unknown_site, table.unknown_variable
        return *diagonal_kernel.log_density_and_gradient(m, k, unknowns, *arrays, *self.off_diagonal), None
