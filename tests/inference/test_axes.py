"""With many parameters of single values, the axes are dense only among the others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bayesgeo as bg
from bayesgeo.inference import axes
from bayesgeo.inference.mode import curvature_at

pytestmark = pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")


@pytest.fixture
def few_dense(monkeypatch):
    monkeypatch.setattr("bayesgeo.inference.mode.MOST_DENSE", 2)


def test_block_axes_are_the_dense_ones_of_a_normal_with_that_pattern(few_dense):
    precision = np.diag([4.0, 9, 2, 25, 1])
    precision[0, 2] = precision[2, 0] = 1.5

    def density(point):
        return -point @ precision @ point / 2, -precision @ point

    per_value = np.array([False, True, False, True, True])
    dense, block = (curvature_at(density, np.ones(5), rough=False, per_value=each).axes for each in (None, per_value))
    assert isinstance(block, axes.BlockAxes)
    table = np.random.default_rng(0).normal(size=(5, 3))
    assert_allclose(block @ table, dense @ table, atol=1e-9)
    assert_allclose(table.T @ block.T, table.T @ dense.T, atol=1e-9)
    assert_allclose(axes.inverse(block * 2) @ table[:, 0], np.linalg.solve(2 * dense, table[:, 0]), atol=1e-9)


def test_a_mostly_censored_variable_with_limits_by_row_has_the_posterior_of_tobits_model(few_dense):
    rng = np.random.default_rng(0)
    values = rng.normal(size=150)
    limits = rng.choice([0.2, 0.8], len(values))
    is_below = values < limits
    frame = pd.DataFrame(rng.uniform(size=(len(values), 2)), columns=["x", "y"])
    frame["v"] = np.where(is_below, [f"<{limit}" for limit in limits], values.astype(object))
    fit = bg.LMC([bg.Nugget(sill=1.0)]).fit(bg.Samples(frame, ["x", "y"], ["v"]), seed=0, draws=400, progress=False)

    def deviance(mean):
        return -np.where(is_below, stats.norm.logcdf(limits, mean), stats.norm.logpdf(values, mean)).sum()

    best = optimize.minimize_scalar(deviance).x
    sd = 0.01 / np.sqrt(deviance(best + 0.01) - 2 * deviance(best) + deviance(best - 0.01))
    (found,) = fit.drift().itertuples()
    assert found.mean == pytest.approx(best, abs=0.25 * sd)
    assert found.sd == pytest.approx(sd, rel=0.1)


def test_over_three_thousand_censored_values_have_a_mode(hasty):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": np.sort(rng.uniform(0, 6000, 6000))})
    truth = np.sin(frame["x"] / 10)
    frame["v"] = (truth + 0.1 * rng.normal(size=len(frame))).astype(object).mask(lambda v: v < 0.1, "<0.1")
    model = bg.LMC([bg.Nugget(sill=0.01), bg.Gaussian(sill=0.5, range=35)], mean=bg.Mean(known={"v": 0}))
    fit = model.fit(bg.Samples(frame, ["x"], ["v"]), method="map", seed=0, progress=False)
    imputed = fit.idata["posterior"]["imputed"][0, 0]
    assert len(imputed) > 3000
    assert np.corrcoef(imputed, truth[imputed["censored"].to_numpy()])[0, 1] > 0.8
