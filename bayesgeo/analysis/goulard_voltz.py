"""The sills that fit experimental variograms best, each kept positive semi-definite (Goulard and Voltz 1992)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_MAX_SWEEPS = 20_000


@dataclass(frozen=True, eq=False)
class SillFit:
    """The problem of finding the sills B_u that minimise the sum of `weight` * (`gamma` - sum_u B_u g_u)^2.

    The unit variograms g_u are passed as `basis`, of shape (structures, classes, variables, variables).

    Attributes
    ----------
    gamma, weight
        (classes, variables, variables).
    free
        (structures, variables, variables): which entries may differ from zero. They fall into blocks.
    ranks
        The highest rank of each sill.
    """

    gamma: np.ndarray
    weight: np.ndarray
    free: np.ndarray
    ranks: Sequence[int]

    def criterion(self, basis: np.ndarray, sills: np.ndarray) -> float:
        """The weighted sum of squared misfits."""
        modelled = (basis * sills[:, None]).sum(axis=0)
        return float((self.weight * (self.gamma - modelled) ** 2).sum())

    def solve(self, basis: np.ndarray, tolerance: float = 1e-13) -> np.ndarray:
        """Fit each sill in turn to what the others leave, and set its negative eigenvalues to zero.

        Where the weights differ between pairs of variables, the step is that for the largest of them, which
        still lowers the criterion. Momentum speeds up the sweeps, and is dropped whenever it does harm.
        """
        if not len(basis):
            return np.empty(self.free.shape)
        # Each pair of variables (i, j) has normal equations of its own, between the structures u and v.
        normal = np.einsum("kij,ukij,vkij->uvij", self.weight, basis, basis)
        right_side = np.einsum("kij,ukij,kij->uij", self.weight, basis, self.gamma)
        curvature = np.einsum("uuij->uij", normal).max(axis=(1, 2)) + 1e-300

        unconstrained = _unconstrained_sills(normal, right_side, curvature)
        sills = np.array([self._nearest_valid(sill, structure) for structure, sill in enumerate(unconstrained)])
        best = self.criterion(basis, sills)
        rounding = 1e-15 * self.criterion(basis, np.zeros_like(sills))
        extrapolated = sills
        gains_in_a_row = 0
        for _ in range(_MAX_SWEEPS):
            trial = self._sweep(extrapolated, normal, right_side, curvature)
            value = self.criterion(basis, trial)
            if best - value > tolerance * best + rounding:
                gains_in_a_row += 1
                momentum = (gains_in_a_row - 1) / (gains_in_a_row + 2)
                extrapolated = trial + momentum * (trial - sills)
                sills = trial
                best = value
            elif gains_in_a_row:
                extrapolated = sills
                gains_in_a_row = 0
            else:
                break
        return sills

    def _sweep(
        self, sills: np.ndarray, normal: np.ndarray, right_side: np.ndarray, curvature: np.ndarray
    ) -> np.ndarray:
        """Step each structure's sill downhill in turn."""
        sills = sills.copy()
        for structure in range(len(sills)):
            downhill = right_side[structure] - (normal[structure] * sills).sum(axis=0)
            sills[structure] = self._nearest_valid(sills[structure] + downhill / curvature[structure], structure)
        return sills

    def _nearest_valid(self, matrix: np.ndarray, structure: int) -> np.ndarray:
        """The nearest positive semi-definite matrix that has a structure's zeros and rank."""
        values, vectors = np.linalg.eigh(matrix * self.free[structure])
        values[: -self.ranks[structure]] = 0
        return (vectors * np.maximum(values, 0)) @ vectors.T * self.free[structure]


def _unconstrained_sills(normal: np.ndarray, right_side: np.ndarray, curvature: np.ndarray) -> np.ndarray:
    """Solve the normal equations of each pair of variables. They are scaled first, since the units may differ."""
    root = np.sqrt(curvature)
    scale = np.outer(root, root)
    inverse = np.linalg.pinv(normal.T / scale, hermitian=True) / scale
    return (inverse @ right_side.T[..., None])[..., 0].T
