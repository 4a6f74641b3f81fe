"""Moving and collocated neighbourhoods."""

import dense
import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.likelihood import limits

POINTS = oracles.simulated_frame(7, 6)[["x", "y"]]


def test_a_moving_neighbourhood_is_cokriging_from_the_nearest_values(fixed_fit, true_model, frame, samples_of):
    maps = fixed_fit.predict(POINTS, neighbourhood=8)
    for index, (x, y) in POINTS.iterrows():
        distance = np.hypot(frame.x - x, frame.y - y)
        near = frame.assign(
            **{name: frame[name].where(distance.where(frame[name].notna()).rank() <= 8) for name in "ab"}
        )
        alone = true_model.fit(samples_of(near)).predict(POINTS.loc[[index]])
        xr.testing.assert_allclose(maps.sel(point=[index]), alone)
    weight = fixed_fit.weights(POINTS, neighbourhood=8)["weight"]
    assert ((weight != 0).sum("observation") == 16).all()


def test_a_wide_neighbourhood_is_the_global_one(fit):
    xr.testing.assert_allclose(
        fit.predict(POINTS, neighbourhood=500), fit.predict(POINTS, neighbourhood="global", draws=32)
    )
    xr.testing.assert_allclose(fit.simulate(POINTS, 3, 0, neighbourhood=500), fit.simulate(POINTS, 3, 0))


def test_a_variable_out_of_reach_is_a_marked_gap(true_model, samples_of):
    frame = pd.DataFrame({"x": [0, 1, 50.0], "y": 0, "a": [1, 2, np.nan], "b": [0, 1, 2.0]})
    targets = pd.DataFrame({"x": [2, 49, 200], "y": 0})
    with pytest.warns(bg.ReliabilityWarning, match="At 2 targets"):
        maps = true_model.fit(samples_of(frame)).predict(
            targets, thresholds={"a": 1, "b": 1}, neighbourhood=bg.Moving(radius=5)
        )
    for field in maps.values():
        np.testing.assert_array_equal(field.isnull(), [[False, True, True], [False, False, True]])


@pytest.mark.parametrize("family", dense.families())
def test_a_collocated_value_acts_as_one_more_datum(family, frame, samples_of):
    frame = frame.assign(a=np.exp(frame.a), b=np.exp(frame.b))
    model, grid = dense.families(transform="log")[family], bg.Grid(x=[20, 60], y=[50], covariates={"b": [[0.3, 1.2]]})
    maps = model.fit(samples_of(frame)).predict(grid, neighbourhood=bg.Collocated(["b"]))
    for _, node in grid.to_frame().iterrows():
        full = model.fit(samples_of(pd.concat([frame.dropna(), node.to_frame().T]))).predict(node.to_frame().T)
        assert_allclose(dense.flat(maps.sel(x=node.x)), dense.flat(full), rtol=1e-8, atol=1e-12)


def test_collocation_works_on_a_large_survey(true_model, samples_of, monkeypatch):
    fit, targets = true_model.fit(samples_of(oracles.simulated_frame(3, 400))), POINTS.assign(b=0.0)
    exact = fit.predict(targets, neighbourhood=bg.Collocated("b")).sel(variate="a")
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    assert_allclose(
        dense.flat(fit.predict(targets, neighbourhood=bg.Collocated("b")).sel(variate="a")),
        dense.flat(exact),
        rtol=0.01,
    )


@pytest.mark.parametrize(
    ("neighbourhood", "message"),
    [
        ("nearest", "cannot be used"),
        (0, "whole number"),
        (bg.Collocated("b"), "targets lack it"),
        (bg.Collocated(["a", "b"]), "nothing is left"),
        (bg.Collocated("c"), "no variable 'c'"),
    ],
)
def test_bad_neighbourhoods_are_refused(fixed_fit, neighbourhood, message):
    with pytest.raises(bg.InputError, match=message):
        fixed_fit.predict(POINTS, neighbourhood=neighbourhood)


def test_with_no_neighbour_simple_cokriging_gives_the_mean_and_the_sill(frame, samples_of):
    for model in dense.families(mean=bg.Mean(known={"a": 3, "b": -1})).values():
        fit, far = model.fit(samples_of(frame)), POINTS[:3] + 1e4
        xr.testing.assert_allclose(fit.predict(far, neighbourhood=bg.Moving(5, 3)), fit.predict(far))


def test_weights_give_the_estimate_on_a_large_survey(true_model, samples_of, monkeypatch):
    frame = oracles.simulated_frame(3, 400, missing=0).pipe(lambda f: f.assign(a=f.a + f.x / 10))
    fit = true_model.fit(samples_of(frame), solver="vecchia")
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    assert_allclose(
        np.einsum("von,o->vn", fit.weights(POINTS)["weight"], dense.values(frame)), fit.predict(POINTS)["mean"]
    )


@pytest.mark.parametrize("shared", [True, False])
def test_a_collocated_value_has_its_error_and_needs_no_shared_sample(shared, true_model, frame, samples_of):
    frame, target = (
        frame.dropna() if shared else frame.assign(b=frame.b.where(frame.a.isna())),
        POINTS[:1].assign(b=2.0),
    )
    found = true_model.fit(samples_of(frame, errors={"b": 1})).predict(target, neighbourhood=bg.Collocated("b"))
    xr.testing.assert_allclose(
        found, true_model.fit(samples_of(pd.concat([frame, target]), errors={"b": 1})).predict(target)
    )


def test_each_sector_gives_its_nearest_values(fixed_fit, frame):
    found = fixed_fit.weights(POINTS[:1], neighbourhood=bg.Moving(2, sectors=4)).sel(variate="b").squeeze()
    lag = frame[["x", "y"]] - POINTS[["x", "y"]].iloc[0]
    expected = np.hypot(lag.x, lag.y).sort_values().groupby([lag.x > 0, lag.y > 0]).head(2)
    assert set(found["row"][(found["measured"] == "b") & (found["weight"] != 0)].values) == set(expected.index)


def test_the_slope_and_the_weight_of_the_mean_are_those_of_the_textbook(fixed_fit, frame):
    found, (matrix, design, _, kept) = fixed_fit.weights(POINTS[:1]).squeeze(), oracles.stacked(frame)
    cross = oracles.covariance(frame[["x", "y"]], POINTS[["x", "y"]][:1])[kept]
    weight = found["weight"].to_numpy()
    assert_allclose(found["slope"], np.diag(weight @ cross) / np.diag(weight @ matrix @ weight.T))
    assert_allclose(found["weight_of_mean"], 1 - np.diag(design.T @ np.linalg.solve(matrix, cross)))
