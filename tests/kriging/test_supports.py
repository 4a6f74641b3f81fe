"""Averages and slopes, as data and as targets, against fine quadrature and exact derivatives."""

import dense
import numpy as np
import oracles
import pandas as pd
import pytest
import shapely
from dense import Sum
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.likelihood import limits

POINTS = oracles.simulated_frame(7, 3)[["x", "y"]]
FRAME = oracles.simulated_frame(0, 30)
ROUGH, SMOOTH = dense.families(), dense.families(bg.Cubic)


def close(result, expected, tolerance):
    mean, errors = expected
    sd = np.sqrt(np.diag(errors))
    assert_allclose((np.ravel(result["mean"]) - mean) / sd, 0, atol=tolerance)
    assert_allclose(np.ravel(result["sd"]), sd, rtol=tolerance)


def plane(sums):
    return np.array([np.kron(np.eye(2)[s.variable], s.weights @ np.c_[np.ones(len(s.points)), s.points]) for s in sums])


@pytest.mark.parametrize("family", ROUGH)
def test_blocks_match_fine_quadrature(family, samples_of):
    wanted = [dense.box(i, centre, [20, 12]) for i in range(2) for centre in POINTS.to_numpy()]
    expected = dense.cokrige(ROUGH[family], dense.points(FRAME, 0), dense.values(FRAME), wanted)
    for points, tolerance in ((None, 0.015), (30, 0.005)):
        close(
            ROUGH[family].fit(samples_of(FRAME)).predict(POINTS, block=bg.Block([20, 12], points)), expected, tolerance
        )


@pytest.mark.parametrize("family", ROUGH)
def test_data_on_mixed_supports_match_fine_quadrature(family):
    frame = FRAME.assign(side=np.where(FRAME.index < 3, 15, 0), dx=FRAME.y / 5, sd=0.1 * (FRAME.index % 3))
    window = bg.Window([[0, 0], [6, 0], [0, -9]], [2, 1, 1], of="a")
    places, (nodes, weights) = frame[["x", "y"]].to_numpy(), np.polynomial.legendre.leggauss(40)
    data = [dense.box(1, s.points[0], 15) if s.variable and s.sample[1] < 3 else s for s in dense.points(frame, 0)]
    data += [Sum(1, places[i] + np.outer(nodes / 2, [frame.dx[i], 8]), weights / 2) for i in range(5)]
    data += [Sum(0, places[i] + window.offsets, np.array([0.5, 0.25, 0.25])) for i in range(5)]
    noise = np.r_[np.zeros(frame.a.count()), frame.sd**2, np.zeros(10)]
    values = np.random.default_rng(0).multivariate_normal(
        0 * noise, dense.covariance(ROUGH[family], data, data) + np.diag(noise)
    )
    frame.loc[frame.a.notna(), "a"], frame["b"] = values[:-40], values[-40:-10]
    frame = frame.assign(core=pd.Series(values[-10:-5]), seen=pd.Series(values[-5:]))
    expected = dense.cokrige(ROUGH[family], data, values, dense.points(POINTS, 1), noise, plane)
    for points, tolerance in ((None, 0.03), (30, 0.005)):
        supports = {"b": bg.Block("side", points), "core": bg.Segment(["dx", 8], points, of="b"), "seen": window}
        samples = bg.Samples(frame, ["x", "y"], ["a", "b"], supports=supports, errors={"b": "sd"})
        close(dense.families(mean=bg.Mean(drift=["x", "y"]))[family].fit(samples).predict(POINTS), expected, tolerance)


def difference(variable, centre, direction, step=2e-3):
    half = np.array(direction) / np.linalg.norm(direction) * step / 2
    return Sum(variable, np.array([centre + half, centre - half]), np.array([1, -1]) / step)


@pytest.mark.parametrize("family", SMOOTH)
def test_slopes_match_finite_differences(family):
    frame = FRAME.assign(dip=np.where(FRAME.index < 10, FRAME.y / 1000, np.nan), east=FRAME.x - 50)
    samples = bg.Samples(frame, ["x", "y"], ["a", "b"], supports={"dip": bg.Derivative(["east", 20], of="b")})
    fit = dense.families(bg.Cubic, mean=bg.Mean(drift=["x", "y"]))[family].fit(samples)
    slopes = [difference(1, frame[["x", "y"]].to_numpy()[i], [frame.east[i], 20]) for i in range(10)]
    wanted = [difference(i, centre, [3, 4]) for i in range(2) for centre in POINTS.to_numpy()]
    data, values = dense.points(frame, 0) + slopes, np.r_[dense.values(frame), frame.dip[:10]]
    found = fit.predict(POINTS, derivative=[3, 4])
    close(found, dense.cokrige(SMOOTH[family], data, values, wanted, design=plane), 5e-3 if family == "LCCM" else 5e-4)
    ahead, behind = (fit.predict(POINTS + sign * np.array([0.003, 0.004]))["mean"] for sign in (1, -1))
    assert_allclose(found["mean"], (ahead.values - behind.values) / 0.01, atol=1e-5)


