"""The likelihood of a network that is read at even steps, in time and memory that grow linearly with the steps.

Each step is conditioned on all the stations at a few earlier ones, as in `series`: one window's matrix serves for all.
Empty cells (`gaps`) and the structures that last (`lasting`) are integrated out exactly.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs
from bayesgeo.likelihood import kernel
from bayesgeo.likelihood.gaps import GapFactor, Gaps
from bayesgeo.likelihood.lasting import Lasting
from bayesgeo.likelihood.parts import Kernels, Pullback
from bayesgeo.likelihood.plan import block_cost, block_sites
from bayesgeo.likelihood.series import TOLL
from bayesgeo.likelihood.solution import NO_DENSITY, Inputs, Solution
from bayesgeo.likelihood.visits import Visits
from bayesgeo.likelihood.windows import GIVEN_BLOCKS, WindowFactor, Windows
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.problem import Problem

_LARGEST_WINDOW = 4000

_WORTH_ITS_ACCURACY = 5.0
"""It may cost so many times what blocks in max-min order would, since those cannot carry a lasting effect far."""


def memory_for(neighbours: int, channels: int) -> int:
    """The least number of earlier steps on which a value is conditioned, in place of so many neighbours."""
    return max(neighbours // 7, 5 * neighbours // channels, 1)


class _FirstPass(NamedTuple):
    """The factors; Y'QZ; the filled columns less their lasting effects, and R times those; log p and the kernel's H."""

    lasting: Lasting
    totals: np.ndarray
    series: np.ndarray
    white: np.ndarray
    log_density: float
    h: np.ndarray


@dataclass(frozen=True, eq=False)
class Network:
    """The solver. `width` is the number of columns of Y, and `is_lasting` marks terms."""

    visits: Visits
    windows: Windows
    gaps: Gaps | None
    is_lasting: np.ndarray
    variables: int
    width: int

    @classmethod
    def of(cls, problem: Problem, visits: Visits, memory: int) -> "Network":
        """Condition each value on at least so many earlier steps."""
        windows = Windows(visits.cells, ceil(memory / GIVEN_BLOCKS) * visits.channels)
        empty = visits.empty_cells
        gaps = Gaps.of(empty, windows) if len(empty) else None
        observations = problem.observations
        width = 1 + observations.design.shape[1]
        return cls(visits, windows, gaps, problem.family.lasting_terms, len(observations.variables), width)

    @property
    def cost(self) -> float:
        """A rough price of one gradient."""
        size = float(self.windows.size)
        complete = 2 * TOLL + size**2 * (2 * size + 500) + 4 * self.width * self.windows.cells * (2 * size + 200)
        if self.gaps is None:
            return complete
        return complete + self.gaps.cost + 20.0 * len(self.gaps.cells) * self.gaps.counts.max() * self.visits.channels

    @property
    def _steps(self) -> int:
        return self.windows.size // self.visits.channels

    @cached_property
    def pairs(self) -> Pairs:
        """The pairs at which `k` is needed."""
        return self.visits.pairs(self._steps)

    @cached_property
    def _table(self) -> np.ndarray:
        return self.visits.table(self._steps, self.variables)

    @cached_property
    def _table_of_one_step(self) -> np.ndarray:
        return self.visits.table(1, self.variables)

    def _covariances(self, m: np.ndarray, k: np.ndarray, terms: np.ndarray) -> np.ndarray:
        """The sum of some terms, as (pairs of visits, pairs of variables)."""
        m = m[terms].reshape(-1, self.variables**2)
        if self.visits.members == 1:
            return k[terms].T @ m
        return np.einsum("tpv,tv->pv", k.reshape(len(k), -1, self.variables**2)[terms], m)

    def _forward(self, inputs: Inputs, k: np.ndarray) -> _FirstPass | int:
        """The first pass, or the index of a value for which the covariance matrix is not positive definite."""
        visits = self.visits
        matrix = self._covariances(inputs.m, k, ~self.is_lasting).take(self._table)
        matrix[np.diag_indices_from(matrix)] += np.tile(visits.noise, self._steps)
        factor = WindowFactor.of(self.windows, matrix)
        if isinstance(factor, int):
            return int(np.argmax(visits.cell % visits.channels == factor % visits.channels))

        series = np.zeros((len(inputs.columns), visits.cells))
        series[:, visits.cell] = inputs.columns
        log_determinant = factor.log_determinant
        gap_factor = None
        if self.gaps is not None:
            gap_factor = GapFactor.of(self.gaps, factor)
            gap_factor.fill(series)
            log_determinant += gap_factor.log_determinant
        white = factor.whiten(series)

        prior = self._covariances(inputs.m, k, self.is_lasting).take(self._table_of_one_step)
        with np.errstate(invalid="ignore"):
            lasting = Lasting.of(prior, factor, gap_factor)
        totals = lasting.totals(white)
        effects = totals @ lasting.covariance
        gram = white @ white.T - effects @ totals.T
        log_density, h = kernel.integrate(log_determinant + lasting.log_determinant, gram, len(visits.cell))
        series -= lasting.series(effects)
        return _FirstPass(lasting, totals, series, factor.whiten(series), log_density, h)

    def solve(self, inputs: Inputs, kernels: Kernels, *, precision: bool = True) -> Solution:
        """Evaluate the likelihood. Without `precision`, only the density and the drift are filled."""
        found = self._forward(inputs, kernels(self.pairs))
        qy = np.zeros(inputs.columns.shape)
        q_diagonal = np.zeros(len(inputs.noise))
        if isinstance(found, int):
            return Solution.of(-np.inf, found, np.zeros((len(qy), len(qy))), qy, q_diagonal)
        if precision:
            lasting = found.lasting
            qy = lasting.factor.weigh(found.white).take(self.visits.cell, axis=1)
            by_cell = lasting.factor.precision_diagonal() - lasting.lost_precision()
            if lasting.gap_factor is not None:
                by_cell -= lasting.gap_factor.lost_precision()
            q_diagonal = by_cell[self.visits.cell]
        return Solution.of(found.log_density, None, found.h, qy, q_diagonal)

    def gradient(self, inputs: Inputs, kernels: Kernels, pullback: Pullback) -> tuple[Any, ...]:
        """Return log p, and its gradients for M, for what `k` depends on, and for the values."""
        k = kernels(self.pairs)
        found = self._forward(inputs, k)
        if isinstance(found, int) or not np.isfinite(found.log_density):
            return NO_DENSITY

        lasting = found.lasting
        factor = lasting.factor
        moments = lasting.widened(factor.moments(found.series, found.white, found.h))
        if lasting.gap_factor is not None:
            moments = lasting.gap_factor.widened(moments)
        by_kind = [
            (~self.is_lasting, self._table, factor.matrix_gradient(moments)),
            (self.is_lasting, self._table_of_one_step, lasting.prior_gradient(found.totals, found.h)),
        ]
        dm = np.zeros(inputs.m.shape)
        dk = np.zeros(k.shape)
        for terms, table, d_matrix in by_kind:
            dm[terms], dk[terms] = self._to_terms(inputs.m[terms], k[terms], table, d_matrix)
        (weighted_residual,) = factor.weigh(found.h[:1] @ found.white)
        return found.log_density, dm, pullback(self.pairs, dk), -weighted_residual[self.visits.cell]

    def _to_terms(
        self, m: np.ndarray, k: np.ndarray, table: np.ndarray, d_matrix: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Carry the gradient for a matrix that a table has laid out back to some terms' M and `k`."""
        entries = self.variables**2
        pairs = k.shape[1] // self.visits.members**2
        d_covariances = np.bincount(table.ravel(), d_matrix.ravel(), pairs * entries).reshape(pairs, entries)
        flat_m = m.reshape(len(m), entries)
        if self.visits.members == 1:
            return (k @ d_covariances).reshape(m.shape), flat_m @ d_covariances.T
        dm = np.einsum("tpv,pv->tv", k.reshape(len(k), pairs, entries), d_covariances)
        return dm.reshape(m.shape), (flat_m[:, None] * d_covariances).reshape(k.shape)


def network_solver(problem: Problem, neighbours: int, geometry: Geometry) -> Network | None:
    """The solver for so many neighbours, if the survey is a network for which it is the better way."""
    visits = Visits.of(problem) if problem.observations.is_plain else None
    if visits is None:
        return None
    memory = memory_for(neighbours, visits.channels) + visits.longest_offset(geometry)
    window = (GIVEN_BLOCKS + 1) * ceil(memory / GIVEN_BLOCKS) * visits.channels
    if window > min(visits.cells, _LARGEST_WINDOW):
        return None
    solver = Network.of(problem, visits, memory)
    return solver if solver.cost < _WORTH_ITS_ACCURACY * _max_min_cost(problem, neighbours, geometry) else None


def _max_min_cost(problem: Problem, neighbours: int, geometry: Geometry) -> float:
    """About what `Blocks` would cost, without making its plan."""
    samples = len(problem.observations.places)
    values_per_sample = len(problem.observations) / samples
    own = block_sites(neighbours, np.inf)
    sites = own + neighbours * len(geometry.views)
    return samples / own * float(block_cost(sites * values_per_sample, own * values_per_sample))
