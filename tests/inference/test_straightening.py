"""Straightened coordinates leave a posterior as it is, and help NUTS round a bend."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from bayesgeo.inference import chains
from bayesgeo.inference.approximation import Corrected
from bayesgeo.inference.diagnostics import mixing_of_entries
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options
from bayesgeo.inference.straightening import Straightening

THINNESS = 0.1


def bent(point):
    """x and z are standard normal, and y lies close to tanh(2x)."""
    x, y, z = point
    curve = np.tanh(2 * x)
    miss = (y - curve) / THINNESS
    gradient = [-x + miss / THINNESS * 2 * (1 - curve**2), -miss / THINNESS, -z]
    return -(x**2 + miss**2 + z**2) / 2, np.array(gradient)


@pytest.fixture(scope="module")
def straight():
    """The map for chains in which x moves slowly."""
    rng = np.random.default_rng(0)
    x = np.repeat(rng.normal(size=(2, 60)), 10, axis=1)
    y = np.tanh(2 * x) + THINNESS * rng.normal(size=x.shape)
    return Straightening.of(np.stack([x, y, rng.normal(size=x.shape)], axis=-1))


@pytest.mark.parametrize("seed", range(3))
def test_the_density_holds_the_jacobian_and_has_its_gradient(straight, seed):
    at = np.random.default_rng(seed).normal(size=3) * 1.5
    height, gradient = straight.density(bent, at)
    jacobian = approx_fprime(at, straight.points, 1e-7)
    at_zero = approx_fprime(np.zeros(3), straight.points, 1e-7)
    constant = straight.density(bent, np.zeros(3))[0] - bent(straight.points(np.zeros(3)))[0]
    expected = np.linalg.slogdet(jacobian)[1] - np.linalg.slogdet(at_zero)[1] + constant
    assert height - bent(straight.points(at))[0] == pytest.approx(expected, abs=1e-4)
    numeric = approx_fprime(at, lambda each: straight.density(bent, each)[0], 1e-7)
    np.testing.assert_allclose(gradient, numeric, rtol=1e-4, atol=1e-3)


def test_a_slow_run_is_repeated_in_straightened_coordinates(monkeypatch):
    def judge(points):
        return mixing_of_entries("xyz", points)[0]

    fitted_to = []
    fit_map = Straightening.of
    monkeypatch.setattr(chains, "Judge", lambda *_: judge)
    monkeypatch.setattr(Straightening, "of", lambda points: fitted_to.append(points) or fit_map(points))
    priors = SimpleNamespace(estimated_offsets=lambda _: [])
    parametrisation = SimpleNamespace(family=SimpleNamespace(priors=priors), scales=SimpleNamespace(ndim=1))
    mode = Mode(np.zeros(3), np.eye(3), np.empty((0, 3)))
    options = Options(progress=False, target_accept=0.9)
    drawn = chains.run(parametrisation, None, bent, None, mode, options, np.random.default_rng(0), None)

    (slow,) = fitted_to
    assert not judge(slow).enough
    assert judge(drawn.points).enough
    x, y, z = drawn.pooled.T
    standard = np.array([x, (y - np.tanh(2 * x)) / THINNESS, z])
    # Four Monte Carlo errors, for 400 effective draws.
    np.testing.assert_allclose(standard.mean(axis=1), 0, atol=0.2)
    np.testing.assert_allclose(standard.std(axis=1), 1, atol=0.14)


def test_a_tilt_that_is_fitted_to_draws_follows_the_log_ratio_far_from_the_mode():
    def flat_at_the_mode(points):
        return 0.1 * np.logaddexp(0, points[..., 0] - 6)

    mode = Mode(np.zeros(3), np.eye(3), np.empty((0, 3)))
    at_the_mode = Corrected.of(bent, bent, mode)
    points = np.random.default_rng(0).normal(size=(200, 3))
    # Half of the posterior lies along an arm that the mode knows nothing of.
    points[100:, 0] += 15
    ratios = flat_at_the_mode(points)
    fitted = at_the_mode.fitted_to(points, ratios)
    assert np.std(ratios - fitted.tilt(points)) < 0.2 * np.std(ratios - at_the_mode.tilt(points))
