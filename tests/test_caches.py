"""Compiled code with nowhere usual to go. Files stand where folders are wanted, which stops even root."""

import os
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from bayesgeo import caches

KERNEL = """
from bayesgeo.compiled import cached_kernel

@cached_kernel(nogil=True)
def double(x):
    return 2 * x
"""

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Homes and temporary folders differ there.")


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    """The temporary folder of a user whose home cannot be written to."""
    (tmp_path / "file").touch()
    monkeypatch.setenv("HOME", str(tmp_path / "file" / "home"))
    for name in ("XDG_CACHE_HOME", "NUMBA_CACHE_DIR", "PYTENSORRC"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("PYTENSOR_FLAGS", "")
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    folder = tmp_path / "it's, temporary"
    folder.mkdir()
    monkeypatch.setenv("TMPDIR", str(folder))
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return folder


@pytest.mark.parametrize("can_be_cached", [True, False])
def test_a_kernel_in_a_read_only_installation_runs(can_be_cached, temporary, tmp_path, monkeypatch):
    (tmp_path / "__pycache__").touch()
    (tmp_path / "installed.py").write_text(KERNEL, "utf-8")
    if not can_be_cached:
        monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "file"))
    double = runpy.run_path(str(tmp_path / "installed.py"))["double"]
    assert double(21) == 42
    assert double.targetoptions["nogil"]
    assert any(temporary.rglob("*.nbc")) == can_be_cached
    assert numba.config.CACHE_DIR == ""


def test_pytensor_is_imported_without_a_home(temporary, monkeypatch):
    monkeypatch.setenv("PYTENSOR_FLAGS", "floatX=float32")
    code = (
        "from bayesgeo import caches; caches.give_pytensor_a_folder(); import pytensor.link.numba.cache;"
        "print(pytensor.config.floatX, pytensor.config.compiledir)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    float_type, folder = done.stdout.strip().split(" ", 1)
    assert float_type == "float32"
    assert Path(folder).is_relative_to(temporary.resolve())


@pytest.mark.parametrize("source", ["home", "flags", "file"])
def test_a_users_own_folder_for_pytensor_is_kept(source, temporary, tmp_path, monkeypatch):
    (tmp_path / "settings").write_text("[global]\nbase_compiledir = /scratch\n", "utf-8")
    settings = {
        "home": ("HOME", str(tmp_path)),
        "flags": ("PYTENSOR_FLAGS", "base_compiledir=/scratch"),
        "file": ("PYTENSORRC", str(tmp_path / "settings")),
    }
    monkeypatch.setenv(*settings[source])
    monkeypatch.delitem(sys.modules, "pytensor", raising=False)
    before = dict(os.environ)
    caches.give_pytensor_a_folder()
    assert dict(os.environ) == before
    assert not any(temporary.iterdir())


def test_a_temporary_folder_that_others_could_fill_is_not_used(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    folder = caches.private_temporary_folder()
    assert folder.parent == tmp_path
    assert caches.private_temporary_folder() == folder

    folder.chmod(0o777)
    assert caches.private_temporary_folder() is None

    folder.rmdir()
    folder.symlink_to(tmp_path)
    assert caches.private_temporary_folder() is None

    another_user = os.geteuid() + 1
    monkeypatch.setattr(os, "geteuid", lambda: another_user)
    assert caches.private_temporary_folder() is None