@pytest.mark.parametrize(
    ("structure", "curvature"),
    [
        (bg.Gaussian(sill=2, range=10), 6),
        (bg.Cubic(sill=2, range=10), 14),
        (bg.Matern(nu=1.5, sill=2, range=10), 4.749031**2),
        (bg.Matern(nu=3, sill=2, range=10), 6.423235**2 / 4),
    ],
    ids=lambda x: type(x).__name__,
)
def test_the_variance_of_a_slope_is_the_curvature_at_the_origin(structure, curvature):
    samples = bg.Samples(pd.DataFrame({"x": [5e6], "a": [1.0]}), "x", "a")
    slope = bg.LMC([structure]).fit(samples).predict(pd.DataFrame({"x": [5e6 + 500]}), derivative=1)
    assert slope["sd"].item() ** 2 == pytest.approx(2 * curvature / 100, rel=5e-4)


def test_a_target_on_the_support_of_a_datum_reproduces_it(true_model):
    samples = bg.Samples(FRAME, ["x", "y"], ["a", "b"], supports={"b": bg.Block(6)})
    found = true_model.fit(samples).predict(FRAME, block=6).sel(variate="b")
    assert_allclose(dense.flat(found), [FRAME.b, 0 * FRAME.b], atol=1e-9)


def test_regions_agree_with_blocks_and_with_averages_of_points(true_model, samples_of):
    fit = bg.LMC(true_model.structures, mean=bg.Mean(drift=["x"])).fit(samples_of(FRAME))
    ring = shapely.box(10, 10, 70, 50).difference(shapely.box(30, 20, 50, 40))
    grid = bg.Grid(x=np.arange(0.5, 100), y=np.arange(0.5, 60))
    shapes = {"box": [(10, 10), (70, 10), (70, 50), (10, 50)], "ring": ring, "hole": shapely.box(30, 20, 50, 40)}
    found = fit.predict(bg.Regions(shapes | {"all": grid}))
    block = fit.predict(pd.DataFrame({"x": [40], "y": [30]}), block=[60, 40])
    assert_allclose(dense.flat(found.sel(region="box")), dense.flat(block), rtol=0.02)
    mean = found["mean"].to_pandas()
    assert_allclose(mean["box"], (5 * mean["ring"] + mean["hole"]) / 6, atol=2e-3)
    assert_allclose(mean["all"], fit.predict(grid)["mean"].mean(["x", "y"]), atol=1e-3)


def test_a_domain_averages_its_covariates(true_model, samples_of):
    frame = FRAME.assign(soil=np.where(FRAME.x < 50, "clay", "sand"))
    fit = bg.LMC(true_model.structures, mean=bg.Mean(drift=["soil"])).fit(samples_of(frame))
    x = np.arange(1.0, 80, 4)
    grid = bg.Grid(x=x, y=x, covariates={"soil": np.tile(np.where(x < 50, "clay", "sand"), (20, 1))})
    assert_allclose(
        np.ravel(fit.predict(bg.Regions({"all": grid}))["mean"]), fit.predict(grid)["mean"].mean(["x", "y"])
    )


@pytest.mark.parametrize("family", ROUGH)
def test_blocks_under_a_log_average_the_back_transformed_points(family, samples_of):
    fit = dense.families(transform="log")[family].fit(samples_of(FRAME.assign(a=np.exp(FRAME.a), b=np.exp(FRAME.b))))
    offsets = np.array([(x, y) for x in (-8, 0, 8) for y in (-8, 0, 8)])
    options = {"block": bg.Window(offsets), "combinations": {"sum": {"a": 1, "b": 30}}, "thresholds": {"a": 25}}
    found = fit.predict(POINTS[:1], **options).squeeze("point")
    wanted = [Sum(i, POINTS[:1].to_numpy() + offset) for i in range(2) for offset in offsets]
    mean, errors = dense.cokrige(ROUGH[family], dense.points(FRAME, 0), dense.values(FRAME), wanted)
    logs = np.random.default_rng(0).multivariate_normal(mean, errors, 400_000).reshape(-1, 2, 9)
    blocks = np.exp(logs + np.diag(oracles.NUGGET)[:, None] / 2).mean(axis=2)
    blocks = np.c_[blocks, blocks @ [1, 30]]
    assert_allclose(found["mean"], blocks.mean(axis=0), rtol=0.004)
    assert_allclose(found["sd"], blocks.std(axis=0), rtol=0.04)
    assert_allclose(
        found[["lower", "median", "upper"]].to_dataarray(), np.quantile(blocks, [0.05, 0.5, 0.95], axis=0), rtol=0.02
    )
    assert found["exceedance"][0] == pytest.approx((blocks[:, 0] > 25).mean(), abs=0.01)
    points = fit.predict(pd.DataFrame(POINTS[:1].to_numpy() + offsets, columns=["x", "y"]))
    assert_allclose(found["mean"][:2], points["mean"].mean("point"), rtol=1e-10)


