import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

LAGS = np.array([[0.0, 0], [6, -3], [-20, 5]])
SMOOTH = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Gaussian(sill=oracles.SILL, range=30, delay=[[0, 0], [4, 1]])])


def test_a_slope_has_the_derivatives_of_the_covariance():
    found = SMOOTH.coregionalization(["a", "b"]).covariance(LAGS, {"a": bg.Derivative([1, 0])})[0, 0]
    rate, moved = 3 / 30**2, LAGS + np.array([4, 1])
    assert_allclose(found[:, 0, 1], -2 * rate * moved[:, 0] * 0.6 * np.exp(-rate * (moved**2).sum(axis=1)), rtol=1e-5)
    assert_allclose(found[0].values.diagonal(), [2 * rate, 0.9], rtol=1e-5)


def test_a_block_agrees_with_the_rule_for_boxes():
    model = SMOOTH.coregionalization(["a", "b"])
    assert_allclose(model.variogram(LAGS, bg.Block([10, 6])), model.variogram(LAGS, [10, 6]), atol=1e-4)


def test_the_covariances_of_correlated_components_add_up():
    structures = [bg.Gaussian(name="u", sill=oracles.SILL, range=10), bg.Gaussian(name="v", sill=np.eye(2), range=30)]
    cross = np.array([[0.1, 0.3], [0, 0.2]])
    model = bg.LCCM(structures, cross={"u/v": cross}).coregionalization(["a", "b"])
    parts = model.covariance(LAGS, by_scale=True)
    assert_allclose(parts.sum(["structure", "structure2"]), model.covariance(LAGS))
    assert_allclose(parts.sel(structure="u", structure2="v")[0, 0, 0], cross * 300 / 500, atol=1e-5)


def test_a_rough_variable_has_no_slope(true_model):
    with pytest.raises(bg.InputError, match="too rough"):
        true_model.coregionalization(["a", "b"]).covariance(LAGS, {"b": bg.Derivative([0, 1])})


def test_a_block_too_large_for_its_points_gets_a_warning(true_model):
    with pytest.warns(bg.ReliabilityWarning, match="overstate"):
        true_model.coregionalization(["a", "b"]).covariance(LAGS, 1000)
