"""The Laplace approximation and the mode, against known densities and quadrature."""

import numpy as np
import oracles
import pytest
from scipy import special, stats

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference import laplace
from bayesgeo.inference.options import Options
from bayesgeo.inference.proposals import Proposal
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import prepare
from bayesgeo.likelihood import limits, plan


def drawn(height, size, draws=2000, proposals=8000):
    normal = Proposal(np.zeros(size), np.eye(size))
    return laplace.draw(height, normal, draws, proposals, np.random.default_rng(0), False)


@pytest.mark.parametrize("freedom", [np.inf, 5])
def test_a_proposal_has_the_density_and_the_radii_of_scipys_t(freedom):
    rng = np.random.default_rng(0)
    proposal = Proposal(rng.normal(size=3), rng.normal(size=(3, 3)), freedom)
    points = proposal.sample(4000, rng)
    shape = proposal.axes @ proposal.axes.T
    expected = stats.multivariate_t(proposal.centre, shape, df=freedom).logpdf(points)
    np.testing.assert_allclose(proposal.log_density(points), expected)
    squares = (np.linalg.solve(proposal.axes, (points - proposal.centre).T) ** 2).sum(axis=0)
    assert stats.kstest(squares / 3, stats.f(3, min(freedom, 1e6)).cdf).statistic < 0.05


def test_weights_correct_a_mild_error():
    found = drawn(lambda x: -((x - 0.3) @ (x - 0.3)) / 2 / 0.8**2, 2)
    assert found.pareto_k < 0.5
    assert found.points.mean(axis=0) == pytest.approx(0.3, abs=0.05)
    assert found.points.std(axis=0) == pytest.approx(0.8, abs=0.04)


def test_later_rounds_reach_the_long_tail_of_a_skewed_posterior():
    """Each entry is the logarithm of an exponential variable, with its mode at 0 and a curvature of 1 there."""
    found = drawn(lambda x: (x - np.exp(x)).sum(), 4)
    assert found.pareto_k < 0.7
    assert found.points.mean(axis=0) == pytest.approx(special.digamma(1), abs=0.12)
    assert found.points.std(axis=0) == pytest.approx(np.sqrt(special.polygamma(1, 1)), rel=0.1)


@pytest.mark.parametrize("size", [1, 20, 80])
def test_a_normal_posterior_passes_on_the_proposals_of_the_largest_survey(size):
    found = drawn(lambda x: -x @ x / 2, size, *laplace.sizes(10**7, 1000 * limits.COSTLY, None))
    assert found.pareto_k < 0.7
    assert found.effective > found.proposals / 3


def test_no_draw_lies_where_the_posterior_has_no_density():
    found = drawn(lambda x: -x @ x / 2 if x[0] > 0 else -np.inf, 2)
    assert found.points[:, 0].min() > 0
    assert found.points[:, 0].mean() == pytest.approx(stats.halfnorm.mean(), abs=0.05)


@pytest.mark.parametrize("is_large", [False, True], ids=["the tilted target", "twice the neighbours, in parts"])
def test_the_height_without_a_gradient_is_that_of_the_graph(is_large, frame, density_of, hasty, monkeypatch):
    monkeypatch.setattr(laplace, "_CHEAP_GRADIENT", 0)
    if is_large:
        monkeypatch.setattr(plan, "PART_PAIRS", 500)
        monkeypatch.setattr(limits, "GLOBAL_VALUES", 10)
    model = bg.LMC([bg.Nugget(), bg.Exponential()])
    samples = bg.Samples(frame.dropna(), ["x", "y"], ["a"])
    problem = problem_of(model, samples)
    parametrisation = Parametrisation.of(problem)
    rng = np.random.default_rng(0)
    start = prepare(parametrisation, problem, Options(neighbours=3), rng)
    height = laplace.height_of(parametrisation, start)
    expected = density_of(model, samples, 6) if is_large else start.target
    for point in laplace.normal_at(start.target, start.target.mode).sample(4, rng):
        assert start.target.tilt(point) != 0
        assert height(point) == pytest.approx(expected(point)[0], abs=1e-8)


def test_a_gross_error_is_reported():
    points, pareto_k, effective, proposals = drawn(lambda x: -3 * np.log1p(x**2 / 5).sum(), 60)
    assert pareto_k > 0.7
    assert len(np.unique(points, axis=0)) == 2000
    assert points.std() == pytest.approx(1, abs=0.02)
    diagnostics = bg.Diagnostics(method="laplace", pareto_k=pareto_k, effective=effective, proposals=proposals)
    assert not diagnostics.converged
    assert "cannot be trusted" in diagnostics.problems[0]


@pytest.mark.parametrize("part_pairs", [10**6, 2000], ids=["whole", "searched in parts"])
def test_the_posterior_of_a_range_matches_quadrature(part_pairs, samples_of, density_of, monkeypatch, tmp_path):
    monkeypatch.setattr(plan, "PART_PAIRS", part_pairs)
    model = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(name="e", sill=oracles.SILL)])
    samples = samples_of(oracles.simulated_frame(0, 250))
    density, points = density_of(model, samples), np.linspace(-3, 3, 241)[:, None]
    heights, logs = np.array([density(x)[0] for x in points]), np.log(density.parameters(points)["e_range"])
    mean = np.average(logs, weights=(weights := np.exp(heights - heights.max())))
    sd = np.sqrt(np.average((logs - mean) ** 2, weights=weights))

    model.fit(samples, method="laplace", solver="vecchia", draws=300, seed=0).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    found = np.log(fit.idata["posterior"]["e_range"])
    assert (found.mean(), found.std()) == pytest.approx((mean, sd), abs=0.15 * sd)
    assert "Laplace approximation, passed" in str(fit.diagnostics)
    top = model.fit(samples, method="map", solver="vecchia").idata["posterior"]["e_range"].item()
    assert np.log(top) == pytest.approx(logs[heights.argmax()], abs=0.3 * sd)
