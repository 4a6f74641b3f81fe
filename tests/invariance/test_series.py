"""On an evenly spaced series, blocks in time order give the exact results, in any unit and direction of time."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.likelihood.series import Series

COMPLEX_SILL = surveys.SILL + 0.5j * np.array([[0, 1], [-1, 0]])
NUGGET = bg.Nugget(sill=surveys.NUGGET)
MODELS = {
    "delay": bg.LMC([NUGGET, bg.Exponential(sill=surveys.SILL, range=20, delay=[[0], [6.4]])]),
    "bmc": bg.BMC([NUGGET, bg.Exponential(sill=COMPLEX_SILL, range=20, shift=[3.3])]),
    "lccm": bg.LCCM(
        [
            NUGGET,
            bg.Exponential(name="u", sill=surveys.OTHER_SILL, range=8),
            bg.Exponential(name="v", sill=surveys.SILL, range=60),
        ],
        cross={"u/v": 0.1 * np.eye(2)},
    ),
}


@cache
def series(name):
    """Days with weekends off, in which a week is a `hole`. The second variable has further gaps."""
    days = np.flatnonzero(np.arange(250) % 7 < 5)
    return surveys.simulated(MODELS[name], "ab", 1.0 * days[:, None], days // 7, np.eye(1), np.random.default_rng(0))


@cache
def exact(name):
    fit = series(name).fit(solver="exact")
    return surveys.results(series(name), fit), surveys.leave_one_out(series(name), fit)


def times(case, factor):
    return case.moved(np.array([[factor]]), lambda structure: replace(structure, range=abs(factor) * structure.range))


@pytest.fixture
def in_time_order(approximate_paths, monkeypatch):
    """Results by the solver for series, however little it saves on so short a one."""
    monkeypatch.setattr("bayesgeo.likelihood.series._max_min_cost", lambda *_: np.inf)

    def found(case):
        with approximate_paths():
            fit = case.fit(solver="vecchia")
            assert isinstance(fit._posterior.likelihood.solver, Series)
            return surveys.results(case, fit), surveys.leave_one_out(case, fit)

    return found


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("factor", [1.0, -1e-3])
def test_it_agrees_with_the_exact_result(name, factor, in_time_order):
    results, terms = in_time_order(times(series(name), factor))
    expected, exact_terms = exact(name)
    for result in expected:
        errors = surveys.errors_in_sds(results[result], expected[result])
        assert np.sqrt(np.mean(errors**2)) < 0.05, result
    assert abs((terms - exact_terms).sum()) < 1


@pytest.mark.parametrize("change", [surveys.shuffled, surveys.variables_reversed, lambda case: times(case, 86_400)])
def test_the_order_of_rows_and_variables_and_the_unit_of_time_change_nothing(change, in_time_order):
    _, found = in_time_order(change(series("delay")))
    _, expected = in_time_order(series("delay"))
    assert_allclose(found, expected, atol=1e-6)
