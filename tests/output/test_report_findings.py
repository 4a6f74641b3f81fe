"""The report's sentences and slices, against posteriors and maps whose answers are known."""

import re
from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from wide_surveys import GROUP, NAMES

import bayesgeo as bg
from bayesgeo.output import report, report_limits, report_scales, report_trust
from bayesgeo.output.report_view import View, stacked
from bayesgeo.output.report_words import percent

GRID = bg.Grid(x=[20, 50, 80], y=[30, 60])
SPREAD = np.linspace(0, 1, 101)
"""Draws whose median is 0.5, and whose 90% interval is 0.05 to 0.95."""


def text_of(finding):
    return " ".join(finding.sentences)


def with_draws(fit, *, without=(), **parameters):
    """A fixed fit as if it had 101 draws, in which some parameters vary."""
    posterior = fit.idata["posterior"].to_dataset().isel(draw=[0] * len(SPREAD)).drop_vars(without)
    for name, draws in parameters.items():
        dims = ("variate", "variate2") if draws.ndim == 3 else ("axis",) if "velocity" in name else ("variate",)
        posterior[name] = (("chain", "draw", *dims[: draws.ndim - 1]), draws[None])
    return replace(fit, idata=xr.DataTree.from_dict({"posterior": posterior}))


@pytest.fixture
def findings_of(tmp_path, monkeypatch):
    """Write a whole report, in which nothing may be missing, and return the text above its first section."""
    monkeypatch.setattr(report.Figure, "savefig", lambda *_, **__: None)

    def findings_of(fit, *arguments):
        fit.report(tmp_path / "r.html", *arguments)
        page = (tmp_path / "r.html").read_text("utf-8")
        assert "Not shown" not in page
        return page[page.index("<h1") : page.index("<h2")]

    return findings_of


def test_ranges_and_shares_come_with_their_intervals(fixed_fit):
    nugget = SPREAD[:, None, None] * np.eye(2)
    fit = with_draws(fixed_fit, exponential_range=20 + 20 * SPREAD, nugget_sill=nugget)
    of_nugget, of_exponential = report_scales.scales(fit, fixed_fit._problem.observations).sentences
    assert "33% (5% to 49%) for a and 38% (6% to 54%) for b" in of_nugget
    assert "about 30 (21 to 39) apart. Its share of the variation is 67% (51% to 95%) for a" in of_exponential


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"exponential_range": 200 * SPREAD}, "may reach beyond the survey"),
        ({"exponential_range": np.outer(1 + 0 * SPREAD, [10, 20])}, "about 10 for a and 20 for b apart"),
        ({"exponential_ratio": SPREAD}, "0.5 (0.05 to 0.95) times as far across it"),
        ({"exponential_duration": 20 * SPREAD, "without": "exponential_range"}, "in time. It lasts about 10 (1 to 19)"),
        ({"exponential_velocity": np.outer(1 + 0 * SPREAD, [3, -4])}, "speed of travel is 5 "),
    ],
)
def test_other_parameters_of_a_scale_are_put_in_words(changes, words, fixed_fit):
    observations = fixed_fit._problem.observations
    assert words in text_of(report_scales.scales(with_draws(fixed_fit, **changes), observations))


@pytest.mark.parametrize(
    ("draws", "words"),
    [
        (SPREAD - 0.1, "no clear link, since the interval holds zero, between a and b, 0.40 (-0.05 to 0.85)"),
        (SPREAD, "perhaps only weakly: a and b, 0.50 (0.05 to 0.95)"),
        (0.6 + 0.4 * SPREAD, "tend to rise and fall together: a and b, 0.80 (0.62 to 0.98)"),
        (0.8 + 0.2 * SPREAD, "rise and fall together closely"),
        (-0.4 - 0.2 * SPREAD, "tend to move in opposite ways: a and b, -0.50 (-0.59 to -0.41)"),
        (1 + 0 * SPREAD, "the model imposes"),
    ],
)
def test_a_correlation_earns_its_words_by_its_interval(draws, words, fixed_fit):
    fit = with_draws(fixed_fit, exponential_correlation=np.where(np.eye(2), 1, draws[:, None, None]))
    _, of_exponential, _ = report_scales.together(fit, fixed_fit._problem.observations).sentences
    assert words in of_exponential.replace("\N{MINUS SIGN}", "-")


def test_many_variables_are_told_in_their_true_groups(wide_fit):
    of_nugget, _, of_long, _ = report_scales.together(wide_fit, wide_fit._problem.observations).sentences
    groups = re.search(r"together: (.*)\. Within", of_long)[1].split("; ")
    found = {frozenset(re.split(", | and ", group)) for group in groups}
    assert found == {frozenset(np.array(NAMES)[group == GROUP]) for group in range(3)}
    assert "holds zero for 66 of 66 pairs" in of_nugget


