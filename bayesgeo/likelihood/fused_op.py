"""The fused likelihood as a PyTensor Op."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from numba import njit
from pytensor.gradient import DisconnectedType, grad_not_implemented, grad_undefined
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import register_funcify_default_op_cache_key
from pytensor.tensor import TensorVariable

from bayesgeo.likelihood.kernel import GRADIENT, SOURCE_VERSION, backward, forward, integrate
from bayesgeo.likelihood.plan import Layout

_DIFFERENTIABLE = 5
"""The number of inputs, from the first, that have a gradient: M, k, the values, the design and the noise."""


def _evaluate(
    m: np.ndarray,
    k: np.ndarray,
    values: np.ndarray,
    design: np.ndarray,
    noise: np.ndarray,
    parity: np.ndarray,
    blocks: np.ndarray,
    rows: np.ndarray,
    runs: np.ndarray,
    pairs: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """Run the kernel. This is both Python and Numba code."""
    columns = np.empty((design.shape[1] + 1, len(values)))
    columns[0] = values
    columns[1:] = design.T
    # Contiguous, writable arrays let every caller share one compiled kernel.
    m = np.ascontiguousarray(m)
    k = np.ascontiguousarray(k)
    parity = parity.copy()
    noise = noise.copy()

    log_determinant, gram, qy, _, store, _ = forward(m, k, parity, columns, noise, blocks, rows, runs, pairs, GRADIENT)
    log_density, h = integrate(log_determinant, gram, len(values))
    if log_density == -np.inf:
        dm = np.zeros(m.shape)
        dk = np.zeros(k.shape)
        d_noise = np.zeros(len(values))
        d_columns = np.zeros(columns.shape)
    else:
        dm, dk, d_noise = backward(m, k, parity, h, store, blocks, rows, runs, pairs, len(values))
        d_columns = -(h @ qy)
    return np.asarray(log_density), dm, dk, d_columns[0].copy(), d_columns[1:].T.copy(), d_noise


class FusedLikelihood(Op):
    """log p(y | M, k), with its gradients for M, k, y, the design and the noise as further outputs.

    The gradient for M is that of the entries read. It is right for every change that keeps
    each M_t symmetric (antisymmetric, for an odd term).
    """

    __props__ = ()

    def make_node(self, *arguments: Any) -> Apply:
        inputs = [pt.as_tensor_variable(argument) for argument in arguments]
        differentiable = [variable.astype("float64") for variable in inputs[:_DIFFERENTIABLE]]
        gradients = [variable.type() for variable in differentiable]
        return Apply(self, differentiable + inputs[_DIFFERENTIABLE:], [pt.dscalar(), *gradients])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [(), *shapes[:_DIFFERENTIABLE]]

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, _evaluate(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Variable]:
        if not all(isinstance(cotangent.type, DisconnectedType) for cotangent in cotangents[1:]):
            reason = "The fused likelihood has first derivatives only."
            return [grad_not_implemented(self, position, variable, reason) for position, variable in enumerate(inputs)]
        gradients = [cotangents[0] * gradient for gradient in outputs[1:]]
        fixed = range(_DIFFERENTIABLE, len(inputs))
        return gradients + [grad_undefined(self, position, inputs[position]) for position in fixed]


@register_funcify_default_op_cache_key(FusedLikelihood)
def _for_numba(op: Op, **_: Any) -> tuple[Callable[..., Any], int]:
    return njit(_evaluate), SOURCE_VERSION


def log_likelihood(
    layout: Layout, m: TensorVariable, k: TensorVariable, parity: np.ndarray, values: Any, design: Any, noise: Any
) -> TensorVariable:
    """Build the log-likelihood of `values`, with the drift `design` integrated out and known error variances `noise`.

    `m` is (terms, variables, variables) and `k` is (terms, pairs of the layout). Large arrays enter
    as shared data, because a large constant turns off Numba's disk cache.
    """
    data = {"design": design.astype("float64"), "noise": noise, "parity": parity.astype(float), **layout._asdict()}
    inputs = [as_data(name, array) for name, array in data.items()]
    return FusedLikelihood().make_node(m, k, values, *inputs).outputs[0]


def as_data(name: str, array: Any) -> Variable:
    """An array as shared data of the likelihood. A part of a graph stays as it is."""
    return array if isinstance(array, Variable) else pytensor.shared(array, name=f"likelihood_{name}")
