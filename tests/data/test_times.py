"""Times of every kind, from tables and files through to maps, figures and the commands."""

from dataclasses import replace

import networks
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api.description import suited_to
from bayesgeo.cli import main
from bayesgeo.data.samples import table_of
from bayesgeo.output import report, report_view

FRAME = networks.frame(5, 35).dropna(subset="a")[["x", "y", "date", "a"]]
MODEL = bg.LMC([bg.Nugget(sill=0.1), bg.SiteEffect(sill=0.2), bg.Exponential(sill=1, range=90, duration=3)])
TARGETS = networks.table(np.array([[40, 60, 3], [10, 20, 33.5]]))


def zurich(dates):
    """The same instants, on either side of the change to summer time."""
    return dates.dt.tz_localize("UTC").dt.tz_convert("Europe/Zurich")


KINDS = {
    "text": lambda dates: dates.astype(str),
    "zone": zurich,
    "offsets": lambda dates: zurich(dates).astype(str),
    "objects": lambda dates: zurich(dates).astype(object),
    "numbers": lambda dates: (dates - networks.START) / pd.Timedelta(days=1),
    "durations": lambda dates: dates - networks.START,
}


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(networks.samples(FRAME, "a"))


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_time_gives_the_same_map_before_and_after_saving(kind, fit, tmp_path):
    frame, targets = (each.assign(date=KINDS[kind](each["date"])) for each in (FRAME, TARGETS))
    MODEL.fit(networks.samples(frame, "a")).save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert (loaded.samples.coords, loaded.samples.time) == (("x", "y"), "date")
    assert_allclose(loaded.predict(targets)["mean"], fit.predict(TARGETS)["mean"], atol=1e-9)
    grids = [each.predict(bg.Grid.around(each.samples, 50, within=40)) for each in (loaded, fit)]
    assert_allclose(grids[0]["mean"], grids[1]["mean"], atol=1e-9)
    assert grids[0]["mean"].dims == ("variate", "date", "y", "x")


def test_a_zone_in_only_one_of_samples_and_targets_is_refused(fit):
    with pytest.raises(bg.InputError, match="time zone in only one"):
        fit.predict(TARGETS.assign(date=zurich(TARGETS["date"])))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.predict(TARGETS[["x", "y"]]), "need the column date"),
        (lambda fit: fit.predict(bg.Grid(x=[1, 2], y=[1, 2])), r"grid.during\(date"),
        (lambda fit: fit.predict(TARGETS.assign(date=3)), "dates in only one"),
        (lambda fit: fit.predict(TARGETS, period=-1), "positive length of time"),
        (lambda fit: fit.predict(TARGETS, neighbourhood=bg.Moving(5, radius=3)), "correlate most"),
        (lambda _: networks.samples(FRAME.assign(date="soon"), "a"), "neither numbers nor dates"),
        (lambda _: networks.samples(FRAME.assign(date=FRAME["date"].shift()), "a"), "date is missing"),
        (lambda _: bg.Samples(FRAME, ["x", "date"], "a", time="date"), "both the time and a coordinate"),
        (lambda _: bg.LMC().fit(networks.samples(FRAME.assign(date=1), "a")), "the same date"),
    ],
)
def test_a_mistake_is_named(ask, message, fit):
    with pytest.raises(bg.InputError, match=message):
        ask(fit)


def test_a_month_counts_at_its_middle():
    frame = pd.DataFrame({"x": 0, "month": pd.period_range("2023-01", periods=2, freq="M"), "a": [1, 2]})
    middles = bg.Samples(frame, "x", "a", time="month").to_frame()["month"]
    assert middles.astype(str).tolist() == ["2023-01-16 12:00:00", "2023-02-15 00:00:00"]


def same_values(first, second):
    first, second = (np.column_stack([table.places, table.values]) for table in map(table_of, (first, second)))
    assert_allclose(np.unique(first, axis=0), np.unique(second, axis=0))


