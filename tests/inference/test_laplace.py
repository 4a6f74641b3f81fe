"""The Laplace approximation and the mode, against known densities and quadrature."""

import numpy as np
import oracles
import pytest

import bayesgeo as bg
from bayesgeo.inference import laplace
from bayesgeo.inference.mode import Mode
from bayesgeo.likelihood import plan


def drawn(density, size):
    mode = Mode(np.zeros(size), np.eye(size), np.zeros((1, size)))
    return laplace.draw(density, mode, 2000, 8000, np.random.default_rng(0), False)


def test_weights_correct_a_mild_error():
    found = drawn(lambda x: (-((x - 0.3) @ (x - 0.3)) / 2 / 0.8**2, -(x - 0.3) / 0.8**2), 2)
    assert found.pareto_k < 0.5
    assert found.points.mean(axis=0) == pytest.approx(0.3, abs=0.05)
    assert found.points.std(axis=0) == pytest.approx(0.8, abs=0.04)


def test_a_gross_error_is_reported():
    _, pareto_k, effective, proposals = drawn(lambda x: (-3 * np.log1p(x**2 / 5).sum(), -6 * x / (5 + x**2)), 60)
    assert pareto_k > 0.7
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
