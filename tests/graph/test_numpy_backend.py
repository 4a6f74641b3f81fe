import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.linalg import expm, expm_frechet, sqrtm

from bayesgeo.graph.matrix_functions import exponential, inverse_root
from bayesgeo.graph.numpy_backend import compile_graph
from bayesgeo.threads import thread_map

DIRECTION = np.array([[1.0, 2, -1], [2, 0, 3], [-1, 3, 5]])


@pytest.mark.parametrize("matrix", [np.eye(3), np.array([[2.0, 1, 0], [1, 3, -1], [0, -1, 1]])])
def test_matrix_functions_and_their_gradients_with_and_without_repeated_eigenvalues(matrix):
    x = pt.dmatrix(shape=(3, 3))
    outputs = [exponential(x), inverse_root(x)]
    slopes = [pt.grad((output * DIRECTION).sum(), x) for output in outputs]
    power, root, power_slope, root_slope = compile_graph([x], outputs + slopes)(matrix)
    np.testing.assert_allclose(power, expm(matrix), atol=1e-12)
    np.testing.assert_allclose(power_slope, expm_frechet(matrix, DIRECTION)[1], atol=1e-10)
    up, centre, down = (np.linalg.inv(sqrtm(matrix + step * DIRECTION)) for step in (1e-6, 0, -1e-6))
    np.testing.assert_allclose(root, centre, atol=1e-12)
    np.testing.assert_allclose(root_slope, (up - down) / 2e-6, atol=1e-7)


def test_a_batched_operation_with_no_fast_path_is_safe_in_threads():
    x = pt.dtensor3()
    function = compile_graph([x], [pt.linalg.cholesky(x)])
    roots = np.random.default_rng(0).normal(size=(200, 4, 30, 30))
    stacks = roots @ roots.mT + np.eye(30)
    np.testing.assert_allclose(
        thread_map(lambda stack: function(stack)[0], stacks), np.linalg.cholesky(stacks), atol=1e-10
    )


def test_a_graph_is_reused_only_if_operations_constants_and_wiring_all_agree():
    def compiled(build):
        x, y = pt.dvectors("x", "y")
        return compile_graph([x, y], [build(x, y)])

    first = compiled(lambda x, y: 2.5 * x - y)
    assert compiled(lambda x, y: 2.5 * x - y) is first
    for build in (lambda x, y: 2.6 * x - y, lambda x, y: 2.5 * y - x, lambda x, y: 2.5 * x + y):
        assert compiled(build)(np.ones(1), np.full(1, 7.0))[0] == build(1, 7)
