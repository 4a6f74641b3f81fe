"""A fit that a release saved opens whole, and means the same.

The files in format_1 were written by bayesgeo 0.1.0, and those in format_2 by the first code to have that format.
Never write them again: migrate on loading.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import saved_fits
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.problem.observation import choices

FORMAT_1 = Path(__file__).parent / "format_1"
FORMAT_2 = Path(__file__).parent / "format_2"

CHOOSING_RULES = (
    "bayesgeo.data.samples.Samples.__init__",
    "bayesgeo.data.design.Covariate.of",
    "bayesgeo.data.indicators.Classes.of",
    "bayesgeo.data.compositions.checked_total",
    "bayesgeo.problem.observation.recoding._fitted",
    "bayesgeo.problem.specification.copied_values",
    "bayesgeo.problem.specification.spread_of",
)


def switch_off_choosing(monkeypatch):
    for rule in CHOOSING_RULES:
        monkeypatch.setattr(rule, lambda *_, rule=rule, **__: pytest.fail(f"{rule} was called."))


def check_results(fit, folder, name):
    expected = pd.read_csv(folder / f"{name}.results.csv")
    found = saved_fits.results(fit, saved_fits.read_targets(folder / f"{name}.targets.csv"))
    assert set(found) == set(expected["result"])
    for result, rows in expected.groupby("result"):
        assert_allclose(found[result], rows["value"], rtol=1e-5, atol=1e-12, err_msg=result)


@pytest.mark.parametrize("name", ["lmc", "delay", "bmc", "lccm"])
def test_each_family_loads_and_predicts_the_same(name):
    fit = bg.load(FORMAT_1 / f"{name}.nc")
    assert type(fit.model).__name__.lower() == name.replace("delay", "lmc")
    assert {"posterior", "prior", "sample_stats", "log_likelihood"} <= set(fit.idata.children)
    assert (fit.diagnostics.chains, fit.diagnostics.draws, len(fit.samples.to_frame())) == (2, 8, 30)

    expected = pd.read_csv(FORMAT_1 / f"{name}.csv")
    targets = expected[["x", "y", "rock"]].drop_duplicates()
    found = fit.predict(targets)
    for field in ("mean", "sd", "median", "lower", "upper"):
        assert_allclose(found[field].to_numpy().ravel(), expected[field], rtol=1e-5)
    component = fit.components(targets)["mean"].sel(structure="u", variate="b")
    assert_allclose(component, expected["component"].dropna(), rtol=1e-5)


# Sixteen draws are too few to reweight, and to give a steady mean.
@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
@pytest.mark.parametrize("name", saved_fits.FORMAT_1_CASES)
def test_what_was_fitted_or_chosen_means_the_same(name):
    check_results(bg.load(FORMAT_1 / f"{name}.nc"), FORMAT_1, name)


@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
@pytest.mark.parametrize("name", saved_fits.FORMAT_1_CASES)
def test_saved_again_it_needs_none_of_the_old_rules(name, tmp_path, monkeypatch):
    """Format 2 stores what was fitted or chosen, so it opens with every rule that would choose again switched off."""
    bg.load(FORMAT_1 / f"{name}.nc").save(tmp_path / "again.nc")
    switch_off_choosing(monkeypatch)
    check_results(bg.load(tmp_path / "again.nc"), FORMAT_1, name)


@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
@pytest.mark.parametrize("name", saved_fits.FORMAT_2_CASES)
def test_format_2_means_the_same_from_its_stored_choices_alone(name, monkeypatch):
    switch_off_choosing(monkeypatch)
    check_results(bg.load(FORMAT_2 / f"{name}.nc"), FORMAT_2, name)


def test_format_2_keeps_copied_rows_in_the_table_and_out_of_the_likelihood():
    fit = bg.load(FORMAT_2 / "copied_rows.nc")
    assert len(fit.samples.to_frame()) == saved_fits.SITES + 10
    assert fit.idata["log_likelihood"].sizes["observation"] == 2 * saved_fits.SITES


def test_format_2_keeps_the_types_of_the_table():
    taken = bg.load(FORMAT_2 / "time_zone.nc").samples.to_frame()["taken"]
    assert str(taken.dt.tz) == "Europe/Zurich"
    assert taken.iloc[0].isoformat() == "2024-03-15T09:30:00+01:00"
    assert taken.iloc[-1].isoformat() == "2024-04-19T09:30:00+02:00"

    rocks = bg.load(FORMAT_2 / "heights_in_feet.nc").samples.to_frame()["rock"]
    assert list(rocks.cat.categories) == ["chalk", "shale"]


@pytest.mark.parametrize(("rules", "ends_at_zero"), [(choices.FORMAT_1, False), (choices.NEW_FIT, True)])
def test_normal_scores_with_a_single_zero_go_below_it_only_in_format_1(rules, ends_at_zero):
    table = pd.DataFrame({"x": range(20), "v": [0.0, *range(3, 22)]})
    problem = problem_of(bg.LMC(transform="normal-score"), bg.Samples(table, ["x"], ["v"]), rules)
    (transform,) = problem.observations.transforms
    assert (transform.inverse(np.array(-6.0)) == 0) == ends_at_zero
