"""The index arrays that tell the likelihood kernel where every number goes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs, Sites
from bayesgeo.problem.geometry.blocks import nested_blocks, snap, split, vecchia_blocks
from bayesgeo.problem.geometry.shared_lags import lag_groups

_BLOCK_VALUES, _FEWEST_SITES, _MOST_SITES = 54, 12, 24
"""Smaller blocks run at a lower rate, and larger ones take more operations for each site."""

PART_PAIRS = 300_000
"""A large plan is cut into parts with about so many pairs of sites, so that `k` is never needed all at once."""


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

    def merged(self, group: np.ndarray) -> "Plan":
        """The same plan with one pair for each `group` of pairs that have the same `k`.

        On a regular grid or in a time series, most pairs have the same lag as many others.
        """
        kept = np.unique(group, return_index=True)[1]
        layout = self.layout._replace(pairs=2 * group[self.layout.pairs >> 1] + (self.layout.pairs & 1))
        return Plan(layout, self.first[kept], self.second[kept])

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


def _lay_out(index: np.ndarray, blocks: Sequence[tuple[np.ndarray, np.ndarray]]) -> Plan:
    table, rows, runs, keys = [], [], [], []
    row_start = run_start = pair_start = 0
    for parts in blocks:
        # Sites that measure the same variables sit side by side, which makes the runs long.
        given, own = (part[np.lexsort((index[part] >= 0).T[::-1])] for part in parts)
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
    return Plan(layout, distinct // len(index), distinct % len(index))


def block_sites(neighbours: int, values_per_sample: float) -> int:
    """The number of samples in a block."""
    size = min(max(round(_BLOCK_VALUES / values_per_sample), _FEWEST_SITES), _MOST_SITES)
    return min(max(size, 2 * neighbours // 5), max(neighbours, _FEWEST_SITES))


def _index(sites: int, site: np.ndarray, variable: np.ndarray) -> np.ndarray:
    index = np.full((sites, variable.max() + 1), -1)
    index[site, variable] = np.arange(len(site))
    return index


def exact_plan(site: np.ndarray, variable: np.ndarray) -> Plan:
    """One block. `site` and `variable` have an entry for each value, and every site has a value."""
    return _lay_out(_index(site.max() + 1, site, variable), [(np.arange(0), np.arange(site.max() + 1))])


def vecchia_plans(
    layouts: Sequence[np.ndarray],
    site: np.ndarray,
    variable: np.ndarray,
    neighbours: int,
    crowding: float = 1.0,
    echoes: Sequence[np.ndarray] = (),
) -> Iterator[Plan]:
    """Block Vecchia on so many neighbouring samples, in compact parts. See `vecchia_blocks` for the rest."""
    index = _index(len(layouts[0]), site, variable)
    # Each site of a block needs a neighbour at every offset, so offsets call for the smallest blocks.
    size = block_sites(neighbours, np.inf if echoes or len(layouts) > 1 else len(site) * crowding / len(index))
    blocks = vecchia_blocks(layouts, index >= 0, size, neighbours, crowding, echoes)
    pairs = sum((len(given) + len(own)) ** 2 // 2 for given, own in blocks)
    corners = snap(layouts[0])[[own[0] for _, own in blocks]]
    for part in split(corners, min(round(pairs / PART_PAIRS), len(blocks))):
        yield _lay_out(index, [blocks[number] for number in np.sort(part)])


def field_plan(
    layouts: Sequence[np.ndarray], leading: int, channels: int, neighbours: int | None, echoes: Sequence[np.ndarray]
) -> Plan:
    """Plan the simulation of every channel at every site, the channel running fastest. See `nested_blocks`."""
    index = np.arange(len(layouts[0]) * channels).reshape(-1, channels)
    if neighbours is None:
        return _lay_out(index, [(np.arange(0), np.arange(len(index)))])
    return _lay_out(index, nested_blocks(layouts, leading, neighbours, echoes))


def pairs_of(plan: Plan, sites: Sites) -> Pairs:
    """The pairs for which a plan needs `k`."""
    return Pairs.between(sites.take(plan.first), sites.take(plan.second))


def merge_lags(plan: Plan, sites: Sites, grain: float = 0.0) -> Plan:
    """Have a plan ask for each distinct lag once. See `lag_groups` for `grain`."""
    return plan.merged(lag_groups(sites.take(plan.first), sites.take(plan.second), grain))
