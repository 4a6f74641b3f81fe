"""The covariances that have a time, or a filter for each variable."""

import math
from dataclasses import replace

import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.optimize import brentq
from scipy.special import gamma, j0, kv

import bayesgeo as bg
from bayesgeo.api.model_reading import from_toml
from bayesgeo.api.model_writing import to_toml

KINDS = (bg.Exponential, bg.Spherical, bg.Gaussian, bg.Cubic, bg.Matern)


def random_sill(rng, is_complex=False):
    """Of rank one, so that no margin hides a fault."""
    factor = rng.normal(size=3) + is_complex * 1j * rng.normal(size=3)
    return np.outer(factor, factor.conj())


def random_models(rng, ndim):
    def common(is_complex=False):
        return {"sill": random_sill(rng, is_complex), "range": rng.uniform(2, 20)}

    kind = KINDS[rng.integers(len(KINDS))]
    duration = rng.uniform(1, 10)
    velocity = rng.normal(size=ndim)
    delays = [0, *rng.normal(size=2)]
    ranges = rng.uniform(2, 20, 3).tolist()
    ellipse = {"azimuth": rng.uniform(0, 180), "ratio": 0.4} if ndim > 1 else {}
    gneiting = {"interaction": rng.choice([0, 0.5, 1]), "alpha": rng.choice([0.3, 1])}
    return {
        "product": bg.LMC([kind(**common(), duration=duration, in_time="spherical", **ellipse)]),
        "shared": bg.LMC([kind(sill=random_sill(rng), range=math.inf, duration=duration)]),
        "site": bg.LMC([bg.SiteEffect(sill=random_sill(rng), duration=duration, delay=delays)]),
        "advection": bg.LMC([kind(**common(), duration=duration, velocity=velocity, delay=delays)]),
        "frozen": bg.LMC([kind(**common(), velocity=velocity)]),
        "gneiting": bg.LMC([bg.Gneiting(**common(), duration=duration, velocity=velocity, **gneiting)]),
        "seasonal": bg.LMC([bg.Seasonal(**common(), period=3.3, harmonics=3, delay=delays)]),
        "shifted": bg.BMC([kind(**common(True), duration=duration, shift=1.5)]),
        "modulated": bg.BMC([kind(**common(True), duration=duration, frequency=1.5)], form="modulated"),
        "ranges": bg.LMC([kind(sill=random_sill(rng), range=ranges, delay=np.outer(delays, velocity), **ellipse)]),
        "orders": bg.LMC([bg.Matern(sill=random_sill(rng), range=ranges, nu=rng.uniform(0.3, 3, 3))]),
        "ranges in time": bg.BMC([kind(sill=random_sill(rng, True), range=ranges, duration=duration, shift=1)]),
    }


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("name", random_models(np.random.default_rng(0), 1))
def test_a_covariance_is_valid_and_turns_into_its_transpose_at_the_opposite_lag(name, ndim):
    rng = np.random.default_rng([ndim, len(name)])
    model = random_models(rng, ndim)[name]
    points = rng.uniform(0, 10, (8, ndim)).repeat(4, axis=0)
    if name in ("ranges", "orders"):
        points += rng.normal(size=points.shape)
    else:
        points = np.column_stack([points, rng.uniform(0, 6, len(points))])
    lags = (points[:, None] - points).reshape(-1, points.shape[1])
    blocks = model.coregionalization(list("abc"), ndim).covariance(lags).to_numpy().reshape(32, 32, 3, 3)
    matrix = blocks.transpose(0, 2, 1, 3).reshape(96, 96)
    assert_allclose(matrix, matrix.T, atol=1e-12)
    # Tables serve where variables have filters of their own.
    assert np.linalg.eigvalsh(matrix)[0] > -(1e-4 if "ranges" in name or name == "orders" else 1e-10) * matrix.max()
    assert from_toml(to_toml(model)) == model


def test_the_default_parts_are_those_written_out():
    points = networks.visits(3, 4, np.random.default_rng(0))
    found = networks.true_model().coregionalization(["a", "b"]).covariance(points - points[5]).to_numpy()[0, 0]
    expected = networks.covariance(points, points[5:6]).reshape(2, -1, 2).swapaxes(0, 1)
    assert_allclose(found, expected, atol=1e-12)


