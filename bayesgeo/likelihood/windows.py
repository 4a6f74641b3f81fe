"""Vecchia's precision matrix Q = R'R for a complete series, from the covariance matrix of one window.

A window is a block of steps with the blocks before it, on which it is conditioned. All windows have one matrix,
K = L L'. So each block has the same rows of R: W, the last rows of L^-1. The head of the series has too few blocks
before it, and is taken whole. Its rows of R are V, the first rows of L^-1.

Series are rows, and run through the variables of each step in turn.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

GIVEN_BLOCKS = 4
"""More would make the window's matrix a little smaller, and the products with the data slower."""


class Windows(NamedTuple):
    """How a series of so many `cells` is cut into a head and blocks with `own` cells each."""

    cells: int
    own: int

    @property
    def given(self) -> int:
        return GIVEN_BLOCKS * self.own

    @property
    def size(self) -> int:
        return self.given + self.own

    @property
    def head(self) -> int:
        """The length of the head, which also takes the cells that do not fill a block."""
        return self.given + self.cells % self.own

    @property
    def number(self) -> int:
        """The number of windows."""
        return (self.cells - self.head) // self.own

    @property
    def starts(self) -> np.ndarray:
        """The first cell of each window."""
        return self.head - self.given + self.own * np.arange(self.number)

    def blocks(self, series: np.ndarray) -> list[np.ndarray]:
        """View the first block of every window, then the second, and so on. Each is (series, windows, own)."""
        blocks = series[:, self.head - self.given :].reshape(len(series), -1, self.own)
        number = self.number
        return [blocks[:, place : place + number] for place in range(GIVEN_BLOCKS + 1)]

    def own_blocks(self, series: np.ndarray) -> np.ndarray:
        """View the last block of every window."""
        return series[:, self.head :].reshape(len(series), -1, self.own)


class Moments(NamedTuple):
    """What the gradient needs of the residuals r from the drift.

    Attributes
    ----------
    head
        S, the mean of (V'V r)(V'V r)' in the head.
    windows
        T, the mean of (W r) r', summed over the windows.
    """

    head: np.ndarray
    windows: np.ndarray


@dataclass(frozen=True, eq=False)
class WindowFactor:
    """R, as L^-1 for one window."""

    windows: Windows
    inverse_factor: np.ndarray

    @classmethod
    def of(cls, windows: Windows, matrix: np.ndarray) -> "WindowFactor | int":
        """Factor K, which is used up. If it is not positive definite, return the row at which that showed."""
        factor, info = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if info:
            return int(info) - 1
        inverse_factor, _ = lapack.dtrtri(factor, lower=True, overwrite_c=True)
        return cls(windows, inverse_factor)

    @property
    def v(self) -> np.ndarray:
        return self.inverse_factor[: self.windows.head, : self.windows.head]

    @property
    def w(self) -> np.ndarray:
        return self.inverse_factor[self.windows.given :]

    @cached_property
    def head_precision(self) -> np.ndarray:
        """V'V, the head's part in Q."""
        return self.v.T @ self.v

    @cached_property
    def window_precision(self) -> np.ndarray:
        """W'W, each window's part in Q."""
        return self.w.T @ self.w

    @property
    def log_determinant(self) -> float:
        """-log|Q|."""
        windows = self.windows
        logs = np.log(self.inverse_factor.diagonal())
        return -2 * (logs[: windows.head].sum() + windows.number * logs[windows.given :].sum())

    @cached_property
    def _w_by_block(self) -> np.ndarray:
        """The columns of W for each block of a window, as (blocks, own, own)."""
        own = self.windows.own
        return np.ascontiguousarray(self.w.reshape(own, -1, own).swapaxes(0, 1))

    def whiten(self, series: np.ndarray) -> np.ndarray:
        """R y, for each row y."""
        head = self.windows.head
        white = np.empty(series.shape)
        white[:, :head] = series[:, :head] @ self.v.T
        # BLAS is quickest with small matrices that it need not transpose.
        transposed = np.ascontiguousarray(self._w_by_block.mT)
        own_white = sum(map(np.matmul, self.windows.blocks(series), transposed))
        white[:, head:] = np.reshape(own_white, (len(series), -1))
        return white

    def weigh(self, white: np.ndarray) -> np.ndarray:
        """R'e for each row e, which turns R y into Q y."""
        head = self.windows.head
        weighted = np.zeros(white.shape)
        weighted[:, :head] = white[:, :head] @ self.v
        own_white = self.windows.own_blocks(white)
        for block, weights in zip(self.windows.blocks(weighted), self._w_by_block, strict=True):
            block += own_white @ weights
        return weighted

    def precision_diagonal(self) -> np.ndarray:
        """The diagonal of Q."""
        diagonal = np.zeros((1, self.windows.cells))
        diagonal[0, : self.windows.head] = np.square(self.v).sum(axis=0)
        for block, weights in zip(self.windows.blocks(diagonal), self._w_by_block, strict=True):
            block += np.square(weights).sum(axis=0)
        return diagonal[0]

    def moments(self, series: np.ndarray, white: np.ndarray, h: np.ndarray) -> Moments:
        """The moments of the residuals from the drift, given Y, R Y and the kernel's H."""
        weighted_head = white[:, : self.windows.head] @ self.v
        own_mixed = self.windows.own_blocks(h @ white).mT
        by_block = [(own_mixed @ block).sum(axis=0) for block in self.windows.blocks(series)]
        return Moments(weighted_head.T @ (h @ weighted_head), np.hstack(by_block))

    def matrix_gradient(self, moments: Moments) -> np.ndarray:
        """A matrix whose symmetric part is the gradient of log p for K.

        With n the number of windows, and A the inverse of the given cells' own matrix, it is
        (S - V'V) / 2 + W'[(T W' - n I) W / 2 + T A].
        """
        windows = self.windows
        excess = moments.windows @ self.w.T - windows.number * np.eye(windows.own)
        right = excess @ self.w / 2
        given_root = self.inverse_factor[: windows.given, : windows.given]
        right[:, : windows.given] += moments.windows[:, : windows.given] @ given_root.T @ given_root
        gradient = self.w.T @ right
        gradient[: windows.head, : windows.head] += (moments.head - self.head_precision) / 2
        return gradient
