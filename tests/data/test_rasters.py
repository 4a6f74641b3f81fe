"""Rasters and CF netCDF by every way in, against the values and places that were written."""

import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from pyproj import CRS, Transformer
from rasterio.control import GroundControlPoint

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.problem.observation.choices import FORMAT_1

X = 500_050 + 100.0 * np.arange(4)
Y = 4_999_950 - 100.0 * np.arange(3)
NORTH_UP = rasterio.Affine(100, 0, 5e5, 0, -100, 5e6)
COUNTS = np.arange(10, 22).reshape(3, 4)
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 39.25,
    "grid_north_pole_longitude": -162.0,
}


def with_first(value, array, dtype=float):
    changed = np.array(array, dtype)
    changed[0, 0] = value
    return changed


def parameters_of(code):
    return {name: value for name, value in CRS(code).to_cf().items() if name != "crs_wkt" and "_name" not in name} | {
        "grid_mapping_name": CRS(code).to_cf()["grid_mapping_name"]
    }


def write_tiff(path, bands, transform=NORTH_UP, **properties):
    profile = {"crs": 32631, "transform": transform, "dtype": bands.dtype, "nodata": properties.pop("nodata", None)}
    with rasterio.open(path, "w", "GTiff", 4, 3, len(bands), **profile) as file:
        file.write(bands)
        for name, value in properties.items():
            setattr(file, name, value)
    return path


def by_every_way(layer):
    """A layer's values as (y, x), through a grid's bands, its covariates and samples."""
    (band,) = bg.Grid.from_raster(layer).covariates.values()
    covariate = bg.Grid(x=X, y=Y, covariates={"v": layer}).covariates["v"]
    table = bg.Samples(layer.squeeze().rename("v"), variables="v").to_frame()
    return band, covariate, table.pivot(index="y", columns="x", values="v").loc[Y, X]


PACKED = {"scale_factor": 0.1, "add_offset": 5.0}
STORED = {
    "fill": (with_first(-32768, COUNTS, "i2"), {"_FillValue": np.int16(-32768)} | PACKED, 5 + COUNTS / 10),
    "missing": (with_first(-2, COUNTS, "i2"), {"missing_value": np.int16([-1, -2])}, COUNTS),
    "missing as a double": (with_first(1e20, COUNTS, "f4"), {"missing_value": np.float64(1e20)}, COUNTS),
    "offset alone": (with_first(-1, COUNTS, "i2"), {"_FillValue": np.int16(-1), "add_offset": 100.0}, COUNTS + 100),
    "range": (with_first(22, COUNTS, "i2"), {"valid_range": np.int16([11, 21])} | PACKED, 5 + COUNTS / 10),
    "range as values": (
        with_first(22, COUNTS, "i2"),
        {"valid_range": np.float32([6.1, 7.1])} | PACKED,
        5 + COUNTS / 10,
    ),
    "whole values": (with_first(99, COUNTS, "i2"), {"valid_range": np.float32([6, 8])} | PACKED, 5 + COUNTS / 10),
    "minimum": (with_first(-5, COUNTS, "f4"), {"valid_min": np.float32(0)}, COUNTS),
    "never written": (with_first(9.969209968386869e36, COUNTS, "f4"), {}, COUNTS),
    "unsigned": (
        with_first(255, COUNTS + 120, "u1").view("i1"),
        {"_Unsigned": "true", "_FillValue": np.int8(-1), "valid_range": np.int8([0, -6]), "scale_factor": 2.0},
        2 * (COUNTS + 120),
    ),
}


@pytest.mark.filterwarnings("ignore::xarray.SerializationWarning")
@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize("case", STORED)
def test_packed_netcdf_has_the_same_values_by_every_way(case, engine, tmp_path):
    stored, attributes, values = STORED[case]
    expected = with_first(np.nan, values)
    encoding = {} if "_FillValue" in attributes else {"v": {"_FillValue": None}}
    dataset = xr.Dataset({"v": (("y", "x"), stored, attributes)}, {"x": X, "y": Y})
    dataset.to_netcdf(tmp_path / "v.nc", engine=engine, encoding=encoding)

    grid = bg.Grid.from_raster(tmp_path / "v.nc")
    assert_allclose(grid.covariates["v"], expected, rtol=1e-6)
    assert_array_equal(grid.mask, np.isfinite(expected))
    opened = [xr.load_dataset(tmp_path / "v.nc", mask_and_scale=decode) for decode in (True, False)]
    for each in [dataset, *opened]:
        for found in by_every_way(each["v"]):
            assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.parametrize("options", [{}, {"masked": True}, {"mask_and_scale": True}])
