"""Cokriging under one fixed model, against gstat and a dense solve."""

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr

import bayesgeo as bg
from bayesgeo.kriging import target_sites, tiles
from bayesgeo.likelihood import limits

POINTS = pd.DataFrame(np.random.default_rng(0).uniform(0, 100, (70, 2)), columns=["x", "y"])


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_variables_components_and_means_equal_a_dense_solve(true_model, samples_of, ndim):
    frame, targets = oracles.simulated_frame(1, ndim=ndim), oracles.simulated_frame(2, 5, ndim)
    coords, fit = list("xyz"[:ndim]), true_model.fit(samples_of(frame))
    *system, kept = oracles.stacked(frame)
    cross, drift = (oracles.covariance(frame[coords], targets[coords])[kept], np.kron(np.eye(2), np.ones(5)))
    sill, nugget = (np.diag(matrix).repeat(5) for matrix in (oracles.SILL, oracles.NUGGET))
    parts = fit.components(targets)
    for ours, arguments in [
        (fit.predict(targets), (cross, drift, sill + nugget)),
        (parts.sel(structure="exponential"), (cross, 0 * drift, sill)),
        (parts.sel(structure="nugget"), (0 * cross, 0 * drift, nugget)),
        (parts.sel(structure="mean"), (0 * cross, drift, 0)),
    ]:
        expected = oracles.cokrige(*system, *arguments)
        np.testing.assert_allclose([np.ravel(ours["mean"]), np.ravel(ours["sd"] ** 2)], expected, atol=1e-11)


def test_a_target_on_a_single_sample_reproduces_it_even_if_off_by_a_bit(fit):
    frame = fit.samples.to_frame()
    maps = fit.predict(frame.assign(x=np.nextafter(frame.x, 0)), thresholds={"b": frame.b[0]})
    b, a = maps.sel(variate="b"), maps.sel(variate="a")
    for name in ("mean", "median", "lower", "upper"):
        np.testing.assert_allclose(b[name], frame.b, rtol=1e-10)
    np.testing.assert_array_equal(b["exceedance"], frame.b > frame.b[0])
    assert (b["parameter_share"] == 0).all()
    np.testing.assert_array_equal(a["sd"] > 1e-8, frame.a.isna())


def test_a_target_among_replicates_is_a_new_sample(true_model, frame, samples_of):
    fit = true_model.fit(samples_of(pd.concat([frame, frame[:1].assign(b=0.0)])))
    on, beside = (fit.predict(frame[:1].assign(x=frame.x + step)) for step in (0, 1e-7))
    np.testing.assert_allclose(on.to_dataarray(), beside.to_dataarray(), atol=1e-6)


def test_tiles_and_batches_change_nothing(fit, monkeypatch):
    whole = fit.predict(POINTS, draws=8)
    monkeypatch.setattr(target_sites, "TILE_PAIRS", 1)
    monkeypatch.setattr(tiles, "BATCH_NUMBERS", 8 * 2 * 40)
    xr.testing.assert_allclose(fit.predict(POINTS, draws=8), whole, rtol=1e-10)


def test_local_neighbourhoods_come_close_to_the_global_one(true_model, samples_of, monkeypatch):
    fit = true_model.fit(samples_of(oracles.simulated_frame(3, 900)), solver="vecchia")
    exact = fit.predict(POINTS)
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    monkeypatch.setattr(limits, "FALLBACK_BYTES", 0)
    local = fit.predict(POINTS)
    assert 0 < (abs(local["mean"] - exact["mean"]) / exact["sd"]).max() < 0.05
    np.testing.assert_allclose(local["sd"], exact["sd"], rtol=0.005)
    np.testing.assert_allclose(fit.components(POINTS)["mean"].sum("structure"), local["mean"])


def test_samples_equal_to_a_limit_of_one_do_not_exceed_it_under_a_log(true_model, frame, samples_of):
    frame = frame.assign(a=np.exp(frame.a), b=np.exp(frame.b).mask(frame.index < 12, 1.0))
    fit = bg.LMC(true_model.structures, transform="log").fit(samples_of(frame))
    assert not fit.predict(frame[:12], thresholds={"b": 1})["exceedance"].sel(variate="b").any()
