"""The fused kernel over a plan in parts, one part to a core.

`k` is found for one part at a time, and again for its gradient. So memory is that of the index arrays and
of what the blocks keep between the passes.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.likelihood import kernel
from bayesgeo.likelihood.plan import Layout, Plan, block_cost
from bayesgeo.likelihood.solution import Inputs, Solution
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


@dataclass(frozen=True, eq=False)
class Blocks:
    """The likelihood of the values that are some parts' own."""

    parts: Sequence[Part]

    @property
    def cost(self) -> float:
        """A rough price of one gradient."""
        return float(sum(block_cost(*part.layout.blocks[:, 1:3].T.astype(float)).sum() for part in self.parts))

    def _forward(self, inputs: Inputs, kernels: Kernels, level: int) -> tuple[Solution, np.ndarray, list[Any]]:
        m, parity, columns, noise = inputs
        qy, diagonal = np.zeros(columns.shape), np.zeros(len(noise))

        def of_part(part: Part) -> tuple[Any, ...]:
            own = columns.take(part.values, axis=1), noise[part.values]
            return kernel.forward(
                m, np.require(kernels(part.pairs), float, ["C", "W"]), parity, *own, *part.layout, level
            )

        determinants, grams, weighted, diagonals, stores, failures = zip(*thread_map(of_part, self.parts), strict=True)
        for part, own_qy, own_diagonal in zip(self.parts, weighted, diagonals, strict=True):
            qy[:, part.values] += own_qy
            diagonal[part.values] += own_diagonal
        failed = next((part.values[row] for part, row in zip(self.parts, failures, strict=True) if row >= 0), None)
        size = sum(part.layout.blocks[:, 2].sum() for part in self.parts)
        density, h = kernel.integrate(sum(determinants), sum(grams), size)
        return Solution.of(density, failed, h, qy, diagonal), h, list(stores)

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""
        return self._forward(inputs, kernels, kernel.PRECISION if precision else kernel.DENSITY)[0]

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for what `k` depends on, and for the values."""
        solution, h, stores = self._forward(inputs, kernels, kernel.GRADIENT)
        if solution.failed is not None:
            return -np.inf, 0.0, 0.0, 0.0

        def of_part(index: int) -> tuple[np.ndarray, np.ndarray]:
            (blocks, _, runs, codes), _, pairs = self.parts[index]
            k, store, stores[index] = np.require(kernels(pairs), float, ["C", "W"]), stores[index], None
            dm, dk = kernel.backward(inputs.m, k, inputs.parity, h, store, blocks, runs, codes)
            return dm, pullback(pairs, dk)

        dm, rest = map(sum, zip(*thread_map(of_part, range(len(self.parts))), strict=True))
        return solution.log_density, dm, rest, -solution.weighted_residual
