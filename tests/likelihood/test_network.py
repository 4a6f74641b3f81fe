"""The solver for networks, against the fused kernel on the whole matrix."""

import math
from dataclasses import replace

import networks
import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import Likelihood, exact_likelihood, likelihood_of
from bayesgeo.likelihood.network import Network
from bayesgeo.likelihood.visits import Visits
from bayesgeo.problem.geometry.nearness import Geometry

PASSING = bg.Exponential(name="passing", duration="free")
MODELS = {
    "default": bg.LMC(mean=bg.Mean(drift=["x", "date"])),
    "nothing lasts": bg.LMC([bg.Nugget(), bg.Gneiting(velocity="free")]),
    "delay": bg.LMC([bg.Nugget(), bg.Exponential(range="each"), replace(PASSING, delay="free")]),
    "bmc": bg.BMC([bg.Nugget(), bg.Spherical(shift="free"), PASSING, bg.Seasonal(period=7, range=math.inf)]),
    "lccm": bg.LCCM([bg.Nugget(), bg.Exponential(name="u"), bg.Exponential(name="v"), PASSING]),
}


def on_steps(problem, memory):
    return Likelihood(problem, Network.of(problem, Visits.of(problem), memory), 1, Geometry.plain(problem.ndim))


def somewhere(density):
    return density.centre + 0.3 * np.random.default_rng(0).normal(size=len(density.centre))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_one_window_over_the_whole_series_is_exact(name):
    problem = problem_of(MODELS[name], networks.samples(networks.frame(5, 10), errors={"a": 0.2}))
    parametrisation = Parametrisation.of(problem)
    likelihoods = on_steps(problem, 8), exact_likelihood(problem)
    found, expected = (Density(parametrisation.model(likelihood)) for likelihood in likelihoods)
    point = somewhere(expected)
    for own, true in zip(found(point), expected(point), strict=True):
        assert_allclose(own, true, rtol=1e-7, atol=1e-7)
    own, true = (each.solve(parametrisation.terms, expected.parameters(point)) for each in likelihoods)
    assert_allclose(own.leave_one_out(), true.leave_one_out(), atol=1e-8)
    assert_allclose(own.coefficient_covariance, true.coefficient_covariance, atol=1e-8)


def test_many_windows_are_exact_where_what_passes_is_markov():
    """An exponential in time has a memory of one step. The lasting effects have an endless one."""
    model = bg.LMC([bg.SiteEffect(), bg.Exponential(name="lasting"), PASSING])
    frame = networks.frame(5, 23)
    frame.loc[frame["station"] == 1, "b"] = np.sin(frame["a"])
    problem = problem_of(model, networks.samples(frame))
    parametrisation = Parametrisation.of(problem)
    likelihoods = on_steps(problem, 4), exact_likelihood(problem)
    found, expected = (Density(parametrisation.model(likelihood)) for likelihood in likelihoods)
    point = somewhere(expected)
    for own, true in zip(found(point), expected(point), strict=True):
        assert_allclose(own, true, rtol=1e-7, atol=1e-7)
    own, true = (each.solve(parametrisation.terms, expected.parameters(point)) for each in likelihoods)
    assert_allclose(own.leave_one_out(), true.leave_one_out(), atol=1e-8)


def test_the_gradient_of_many_windows_is_that_of_their_density():
    problem = problem_of(MODELS["default"], networks.samples(networks.frame(5, 23)))
    density = Density(Parametrisation.of(problem).model(on_steps(problem, 4)))
    point = somewhere(density)
    steps = 1e-5 * np.eye(len(point))
    differences = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in steps]
    assert_allclose(density(point)[1], differences, rtol=1e-5, atol=1e-5)


def test_uneven_visits_and_replicates_are_left_to_the_blocks():
    frame = networks.frame(8, 120)
    assert isinstance(likelihood_of(problem_of(bg.LMC(), networks.samples(frame)), 30).solver, Network)
    uneven = frame.assign(date=frame["date"] + np.arange(len(frame)) * np.timedelta64(7, "s"))
    twice = frame.iloc[[*range(len(frame)), 0]].assign(a=lambda each: each["a"] + np.arange(len(each)))
    for changed in (uneven, twice):
        assert Visits.of(problem_of(bg.LMC(), networks.samples(changed))) is None


def test_a_lone_moving_structure_that_comes_to_rest_is_named(hasty):
    wind = bg.datasets.irish_wind()
    spring = wind.to_frame().query("date < '1961-04-01'")
    samples = bg.Samples(spring, wind.coords, "speed", time="date", crs=wind.crs)
    moving = bg.Exponential(name="weather", duration="free", velocity="free")
    with pytest.warns(bg.ReliabilityWarning) as caught:
        bg.LMC([bg.Nugget(), bg.SiteEffect(), moving], transform=bg.BoxCox(0.5)).fit(samples, seed=0, method="map")
    assert any("close to zero" in str(each.message) for each in caught)
