import numpy as np
import oracles
from numpy.testing import assert_allclose

import bayesgeo as bg


def test_replicates_average_to_the_model_and_only_a_wrong_one_is_flagged(true_model, samples_of):
    samples = samples_of(oracles.simulated_frame(0, 200), errors={"b": 0.2})
    fit = true_model.fit(samples)
    found = fit.check_variograms(np.arange(4, 30, 3), draws=400, seed=0)
    expected = fit.coregionalization.variogram(found["distance"][:, 1, 1].values).squeeze() + np.diag([0, 0.04])
    assert_allclose(found["replicated"].mean("draw"), expected, atol=0.04)
    assert found["gamma"].equals(bg.variogram(samples, np.arange(4, 30, 3))["gamma"])
    assert found["p_value"].min() > 0.02
    wrong = bg.LMC([bg.Nugget(sill=oracles.NUGGET + oracles.SILL)]).fit(samples)
    assert wrong.check_variograms(seed=0)["p_value"].max() < 0.02


def test_a_posterior_is_checked_on_its_own_scale_with_gaps_marked(fit):
    found = fit.check_variograms([0, 1e-6, 20, 40], azimuth=[0, 90], draws=20, seed=0)
    assert found["replicated"].dims == ("draw", "direction", "lag", "variate", "variate2")
    assert (found["replicated"].isnull() == (found["pairs"] == 0)).all()
    assert_allclose(fit.variogram()["gamma"], bg.variogram(fit.samples, transform="log")["gamma"])


def test_a_wrong_level_is_flagged_however_many_classes_there_are(samples_of):
    model = bg.LMC([bg.Nugget(sill=4 * oracles.NUGGET), bg.Exponential(sill=4 * oracles.SILL, range=30)])
    found = model.fit(samples_of(oracles.simulated_frame(0, 200))).check_variograms(40, [0, 45, 90, 135], seed=0)
    assert np.diag(found["p_value"]).max() < 0.02
