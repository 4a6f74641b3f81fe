"""Realisations against the moments that a dense solve gives."""

import dense
import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.kriging import field_plans
from bayesgeo.likelihood import limits

POINTS = pd.DataFrame({"x": [40, 44, 52, 48, 400.0], "y": [50, 52, 46, 47, 0.0]})
MODELS = dense.families()
MANY = 20_000


def agree(drawn, mean, covariance, slack=0.0):
    """Within 4.5 standard errors, in every mean and covariance."""
    table, sd = np.reshape(drawn.values, (len(drawn), -1)), np.sqrt(np.diag(covariance))
    assert_allclose((table.mean(axis=0) - mean) / sd, 0, atol=4.5 / np.sqrt(len(table)))
    assert_allclose((np.cov(table.T) - covariance) / np.outer(sd, sd), 0, atol=4.5 * np.sqrt(2 / len(table)) + slack)


@pytest.mark.parametrize("family", MODELS)
def test_realisations_have_the_joint_distribution_of_cokriging(family, frame, samples_of):
    fit = MODELS[family].fit(samples_of(frame, errors={"a": 0.3}))
    noise = np.r_[np.full(frame.a.count(), 0.09), np.zeros(len(frame))]
    data = MODELS[family], dense.points(frame, 0), dense.values(frame)
    agree(fit.simulate(POINTS, MANY, 0), *dense.cokrige(*data, dense.points(POINTS, 1), noise))
    boxes = [dense.box(i, centre, 10, 8) for i in range(2) for centre in POINTS.to_numpy()]
    agree(fit.simulate(POINTS, MANY, 0, block=10), *dense.cokrige(*data, boxes, noise))


@pytest.mark.parametrize("family", MODELS)
def test_components_add_up_and_match_kriging_analysis(family, frame, samples_of):
    fit = MODELS[family].fit(samples_of(frame))
    parts, kriged = fit.simulate(POINTS, 4000, 1, components=True), fit.components(POINTS)
    assert_allclose((parts.mean("draw") - kriged["mean"]) / kriged["sd"], 0, atol=4.5 / np.sqrt(4000))
    assert_allclose(parts.std("draw"), kriged["sd"], rtol=0.05)
    assert_allclose(parts.sum("structure"), fit.simulate(POINTS, 4000, 1), atol=1e-10)


@pytest.mark.parametrize("family", MODELS)
def test_large_fields_honour_the_data_and_keep_the_covariance(family, frame, samples_of, monkeypatch):
    monkeypatch.setattr(field_plans, "EXACT_VALUES", 0)
    nodes = bg.Grid(x=np.linspace(20, 80, 30), y=np.linspace(20, 80, 30)).to_frame()
    chosen = nodes.iloc[[0, 1, 30, 435, 436, 440, 470, 899]]
    drawn = MODELS[family].fit(samples_of(frame)).simulate(pd.concat([nodes, frame[:3]], ignore_index=True), 1500, 0)
    assert_allclose(drawn.sel(variate="b")[:, -3:], np.tile(frame.b[:3], (1500, 1)), atol=1e-9)
    expected = dense.cokrige(MODELS[family], dense.points(frame, 0), dense.values(frame), dense.points(chosen, 1))
    agree(drawn.sel(point=chosen.index), *expected)


def test_variables_correlate_far_away_as_the_model_says(samples_of, frame):
    structures = [bg.Nugget(sill=[[1, 0.8], [0.8, 1]]), bg.Exponential(sill=[[5, 4], [4, 5]], range=30)]
    drawn = bg.LMC(structures).fit(samples_of(frame)).simulate(POINTS[-1:], MANY, 0)
    assert np.corrcoef(drawn.squeeze().T)[0, 1] == pytest.approx(0.8, abs=0.01)


# Whether one draw dominates the mean at the far target is a matter of chance. Only quantiles are compared here.
@pytest.mark.filterwarnings("ignore:.*rest on a few posterior draws:bayesgeo.ReliabilityWarning")
def test_posterior_realisations_honour_the_data_and_match_predict(fit):
    frame = fit.samples.to_frame()
    targets = pd.concat([POINTS, frame[:2]], ignore_index=True)
    drawn, maps = fit.simulate(targets, 6000, 0), fit.predict(targets)
    assert_allclose(drawn.sel(variate="b")[:, -2:], np.tile(frame.b[:2], (6000, 1)), rtol=1e-9)
    for name, level in (("lower", 0.05), ("median", 0.5), ("upper", 0.95)):
        assert_allclose(
            (drawn < maps[name])[..., :5].mean("draw"), level, atol=4.5 * np.sqrt(level * (1 - level) / 6000)
        )
    assert len(set(fit.simulate(POINTS, 50, 0)["posterior_draw"].values)) == 50


