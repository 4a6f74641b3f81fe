"""The default priors follow the coordinates, so a fit does not depend on their units or their axes."""

from dataclasses import replace

import numpy as np
import pytest
import surveys

import bayesgeo as bg

FREE = {
    "vertical ratio": (3, {"vertical_ratio": "free"}),
    "ratio under an azimuth": (2, {"azimuth": 90, "ratio": "free"}),
    "azimuth and ratio": (2, {"ratio": "free"}),
}


def estimating(case, **anisotropy):
    return replace(case, model=bg.LMC([bg.Nugget(), bg.Exponential(name="e", **anisotropy)]))


def layered(ndim):
    """One variable whose range along the last axis is a fifth of that along the others."""
    anisotropy = {"vertical_ratio": 0.2} if ndim == 3 else {"azimuth": 90.0, "ratio": 0.2}
    case = surveys.thin(bg.LMC, [bg.Exponential(sill=1, range=80)], "a", ndim, anisotropy)
    return replace(case, table=case.table[::2])


def last_axis_times(case, factor):
    return case.moved(np.diag([1] * (len(case.axes) - 1) + [factor]), lambda structure: structure)


def maps(case, **options):
    found = case.fit(seed=0, **options).predict(case.targets)
    return found["mean"].to_numpy(), found["sd"].to_numpy()


@pytest.mark.parametrize("free", FREE)
def test_a_free_ratio_follows_its_axis(free, approximate_paths):
    ndim, anisotropy = FREE[free]
    case = estimating(layered(ndim), **anisotropy)
    expected = maps(case, method="map", solver="exact")
    for factor in [1e-4] if "azimuth" in anisotropy else [1e-4, 1e4]:
        with approximate_paths():
            found = maps(last_axis_times(case, factor), method="map", solver="vecchia")
        assert np.sqrt(np.mean(surveys.errors_in_sds(found, expected) ** 2)) < 0.05


@pytest.mark.slow
def test_a_posterior_follows_its_axis_and_most_draws_borrow_their_variance(monkeypatch):
    monkeypatch.setattr("bayesgeo.api.mapping.default_sizes", lambda *_: (256, 32))
    case = estimating(layered(3), vertical_ratio="free")
    case = replace(case, table=case.table[::2])
    thin = last_axis_times(surveys.shuffled(case), 1e-4)
    fit = thin.fit(seed=1)
    found = fit.predict(thin.targets).sortby("point")
    assert 0 < found.attrs["variance_error"] < 0.03
    assert surveys.errors_in_sds((found["mean"].to_numpy(), found["sd"].to_numpy()), maps(case)).max() < 0.1


@pytest.mark.parametrize("name", ["section", "delay", "nested"])
def test_under_a_fixed_anisotropy_the_estimates_follow_the_model(name, hasty):
    case = surveys.CASES[name]()
    structures = [replace(structure, sill=None, range=None) for structure in case.model.structures]
    case = replace(case, model=replace(case.model, structures=structures), table=case.table[::2])
    found, expected = (maps(each, method="map") for each in (surveys.stretched(case), case))
    assert surveys.errors_in_sds(found, expected).max() < 0.02


def test_a_plan_is_made_again_for_an_anisotropy_that_the_survey_does_not_suggest(approximate_paths):
    rng = np.random.default_rng(0)
    truth = bg.LMC([bg.Nugget(sill=0.02), bg.Exponential(sill=1, range=300, azimuth=25, ratio=0.02)])
    case = surveys.simulated(truth, "a", rng.uniform(0, 100, (400, 2)), 0, np.eye(2), rng)
    case = estimating(case, ratio="free")
    expected = maps(case, method="map", solver="exact")
    with approximate_paths():
        fit = case.fit(seed=0, method="map", neighbours=15)
        found = fit.predict(case.targets)
    assert fit.idata["posterior"]["e_azimuth"].item() == pytest.approx(25, abs=1)
    assert fit.diagnostics.shift < 0.1
    assert (
        np.sqrt(np.mean(surveys.errors_in_sds((found["mean"].to_numpy(), found["sd"].to_numpy()), expected) ** 2))
        < 0.05
    )


@pytest.mark.parametrize(
    ("ndim", "factor", "anisotropy", "message"),
    [
        (2, 1e4, {"azimuth": 90, "ratio": "free"}, "Turn the azimuth"),
        (3, 1e-4, {"vertical_ratio": bg.priors.LogNormal(0, 0.3), "range": bg.priors.LogNormal(-9, 0.5)}, "too flat"),
        (3, 1e-4, {}, "too flat"),
        (3, 1e4, {"dip": "free"}, "one unit"),
    ],
    ids=["ratio at its limit", "priors at odds", "no anisotropy", "a dip in mixed units"],
)
def test_a_model_that_cannot_follow_the_data_says_so(ndim, factor, anisotropy, message):
    anisotropy_of_truth = {"vertical_ratio": 0.2} if ndim == 3 else {"azimuth": 90.0, "ratio": 0.2}
    truth = bg.Exponential(sill=1, range=150)
    case = surveys.thin(bg.LMC, [truth], "a", ndim, anisotropy_of_truth, inclination=0)
    with pytest.warns(bg.ReliabilityWarning):
        fit = last_axis_times(estimating(case, **anisotropy), factor).fit(seed=0, method="map")
    assert "at odds with the data" in fit.diagnostics.problems[0]
    assert message in fit.diagnostics.problems[0]


def test_a_ratio_that_only_a_corridor_suggests_is_named():
    rng = np.random.default_rng(0)
    truth = bg.LMC([bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=200)])
    case = surveys.simulated(truth, "a", rng.uniform(0, [1000, 1], (100, 2)), 0, np.eye(2), rng)
    with pytest.warns(bg.ReliabilityWarning, match="long, thin shape"):
        estimating(case, ratio="free").fit(seed=0, method="map")


@pytest.mark.filterwarnings("ignore:The fit has discounted")
@pytest.mark.parametrize("option", [{"transform": "auto"}, {"spread": "smooth"}, {"robust": True}], ids=str)
def test_a_model_that_bends_to_the_data_is_as_invariant_as_the_plain_one(option, approximate_paths, hasty):
    case = surveys.CASES["section"]()
    table = case.table[::2].copy()
    if "robust" in option:
        table.loc[10, "a"] += 15
    case = replace(case, model=replace(case.model, **option), table=table)
    expected = surveys.results(case, case.fit(seed=0, method="map", solver="exact"))

    changed = surveys.variables_reversed(surveys.shuffled(surveys.stretched(case)))
    with approximate_paths():
        found = surveys.results(changed, changed.fit(seed=0, method="map", solver="vecchia"))
    for name in expected:
        assert np.sqrt(np.mean(surveys.errors_in_sds(found[name], expected[name]) ** 2)) < 0.05, name
