"""Many variables at the same sites, solved in a basis over the sites, against the dense system."""

from contextlib import contextmanager
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
import surveys
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.kriging import accuracy, local, quantities, site_basis, turned_system
from bayesgeo.kriging.target_sites import TargetLags
from bayesgeo.kriging.turned_system import TurnedSystem
from bayesgeo.likelihood import limits

NAMES = list("abcde")
NUGGET, SHORT, LONG = (root @ root.T / 8 for root in np.random.default_rng(0).normal(size=(3, 5, 8)))
DEFAULT = [
    bg.Nugget(sill=NUGGET),
    bg.Exponential(name="short", sill=SHORT, range=25),
    bg.Exponential(name="long", sill=LONG, range=90),
]
MODELS = {
    "default": bg.LMC(DEFAULT),
    "drift": bg.LMC(DEFAULT, mean=bg.Mean(drift=["x", "y"])),
    "known means": bg.LMC(DEFAULT, mean=bg.Mean(known=dict.fromkeys(NAMES, 0.0))),
    "no nugget": bg.LMC(DEFAULT[1:]),
    "one term": bg.LMC(DEFAULT[1:2]),
    "smooth": bg.LMC([DEFAULT[0], bg.Gaussian(sill=LONG, range=150)]),
    "unbounded": bg.LMC([*DEFAULT[:2], bg.Power(sill=LONG / 50, exponent=1)]),
}


@contextmanager
def too_large_for_a_dense_system():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(limits, "GLOBAL_VALUES", 10)
        yield


@cache
def survey(blank_share):
    rng = np.random.default_rng(0)
    places = 14.0 * np.indices((7, 7)).reshape(2, -1).T + rng.uniform(-5, 5, (49, 2))
    distance = np.linalg.norm(places[:, None] - places, axis=-1)
    by_term = [(NUGGET, np.eye(49)), (SHORT, np.exp(-3 * distance / 25)), (LONG, np.exp(-3 * distance / 90))]
    values = np.linalg.cholesky(sum(np.kron(k, sill) for sill, k in by_term)) @ rng.normal(size=5 * 49)
    values[rng.uniform(size=len(values)) < blank_share] = np.nan
    table = pd.DataFrame(np.c_[places, values.reshape(49, 5)], columns=["x", "y", *NAMES])
    targets = pd.DataFrame(np.r_[places[:6], rng.uniform(-10, 100, (20, 2))], columns=["x", "y"])
    return surveys.Case(MODELS["default"], table, targets, tuple(NAMES))


@cache
def fitted(model, blank_share=0.1):
    return replace(survey(blank_share), model=MODELS[model]).fit(solver="exact")


def worst_error(found, expected):
    """The root mean square error of the worst quantity's sd."""
    return float(np.sqrt(((found["sd"] / expected["sd"].where(expected["sd"] > 1e-9) - 1) ** 2).mean("point")).max())


@pytest.mark.parametrize("blank_share", [0, 0.1])
@pytest.mark.parametrize("rough_terms", [1, 2])
def test_the_exact_twins_are_the_dense_system(blank_share, rough_terms):
    fit = fitted("drift", blank_share)
    cokriging = fit._cokriging(1)
    near = cokriging.everything
    terms = cokriging.terms
    (draw,) = cokriging.draws
    dense = cokriging.system(near, 0)
    turned = TurnedSystem(near, terms, draw, rough_terms)
    assert_allclose(turned.drift.covariance, dense.drift.covariance, atol=1e-7)
    assert_allclose(turned.dual().weights, dense.dual().weights, atol=1e-4)

    targets = cokriging.locate(fit._targets(survey(blank_share).targets))
    wanted = quantities.components(terms.family, draw, 5).quantities(cokriging.observations, terms, draw)
    (own,), support = targets.own_kernels(terms, [draw])
    at_targets = wanted, TargetLags(targets, near.sites).kernels(terms, draw), targets.features, own[:, support]
    assert_allclose(turned.variance(*at_targets), dense.variance(*at_targets), atol=1e-4)

    rows = np.flatnonzero(near.site == 3)[None]
    assert_allclose(turned.precision(is_exact=True)[0](rows), dense.precision()[0](rows), atol=1e-4)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("method", ["predict", "components", "factors"])
