"""Coordinate systems, against geodesics from pyproj."""

import geopandas
import numpy as np
import oracles
import pandas as pd
import pytest
import shapely
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import Geod, Transformer
from scipy.spatial.distance import pdist

import bayesgeo as bg

MEUSE = bg.datasets.meuse().to_frame()[::3]
MODEL = bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=0.5, range=900, azimuth=30, ratio=0.5)], transform="log")
TO_DEGREES = Transformer.from_crs(28992, 4326, always_xy=True)
MEUSE["lon"], MEUSE["lat"] = TO_DEGREES.transform(MEUSE.x, MEUSE.y)
FIT = MODEL.fit(bg.Samples(MEUSE, ["x", "y"], "zinc", crs="EPSG:28992"))


def scattered(lon, lat, size=40):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"lon": rng.uniform(*lon, size), "lat": rng.uniform(*lat, size), "a": rng.normal(size=size)})
    return frame.assign(lon=(frame.lon + 180) % 360 - 180)


def geodesics(frame):
    i, j = np.triu_indices(len(frame), 1)
    return Geod(ellps="WGS84").inv(*frame[["lon", "lat"]].values[i].T, *frame[["lon", "lat"]].values[j].T)[2]


@pytest.mark.parametrize(
    ("lon", "lat", "error"), [((5, 6), (50, 51), 1e-4), ((172, 190), (-25, -10), 0.01), ((0, 360), (80, 90), 0.01)]
)
def test_a_region_keeps_its_distances_across_the_date_line_and_the_pole(lon, lat, error):
    frame = scattered(lon, lat)
    assert_allclose(pdist(bg.Samples(frame, ["lon", "lat"], "a", crs=4326)._table.places), geodesics(frame), rtol=error)


def test_the_globe_has_chords_and_no_seam(tmp_path):
    frame = scattered((0, 360), (-80, 80))
    samples = bg.Samples(frame, ["lon", "lat"], "a", crs=4326)
    assert_allclose(pdist(samples._table.places), 2 * 6371e3 * np.sin(geodesics(frame) / 2 / 6371e3), rtol=0.005)
    bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=8e6)], mean=bg.Mean(drift="lat")).fit(samples).save(
        tmp_path / "f"
    )
    fit = bg.load(tmp_path / "f")
    maps = fit.predict(bg.Grid(lon=[-180, -179.999, 179.999, 180], lat=[10, 90]))["mean"].squeeze()
    assert_allclose(maps.std("lon"), 0, atol=1e-4)
    assert_allclose(fit.predict(frame.assign(lon=frame.lon % 360))["mean"][0], frame.a, atol=1e-8)
    for action in (
        lambda: fit.predict(frame, block=5),
        lambda: bg.BMC().fit(samples),
        lambda: fit.variogram(azimuth=0),
    ):
        with pytest.raises(bg.InputError, match="span the globe"):
            action()


def test_a_grid_around_the_date_line_is_one_piece():
    grid = bg.Grid.around(
        bg.Samples(scattered((178, 182), (-18, -16)), ["lon", "lat"], "a", crs=4326), 0.5, within=50e3
    )
    assert_array_equal(grid.axes["lon"], np.arange(178, 182.1, 0.5))
    assert 30 < grid.mask.sum() <= 45


def test_degrees_and_metres_give_one_map():
    targets, model = (
        MEUSE[:9].assign(x=MEUSE.x + 50),
        bg.LMC(MODEL.structures, transform="log", mean=bg.Mean(drift=["lon", "lat"])),
    )
    targets["lon"], targets["lat"] = TO_DEGREES.transform(targets.x, targets.y)
    expected = (
        bg.LMC(MODEL.structures, transform="log", mean=bg.Mean(drift=["x", "y"]))
        .fit(FIT.samples)
        .predict(targets, block=40)
    )
    for projection, error in ((None, 0.01), (28992, 1e-4)):
        fit = model.fit(bg.Samples(MEUSE, ["lon", "lat"], "zinc", crs=4326, projection=projection))
        assert_allclose(fit.predict(targets, block=40)["median"], expected["median"], rtol=error)


def test_targets_in_another_system_are_reprojected():
    grid = bg.Grid.around(FIT.samples, 0.01, crs=4326)
    maps, nodes = FIT.predict(grid), grid.to_frame()
    expected = FIT.predict(
        pd.DataFrame(np.transpose(TO_DEGREES.transform(nodes.x, nodes.y, direction="INVERSE")), columns=["x", "y"])
    )
    assert_allclose(maps["mean"].values.ravel(), expected["mean"][0], rtol=1e-4)
    assert maps["x"].attrs["units"] == "degrees_east"
    points = geopandas.GeoDataFrame(geometry=geopandas.points_from_xy(nodes.x, nodes.y), crs=4326)
    assert_allclose(FIT.predict(points.to_crs(32631))["mean"], expected["mean"], rtol=1e-4)
    field = geopandas.GeoDataFrame(geometry=[shapely.box(179500, 330500, 180200, 331000)], crs=28992)
    assert_allclose(
        FIT.predict(bg.Regions(field.to_crs(4326)))["mean"], FIT.predict(bg.Regions(field))["mean"], rtol=1e-3
    )
    with pytest.raises(bg.InputError, match="Give Samples a crs"):
        MODEL.fit(bg.Samples(MEUSE, ["x", "y"], "zinc")).predict(grid)


