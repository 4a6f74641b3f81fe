"""The paths that keep an analysis of many variables affordable, each against the plain way."""

from itertools import combinations

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from wide_surveys import GROUP, NAMES, true_sills

import bayesgeo as bg
from bayesgeo.analysis import entries, joint_rotation, questions
from bayesgeo.analysis.coregionalization import terms_of
from bayesgeo.analysis.eigenvectors import plane_rotation
from bayesgeo.analysis.factors import varimax_rotation
from bayesgeo.analysis.lag_classes import LagClasses
from bayesgeo.analysis.matrices import correlation_of
from bayesgeo.analysis.seriation import clustered_order
from bayesgeo.covariance.terms import draws_of
from bayesgeo.data.samples import table_of

NUGGET = bg.Nugget(sill=oracles.NUGGET)
MODELS = {
    "anisotropic": bg.LMC([NUGGET, bg.Exponential(sill=oracles.SILL, range=9, azimuth=30, ratio=0.3)]),
    "unbounded": bg.LMC([NUGGET, bg.Power(sill=oracles.SILL, exponent=1.2)]),
    "delayed": bg.LMC([NUGGET, bg.Spherical(sill=oracles.SILL, range=9, delay=[[0, 0], [3, 4]])]),
    "bilinear": bg.BMC([NUGGET, bg.Exponential(sill=[[1, 0.3 + 0.4j], [0.3 - 0.4j, 1]], range=9, shift=[1, 2])]),
    "correlated scales": bg.LCCM(
        [bg.Gaussian(name="u", sill=oracles.SILL, range=4), bg.Gaussian(name="v", sill=oracles.SILL, range=9)],
        cross={("u", "v"): [[0.1, 0.2], [-0.1, 0.1]]},
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_chosen_entries_are_those_of_the_whole_matrices(name):
    model = MODELS[name].coregionalization(["a", "b"], 2)
    lags = np.array([[0, 0], [1e-9, 0], [3, 4], [-2, 1]])
    pairs = np.array([[1, 0], [1, 1], [0, 1]])
    draws = draws_of(model.parameters)

    def chosen(whole):
        return whole.to_numpy()[0, 0][:, *pairs.T].T

    (gamma,), (hull,) = entries.variograms_and_hulls(terms_of(model), draws, lags, pairs)
    assert_allclose(gamma, chosen(model.variogram(lags)), atol=1e-12)
    assert_allclose(hull, chosen(model.hull(lags)), atol=1e-12)
    if name != "unbounded":
        covariance = entries.covariances(terms_of(model), draws[0], lags, pairs).sum(axis=0)
        assert_allclose(covariance, chosen(model.covariance(lags)), atol=1e-12)


def test_the_order_joins_each_group_and_follows_a_gradient():
    order = clustered_order(correlation_of(np.array(list(true_sills().values()))))
    assert np.count_nonzero(np.diff(GROUP[order])) == 2
    position = np.random.default_rng(0).uniform(0, 3, 20)
    steps = np.diff(position[clustered_order(np.exp(-np.abs(position[:, None] - position)))])
    assert (steps > 0).all() or (steps < 0).all()


def test_a_compiled_sweep_is_that_of_plain_rotations():
    matrices = np.random.default_rng(0).normal(size=(3, 5, 5))
    matrices += matrices.mT
    expected = np.eye(5)
    for first, second in combinations(range(5), 2):
        turned = expected.T @ matrices @ expected
        gap = turned[:, first, first] - turned[:, second, second]
        angle = np.angle(((gap + 2j * turned[:, first, second]) ** 2).sum()) / 4
        expected[:, [first, second]] = expected[:, [first, second]] @ plane_rotation(angle)
    axes = np.eye(5)
    joint_rotation._sweep(matrices, axes)
    assert_allclose(axes.T, expected, atol=1e-12)


def test_matrices_with_common_axes_are_made_diagonal():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(2, 1, 30, 30)))[0]
    matrices = (axes * rng.uniform(size=(2, 3, 1, 30))) @ axes.mT
    rotation = joint_rotation.joint_rotation(matrices)[:, None]
    assert np.abs(rotation.mT @ matrices @ rotation * (1 - np.eye(30))).max() < 1e-9


def test_varimax_of_many_draws_is_that_of_each_alone():
    loadings = np.random.default_rng(0).normal(size=(4, 12, 3))
    assert_allclose(varimax_rotation(loadings), [varimax_rotation(each) for each in loadings], atol=1e-12)


def test_products_alone_are_those_among_all_the_sums(wide_fit):
    table = table_of(wide_fit.samples)
    values = np.where(np.random.default_rng(0).uniform(size=table.values.shape) < 0.2, np.nan, table.values)
    classes = LagClasses.of(table, 4, [0, 90], None, None, None)
    assert_allclose(
        classes.products(table.places, values), classes.sums(table.places, values, increments=True)[2], atol=1e-12
    )


def test_thousands_of_null_effects_are_not_taken_for_one_that_exists():
    """Each effect's centre is drawn as in a calibrated posterior of a true zero. Some lie beyond all 200 draws."""
    rng = np.random.default_rng(0)
    found = [questions._any_effect(rng.normal(size=2000) + rng.normal(size=(200, 2000)), 0.05) for _ in range(20)]
    # The stated rate is 10%, under which more than half has a chance below one in 100,000.
    assert found.count(True) <= 10
    assert questions._any_effect(np.eye(1, 2000) * 8 + rng.normal(size=(200, 2000)), 0.05)


def test_a_long_answer_prints_its_clearest_effects(wide_fit):
    answer = wide_fit.coregionalization.intrinsic_correlation()
    question, summary, _, *rows = repr(answer).splitlines()
    assert (question[-3:], len(answer.table), len(rows)) == ("No.", 396, 15)
    assert summary.startswith("Of 396 effects")
    for row in rows:
        first, second = row.removeprefix("correlation of ").split(":")[0].split(" and ")
        assert GROUP[NAMES.index(first)] == GROUP[NAMES.index(second)]
