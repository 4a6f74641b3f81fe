"""The code in the README, the manual and the case studies runs."""

import inspect
import re
import runpy
import sys
from functools import partial, partialmethod
from pathlib import Path

import networks
import pytest

import bayesgeo as bg
from bayesgeo.api.model import Model
from bayesgeo.api.model_reading import from_toml

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]

pytestmark = pytest.mark.filterwarnings("ignore")


def blocks(page, language):
    return re.findall(rf"(?<!-->\n)^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.fixture
def small_surveys(monkeypatch, hasty):
    """Every tenth site and a few draws: enough to run each line, though not to learn anything."""

    def thinned(load, *arguments, **options):
        full = load(*arguments, **options)
        return bg.Samples(full.to_frame()[::10], full.coords, full.variables, units=full.units)

    for name in ("jura", "meuse"):
        monkeypatch.setattr(bg.datasets, name, partial(thinned, getattr(bg.datasets, name)))
    networks.shorten_irish_wind(monkeypatch)
    monkeypatch.setattr(Model, "fit", partialmethod(Model.fit, draws=15, tune=8))


@pytest.mark.slow
@pytest.mark.usefixtures("small_surveys")
def test_the_examples_run_in_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for page in PAGES:
        for code in blocks(page, "python"):
            exec(compile(code, str(page), "exec"), names)
        for text in blocks(page, "toml"):
            assert from_toml(text).structures
    assert bg.load("jura.nc").samples.variables == ("Cd", "Ni", "Zn")


@pytest.mark.slow
@pytest.mark.usefixtures("small_surveys")
@pytest.mark.parametrize(
    "folder", [path.parent for path in sorted(ROOT.glob("case_studies/*/run.py"))], ids=lambda p: p.name
)
def test_a_case_study_redraws_its_figures(folder, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.setattr(sys, "argv", ["run", "--quick", "--out", str(tmp_path)])
    runpy.run_path(folder / "run.py")
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in folder.glob("*.png")}


def test_links_lead_somewhere():
    for page in [*PAGES, *ROOT.glob("case_studies/**/*.md")]:
        for target in re.findall(r"\]\((?!https:)([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), (page, target)


def test_the_calls_in_the_table_of_papers_exist(fixed_fit):
    names = {"bg": bg, "fit": fixed_fit, "model": fixed_fit.model, "scales": fixed_fit.coregionalization}
    calls = re.findall(r"`((?:bg|fit|model|scales)\.[\w.]+)([^`]*)`", (ROOT / "docs/papers.md").read_text("utf-8"))
    assert len(calls) > 100
    for call, arguments in calls:
        thing = eval(call, names)
        for keyword in re.findall(r"(\w+)=", arguments):
            assert keyword in inspect.signature(thing).parameters, call
