"""Diagnostics that cannot flatter."""

import numpy as np
import pytest

import bayesgeo as bg
from bayesgeo.inference import mode
from bayesgeo.inference.diagnostics import mixing


def test_a_search_that_runs_out_of_iterations_has_not_converged(frame, samples_of, hasty, monkeypatch):
    model = bg.LMC([bg.Nugget(), bg.Exponential()])
    assert model.fit(samples_of(frame), method="map", seed=0).diagnostics.converged
    monkeypatch.setattr(mode, "_MAX_ITERATIONS", 1)
    with pytest.warns(bg.ReliabilityWarning, match="ran out of iterations"):
        diagnostics = model.fit(samples_of(frame), method="map", seed=0).diagnostics
    assert not diagnostics.converged
    assert str(diagnostics).startswith("NOT converged")


def test_a_cusp_is_a_mode_but_a_point_on_a_slope_is_not():
    start = mode.Mode(np.array([0.4, -0.2]), np.eye(2), np.zeros((1, 2)))
    point, reason = mode.settled_point(lambda x: (-np.abs(x).sum(), -np.sign(x)), start)
    assert reason is None
    assert np.abs(point).max() < 0.05
    # The gradient points the wrong way, so the optimiser gives up where it stands.
    _, reason = mode.settled_point(lambda x: (x.sum(), -np.ones(2)), start)
    assert "still raises" in reason


@pytest.mark.parametrize("fault", ["not a number", "two values"])
def test_an_entry_with_no_r_hat_has_not_mixed(fault):
    rng = np.random.default_rng(0)
    draws = {"good": rng.normal(size=(2, 600)), "fixed": np.ones((2, 600))}
    assert mixing(draws, dict.fromkeys(draws, ())).enough
    odd = np.repeat([[1.0], [-1.0]], 600, axis=1)
    if fault == "not a number":
        odd = np.where(np.arange(600) == 5, np.nan, rng.normal(size=(2, 600)))
    found = mixing(draws | {"odd": odd}, dict.fromkeys([*draws, "odd"], ()))
    assert (found.enough, found.r_hat_of) == (False, "odd")
    assert found.r_hat > 1.01


def test_a_saddle_is_not_taken_for_the_mode():
    def density(point):
        x, y = point
        return -(x**2) / 2 + 2 * y**2 - y**4 / 10, np.array([-x, 4 * y - 0.4 * y**3])

    at_the_saddle = mode.mode_of(density, [mode.climb(density, np.array([1.0, 0.0]))])
    point, reason = mode.settled_point(density, at_the_saddle)
    assert reason is None
    np.testing.assert_allclose(np.abs(point), [0, np.sqrt(10)], atol=0.01)
