"""Delays, shifts and frequencies are found with no starting value."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import prepare


def mode(model, samples):
    problem = problem_of(model, samples)
    family = problem.family
    target = prepare(Parametrisation.of(problem), problem, Options(), np.random.default_rng(0)).target
    return family.priors.identify(target.density.parameters(target.mode.point[None]), problem.ndim)


def delayed_samples(points, delays, reach):
    """One exponential field seen at each delay, with noise. The last variable is turned upside down."""
    moved = np.vstack([points - delay for delay in delays])
    matrix = np.exp(-3 * cdist(moved, moved) / reach) + 0.1 * np.eye(len(moved))
    values = (np.linalg.cholesky(matrix) @ np.random.default_rng(0).normal(size=len(moved))).reshape(len(delays), -1)
    values[-1] *= -1
    coords, names = list("xyz"[: points.shape[1]]), list("abc"[: len(delays)])
    return bg.Samples(pd.DataFrame(np.hstack([points, values.T]), columns=coords + names), coords, names)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("delays", "reach"), [([[0], [-23.4], [11.2]], 4), ([[0, 0], [27, -18]], 25), ([[0, 0, 0], [20, -15, 10]], 45)]
)
def test_a_delay_well_beyond_the_spacing_is_found(delays, reach):
    points = np.random.default_rng(1).uniform(0, 100, (200, len(delays[0])))
    model = bg.LMC([bg.Nugget(), bg.Exponential(name="e", delay="free")])
    np.testing.assert_allclose(
        mode(model, delayed_samples(points, np.array(delays), reach))["e_delay"][0], delays, atol=reach / 10
    )


@pytest.mark.slow
def test_a_shift_far_beyond_the_range_is_found():
    samples = delayed_samples(np.arange(300.0)[:, None], np.array([[0], [9]]), 3)
    assert mode(bg.BMC([bg.Nugget(), bg.Exponential(name="e")]), samples)["e_shift"] == pytest.approx(9, abs=0.5)


def test_a_weekly_cycle_is_found_and_mapped_on_dates():
    days = np.arange(200)
    frame = pd.DataFrame({"date": pd.date_range("2024-01-01", periods=200), "flow": np.cos(2 * np.pi * days / 7)})
    samples = bg.Samples(frame.assign(flow=frame.flow + np.random.default_rng(0).normal(size=200) / 2), "date", "flow")
    found = mode(bg.BMC([bg.Nugget(), bg.Exponential(name="e")], form="modulated"), samples)
    assert 2 * np.pi / found["e_frequency"] == pytest.approx(7, abs=0.1)
    wave = bg.Exponential(sill=0.5, range=2000, frequency=found["e_frequency"][0])
    fit = bg.BMC([bg.Nugget(sill=0.25), wave], form="modulated").fit(samples)
    assert list(bg.Grid.around(samples, 1).axes["date"]) == list(frame.date)
    ahead = fit.predict(bg.Grid(date=pd.date_range("2024-07-19", periods=7)))
    np.testing.assert_allclose(ahead["mean"][0], np.cos(2 * np.pi * np.arange(200, 207) / 7), atol=0.4)
    assert bg.plot.maps(ahead, samples=samples).axes[0].get_xlabel() == "date"


def test_the_bilinear_model_finds_the_lag_of_sales_behind_their_indicator():
    changes = pd.read_csv(Path(__file__).parents[2] / "case_studies/sales/bjsales.csv", index_col="t").diff()
    samples = bg.Samples(changes.reset_index(), "t", ["lead", "sales"])
    fit = bg.BMC([bg.Nugget(), bg.Exponential(name="signal")]).fit(samples, method="map", seed=0)
    assert abs(fit.idata["posterior"]["signal_shift"].item()) == pytest.approx(3, abs=0.1)
