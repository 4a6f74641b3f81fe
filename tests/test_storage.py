import errno
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesgeo as bg

GRID = bg.Grid(x=[10, 40], y=[20, 60, 70])


@pytest.fixture
def saved(fixed_fit, tmp_path):
    fixed_fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


def test_a_fit_comes_back_whole_and_can_be_saved_over_itself(fit, saved):
    fit.save(saved)
    bg.load(saved).save(saved)
    loaded = bg.load(saved)
    assert (loaded.model, loaded.diagnostics, loaded.samples.units) == (fit.model, fit.diagnostics, fit.samples.units)
    xr.testing.assert_identical(loaded.idata, fit.idata)
    xr.testing.assert_identical(loaded.predict(GRID), fit.predict(GRID))


def test_odd_names_and_every_kind_of_column_survive(true_model, frame, saved):
    names = ["Cd mg/kg", "=µS/cm <b>"]
    frame = frame[:6].rename(columns=dict(zip("ab", names, strict=True)))
    frame = frame.assign(
        rock=pd.Categorical(["marl", None, "clay"] * 2, ["marl", "clay"], ordered=True),
        note=["", "NA", None, "é\n", "1", '"'],
        mixed=[1, "one", 2.5, None, True, "x"],
        count=pd.array([1, None] * 3, "Int64"),
        flag=[True, False] * 3,
        day=pd.to_datetime(["2020-01-01", None] * 3),
        moment=pd.date_range("2020-03-27", periods=6, tz="Europe/Zurich"),
    ).set_index(pd.Index(list("pqrstu"), name="site"))
    frame[7] = np.float32(0.1)
    true_model.fit(bg.Samples(frame, ["x", "y"], names)).save(saved)
    loaded = bg.load(saved)
    pd.testing.assert_frame_equal(loaded.samples.to_frame(), frame, check_exact=True)
    assert list(loaded.predict(GRID)["variate"]) == names


def test_a_failed_write_leaves_the_older_file_whole(fit, saved, monkeypatch):
    before, write = saved.read_bytes(), Path.write_bytes

    def fill_the_disk(path, content):
        write(path, content[:5000])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


