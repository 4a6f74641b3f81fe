"""Large maps, which use single precision and shared kernels, against the same draws in double precision."""

from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import surveys
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.covariance.sites import Pairs
from bayesgeo.kriging import borrowing, shared_kernels, solvers
from bayesgeo.kriging.single_precision import SingleFactor, quadratic_forms, single

DRAWS = 64


@pytest.fixture(autouse=True)
def _every_map_is_large(monkeypatch):
    monkeypatch.setattr("bayesgeo.api.mapping.default_sizes", lambda *_: (DRAWS, 32))
    monkeypatch.setattr(solvers, "MANY_TARGETS", 0)


@cache
def survey():
    rng = np.random.default_rng(0)
    model = bg.LMC([bg.Nugget(sill=surveys.NUGGET), bg.Exponential(sill=surveys.SILL, range=40)])
    case = surveys.simulated(model, "ab", rng.uniform(0, 100, (60, 2)), 0, np.eye(2), rng)
    return replace(case, model=replace(model, mean=bg.Mean(drift=["x"])))


@cache
def posterior():
    return surveys.with_draws(survey().fit(), DRAWS)


def assert_near(found, expected):
    assert 0 < found.attrs["solver_error"] <= solvers.LARGEST_ROUNDING
    assert (np.abs(found["mean"] - expected["mean"]) <= 1e-3 * expected["sd"] + 1e-12).all()
    assert_allclose(found["sd"], expected["sd"], rtol=0.01, atol=1e-12)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("predict", {}),
        ("predict", {"without": "nugget"}),
        ("components", {}),
        ("factors", {}),
        ("predict", {"block": 5}),
    ],
)
def test_maps_agree_with_all_draws_in_full(method, options, monkeypatch):
    shared = []
    means = shared_kernels.SharedKernels.means
    monkeypatch.setattr(shared_kernels.SharedKernels, "means", lambda *given: shared.append(1) or means(*given))
    mapped = getattr(posterior(), method)
    assert_near(mapped(survey().targets, **options), mapped(survey().targets, draws=DRAWS, **options))
    assert len(shared) > 1


def test_targets_on_samples_keep_their_values_and_their_nuggets():
    table = survey().table.dropna()[:10]
    targets = pd.concat([table[["x", "y"]], survey().targets], ignore_index=True)
    found = posterior().predict(targets)
    assert_allclose(found["median"][:, :10], table[["a", "b"]].T, atol=1e-12)
    assert_allclose(found["sd"][:, :10], 0, atol=1e-12)
    assert found.attrs["variance_error"] < 0.01
    assert_near(posterior().components(targets), posterior().components(targets, draws=DRAWS))


def test_units_beyond_the_reach_of_single_precision_change_nothing():
    case = survey()
    units = np.array([1e-25, 1e25])
    structures = [replace(each, sill=np.outer(units, units) * each.sill) for each in case.model.structures]
    table = case.table.assign(a=case.table["a"] * units[0], b=case.table["b"] * units[1])
    scaled = replace(case, model=replace(case.model, structures=structures), table=table)
    found = surveys.with_draws(scaled.fit(), DRAWS).predict(case.targets)
    with xr.set_options(keep_attrs=True):
        assert_near(found / xr.DataArray(units, dims="variate"), posterior().predict(case.targets, draws=DRAWS))


def test_a_nearly_singular_system_stays_in_double_precision():
    model = bg.LMC([bg.Nugget(sill=1e-6 * np.eye(2)), bg.Gaussian(sill=surveys.SILL, range=60)])
    fit = surveys.with_draws(replace(survey(), model=model).fit(), DRAWS)
    assert "solver_error" not in fit.predict(survey().targets).attrs


def test_a_failed_check_returns_to_double_precision(monkeypatch):
    monkeypatch.setattr(solvers, "LARGEST_ROUNDING", 0)
    found = posterior().predict(survey().targets)
    assert "solver_error" not in found.attrs
    assert_allclose(found["mean"], posterior().predict(survey().targets, draws=DRAWS)["mean"], atol=1e-12)


def test_kernels_that_cannot_be_shared_closely_are_not_shared(monkeypatch):
    monkeypatch.setattr(shared_kernels, "_TOLERANCE", 0.3)
    assert_near(posterior().predict(survey().targets), posterior().predict(survey().targets, draws=DRAWS))


def test_the_factor_is_that_of_the_matrix_that_numpy_assembles():
    cokriging = posterior()._cokriging(1)
    near = cokriging.everything
    terms = cokriging.terms
    (draw,) = cokriging.draws
    m = terms.matrices(draw)
    k = terms.kernels(draw, Pairs.across(near.sites, near.sites)).reshape(len(m), len(near.sites), -1)
    variable = near.problem.observations.variable[near.values]
    noise = np.linspace(0, 0.1, len(variable))
    matrix = (m[:, variable][..., variable] * k[:, near.site][..., near.site]).sum(axis=0) + np.diag(noise)

    factor = SingleFactor.of(near.plan, m, terms.kernels(draw, near.pairs), terms.family.parity, noise)
    rows = np.arange(len(matrix))
    assert_allclose(factor.solve(factor.solve(matrix), transposed=True), np.eye(len(matrix)), atol=1e-4)
    assert_allclose(factor.entries(rows[:, None], rows), np.linalg.inv(matrix), atol=1e-4)


def test_quadratic_forms_use_the_upper_triangle():
    matrix, rows = np.random.default_rng(0).normal(size=(2, 9, 9))
    expected = np.einsum("xi,ij,xj->x", rows, np.triu(matrix), rows)
    assert_allclose(quadratic_forms(single(matrix), single(rows)), expected, atol=1e-4)


def test_an_expansion_holds_at_lags_that_it_did_not_see():
    ranges = np.geomspace(0.5, 50, 100)[:, None]
    sampled, unseen = (np.exp(-np.geomspace(1e-3, 100, count) / ranges) for count in (300, 1001))
    found = shared_kernels.expansion(sampled, 20)
    assert_allclose(found.weights @ unseen[found.anchors], unseen, atol=2e-4)
    assert shared_kernels.expansion(sampled, 3) is None


def test_chosen_draws_are_better_to_borrow_from_than_the_first():
    rng = np.random.default_rng(0)
    variances = np.geomspace(0.1, 1, 24) * np.exp(0.05 * rng.normal(size=(128, 1, 3)) @ rng.normal(size=(3, 24)))

    def error(order):
        borrowed = borrowing.extend(variances[order[:4]], variances[order])
        return np.std(borrowed.mean(axis=0) / variances.mean(axis=0))

    order = borrowing.typical_first(variances, 4)
    assert sorted(order) == list(range(128))
    assert error(order) < np.median([error(rng.permutation(128)) for _ in range(20)]) / 3
