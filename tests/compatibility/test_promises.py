"""Programs and files from a release keep working."""

from pathlib import Path

import pandas as pd
import public_api
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

HERE = Path(__file__).parent


def test_the_signatures_and_flags_are_those_of_the_snapshot():
    assert public_api.snapshot().splitlines() == public_api.SNAPSHOT.read_text().splitlines()


def test_the_manual_lists_the_whole_api():
    assert sorted(" ".join(public_api.SECTIONS.values()).split()) == sorted(bg.__all__)
    assert public_api.page() == public_api.PAGE.read_text()


@pytest.mark.parametrize("name", ["lmc", "delay", "bmc", "lccm"])
def test_a_fit_of_format_1_loads_and_predicts_the_same(name):
    """These files were written once, by bayesgeo 0.1.0. Never write them again: migrate on loading."""
    fit, expected = bg.load(HERE / f"format_1/{name}.nc"), pd.read_csv(HERE / f"format_1/{name}.csv")
    assert type(fit.model).__name__.lower() == name.replace("delay", "lmc")
    assert {"posterior", "prior", "sample_stats", "log_likelihood"} <= set(fit.idata.children)
    assert (fit.diagnostics.chains, fit.diagnostics.draws, len(fit.samples.to_frame())) == (2, 8, 30)
    targets = expected[["x", "y", "rock"]].drop_duplicates()
    found, parts = fit.predict(targets), fit.components(targets)
    for field in ("mean", "sd", "median", "lower", "upper"):
        assert_allclose(found[field].to_numpy().ravel(), expected[field], rtol=1e-5)
    assert_allclose(parts["mean"].sel(structure="u", variate="b"), expected["component"].dropna(), rtol=1e-5)