def test_a_cube_from_xarray_is_a_table(fit):
    cube = fit.predict(bg.Grid(x=[0, 10, 20], y=[5, 15]).during(date=TARGETS["date"]))["mean"].sel(
        variate="a", drop=True
    )
    expected = bg.Samples(cube.to_dataframe().reset_index(), ["x", "y"], "mean", time="date")
    same_values(bg.Samples(cube, ["x", "y"], "mean", time="date"), expected)


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d.%m.%Y", "%d %b %Y", "%Y%m%d"])
@pytest.mark.parametrize("ending", ["csv", "xlsx"])
def test_long_and_wide_files_hold_the_same_samples(form, ending, fit, tmp_path):
    long = FRAME.assign(date=FRAME["date"].dt.strftime(form))
    wide = long.pivot(index=["x", "y"], columns="date", values="a").reset_index().assign(**{"depth 2": "top"})
    for table, is_wide in ((long, False), (wide, True)):
        path = tmp_path / f"{is_wide}.{ending}"
        (table.to_csv if ending == "csv" else table.to_excel)(path, index=False)
        same_values(bg.read_samples(path, variables="a", time="date", wide=is_wide, units={"x": "km"}), fit.samples)


def test_a_wide_table_has_years_limits_and_lines(tmp_path):
    (tmp_path / "w.csv").write_text("well,x,y,2001,2002\nA,0,0,<0.5,2\nB,5,1,,3\n")
    samples = bg.read_samples(tmp_path / "w.csv", variables="nitrate", time="year", wide=True)
    assert samples.to_frame()[["well", "year"]].reset_index().to_numpy().tolist() == [
        [2, "A", 2001],
        [2, "A", 2002],
        [3, "B", 2002],
    ]
    assert samples.summary()["censored"].item() == 1
    (tmp_path / "w.csv").write_text("well,x,y,2001,2002\nA,0,0,1,2\nB,5,1,oops,3\n")
    with pytest.raises(bg.InputError, match=r"oops.*3"):
        bg.read_samples(tmp_path / "w.csv", variables="nitrate", time="year", wide=True)


def test_netcdf_has_a_cf_time_axis_and_geotiff_a_band_for_each_date(fit, tmp_path):
    import rasterio

    result = fit.predict(bg.Grid(x=[0, 10, 20], y=[5, 15]).during(date=TARGETS["date"]))
    for ending in ("nc", "tif", "gpkg", "csv"):
        bg.write_maps(result[["mean"]], tmp_path / f"m.{ending}")
    with xr.open_dataset(tmp_path / "m.nc", decode_times=False) as raw:
        assert raw["a_mean"].dims == ("date", "y", "x")
        assert (raw["date"].axis, raw["date"].standard_name) == ("T", "time")
        assert_allclose(xr.decode_cf(raw)["a_mean"].sel(date=TARGETS["date"][1]), result["mean"][0, 1])
    with rasterio.open(tmp_path / "m.tif") as raster:
        assert "2024-04-03 12:00" in raster.descriptions[1]
        assert_allclose(raster.read(2)[::-1], result["mean"][0, 1], rtol=1e-6)


def test_figures_by_date_and_by_station(fit):
    maps = fit.predict(bg.Grid.around(fit.samples, 30))
    titles = [axes.get_title() for axes in bg.plot.maps(maps, times=["2024-03-02"], samples=fit.samples).axes]
    assert "2024-03-02\na: median" in titles
    figure = bg.plot.series(fit.predict(FRAME), samples=fit.samples)
    first = FRAME[FRAME["x"] == FRAME["x"].iloc[0]]
    median, measured = figure.axes[0].get_lines()
    assert_allclose(median.get_ydata(), first["a"])
    assert_allclose(measured.get_ydata(), first["a"])