def test_a_geotiff_has_the_same_values_however_it_was_opened(options, tmp_path):
    path = write_tiff(tmp_path / "v.tif", with_first(-32768, COUNTS, "i2")[None], nodata=-32768, scales=[0.1])
    expected = with_first(np.nan, COUNTS / 10)
    assert_allclose(bg.Grid.from_raster(path).covariates["band_1"], expected)
    with rioxarray.open_rasterio(path, **options) as layer:
        for found in by_every_way(layer):
            assert_allclose(found, expected, rtol=1e-6)
        variances = bg.structural.window_variances(layer.squeeze(), 2)
        assert_array_equal(bg.Grid(x=X, y=Y, mask=layer).mask, np.isfinite(expected))
    assert_allclose(variances, bg.structural.window_variances(xr.DataArray(expected, {"y": Y, "x": X}), 2), atol=1e-7)


@pytest.mark.filterwarnings("ignore:.*differ across bands")
def test_each_band_has_its_own_scale_and_name(tmp_path):
    bands = np.int16([COUNTS] * 3)
    path = write_tiff(tmp_path / "v.tif", bands, scales=[1, 2, 3], offsets=[0, 0, 7], descriptions=["band_2", "", "c"])
    expected = {"band_1": COUNTS, "band_2": 2 * COUNTS, "c": 3 * COUNTS + 7}
    with rioxarray.open_rasterio(path) as raster:
        for source in (path, raster, raster.to_dataset(name="band_data")):
            np.testing.assert_equal(dict(bg.Grid.from_raster(source).covariates), expected)
        np.testing.assert_equal(dict(bg.Grid.from_raster(raster.sel(band=3)).covariates), {"c": expected["c"]})
        with pytest.raises(bg.InputError, match="which band"):
            bg.Grid.from_raster(raster.sel(band=3, drop=True))
    with pytest.raises(bg.InputError, match="different name for each"):
        bg.Grid.from_raster(path, ["a", "a", "b", "c"])


def test_a_scale_that_may_have_been_applied_gets_a_warning():
    scaled = xr.DataArray(COUNTS / 10, {"y": Y, "x": X}, attrs={"scale_factor": 0.1})
    with pytest.warns(bg.ReliabilityWarning, match="scaled already"):
        bg.Grid.from_raster(scaled)


def test_rotated_cells_are_samples_at_their_own_places_and_never_a_grid(tmp_path):
    turned = rasterio.Affine(100, 30, 5e5, 30, -100, 5e6)
    path = write_tiff(tmp_path / "v.tif", np.int16([COUNTS]), turned)
    rows, columns = np.indices((3, 4)).reshape(2, -1)
    with rioxarray.open_rasterio(path) as raster:
        for coords in (None, ["x", "y"]):
            table = bg.Samples(raster.squeeze().rename("v"), coords, "v").to_frame().sort_values("v")
            assert_allclose(table[["x", "y"]].T, rasterio.transform.xy(turned, rows, columns))
        for source in (path, raster):
            with pytest.raises(bg.InputError, match="rotated"):
                bg.Grid.from_raster(source)


@pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")
def test_cells_without_coordinates_are_refused(tmp_path):
    points = [GroundControlPoint(row, column, 5e5 + column, 5e6 - row) for row, column in [(0, 0), (3, 0), (0, 4)]]
    controlled = write_tiff(tmp_path / "c.tif", np.int16([COUNTS]), None, gcps=(points, "EPSG:32631"))
    with pytest.raises(bg.InputError, match="control points"):
        bg.Grid.from_raster(controlled)
    with rioxarray.open_rasterio(controlled) as raster, pytest.raises(bg.InputError, match="control points"):
        bg.Samples(raster.squeeze().rename("v"), variables="v")
    with (
        rioxarray.open_rasterio(write_tiff(tmp_path / "v.tif", np.int16([COUNTS])), parse_coordinates=False) as raster,
        pytest.raises(bg.InputError, match="only count the cells"),
    ):
        bg.Samples(raster.squeeze().rename("v"), variables="v")


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_a_grid_mapping_is_read_from_its_parameters(unit, metres, engine, tmp_path):
    mapping = parameters_of(32631) | {"false_easting": 5e5 / metres}
    layer = (("time", "y", "x"), np.float32([COUNTS]), {"grid_mapping": "wgs: lat lon utm: x y"})
    variables = {"v": layer, "w": layer, "x_edges": (("x", "side"), np.transpose([X - 50, X + 50]) / metres)}
    variables |= {"wgs": ((), 0, parameters_of(4326)), "utm": ((), 0, mapping)}
    coords = {
        "x": ("x", X / metres, {"units": unit, "bounds": "x_edges"}),
        "y": ("y", Y / metres, {"units": unit}),
        "time": ("time", [3.0], {"units": "months since 2000-01-01"}),
    }
    dataset = xr.Dataset(variables, coords)
    dataset.to_netcdf(tmp_path / "v.nc", engine=engine)

    grid = bg.Grid.from_raster(tmp_path / "v.nc")
    assert list(grid.covariates) == ["v", "w"]
    samples = bg.Samples(dataset.squeeze(), variables="v")
    assert len(samples) == len(bg.Samples(dataset.squeeze(), variables="v", crs=32631)) == 12
    for table, crs in [(grid.to_frame(), grid.crs), (samples.to_frame(), samples.crs)]:
        first = table[table.v == 10].iloc[0]
        assert_allclose(Transformer.from_crs(crs, 32631, always_xy=True).transform(first.x, first.y), [X[0], Y[0]])


