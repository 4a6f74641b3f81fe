"""Cokriging in space and time, against gstat and against one dense solve."""

import math
from dataclasses import replace
from pathlib import Path

import networks
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg

FRAME = networks.frame(6, 14)
STATION = FRAME[["x", "y"]].to_numpy()[-1]
POINTS = np.array([[40, 60, 3], [40, 60, 15], [*STATION, 16], [*STATION, 4.5]])
TARGETS = networks.table(POINTS)
OF_MEANS = np.eye(2).repeat(len(POINTS), axis=0)

# gstat's exponential has a third of the range, and its product-sum has k times the two sills.
GSTAT = {
    "separable": [bg.Exponential(sill=2, range=90, duration=6, in_time="spherical")],
    "product_sum": [
        bg.Spherical(name="both", sill=0.4 * 0.8 * 1.5, range=70, duration=6, in_time="exponential"),
        bg.Spherical(name="space", sill=0.8, range=70),
        bg.Exponential(name="time", sill=1.5, range=math.inf, duration=6),
    ],
}


@pytest.fixture(scope="module")
def fit():
    return networks.true_model().fit(networks.samples(FRAME))


@pytest.mark.parametrize("name", GSTAT)
def test_predictions_are_those_of_gstat(name):
    table = pd.read_csv(Path(__file__).parents[1] / "reference/space_time.csv")
    targets = table[table["z"].isna()]
    found = bg.LMC(GSTAT[name]).fit(bg.Samples(table, ["x", "y"], "z", time="day")).predict(targets).squeeze("variate")
    assert_allclose(found["mean"], targets[f"{name}_mean"], rtol=0, atol=1e-8)
    assert_allclose(found["sd"] ** 2, targets[f"{name}_variance"], rtol=0, atol=1e-8)


def test_new_places_and_future_dates(fit):
    with_data = networks.covariance(POINTS, networks.points_of(FRAME))
    mean, variance = networks.cokriged(FRAME, with_data, networks.covariance(POINTS, POINTS).diagonal(), OF_MEANS)
    found = fit.predict(TARGETS)
    assert_allclose(found["mean"].to_numpy().ravel(), mean, atol=1e-9)
    assert_allclose(found["sd"].to_numpy().ravel() ** 2, variance, atol=1e-9)


def test_kriging_analysis_parts_what_lasts_from_what_passes(fit):
    found = fit.components(TARGETS)
    own = networks.parts(POINTS, POINTS)
    for name, with_data in networks.parts(POINTS, networks.points_of(FRAME)).items():
        mean, variance = networks.cokriged(FRAME, with_data, own[name].diagonal(), 0 * OF_MEANS)
        assert_allclose(found["mean"].sel(structure=name).to_numpy().ravel(), mean, atol=1e-9)
        assert_allclose(found["sd"].sel(structure=name).to_numpy().ravel() ** 2, variance, atol=1e-9)


@pytest.mark.parametrize("target", [0, 3])
def test_the_average_over_a_period_keeps_the_sites_own_effect(fit, target):
    points = POINTS[target] + np.outer(np.linspace(-2.99, 2.99, 300), [0, 0, 1])
    average = np.kron(np.eye(2), np.full((1, 300), 1 / 300))
    own = networks.parts(points, points)
    with_data = average @ networks.covariance(points, networks.points_of(FRAME))
    prior = average @ (sum(own.values()) - own["nugget"]) @ average.T
    mean, variance = networks.cokriged(FRAME, with_data, prior.diagonal(), np.eye(2))
    found = fit.predict(TARGETS.iloc[[target]], period=pd.Timedelta(days=6)).squeeze("point")
    assert_allclose(found["mean"], mean, atol=0.02)
    assert_allclose(found["sd"], np.sqrt(variance), rtol=0.03)


def test_a_block_has_no_sites_effect_even_on_a_station(fit):
    found = fit.components(TARGETS, block=bg.Block(10, points=3)).sel(structure="site")
    assert not found["mean"].any()
    assert not found["sd"].any()


def test_realisations_have_the_joint_law_of_cokriging(fit):
    drawn = fit.simulate(TARGETS, 3000, seed=0, components=True)
    assert_allclose(drawn.sel(structure="lasting")[..., 0], drawn.sel(structure="lasting")[..., 1], atol=1e-8)
    contrast = np.kron(np.eye(2), [1, -1, 1, -1])
    with_data = contrast @ networks.covariance(POINTS, networks.points_of(FRAME))
    prior = (contrast @ networks.covariance(POINTS, POINTS) @ contrast.T).diagonal()
    mean, variance = networks.cokriged(FRAME, with_data, prior, np.zeros((2, 2)))
    found = drawn.sum("structure").to_numpy() @ [1, -1, 1, -1]
    assert_allclose(found.mean(axis=0), mean, atol=4 * np.sqrt(variance.max() / 3000))
    assert_allclose(found.var(axis=0), variance, rtol=4 * np.sqrt(2 / 3000))


