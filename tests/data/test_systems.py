"""Heights in their own unit, against the same survey in metres; and the systems that files state."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Transformer

import bayesgeo as bg

US_FOOT = 1200 / 3937
XYZ = ["x", "y", "z"]
SURVEY = pd.DataFrame(
    np.random.default_rng(0).uniform(0, 300, (20, 4)) + np.array([585e3, 4511e3, 0, 0]), columns=[*XYZ, "v"]
)
TARGETS = SURVEY[XYZ][:4] + 20
MODEL = bg.LMC([bg.Exponential(sill=1, range=300)], mean=bg.Mean(drift="z"))
IN_METRES = MODEL.fit(bg.Samples(SURVEY, XYZ, "v", crs=26918))


def converted(table, code, metres):
    x, y = Transformer.from_crs(26918, code, always_xy=True).transform(table.x, table.y)
    return table.assign(x=x, y=y, z=table.z / metres)


@pytest.mark.parametrize(
    ("code", "metres", "options"),
    [
        (26918, US_FOOT, {"crs": "EPSG:26918+6360"}),
        (26918, 0.3048, {"crs": 26918, "units": {"z": "feet below ground"}}),
        (26918, 0.01, {"crs": "EPSG:26918+5703", "units": {"z": "cm"}}),
        (2263, US_FOOT, {"crs": 2263, "projection": 26918}),
        (4269, 1000, {"crs": 4269, "projection": 26918, "units": {"z": "km"}}),
    ],
)
def test_heights_in_any_unit_give_the_same_map(code, metres, options, tmp_path):
    MODEL.fit(bg.Samples(converted(SURVEY, code, metres), XYZ, "v", **options)).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    targets = converted(TARGETS, code, metres)
    assert_allclose(fit.predict(targets)["mean"], IN_METRES.predict(TARGETS)["mean"], rtol=1e-6)
    assert_allclose(fit.predict(targets)["z"], targets.z)
    assert_allclose(fit.predict(fit.samples)["mean"][0], SURVEY.v, rtol=1e-6)
    assert_allclose(fit.drift()["mean"].iloc[1], metres * IN_METRES.drift()["mean"].iloc[1], rtol=1e-6)
    up = {"derivative": [0, 0, 1]}
    if code == 26918:
        smooth = bg.LMC([bg.Gaussian(sill=1, range=200)], mean=MODEL.mean)
        slopes = smooth.fit(fit.samples).predict(targets, **up)
        assert_allclose(slopes["mean"], smooth.fit(IN_METRES.samples).predict(TARGETS, **up)["mean"], rtol=1e-5)
        with pytest.warns(bg.ReliabilityWarning, match="along every axis"):
            fit.predict(targets, block=10)


def test_targets_may_have_heights_in_a_unit_of_their_own():
    in_feet = converted(TARGETS, 26918, US_FOOT)
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(*in_feet.T.values), crs="EPSG:26918+6360")
    maps = IN_METRES.predict(points)
    assert_allclose(maps["mean"], IN_METRES.predict(TARGETS)["mean"])
    assert maps["z"].attrs["units"] == "US ft"

    grid = bg.Grid.around(IN_METRES.samples, [150, 150, 500], crs="EPSG:26918+6360", within=150)
    assert_allclose(grid.axes["z"], [0, 500, 1000])
    same = bg.Grid({**grid.axes, "z": grid.axes["z"] * US_FOOT}, mask=grid.mask)
    assert_allclose(IN_METRES.predict(grid)["mean"], IN_METRES.predict(same)["mean"])
    regions = IN_METRES.predict(bg.Regions({"feet": grid, "metres": same}))["mean"][0]
    assert_allclose(regions[0], regions[1])


def test_another_vertical_datum_or_direction_does_not_pass_in_silence():
    fit = MODEL.fit(bg.Samples(SURVEY, XYZ, "v", crs="EPSG:26918+5703"))
    with pytest.warns(bg.ReliabilityWarning, match="not shifted"):
        fit.predict(bg.Grid.around(fit.samples, 300, crs="EPSG:26918+3855"))
    with pytest.raises(bg.InputError, match="depths"):
        fit.predict(bg.Grid.around(fit.samples, 300, crs="EPSG:26918+6357"))


def test_a_time_is_not_a_height():
    in_feet = converted(SURVEY, 2263, 1)
    dated = in_feet.assign(z=pd.to_datetime(in_feet.z, unit="D"))
    for table, units in [(in_feet, {"z": "days"}), (dated, {})]:
        samples = bg.Samples(table, XYZ, "v", crs=2263, projection=26918, units=units)
        assert_allclose(samples._table.places[:, 2], SURVEY.z)


def features(table, crs=None):
    return geopandas.GeoDataFrame(table[["v"]], geometry=geopandas.points_from_xy(table.x, table.y, table.z), crs=crs)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
@pytest.mark.parametrize(("name", "options"), [("a.gpkg", {"SRID": 0}), ("a.gpkg", {"SRID": -1}), ("a.geojson", {})])
def test_a_file_with_an_undefined_system_takes_the_stated_one(name, options, tmp_path):
    features(SURVEY).to_file(tmp_path / name, **options)
    assert bg.read_samples(tmp_path / name, variables="v").crs is None
    assert bg.read_samples(tmp_path / name, variables="v", crs=26918).crs == "EPSG:26918"


def test_a_file_s_heights_agree_with_the_system_of_its_x_and_y(tmp_path):
    features(converted(SURVEY, 4326, 1), 4326).to_file(tmp_path / "a.geojson", RFC7946="YES")
    for crs in (None, 4326, 4979, "OGC:CRS84", "EPSG:4326+3855"):
        samples = bg.read_samples(tmp_path / "a.geojson", XYZ, "v", crs=crs)
        assert_allclose(samples._table.places[:, 2], SURVEY.z, atol=1e-3)

    features(converted(SURVEY, 26918, US_FOOT), "EPSG:26918+6360").to_file(tmp_path / "a.gpkg")
    assert_allclose(bg.read_samples(tmp_path / "a.gpkg", XYZ, "v", crs=26918)._table.places, SURVEY[XYZ])
    with pytest.raises(bg.InputError, match="heights are in US ft"):
        bg.read_samples(tmp_path / "a.gpkg", XYZ, "v", crs="EPSG:26918+5703")


def test_regions_with_one_name_are_refused_and_parts_keep_their_labels(fixed_fit):
    farm = geopandas.GeoSeries([shapely.MultiPolygon([shapely.box(0, 0, 9, 9), shapely.box(50, 0, 59, 9)])], ["farm"])
    parts = farm.explode(index_parts=False)
    for shapes in (parts, parts.to_frame("geometry"), pd.Series(list(parts), [np.nan, np.nan])):
        with pytest.raises(bg.InputError, match="Several regions have one name"):
            bg.Regions(shapes)
    labels = fixed_fit.predict(bg.Regions(farm.explode(index_parts=True).to_frame("geometry")))["region_label"]
    assert labels.values.tolist() == ["farm, 0", "farm, 1"]
