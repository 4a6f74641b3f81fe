"""Written maps, read back by the libraries that GIS programs use."""

import csv
import os
import sqlite3
from contextlib import closing

import dask.array
import geopandas
import numpy as np
import pandas as pd
import pyogrio
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS

import bayesgeo as bg
from bayesgeo.output.map_files.udunits import as_udunits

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
    assert (getattr(table, "crs", None) or CRS((tmp_path / "m.prj").read_text("utf-8"))) == "EPSG:28992"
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


def names_in(folder):
    return sorted(path.name for path in folder.iterdir())


def test_a_geotiff_s_side_files_come_and_go_with_it(tmp_path):
    equal_earth = CRS("+proj=eqearth +lon_0=3 +datum=WGS84")
    bg.write_maps(FIT.predict(bg.Grid.around(SAMPLES, 1000, crs=equal_earth)), tmp_path / "m.tif")
    assert bg.Grid.from_raster(tmp_path / "m.tif").crs == equal_earth
    with (
        rasterio.Env(TIFF_USE_OVR=True, GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(tmp_path / "m.tif", "r+") as file,
    ):
        file.write_mask(False)
        file.build_overviews([2])
    assert {"m.tif.aux.xml", "m.tif.msk", "m.tif.ovr"} <= set(names_in(tmp_path))
    bg.write_maps(MAPS, tmp_path / "m.tif", overwrite=True)
    assert names_in(tmp_path) == ["m.tif"]


def test_side_files_are_beside_both_a_link_and_its_file(tmp_path):
    (tmp_path / "latest.csv").symlink_to(tmp_path / "m.csv")
    (tmp_path / "m.csvt").write_text("String")
    bg.write_maps(MAPS, tmp_path / "latest.csv", overwrite=True)
    assert names_in(tmp_path) == ["latest.csv", "latest.prj", "m.csv", "m.prj"]
    assert (tmp_path / "latest.csv").is_symlink()


def test_a_file_that_cannot_be_replaced_keeps_its_side_files(tmp_path, monkeypatch):
    bg.write_maps(MAPS, tmp_path / "m.csv")
    rename = os.replace

    def as_on_windows(source, target):
        if target.name == "m.csv":
            raise PermissionError
        rename(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    with pytest.raises(bg.InputError, match="open in another program"):
        bg.write_maps(MAPS, tmp_path / "m.csv", overwrite=True)
    assert names_in(tmp_path) == ["m.csv", "m.prj"]


@pytest.mark.parametrize("journal", ["wal", "delete"])
def test_a_geopackage_that_is_open_elsewhere_is_replaced_whole_or_not_at_all(journal, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesgeo.output.map_files.geopackage._PATIENCE", 0.01)
    path = tmp_path / "m.gpkg"
    bg.write_maps(FIT.predict(PLACES), path)
    with closing(sqlite3.connect(path, isolation_level=None)) as viewer:
        viewer.executescript(f"PRAGMA page_size=1024; VACUUM; PRAGMA journal_mode={journal}; CREATE TABLE styles(a)")
        viewer.execute("BEGIN IMMEDIATE")
        with pytest.raises(bg.InputError, match="open in another program"):
            bg.write_maps(MAPS, path, overwrite=True)
        viewer.execute("COMMIT")
        assert viewer.execute("SELECT count(*) FROM m").fetchall() == [(3,)]

        bg.write_maps(MAPS, path, overwrite=True)
        assert viewer.execute("SELECT count(*) FROM m").fetchall() == [(GRID.mask.sum(),)]
        assert viewer.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert len(geopandas.read_file(path)) == GRID.mask.sum()
    assert names_in(tmp_path) == ["m.gpkg"]


@pytest.mark.parametrize("older", [None, b"", b"This is no database, though it is long enough to have a header." * 9])
def test_a_log_that_a_crash_left_is_not_paired_with_a_new_geopackage(older, tmp_path):
    path = tmp_path / "m.gpkg"
    with closing(sqlite3.connect(path)) as crashed:
        crashed.executescript("PRAGMA journal_mode=wal; CREATE TABLE styles(a)")
        log = (tmp_path / "m.gpkg-wal").read_bytes()
    (tmp_path / "m.gpkg-wal").write_bytes(log)
    if older is None:
        path.unlink()
    else:
        path.write_bytes(older)
    bg.write_maps(MAPS, path, overwrite=True)
    assert len(geopandas.read_file(path)) == GRID.mask.sum()


@pytest.mark.parametrize("name", ["m.tif", "m.nc", "m.gpkg", "m.csv"])
def test_a_lazy_result_is_computed_once(name, tmp_path):
    calls = []

    @dask.delayed
    def all_fields():
        calls.append(1)
        return {field: array.values for field, array in MAPS.items()}

    task = all_fields()
    fields = {field: dask.array.from_delayed(task[field], array.shape, float) for field, array in MAPS.items()}
    bg.write_maps(MAPS.copy(data=fields), tmp_path / name)
    assert len(calls) == 1


def test_a_result_s_attributes_and_thresholds_are_written(tmp_path):
    noted = MAPS.assign_attrs(neighbourhood_error=np.float64(0.02), unknown=np.nan, checked=True, none=None, ids=[1, 2])
    for ending in ("tif", "nc", "gpkg", "csv"):
        bg.write_maps(noted, tmp_path / f"m.{ending}")
    written = xr.load_dataset(tmp_path / "m.nc")
    with rasterio.open(tmp_path / "m.tif") as file:
        for notes in (file.tags(), written.attrs, pyogrio.read_info(tmp_path / "m.gpkg")["layer_metadata"]):
            assert (float(notes["neighbourhood_error"]), notes["checked"]) == (0.02, "true")
        assert float(file.tags(file.count)["threshold"]) == written["zinc_exceedance"].attrs["threshold"] == 500


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *((same, same) for same in ["mg/kg", "\u00b5S/cm", "%", "g/t", "kg m-3", "g/cm\u00b3", "mg/kg per m"]),
        ("\u00b0C", "degC"),
        ("US ft", "US_survey_foot"),
        ("mg/100g", "mg/(100 g)"),
        *((label, None) for label in ["pH", "meq/100g", "log mg/kg", "oz/t", "ppt", "C", "mg/kg dry", "per m", ""]),
    ],
)
def test_units_are_spelt_for_udunits_or_left_out(given, expected):
    assert as_udunits(given) == expected


def test_netcdf_follows_cf_in_its_names_types_and_units(tmp_path):
    names = ["\u0432\u043e\u0441\u0442\u043e\u043a", "\u0441\u0435\u0432\u0435\u0440", "depth"]
    table = pd.DataFrame([[9e5, 2e5, 1, 4], [9.1e5, 2.1e5, 2, 5], [9.2e5, 2e5, 3, 7]], [7, 3, 5], [*names, "CEC"])
    samples = bg.Samples(table, names, "CEC", crs=2263, units={"CEC": "meq/100g", "depth": "ft"})
    drawn = bg.LMC([bg.Exponential(sill=1, range=1e4)]).fit(samples).simulate(table, 2, 0)
    bg.write_maps(drawn, tmp_path / "m.nc")
    written = xr.load_dataset(tmp_path / "m.nc")
    assert all(name.isascii() and name.isidentifier() for name in written.variables)
    assert all(each.dtype != np.int64 for each in written.variables.values())
    assert all(index.is_monotonic_increasing for index in written.indexes.values())
    assert_array_equal(written["point"], table.index)
    by_axis = {each.attrs.get("axis"): each for each in written.coords.values()}
    assert_array_equal([by_axis[letter] for letter in "XYZ"], table[names].T)
    assert (by_axis["X"].attrs["units"], by_axis["Z"].attrs["positive"]) == ("US_survey_foot", "down")
    assert "units" not in written["CEC_realisation"].attrs
    assert written["CEC_realisation"].attrs["original_units"] == "meq/100g"


def test_dates_are_a_time_axis_in_netcdf(tmp_path):
    table = pd.DataFrame({"day": pd.date_range("2024-01-01", periods=4, freq="31h"), "v": [1, 2, 4, 3]})
    fit = bg.LMC([bg.Exponential(sill=1, range=3)]).fit(bg.Samples(table, "day", "v"))
    bg.write_maps(fit.predict(bg.Grid(day=table.day)), tmp_path / "m.nc")
    day = xr.load_dataset(tmp_path / "m.nc")["day"]
    assert_array_equal(day, table.day)
    assert (day.attrs["axis"], day.encoding["dtype"]) == ("T", np.float64)


@pytest.mark.parametrize(
    "labels", [pd.to_timedelta([3, 1, 2], "D"), pd.MultiIndex.from_arrays([list("aab"), [1, 2, 1]])]
)
def test_odd_labels_of_targets_are_written(labels, tmp_path):
    bg.write_maps(FIT.predict(PLACES.set_axis(labels)), tmp_path / "m.gpkg")
    table = geopandas.read_file(tmp_path / "m.gpkg")
    assert table.get("point_label", table["point"])[0] in ("3 days", "a, 1")
