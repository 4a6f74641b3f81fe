"""Workbooks, Parquet, GIS files and objects in memory."""

import sys

import geopandas
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_array_equal

import bayesgeo as bg

FRAME = bg.datasets.meuse().to_frame()[["x", "y", "cadmium", "zinc", "landuse"]][:12]
NAMES = ["cadmium", "zinc"]
POINTS = geopandas.GeoDataFrame(
    FRAME.drop(columns=["x", "y"]), geometry=geopandas.points_from_xy(FRAME.x, FRAME.y), crs=28992
)


def same(samples):
    assert_array_equal(np.hstack([samples._table.places, samples._table.values]), FRAME[["x", "y", *NAMES]])


@pytest.mark.parametrize(
    ("name", "write", "has_crs"),
    [
        (
            "a.xlsx",
            lambda path: FRAME.rename(columns={"x": "X", "zinc": "ZINC"}).to_excel(
                path, startrow=3, startcol=1, index=False
            ),
            False,
        ),
        ("a.parquet", FRAME.set_index("x").to_parquet, False),
        ("a.parquet", POINTS.to_parquet, True),
        ("a.gpkg", POINTS.rename(columns={"zinc": "Zinc"}).to_file, True),
        ("a.shp", POINTS.assign(x=0).to_file, True),
        ("a.geojson", POINTS.to_file, True),
    ],
    ids=["excel", "parquet", "geoparquet", "geopackage", "shapefile", "geojson"],
)
def test_each_format_gives_the_same_samples(name, write, has_crs, tmp_path):
    write(tmp_path / name)
    samples = bg.read_samples(tmp_path / name, ["x", "y"], NAMES)
    same(samples)
    assert (samples.crs == "EPSG:28992") == has_crs
    assert list(samples.to_frame()["landuse"]) == list(FRAME.landuse)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:150])
    with pytest.raises(bg.InputError):
        bg.read_samples(tmp_path / name, ["x", "y"], NAMES)


def test_a_workbook_is_read_by_its_cells_and_sheets(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me"])
    for title in ("May", "June"):
        sheet = book.create_sheet(title)
        for row in (
            ["Lab results"],
            [],
            ["day", "Cd"],
            [None, "mg/kg"],
            [pd.Timestamp("2025-03-04"), 1.234],
            [pd.Timestamp("2025-03-05 12:00"), "<0,4"],
        ):
            sheet.append(row)
    book.save(tmp_path / "lab.csv")
    with pytest.raises(bg.InputError, match="May, June all have"):
        bg.read_samples(tmp_path / "lab.csv", "day", "Cd")
    samples = bg.read_samples(tmp_path / "lab.csv", "day", "Cd", sheet="June")
    assert samples.to_frame()["Cd"].to_dict() == {5: 1.234, 6: "<0.4"}
    assert np.ptp(samples._table.places) == 1.5
    assert samples.units == {"Cd": "mg/kg"}


def test_layers_and_systems_must_be_clear(tmp_path):
    for layer in ("old", "new"):
        POINTS.to_file(tmp_path / "a.gpkg", layer=layer)
    same(bg.read_samples(tmp_path / "a.gpkg", variables=NAMES, layer="new"))
    for options, message in (({}, "Choose one with layer="), ({"layer": "new", "crs": 4326}, "not in WGS 84")):
        with pytest.raises(bg.InputError, match=message):
            bg.read_samples(tmp_path / "a.gpkg", variables=NAMES, **options)


def test_a_missing_extra_gives_the_command(tmp_path, monkeypatch):
    POINTS.to_file(tmp_path / "a.gpkg")
    monkeypatch.setitem(sys.modules, "geopandas", None)
    with pytest.raises(ImportError, match=r'pip install "bayesgeo\[gis\]"'):
        bg.read_samples(tmp_path / "a.gpkg", variables=NAMES)


def test_samples_come_from_geopandas_and_xarray():
    same(bg.Samples(POINTS, variables=NAMES))
    same(bg.Samples(FRAME.to_xarray(), ["x", "y"], NAMES))
    raster = xr.DataArray([[1, 2, np.nan], [3, 4, 5]], {"y": [10, 20], "x": [1, 2, 3]}, name="a")
    samples = bg.Samples(raster, variables="a")
    assert_array_equal(
        np.hstack([samples._table.places, samples._table.values])[:3], [[1, 10, 1], [2, 10, 2], [1, 20, 3]]
    )
    with pytest.raises(bg.InputError, match="not points"):
        bg.Samples(POINTS.set_geometry(POINTS.buffer(1)), variables=NAMES)


@pytest.mark.parametrize("cell", ["#DIV/0!", "=1+1", True])
def test_a_cell_that_is_no_result_is_not_missing(cell, tmp_path):
    book = openpyxl.Workbook()
    for row in (["x", 2020], [1, 0.4], [2, cell], [3, "#N/A"]):
        book.active.append(row)
    book.active["B2"].number_format = '"<"0.0'
    book.save(tmp_path / "a.xlsx")
    with pytest.raises(bg.InputError, match=r"not a number.*row 3"):
        bg.read_samples(tmp_path / "a.xlsx", "x", "2020")
    samples = bg.read_samples(tmp_path / "a.xlsx", "x", "2020", missing=[str(cell)])
    assert (samples._table.values.tolist(), samples._table.side.tolist()) == ([[0.4]], [[-1]])


def test_points_never_replace_an_attribute_of_another_meaning(tmp_path):
    solid = POINTS.assign(Depth=0.3).set_geometry(POINTS.force_3d(99))
    solid.to_file(tmp_path / "a.gpkg")
    assert set(bg.read_samples(tmp_path / "a.gpkg", ["x", "y", "depth"], NAMES)._table.places[:, 2]) == {0.3}
    with pytest.raises(bg.InputError, match="would be replaced"):
        bg.Samples(solid, ["x", "Depth"], NAMES)


def test_an_array_is_never_transposed_by_guesswork():
    array = xr.DataArray(np.ones((3, 2)), {"northing": [10, 20, 30], "easting": [500, 600]}, name="a")
    assert bg.Samples(array, variables="a").coords == ("easting", "northing")
    grid = bg.Grid.from_raster(array.assign_attrs(scale_factor=0.5, add_offset=1))
    assert (list(grid.axes["x"]), grid.covariates["a"][0, 0]) == ([500, 600], 1.5)
    with pytest.raises(bg.InputError, match="runs east"):
        bg.Grid.from_raster(array.rename(northing="i", easting="j"))
