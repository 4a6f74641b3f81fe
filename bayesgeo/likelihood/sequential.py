"""Gaussian fields from white noise, block after block: each is drawn given its conditioning values.

A field is x = A w for white noise w. One sweep through the blocks applies A. A sweep the other way applies its
transpose, which gives the covariance A A' that the fields really have, with no Monte Carlo error.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayesgeo.compiled import cached_kernel
from bayesgeo.likelihood import lapack
from bayesgeo.likelihood.assembly import assemble, gather
from bayesgeo.likelihood.kernel import SOURCE_VERSION
from bayesgeo.likelihood.lapack import step
from bayesgeo.likelihood.plan import Plan

_JITTER = 1e-12
SMOOTH_JITTER = 1e-5
"""What is added to each variance, as a fraction of it. It is raised in a block that still cannot be factored.

A smooth field needs more wherever it is conditioned on neighbours. Their weights are otherwise so large
that they magnify the approximation's errors from block to block.
"""

_LARGEST_JITTER = 1e-2


@step
def _factorise(m: np.ndarray, by_site: np.ndarray, runs: np.ndarray, jitter: float, factor: np.ndarray) -> bool:
    """Fill `factor` with the Cholesky factor of a block's covariance matrix, and say whether that could be done."""
    while jitter <= _LARGEST_JITTER:
        assemble(m, by_site, runs, factor)
        for row in range(len(factor)):
            factor[row, row] += jitter * factor[row, row] + 1e-200
        if lapack.cholesky(factor) < 0:
            return True
        jitter *= 30
    return False


@step
def _draw_block(factor: np.ndarray, given: int, rows: np.ndarray, fields: np.ndarray) -> None:
    """Replace the white noise at a block's own rows by the field, given its values at the other rows."""
    size = len(rows)
    white = np.empty((len(fields), size))
    for field in range(len(fields)):
        for row in range(size):
            white[field, row] = fields[field, rows[row]]
    lapack.solve(factor, white, False)

    drawn = np.empty(size)
    for field in range(len(fields)):
        for row in range(given, size):
            white[field, row] = fields[field, rows[row]]
        drawn.fill(0.0)
        for row in range(size):
            weight = white[field, row]
            column = factor[row, max(row, given) :]
            below = drawn[max(row, given) :]
            for entry in range(len(below)):
                below[entry] += weight * column[entry]
        for row in range(given, size):
            fields[field, rows[row]] = drawn[row]


@step
def _weigh_block(factor: np.ndarray, given: int, rows: np.ndarray, weights: np.ndarray) -> None:
    """The transpose of `_draw_block`: pass weights on a block's own values to its noise and its given values."""
    size = len(rows)
    passed = np.zeros((len(weights), size))
    own = np.zeros(size)
    for target in range(len(weights)):
        for row in range(given, size):
            own[row] = weights[target, rows[row]]
        for row in range(size):
            column = factor[row, max(row, given) :]
            below = own[max(row, given) :]
            total = 0.0
            for entry in range(len(below)):
                total += column[entry] * below[entry]
            if row < given:
                passed[target, row] = total
            else:
                weights[target, rows[row]] = total
    lapack.solve(factor, passed, True)
    for target in range(len(weights)):
        for row in range(given):
            weights[target, rows[row]] += passed[target, row]


@step
def _is_all_zero(table: np.ndarray, columns: np.ndarray) -> bool:
    for row in range(len(table)):
        for column in columns:
            if table[row, column] != 0.0:
                return False
    return True


def _build(version: int) -> Callable[..., bool]:
    @cached_kernel(nogil=True, fastmath={"contract", "reassoc"})
    def sweep(
        m: np.ndarray,
        k: np.ndarray,
        parity: np.ndarray,
        blocks: np.ndarray,
        rows: np.ndarray,
        runs: np.ndarray,
        pairs: np.ndarray,
        later_jitter: float,
        table: np.ndarray,
        transposed: bool,
    ) -> bool:
        assert version  # Naming it here puts it in the cache key.
        for turn in range(len(blocks)):
            block = blocks[len(blocks) - 1 - turn if transposed else turn]
            size = block[1]
            given = size - block[2]
            block_rows = rows[block[0] : block[0] + size]
            if transposed and _is_all_zero(table, block_rows[given:]):
                continue

            by_site = np.empty((len(m), block[6], block[6]))
            gather(k, parity, pairs[block[5] :], by_site)
            factor = np.empty((size, size))
            block_runs = runs[block[3] : block[3] + block[4]]
            if not _factorise(m, by_site, block_runs, later_jitter if given else _JITTER, factor):
                return False
            if transposed:
                _weigh_block(factor, given, block_rows, table)
            else:
                _draw_block(factor, given, block_rows, table)
        return True

    return sweep


_sweep = _build(SOURCE_VERSION)


@dataclass(frozen=True, eq=False)
class SequentialField:
    """A field with the covariance of `m` and `k`, as nearly as a plan allows."""

    plan: Plan
    m: np.ndarray
    k: np.ndarray
    parity: np.ndarray
    is_smooth: bool

    def _swept(self, table: np.ndarray, *, transposed: bool) -> np.ndarray:
        arrays = (np.require(array, float, ["C", "W"]) for array in (self.m, self.k, self.parity))
        jitter = SMOOTH_JITTER if self.is_smooth else _JITTER
        if not _sweep(*arrays, *self.plan.layout, jitter, table, transposed):
            raise np.linalg.LinAlgError("The covariance matrix of the targets is not positive semi-definite.")
        return table

    def draw(self, white: np.ndarray) -> np.ndarray:
        """Turn each row of standard normal numbers into a field."""
        return self._swept(np.array(white, float, order="C"), transposed=False)

    def covariance(self, values: np.ndarray) -> np.ndarray:
        """The covariance matrix that the drawn fields have at some of their values."""
        weights = np.zeros((len(values), self.plan.layout.blocks[:, 2].sum()))
        weights[np.arange(len(values)), values] = 1
        on_noise = self._swept(weights, transposed=True)
        return on_noise @ on_noise.T