def test_gneitings_model_is_his_equation_14():
    model = bg.LMC([bg.Gneiting(sill=2, range=30, duration=4, interaction=0.6, alpha=0.8)])
    found = model.coregionalization("a").covariance([[3, 4, -1.5], [0, 0, 4], [30, 0, 0]]).to_numpy().ravel()
    psi = 1 + np.expm1(3) / 4**1.6 * 1.5**1.6
    assert_allclose(found, [2 / psi * np.exp(-0.1 * 5 / psi**0.3), 2 * np.exp(-3), 2 * np.exp(-3)])


@pytest.mark.parametrize("kind", KINDS)
def test_equal_ranges_give_the_lmc(kind):
    plain = kind(sill=networks.PASSING, range=12)
    filtered = [replace(plain, range=[12, 12])]
    if kind is bg.Matern:
        filtered.append(replace(plain, nu=[1.5, 1.5]))
    lags = np.linspace(0, 20, 41)
    expected = bg.LMC([plain]).coregionalization(["a", "b"]).covariance(lags)
    for structure, tolerance in zip(filtered, (1e-14, 1e-7), strict=False):
        assert_allclose(bg.LMC([structure]).coregionalization(["a", "b"]).covariance(lags), expected, atol=tolerance)


def matern_density(nu, reach):
    """In the plane."""
    rate = brentq(lambda x: 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x) - np.exp(-3), 0.1, 50) / reach
    return lambda w: 2 * nu * rate ** (2 * nu) / (rate**2 + w**2) ** (nu + 1)


@pytest.mark.parametrize("nu", [1.5, [1.2, 2.6]])
def test_the_cross_covariance_is_the_transform_of_the_root_of_the_two_spectra(nu):
    first, second = map(matern_density, np.broadcast_to(nu, 2), (5, 17))
    lags = [0, 0.7, 3, 12]
    expected = [quad(lambda w, h=h: np.sqrt(first(w) * second(w)) * j0(w * h) * w, 0, 300, limit=3000)[0] for h in lags]
    model = bg.LMC([bg.Matern(sill=np.ones((2, 2)), range=[5, 17], nu=nu)]).coregionalization(["a", "b"])
    assert_allclose(model.covariance(lags)[0, 0, :, 0, 1], expected, atol=1e-6)


@pytest.mark.parametrize("structure", [bg.Spherical(range="each", delay="free"), bg.Matern(range="each", nu="each")])
def test_the_gradient_of_a_convolution_model_is_that_of_its_density(structure, density_of, samples_of, frame):
    density = density_of(bg.LMC([bg.Nugget(), structure]), samples_of(frame))
    point = density.centre + 0.4 * np.random.default_rng(0).normal(size=len(density.centre))
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(point))]
    assert_allclose(density(point)[1], differences, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bg.Nugget(duration=2), "Use SiteEffect"),
        (lambda: bg.Power(velocity="free"), "no correlation to fade"),
        (lambda: bg.Exponential(range=math.inf), "only the mean is left"),
        (lambda: bg.Exponential(range=math.inf, duration=1, velocity="free"), "no meaning where the range is infinite"),
        (lambda: bg.Exponential(in_time="gaussian"), "Give it a duration"),
        (lambda: bg.Exponential(duration=0), "above 0"),
        (lambda: bg.SiteEffect(range=3), "no extent"),
        (lambda: bg.SiteEffect(delay="free"), "Give it a duration"),
        (lambda: bg.Gneiting(range="each"), "one finite range"),
        (lambda: bg.Seasonal(period="free"), "too many modes"),
        (lambda: bg.LCCM([bg.Exponential(), bg.Exponential(duration=2)]), "do not change in time"),
        (lambda: bg.LCCM([bg.Exponential(), bg.Exponential(range="each")]), "filter for each variable"),
        (lambda: bg.LMC([bg.Exponential(sill=1, range=[1, 2])]).coregionalization("a"), "Give one for each"),
        (
            lambda: bg.LMC([bg.Exponential(sill=1, range=1, velocity=3)]).coregionalization("a"),
            "2 coordinates in space",
        ),
    ],
)
def test_what_has_no_meaning_is_refused(make, message):
    with pytest.raises(bg.InputError, match=message):
        make()