def test_blocks_under_a_log_match_predict(true_model, frame, samples_of):
    fit = bg.LMC(true_model.structures, transform="log").fit(
        samples_of(frame.assign(a=np.exp(frame.a), b=np.exp(frame.b)))
    )
    drawn, maps = fit.simulate(POINTS[:2], MANY, 0, block=15), fit.predict(POINTS[:2], block=15)
    assert_allclose(drawn.mean("draw"), maps["mean"], rtol=0.02)
    assert_allclose(drawn.quantile(0.95, "draw"), maps["upper"], rtol=0.03)


def test_slopes_and_power_variograms_match_predict(frame, samples_of):
    power = bg.LMC([dense.NUGGET, bg.Power(sill=0.01 * oracles.SILL, exponent=1.6)], mean=bg.Mean(drift="x"))
    for model, options in ((dense.families(bg.Cubic)["BMC"], {"derivative": [1, 1]}), (power, {})):
        fit = model.fit(samples_of(frame))
        drawn, maps = fit.simulate(POINTS, MANY, 0, **options), fit.predict(POINTS, **options)
        assert_allclose((drawn.mean("draw") - maps["mean"]) / maps["sd"], 0, atol=0.035)
        assert_allclose(drawn.std("draw"), maps["sd"], rtol=0.025)


def test_a_large_survey_is_honoured(true_model, samples_of, monkeypatch):
    frame = oracles.simulated_frame(3, 300)
    fit, targets = true_model.fit(samples_of(frame), solver="vecchia"), pd.concat([POINTS[:4], frame[:2]])
    maps = fit.predict(targets)
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    drawn = fit.simulate(targets, 300, 0)
    assert_allclose(drawn.sel(variate="b")[:, -2:], np.tile(frame.b[:2], (300, 1)), atol=1e-9)
    assert_allclose(drawn.std("draw")[:, :4], maps["sd"][:, :4], rtol=0.18)


def test_one_draw_works_like_many_and_a_seed_repeats(fit):
    grid = bg.Grid(x=[10, 20, 30], y=[5, 6], mask=[[1, 1, 0], [1, 1, 1]])
    one, many = fit.simulate(grid, draws=1, seed=3), fit.simulate(grid, draws=4, seed=3)
    assert one.dims == ("draw", "variate", "y", "x")
    assert_allclose(one, many[:1], rtol=1e-9)
    assert many.isnull().sum() == 8
    assert (fit.simulate(grid, draws=1, seed=4) != one).sum() == 12
    xr.testing.assert_identical(many, fit.simulate(grid, draws=4, seed=3))


@pytest.mark.parametrize("family", MODELS)
def test_a_fixed_model_needs_no_data(family):
    drawn = dense.families(mean=bg.Mean(known={"a": 5}))[family].simulate(
        POINTS, variables=["a", "b"], draws=MANY, seed=0
    )
    wanted = dense.points(POINTS, 0)
    agree(drawn, np.repeat([5, 0], 5), dense.covariance(MODELS[family], wanted, wanted))


def test_unconditional_draws_have_the_posterior_mean_but_ignore_the_samples(fixed_fit, frame):
    drawn, drift = fixed_fit.simulate(frame[:1], MANY, 0, conditional=False), fixed_fit.drift()
    assert_allclose(drawn.mean("draw")[:, 0], drift["mean"], atol=0.04)
    assert_allclose(drawn.var("draw")[:, 0], np.diag(oracles.SILL + oracles.NUGGET) + drift["sd"] ** 2, rtol=0.045)


def test_prior_predictive_draws_vary_in_their_parameters(frame, samples_of):
    model = bg.LMC([bg.Exponential(range=1, sill=bg.priors.LogNormal(0, 1))])
    far_apart = pd.DataFrame({"x": 10.0 * np.arange(200), "y": 0})
    drawn = model.simulate(far_apart, bg.Samples(frame, ["x", "y"], "b"), draws=300, seed=0)
    assert np.log(drawn.var("point")).std() == pytest.approx(1, abs=0.17)
    assert drawn.mean() == pytest.approx(frame.b.mean(), abs=0.03)
    assert bg.BMC().simulate(POINTS, samples_of(frame), draws=1).shape == (1, 2, 5)
    with pytest.raises(bg.InputError, match="to be estimated"):
        bg.LMC().simulate(POINTS, variables=["a"])
