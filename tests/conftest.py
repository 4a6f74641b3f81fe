"""Fits that many tests share."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import oracles
import pytest
import wide_surveys

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import likelihood_of

matplotlib.use("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def hasty(monkeypatch):
    """For fits that only have to run: one search for the mode, and few draws of the prior."""
    monkeypatch.setattr("bayesgeo.inference.start._RESTARTS", 0)
    monkeypatch.setattr("bayesgeo.inference.fitting._PRIOR_DRAWS", 10)


@pytest.fixture
def frame():
    return oracles.simulated_frame(0)


@pytest.fixture(scope="session")
def samples_of():
    return lambda frame, **more: bg.Samples(frame, list(frame.filter(list("xyz"))), ["a", "b"], **more)


@pytest.fixture(scope="session")
def true_model():
    return bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(sill=oracles.SILL, range=oracles.RANGE)])


@pytest.fixture(scope="session")
def fixed_fit(true_model, samples_of):
    return true_model.fit(samples_of(oracles.simulated_frame(0)), seed=0)


@pytest.fixture(scope="session")
def fit(samples_of):
    """A posterior sampled to convergence, from log-normal data with known parameters."""
    frame = oracles.simulated_frame(0)
    frame[["a", "b"]] = np.exp(frame[["a", "b"]])
    samples = samples_of(frame, units={"x": "m", "y": "m", "a": "mg/kg"})
    return bg.LMC([bg.Nugget(), bg.Exponential()], transform="log").fit(samples, seed=0)


@pytest.fixture(scope="session")
def density_of():
    """The posterior density that NUTS would sample."""

    def build(model, samples, neighbours=None):
        problem = problem_of(model, samples)
        return Density(Parametrisation.of(problem).model(likelihood_of(problem, neighbours)))

    return build


@pytest.fixture(scope="session")
def odd_fit():
    """A least-squares fit whose names could be taken for markup, mathematics, paths or formulas."""
    names, frame = ["Cd mg/kg", "µS/cm", "$x_1", "<b>", "=1+1"], oracles.simulated_frame(0, missing=0)
    frame[names] = frame[["b"]].to_numpy() + np.random.default_rng(0).normal(size=(60, 5))
    samples = bg.Samples(frame, ["x", "y"], names, units={"x": "<i>m", "$x_1": "$"})
    return bg.LMC([bg.Nugget(), bg.Exponential(name="<u>", range=30)]).fit(samples, method="wls")


@pytest.fixture(scope="session")
def wide_fit():
    """A stand-in posterior for twelve variables in three known groups."""
    return wide_surveys.stand_in_fit()
