"""The stand-in for a complete table's likelihood, and its two references, against dense algebra."""

from functools import cache

import numpy as np
import oracles
import pytest
import tables
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.covariance.sites import Pairs
from bayesgeo.likelihood import diagonal_kernel, kronecker, site_basis
from bayesgeo.likelihood.complete_table import CompleteTable
from bayesgeo.likelihood.diagonal import Diagonal
from bayesgeo.likelihood.kronecker import Kronecker
from bayesgeo.likelihood.table_exact import ExactValue


def kernel_inputs(variables, vectors, patterns):
    rng = np.random.default_rng(0)
    roots = rng.normal(size=(2, variables, variables + 2))
    halves = rng.normal(size=(patterns, vectors, vectors)) * (1 - np.eye(vectors)) / vectors
    return {
        "m": roots @ roots.mT,
        "k": rng.uniform(0.5, 1, (2, 5)),
        "unknowns": rng.normal(size=3),
        "node_weights": rng.uniform(size=(5, vectors)),
        "known_z": rng.normal(size=(variables, vectors)),
        "basis": rng.normal(size=(4, vectors)),
        "unknown_site": np.array([0, 3, 3]),
        "unknown_variable": np.array([0, 0, variables - 1]),
        "patterns": (halves + halves.mT).astype(np.float32),
        "term": np.arange(patterns) % 2,
        "projections": rng.uniform(size=(patterns, 5)),
    }


def dense_twin(
    m, k, unknowns, node_weights, known_z, basis, unknown_site, unknown_variable, patterns, term, projections
):
    z = known_z + np.eye(len(known_z))[unknown_variable].T * unknowns @ basis[unknown_site]
    s = block_diag(*np.tensordot((k @ node_weights).T, m, 1))
    e = np.zeros(s.shape)
    for pattern, own, projection in zip(patterns, term, projections, strict=True):
        e += np.kron(pattern.astype(float), m[own]) * (projection @ k[own])
    a = np.linalg.solve(s, z.T.ravel())
    u = e @ a
    return -(np.linalg.slogdet(s)[1] + a @ s @ a) / 2 + a @ u / 2 - u @ np.linalg.solve(s, u) / 4


# The last case takes two batches, and the transposed product.
@pytest.mark.parametrize("shape", [(1, 9, 0), (1, 9, 2), (3, 20, 3), (29, 35, 1)], ids=str)
def test_the_kernel_and_its_gradients_equal_their_dense_twin(shape):
    inputs = kernel_inputs(*shape)
    value, *gradients = diagonal_kernel.log_density_and_gradient(*inputs.values())
    assert value == pytest.approx(dense_twin(**inputs), rel=1e-7)
    for name, gradient in zip(("m", "k", "unknowns"), gradients, strict=True):
        step = 1e-5 * np.random.default_rng(1).normal(size=gradient.shape)
        step = step + step.mT if name == "m" else step
        above, below = (dense_twin(**inputs | {name: inputs[name] + sign * step}) for sign in (1, -1))
        assert (gradient * step).sum() == pytest.approx((above - below) / 2, rel=1e-5)


def test_a_matrix_that_is_not_positive_gives_no_density():
    inputs = kernel_inputs(3, 20, 1)
    inputs["m"][:, 0, 1] = inputs["m"][:, 1, 0] = 50
    assert np.isnan(diagonal_kernel.log_density_and_gradient(*inputs.values())[0])


def test_matrices_that_share_a_skew_basis_are_diagonalised():
    rng = np.random.default_rng(0)
    skew = np.eye(12) + 0.05 * rng.normal(size=(12, 12))
    matrices = skew * rng.lognormal(size=(4, 1, 12)) @ skew.T
    turn = site_basis.diagonaliser(matrices, np.eye(4))
    turned = turn @ matrices @ turn.T
    sd = np.sqrt(np.einsum("mii->mi", turned))
    assert_allclose(turned / sd[:, None] / sd[..., None], np.tile(np.eye(12), (4, 1, 1)), atol=1e-4)


@cache
def survey():
    """A stand-in with gaps and a drift, and points around its centre that differ in every parameter."""
    frame = tables.clustered(sites=70, missing=0.2)
    made = tables.stand_in_of(bg.LMC(mean=bg.Mean(drift="x")), tables.samples_of(frame))
    points = made.rough.centre + 0.4 * np.random.default_rng(0).normal(size=(30, len(made.rough.centre)))
    return frame, made, points


def arguments_at(made, point):
    terms = made.parametrisation.terms
    draw = made.rough.parameters(point)
    k = terms.kernels(draw, Pairs(made.nodes.lags))
    unknowns = 0.3 * point[-len(made.table.unknown_site) :]
    return terms.matrices(draw), k, unknowns, [draw[name] for name in terms.geometry]


