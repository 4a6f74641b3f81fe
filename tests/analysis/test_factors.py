import numpy as np
import oracles
import pytest

import bayesgeo as bg
from bayesgeo.analysis.factors import principal_factors

GRID = bg.Grid(x=[10, 40, 70], y=[20, 60])


@pytest.mark.parametrize("normed", [True, False])
def test_loadings_times_factors_give_the_components(fixed_fit, normed):
    factors, parts = fixed_fit.factors(GRID, normed=normed), fixed_fit.components(GRID)
    rebuilt = (factors["loading"] * factors["mean"]).sum("factor").transpose(*parts["mean"].dims)
    np.testing.assert_allclose(rebuilt, parts["mean"].drop_sel(structure="mean"), atol=1e-12)
    loading = factors["loading"].sel(structure="exponential").to_numpy()
    np.testing.assert_allclose(loading @ loading.T, oracles.SILL)
    assert ((factors["sd"] > 0) & (factors["sd"] <= 1)).all()


def test_factors_of_wackernagels_brilon_correlations_explain_50_and_37_percent():
    correlations = np.array([[1, -0.36, 0.42], [-0.36, 1, 0.11], [0.42, 0.11, 1]])
    explained = principal_factors(correlations[None, None], normed=True).explained
    np.testing.assert_allclose(explained[0, 0, :2], [0.50, 0.37], atol=0.005)


def test_draws_are_aligned_in_sign_and_order():
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    sills = np.array([(turn * values) @ turn.T for values in ([3, 1.1, 1], [3, 1.2, 1], [3, 1, 1.1])])
    loadings = principal_factors(sills[:, None], normed=False).loadings[:, 0]
    directions = loadings / np.linalg.norm(loadings, axis=1, keepdims=True)
    np.testing.assert_allclose(directions, directions[[0, 0, 0]], atol=1e-10)


def test_posterior_factor_maps_do_not_average_away(fit):
    factor = fit.factors(GRID)["mean"].sel(structure="exponential", factor=1)
    both = fit.components(GRID)["mean"].sel(structure="exponential").sum("variate")
    assert np.corrcoef(np.ravel(factor), np.ravel(both))[0, 1] > 0.95
    assert factor.std() > 0.3 * both.std()


def test_a_factor_beyond_the_rank_explains_nothing(frame, samples_of):
    model = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Cubic(sill=[[1, 2], [2, 4]], range=40)])
    absent = model.fit(samples_of(frame)).factors(GRID).sel(structure="cubic", factor=2)
    assert absent["explained"] == 0
    assert (absent["mean"] == 0).all()
    assert (absent["sd"] == 1).all()
