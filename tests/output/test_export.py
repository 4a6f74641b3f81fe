"""Written maps, read back by the libraries that GIS programs use."""

import csv

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import bayesgeo as bg

SAMPLES = bg.Samples(bg.datasets.meuse().to_frame(), ["x", "y"], ["zinc"], crs=28992, units={"zinc": "mg/kg"})
FIT = bg.LMC([bg.Nugget(sill=0.05), bg.Exponential(sill=0.5, range=1000)], transform="log").fit(SAMPLES)
GRID = bg.Grid.from_bounds((178600, 329700, 181400, 333700), (100, 200)).near(SAMPLES, 300)
MAPS = FIT.predict(GRID, thresholds={"zinc": 500})
PLACES = pd.DataFrame({"x": [181050, 178850, 180450], "y": [333400, 330000, 331800]})


@pytest.mark.parametrize(("name", "source"), [("m.tif", "{}"), ("m.nc", "netcdf:{}:zinc_median")])
@pytest.mark.parametrize("flip", [1, -1])
def test_a_raster_has_the_right_value_at_known_coordinates(name, source, flip, tmp_path):
    bg.write_maps(MAPS.isel(y=slice(None, None, flip)), tmp_path / name)
    with rasterio.open(source.format(tmp_path / name)) as file:
        band = file.descriptions.index("zinc median") + 1 if name == "m.tif" else 1
        assert (file.shape, tuple(file.bounds), file.crs.to_epsg()) == (
            (20, 28),
            (178600, 329700, 181400, 333700),
            28992,
        )
        assert file.units[band - 1] == "mg/kg"
        for corner in ([0, 0], [49, 99], [-49, -99]):
            assert_allclose(np.ravel(list(file.sample(PLACES.values + corner, band))), FIT.predict(PLACES)["median"][0])
        assert_array_equal(file.read(band, masked=True).mask, ~GRID.mask[::-1])


def test_a_raster_comes_back_as_a_grid_with_covariates(tmp_path):
    bg.write_maps(MAPS[["median", "exceedance"]], tmp_path / "m.tif")
    with rioxarray.open_rasterio(tmp_path / "m.tif") as opened:
        grids = [bg.Grid.from_raster(each) for each in (tmp_path / "m.tif", opened)]
    for grid in grids:
        assert list(grid.covariates) == ["zinc median", "zinc exceedance"]
        assert grid.crs == "EPSG:28992"
        assert_allclose(FIT.predict(grid)["median"][0], grid.covariates["zinc median"])


@pytest.mark.parametrize("name", ["m.gpkg", "m.csv"])
@pytest.mark.parametrize("targets", [GRID, PLACES], ids=["grid", "points"])
def test_a_table_has_a_row_for_each_target(name, targets, tmp_path):
    bg.write_maps(FIT.components(targets), tmp_path / name)
    if name == "m.gpkg":
        table = geopandas.read_file(tmp_path / name)
        assert_array_equal(table.get_coordinates(), table[["x", "y"]])
    else:
        table = pd.read_csv(tmp_path / name)
    assert (getattr(table, "crs", None) or CRS((tmp_path / "m.prj").read_text())) == "EPSG:28992"
    assert len(table) == (GRID.mask.sum() if targets is GRID else 3)
    assert_allclose(table["zinc exponential sd"], FIT.components(pd.DataFrame(table[["x", "y"]]))["sd"][0, 1])


def test_realisations_and_levels_become_layers(true_model, samples_of, frame, tmp_path):
    drawn = true_model.fit(samples_of(frame.assign(z=frame.index))).simulate(
        bg.Grid(x=[1, 2, 3], y=[1, 2], z=[0, 5]), 2, 0
    )
    for name in ("r.tif", "r.nc"):
        bg.write_maps(drawn, tmp_path / name)
    with rasterio.open(tmp_path / "r.tif") as file:
        assert_array_equal(file.read(file.descriptions.index("b draw 1 z 5.0 realisation") + 1)[::-1], drawn[1, 1, 1])
    assert_array_equal(xr.load_dataset(tmp_path / "r.nc")["b_realisation"], drawn[:, 1])


def test_odd_names_stay_text_in_every_format(odd_fit, tmp_path):
    maps, names = (
        odd_fit.predict(bg.Grid.around(odd_fit.samples, 30)),
        [f"{name} mean" for name in odd_fit.samples.variables],
    )
    for ending in ("tif", "nc", "gpkg", "csv"):
        bg.write_maps(maps, tmp_path / f"m.{ending}")
    with rasterio.open(tmp_path / "m.tif") as file:
        assert list(file.descriptions[:5]) == names
    assert [x.attrs["long_name"] for x in xr.load_dataset(tmp_path / "m.nc").values()][:5] == names
    assert list(geopandas.read_file(tmp_path / "m.gpkg").columns[2:7]) == names
    header = next(csv.reader((tmp_path / "m.csv").read_text("utf-8-sig").splitlines()))
    assert header[2:7] == [*names[:4], "'=1+1 mean"]


def test_nothing_is_replaced_unasked_and_a_failure_leaves_the_older_file(tmp_path):
    bg.write_maps(MAPS, tmp_path / "m.tif")
    before = (tmp_path / "m.tif").read_bytes()
    for result, name, options, message in [
        (MAPS, "m.tif", {}, "already exists"),
        (FIT.predict(PLACES), "m.tif", {"overwrite": True}, "needs a Grid"),
        (MAPS.isel(x=[0, 1, 5]), "m.tif", {"overwrite": True}, "evenly spaced"),
        (MAPS, "m.shp", {}, "Use one of"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            bg.write_maps(result, tmp_path / name, **options)
    assert [(path.name, path.read_bytes()) for path in tmp_path.iterdir()] == [("m.tif", before)]
