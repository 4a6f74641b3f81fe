"""A plan in parts, the solver for series and the eigendecomposition, against the fused kernel on one plan."""

from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference import approximation
from bayesgeo.inference.density import Density
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood import plan
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.likelihood.limits import is_small
from bayesgeo.likelihood.separable import Separable
from bayesgeo.likelihood.series import Series
from bayesgeo.likelihood.steps import Steps
from bayesgeo.problem.problem import Problem


def assert_alike(parametrisation, first, second):
    one, other = (Density(parametrisation.model(solver)) for solver in (first, second))
    point = one.centre + 0.3 * np.random.default_rng(0).normal(size=len(one.centre))
    for found, expected in zip(other(point), one(point), strict=True):
        assert np.isfinite(expected).all()
        assert_allclose(found, expected, rtol=1e-7, atol=1e-8)
    found, expected = (solver.solve(parametrisation.terms, one.parameters(point)) for solver in (second, first))
    for name, value in vars(expected).items():
        assert value is None or getattr(found, name) == pytest.approx(value, rel=1e-7, abs=1e-9), name


@pytest.mark.parametrize(
    ("model", "supports"),
    [
        (bg.BMC([bg.Nugget(), bg.Exponential(ratio="free")], mean=bg.Mean(drift="x")), {}),
        (bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Spherical(delay="free")]), {"a": bg.Block(3, points=2)}),
        (bg.LMC([bg.Nugget(), bg.Exponential(range=30)]), {}),
    ],
    ids=["odd terms", "delay and support", "fixed geometry"],
)
def test_parts_add_up_to_the_whole(model, supports, samples_of, monkeypatch):
    frame = oracles.simulated_frame(0, 120).astype({"b": object})
    frame.loc[:2, "b"] = "<0.5"
    problem = problem_of(model, samples_of(frame, supports=supports, errors={"a": 0.1}))
    whole = likelihood_of(problem, 8)
    monkeypatch.setattr(plan, "PART_PAIRS", 600)
    parted = likelihood_of(problem, 8)
    assert len(whole.parts) == 1 < len(parted.parts)
    assert_alike(Parametrisation.of(problem), whole, parted)


DAILY_MEANS = {"supports": dict.fromkeys("ab", bg.Block(0.5, points=2)), "errors": {"a": 0.1, "b": 0.2}}


@pytest.mark.parametrize(
    ("model", "options"),
    [
        (bg.BMC([bg.Nugget(), bg.Exponential()], mean=bg.Mean(drift="x")), {"errors": {"a": 0.1}}),
        (bg.LMC([bg.Nugget(), bg.Spherical(delay="free")], mean=bg.Mean(known={"a": 3, "b": -1})), {}),
        (bg.LCCM([bg.Nugget(), bg.Gaussian(name="u"), bg.Gaussian(name="v")]), {}),
        (bg.LMC([bg.Power()]), DAILY_MEANS),
    ],
    ids=["odd terms", "delay", "cross terms", "unbounded, with supports"],
)
def test_a_series_in_one_window_has_the_exact_likelihood(model, options, samples_of):
    frame = oracles.simulated_frame(0, 40, ndim=1).sort_values("x").assign(x=np.arange(40) / 2).astype({"b": object})
    frame.loc[:2, "b"] = "<0.5"
    problem = problem_of(model, samples_of(frame.drop(frame.index[20]), **options))
    exact = likelihood_of(problem, None)
    series = Series.of(Steps.of(problem), memory=32, width=3)
    assert series.windows.number == 1
    assert_alike(Parametrisation.of(problem), exact, replace(exact, solver=series))


def isotopic(sites=40, size=3):
    """Replicates, and units that differ a thousandfold."""
    rng, names = np.random.default_rng(0), [f"v{i}" for i in range(size)]
    frame = pd.DataFrame(rng.uniform(0, 100, (sites, 2)), columns=["x", "y"])
    frame.iloc[-2:] = frame.iloc[:2].to_numpy()
    values = rng.normal(size=(sites, size)) @ rng.normal(size=(size, size)) * np.logspace(-1, 2, size)
    return frame.join(pd.DataFrame(values, columns=names)), names