def test_the_commands_take_a_time(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("data.csv", index=False)
    TARGETS[["x", "y"]].to_csv("places.csv", index=False)
    data = ["data.csv", "--variables", "a", "--time", "date", "--units", "x=km"]
    assert not main(["variogram", *data, "--time-lags", "0", "1", "-o", "v.csv"])
    assert set(pd.read_csv("v.csv")["time_lag"]) == {0, 1}
    assert not main(["fit", *data, "--method", "wls", "-o", "fit.nc"])
    assert not main(
        ["map", "fit.nc", "--targets", "places.csv", "--times", "2024-03-04", "--period", "3", "-o", "m.csv"]
    )
    expected = bg.load("fit.nc").predict(TARGETS.assign(date=pd.Timestamp("2024-03-04")), period=3)
    assert_allclose(pd.read_csv("m.csv")["a mean"], expected["mean"].squeeze(), rtol=1e-6)


def test_a_fixed_model_simulates_a_network_without_samples():
    grid = bg.Grid(x=[0, 500], y=[0]).during(day=[0, 1])
    drawn = replace(MODEL, structures=MODEL.structures[1:]).simulate(
        grid, variables="a", time="day", draws=4000, seed=0
    )
    covariance = np.cov(drawn.to_numpy().reshape(4000, 4).T)
    assert_allclose(covariance[0], [1.2, 0, 0.2 + np.exp(-1), 0], atol=0.1)


def test_a_file_keeps_its_time_zone_and_the_commands_follow_it(tmp_path):
    local = FRAME.assign(date=FRAME["date"].dt.tz_localize("Australia/Brisbane"))
    local.to_csv(tmp_path / "samples.csv", index=False)
    samples = bg.read_samples(tmp_path / "samples.csv", ["x", "y"], ["a"], time="date")
    assert samples.to_frame()["date"].iloc[0].isoformat() == local["date"].iloc[0].isoformat()
    MODEL.fit(samples).save(tmp_path / "fit.nc")

    one = local[5:6]
    one[["x", "y"]].to_csv(tmp_path / "place.csv", index=False)
    one[["x", "y", "date"]].to_csv(tmp_path / "visit.csv", index=False)
    for name, more in {"place": ["--times", f"{one['date'].item():%Y-%m-%d}"], "visit": []}.items():
        out = tmp_path / f"{name}-map.csv"
        targets = ["--targets", str(tmp_path / f"{name}.csv")]
        assert not main(["map", str(tmp_path / "fit.nc"), *targets, "--out", str(out), *more])
        assert pd.read_csv(out).filter(like="median").squeeze() == pytest.approx(one["a"].item())


def test_faulty_times_in_a_file_are_named(tmp_path):
    def read(text, **options):
        (tmp_path / "samples.csv").write_text(text, "utf-8")
        return bg.read_samples(tmp_path / "samples.csv", ["x", "y"], ["a"], time="t", **options)

    with pytest.raises(bg.InputError, match="Only some of the times"):
        read("x,y,t,a\n0,0,2024-01-01 12:00+02:00,1\n1,1,2024-01-01 14:00,2\n")
    with pytest.warns(bg.ReliabilityWarning, match="look like years and months"):
        read("x,y,t,a\n0,0,202012,1\n1,1,202101,2\n")
    with pytest.warns(bg.ReliabilityWarning, match="numbers for dates"):
        read("x,y,45364,45365\n0,0,1,2\n1,1,4,5\n", wide=True)
    with pytest.warns(bg.ReliabilityWarning, match=r"2022\* cannot be read as a time"):
        read("x,y,2020,2021,2022*\n0,0,1,2,3\n1,1,4,5,6\n", wide=True)


def test_lengths_in_days_are_refused_for_times_in_an_unknown_unit():
    counted = FRAME.assign(date=KINDS["numbers"](FRAME["date"]))
    yearly = bg.LMC([bg.Nugget(sill=0.1), bg.Seasonal(sill=1, range=50)])
    with pytest.raises(bg.InputError, match="a year of days"):
        yearly.fit(networks.samples(counted, "a"))
    assert yearly.fit(bg.Samples(counted, ["x", "y"], "a", time="date", units={"date": "days"})).samples.time
    with pytest.raises(bg.InputError, match="time_lags must be numbers"):
        bg.variogram(networks.samples(counted, "a"), time_lags=pd.to_timedelta([0, 1], "D"))


def test_a_moving_platform_in_three_dimensions_has_no_site_effect_and_can_be_checked():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.uniform(0, 100, (60, 5)), columns=["x", "y", "z", "t", "a"])
    samples = bg.Samples(frame, ["x", "y", "z"], "a", time="t")
    assert [each.name for each in suited_to(bg.LMC(), samples).structures] == ["nugget", "lasting", "shared", "passing"]
    structures = [bg.Nugget(sill=800), bg.Exponential(sill=10, range=30, duration=10)]
    assert "sampling" not in str(bg.LMC(structures).fit(samples).check())


def test_the_default_map_and_the_report_follow_a_network_through_time():
    fit = MODEL.fit(networks.samples(FRAME.assign(date=zurich(FRAME["date"])), "a"))
    last = fit.predict(report.default_grid(fit.samples, nodes=30))
    assert last["date"].to_numpy() == FRAME["date"].max()
    assert min(last.sizes["x"], last.sizes["y"]) > 2
    days = report_view.stacked(report.default_grid(fit.samples, nodes=30), fit.samples, 3)
    assert list(fit.predict(days)["date"].to_numpy()[[0, -1]]) == [FRAME["date"].min(), FRAME["date"].max()]
