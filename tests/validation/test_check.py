"""The check names each kind of misfit that is planted, and finds little where the model is true."""

import misfits
import numpy as np
import pandas as pd
import pytest

import bayesgeo as bg

TRUE_MODEL = bg.LMC([bg.Nugget(sill=0.16), bg.Exponential(sill=1.0, range=40)])


def samples_of(frame):
    return bg.Samples(frame, ["x", "y"], ["v"])


@pytest.mark.parametrize("kind", [kind for kind in misfits.NAMES if kind != "none"])
def test_a_planted_misfit_is_named(kind):
    findings = misfits.fitted(kind, 300, seed=0).check().findings
    assert findings["kind"].isin(misfits.NAMES[kind]).any()


def test_the_true_model_seldom_has_a_finding():
    surveys = (misfits.survey("none", 100, np.random.default_rng(seed)) for seed in range(30))
    found = sum(bool(TRUE_MODEL.fit(samples_of(frame), progress=False).check().problems) for frame in surveys)
    # At a rate of 1 in 20, five or more have a chance of 1.6%.
    assert found < 5


def test_a_value_in_the_wrong_unit_is_named_by_its_label_in_the_fit_and_the_report(tmp_path):
    frame = misfits.survey("none", 60, np.random.default_rng(0)).rename(index="<b>{}".format)
    frame["v"] += 20
    frame.loc["<b>5", "v"] *= 1000
    with pytest.warns(bg.ReliabilityWarning, match="row <b>5 .*robust=True"):
        fit = bg.LMC([bg.Nugget(), bg.Exponential()]).fit(samples_of(frame), method="map", seed=0, progress=False)
    outliers = fit.check().outliers
    assert outliers.index.tolist() == ["<b>5"]
    assert outliers["expected"].item() == pytest.approx(20, abs=2)
    assert "<b>5" not in fit.check()._repr_html_()

    fit.report(tmp_path / "report.html", bg.Grid(x=[20, 80], y=[20, 80]), progress=False)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "does not describe these data" in page
    assert "<b>5" not in page


def test_an_anisotropy_comes_with_its_azimuth():
    findings = misfits.fitted("anisotropy", 300, seed=0).check().findings.set_index("kind")
    azimuth = float(findings.loc["anisotropy", "text"].split("about ")[1].split()[0])
    assert azimuth == pytest.approx(90, abs=20)


def test_neither_the_order_of_the_rows_nor_the_units_matter():
    frame = misfits.survey("region", 150, np.random.default_rng(0))
    changed = frame.sample(frac=1, random_state=0).assign(v=lambda table: 1000 * table["v"])
    larger = bg.LMC([bg.Nugget(sill=0.16e6), bg.Exponential(sill=1e6, range=40)])
    first = TRUE_MODEL.fit(samples_of(frame), progress=False).check()
    second = larger.fit(samples_of(changed), progress=False).check()
    assert len(first.problems)
    assert first.findings["kind"].tolist() == second.findings["kind"].tolist()
    pd.testing.assert_series_equal(first.outliers["sds"], second.outliers["sds"])


@pytest.mark.parametrize("transform", ["normal-score", "box-cox"])
def test_a_transform_that_was_fitted_to_the_data_does_not_beat_the_true_one(transform):
    gains = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        samples = samples_of(
            pd.DataFrame(rng.uniform(0, 100, (100, 2)), columns=["x", "y"]).assign(v=rng.lognormal(size=100))
        )
        fits = [
            bg.LMC([bg.Nugget(sill=1.0)], transform=each).fit(samples, progress=False) for each in (transform, "log")
        ]
        fitted, true = (fit.idata["log_likelihood"]["value"].sum().item() for fit in fits)
        gains.append(fitted - true)
    assert np.mean(gains) < 0


@pytest.mark.parametrize("more", [[], [bg.Spherical(sill=0.1, range=3)]], ids=["nugget", "short range"])
def test_white_noise_and_a_copy_of_the_variable_raise_no_alarm(more):
    frame = misfits.survey("none", 200, np.random.default_rng(0))
    frame["v"] = np.random.default_rng(1).normal(size=len(frame))
    fit = bg.LMC([bg.Nugget(sill=1.0), *more]).fit(samples_of(frame.assign(copy=np.exp(frame["v"]))), progress=False)
    assert fit.check().problems == []
