"""The solver for evenly spaced series, against Vecchia's formula in dense algebra and against the exact likelihood."""

import json
from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api import stored_choices
from bayesgeo.api.description import problem_of
from bayesgeo.covariance.terms import Terms, draws_of
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import fixed_posterior, likelihood_for
from bayesgeo.likelihood import gaps
from bayesgeo.likelihood.likelihood import exact_likelihood, likelihood_of
from bayesgeo.likelihood.series import Series
from bayesgeo.likelihood.solution import Inputs
from bayesgeo.likelihood.steps import Steps
from bayesgeo.likelihood.windows import Windows
from bayesgeo.problem.geometry.nearness import Geometry
from bayesgeo.problem.observation.choices import FORMAT_1

MODEL = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(sill=oracles.SILL, range=oracles.RANGE)])


def noise_frame(steps, missing=0.0):
    rng = np.random.default_rng(0)
    values = np.where(rng.uniform(size=(steps, 2)) < missing, np.nan, rng.normal(size=(steps, 2)))
    values[[0, -1]] = 0.5
    return pd.DataFrame(values, columns=["a", "b"]).assign(x=1000.3 + 0.7 * np.arange(steps))


def fixed(model, samples):
    """The problem, its terms and the one draw of a model with nothing to estimate."""
    problem = problem_of(model, samples)
    (draw,) = draws_of(fixed_posterior(Parametrisation.of(problem)))
    return problem, Terms(problem.family, draw, 1), draw


def vecchia_precision(matrix, windows):
    """The head's own precision, and for each window its own less that of the cells on which it is conditioned."""
    precision = np.zeros(matrix.shape)

    def add(start, length, sign):
        part = np.s_[start : start + length, start : start + length]
        precision[part] += sign * np.linalg.inv(matrix[part])

    add(0, windows.head, 1)
    for stop in range(len(matrix), windows.head, -windows.own):
        add(stop - windows.size, windows.size, 1)
        add(stop - windows.size, windows.given, -1)
    return precision


@pytest.mark.parametrize("missing", [0, 0.3])
@pytest.mark.parametrize("steps", [40, 41])
def test_it_is_vecchias_likelihood_of_the_complete_series_with_the_gaps_integrated_out(steps, missing, samples_of):
    frame = noise_frame(steps, missing)
    problem, terms, draw = fixed(MODEL, samples_of(frame.dropna(how="all", subset=["a", "b"])))
    observations = problem.observations
    solver = Series.of(Steps.of(problem), memory=8, width=3)
    likelihood = replace(exact_likelihood(problem), solver=solver)

    times = frame[["x"]].to_numpy()
    correlations = oracles.covariance(times, times, sill=np.ones((1, 1)))
    complete = np.kron(correlations, oracles.SILL) + np.kron(np.eye(steps), oracles.NUGGET)
    cell = 2 * np.searchsorted(times[:, 0], problem.places[:, 0]) + observations.variable
    precision = np.linalg.inv(np.linalg.inv(vecchia_precision(complete, solver.windows))[np.ix_(cell, cell)])

    found = likelihood.solve(terms, draw)
    expected = oracles.restricted_density(precision, observations.values, observations.design)
    assert found.log_density == pytest.approx(expected, rel=1e-10)
    assert_allclose(found.precision_diagonal, precision.diagonal(), rtol=1e-9)
    assert_allclose(
        found.weighted_columns, np.vstack([observations.values, observations.design.T]) @ precision, atol=1e-9
    )


@pytest.mark.parametrize("missing", [0, 0.3])
def test_the_gradient_is_that_of_the_approximation_itself(missing, samples_of):
    """With so short a memory the approximation is poor, and the exact gradient would not pass."""
    frame = noise_frame(31, missing).dropna(how="all", subset=["a", "b"])
    problem, terms, draw = fixed(MODEL, samples_of(frame))
    observations = problem.observations
    solver = Series.of(Steps.of(problem), memory=4, width=3)
    point = [terms.matrices(draw), terms.kernels(draw, solver.pairs), observations.values]

    def gradient(m, k, values):
        inputs = Inputs.of(m, np.ones(2), values, observations.design, observations.noise)
        return solver.gradient(inputs, lambda _: k, lambda _, dk: dk)

    rng = np.random.default_rng(1)
    for index, slope in enumerate(gradient(*point)[1:]):
        step = 1e-6 * rng.normal(size=slope.shape)
        if index == 0:
            step = step + step.mT
        up, down = (gradient(*point[:index], point[index] + each, *point[index + 1 :])[0] for each in (step, -step))
        assert (up - down) / 2 == pytest.approx((slope * step).sum(), rel=1e-6)


def as_band(matrix, width):
    return np.array([np.pad(matrix.diagonal(d), (0, d)) for d in range(width)]).T.copy()


def test_each_kernel_for_the_gaps_has_a_dense_twin():
    rng = np.random.default_rng(0)
    windows = Windows(cells=60, own=3)
    cells = np.flatnonzero(rng.uniform(size=60) < 0.4)
    spans = gaps.Gaps.of(cells, windows).windows
    root = rng.normal(size=(15, 15))
    matrix = root @ root.T
    whole = sum(np.pad(matrix, (start, 45 - start)) for start in windows.starts)
    among_gaps = whole[np.ix_(cells, cells)]
    width = np.diff(spans[:, 1:]).max()

    band = np.zeros((len(cells), width))
    gaps.add_to_band(matrix, spans, cells, band)
    assert_allclose(band, as_band(among_gaps, width))

    inverse = np.zeros((len(cells), len(cells)))
    gaps.invert_band(as_band(np.linalg.cholesky(among_gaps).T, width), inverse)
    assert_allclose(inverse, as_band(np.linalg.inv(among_gaps), len(cells)), atol=1e-12)

    covariance = np.zeros((60, 60))
    covariance[np.ix_(cells, cells)] = np.linalg.inv(among_gaps)
    upper = np.zeros((15, 15))
    gaps.sum_over_spans(inverse, spans, cells, upper)
    assert_allclose(upper, np.triu(sum(covariance[at : at + 15, at : at + 15] for at in windows.starts)), atol=1e-12)

    first_near = np.searchsorted(cells, np.arange(60) - 15)
    couplings = np.zeros((60, len(cells)))
    forms = np.zeros(60)
    gaps.add_couplings(matrix, spans, cells, first_near, couplings)
    gaps.quadratic_forms(inverse, first_near, couplings, forms)
    assert_allclose(forms, (whole @ covariance @ whole).diagonal())