@pytest.mark.parametrize(
    ("model", "rows"),
    [
        (bg.LMC([bg.Exponential(ratio="free"), bg.Nugget()], mean=bg.Mean(drift={"v0": ["x"]}, known={"v2": 0})), 40),
        (bg.LMC([bg.Nugget(), bg.Power(rank=1)]), 40),
        (bg.LMC([bg.Spherical()]), 38),
    ],
    ids=["means", "low rank and unbounded", "no nugget"],
)
@pytest.mark.filterwarnings("ignore::bayesgeo.ReliabilityWarning")
def test_the_eigendecomposition_is_the_exact_likelihood(model, rows):
    frame, names = isotopic()
    problem = problem_of(model, bg.Samples(frame[:rows], ["x", "y"], names))
    solver = likelihood_of(problem, None)
    assert isinstance(solver.solver, Separable)
    assert_alike(Parametrisation.of(problem), likelihood_of(replace(problem, spatial=None), None), solver)


@pytest.mark.parametrize(
    ("structure", "mean"),
    [(bg.Exponential(), bg.Mean(drift="y")), (bg.Gaussian(), bg.Mean(known={"v0": 0, "v1": 1, "v2": 0}))],
)
def test_a_lattice_of_ranges_gives_the_likelihood_between_them(structure, mean):
    frame, names = isotopic(150)
    problem = problem_of(bg.LMC([bg.Nugget(), structure], mean=mean), bg.Samples(frame, ["x", "y"], names))
    parametrisation, solver = Parametrisation.of(problem), likelihood_of(problem, None)
    assert solver.range_lattice(parametrisation.terms)
    quick, whole = (
        Density(parametrisation.model(x)) for x in (solver, likelihood_of(replace(problem, spatial=None), None))
    )
    for point in quick.centre + 0.3 * np.random.default_rng(0).normal(size=(5, len(quick.centre))):
        for found, expected, error in zip(quick(point), whole(point), (1e-4, 1e-2), strict=True):
            assert_allclose(found, expected, atol=error, rtol=0)


def test_unequal_drifts_take_no_lattice():
    frame, names = isotopic(150)
    model = bg.LMC([bg.Nugget(), bg.Exponential()], mean=bg.Mean(drift={"v0": ["x", "y"], "v1": "x"}))
    problem = problem_of(model, bg.Samples(frame, ["x", "y"], names))
    assert likelihood_of(problem, None).range_lattice(Parametrisation.of(problem).terms) is None


def test_the_eigendecomposition_cokriges_like_the_whole_matrix(monkeypatch):
    (frame, names), sd = isotopic(), np.logspace(-1, 2, 3)
    sills = [np.outer(sd, sd) * (np.eye(3) + x) for x in (-0.2, 0.9)]
    model = bg.LMC([bg.Nugget(sill=sills[0]), bg.Spherical(sill=sills[1], range=25)], mean=bg.Mean(drift="y"))
    targets = pd.DataFrame({"x": [5, frame.x[3], 200], "y": [50, frame.y[3], 50]})

    def results():
        fit = model.fit(bg.Samples(frame, ["x", "y"], names))
        maps = fit.predict(targets), fit.components(targets, block=5), fit.weights(targets)
        return fit._problem.spatial, *maps, fit.cross_validate("block", blocks=3), fit.simulate(targets, 2, seed=0)

    (spatial, *found), build = results(), Problem.of
    monkeypatch.setattr(Problem, "of", lambda *arguments: replace(build(*arguments), spatial=None))
    none, *expected = results()
    assert (spatial, none) == (1, None)
    for pair in zip(found, expected, strict=True):
        xr.testing.assert_allclose(*pair, rtol=1e-7, atol=1e-7)


def test_many_isotopic_variables_are_solved_exactly_and_others_are_not():
    frame, names = isotopic(500, 20)
    model = bg.LMC([bg.Nugget(), bg.Exponential()])
    problem = problem_of(model, bg.Samples(frame, ["x", "y"], names))
    assert next(approximation.candidates(problem, Options())).exact
    assert is_small(problem)
    frame.loc[7, "v3"] = np.nan
    assert problem_of(model, bg.Samples(frame, ["x", "y"], names)).spatial is None


def test_a_fit_beyond_the_memory_is_refused_at_once():
    frame, names = isotopic(20_000, 20)
    problem = problem_of(bg.LMC(), bg.Samples(frame, ["x", "y"], names))
    with pytest.raises(bg.InputError, match=r"400,000 values on 15000 neighbours would need about [\d,]+ GB"):
        next(approximation.candidates(problem, Options(neighbours=15_000)))
    with pytest.raises(bg.InputError, match=r'GB for 400,000 values.*solver="auto"'):
        next(approximation.candidates(problem, Options(solver="exact")))
