"""Under a known model, each approximate path agrees with the exact one, and no result depends on what it should not."""

from functools import cache

import numpy as np
import pytest
import surveys
from numpy.testing import assert_allclose

RMS = 0.05
LARGEST = 0.15
"""In kriging sds."""

each_case = pytest.mark.parametrize("name", surveys.CASES)


def root_mean_square(errors):
    return np.sqrt(np.mean(np.square(errors)))


@cache
def exact(name):
    case = surveys.CASES[name]()
    fit = case.fit(solver="exact")
    return fit, surveys.results(case, fit)


@cache
def in_full(name):
    return surveys.with_draws(exact(name)[0], 32).predict(surveys.CASES[name]().targets, draws=32)


@pytest.fixture(scope="module")
def approximate(approximate_paths):
    @cache
    def found(name, change=None):
        case = surveys.CASES[name]() if change is None else change(surveys.CASES[name]())
        with approximate_paths():
            fit = case.fit(solver="vecchia")
            return case, fit, surveys.results(case, fit)

    return found


def assert_near_exact(name, case, fit, results):
    exact_fit, expected = exact(name)
    for result in expected:
        errors = surveys.errors_in_sds(results[result], expected[result])
        assert root_mean_square(errors) < RMS, result
        assert errors.max() < 2 * LARGEST, result
    difference = surveys.leave_one_out(case, fit) - surveys.leave_one_out(surveys.CASES[name](), exact_fit)
    assert abs(difference.sum()) < 1


@each_case
def test_every_approximation_agrees_with_the_exact_result(name, approximate):
    case, fit, results = approximate(name)
    assert fit.diagnostics.solver == "vecchia"
    assert not all(np.allclose(found, exact(name)[1][result], rtol=1e-9, atol=0) for result, found in results.items())
    assert_near_exact(name, case, fit, results)


def test_many_variables_share_one_system(approximate, approximate_paths):
    case, fit, _ = approximate("many_variables")
    with approximate_paths():
        for result in (fit.predict(case.targets), fit.components(case.targets), fit.cross_validate()):
            assert result.attrs["solver_error"] > 0
            assert result.attrs["neighbourhood_error"] == 0


@each_case
@pytest.mark.parametrize("change", [None, surveys.stretched, surveys.shuffled])
def test_a_large_map_in_single_precision_agrees_with_all_draws_in_full(name, change, monkeypatch):
    monkeypatch.setattr("bayesgeo.api.mapping.default_sizes", lambda *_: (32, 16))
    monkeypatch.setattr("bayesgeo.kriging.solvers.MANY_TARGETS", 0)
    case = surveys.CASES[name]() if change is None else change(surveys.CASES[name]())
    found = surveys.with_draws(case.fit(solver="exact"), 32).predict(case.targets).sortby("point")
    assert 0 < found.attrs["solver_error"] < 2e-3
    expected = in_full(name)
    moments = [(each["mean"].to_numpy(), each["sd"].to_numpy()) for each in (found, expected)]
    assert surveys.errors_in_sds(*moments).max() < 0.01


@each_case
@pytest.mark.parametrize("change", [surveys.stretched, surveys.rotated])
def test_moving_the_coordinates_with_the_model_changes_nothing(name, change, approximate):
    """The ellipsoid's own axes are the same afterwards, and so are the neighbours. Only rounding differs."""
    case, fit, results = approximate(name, change)
    assert_near_exact(name, case, fit, results)
    assert surveys.errors_in_sds(results["predict"], approximate(name)[2]["predict"]).max() < 1e-4


@each_case
def test_the_order_of_rows_and_targets_changes_nothing(name, approximate):
    case, fit, results = approximate(name, surveys.shuffled)
    first_case, first_fit, expected = approximate(name)
    for result in expected:
        assert_allclose(results[result], expected[result], rtol=1e-6, atol=1e-6, err_msg=result)
    assert_allclose(surveys.leave_one_out(case, fit), surveys.leave_one_out(first_case, first_fit), atol=1e-6)


@pytest.mark.parametrize("name", ["section", "delay", "bmc", "nested", "many_variables", "convolution", "network"])
def test_the_order_of_the_variables_changes_nothing(name, approximate):
    assert_near_exact(name, *approximate(name, surveys.variables_reversed))


@each_case
def test_a_target_hardly_depends_on_the_others(name, approximate, approximate_paths):
    case, fit, results = approximate(name)
    for point in range(0, surveys.TARGETS, 8):
        with approximate_paths():
            alone = fit.predict(case.targets[point : point + 1]).sortby("variate")
        together = [field[:, [point]] for field in results["predict"]]
        assert surveys.errors_in_sds((alone["mean"].to_numpy(), alone["sd"].to_numpy()), together).max() < 0.1


@each_case
def test_realisations_have_the_moments_of_exact_cokriging(name, approximate, approximate_paths):
    case, fit, _ = approximate(name)
    with approximate_paths():
        drawn = fit.simulate(case.targets, 500, seed=0).sortby("variate")
    assert 0 < drawn.attrs["variogram_error"] < 0.02
    mean, sd = exact(name)[1]["predict"]
    # Monte Carlo error alone gives 0.045 and 0.032.
    assert root_mean_square((drawn.mean("draw").to_numpy() - mean) / sd) < 0.07
    assert root_mean_square(drawn.std("draw").to_numpy() / sd - 1) < 0.05


@each_case
@pytest.mark.parametrize("change", [surveys.rotated, surveys.shuffled])
def test_a_seed_gives_the_same_realisations_after_a_change(name, change, approximate, approximate_paths):
    with approximate_paths():
        first, second = (
            fit.simulate(case.targets, 2, seed=0).sortby("point")
            for case, fit, _ in (approximate(name), approximate(name, change))
        )
    assert_allclose(second, first, atol=1e-4)
