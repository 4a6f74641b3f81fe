"""The Vecchia likelihood of an evenly spaced series, with its blocks in time order.

Every block then has the same matrix, whatever the family and the kernels. It is factored once (`windows`), and the
data enter by a few matrix products. Empty cells are integrated out (`gaps`). The drift is treated as in `kernel`.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs
from bayesgeo.likelihood import kernel
from bayesgeo.likelihood.gaps import GapFactor, Gaps
from bayesgeo.likelihood.parts import Kernels, Pullback
from bayesgeo.likelihood.plan import block_cost, block_sites
from bayesgeo.likelihood.solution import NO_DENSITY, Inputs, Solution
from bayesgeo.likelihood.steps import Steps
from bayesgeo.likelihood.windows import GIVEN_BLOCKS, WindowFactor, Windows
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem

TOLL = 1.5e7
"""The price of the Python in one gradient. It leaves short series to the fused kernel."""

_LARGEST_WINDOW = 2500
"""In cells. A gradient holds about six matrices of this order."""


def memory_for(neighbours: int) -> int:
    """The least number of earlier steps on which a value is conditioned, in place of so many neighbours.

    In max-min order, early blocks span the survey and carry its long ranges. In time order only a long memory does.
    So it grows fast: a reference on twice the neighbours looks four times as far back.
    """
    return max(neighbours, neighbours**2 // 7)


class _FirstPass(NamedTuple):
    """The factors, the filled columns Y, R Y, log p and the kernel's H."""

    factor: WindowFactor
    gap_factor: GapFactor | None
    series: np.ndarray
    white: np.ndarray
    log_density: float
    h: np.ndarray


@dataclass(frozen=True, eq=False)
class Series:
    """The solver for an evenly spaced series. `width` is the number of columns of Y, which sets its cost."""

    steps: Steps
    windows: Windows
    gaps: Gaps | None
    width: int

    @classmethod
    def of(cls, steps: Steps, memory: int, width: int) -> "Series":
        """Condition each value on at least so many earlier steps."""
        windows = Windows(steps.cells, ceil(memory / GIVEN_BLOCKS) * steps.variables)
        empty = steps.empty_cells
        return cls(steps, windows, Gaps.of(empty, windows) if len(empty) else None, width)

    @property
    def cost(self) -> float:
        """A rough price of one gradient."""
        size = float(self.windows.size)
        of_matrix = size**2 * (1.5 * size + 500)
        of_product = self.width * self.windows.cells * (2 * size + 200)
        if self.gaps is None:
            return TOLL + of_matrix + 2 * of_product
        return 2 * TOLL + of_matrix + 4 * of_product + self.gaps.cost

    @property
    def _lags(self) -> int:
        return self.windows.size // self.steps.variables

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs at which `k` is needed."""
        return self.steps.pairs(self._lags)

    @cached_property
    def _table(self) -> np.ndarray:
        """For each entry of a window's matrix, its flat index in C(h), as (lags, later variable, earlier variable)."""
        variables = self.steps.variables
        step, variable = np.divmod(np.arange(self.windows.size), variables)
        lower = ((step[:, None] - step) * variables + variable[:, None]) * variables + variable
        return np.tril(lower) + np.tril(lower, -1).T

    def _by_lag(self, k: np.ndarray) -> np.ndarray:
        """View k as (terms, lags, variables, variables). Without a delay the last two have one entry, to broadcast."""
        members = self.steps.site.member.shape[1] or 1
        return k.reshape(len(k), self._lags, members, members)

    def _forward(self, inputs: Inputs, k: np.ndarray) -> _FirstPass | int:
        """The first pass, or the index of a value for which the covariance matrix is not positive definite."""
        steps = self.steps
        covariances = (inputs.m[:, None] * self._by_lag(k)).sum(axis=0)
        covariances[0] += np.diag(steps.noise)
        factor = WindowFactor.of(self.windows, covariances.take(self._table))
        if isinstance(factor, int):
            return int(np.argmax(steps.cell % steps.variables == factor % steps.variables))

        series = np.zeros((len(inputs.columns), steps.cells))
        for row, column in zip(series, inputs.columns, strict=True):
            row[steps.cell] = column
        log_determinant = factor.log_determinant
        gap_factor = None
        if self.gaps is not None:
            gap_factor = GapFactor.of(self.gaps, factor)
            gap_factor.fill(series)
            log_determinant += gap_factor.log_determinant

        white = factor.whiten(series)
        log_density, h = kernel.integrate(log_determinant, white @ white.T, len(steps.cell))
        return _FirstPass(factor, gap_factor, series, white, log_density, h)

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""
        found = self._forward(inputs, kernels(self.pairs))
        qy = np.zeros(inputs.columns.shape)
        q_diagonal = np.zeros(len(inputs.noise))
        if isinstance(found, int):
            return Solution.of(-np.inf, found, np.zeros((len(qy), len(qy))), qy, q_diagonal)
        if precision:
            qy = found.factor.weigh(found.white).take(self.steps.cell, axis=1)
            by_cell = found.factor.precision_diagonal()
            if found.gap_factor is not None:
                by_cell -= found.gap_factor.lost_precision()
            q_diagonal = by_cell[self.steps.cell]
        return Solution.of(found.log_density, None, found.h, qy, q_diagonal)

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for what `k` depends on, and for the values."""
        k = kernels(self.pairs)
        found = self._forward(inputs, k)
        if isinstance(found, int) or not np.isfinite(found.log_density):
            return NO_DENSITY

        factor = found.factor
        moments = factor.moments(found.series, found.white, found.h)
        if found.gap_factor is not None:
            moments = found.gap_factor.widened(moments)
        d_matrix = factor.matrix_gradient(moments)
        d_covariances = np.bincount(self._table.ravel(), d_matrix.ravel()).reshape(self._lags, *inputs.m.shape[1:])

        by_lag = self._by_lag(k)
        dm = (d_covariances * by_lag).sum(axis=1)
        dk = d_covariances * inputs.m[:, None]
        if dk.shape != by_lag.shape:
            dk = dk.sum(axis=(2, 3))
        (weighted_residual,) = factor.weigh(found.h[:1] @ found.white)
        return found.log_density, dm, pullback(self.pairs, dk.reshape(k.shape)), -weighted_residual[self.steps.cell]


def series_solver(problem: Problem, neighbours: int, geometry: Geometry) -> Series | None:
    """The solver for so many neighbours, if the survey is an evenly spaced series and max-min order would cost more."""
    steps = Steps.of(problem)
    if steps is None or problem.choices.block_order == "max-min" or not problem.observations.is_plain:
        return None
    memory = memory_for(neighbours) + steps.longest_offset(geometry)
    solver = Series.of(steps, memory, width=1 + problem.observations.design.shape[1])
    if solver.windows.size > min(steps.cells, _LARGEST_WINDOW):
        return None
    return solver if solver.cost < _max_min_cost(steps, neighbours, geometry) else None


def _max_min_cost(steps: Steps, neighbours: int, geometry: Geometry) -> float:
    """About what `Blocks` would cost, without making its plan. A delay or a shift doubles the neighbours."""
    values_per_step = len(steps.cell) / steps.count
    own = block_sites(neighbours, values_per_step)
    sites = own + neighbours * (2 if geometry.offsets else 1)
    return steps.count / own * float(block_cost(sites * values_per_step, own * values_per_step))
