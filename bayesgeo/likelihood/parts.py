"""The fused kernel over a plan in parts, one part to a core.

`k` is found for one part at a time, and again for its gradient. So memory is that of the index arrays and
of what the blocks keep between the passes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.likelihood import kernel
from bayesgeo.likelihood.assembly import FIRST_ROW, OWN_COUNT, VALUE_COUNT
from bayesgeo.likelihood.plan import Layout, Plan, block_cost
from bayesgeo.likelihood.solution import NO_DENSITY, Inputs, Solution
from bayesgeo.threads import thread_map

type Kernels = Callable[[Any], np.ndarray]
"""Gives `k` at a part's pairs."""

type Pullback = Callable[[Any, np.ndarray], np.ndarray]
"""Turns dk at a part's pairs into the gradient for whatever `k` depends on."""


class Part(NamedTuple):
    """A layout whose rows count within some `values`, and its pairs in whatever form `Kernels` takes."""

    layout: Layout
    values: np.ndarray
    pairs: Any

    @classmethod
    def of(cls, plan: Plan, pairs: Any) -> "Part":
        values, rows = np.unique(plan.layout.rows, return_inverse=True)
        return cls(plan.layout._replace(rows=rows), values, pairs)

    @property
    def own_values(self) -> np.ndarray:
        """Those that its blocks score, and do not only condition on."""
        blocks = self.layout.blocks
        ends = blocks[:, FIRST_ROW] + blocks[:, VALUE_COUNT]
        own = [self.layout.rows[end - count : end] for end, count in zip(ends, blocks[:, OWN_COUNT], strict=True)]
        return self.values[np.concatenate(own)]


class _FirstPass(NamedTuple):
    """What `kernel.forward` returns for one part."""

    log_determinant: float
    gram: np.ndarray
    qy: np.ndarray
    q_diagonal: np.ndarray
    store: np.ndarray
    failed_row: int


class _Summands(NamedTuple):
    """M, `k` and the parities, as the kernel takes them."""

    m: np.ndarray
    k: np.ndarray
    parity: np.ndarray


def _has_one_variable(inputs: Inputs) -> bool:
    return inputs.m.shape[1] == 1


def _summands(inputs: Inputs, k: np.ndarray) -> _Summands:
    """The terms of one variable are added up first, since the kernel spreads each term over every block."""
    if _has_one_variable(inputs):
        covariance = inputs.m.reshape(1, -1) @ k
        return _Summands(np.ones((1, 1, 1)), covariance, np.ones(1))
    return _Summands(inputs.m, np.require(k, float, ["C", "W"]), inputs.parity)


def _by_term(inputs: Inputs, k: np.ndarray, dm: np.ndarray, dk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Carry the gradients for the `_summands` back to the family's own M and `k`."""
    if not _has_one_variable(inputs):
        return dm, dk
    (d_covariance,) = dk
    return (k @ d_covariance).reshape(inputs.m.shape), np.outer(inputs.m, d_covariance)


@dataclass(frozen=True, eq=False)
class Blocks:
    """The solver that factors each block's matrix. It gives the likelihood of the values that its parts own."""

    parts: Sequence[Part]

    @property
    def cost(self) -> float:
        """A rough price of one gradient."""
        total = 0.0
        for part in self.parts:
            blocks = part.layout.blocks.astype(float)
            total += block_cost(blocks[:, VALUE_COUNT], blocks[:, OWN_COUNT]).sum()
        return float(total)

    def _forward(self, inputs: Inputs, kernels: Kernels, level: int) -> tuple[Solution, np.ndarray, list[Any]]:
        """Return the solution, the kernel's H, and what each part keeps for the second pass."""

        def first_pass(part: Part) -> _FirstPass:
            columns = inputs.columns.take(part.values, axis=1)
            noise = inputs.noise[part.values]
            summands = _summands(inputs, kernels(part.pairs))
            return _FirstPass(*kernel.forward(*summands, columns, noise, *part.layout, level))

        passes = thread_map(first_pass, self.parts)
        qy = np.zeros(inputs.columns.shape)
        q_diagonal = np.zeros(len(inputs.noise))
        failed = None
        for part, result in zip(self.parts, passes, strict=True):
            qy[:, part.values] += result.qy
            q_diagonal[part.values] += result.q_diagonal
            if failed is None and result.failed_row >= 0:
                failed = part.values[result.failed_row]

        log_determinant = sum(result.log_determinant for result in passes)
        gram = sum(result.gram for result in passes)
        own_values = sum(part.layout.blocks[:, OWN_COUNT].sum() for part in self.parts)
        log_density, h = kernel.integrate(log_determinant, gram, own_values)
        return Solution.of(log_density, failed, h, qy, q_diagonal), h, [result.store for result in passes]

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""
        level = kernel.PRECISION if precision else kernel.DENSITY
        solution, _, _ = self._forward(inputs, kernels, level)
        return solution

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for what `k` depends on, and for the values."""
        return self.full_gradient(inputs, kernels, pullback)[:4]

    def full_gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return the `gradient`, followed by those for the design and the noise."""
        solution, h, stores = self._forward(inputs, kernels, kernel.GRADIENT)
        if solution.failed is not None:
            return *NO_DENSITY, 0.0, 0.0

        def second_pass(index: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            part = self.parts[index]
            store = stores[index]
            # Each store is freed as soon as its part is done.
            stores[index] = None
            k = kernels(part.pairs)
            *gradients, d_noise = kernel.backward(*_summands(inputs, k), h, store, *part.layout, len(part.values))
            dm, dk = _by_term(inputs, k, *gradients)
            return dm, pullback(part.pairs, dk), d_noise

        dm, d_geometry, d_noise_by_part = zip(*thread_map(second_pass, range(len(self.parts))), strict=True)
        d_noise = np.zeros(len(inputs.noise))
        for part, own in zip(self.parts, d_noise_by_part, strict=True):
            d_noise[part.values] += own
        d_design = -(h[1:] @ solution.weighted_columns).T
        return solution.log_density, sum(dm), sum(d_geometry), -solution.weighted_residual, d_design, d_noise