def test_a_rotated_pole_and_its_true_longitudes_give_the_same_places():
    x = np.arange(-8, -7, 0.25)
    y = np.arange(1, 1.75, 0.25)
    lon, lat = Transformer.from_crs(CRS.from_cf(POLE), 4326, always_xy=True).transform(*np.meshgrid(x, y))
    dims = ("rlat", "rlon")
    true = {"lon": (dims, lon, {"units": "degree_E"}), "lat": (dims, lat, {"units": "degree_N"})}
    dataset = xr.Dataset({"v": (dims, COUNTS, {"grid_mapping": "pole"}), "pole": ((), 0, POLE)}, true)
    dataset = dataset.assign_coords(rlon=x, rlat=y)
    expected = bg.Samples(pd.DataFrame({"x": lon.ravel(), "y": lat.ravel(), "v": 1}), ["x", "y"], "v", crs=4326)
    curvilinear = dataset.drop_vars(["rlon", "rlat", "pole"])
    for data, coords in [(dataset, None), (dataset, ["lon", "lat"]), (curvilinear, None)]:
        samples = bg.Samples(data, coords, "v")
        order = np.argsort(samples._table.values[:, 0])
        assert_allclose(samples._table.places[order], expected._table.places, atol=1e-3)
    assert bg.Grid.from_raster(dataset).crs == CRS.from_cf(POLE)
    with pytest.raises(bg.InputError, match="curved or turned"):
        bg.Grid.from_raster(curvilinear)
    with pytest.warns(bg.ReliabilityWarning, match="grid mapping that is not there"):
        bg.Grid.from_raster(dataset["v"])


def test_a_variable_is_not_repeated_along_another_one_s_dimension():
    layers = {"v": (("y", "x"), COUNTS, {"units": "m"}), "rain": (("time", "y", "x"), [COUNTS] * 5)}
    samples = bg.Samples(xr.Dataset(layers, {"x": X, "y": Y}), ["x", "y"], "v")
    assert (len(samples), samples.units) == (12, {"v": "m"})


def test_a_classic_file_with_one_variable_has_the_bands_that_gdal_gives(tmp_path):
    coords = {"x": ("x", X, {"axis": "X"}), "y": ("y", Y[::-1], {"axis": "Y"})}
    layer = xr.DataArray(np.float32([COUNTS, -COUNTS]), coords, ("time", "y", "x"), "v")
    layer.to_netcdf(tmp_path / "v.nc", engine="scipy")
    grid = bg.Grid.from_raster(tmp_path / "v.nc")
    np.testing.assert_equal(dict(grid.covariates), {"band_1": COUNTS[::-1], "band_2": -COUNTS[::-1]})
    assert_array_equal(grid.axes["y"], Y)


def test_a_covariate_is_matched_by_its_coordinates_and_its_system():
    layer = xr.DataArray(COUNTS, {"y": Y + 1e-7, "x": X}).rio.write_crs(32631)
    assert_array_equal(bg.Grid(easting=X, northing=Y[::-1], covariates={"v": layer}).covariates["v"], COUNTS[::-1])
    with pytest.raises(bg.InputError, match="Warp it"):
        bg.Grid(x=X, y=Y, covariates={"v": layer}, crs=32632)


@pytest.mark.parametrize("code", [-32768, 32767, 65535, -(2**31), float(np.finfo("float32").min), 9.96921e36])
def test_an_undeclared_code_in_a_covariate_is_refused(code, frame, samples_of, true_model):
    frame["height"] = 100 + 5 * frame.x
    model = bg.LMC(true_model.structures, mean=bg.Mean(drift="height"))
    spoilt = frame.assign(height=frame.height.mask(frame.index == frame.a.first_valid_index(), code))
    with pytest.raises(bg.InputError, match="usual code"):
        model.fit(samples_of(spoilt))
    with pytest.raises(bg.InputError, match="usual code"):
        model.fit(samples_of(frame)).predict(pd.DataFrame({"x": [1], "y": 1, "height": code}))


def test_a_fit_of_format_1_opens_with_the_code_that_it_was_given(frame, samples_of, true_model):
    frame["height"] = (100 + 5 * frame.x).mask(frame.index == frame.a.first_valid_index(), -32768)
    model = bg.LMC(true_model.structures, mean=bg.Mean(drift="height"))
    assert problem_of(model, samples_of(frame), FORMAT_1).choices.covariates["height"].centre < 0


def test_stacked_cells_are_samples():
    stacked = xr.DataArray(COUNTS, {"y": Y, "x": X}, name="v").stack(cell=("y", "x"))
    table = bg.Samples(stacked, ["x", "y"], "v").to_frame()
    assert_array_equal(table.pivot(index="y", columns="x", values="v").loc[Y, X], COUNTS)
