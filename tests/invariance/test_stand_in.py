"""The diagonal stand-in agrees with the exact likelihood whatever the units, the orientation and the orders."""

import numpy as np
import pytest
import tables
from surveys import ellipsoid_axes

import bayesgeo as bg
from bayesgeo.covariance.sites import Pairs
from bayesgeo.likelihood.diagonal import Diagonal
from bayesgeo.likelihood.table_exact import ExactValue

FRAME = tables.clustered(sites=60, missing=0.2)
MODELS = {"LMC": bg.LMC(), "LCCM": bg.LCCM()}


def log_likelihoods(model, length=1.0, azimuth=0, unit=1.0, rows=slice(None), order=slice(None)):
    """The stand-in's and the exact ones, less their means, at the same covariances however the survey is written."""
    frame = FRAME.copy()
    frame[["x", "y"]] = length * (frame[["x", "y"]].to_numpy() @ ellipsoid_axes(2, azimuth=azimuth) + 1e4)
    frame["b"] *= unit
    made = tables.stand_in_of(model, bg.Samples(frame[rows], ["x", "y"], list("abc")[order]))
    terms = made.parametrisation.terms
    units = np.array([1, unit, 1])

    prior = tables.stand_in_of(model, tables.samples_of(FRAME)).parametrisation.prior
    draws = []
    for point in prior.centre + 0.3 * np.random.default_rng(0).normal(size=(16, len(prior.centre))):
        draw = prior.parameters(point)
        draw |= {name: value * length for name, value in draw.items() if name.endswith("range")}
        sills = {name: value * np.outer(units, units) for name, value in draw.items() if name.endswith("sill")}
        draws.append(draw | {name: value[order, order] for name, value in sills.items()})

    found = []
    for solver in (Diagonal.refined(made.table, made.nodes, terms, draws, 0.001), ExactValue(made.table, terms)):
        heights = []
        for draw in draws:
            k = terms.kernels(draw, Pairs(made.nodes.lags))
            geometry = [draw[name] for name in terms.geometry]
            heights.append(solver.gradient(terms.matrices(draw), k, np.zeros(FRAME["a"].isna().sum()), geometry)[0])
        found.append(heights - np.mean(heights))
    return found


@pytest.mark.parametrize("family", MODELS)
def test_no_change_of_notation_moves_the_stand_in(family):
    before, exact = log_likelihoods(MODELS[family])
    backwards = slice(None, None, -1)
    after, exact_after = log_likelihoods(MODELS[family], 1e4, 37, 1e-15, backwards, backwards)
    np.testing.assert_allclose(exact_after, exact, atol=1e-4)
    assert np.std(before - exact) < 0.02 * exact.std()
    assert np.std(after - before) < 0.002 * exact.std()
