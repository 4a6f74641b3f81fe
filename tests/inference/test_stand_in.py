"""Fits on the diagonal stand-in: their posterior, the measure of their error, and what follows a large one."""

import warnings

import numpy as np
import pytest
import tables
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api import fitting
from bayesgeo.inference import stand_in, stand_in_error
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.diagonal import Diagonal

MODEL = bg.LMC()
SHORT = {"seed": 0, "draws": 50, "tune": 50}
unconverged = pytest.mark.filterwarnings("ignore::bayesgeo.ReliabilityWarning")


@pytest.fixture(scope="module")
def samples():
    """Clustered sites, with gaps in one variable and a detection limit in the other."""
    frame = tables.clustered(sites=84, variables="ab", missing=0.25)
    limit = frame["b"].quantile(0.08)
    return tables.samples_of(frame.assign(b=frame["b"].astype(object).mask(frame["b"] < limit, f"<{limit}")))


@pytest.fixture(scope="module")
def exact(samples):
    with warnings.catch_warnings(action="ignore", category=bg.ReliabilityWarning):
        return MODEL.fit(samples, seed=0, solver="exact", draws=600, target_accept=0.85)


def assert_same_posterior(fit, exact):
    """Each quartile of the exact posterior holds a quarter of the draws, within the error of two runs."""
    assert min(fit.diagnostics.ess, exact.diagnostics.ess) > 100
    error = np.sqrt(0.25 / fit.diagnostics.ess + 0.25 / exact.diagnostics.ess)
    for name, theirs in exact.idata["posterior"].items():
        if not name.endswith("correlation"):
            for level in (0.25, 0.5, 0.75):
                below = fit.idata["posterior"][name] < theirs.quantile(level, ["chain", "draw"])
                assert_allclose(below.mean(["chain", "draw"]), level, atol=4.5 * error, err_msg=name)


@unconverged
def test_the_default_fit_has_the_exact_posterior_and_says_how_it_was_checked(samples, exact, tmp_path):
    fit = MODEL.fit(samples, seed=0, draws=600, target_accept=0.85)
    assert fit.diagnostics.stand_in == "diagonal"
    assert exact.diagnostics.stand_in is None
    assert "The approximation is accurate" in str(fit.diagnostics)
    assert set(fit.idata["posterior"]) == set(exact.idata["posterior"])
    assert_same_posterior(fit, exact)

    fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.diagnostics == fit.diagnostics
    xr.testing.assert_equal(loaded.idata, fit.idata)


@unconverged
def test_so_has_the_fit_of_a_large_survey_with_its_tilt_and_its_longer_steps(samples, exact, monkeypatch):
    monkeypatch.setattr(stand_in.StandIn, "_is_large", True)
    monkeypatch.setattr("bayesgeo.inference.nuts._FEWEST_NEARLY_NORMAL", 0)
    fit = MODEL.fit(samples, seed=0, draws=600, target_accept=0.85)
    assert fit.diagnostics.stand_in == "diagonal"
    assert fit.diagnostics.log_ratio_sd is None
    assert_same_posterior(fit, exact)


@pytest.mark.parametrize("measure", [stand_in_error.from_values, stand_in_error.from_gradients])
def test_the_measured_error_is_that_between_two_normal_distributions(measure, monkeypatch):
    monkeypatch.setattr(stand_in_error, "_GRADIENTS", 4000)
    monkeypatch.setattr(stand_in_error, "_FEWEST_VALUES", 4000)
    monkeypatch.setattr(stand_in_error, "_MOST_VALUES", 4000)

    def normal(mean, sd):
        return lambda x: (-(((x - mean) / sd) ** 2).sum() / 2, (mean - x) / sd**2)

    sd = np.array([1, 30, 0.1])
    points = sd * np.random.default_rng(0).normal(size=(4000, 3))
    error = measure(normal(0, sd), normal(sd * [0.3, 0, 0], sd * [1, 1.05, 1]), points, points * [2, -1, 1])
    assert_allclose(error.shifts, [0.3, 0, 0], atol=0.02)
    assert_allclose(error.stretches, [0, 0.05, 0], atol=0.015)


@pytest.fixture
def biased(monkeypatch):
    """A stand-in that takes the nugget to be three times as large as it is."""
    gradient = Diagonal.gradient
    factors = np.array([3.0, 1, 1])[:, None, None]

    def wrong(self, m, *more):
        value, dm, *others = gradient(self, m * factors, *more)
        return value, dm * factors, *others

    monkeypatch.setattr(Diagonal, "gradient", wrong)


@unconverged
@pytest.mark.usefixtures("biased", "hasty")
def test_a_stand_in_that_errs_gives_way_to_the_usual_likelihood(samples):
    diagnostics = MODEL.fit(samples, **SHORT).diagnostics
    assert (diagnostics.stand_in, diagnostics.solver, diagnostics.shift) == (None, "exact", None)


@pytest.mark.usefixtures("biased", "hasty")
def test_where_that_would_be_too_slow_the_user_is_told_the_error(samples, monkeypatch):
    monkeypatch.setattr(limits, "COSTLY", 1e5)
    with pytest.warns(bg.ReliabilityWarning) as caught:
        diagnostics = MODEL.fit(samples, **SHORT).diagnostics
    assert any("The diagonal approximation moves" in str(warning.message) for warning in caught)
    assert diagnostics.shift > 0.5
    assert "too coarse" in str(diagnostics)


@unconverged
@pytest.mark.usefixtures("hasty")
def test_ctrl_c_during_the_check_keeps_the_draws(samples, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stand_in_error, "from_values", interrupt)
    diagnostics = bg.LMC(mean=bg.Mean(known={"a": 5, "b": 5})).fit(samples, **SHORT).diagnostics
    assert (diagnostics.stand_in, diagnostics.draws, diagnostics.interrupted) == ("diagonal", 50, True)
    assert "not checked" in str(diagnostics)


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bg.LMC(), {"solver": "vecchia"}),
        (bg.LMC(), {"neighbours": 20}),
        (bg.LMC(), {"method": "laplace"}),
        (bg.LMC([bg.Nugget(), bg.Exponential(azimuth="free")]), {}),
        (bg.BMC(), {}),
    ],
    ids=["a solver", "neighbours", "laplace", "anisotropy", "asymmetry"],
)
def test_other_requests_and_models_keep_the_usual_likelihood(samples, model, options, monkeypatch):
    monkeypatch.delattr(fitting, "StandIn")
    monkeypatch.setattr(fitting, "prepare", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        model.fit(samples, **options)
