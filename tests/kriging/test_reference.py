"""The Jura cases computed by gstat and gstlearn."""

import json

import numpy as np
import pandas as pd
import pytest
from oracles import REFERENCE

import bayesgeo as bg

CASES = json.loads((REFERENCE / "cases.json").read_text("utf-8"))
SAMPLES = bg.read_samples(REFERENCE / "samples.csv", ["Xloc", "Yloc"], ["Cd", "Ni", "Zn"])
SPREAD = SAMPLES.to_frame()[list(SAMPLES.variables)].std()


def fitted(case, names=(None, None, None)):
    described = CASES[case]
    structures = [
        getattr(bg, each["kind"])(name=name, **{key: x for key, x in each.items() if key != "kind"})
        for each, name in zip(described["structures"], names, strict=True)
    ]
    mean = bg.Mean(**{key: described[key] for key in ("drift", "known", "linked") if key in described})
    return bg.LMC(structures, mean=mean).fit(SAMPLES), pd.read_csv(REFERENCE / described["targets"])


def errors(result, case, infix=""):
    """The largest errors of the means and variances, in units of the data's spread."""
    expected = pd.read_csv(REFERENCE / f"{case}.csv")
    return max(
        np.abs(ours.sel(variate=name) - expected[f"{name}{infix}_{column}"]).max().item() / spread**power
        for name, spread in SPREAD.items()
        for ours, column, power in ((result["mean"], "mean", 1), (result["sd"] ** 2, "variance", 2))
    )


@pytest.mark.parametrize("case", ["ordinary", "anisotropic", "simple", "drift", "linked", "intrinsic"])
def test_points_match(case):
    fit, targets = fitted(case)
    maps = fit.predict(targets)
    assert errors(maps, case) < 1e-10
    assert (maps["parameter_share"] == 0).all()


def test_components_match():
    fit, targets = fitted("simple", ["nugget", "local", "regional"])
    parts = fit.components(targets)
    for name in ("local", "regional"):
        assert errors(parts.sel(structure=name), "components", f"_{name}") < 1e-10
    assert (parts["mean"].sel(structure="mean").T == [1.3, 20, 75]).all()


def test_blocks_match_with_the_default_points():
    fit, targets = fitted("block")
    maps = fit.predict(targets, block=0.25)
    assert errors(maps, "block") < 0.01
    np.testing.assert_allclose(
        maps["sd"].T ** 2, pd.read_csv(REFERENCE / "block.csv").filter(like="variance"), rtol=0.01
    )


def test_blocks_on_the_same_points_match_closely():
    fit, targets = fitted("block")
    steps = (np.arange(20) + 0.5) / 80 - 0.125
    assert errors(fit.predict(targets, block=bg.Window([(x, y) for x in steps for y in steps])), "block") < 1e-6
