"""A drift on a coordinate is one on the user's own column, whatever system the model works in."""

import numpy as np
import pandas as pd
import pytest
import shapely
from numpy.testing import assert_allclose
from pyproj import Geod

import bayesgeo as bg

GEOD = Geod(ellps="WGS84")
ALMOST_EXACT = [bg.Nugget(sill=1e-10)]


def lapse(west=-3):
    """A value that is exactly 40 - 0.6 lat + 0.1 lon, over 26 by 12 degrees."""
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"lon": west + rng.uniform(0, 26, 40), "lat": rng.uniform(44, 56, 40)})
    return table.assign(v=40 - 0.6 * table["lat"] + 0.1 * table["lon"])


@pytest.fixture(scope="module")
def lapse_fit():
    samples = bg.Samples(lapse(), ["lon", "lat"], ["v"], crs="EPSG:4326")
    return bg.LMC(ALMOST_EXACT, mean=bg.Mean(drift=["lon", "lat"])).fit(samples)


def test_coefficients_are_for_one_degree(lapse_fit, tmp_path):
    lapse_fit.save(tmp_path / "fit.nc")
    parallel = pd.DataFrame({"lon": [-3.0, 10, 23], "lat": 50.0})
    for fit in (lapse_fit, bg.load(tmp_path / "fit.nc")):
        assert_allclose(fit.drift()["mean"], [40, 0.1, -0.6], rtol=1e-7)
        assert_allclose(fit.predict(parallel)["mean"][0], 10 + 0.1 * parallel["lon"], rtol=1e-7)


def test_a_survey_across_the_date_line_stays_in_one_piece():
    table = lapse(west=170)
    written = table.assign(lon=(table["lon"] + 180) % 360 - 180)
    samples = bg.Samples(written, ["lon", "lat"], ["v"], crs="EPSG:4326")
    fit = bg.LMC(ALMOST_EXACT, mean=bg.Mean(drift=["lon", "lat"])).fit(samples)
    found = fit.predict(pd.DataFrame({"lon": [175.0, 185, -175], "lat": 50.0}))["mean"][0]
    assert_allclose(found, [27.5, 28.5, 28.5], rtol=1e-7)


def test_a_slope_is_for_one_metre(lapse_fit):
    """On the projection's own meridian, its y runs due north."""
    meridian = lapse_fit.samples._table.space.projection.to_cf()["longitude_of_projection_origin"]
    metres_in_a_degree = GEOD.inv(meridian, 49.5, meridian, 50.5)[2]
    found = lapse_fit.predict(pd.DataFrame({"lon": [meridian], "lat": 50.0}), derivative=[0, 1])
    assert found["mean"].item() == pytest.approx(-0.6 / metres_in_a_degree, rel=1e-4)


def test_a_large_region_takes_the_average_of_the_drift(lapse_fit):
    latitudes = np.linspace(46, 54, 2001)
    mean_latitude = np.average(latitudes, weights=np.cos(np.radians(latitudes)))
    found = lapse_fit.predict(bg.Regions({"wide": shapely.box(0, 46, 20, 54)}))["mean"].item()
    # At the polygon's centroid the drift is 0.08 lower.
    assert found == pytest.approx(40 - 0.6 * mean_latitude + 0.1 * 10, abs=0.005)


def test_a_drift_on_an_easting_stays_in_the_system_that_was_given():
    rng = np.random.default_rng(2)
    table = pd.DataFrame({"x": rng.uniform(6e5, 7e5, 30), "y": rng.uniform(5e6, 5.1e6, 30)})
    samples = bg.Samples(table.assign(v=1e-4 * table["x"]), ["x", "y"], ["v"], crs=32631, projection=32632)
    fit = bg.LMC(ALMOST_EXACT, mean=bg.Mean(drift="x")).fit(samples)
    assert_allclose(fit.drift()["mean"], [0, 1e-4], rtol=1e-7, atol=1e-5)