def test_limits_count_only_the_nodes_that_are_mapped(fixed_fit):
    predictions = fixed_fit.predict(GRID, thresholds={"a": 3})
    predictions["exceedance"].loc["a"] = [[0.05, 0.95, 0.6], [np.nan, 0.3, 0.1]]
    text = text_of(report_limits.limits(predictions, {"a": 3}))
    assert "a above 3 at an expected 40% of the 5 mapped points" in text
    assert re.findall(r"\b(?:not|more\)|less\)) at (\d+)%", text) == ["40", "20", "40"]
    assert "highest, 95%, at x = 50, y = 30." in text


def test_rounding_makes_nothing_absent_or_universal():
    assert [percent(share) for share in (0, 0.001, 0.5, 0.999, 1)] == ["0%", "under 1%", "50%", "over 99%", "100%"]


@pytest.mark.parametrize(("coverage", "is_too_narrow"), [(0.85, False), (0.7, True)])
def test_trust_compares_with_a_flat_map_and_names_narrow_intervals(coverage, is_too_narrow, fixed_fit):
    scores = fixed_fit.cross_validate().copy(deep=True)
    scores["coverage"].loc["b"] = coverage
    finding = report_trust.trust(fixed_fit, fixed_fit._problem.observations, scores, None, has_cautions=False)
    b = fixed_fit.samples.to_frame()["b"]
    assert f"{scores['mae'].sel(variate='b').item():.3g} for b. Guessing" in text_of(finding)
    assert f"{(b - b.median()).abs().mean():.3g} for b. Far" in text_of(finding)
    assert ("too narrow for b" in text_of(finding)) == is_too_narrow
    assert "own uncertainty is left out" in text_of(finding)


def test_one_variable_under_a_power_variogram_has_no_shares_and_no_partners(frame, findings_of):
    model = bg.LMC([bg.Nugget(sill=0.2), bg.Power(sill=0.02, exponent=1)])
    text = findings_of(model.fit(bg.Samples(frame, ["x", "y"], "b")), GRID)
    assert "keeps growing with distance" in text
    assert "Its share" not in text
    assert "What varies together" not in text


@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
def test_classes_have_shares_of_the_map_and_no_correlations_among_their_indicators(frame, findings_of):
    model = bg.LMC([bg.Nugget(), bg.Exponential(range=30)], transform=bg.Indicators([-1.5, -0.5]))
    fit = model.fit(bg.Samples(frame, ["x", "y"], "b"), method="wls")
    text = findings_of(fit, GRID, {"b": 0})
    expected = fit.probabilities(GRID)["probability"].mean(["x", "y"])
    assert re.findall(r"is expected at (\d+%)", text) == [f"{share:.0%}" for share in expected.to_numpy()]
    assert "The limit for b is not mapped" in text
    assert "What varies together" not in text
    assert "90% intervals should hold" not in text


@pytest.mark.parametrize(
    ("targets", "points"),
    [
        (oracles.simulated_frame(1, 9, ndim=3), "9 mapped points"),
        (pd.DataFrame({"x": [10, 40] * 2, "y": [20, 70] * 2, "z": [10, 10, 50, 50]}), "4 mapped points"),
        (pd.DataFrame({"x": [10], "y": [20], "z": [10]}), "1 mapped point"),
        (bg.Grid(x=[10, 40, 70], y=[50], z=[20, 60]), "6 mapped points"),
        (bg.Grid(x=[10], y=[50], z=[20, 60]), "2 mapped points"),
    ],
    ids=["scattered", "levels", "one", "section", "hole"],
)
def test_smoke_any_targets_in_a_volume_are_mapped(targets, points, true_model, samples_of, findings_of):
    fit = true_model.fit(samples_of(oracles.simulated_frame(0, 30, ndim=3)))
    assert points in findings_of(fit, targets, {"a": 3})


def test_the_default_slices_are_the_centres_of_equal_layers(samples_of):
    frame = oracles.simulated_frame(0, ndim=3).assign(z=np.linspace(0, 70, 60))
    samples = samples_of(frame)
    grid = stacked(report.default_grid(samples), samples, 7)
    assert grid.axes["z"].tolist() == [5, 15, 25, 35, 45, 55, 65]


def test_with_depth_and_time_the_slider_is_time_and_depth_is_held_at_its_middle():
    days = pd.date_range("1970-01-01", periods=3, freq="10D")
    axes = {"day": (days, "T"), "z": ([0, 5, 10], "Z"), "y": ([0, 1], "Y"), "x": ([0, 1], "X")}
    coords = {name: (name, nodes, {"axis": letter}) for name, (nodes, letter) in axes.items()}
    field = xr.DataArray(np.arange(36.0).reshape(3, 3, 2, 2), coords, list(axes))
    samples = {"x": np.zeros(5), "y": np.zeros(5), "z": np.array([4, 5, 6, 9, 5]), "day": np.array([1, 19, 21, 20, 26])}

    view = View.of(field, samples)
    assert (view.plane, view.slider, view.label()) == (["x", "y"], "day", "z = 5, day = 1970-01-21")
    assert view.slices_holding(samples).tolist() == [0, 2, 2, -1, -1]
    np.testing.assert_array_equal(view.first_slice(field.to_dataset(name="v"))["v"], field[2, 1])
