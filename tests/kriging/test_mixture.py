"""Mixing over posterior draws."""

from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesgeo as bg
from bayesgeo.kriging import mixture
from bayesgeo.kriging.thinning import balanced_order

POINTS = pd.DataFrame({"x": [10.0, 50, 130], "y": [20.0, 50, 90]})


@pytest.fixture(scope="module")
def few(fit):
    return replace(fit, idata=fit.idata.isel(draw=slice(0, 12)))


def test_predictions_summarise_the_mixture_of_each_draws_lognormal(few):
    frame = few.samples.to_frame()
    frame[["a", "b"]] = np.log(frame[["a", "b"]])
    moments = []
    for draw in few._draws:
        nugget, sill, reach = (draw[name] for name in ("nugget_sill", "exponential_sill", "exponential_range"))
        *system, kept = oracles.stacked(frame, nugget, sill, reach)
        cross = oracles.covariance(frame[["x", "y"]], POINTS, sill, reach)[kept]
        moments.append(
            oracles.cokrige(*system, cross, np.kron(np.eye(2), np.ones(3)), np.diag(nugget + sill).repeat(3))
        )
    mean, variance = np.transpose(moments, (1, 0, 2))
    each = stats.lognorm(np.sqrt(variance), scale=np.exp(mean))
    maps = {name: np.ravel(x) for name, x in few.predict(POINTS, 0.8, {"a": 20, "b": -1}).items()}
    np.testing.assert_allclose(maps["mean"], each.mean().mean(axis=0))
    np.testing.assert_allclose(maps["sd"] ** 2, each.var().mean(axis=0) + each.mean().var(axis=0))
    for name, level in {"lower": 0.1, "median": 0.5, "upper": 0.9}.items():
        np.testing.assert_allclose(each.cdf(maps[name]).mean(axis=0), level, atol=1e-6)
    np.testing.assert_allclose(maps["exceedance"], each.sf(np.repeat([20, -1], 3)).mean(axis=0))
    np.testing.assert_allclose(maps["parameter_share"], mean.var(axis=0) / (mean.var(axis=0) + variance.mean(axis=0)))


def test_components_and_the_mean_add_up_to_the_prediction_on_the_log_scale(fit, samples_of):
    frame = fit.samples.to_frame()
    frame[["a", "b"]] = np.log(frame[["a", "b"]])
    on_logs = replace(fit, model=bg.LMC(fit.model.structures), samples=samples_of(frame))
    targets = pd.concat([POINTS, frame[:5]])
    parts = fit.components(targets)
    assert list(parts["structure"]) == ["nugget", "exponential", "mean"]
    np.testing.assert_allclose(parts["mean"].sum("structure"), on_logs.predict(targets)["mean"], atol=1e-12)
    xr.testing.assert_identical(parts, fit.components(targets))


def test_borrowed_variances_come_close_to_the_full_ones(fit, monkeypatch):
    full = fit.components(POINTS)
    monkeypatch.setattr("bayesgeo.api.mapping.default_sizes", lambda *_: (256, 32))
    borrowed = fit.components(POINTS)
    assert not borrowed["sd"].equals(full["sd"])
    np.testing.assert_allclose(borrowed["sd"], full["sd"], rtol=0.02)


def test_quantiles_hold_for_wild_mixtures():
    rng = np.random.default_rng(0)
    mean, sd = rng.standard_cauchy((5, 300)) * 10, np.exp(2 * rng.normal(size=(5, 300)))
    for level in (0.001, 0.5, 0.95):
        found = mixture.quantile(mean, sd, level)
        np.testing.assert_allclose(stats.norm.cdf(found, mean, sd).mean(axis=0), level, atol=1e-4)


@pytest.mark.parametrize("spread", [0.01, 0.1, 1])
def test_quantiles_of_similar_draws_lie_within_a_millionth_of_an_sd(spread):
    rng = np.random.default_rng(0)
    mean = spread * rng.normal(size=(64, 1500))
    sd = np.exp(0.3 * spread * rng.normal(size=mean.shape))
    for level in (1e-5, 0.05, 0.5, 0.95):
        found = mixture.quantile(mean, sd, level)
        miss = stats.norm.cdf(found, mean, sd).mean(axis=0) - level
        assert np.abs(miss / stats.norm.pdf(found, mean, sd).mean(axis=0)).max() < 1e-6


def test_a_mean_that_rests_on_a_few_draws_gets_a_warning(fit):
    idata = fit.idata.isel(draw=slice(0, 50)).copy(deep=True)
    idata["posterior"]["exponential_sill"][0, 3] *= 2000
    with pytest.warns(bg.ReliabilityWarning, match="rest on a few posterior draws"):
        maps = replace(fit, idata=idata).predict(POINTS)
    assert not maps.to_dataarray().isnull().any()
    assert np.isfinite(maps["upper"]).all()


@pytest.mark.parametrize("size", [1, 7, 256, 1000, 1025])
def test_thinning_takes_distinct_draws(size):
    order = balanced_order([{"x": x} for x in np.random.default_rng(0).normal(size=(size, 3))], 256)
    assert len(set(order)) == len(order) == min(size, 256)


def test_thinning_keeps_the_mean_far_better_than_chance():
    table = np.random.default_rng(0).normal(size=(1024, 5))
    chosen = table[balanced_order([{"x": x} for x in table], 256)[:32]]
    assert np.sqrt(np.mean((chosen.mean(axis=0) - table.mean(axis=0)) ** 2)) < 0.6 / np.sqrt(32)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"interval": 90}, "between 0 and 1"),
        ({"thresholds": {"A": 1}}, "Did you mean 'a'"),
        ({"thresholds": 0.8}, "dict by variable"),
        ({"thresholds": {"a": np.nan}}, "finite number"),
        ({"draws": 0}, "whole number"),
    ],
)
def test_bad_arguments_are_refused(fixed_fit, options, message):
    with pytest.raises(bg.InputError, match=message):
        fixed_fit.predict(POINTS, **options)
