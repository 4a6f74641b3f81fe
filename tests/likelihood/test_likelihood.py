"""The fused kernel against dense NumPy algebra."""

import numpy as np
import pytensor.tensor as pt
import pytest
from oracles import restricted_density
from plans import plain_vecchia_plans

from bayesgeo.graph.numpy_backend import compile_graph
from bayesgeo.likelihood import assembly
from bayesgeo.likelihood.fused_op import log_likelihood
from bayesgeo.likelihood.parts import Blocks, Part
from bayesgeo.likelihood.plan import exact_plan
from bayesgeo.likelihood.solution import Inputs

PARITY = np.array([1.0, 1.0, -1.0])


class Case:
    """Heterotopic data with replicates, and a nugget, an even term and an odd term."""

    def __init__(self, seed, drift_terms, sites=45, p=3):
        rng = np.random.default_rng(seed)
        self.coords = rng.uniform(size=(sites, 2))
        self.coords[-3:] = self.coords[:3]
        measured = rng.uniform(size=(sites, p)) < 0.6
        measured[np.arange(sites), rng.integers(p, size=sites)] = True
        self.site, self.variable = rng.permutation(np.argwhere(measured)).T
        self.values = rng.normal(size=len(self.site))
        self.design = rng.normal(size=(len(self.site), drift_terms))
        root = rng.normal(size=(p, p)) + 1j * rng.normal(size=(p, p))
        hermitian = root @ root.conj().T
        self.m = np.stack([np.eye(p) + 0.3, hermitian.real, -hermitian.imag])
        self.noise = rng.uniform(size=len(self.site)) * (self.variable == 0)
        self.rng = rng

    def k(self, a, b):
        lag = self.coords[a] - self.coords[b]
        decay, phase = np.exp(-3 * np.linalg.norm(lag, axis=-1)), lag @ [4.0, -2.0]
        return np.stack([a == b, decay * np.cos(phase), decay * np.sin(phase)])

    def matrix(self):
        k = self.k(self.site[:, None], self.site)
        return (self.m[:, self.variable[:, None], self.variable] * k).sum(axis=0) + np.diag(self.noise)

    def plan(self, neighbours):
        if neighbours is None:
            return exact_plan(self.site, self.variable)
        (plan,) = plain_vecchia_plans(self.coords, self.site, self.variable, neighbours)
        return plan

    def solve(self, plan, **options):
        inputs = Inputs.of(self.m, PARITY, self.values, self.design, self.noise)
        return Blocks([Part.of(plan, (plan.first, plan.second))]).solve(inputs, lambda x: self.k(*x), **options)


def dense_precision(matrix, plan):
    """Multiply out the conditionals p(own | conditioning), block by block."""
    precision = np.zeros_like(matrix)
    for start, size, own, *_ in plan.layout.blocks:
        rows = plan.layout.rows[start : start + size]
        for subset, sign in ((rows, 1), (rows[: size - own], -1)):
            precision[np.ix_(subset, subset)] += sign * np.linalg.inv(matrix[np.ix_(subset, subset)])
    return precision


@pytest.mark.parametrize("drift_terms", [0, 1, 4])
@pytest.mark.parametrize("neighbours", [None, 100])
def test_exact_and_full_conditioning_equal_the_dense_density(drift_terms, neighbours):
    case = Case(1, drift_terms, sites=90)
    expected = restricted_density(np.linalg.inv(case.matrix()), case.values, case.design)
    assert case.solve(case.plan(neighbours)).log_density == pytest.approx(expected, rel=1e-11)
    cheap = case.solve(case.plan(neighbours), precision=False)
    assert cheap.log_density == pytest.approx(expected, rel=1e-11)


@pytest.mark.parametrize("drift_terms", [0, 3])
def test_vecchia_equals_its_dense_product_of_conditionals(drift_terms):
    case = Case(2, drift_terms)
    plan = case.plan(6)
    precision = dense_precision(case.matrix(), plan)
    solution = case.solve(plan)
    assert not np.allclose(precision, np.linalg.inv(case.matrix()))
    assert solution.log_density == pytest.approx(restricted_density(precision, case.values, case.design))
    np.testing.assert_allclose(solution.precision_diagonal, np.diag(precision), rtol=1e-10)


