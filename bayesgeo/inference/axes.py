"""The axes along which a posterior is nearly standard normal: a dense matrix, or one that grows only linearly.

Censored values, gaps and gross errors each bring a parameter for every value. A dense matrix over thousands of those
would cost more than the likelihood, so they then get one scale each.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

MOST_DENSE = 1500
"""The most parameters of single values that a dense matrix takes."""


@dataclass(frozen=True, eq=False)
class BlockAxes:
    """A symmetric matrix: a dense `block` among the `shared` entries, and otherwise these `scales` on its diagonal.

    It multiplies arrays from either side, as a dense one would.
    """

    shared: np.ndarray
    block: np.ndarray
    scales: np.ndarray
    __array_ufunc__ = None

    def __len__(self) -> int:
        return len(self.scales)

    def __rmatmul__(self, rows: np.ndarray) -> np.ndarray:
        product = rows * self.scales
        product[..., self.shared] = rows[..., self.shared] @ self.block
        return product

    def __matmul__(self, columns: np.ndarray) -> np.ndarray:
        return (columns.T @ self).T

    def __mul__(self, factor: float) -> "BlockAxes":
        return replace(self, block=factor * self.block, scales=factor * self.scales)

    @property
    def T(self) -> "BlockAxes":
        return self

    @property
    def dtype(self) -> np.dtype:
        return self.block.dtype

    def astype(self, dtype: Any) -> "BlockAxes":
        return replace(self, block=self.block.astype(dtype), scales=self.scales.astype(dtype))


type Axes = np.ndarray | BlockAxes


def inverse(axes: Axes) -> Axes:
    """The matrix that carries offsets from the mode to standard normal coordinates."""
    if isinstance(axes, BlockAxes):
        return replace(axes, block=np.linalg.inv(axes.block), scales=1 / axes.scales)
    return np.linalg.inv(axes)


def dense_ones(axes: Axes) -> np.ndarray:
    """Rows of the identity: one for each axis, but none for those that are kept on the diagonal."""
    chosen = axes.shared if isinstance(axes, BlockAxes) else np.arange(len(axes))
    return (chosen[:, None] == np.arange(len(axes))).astype(float)
