"""Means and drifts, against generalised least squares."""

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg

FRAME = oracles.simulated_frame(0).pipe(
    lambda f: f.assign(
        depth=1e4 + np.sin(f.x), soil=np.array(["clay", "peat", "sand"])[f.index % 3], code=f.index % 3 + 1
    )
)
STRUCTURES = [bg.Nugget(sill=oracles.NUGGET), bg.Exponential(sill=oracles.SILL, range=oracles.RANGE)]


def fitted(frame=FRAME, structures=STRUCTURES, **mean):
    return bg.LMC(structures, mean=bg.Mean(**mean)).fit(bg.Samples(frame, ["x", "y"], ["a", "b"]))


def test_coefficients_are_reported_in_the_units_of_the_columns():
    fit = fitted(drift={"a": ["x", "soil"], "b": "depth"})
    matrix, _, values, kept = oracles.stacked(FRAME)
    of_a, zeros = np.c_[np.ones(60), FRAME.x, FRAME.soil == "peat", FRAME.soil == "sand"], np.zeros((60, 4))
    design = np.block([[of_a, zeros[:, :2]], [zeros, np.c_[np.ones(60), FRAME.depth]]])[kept]
    covariance = np.linalg.inv(design.T @ np.linalg.solve(matrix, design))
    table = fit.drift(interval=0.95)
    assert list(table.index) == ["a: constant", "a: x", "a: soil = peat", "a: soil = sand", "b: constant", "b: depth"]
    assert_allclose(table["mean"], covariance @ design.T @ np.linalg.solve(matrix, values), rtol=1e-6, atol=1e-8)
    assert_allclose(table["upper"] - table["mean"], 1.959964 * np.sqrt(np.diag(covariance)), rtol=1e-5)
    assert_allclose(fit.idata["posterior"]["drift"].squeeze(), table["mean"])


def test_the_draws_of_the_drift_match_its_summary(fit):
    draws, table = fit.idata["posterior"]["drift"], fit.drift()
    assert_allclose((draws.mean(["chain", "draw"]) - table["mean"]) / table["sd"], 0, atol=0.2)
    assert_allclose(draws.quantile(0.95, ["chain", "draw"]), table["upper"], atol=0.4 * table["sd"].max())


def test_a_category_means_the_same_as_text_as_a_code_and_on_a_grid():
    nodes = (
        bg.Grid(x=[10, 20, 30], y=[5, 15]).to_frame().assign(soil=["sand", "clay", "peat"] * 2, code=[3.0, 1, 2] * 2)
    )
    expected = fitted(drift="soil").predict(nodes)["mean"]
    for fit in (fitted(drift="code", categorical="code"), fitted(FRAME.astype({"code": "category"}), drift="code")):
        assert_allclose(fit.predict(nodes)["mean"], expected)
        assert_allclose(np.reshape(fit.predict(bg.Grid.from_nodes(nodes, ["x", "y"]))["mean"].values, (2, 6)), expected)


def test_adding_the_drift_to_the_data_changes_neither_priors_nor_likelihood(density_of, samples_of):
    model = bg.LMC([bg.Nugget(), bg.Exponential()], mean=bg.Mean(drift=["x", "depth"]))
    plain, tilted = (
        density_of(model, samples_of(FRAME.assign(a=FRAME.a + s * FRAME.x, b=FRAME.b - s * FRAME.depth)))
        for s in (0, 9)
    )
    assert_allclose(np.hstack(tilted(plain.centre)), np.hstack(plain(plain.centre)), rtol=1e-7)


def test_a_covariate_is_needed_only_where_its_variable_is_measured():
    fit = fitted(FRAME.assign(depth=FRAME.depth.where(FRAME.a.notna())), drift={"a": "depth"})
    assert_allclose(fit.drift(), fitted(drift={"a": "depth"}).drift())


def test_cross_validation_skips_a_category_with_one_sample():
    fit = fitted(FRAME.assign(soil=FRAME.soil.mask(FRAME.index == 0, "rock")), drift="soil")
    with pytest.warns(bg.ReliabilityWarning, match="Without 1 of the 60 samples"):
        scores = fit.cross_validate()
    assert 0 not in scores["row"]
    assert np.isfinite(scores["crps"]).all()