def uneven(frame):
    return frame.assign(x=frame["x"] + 0.01 * (frame.index == 7))


def with_a_replicate(frame):
    return pd.concat([frame, frame[5:6].assign(a=1.0, b=2.0)], ignore_index=True)


def in_turns(frame):
    return frame.assign(a=frame["a"][::2], b=frame["b"][1::2])


def with_a_long_pause(frame):
    return frame.assign(x=frame["x"] + 7e9 * (frame.index > 100))


@pytest.mark.parametrize(
    ("change", "options", "is_series"),
    [
        (lambda frame: frame, {}, True),
        (lambda frame: frame.drop(index=[3, 500, 501]).sample(frac=1, random_state=0), {"errors": {"a": 0.1}}, True),
        (lambda frame: frame[:100], {}, False),
        (lambda frame: frame.assign(y=0.1 * frame["a"]), {}, False),
        (lambda frame: frame.assign(error=frame["a"].abs()), {"errors": {"a": "error"}}, False),
        (lambda frame: frame, {"supports": {"a": bg.Block(0.5, points=2)}}, False),
        (uneven, {}, False),
        (with_a_replicate, {}, False),
        (in_turns, {}, False),
        (with_a_long_pause, {}, False),
    ],
    ids=["plain", "gaps", "short", "map", "errors", "supports", "uneven", "replicate", "in turns", "pause"],
)
def test_it_is_chosen_only_where_every_step_is_alike(change, options, is_series, samples_of):
    problem = problem_of(MODEL, samples_of(change(noise_frame(1000)), **options))
    assert isinstance(likelihood_of(problem, 15).solver, Series) == is_series


def test_a_saved_fit_keeps_the_order_in_which_its_drift_was_checked(samples_of):
    samples = samples_of(noise_frame(1000))
    stored = json.loads(stored_choices.to_json(problem_of(MODEL, samples).choices))

    def is_series(choices):
        return isinstance(likelihood_of(problem_of(MODEL, samples, choices), 15).solver, Series)

    assert is_series(stored_choices.from_json(json.dumps(stored)))
    del stored["block_order"]
    assert not is_series(stored_choices.from_json(json.dumps(stored)))
    assert not is_series(FORMAT_1)


def test_hours_are_evenly_spaced_in_spite_of_rounding():
    frame = noise_frame(1000).assign(x=pd.date_range("2020-03-01", periods=1000, freq="h"))
    assert Steps.of(problem_of(MODEL, bg.Samples(frame, "x", ["a", "b"]))).count == 1000


@pytest.mark.parametrize(("steps", "is_series"), [(45, True), (300, False)])
@pytest.mark.parametrize("kind", ["delay", "shift"])
def test_a_far_peak_lengthens_the_memory_or_is_left_to_max_min_order(kind, steps, is_series, samples_of):
    nugget = MODEL.structures[0]
    if kind == "delay":
        model = bg.LMC([nugget, bg.Exponential(sill=oracles.SILL, range=5, delay=[[0], [0.7 * steps]])])
    else:
        model = bg.BMC([nugget, bg.Exponential(sill=[[1, 0.6j], [-0.6j, 1]], range=5, shift=[0.7 * steps])])
    problem, terms, draw = fixed(model, samples_of(noise_frame(600)))
    likelihood = likelihood_of(problem, 15, Geometry.of(problem.family, draw, 1))
    assert isinstance(likelihood.solver, Series) == is_series
    if is_series:
        found, _ = likelihood.solve(terms, draw).leave_one_out()
        expected, variance = exact_likelihood(problem).solve(terms, draw).leave_one_out()
        assert np.sqrt(np.mean((found - expected) ** 2 / variance)) < 0.1


def test_a_range_beyond_the_memory_is_caught_and_refined():
    rng = np.random.default_rng(0)
    times = np.arange(1000.0)[:, None]
    matrix = oracles.covariance(times, times, np.ones((1, 1)), reach=3000) + np.eye(1000)
    frame = pd.DataFrame({"x": times[:, 0], "a": np.linalg.cholesky(matrix) @ rng.normal(size=1000)})
    model = bg.LMC([bg.Nugget(sill=1), bg.Gaussian(sill=9, range=600)])
    problem, terms, draw = fixed(model, bg.Samples(frame, "x", ["a"]))
    assert isinstance(likelihood_of(problem, 15).solver, Series)
    settled = likelihood_for(problem, terms, draw, Options(solver="vecchia"))
    assert settled.likelihood.neighbours > 15
    assert settled.error["shift"] <= 0.1


def test_a_singular_model_is_explained(samples_of):
    model = bg.LMC([bg.Gaussian(sill=oracles.SILL, range=200)])
    with pytest.raises(bg.InputError, match="too smooth"):
        model.fit(samples_of(noise_frame(1000)), solver="vecchia")