def test_days_above_a_limit_count_alike_on_a_grid_and_in_a_table(fit):
    grid = bg.Grid(x=[20, 50], y=[30, 60], mask=[[1, 1], [1, 0]])
    grid = grid.during(date=pd.date_range("2024-03-10", periods=8, freq="12h"))
    on_grid = fit.simulate(grid, 50, seed=0)
    is_above = on_grid.sel(variate="a").to_numpy() > 10
    expected = is_above.reshape(50, 4, 2, 4).any(axis=2).sum(axis=1)[:, :3]
    assert_allclose(bg.realisations.days_above(on_grid, {"a": 10}).to_numpy().reshape(50, 4)[:, :3], expected)
    chance = bg.realisations.exceedance(on_grid, {"a": 10}, days=3).to_numpy().ravel()
    assert_allclose(chance, [*(expected >= 3).mean(axis=0), np.nan])
    in_table = bg.realisations.days_above(fit.simulate(grid.to_frame(), 50, seed=0), {"a": 10})
    assert_allclose(in_table, expected)
    assert in_table["x"].to_numpy().tolist() == [20, 50, 20]


def test_a_forecast_is_scored_on_what_came_before_it(fit):
    scores = fit.cross_validate("forecast", blocks=3, horizon=2)
    rows = FRAME.iloc[scores["row"].to_numpy()].assign(
        fold=scores["fold"], variate=scores["measured"], median=scores["median"]
    )
    assert rows.groupby("fold")["date"].nunique().tolist() == [2, 2, 2]
    for _, period in rows.groupby("fold"):
        earlier = networks.true_model().fit(networks.samples(FRAME[FRAME["date"] < period["date"].min()]))
        expected = earlier.predict(period.reset_index())["median"].sel(
            variate=xr.DataArray(period["variate"].to_numpy(), dims="point")
        )
        assert_allclose(period["median"], expected, atol=1e-6)


def test_a_site_is_left_out_at_all_times(fit):
    scores = fit.cross_validate("site")
    own = scores.isel(
        observation=(FRAME["station"].to_numpy()[scores["row"]] == 2) & (scores["measured"] == "a").to_numpy()
    )
    without = networks.true_model().fit(networks.samples(FRAME[FRAME["station"] != 2]))
    assert_allclose(
        own["median"], without.predict(FRAME.iloc[own["row"].to_numpy()])["median"].sel(variate="a"), atol=1e-6
    )


@pytest.mark.usefixtures("hasty")
@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
def test_units_of_time_and_of_length_do_not_matter():
    def in_seconds_and_miles(table):
        seconds = (table["date"] - pd.Timestamp("2001-01-01")).dt.total_seconds()
        return table.assign(x=table["x"] / 1.609 - 7, y=table["y"] / 1.609, date=seconds)

    model = bg.LMC(
        [bg.Nugget(), bg.SiteEffect(), bg.Exponential(), bg.Exponential(name="u", duration="free", velocity="free")]
    )
    first, second = (
        model.fit(networks.samples(change(FRAME), "a"), method="map", seed=0).predict(change(TARGETS))
        for change in (lambda table: table, in_seconds_and_miles)
    )
    assert_allclose(second["mean"], first["mean"], atol=1e-4)
    assert_allclose(second["sd"], first["sd"], atol=1e-4)


def test_a_model_and_samples_must_agree_on_having_a_time():
    without_time = bg.Samples(FRAME, ["x", "y"], ["a", "b"])
    with pytest.raises(bg.InputError, match="has a part in time, but the samples have none"):
        networks.true_model().fit(without_time)
    with pytest.raises(bg.ReliabilityWarning, match="no structure changes"):
        bg.LMC([bg.Nugget(), bg.Exponential()]).fit(networks.samples(FRAME))


def test_the_globe_has_time_too():
    frame = FRAME.assign(x=3.4 * FRAME["x"] - 170, y=1.4 * FRAME["y"] - 70)
    samples = bg.Samples(frame, ["x", "y"], "a", time="date", crs="EPSG:4326")
    model = bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=9e6, duration=3)], mean=bg.Mean(drift="date"))
    targets = TARGETS.assign(x=[179.0, -179, 10, 10], y=[5.0, 5, 80, -80])
    found = model.fit(samples).predict(targets, period=2)

    def in_metres(table):
        lon, lat = np.radians(table[["x", "y"]].to_numpy().T)
        normal = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(lat) ** 2)
        across = normal * np.cos(lat)
        return table.assign(
            X=across * np.cos(lon), Y=across * np.sin(lon), Z=normal * (1 - 0.00669437999014) * np.sin(lat)
        )

    chords = model.fit(bg.Samples(in_metres(frame), list("XYZ"), "a", time="date"))
    assert_allclose(found["mean"], chords.predict(in_metres(targets), period=2)["mean"], atol=1e-8)
    with pytest.raises(bg.InputError, match="a velocity"):
        replace(model, structures=[bg.Exponential(duration=1, velocity="free")]).fit(samples)


