"""The commands, from a laboratory's file to a map."""

import io
import os
import re
import shlex
import signal
import sys
import time
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import oracles
import pandas as pd
import pytest
import rasterio
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api.model_writing import to_toml
from bayesgeo.cli import entry, main
from bayesgeo.inference import nuts

DATA = "lab.csv --variables a b --crs EPSG:28992"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys, true_model):
    """Run a command line in a folder that holds lab.csv and true.toml, and return what it printed."""
    monkeypatch.chdir(tmp_path)
    frame = oracles.simulated_frame(0)
    frame.assign(x=frame.x + 1e5).rename(columns=str.upper).to_csv("lab.csv", sep=";", decimal=",", index=False)
    Path("true.toml").write_text(to_toml(true_model), "utf-8")

    def run(line, status=0):
        try:
            returned = main(shlex.split(line))
        except SystemExit as stop:
            returned = stop.code
        printed = capsys.readouterr()
        assert returned == status, printed.err
        return printed

    return run


def test_from_a_file_to_a_map_and_a_report(run, fixed_fit):
    run(f"fit {DATA} --model true.toml -o fit.nc")
    run("map fit.nc --spacing 10 --bounds 100000 0 100100 50 --thresholds a=3 -o maps.tif")
    with rasterio.open("maps.tif") as file:
        found = dict(zip(file.descriptions, next(file.sample([(100025, 15)])), strict=True))
    expected = fixed_fit.predict(pd.DataFrame({"x": [25], "y": [15]}), thresholds={"a": 3}).sel(variate="a")
    assert_allclose([found["a mean"], found["a exceedance"]], np.ravel([expected["mean"], expected["exceedance"]]))
    run("map fit.nc --raster maps.tif --within 9 --what components -o parts.nc")
    run("map fit.nc --what realisations --draws 2 -o fields.png")
    run("map fit.nc --targets lab.csv -o points.csv")
    assert_allclose(pd.read_csv("points.csv")["b mean"], oracles.simulated_frame(0).b)
    assert "Wrote r.html" in run("report fit.nc --spacing 20 --title Trial -o r.html").out
    assert "<h1>Trial" in Path("r.html").read_text("utf-8")


