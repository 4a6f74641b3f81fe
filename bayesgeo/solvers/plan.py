"""The index arrays that tell the likelihood kernel where every number goes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesgeo.solvers.blocks import nested_blocks, vecchia_blocks

BLOCK_SITES = 12


class Layout(NamedTuple):
    """All blocks, laid end to end. Within a block the conditioning values come first.

    Attributes
    ----------
    blocks
        Per block: its first entry in `rows`, its number of values, its number of own values,
        its first entry in `runs`, its number of runs, its first entry in `pairs`, its number
        of sites.
    rows
        The index of each of a block's values in the data.
    runs
        Stretches of one variable at consecutive sites, which the kernel handles as vectors:
        first row, length, first site, variable.
    pairs
        For sites a >= b of a block, row by row: twice the pair's index in `k`, plus one if `k`
        holds the opposite lag.
    """

    blocks: np.ndarray
    rows: np.ndarray
    runs: np.ndarray
    pairs: np.ndarray


@dataclass(frozen=True, eq=False)
class Plan:
    """A layout, and the pairs of sites at whose lags, `first - second`, it needs `k`."""

    layout: Layout
    first: np.ndarray
    second: np.ndarray
    neighbours: int | None = None

    @property
    def exact(self) -> bool:
        return self.neighbours is None

    def merged(self, group: np.ndarray) -> "Plan":
        """The same plan with one pair for each `group` of pairs that have the same `k`.

        On a regular grid or in a time series, most pairs have the same lag as many others.
        """
        kept = np.unique(group, return_index=True)[1]
        layout = self.layout._replace(pairs=2 * group[self.layout.pairs >> 1] + (self.layout.pairs & 1))
        return Plan(layout, self.first[kept], self.second[kept], self.neighbours)

    @property
    def cost(self) -> float:
        """A rough price of one gradient. Small matrices run at a lower rate than large ones."""
        values, own = self.layout.blocks[:, 1:3].T.astype(float)
        return float(block_cost(values, own).sum())


def block_cost(values: np.ndarray | float, own: np.ndarray | float) -> np.ndarray:
    """Floating-point operations for one block, plus a toll for each entry of its matrix."""
    return np.asarray(values**2 * (np.minimum(values / 3 + 2 * own, values) + 300))


@cache
def _lower_triangle(size: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(size)


def _runs(site: np.ndarray, variable: np.ndarray) -> np.ndarray:
    starts = np.flatnonzero(np.append(True, (np.diff(site) != 1) | (np.diff(variable) != 0)))
    lengths = np.diff(starts, append=len(site))
    return np.column_stack([starts, lengths, site[starts], variable[starts]])


def _lay_out(index: np.ndarray, blocks: Sequence[tuple[np.ndarray, np.ndarray]], neighbours: int | None) -> Plan:
    # Sites that measure the same variables sit side by side, which makes the runs long.
    pattern = np.unique(index >= 0, axis=0, return_inverse=True)[1].ravel()
    table, rows, runs, keys = [], [], [], []
    row_start = run_start = pair_start = 0
    for parts in blocks:
        given, own = (part[np.argsort(pattern[part], kind="stable")] for part in parts)
        sites = np.concatenate([given, own])
        given_variable, given_site = np.nonzero(index[given].T >= 0)
        own_variable, own_site = np.nonzero(index[own].T >= 0)
        variable = np.concatenate([given_variable, own_variable])
        site = np.concatenate([given_site, own_site + len(given)])
        rows.append(index[sites[site], variable])
        runs.append(_runs(site, variable))
        triangle = _lower_triangle if len(blocks) > 1 else np.tril_indices
        a, b = (sites[side] for side in triangle(len(sites)))
        keys.append(2 * (np.maximum(a, b) * len(index) + np.minimum(a, b)) + (a < b))
        table.append((row_start, len(site), len(own_site), run_start, len(runs[-1]), pair_start, len(sites)))
        row_start += len(site)
        run_start += len(runs[-1])
        pair_start += len(a)
    key = np.concatenate(keys)
    distinct, position = np.unique(key // 2, return_inverse=True)
    arrays = (table, np.concatenate(rows), np.concatenate(runs), 2 * position + key % 2)
    layout = Layout(*(np.ascontiguousarray(array, dtype=np.int64) for array in arrays))
    return Plan(layout, distinct // len(index), distinct % len(index), neighbours)


def make_plan(
    layouts: Sequence[np.ndarray],
    site: np.ndarray,
    variable: np.ndarray,
    neighbours: int | None = None,
    crowding: float = 1.0,
    echoes: Sequence[np.ndarray] = (),
) -> Plan:
    """Plan the exact likelihood (one block), or block Vecchia on so many neighbouring samples.

    `site` and `variable` have an entry for each value. See `vecchia_blocks` for the rest.
    """
    index = np.full((len(layouts[0]), variable.max() + 1), -1)
    index[site, variable] = np.arange(len(site))
    if neighbours is None:
        return _lay_out(index, [(np.arange(0), np.arange(len(index)))], None)
    size = max(BLOCK_SITES, BLOCK_SITES * neighbours // 30)
    return _lay_out(index, vecchia_blocks(layouts, index >= 0, size, neighbours, crowding, echoes), neighbours)


def field_plan(
    layouts: Sequence[np.ndarray], leading: int, channels: int, neighbours: int | None, echoes: Sequence[np.ndarray]
) -> Plan:
    """Plan the simulation of every channel at every site, the channel running fastest. See `nested_blocks`."""
    index = np.arange(len(layouts[0]) * channels).reshape(-1, channels)
    if neighbours is None:
        return _lay_out(index, [(np.arange(0), np.arange(len(index)))], None)
    return _lay_out(index, nested_blocks(layouts, leading, neighbours, echoes), neighbours)