def test_means_are_exact_and_the_error_of_the_sds_is_measured(model, method):
    mapped = getattr(fitted(model), method)
    targets = survey(0.1).targets
    expected = mapped(targets)
    with too_large_for_a_dense_system():
        found = mapped(targets)
    assert (np.abs(found["mean"] - expected["mean"]) <= 1e-3 * expected["sd"] + 1e-9).all()
    assert worst_error(found, expected) < 0.03
    assert found.attrs["solver_error"] == pytest.approx(worst_error(found, expected), rel=0.5, abs=0.002)


@pytest.mark.parametrize("model", ["default", "smooth"])
def test_a_target_on_a_sample_has_its_values(model):
    table = survey(0.1).table
    with too_large_for_a_dense_system():
        found = fitted(model).predict(table[["x", "y"]])
    is_measured = table[NAMES].notna().to_numpy().T
    assert_allclose(found["median"].to_numpy()[is_measured], table[NAMES].to_numpy().T[is_measured], atol=1e-9)
    assert np.array_equal(found["sd"] == 0, is_measured)


@pytest.mark.parametrize("options", [{}, {"block": 8}])
def test_replicates_and_blocks_are_served(options):
    case = survey(0.1)
    replicates = case.table[:4].assign(**(case.table[NAMES][:4] + 0.3))
    fit = replace(case, table=pd.concat([case.table, replicates], ignore_index=True)).fit(solver="exact")
    expected = fit.predict(case.targets, **options)
    with too_large_for_a_dense_system():
        found = fit.predict(case.targets, **options)
    assert found.attrs["solver_error"] > 0
    assert worst_error(found, expected) < 0.03


def test_draws_borrow_their_variances_over_several_batches(monkeypatch):
    monkeypatch.setattr("bayesgeo.api.mapping.default_sizes", lambda *_: (16, 8))
    fit = surveys.with_draws(fitted("default"), 16)
    expected = fit.factors(survey(0.1).targets, draws=16)
    monkeypatch.setattr("bayesgeo.kriging.tiles.BATCH_NUMBERS", 16 * 15 * 3)
    with too_large_for_a_dense_system():
        found = fit.factors(survey(0.1).targets)
    assert found.attrs["variance_error"] > 0
    assert_allclose(found["mean"], expected["mean"], atol=1e-4)
    assert worst_error(found, expected) < 0.03


@pytest.mark.parametrize("blank_share", [0, 0.1])
@pytest.mark.parametrize("by", ["sample", "value"])
def test_cross_validation_agrees_with_the_dense_one(blank_share, by):
    fit = fitted("drift", blank_share)
    expected = fit.cross_validate(by, interval=0.6827)
    with too_large_for_a_dense_system():
        found = fit.cross_validate(by, interval=0.6827)
    moments = [(each["median"].values, (each["upper"] - each["lower"]).values / 2) for each in (found, expected)]
    errors = surveys.errors_in_sds(*moments)
    assert errors.max() < local._WANTED_MAX
    assert found.attrs["solver_error"] == pytest.approx(np.sqrt(np.mean(errors**2)), rel=0.5)


@pytest.mark.parametrize("failure", ["too inaccurate", "too slow"])
def test_local_systems_take_over_if_the_check_fails(failure, monkeypatch):
    if failure == "too inaccurate":
        monkeypatch.setitem(accuracy.LIMITS, accuracy.SOLVER, 0)
    else:
        monkeypatch.setattr(site_basis, "_MOST_STEPS", 1)
    fit = fitted("default")
    with too_large_for_a_dense_system():
        assert "solver_error" not in fit.predict(survey(0.1).targets).attrs
        assert "solver_error" not in fit.cross_validate().attrs


def test_only_large_and_nearly_full_tables_are_turned():
    assert not turned_system.suits(fitted("default")._problem)
    sparse = fitted("default", 0.5)
    with too_large_for_a_dense_system():
        assert turned_system.suits(fitted("default")._problem)
        assert not turned_system.suits(sparse._problem)
