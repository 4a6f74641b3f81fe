"""The limit on BLAS's threads, with stand-ins for builds that keep it for each thread or for the process."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from threadpoolctl import ThreadpoolController

from bayesgeo import threads
from bayesgeo.errors import kept_warnings, warn
from bayesgeo.inference import nuts
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options

USUAL_THREADS = 8


class Blas:
    """A library as threadpoolctl sees it, which keeps its limit in `scope`."""

    user_api = "blas"
    internal_api = prefix = filepath = "stand-in"

    def __init__(self, scope):
        self.scope = scope

    @property
    def num_threads(self):
        return getattr(self.scope, "limit", USUAL_THREADS)

    def set_num_threads(self, limit):
        self.scope.limit = limit

    def info(self, *_, **__):
        return {name: getattr(self, name) for name in ("user_api", "internal_api", "prefix", "filepath", "num_threads")}


@pytest.fixture(params=[threading.local, SimpleNamespace], ids=["for each thread", "for the process"])
def blas(request, monkeypatch):
    library = Blas(request.param())
    controller = ThreadpoolController()
    controller.lib_controllers = [library]
    monkeypatch.setattr(threads, "_blas_libraries", lambda: controller)
    return library


def test_every_worker_of_a_map_is_limited(blas):
    assert threads.thread_map(lambda _: blas.num_threads, range(20)) == [1] * 20
    assert blas.num_threads == USUAL_THREADS


def test_every_chain_is_limited(blas):
    seen = set()

    def density(point):
        seen.add(blas.num_threads)
        return -point @ point / 2, -point

    mode = Mode(np.zeros(2), np.eye(2), rivals=np.empty((0, 2)))
    options = Options(draws=5, tune=5, target_accept=0.8, progress=False)
    with threads.one_blas_thread():
        nuts.sample(density, mode, None, options, seed=0)
    assert seen == {1}
    assert blas.num_threads == USUAL_THREADS


def test_limits_that_overlap_in_two_threads_are_lifted(blas):
    second_began = threading.Event()
    first_ended = threading.Event()

    def second():
        with threads.one_blas_thread():
            second_began.set()
            first_ended.wait(10)

    thread = threading.Thread(target=second)
    with threads.one_blas_thread():
        thread.start()
        second_began.wait(10)
    first_ended.set()
    thread.join()
    assert blas.num_threads == USUAL_THREADS


def test_the_installed_blas_is_limited():
    def limits(_):
        return {library["num_threads"] for library in ThreadpoolController().select(user_api="blas").info()}

    assert set.union(*threads.thread_map(limits, range(2))) <= {1}


def test_a_map_within_a_map_starts_no_threads():
    def stays_in_its_thread(_):
        return set(threads.thread_map(lambda _: threading.get_ident(), range(3))) == {threading.get_ident()}

    assert all(threads.thread_map(stays_in_its_thread, range(3)))


def test_warnings_of_workers_are_kept_with_the_callers():
    with kept_warnings() as messages:
        threads.thread_map(warn, ["a", "b"])
    assert sorted(messages) == ["a", "b"]
