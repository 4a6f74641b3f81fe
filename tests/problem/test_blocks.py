"""Blocks, their order and their neighbours, against brute force."""

import numpy as np
import pytest
from plans import plain_vecchia_plans, point_sites
from scipy.spatial.distance import cdist

from bayesgeo.problem.geometry.blocks import vecchia_blocks
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.geometry.ordering import max_min_order, snap


def plain_blocks(coords, measured, neighbours):
    geometry = Geometry.plain(coords.shape[1])
    return vecchia_blocks(point_sites(coords), geometry, measured, 12, neighbours, 1.0, np.zeros(len(coords)))


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_each_block_is_conditioned_on_the_nearest_earlier_sites(ndim):
    coords = np.random.default_rng(ndim).uniform(size=(300, ndim))
    blocks = plain_blocks(coords, np.ones((300, 1), bool), 20)
    assert sorted(np.concatenate([own for _, own in blocks])) == list(range(300))
    distance, earlier = cdist(snap(coords), snap(coords)), np.arange(0)
    for given, own in blocks:
        assert set(given) <= set(earlier)
        assert len(given) == min(20, len(earlier))
        if len(earlier):
            rank = distance[own][:, earlier].argsort(axis=1).argsort(axis=1).min(axis=0)
            chosen = np.isin(earlier, given)
            assert rank[chosen].max() <= rank[~chosen].min(initial=300)
        earlier = np.append(earlier, own)


def test_max_min_order_takes_the_furthest_point_each_time():
    points = np.random.default_rng(0).uniform(size=(80, 2))
    order = max_min_order(points)
    for step in range(1, 80):
        assert order[step] == cdist(points, points[order[:step]]).min(axis=1).argmax()


def test_a_sparse_variable_gets_neighbours_of_its_own():
    coords = np.random.default_rng(0).uniform(size=(600, 2))
    measured = np.column_stack([np.ones(600, bool), np.arange(600) < 20])
    given, _ = plain_blocks(coords, measured, 30)[-1]
    assert measured[given, 1].sum() >= 10


def test_units_and_origin_do_not_change_the_plan_of_a_grid_full_of_ties():
    coords = np.argwhere(np.ones((15, 15))) * 0.05
    site, variable = np.arange(225), np.zeros(225, int)
    plans = [plain_vecchia_plans(c, site, variable, 20)[0] for c in (coords, coords * 1000 + [512345.6, 5212345.7])]
    for ours, theirs in zip(plans[0].layout, plans[1].layout, strict=True):
        np.testing.assert_array_equal(ours, theirs)
