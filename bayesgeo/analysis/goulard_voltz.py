"""The sills that fit experimental variograms best, each kept positive semi-definite (Goulard and Voltz 1992)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

_MAX_SWEEPS = 20_000


@dataclass(frozen=True, eq=False)
class SillFit:
    """Minimise the sum of `weight` * (`gamma` - sum_u B_u g_u)^2, over arrays of (classes, variables, variables).

    Attributes
    ----------
    free
        (structures, variables, variables): which entries may differ from zero. They fall into blocks.
    """

    gamma: np.ndarray
    weight: np.ndarray
    free: np.ndarray
    ranks: Sequence[int]

    def criterion(self, basis: np.ndarray, sills: np.ndarray) -> float:
        """`basis` holds the unit variograms g_u, as (structures, classes, variables, variables)."""
        return float((self.weight * (self.gamma - (basis * sills[:, None]).sum(axis=0)) ** 2).sum())

    def _nearest(self, matrix: np.ndarray, structure: int) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrix * self.free[structure])
        values[: -self.ranks[structure]] = 0
        return (vectors * np.maximum(values, 0)) @ vectors.T * self.free[structure]

    def solve(self, basis: np.ndarray, start: np.ndarray | None = None, tolerance: float = 1e-13) -> np.ndarray:
        """Fit each sill in turn to what the others leave, and set its negative eigenvalues to zero.

        Where the weights differ between pairs of variables, the step is that for the largest of them, which
        still lowers the criterion. Momentum speeds up the sweeps, and is dropped whenever it does harm.
        """
        if not len(basis):
            return np.empty(self.free.shape)
        normal = np.einsum("kij,ukij,vkij->uvij", self.weight, basis, basis)
        right, count = np.einsum("kij,ukij,kij->uij", self.weight, basis, self.gamma), len(basis)
        steepest = np.einsum("uuij->uij", normal).max(axis=(1, 2)) + 1e-300
        if start is None:
            scale = np.sqrt(steepest)
            inverse = np.linalg.pinv(normal.T / np.outer(scale, scale), hermitian=True) / np.outer(scale, scale)
            start = (inverse @ right.T[..., None])[..., 0].T
        sills = np.array([self._nearest(each, index) for index, each in enumerate(start)])
        ahead, best, streak = sills, self.criterion(basis, sills), 0
        floor = 1e-15 * self.criterion(basis, 0 * sills)
        for _ in range(_MAX_SWEEPS):
            trial = ahead.copy()
            for u in range(count):
                trial[u] = self._nearest(trial[u] + (right[u] - (normal[u] * trial).sum(axis=0)) / steepest[u], u)
            value = self.criterion(basis, trial)
            if best - value <= tolerance * best + floor:
                if not streak:
                    break
                ahead, streak = sills, 0
                continue
            streak += 1
            sills, ahead, best = trial, trial + (streak - 1) / (streak + 2) * (trial - sills), value
        return sills
