"""Variograms and covariances in space and time, against a loop over all pairs."""

import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

FRAME = networks.frame(6, 12)
SAMPLES = networks.samples(FRAME)
EDGES = [0, 40, 150]
LAGS = networks.points_of(FRAME)[:, None] - networks.points_of(FRAME)
DISTANCE = np.linalg.norm(LAGS[..., :2], axis=-1)
CLASSES = [DISTANCE == 0, (DISTANCE > 0) & (DISTANCE <= 40), DISTANCE > 40]
A, B = (FRAME[name].to_numpy() - FRAME[name].mean() for name in "ab")


def by_class(products, time_lags, is_counted=True):
    def mean(is_pair):
        chosen = products[is_pair & is_counted & np.isfinite(products)]
        return chosen.mean() if len(chosen) else np.nan

    return [[mean(own & (LAGS[..., 2] == lag)) for own in CLASSES] for lag in time_lags]


@pytest.mark.parametrize("azimuth", [None, 90])
def test_the_cross_variogram(azimuth):
    found = bg.variogram(SAMPLES, EDGES, azimuth, azimuth, time_lags=2)
    assert found["time_lag"].to_numpy().tolist() == ([0, 1, 2] if azimuth is None else [-2, -1, 0, 1, 2])
    is_counted = LAGS.any(axis=-1) & ((LAGS[..., 0] >= 0) | (azimuth is None))
    expected = by_class((A[:, None] - A) * (B[:, None] - B) / 2, found["time_lag"].to_numpy(), is_counted)
    assert_allclose(found["gamma"].sel(variate="a", variate2="b"), expected)


def test_the_cross_covariance_has_a_sign_in_time():
    found = bg.structural.cross_covariance(SAMPLES, EDGES, time_lags=[0, 3])
    assert_allclose(found["covariance"].sel(variate="a", variate2="b"), by_class(np.outer(A, B), [-3, 0, 3]))


def test_new_surveys_from_the_true_model_look_like_the_data():
    checked = networks.true_model().fit(SAMPLES).check_variograms(EDGES, time_lags=1, draws=100, seed=0)
    assert checked["replicated"].dims[:3] == ("draw", "time_lag", "lag")
    model = networks.true_model().coregionalization(["a", "b"]).variogram([[0, 0, 1]])
    assert_allclose(checked["replicated"].mean("draw").sel(time_lag=1)[0], model.squeeze(), atol=0.1)