def test_unusable_paths_are_refused(fixed_fit, saved):
    for path, message in [
        (saved.parent, "is a folder"),
        (saved.parent / "no" / "f.nc", "does not exist"),
        (saved, "already exists"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            fixed_fit.save(path, overwrite=False)
    with pytest.raises(bg.InputError, match="There is no file"):
        bg.load(saved.parent / "other.nc")


@pytest.mark.parametrize("kept", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file_is_refused(saved, kept):
    content = saved.read_bytes()
    saved.write_bytes(content[: int(kept * len(content))])
    with pytest.raises(bg.InputError, match=r"fit\.nc is cut short"):
        bg.load(saved)


def test_a_changed_number_is_noticed(fixed_fit, saved):
    number = fixed_fit.samples.to_frame()["x"].to_numpy()[3].tobytes()
    saved.write_bytes(saved.read_bytes().replace(number, bytes(8)))
    with pytest.raises(bg.InputError, match="damaged"):
        bg.load(saved)


def test_foreign_and_newer_files_are_refused(fixed_fit, saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(bg.InputError, match=r"version 99.*Upgrade"):
        bg.load(saved)
    fixed_fit.idata.to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(bg.InputError, match="netCDF file, but not a saved fit"):
        bg.load(saved)
    saved.write_text("x,y,Cd\n1,2,3\n")
    with pytest.raises(bg.InputError, match="not a saved fit"):
        bg.load(saved)


def test_groups_and_attributes_that_a_user_adds_are_kept(fixed_fit, saved):
    idata = fixed_fit.idata.copy()
    idata["notes"] = xr.Dataset({"depth": ("layer", [0.1, 0.3])})
    idata.attrs["survey"] = "spring"
    replace(fixed_fit, idata=idata).save(saved)
    xr.testing.assert_identical(bg.load(saved).idata, idata)


def test_what_the_file_has_no_room_for_is_named(fixed_fit, saved):
    idata = fixed_fit.idata.copy()
    idata["samples"] = xr.Dataset({"depth": ("layer", [0.1, 0.3])})
    idata.attrs["model"] = "mine"
    with pytest.warns(bg.ReliabilityWarning, match="attribute 'model', the group 'samples'"):
        replace(fixed_fit, idata=idata).save(saved, overwrite=True)
    assert bg.load(saved).model == fixed_fit.model


def test_rounded_terms_take_under_a_quarter_of_their_room_in_memory(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        for group in ("log_likelihood", "posterior_predictive"):
            terms = fit.idata[group]["value"]
            # However many draws there are, each value's 30 lowest densities are kept exactly.
            exact_tails = 30 * 8 * terms.sizes["observation"] * (group == "log_likelihood")
            assert file[group]["value"].id.get_storage_size() < exact_tails + terms.nbytes / 4
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        for group in fit.idata.children:
            xr.testing.assert_equal(tree[group].to_dataset(), fit.idata[group].to_dataset())


def test_damage_to_compressed_numbers_is_noticed(wide_fit, tmp_path):
    path = tmp_path / "fit.nc"
    wide_fit.save(path)
    whole = path.read_bytes()
    with h5py.File(path) as file:
        names = ["long_sill.triangle", "long_sill.remainder", "long_correlation.remainder"]
        chunks = [file["posterior"][name].id.get_chunk_info(0) for name in names]
    for chunk in chunks:
        damaged = bytearray(whole)
        damaged[chunk.byte_offset + chunk.size // 2] ^= 1
        path.write_bytes(damaged)
        with pytest.raises(bg.InputError, match="damaged"):
            bg.load(path)


def assert_same_bits(found, expected):
    xr.testing.assert_identical(found, expected)
    for group in expected.children:
        assert list(found[group].data_vars) == list(expected[group].data_vars)
        for name, array in expected[group].variables.items():
            assert found[group][name].to_numpy().tobytes() == array.to_numpy().tobytes()


def test_large_matrices_are_stored_as_the_triangles_of_the_sills_and_come_back_to_the_bit(wide_fit, tmp_path):
    wide_fit.save(tmp_path / "fit.nc")
    assert_same_bits(bg.load(tmp_path / "fit.nc").idata, wide_fit.idata)
    with h5py.File(tmp_path / "fit.nc") as file:
        stored = sum(array.id.get_storage_size() for array in file["posterior"].values())
        sill = wide_fit.idata["posterior"]["long_sill"].to_numpy()
        np.testing.assert_array_equal(file["posterior/long_sill.triangle"][..., :3], sill[..., [0, 1, 1], [0, 0, 1]])
    assert stored < wide_fit.idata["posterior"].nbytes / 3


def test_matrices_that_a_user_has_changed_come_back_too(wide_fit, tmp_path):
    posterior = wide_fit.idata["posterior"].to_dataset().copy(deep=True)
    posterior["nugget_sill"][0, 0, 0, 1] *= 2
    posterior["short_sill"][0, 0, 0, 1] = np.nextafter(posterior["short_sill"][0, 0, 0, 1], 9)
    posterior["short_correlation"][0, 0, 0, 1] = np.nan
    posterior["long_sill"].attrs["units"] = "ppm"
    posterior["own_correlation"] = posterior["long_correlation"].astype("float32")
    clashing = posterior.assign({"short_sill.remainder": posterior["short_range"]})
    idata = xr.DataTree.from_dict({"posterior": posterior, "posterior/inner": posterior, "notes": clashing})
    replace(wide_fit, idata=idata).save(tmp_path / "fit.nc")
    assert_same_bits(bg.load(tmp_path / "fit.nc").idata, idata)


def test_groups_with_fewer_draws_and_long_lists_of_labels_come_back(fit, tmp_path):
    groups = {name: group.to_dataset() for name, group in fit.idata.children.items()}
    for name in ("log_likelihood", "posterior_predictive"):
        groups[name] = groups[name].isel(draw=slice(None, None, 3))
    labels = np.array(["µS/cm ", "", "Cd"] * 500)
    groups["notes"] = xr.Dataset({"flag": ("entry", np.arange(1500) % 2 == 0)}, {"label": ("entry", labels)})
    idata = xr.DataTree.from_dict(groups)
    replace(fit, idata=idata).save(tmp_path / "fit.nc")
    assert_same_bits(bg.load(tmp_path / "fit.nc").idata, idata)