@pytest.mark.parametrize(
    ("frame", "mean", "message"),
    [
        (FRAME[:4], {"drift": ["x", "y", "soil"]}, "too few for its . drift terms"),
        (FRAME.assign(east=2 * FRAME.x + 1), {"drift": ["x", "y", "east"]}, "x, east are collinear"),
        (FRAME.assign(flat=3), {"drift": "flat"}, "flat is collinear"),
        (FRAME, {"drift": ["soil", "code"]}, "collinear"),
        (FRAME.assign(depth=FRAME.depth.mask(FRAME.index == 4)), {"drift": "depth"}, r"depth is missing.*row 4"),
        (
            FRAME.assign(depth=FRAME.depth.astype(object).mask(FRAME.index == 4, "1O")),
            {"drift": "depth"},
            "not a number",
        ),
        (FRAME, {"drift": "dept"}, "Did you mean 'depth'"),
        (FRAME, {"drift": "b"}, "own drift"),
        (FRAME, {"known": {"c": 1}}, "no variable"),
        (FRAME, {"known": {"a": 1, "b": 2}, "drift": "x"}, "would do nothing"),
        (FRAME, {"known": {"a": 1}, "linked": [["a", "b"]]}, "no drift and no link"),
        (FRAME, {"linked": [["a", "b"]], "drift": {"a": "x"}}, "drifts differ"),
        (FRAME, {"linked": [["a"]]}, "two or more"),
    ],
)
def test_a_mean_that_cannot_be_estimated_is_refused(frame, mean, message):
    with pytest.raises(bg.InputError, match=message):
        fitted(frame, **mean)


@pytest.mark.parametrize(
    ("targets", "message"),
    [
        (bg.Grid(x=[1], y=[1]), "needs soil at the targets"),
        (pd.DataFrame({"x": 1, "y": 1, "soil": ["clay", None]}), r"soil is missing at 1 of the targets \(row 1\)"),
        (pd.DataFrame({"x": 1, "y": 1, "soil": ["clay", "loam"]}), "soil is 'loam' at 1 target"),
        (bg.Regions({"r": [(0, 0), (1, 0), (0, 1)]}), "needs soil"),
    ],
)
def test_targets_need_the_covariates(targets, message):
    with pytest.raises(bg.InputError, match=message):
        fitted(drift="soil").predict(targets)


@pytest.mark.parametrize("mean", [{"known": {"a": 0}}, {"linked": ["a", "b"]}])
@pytest.mark.parametrize("power", [bg.Power(), bg.Power(sill=oracles.SILL, exponent=1)], ids=["free", "fixed"])
def test_a_power_variogram_needs_free_means(mean, power):
    with pytest.raises(bg.InputError, match="cannot be known or linked"):
        fitted(structures=[STRUCTURES[0], power], **mean)


def test_covariates_on_a_grid_are_not_misread():
    fit, axes, depth = fitted(drift="depth"), {"x": [10, 20], "y": [5, 15]}, 1e4 + np.array([[0, 1], [-1, 0.5]])
    expected = fit.predict(bg.Grid(axes, covariates={"depth": depth}))
    turned = xr.DataArray(depth, axes, ("y", "x")).T.isel(y=[1, 0])
    assert fit.predict(bg.Grid(axes, covariates={"depth": turned})).equals(expected)
    for layer, message in [
        (np.ma.masked_less(depth, 1e4), "missing at 1"),
        (np.where(depth < 1e4, -9999, depth), "usual code"),
        (np.full((2, 2), np.datetime64("2020-01-01", "s")), "dates in only one"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            fit.predict(bg.Grid(axes, covariates={"depth": layer}))
    flagged, nodes = (
        fitted(FRAME.assign(wet=FRAME.x > 50), drift="wet", categorical="wet"),
        pd.DataFrame({"x": [1, 2], "y": 0, "wet": [True, False]}),
    )
    assert_allclose(
        flagged.predict(bg.Grid.from_nodes(nodes, ["x", "y"]))["mean"].squeeze(), flagged.predict(nodes)["mean"]
    )
