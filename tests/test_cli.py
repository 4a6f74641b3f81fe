import os
import re
import subprocess
import sys

import pytest
import xarray as xr

import bayesgeo as bg
from bayesgeo.cli import main


def command(*arguments, folder):
    return subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True, check=True)


@pytest.mark.slow
def test_a_short_demo_validates_and_writes_its_results(tmp_path):
    run = command("-m", "bayesgeo", "demo", "--out", "results", "--draws", "8", folder=tmp_path)
    assert "NOT converged" in run.stdout
    assert "Traceback" not in run.stderr
    # Predicting the median of the known Cd everywhere gives 0.56.
    assert float(re.search(r"error of the median +([\d.]+)", run.stdout)[1]) < 0.45
    assert bg.load(tmp_path / "results" / "fit.nc").diagnostics.solver == "vecchia"
    assert xr.load_dataset(tmp_path / "results" / "maps.nc")["median"].count() == 3 * 5957
    assert len(list((tmp_path / "results").glob("*.png"))) == 4
    assert run.stdout.rstrip().endswith(os.path.join("results", "report.html"))
    report = (tmp_path / "results" / "report.html").read_text("utf-8")
    assert "Cd above 0.8 mg/kg" in report
    assert "Not shown" not in report
    assert len(report) < 10e6


def test_a_bad_folder_gives_one_line_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    assert main(["demo", "--out", str(tmp_path / "file")]) == 1
    printed = capsys.readouterr()
    assert not printed.out
    assert re.fullmatch(r"bayesgeo: error: Cannot make the folder .*--out\.\n", printed.err)


def test_importing_the_package_does_not_load_pymc(tmp_path):
    code = "import sys, bayesgeo, bayesgeo.cli; print('pymc' in sys.modules)"
    assert command("-c", code, folder=tmp_path).stdout == "False\n"


def test_a_warning_points_at_a_script_beside_the_package():
    script = os.path.dirname(bg.__file__) + "_study.py"
    with pytest.warns(bg.ReliabilityWarning) as caught:
        exec(compile("from bayesgeo.errors import warn; warn('Careful.')", script, "exec"), {})
    assert caught[0].filename == script
