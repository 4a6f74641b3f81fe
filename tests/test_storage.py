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