def test_variograms_are_printed_drawn_and_tabulated(run, fixed_fit):
    assert len(run(f"variogram {DATA} --edges 5").out.splitlines()) == 1 + 3 * 5
    run(f"variogram {DATA} --edges 0 20 40 --azimuth 0 90 -o v.csv")
    table = pd.read_csv("v.csv").query("variate == 'a' and variate2 == 'b' and azimuth == 90")
    assert_allclose(table["gamma"], bg.variogram(fixed_fit.samples, [0, 20, 40], 90)["gamma"][:, 0, 1])
    run(f"variogram {DATA} -o v.png")
    assert Path("v.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.filterwarnings("ignore::bayesgeo.ReliabilityWarning")
def test_fits_are_ranked_only_on_the_same_values(run, fit):
    fit.save("spatial.nc")
    bg.LMC([bg.Nugget()], transform="log").fit(fit.samples, seed=0, draws=60, tune=60).save("white.nc")
    assert run("compare white.nc spatial.nc -o ranks.csv").out.splitlines()[1].startswith("spatial.nc")
    assert list(pd.read_csv("ranks.csv")["fit"]) == ["spatial.nc", "white.nc"]
    other = bg.load("white.nc")
    other.idata["observed_data"]["value"].values[0] += 1
    other.save("other.nc")
    assert "different values" in run("compare spatial.nc other.nc", 1).err


@pytest.mark.parametrize(
    ("line", "message", "status"),
    [
        ("fit lab.csv --variables a bb -o f.nc", "no column 'bb'. Did you mean 'B'", 1),
        (f"fit {DATA} -o nowhere/f.nc", "does not exist", 1),
        (f"fit {DATA} -o true.toml", "already exists. Choose another name, or add --overwrite", 1),
        (f"fit {DATA} -o lab.csv --overwrite", "also an input", 1),
        (f"fit {DATA} --model typo.toml -o f.nc", "key 'rnage'", 1),
        ("fit doubt.csv --coords x --variables a -o f.nc", '--decimal "." or --decimal ","', 1),
        ("map missing.nc -o m.jpg", "does not end in a format", 1),
        ("map lab.csv -o m.tif", "not a saved fit", 1),
        ("map f.nc -o m.tif --thresholds a", "not NAME=VALUE", 2),
        ("fit lab.csv", "required", 2),
    ],
)
def test_a_mistake_is_one_line_before_any_work(line, message, status, run):
    Path("typo.toml").write_text('structures = [{kind = "Cubic", rnage = 1}]')
    Path("doubt.csv").write_text("x;a\n1;1,234")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    printed = run(line, status)
    assert re.fullmatch(rf"bayesgeo: error: .*{re.escape(message)}.*\n", printed.err)
    assert not printed.out
    assert before == {path: path.read_bytes() for path in Path().iterdir()}


@pytest.mark.filterwarnings("default::bayesgeo.ReliabilityWarning")
@pytest.mark.parametrize("stage", ["sampling", "leave-one-out"])
def test_ctrl_c_saves_the_draws_so_far(stage, run, monkeypatch):
    def interrupt(*_):
        signal.raise_signal(signal.SIGINT)
        time.sleep(5)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    monkeypatch.setattr(nuts, "_FIRST_CHECK", 20)
    if stage == "sampling":
        monkeypatch.setattr(nuts.Mixing, "enough", property(interrupt))
    else:
        monkeypatch.setattr("bayesgeo.api.fitting.pointwise_groups", interrupt)
    try:
        printed = run(f"fit {DATA} --model intrinsic --tune 20 {'--draws 20' * (stage != 'sampling')} -o f.nc", 130)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert "marked as incomplete" in printed.out
    assert bg.load("f.nc").diagnostics.interrupted
    assert bg.load("f.nc").idata["posterior"].sizes["draw"] >= 20
    assert "incomplete" in run("map f.nc --spacing 50 -o m.csv").err


@pytest.mark.parametrize("command", ["drillholes", "variogram", "fit", "map", "compare", "report", "demo"])
def test_each_command_has_help_with_an_example(command, run):
    assert f"example:\n  bayesgeo {command} " in run(f"{command} --help").out


@pytest.mark.parametrize(
    ("encoding", "errors", "shown"),
    [("cp1252", "strict", "\\u03b413é"), ("ascii", "surrogateescape", "\\u03b413\\xe9"), ("utf-8", "strict", "δ13é")],
)
def test_output_that_cannot_spell_a_name_escapes_it(encoding, errors, shown, run):
    oracles.simulated_frame(0).rename(columns={"a": "δ13é"}).to_csv("ж.csv", index=False)
    output = io.TextIOWrapper(io.BytesIO(), encoding, errors)
    with redirect_stdout(output):
        run("fit ж.csv --variables δ13é b --model true.toml -o ж.nc")
        run("variogram ж.csv --variables δ13é --edges 3")
    printed = output.buffer.getvalue().decode(encoding)
    assert shown in printed.splitlines()[-1]
    assert output.errors == errors
    assert bg.load("ж.nc").samples.variables[0] == "δ13é"


@pytest.mark.skipif(sys.platform == "win32", reason="A closed pipe is an ordinary error there.")
def test_a_reader_that_stops_early_is_no_error(run):
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "w", encoding="utf-8") as pipe, redirect_stdout(pipe):
        assert not run(f"variogram {DATA}", 141).err


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Use one of: .csv, .png. See ./a .b", "Use one of: .csv, .png. See ./a .b"),
        ("Choose one with sheet=. Or\n give crs=, or layer=.", "Choose one with --sheet. Or give --crs, or --layer."),
        ('Use method="nuts" or target_accept=.99.', 'Use --method "nuts" or --target-accept .99.'),
        ("1,5 (decimal= needed)", "1,5 (--decimal needed)"),
    ],
)
def test_messages_name_flags_and_keep_the_rest(message, expected):
    assert entry._in_flags(message) == expected