def test_the_slope_of_a_transformed_variable_is_that_of_its_mean(samples_of):
    fit = dense.families(bg.Cubic, transform="log")["LMC"].fit(
        samples_of(FRAME.assign(a=np.exp(FRAME.a), b=np.exp(FRAME.b)))
    )
    ahead, behind = (fit.predict(POINTS + np.array([sign * 0.005, 0]))["mean"].values for sign in (1, -1))
    assert_allclose(fit.predict(POINTS, derivative=[1, 0])["mean"], (ahead - behind) / 0.01, rtol=1e-3)


def test_posterior_blocks_borrow_variances_closely(fit):
    many, all_of_them = (fit.components(POINTS, block=25, draws=draws) for draws in (None, 256))
    assert_allclose(many["sd"], all_of_them["sd"], rtol=0.02)


def test_a_region_on_a_large_survey_uses_the_data_all_over_it(true_model, samples_of, monkeypatch):
    fit = true_model.fit(samples_of(oracles.simulated_frame(3, 500)))
    region = bg.Regions({"strip": shapely.box(5, 40, 95, 60)})
    exact = fit.predict(region)
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    close(fit.predict(region), (np.ravel(exact["mean"]), np.diag(np.ravel(exact["sd"] ** 2))), 0.15)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"derivative": [1, 0]}, "no derivative, because the Exponential"),
        ({"derivative": [0, 0]}, "needs a direction"),
        ({"block": [1, 2, 3]}, "has 3 numbers, but there are 2"),
        ({"block": {"x": 1, "y": 1}}, "has no order"),
        ({"derivative": ["x", 0]}, "from the coordinate x"),
        ({"derivative": bg.Block(1)}, "wrong argument"),
        ({"block": -1}, "cannot have the size"),
        ({"block": "side"}, "no column 'side'"),
        ({"block": 1, "derivative": [1, 0]}, "one of these at a time"),
        ({"block": bg.Block(5, points=500)}, "limit is 5,000"),
        ({"without": "exponentail"}, "Did you mean 'exponential'"),
        ({"without": ["nugget", "exponential", "mean"]}, "filter out everything"),
        ({"combinations": {"a": {"b": 1}}}, "which is a variable"),
        ({"combinations": {"c": {"B": 1}}}, "Did you mean 'b'"),
        ({"combinations": {"c": "a - b"}}, "dict of dicts"),
    ],
)
def test_meaningless_targets_are_refused(fixed_fit, arguments, message):
    with pytest.raises(bg.InputError, match=message):
        fixed_fit.predict(POINTS, **arguments)


def test_meaningless_data_are_refused(true_model):
    def samples(support):
        return bg.Samples(FRAME.assign(c=1 + FRAME.x), ["x", "y"], ["a", "b"], supports={"c": support})

    for model, support, message in [
        (bg.LMC(), bg.Derivative([1, 0], of="a"), "a has no derivative"),
        (bg.LMC(transform={"a": "log"}), bg.Block(5, of="a"), "not linear"),
        (bg.LMC([bg.Gaussian()], mean=bg.Mean(drift="c")), bg.Derivative([1, 0], of="a"), "slope of the drift"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            model.fit(samples(support))
    with pytest.raises(bg.InputError, match="which variable it measures"):
        samples(bg.Block(5))
    with pytest.raises(bg.InputError, match="Self-intersection"):
        bg.Regions({"bow": [(0, 0), (1, 1), (1, 0), (0, 1)]})
    twice = bg.Samples(pd.concat([FRAME, FRAME[:1]]), ["x", "y"], ["a", "b"], supports={"b": bg.Block(5)})
    with pytest.raises(bg.InputError, match="follows exactly from other values"):
        true_model.fit(twice)


def test_a_slope_with_no_direction_is_not_taken_for_a_value(samples_of):
    with pytest.raises(bg.InputError, match=r"no direction \(row 1\)"):
        SMOOTH["LMC"].fit(samples_of(FRAME)).predict(POINTS.assign(u=[1, np.nan, 2]), derivative=["u", 0])


def test_durations_count_in_days():
    hours = np.array([-12, 36], "timedelta64[h]")
    assert bg.Window(hours) == bg.Window(pd.to_timedelta(hours)) == bg.Window([-0.5, 1.5])
    assert bg.Block(hours[1]) == bg.Block(1.5)


def test_what_the_data_cannot_inform_gets_a_warning(true_model, samples_of):
    with pytest.warns(bg.ReliabilityWarning, match="no nugget enters"):
        bg.LMC().simulate(POINTS, samples_of(FRAME, supports={"b": bg.Block(2)}), draws=1)
    model, frame = bg.LMC(true_model.structures, transform={"a": "log"}), FRAME.assign(share=0.3 * FRAME.a)
    model.fit(samples_of(frame, errors={"a": "share"}))
    with pytest.warns(bg.ReliabilityWarning, match="large beside its values"):
        model.fit(samples_of(frame, errors={"a": 1}))