def textbook_density(frame, m, unknowns, ranges):
    distances = cdist(frame[["x", "y"]], frame[["x", "y"]])
    correlations = [np.eye(len(frame)), *(np.exp(-3 * distances / reach) for reach in ranges)]
    matrix = sum(np.kron(sill, correlation) for sill, correlation in zip(m, correlations, strict=True))
    values = (frame[list("abc")] - frame[list("abc")].mean()).to_numpy(copy=True)
    values[np.isnan(values)] = unknowns
    design = np.kron(np.eye(3), np.c_[np.ones(len(frame)), frame["x"]])
    return oracles.restricted_density(np.linalg.inv(matrix), values.T.ravel(), design)


def test_the_exact_value_is_the_textbooks_and_each_refinement_comes_closer_to_it():
    frame, made, points = survey()
    terms = made.parametrisation.terms
    draws = [made.rough.parameters(point) for point in points[:15]]
    refined = Diagonal.refined(made.table, made.nodes, terms, draws, 0.001)
    rough = [Diagonal.rough(made.table, made.nodes, terms, draw) for draw in draws]
    arguments = [arguments_at(made, point) for point in points[15:]]
    true = np.array([textbook_density(frame, m, unknowns, ranges) for m, _, unknowns, ranges in arguments])

    def error_of(solver):
        return np.std([solver.gradient(*each)[0] for each in arguments] - true)

    assert error_of(ExactValue(made.table, terms)) < 1e-8
    assert error_of(refined) < 0.5 * error_of(refined.uncorrected())
    assert error_of(refined.uncorrected()) < np.median(list(map(error_of, rough)))
    assert error_of(refined) < 0.01 * true.std()


@pytest.mark.parametrize("kind", [bg.Exponential, bg.Matern, bg.Spherical, bg.Gaussian])
def test_with_one_structure_of_fixed_range_the_stand_in_is_exact_but_for_interpolation(kind):
    made = tables.stand_in_of(bg.LMC([bg.Nugget(), kind(range=30)]), tables.samples_of(tables.clustered(sites=50)))
    exact = made.rough.with_solver(ExactValue(made.table, made.parametrisation.terms))
    points = made.rough.centre + 0.3 * np.random.default_rng(0).normal(size=(10, len(made.rough.centre)))
    assert np.std([made.rough(point)[0] - exact(point)[0] for point in points]) < 0.01


def test_the_probes_estimate_the_true_gradient_without_bias(monkeypatch):
    monkeypatch.setattr(kronecker, "_TOLERANCE", 1e-9)
    frame, made, points = survey()
    terms = made.parametrisation.terms
    m, k, unknowns, ranges = arguments_at(made, points[0])
    rough = Diagonal.rough(made.table, made.nodes, terms, made.rough.parameters(points[1]))
    rng = np.random.default_rng(0)
    m_step = rng.normal(size=m.shape) * 1e-6
    steps = [(m_step + m_step.mT, 0, 0), (0, 1e-6 * rng.normal(size=len(unknowns)), 0), (0, 0, 1e-6 * np.array(ranges))]

    estimates = []
    for seed in range(30):
        _, dm, _, d_unknowns, d_ranges = Kronecker(rough, terms, 50, seed).gradient(m, k, unknowns, ranges)
        estimates.append([np.sum(dm * a) + np.sum(d_unknowns * b) + np.sum(d_ranges * c) for a, b, c in steps])
    for (a, b, c), found in zip(steps, np.transpose(estimates), strict=True):
        above, below = (
            textbook_density(frame, m + sign * a, unknowns + sign * b, np.array(ranges) + sign * c) for sign in (1, -1)
        )
        true = (above - below) / 2
        assert abs(found.mean() - true) < 4 * found.std() / np.sqrt(30) + 1e-5 * abs(true)
        assert found.std() < 0.2 * abs(true)


def test_conjugate_gradients_that_do_not_converge_give_no_density(monkeypatch):
    _, made, points = survey()
    terms = made.parametrisation.terms
    rough = Diagonal.rough(made.table, made.nodes, terms, made.rough.parameters(points[1]))
    density = made.rough.with_solver(Kronecker(rough, terms, 2, 0))
    assert np.isfinite(density(points[0])[0])
    monkeypatch.setattr(kronecker, "_MOST_STEPS", 1)
    assert density(points[0])[0] == -np.inf


@pytest.mark.parametrize(
    ("model", "more"),
    [
        (bg.LMC(), {"errors": {"a": 0.1}}),
        (bg.LMC(), {"supports": {"a": bg.Block(4, points=2)}}),
        (bg.LMC(mean=bg.Mean(known={"a": 5})), {}),
        (bg.LMC(mean=bg.Mean(linked=["a", "b"])), {}),
        (bg.LMC(mean=bg.Mean(drift={"a": ["x"], "b": ["y"], "c": ["x"]})), {}),
        (bg.LMC([bg.Nugget(), bg.Exponential(delay="free")]), {}),
    ],
    ids=["errors", "supports", "one known mean", "linked means", "different drifts", "a delay"],
)
def test_values_with_no_kronecker_form_make_no_table(model, more):
    assert CompleteTable.of(problem_of(model, tables.samples_of(tables.clustered(sites=30), **more))) is None