def test_degrees_and_metres_are_not_confused():
    for frame, coords in ((MEUSE, ["lon", "lat"]), (MEUSE.assign(x=MEUSE.lon, y=MEUSE.lat), ["x", "y"])):
        with pytest.warns(bg.ReliabilityWarning, match="look like degrees"):
            bg.Samples(frame, coords, "zinc")
        bg.Samples(frame, coords, "zinc", units={coords[0]: "km"})
    bg.Samples(bg.datasets.jura().to_frame(), ["Xloc", "Yloc"], "Cd")
    bg.Samples(oracles.simulated_frame(0), ["x", "y"], "a")
    for coords, crs, message in (
        (["x", "y"], 4326, "If these are metres"),
        (["lat", "lon"], 4326, "Longitude comes first"),
        (["x", "y"], "RD", "not a coordinate system"),
    ):
        with pytest.raises(bg.InputError, match=message):
            bg.Samples(MEUSE, coords, "zinc", crs=crs)


def test_grids_are_masked_by_outlines_in_any_system(tmp_path):
    grid, outline = (
        bg.Grid.from_bounds((179000, 330000, 180000, 330600), 100, crs=28992),
        shapely.box(179200, 330100, 179500, 330300),
    )
    geopandas.GeoDataFrame(geometry=[outline], crs=28992).to_crs(4326).to_file(tmp_path / "field.gpkg")
    for given in (outline, shapely.get_coordinates(outline), tmp_path / "field.gpkg"):
        assert_array_equal(
            grid.inside(given).to_frame(), [(x, y) for y in (330150, 330250) for x in (179250, 179350, 179450)]
        )
    with pytest.raises(bg.InputError, match="every node"):
        grid.inside(shapely.box(0, 0, 1, 1))


def test_areas_in_degrees_shrink_toward_the_pole():
    drawn = xr.DataArray(
        [[[[1.0], [0.0]]]],
        {"variate": ["a"], "lat": ("lat", [0, 60], {"standard_name": "latitude"})},
        ("draw", "variate", "lat", "lon"),
    )
    assert bg.realisations.fraction_above(drawn, {"a": 0.5}).item() == pytest.approx(2 / 3)


def test_results_that_cannot_be_held_are_refused_at_once():
    with pytest.raises(bg.InputError, match="the limit is 4"):
        FIT.simulate(bg.Grid.around(FIT.samples, 50), draws=10**6)
    with pytest.raises(bg.InputError, match="limit is 200"):
        bg.Samples(MEUSE, "x", [f"v{i}" for i in range(201)])


def test_a_system_must_agree_with_the_names_and_units():
    frame = bg.datasets.meuse().to_frame()
    for coords, units, message in ((["y", "x"], {}, "easting comes first"), (["x", "y"], {"x": "km"}, "is in m")):
        with pytest.raises(bg.InputError, match=message):
            bg.Samples(frame, coords, "zinc", crs=28992, units=units)
    with pytest.warns(bg.ReliabilityWarning, match="stretches distances by 1.5"):
        bg.Samples(frame.assign(y=frame.y + 6.28e6), ["x", "y"], "zinc", crs=3857)


def test_targets_that_are_probably_a_slip_do_not_pass_in_silence():
    samples = bg.Samples(bg.datasets.meuse().to_frame(), ["x", "y"], "zinc", crs=28992)
    fit, bounds = bg.LMC([bg.Exponential(sill=1, range=900)]).fit(samples), (5.73, 50.95, 5.77, 51)
    degrees = bg.Grid.from_bounds(bounds, 0.02, crs=4326)
    for targets, block, message in (
        (bg.Grid.from_bounds(bounds, 0.02), None, "far outside"),
        (degrees, 0.02, "is in m"),
    ):
        with pytest.warns(bg.ReliabilityWarning, match=message):
            fit.predict(targets, block=block)
    with pytest.raises(bg.InputError, match="along the samples' axes"):
        fit.predict(bg.Grid.around(samples, 1000, crs=3413), derivative=[1, 0])
    with pytest.raises(bg.InputError, match="wider than the survey"):
        bg.Grid.around(samples, 20, crs=4326)
    with pytest.raises(bg.InputError, match="count on past 180"):
        degrees.inside([(179.5, -16.8), (-179.5, -16.8), (-179.5, -16.2), (179.5, -16.2)])
