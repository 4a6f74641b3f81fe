"""Worker processes on this machine give the results of one process, even if one is killed."""

import os
import signal
import threading
import time

import numpy as np
import oracles
import pytest
import xarray as xr
from distributed import Client, LocalCluster, WorkerPlugin

import bayesgeo as bg
from bayesgeo.data import grid as grids
from bayesgeo.inference import nuts
from bayesgeo.likelihood import limits

RANGE_ONLY = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(sill=oracles.SILL)])


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        yield client


def kill_a_worker_during(client, task, mark):
    """The first worker to start such a task dies within it. `mark` is a file that says so."""

    class Kill(WorkerPlugin):
        def transition(self, key, start, finish, **_):
            if finish == "executing" and str(key).startswith(task):
                try:
                    mark.touch(exist_ok=False)
                except FileExistsError:
                    return
                threading.Timer(0.01, os.kill, (os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))).start()
                time.sleep(0.005)

    client.register_plugin(Kill(), name="kill")


@pytest.fixture(scope="module")
def samples(samples_of):
    return samples_of(oracles.simulated_frame(0, 30))


@pytest.mark.slow
def test_chains_are_the_same_though_a_worker_dies_and_they_must_be_lengthened(client, samples, tmp_path, monkeypatch):
    monkeypatch.setattr(nuts, "_FIRST_CHECK", 50)
    kill_a_worker_during(client, "call", tmp_path / "killed")
    there, here = (RANGE_ONLY.fit(samples, seed=1, client=each) for each in (client, None))
    assert (tmp_path / "killed").exists()
    assert here.diagnostics.draws > 150
    xr.testing.assert_equal(there.idata, here.idata)


@pytest.mark.filterwarnings("ignore::bayesgeo.ReliabilityWarning")
def test_chains_on_the_stand_in_are_the_same(client, samples_of):
    larger = samples_of(oracles.simulated_frame(0, 85))
    there, here = (RANGE_ONLY.fit(larger, seed=1, draws=80, tune=50, client=each) for each in (client, None))
    assert there.diagnostics.stand_in == "diagonal"
    xr.testing.assert_allclose(there.idata["posterior"], here.idata["posterior"], rtol=1e-8)


def test_candidates_are_the_same_and_their_warnings_come_back(client, samples, true_model):
    models, found = {"free": RANGE_ONLY, "fixed": true_model}, []
    for each in (client, None):
        with pytest.warns(bg.ReliabilityWarning, match="^free: "):
            found.append(bg.fit_all(models, samples, client=each, seed=1, draws=10, tune=20))
    for name in models:
        xr.testing.assert_allclose(found[0][name].idata, found[1][name].idata, rtol=1e-10)


def test_folds_are_the_same(client, samples):
    fit = RANGE_ONLY.fit(samples, method="map", seed=1)
    xr.testing.assert_allclose(*(fit.cross_validate("block", blocks=3, refit=True, client=x) for x in (client, None)))
    with pytest.raises(bg.InputError, match="refit=True"):
        fit.cross_validate(client=client)


@pytest.fixture
def grid(monkeypatch):
    """Five strips, of which the first is all masked."""
    monkeypatch.setattr(grids, "STRIP_NODES", 40)
    x, y = np.linspace(0, 100, 10), np.linspace(100, 0, 19)
    return bg.Grid(x=x, y=y, mask=np.add.outer(y, x / 9) < 75)


def test_maps_are_lazy_and_stream_to_zarr_though_a_worker_dies(client, fit, grid, tmp_path):
    lazy = fit.predict(grid, thresholds={"a": 20}, client=client)
    assert lazy["mean"].chunks == ((2,), (4, 4, 4, 4, 3), (10,))
    kill_a_worker_during(client, "_strip", tmp_path / "killed")
    lazy.to_zarr(tmp_path / "maps.zarr", zarr_format=2)
    assert (tmp_path / "killed").exists()
    expected = fit.predict(grid, thresholds={"a": 20})
    xr.testing.assert_allclose(xr.open_zarr(tmp_path / "maps.zarr").load(), expected, rtol=1e-9)
    assert (lazy.attrs, lazy["x"].attrs) == (expected.attrs, expected["x"].attrs)
    for method in (fit.components, fit.factors):
        xr.testing.assert_allclose(method(grid, draws=2, client=client).compute(), method(grid, draws=2), rtol=1e-9)


def test_local_neighbourhoods_do_not_depend_on_where_a_strip_is_mapped(true_model, samples_of, grid, monkeypatch):
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    fit = true_model.fit(samples_of(oracles.simulated_frame(0, 600)))
    apart = xr.concat([fit.predict(strip) for strip in list(grids.strips_of(grid))[1:]], "y")
    xr.testing.assert_allclose(apart, fit.predict(grid).isel(y=slice(4, None)), rtol=1e-10)


def test_faults_are_found_before_any_task(client, fit, grid):
    for options, message in (
        ({"thresholds": {"c": 1}}, "no variable 'c'"),
        ({"client": "cluster"}, "distributed.Client"),
    ):
        with pytest.raises(bg.InputError, match=message):
            fit.predict(grid, **{"client": client} | options)