@pytest.mark.parametrize("drift_terms", [0, 3])
@pytest.mark.parametrize("neighbours", [None, 6])
def test_gradients_equal_differences_of_the_dense_density(drift_terms, neighbours):
    case = Case(3, drift_terms)
    plan = case.plan(neighbours)
    m, k, y = pt.dtensor3(), pt.dmatrix(), pt.dvector()
    density = log_likelihood(plan.layout, m, k, PARITY, y, case.design, case.noise)
    point = [case.m, case.k(plan.first, plan.second), case.values]
    gradients = compile_graph([m, k, y], pt.grad(2 * density, [m, k, y]))(*point)

    def dense(m, k, y):
        by_site = np.zeros((3, len(case.coords), len(case.coords)))
        by_site[:, plan.second, plan.first] = k * PARITY[:, None]
        by_site[:, plan.first, plan.second] = k
        k = by_site[:, case.site[:, None], case.site]
        matrix = (m[:, case.variable[:, None], case.variable] * k).sum(axis=0) + np.diag(case.noise)
        return 2 * restricted_density(dense_precision(matrix, plan), y, case.design)

    directions = [case.rng.normal(size=x.shape) for x in point]
    directions[0] += PARITY[:, None, None] * directions[0].mT
    directions[1][2, plan.first == plan.second] = 0
    for index, direction in enumerate(directions):
        up, down = list(point), list(point)
        up[index], down[index] = point[index] + 1e-6 * direction, point[index] - 1e-6 * direction
        slope = (dense(*up) - dense(*down)) / 2e-6
        assert (gradients[index] * direction).sum() == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("neighbours", [None, 6])
def test_adding_up_the_terms_of_one_variable_changes_no_gradient(neighbours):
    """The fused Op keeps the terms apart, and is held to the dense density above."""
    case = Case(3, 2, p=1)
    plan = case.plan(neighbours)
    m, k, y = pt.dtensor3(), pt.dmatrix(), pt.dvector()
    density = log_likelihood(plan.layout, m, k, PARITY, y, case.design, case.noise)
    kernels = case.k(plan.first, plan.second)
    expected = compile_graph([m, k, y], [density, *pt.grad(density, [m, k, y])])(case.m, kernels, case.values)

    inputs = Inputs.of(case.m, PARITY, case.values, case.design, case.noise)
    log_density, dm, dk, dy = Blocks([Part.of(plan, None)]).gradient(inputs, lambda _: kernels, lambda _, dk: dk)
    assert log_density == pytest.approx(expected[0], rel=1e-11)
    # The odd term's M cannot leave zero, so its gradient has no meaning.
    np.testing.assert_allclose(dm[:2], expected[1][:2], rtol=1e-9)
    np.testing.assert_allclose(dk, expected[2], atol=1e-10)
    np.testing.assert_allclose(dy, expected[3], atol=1e-10)


def test_leave_one_out_equals_deletion():
    case = Case(4, 3)
    error, variance = case.solve(case.plan(None)).leave_one_out()
    bordered = np.block([[case.matrix(), case.design], [case.design.T, np.zeros((3, 3))]])
    data = np.append(case.values, np.zeros(3))
    for left in range(len(case.values)):
        kept = np.delete(np.arange(len(data)), left)
        weights = np.linalg.solve(bordered[np.ix_(kept, kept)], bordered[kept, left])
        assert error[left] == pytest.approx(data[left] - weights @ data[kept])
        assert variance[left] == pytest.approx(bordered[left, left] - weights @ bordered[kept, left])


def test_a_singular_matrix_gives_minus_infinity_and_names_a_value():
    case = Case(5, 1)
    case.m[0] = -np.eye(3) * 100
    solution = case.solve(case.plan(None))
    assert solution.log_density == -np.inf
    assert solution.failed in range(len(case.values))


def test_gather_and_assemble_equal_their_numpy_twins():
    case = Case(6, 0)
    plan = case.plan(None)
    _, rows, runs, pairs = plan.layout
    by_site = np.empty((3, len(case.coords), len(case.coords)))
    assembly.gather(case.k(plan.first, plan.second), PARITY, pairs, by_site)
    matrix = np.zeros((len(rows), len(rows)))
    assembly.assemble(case.m, by_site, runs, matrix)
    np.testing.assert_allclose(
        matrix + np.diag(case.noise[rows]), np.triu(case.matrix()[np.ix_(rows, rows)]), atol=1e-12
    )