@pytest.mark.parametrize("support", [{"period": 30}, {"period": 30, "block": bg.Block(4, points=1)}], ids=str)
def test_realisations_of_a_period_on_neighbours_spread_as_its_prediction_does(support, monkeypatch):
    monkeypatch.setattr("bayesgeo.kriging.field_plans.EXACT_VALUES", 0)
    frame = networks.frame(8, 50)
    fit = networks.true_model().fit(networks.samples(frame))
    target = frame.loc[frame["station"] == 2, ["x", "y", "date"]][25:26]
    expected = fit.predict(target, **support)
    drawn = fit.simulate(target, 400, seed=1, **support)
    assert_allclose(drawn.std("draw"), expected["sd"], rtol=0.15)
    assert (abs(drawn.mean("draw") - expected["mean"]) < 0.2 * expected["sd"]).all()


def test_realisations_of_a_block_that_holds_many_samples_spread_as_its_prediction_does(monkeypatch):
    monkeypatch.setattr("bayesgeo.kriging.field_plans.EXACT_VALUES", 0)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 100, (500, 3)), columns=["x", "y", "a"])
    fit = bg.LMC([bg.Nugget(sill=0.02), bg.Exponential(sill=1, range=60)]).fit(bg.Samples(frame, ["x", "y"], "a"))
    centre = pd.DataFrame({"x": [50], "y": [50]})
    drawn = fit.simulate(centre, 400, seed=1, block=90)
    assert_allclose(drawn.std("draw"), fit.predict(centre, block=90)["sd"], rtol=0.15)


def test_a_small_block_over_a_period_is_the_period_at_its_centre():
    frame = networks.frame(3, 100)
    fit = bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=90, duration=3)]).fit(networks.samples(frame, "a"))
    target = networks.table(np.array([[*frame[["x", "y"]].to_numpy()[-1], 50]]))
    point, block = (fit.predict(target, period=90, block=size) for size in (None, 0.001))
    assert_allclose(block["mean"], point["mean"], atol=0.05 * point["sd"].item())
    assert_allclose(block["sd"], point["sd"], rtol=0.02)


def test_a_cycle_averages_out_of_whole_rounds_or_warns():
    frame = FRAME.assign(a=5 * np.cos(2 * np.pi * networks.points_of(FRAME)[:, 2] / 7))
    model = bg.LMC([bg.Nugget(sill=0.001), bg.Seasonal(sill=10, range=math.inf, period=7, harmonics=1)])
    fit = model.fit(networks.samples(frame, "a"))
    assert abs(fit.predict(TARGETS[:1], period=84, block=1)["mean"].item()) < 0.01
    with pytest.warns(bg.ReliabilityWarning, match="too long for its 400 instants"):
        fit.predict(TARGETS[:1], period=2800)


def test_a_region_at_one_station_keeps_that_sites_effect(fit):
    week = bg.Grid(x=STATION[:1], y=STATION[1:]).during(
        date=pd.date_range(networks.START, periods=7) + pd.Timedelta("1h")
    )
    expected = fit.predict(week)["mean"].mean(["date", "x", "y"])
    assert_allclose(fit.predict(bg.Regions({"week": week}))["mean"].to_numpy().ravel(), expected, atol=1e-9)


@pytest.mark.parametrize("unit", [86_400, 86_400e9])
@pytest.mark.parametrize("lasting", [bg.Exponential(sill=1, range=70), bg.Power(sill=0.01, exponent=1.5)], ids=repr)
def test_times_since_an_epoch_give_the_map_of_times_in_days(unit, lasting):
    def predicted(scale, origin):
        def counted(table):
            return table.assign(date=scale * (networks.points_of(table)[:, 2] + origin))

        passing = bg.Exponential(name="passing", sill=1, range=90, duration=3 * scale)
        fit = bg.LMC([bg.Nugget(sill=0.1), lasting, passing]).fit(networks.samples(counted(FRAME), "a"))
        return fit.predict(counted(networks.table(np.array([[*STATION + 0.01, 5]]))))[["mean", "sd"]].to_dataarray()

    assert_allclose(predicted(unit, 20_000), predicted(1, 0), rtol=1e-6)
