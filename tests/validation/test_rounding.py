"""Rounded draws give what the exact ones give."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import logsumexp

from bayesgeo.validation.rounding import round_log_densities, round_replicates


@pytest.mark.parametrize(("level", "spread"), [(0, 1), (-1e4, 1e-3), (3, 1e-9)])
def test_the_error_follows_the_spread_of_each_value_and_not_its_level(level, spread):
    exact = level + spread * np.random.default_rng(0).normal(size=(400, 600))
    rounded = exact.copy()
    round_log_densities(rounded)
    assert np.abs(rounded - exact).max() < 0.03 * spread
    assert max(len(np.unique(column)) for column in rounded.T) < 300


def test_leave_one_out_moves_far_less_than_its_monte_carlo_error():
    rng = np.random.default_rng(0)
    exact = -((rng.normal(size=200) + 0.2 * rng.normal(size=(1000, 200))) ** 2) / 2
    rounded = exact.copy()
    round_log_densities(rounded)

    def elpd(log_density):
        log_weights, _ = array_stats.psislw(log_density.T.copy())
        return logsumexp(log_weights + log_density.T, axis=1)

    monte_carlo_error = exact.std(axis=0) / np.sqrt(len(exact))
    assert (np.abs(elpd(rounded) - elpd(exact)) < 0.2 * monte_carlo_error).all()


def test_a_short_tail_has_the_same_pareto_k():
    """Thinned draws leave ArviZ as few as five to fit the tail to."""
    exact = np.random.default_rng(0).normal(size=(130, 200))
    rounded = exact.copy()
    round_log_densities(rounded)
    _, expected = array_stats.psislw(exact.T, r_eff=20)
    _, found = array_stats.psislw(rounded.T, r_eff=20)
    assert_array_equal(found, expected)


def test_replicates_keep_their_side_of_the_observed_value_and_their_bounds():
    normal = np.random.default_rng(0).normal(size=(5000, 1))
    exact = np.hstack([normal, np.exp(4 * normal), 99.9 / (1 + np.exp(-5 * normal)), normal.clip(0.3), normal > 0])
    observed = np.array([0.5, 1.01, 50.3, 0.3, 1])
    rounded = exact.copy()
    round_replicates(rounded, observed)
    assert_array_equal(np.sign(rounded - observed), np.sign(exact - observed))
    assert ((exact.min(axis=0) <= rounded) & (rounded <= exact.max(axis=0))).all()
    assert_allclose(rounded, exact, rtol=1 / 32)
    assert len(np.unique(rounded[:, 0])) < 600


def test_few_draws_constants_and_what_is_not_finite_stay_as_they_are():
    few = np.random.default_rng(0).normal(size=(99, 3))
    odd = np.tile([0.1, np.nan, np.inf, 0], (200, 1))
    for exact in (few, odd):
        rounded = exact.copy()
        round_log_densities(rounded)
        round_replicates(rounded, np.ones(exact.shape[1]))
        assert_array_equal(rounded, exact)
