"""`choose_model` takes the option that made the data, and no other."""

import misfits
import numpy as np
import pytest

import bayesgeo as bg

pytestmark = pytest.mark.usefixtures("hasty")


def chosen(frame, **options):
    return bg.choose_model(bg.Samples(frame, ["x", "y"], ["v"]), seed=0, **options)


def test_gaussian_data_keep_the_plain_model(capsys):
    assert chosen(misfits.survey("none", 120, np.random.default_rng(0))) == bg.LMC([bg.Nugget(), bg.Exponential()])
    printed = capsys.readouterr().out
    assert "robust=True" in printed
    assert "taken" not in printed


@pytest.mark.slow
def test_logs_and_a_spread_by_a_covariate_of_the_drift_are_found():
    frame = misfits.survey("none", 150, np.random.default_rng(0))
    frame["v"] = np.exp(frame["v"] * np.where(frame["rock"] == "clay", 1.5, 0.5))
    model = chosen(frame, mean=bg.Mean(drift="rock"))
    assert (model.transform, model.spread, model.mean) == ("log", ("rock",), bg.Mean(drift="rock"))


@pytest.mark.slow
def test_a_wild_value_calls_for_gross_errors():
    frame = misfits.survey("none", 100, np.random.default_rng(0))
    frame.loc[0, "v"] = 500
    assert chosen(frame).robust
