"""A separable likelihood, interpolated in the range, so that a gradient needs no new eigendecomposition.

The sites' matrix R depends on the range alone. It is decomposed at a lattice of log ranges, as the sampler comes to
them. log p is the cubic through its exact values at the four nearest, and the gradient is that of this cubic.

All variables must have the same drift terms X. In the basis of `separable`, each factor j is then a regression of its
own, with the precision P_j = D - DX (X'DX)^-1 X'D for D = diag(1 / v_j).
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import eigh

from bayesgeo.likelihood.separable import Separable

_FEWEST_SITES = 150
_STEP = 0.03
_CUBIC = np.linalg.inv(np.vander(np.arange(-1, 3), increasing=True))

type _Kernels = Callable[[float], np.ndarray]
"""k at a range."""


class RangeLattice:
    """`values` is (variables, sites) and `drift` (terms, sites). The lattice runs through the range `unit`."""

    def __init__(
        self, engine: Separable, values: np.ndarray, drift: np.ndarray, kernels: _Kernels, unit: float
    ) -> None:
        self._engine, self._values, self._drift, self._kernels, self._unit = engine, values, drift, kernels, unit
        self._node = lru_cache(256)(self._decomposed)

    @classmethod
    def of(
        cls, engine: Separable, values: np.ndarray, design: np.ndarray, kernels: _Kernels, unit: float
    ) -> "RangeLattice | None":
        """None if the drifts differ, or if there are too few sites for it to pay."""
        sites = len(engine.table)
        size, design = len(values) // sites, design[engine.rows]
        drift = design[:sites, : design.shape[1] // size]
        if sites < _FEWEST_SITES or not np.array_equal(design, np.kron(np.eye(size), drift)):
            return None
        return cls(engine, values[engine.rows].reshape(size, sites), drift.T, kernels, unit)

    def _decomposed(self, node: int) -> tuple[np.ndarray, ...]:
        k = self._kernels(self._unit * np.exp(node * _STEP))
        eigenvalues, u = np.linalg.eigh(k[self._engine.spatial][self._engine.table])
        return eigenvalues[None], self._values @ u, (self._drift @ u)[None]

    def _at_nodes(self, m: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """log p and its gradient for M, at four nodes. Arrays run over (nodes, factors, ..., sites)."""
        eigenvalues, values, x = map(np.array, zip(*map(self._node, range(first, first + 4)), strict=True))
        shares, w = eigh(m[self._engine.spatial], m.sum(axis=0))
        variances = 1 + shares.clip(0, 1)[:, None] * (eigenvalues - 1)
        if not variances.min() > 1e-15 * variances.max():
            raise np.linalg.LinAlgError
        z, dx = w.T @ values, x / variances[:, :, None]
        root = np.linalg.cholesky(dx @ x.mT)
        white = np.linalg.inv(root) @ dx
        a = z / variances - ((white @ z[..., None]).mT @ white)[:, :, 0]
        diagonal, freedom = 1 / variances - (white**2).sum(axis=2), z.shape[2] - x.shape[2]
        loss = (np.log(variances) + a * z).sum(axis=(1, 2)) / 2 + np.log(np.einsum("...ii->...i", root)).sum(
            axis=(1, 2)
        )
        constant = freedom * (np.linalg.slogdet(w)[1] - len(w) * np.log(2 * np.pi) / 2)
        alongs = (eigenvalues if term == self._engine.spatial else 1.0 for term in range(len(m)))
        turned = [a * along @ a.mT - (diagonal * along).sum(axis=2)[..., None] * np.eye(len(w)) for along in alongs]
        return constant - loss, w @ np.stack(turned, axis=1) @ w.T / 2

    def gradient(self, m: np.ndarray, reach: float) -> tuple[Any, ...]:
        """See `Separable.gradient`. That for the values is left at zero."""
        if 1e-30 < reach / self._unit < 1e30 and np.isfinite(m).all():
            node, t = divmod(np.log(reach / self._unit) / _STEP, 1)
            weights, slopes = np.array([[1, t, t * t, t**3], [0, 1, 2 * t, 3 * t * t]]) @ _CUBIC
            with suppress(np.linalg.LinAlgError):
                densities, dm = self._at_nodes(m, int(node) - 1)
                return weights @ densities, np.tensordot(weights, dm, 1), slopes @ densities / (_STEP * reach), 0.0
        return -np.inf, 0.0, 0.0, 0.0
