"""The index arrays that tell the likelihood kernel where every number goes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from bayesgeo.covariance.sites import Pairs, Sites
from bayesgeo.problem.geometry.blocks import SiteBlock, nested_blocks, vecchia_blocks
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.geometry.ordering import snap, split
from bayesgeo.problem.geometry.shared_lags import lag_groups
from bayesgeo.problem.problem import Problem

_BLOCK_VALUES = 54
_FEWEST_SITES = 12
_MOST_SITES = 24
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


def block_cost(values: np.ndarray | float, own: np.ndarray | float) -> np.ndarray:
    """Floating-point operations for one block, plus a toll for each entry of its matrix."""
    return np.asarray(values**2 * (np.minimum(values / 3 + 2 * own, values) + 300))


@cache
def _lower_triangle(size: int) -> tuple[np.ndarray, ...]:
    return np.tril_indices(size)


def _runs(site: np.ndarray, variable: np.ndarray) -> np.ndarray:
    """A block's stretches of one variable at consecutive sites. See `Layout`."""
    starts = np.flatnonzero(np.append(True, (np.diff(site) != 1) | (np.diff(variable) != 0)))
    lengths = np.diff(starts, append=len(site))
    return np.column_stack([starts, lengths, site[starts], variable[starts]])


def _lay_out(index: np.ndarray, blocks: Sequence[SiteBlock]) -> Plan:
    """Plan some blocks. `index` is (sites, variables), and holds each value's number or -1."""
    table, rows, runs, firsts, seconds = [], [], [], [], []
    row_start = run_start = pair_start = 0
    # The triangles of small blocks recur, and are worth keeping.
    triangle = _lower_triangle if len(blocks) > 1 else np.tril_indices
    for block in blocks:
        # Sites that measure the same variables sit side by side, which makes the runs long.
        given, own = (part[np.lexsort((index[part] >= 0).T[::-1])] for part in block)
        sites = np.concatenate([given, own])
        given_variable, given_site = np.nonzero(index[given].T >= 0)
        own_variable, own_site = np.nonzero(index[own].T >= 0)
        variable = np.concatenate([given_variable, own_variable])
        site = np.concatenate([given_site, own_site + len(given)])

        rows.append(index[sites[site], variable])
        runs.append(_runs(site, variable))
        later, earlier = triangle(len(sites))
        firsts.append(sites[later])
        seconds.append(sites[earlier])
        table.append((row_start, len(site), len(own_site), run_start, len(runs[-1]), pair_start, len(sites)))
        row_start += len(site)
        run_start += len(runs[-1])
        pair_start += len(later)

    first = np.concatenate(firsts)
    second = np.concatenate(seconds)
    is_reversed = first < second
    first, second = np.maximum(first, second), np.minimum(first, second)
    pair = np.arange(len(first))
    if len(blocks) > 1:
        # Blocks overlap, so a pair of sites can occur in several.
        distinct, pair = np.unique(first * len(index) + second, return_inverse=True)
        first, second = np.divmod(distinct, len(index))
    arrays = (table, np.concatenate(rows), np.concatenate(runs), 2 * pair + is_reversed)
    return Plan(Layout(*(np.ascontiguousarray(array, dtype=np.int64) for array in arrays)), first, second)


def _one_block(index: np.ndarray) -> Plan:
    return _lay_out(index, [SiteBlock(np.arange(0), np.arange(len(index)))])


def block_sites(neighbours: int, values_per_sample: float) -> int:
    """The number of samples in a block."""
    size = min(max(round(_BLOCK_VALUES / values_per_sample), _FEWEST_SITES), _MOST_SITES)
    return min(max(size, 2 * neighbours // 5), max(neighbours, _FEWEST_SITES))


def _index(sites: int, site: np.ndarray, variable: np.ndarray) -> np.ndarray:
    """(sites, variables): the number of each value, or -1."""
    index = np.full((sites, variable.max() + 1), -1)
    index[site, variable] = np.arange(len(site))
    return index


def exact_plan(site: np.ndarray, variable: np.ndarray) -> Plan:
    """One block. `site` and `variable` have an entry for each value, and every site has a value."""
    return _one_block(_index(site.max() + 1, site, variable))


def vecchia_plans(problem: Problem, geometry: Geometry, neighbours: int) -> Iterator[Plan]:
    """Block Vecchia on so many neighbouring samples, in compact parts."""
    observations = problem.observations
    sites = problem.sites
    index = _index(len(sites), problem.site, observations.variable)
    samples = len(np.unique(observations.sample))
    # Each site of a block needs a neighbour in every view, so several views call for the smallest blocks.
    values_per_sample = len(observations) / samples if len(geometry.views) == 1 else np.inf
    size = block_sites(neighbours, values_per_sample)
    ties = np.bincount(problem.site, observations.values)
    blocks = vecchia_blocks(sites, geometry, index >= 0, size, neighbours, len(sites) / samples, ties)

    pairs = sum((len(block.given) + len(block.own)) ** 2 // 2 for block in blocks)
    corners = snap(geometry.views[0].positions(sites))[[block.own[0] for block in blocks]]
    for part in split(corners, min(round(pairs / PART_PAIRS), len(blocks))):
        yield _lay_out(index, [blocks[number] for number in np.sort(part)])


def exact_field_plan(sites: int, channels: int) -> Plan:
    """Plan to simulate every channel at every site from one matrix. The channel runs fastest."""
    return _one_block(np.arange(sites * channels).reshape(sites, channels))


def sequential_field_plan(sites: Sites, geometry: Geometry, leading: int, channels: int, neighbours: int) -> Plan:
    """The same, block after block. See `nested_blocks`."""
    index = np.arange(len(sites) * channels).reshape(len(sites), channels)
    return _lay_out(index, nested_blocks(sites, geometry, leading, neighbours))


def pairs_of(plan: Plan, sites: Sites) -> Pairs:
    """The pairs for which a plan needs `k`."""
    return Pairs.between(sites.take(plan.first), sites.take(plan.second))


def merge_lags(plan: Plan, sites: Sites, grain: float = 0.0) -> Plan:
    """Have a plan ask for each distinct lag once. See `lag_groups` for `grain`."""
    return plan.merged(lag_groups(sites.take(plan.first), sites.take(plan.second), grain))
