"""The forecast of a fit's time, the limit on its size, and its own remedy for divergences."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import bayesgeo as bg
from bayesgeo import machine
from bayesgeo.api import fitting
from bayesgeo.inference import chains, forecast, start
from bayesgeo.inference.diagnostics import mixing
from bayesgeo.inference.forecast import Forecast
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options


@pytest.mark.parametrize(
    ("options", "parameters", "way"),
    [({}, 20, 'method="laplace"'), ({}, 1400, "proportional=True"), ({"solver": "exact"}, 20, "Leave out solver")],
)
def test_a_long_fit_is_announced_once_with_the_quicker_way(options, parameters, way):
    made = Forecast(Options(progress=False, **options))
    made.expect(1e-4, parameters)
    with pytest.warns(UserWarning, match=f"expected to take about [0-9]+ hours.*{way}") as caught:
        made.expect(1.0, parameters)
    with warnings.catch_warnings(action="error"):
        made.expect(1.1, parameters)
    assert caught[0].filename == __file__


def test_a_forecast_of_minutes_reaches_a_log_unless_progress_is_off(capsys):
    Forecast(Options()).expect(1e-5, 20)
    Forecast(Options(progress=False)).expect(0.03, 20)
    assert capsys.readouterr().err == ""
    Forecast(Options()).expect(0.03, 20)
    assert "minutes" in capsys.readouterr().err


def test_the_warning_comes_before_the_search(frame, samples_of, monkeypatch):
    monkeypatch.setattr(forecast, "LONG", 1.0)
    monkeypatch.setattr(start, "_search_in_stages", lambda *_: 1 / 0)
    with pytest.warns(UserWarning, match="expected to take"), pytest.raises(ZeroDivisionError):
        bg.LMC().fit(samples_of(frame))


def test_the_expected_gradients_are_near_those_of_a_real_fit(fit):
    _, in_each_chain = forecast.expected_gradients(Options(), 7)
    assert 0.2 < 2 * in_each_chain / fit.diagnostics.gradients < 5
    assert fit.diagnostics.expected_seconds > 0


def test_too_many_variables_for_the_memory_are_refused_before_any_work(monkeypatch):
    names = [f"v{index}" for index in range(150)]
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(400, 152)), columns=["x", "y", *names])
    monkeypatch.setattr(machine, "memory_limit", lambda: 6e9)
    monkeypatch.delattr(fitting, "_on_stand_in")
    with pytest.raises(bg.InputError, match=r"150 variables .* 33,977 unknowns.*proportional=True"):
        bg.LMC().fit(bg.Samples(frame, ["x", "y"], names))


def run_on(density, **options):
    """Sample a plain function of two numbers, as if it were a model's density."""
    priors = SimpleNamespace(estimated_offsets=lambda _: [], identify=lambda draws, _: draws)
    labels = {"x": [["0", "1"]]}
    family = SimpleNamespace(priors=priors)
    parametrisation = SimpleNamespace(family=family, scales=SimpleNamespace(ndim=2), labels=lambda _: labels)
    reporter = SimpleNamespace(names=["x"], parameters=lambda points: {"x": points})
    mode = Mode(np.zeros(2), np.eye(2), np.zeros((1, 2)))
    rng = np.random.default_rng(0)
    return chains.run(parametrisation, reporter, density, None, mode, Options(**options), rng, None), labels


def walled(x):
    """A normal density with a steep wall. Long steps crash into it."""
    beyond = np.maximum(x - 2.3, 0)
    return -x @ x / 2 - 3000 * (beyond**2).sum(), -x - 6000 * beyond


def test_after_a_divergence_the_fit_takes_smaller_steps_unless_the_user_chose_them():
    chosen, _ = run_on(walled, target_accept=0.85, draws=1500)
    assert chosen.divergences > 5
    assert chosen.target_accept == 0.85

    left_to_us, _ = run_on(walled, draws=1500)
    assert left_to_us.target_accept > 0.85
    assert left_to_us.divergences < chosen.divergences
    assert left_to_us.gradients > left_to_us.statistics["n_steps"].sum() + chosen.statistics["n_steps"].sum() / 2


def test_a_smooth_density_is_sampled_once_and_stops_only_when_every_entry_has_mixed():
    drawn, labels = run_on(lambda x: (-x @ x / 2, -x))
    assert drawn.target_accept == 0.85
    assert mixing({"x": drawn.points}, labels).enough


def test_divergences_at_the_smallest_steps_bring_no_advice_to_take_smaller_ones():
    (problem,) = bg.Diagnostics(chains=2, draws=500, r_hat=1.0, ess=900, divergences=3, target_accept=0.99).problems
    assert "target_accept" not in problem
    assert "Nugget" in problem
