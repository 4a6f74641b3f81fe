"""A NumPy function for each of PyTensor's Ops. The functions keep no state, so threads can share them."""

import importlib
import operator
from collections.abc import Callable, Sequence
from functools import reduce, singledispatch
from itertools import accumulate, pairwise
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.tensor import TensorType
from pytensor.tensor.basic import Alloc, ExtractDiag, Join, MakeVector, Split
from pytensor.tensor.blas import BatchedDot
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.linalg.decomposition.eigen import Eigh
from pytensor.tensor.math import All, Dot, Sum
from pytensor.tensor.shape import Reshape
from pytensor.tensor.subtensor import AdvancedIncSubtensor, IncSubtensor, Subtensor, unflatten_index_variables

Function = Callable[..., Any]

# Operators are several times quicker than ufuncs on NumPy scalars.
_OPERATORS: dict[type, Function] = {
    scalar.Add: operator.add,
    scalar.Mul: operator.mul,
    scalar.Sub: operator.sub,
    scalar.TrueDiv: operator.truediv,
    scalar.Neg: operator.neg,
}


def _perform(op: Any, node: Apply) -> Function:
    """Fall back on an Op's own Python implementation."""
    op.prepare_node(node, None, None, "py")
    are_tensors = [isinstance(variable.type, TensorType) for variable in node.inputs]

    def perform(*inputs: Any) -> Any:
        outputs: list[list[Any]] = [[None] for _ in node.outputs]
        arrays = [
            np.asarray(value) if is_tensor else value for value, is_tensor in zip(inputs, are_tensors, strict=True)
        ]
        op.perform(node, arrays, outputs)
        return outputs[0][0] if len(outputs) == 1 else [output[0] for output in outputs]

    return perform


numpy_function = singledispatch(_perform)
"""The NumPy function for an Op at a node. The common Ops register quicker ones below."""


def _arithmetic(function: Function, node: Apply) -> Function:
    """An operator of Python's, for any number of inputs and a result in double precision."""
    if len(node.inputs) == 1 and function in (operator.add, operator.mul):
        return operator.pos
    if len(node.inputs) <= 2:
        return function
    if "float64" in (node.inputs[0].dtype, node.inputs[1].dtype):
        return lambda *inputs: reduce(function, inputs)
    # Two small integers at the start could overflow.
    return lambda first, *rest: reduce(function, rest, np.float64(first))


def _softplus(array: np.ndarray) -> np.ndarray:
    return np.maximum(array, 0) + np.log1p(np.exp(-np.abs(array)))


@numpy_function.register
def _elemwise(op: Elemwise, node: Apply) -> Function:
    dtype = node.outputs[0].dtype
    if dtype == "float64" and type(op.scalar_op) in _OPERATORS:
        return _arithmetic(_OPERATORS[type(op.scalar_op)], node)
    if isinstance(op.scalar_op, scalar.Cast):
        return lambda array: np.asarray(array, dtype)
    if isinstance(op.scalar_op, scalar.Second):
        return lambda like, array: np.broadcast_arrays(like, array)[1].copy()
    if isinstance(op.scalar_op, scalar.Softplus):
        # It names no twin, and its own implementation loops over the entries in Python.
        return _softplus
    # Most scalar Ops name their twin in NumPy or SciPy, and its numbers of inputs and outputs.
    twin = getattr(op.scalar_op, "nfunc_spec", None)
    if twin and twin[1] == len(node.inputs):
        module, _, name = twin[0].rpartition(".")
        return getattr(importlib.import_module(module or "numpy"), name)
    return _perform(op, node)


@numpy_function.register
def _dimshuffle(op: DimShuffle, node: Apply) -> Function:
    order = (*op.shuffle, *op.drop)
    kept_or_new = [None if axis == "x" else slice(None) for axis in op.new_order]
    dropped = [0] * len(op.drop)
    index = (*kept_or_new, *dropped)
    if order == tuple(sorted(order)):
        return lambda array: array[index]
    return lambda array: array.transpose(order)[index]


@numpy_function.register
def _sum(op: Sum, node: Apply) -> Function:
    axis = op.axis
    dtype = node.outputs[0].dtype
    return lambda array: np.add.reduce(array, axis, dtype)


@numpy_function.register
def _reshape(op: Reshape, node: Apply) -> Function:
    return lambda array, shape: array.reshape(shape)


@numpy_function.register
def _join(op: Join, node: Apply) -> Function:
    return lambda *arrays: np.concatenate(arrays, op.axis)


@numpy_function.register
def _split(op: Split, node: Apply) -> Function:
    before = (slice(None),) * op.axis

    def split(array: np.ndarray, sizes: np.ndarray) -> Any:
        ends = accumulate(sizes.tolist(), initial=0)
        pieces = [array[(*before, slice(start, stop))] for start, stop in pairwise(ends)]
        return pieces if len(pieces) > 1 else pieces[0]

    return split


@numpy_function.register
def _alloc(op: Alloc, node: Apply) -> Function:
    dtype = node.outputs[0].dtype
    if isinstance(node.inputs[0], Constant) and not node.inputs[0].data.any():
        return lambda _, *shape: np.zeros(shape, dtype)
    return lambda value, *shape: np.full(shape, value, dtype)


@numpy_function.register
def _all(op: All, node: Apply) -> Function:
    return lambda array: np.logical_and.reduce(array, op.axis)


@numpy_function.register
def _diagonal(op: ExtractDiag, node: Apply) -> Function:
    return lambda array: array.diagonal(op.offset, op.axis1, op.axis2)


@numpy_function.register
def _make_vector(op: MakeVector, node: Apply) -> Function:
    return lambda *entries: np.array(entries, op.dtype)


def _constant_index(op: Any, entries: Sequence[Variable]) -> tuple[Any, ...] | None:
    """The index of a slicing Op for NumPy, or None if it is known only when the graph runs."""
    if not all(isinstance(entry, Constant) for entry in entries):
        return None
    return unflatten_index_variables([int(entry.data) for entry in entries], op.idx_list)


@numpy_function.register
def _subtensor(op: Subtensor, node: Apply) -> Function:
    index = _constant_index(op, node.inputs[1:])
    if index is None:
        return _perform(op, node)
    return lambda array, *_: array[index]


@numpy_function.register
def _inc_subtensor(op: IncSubtensor, node: Apply) -> Function:
    index = _constant_index(op, node.inputs[2:])
    if index is None:
        return _perform(op, node)

    def update(array: np.ndarray, values: np.ndarray, *_: Any) -> np.ndarray:
        array = np.array(array)
        array[index] = values if op.set_instead_of_inc else array[index] + values
        return array

    return update


@numpy_function.register
def _advanced_inc_subtensor(op: AdvancedIncSubtensor, node: Apply) -> Function:
    if not (op.set_instead_of_inc and all(isinstance(entry, Constant) for entry in node.inputs[2:])):
        return _perform(op, node)
    index = unflatten_index_variables([entry.data for entry in node.inputs[2:]], op.idx_list)

    def update(array: np.ndarray, values: np.ndarray, *_: Any) -> np.ndarray:
        array = np.array(array)
        array[index] = values
        return array

    return update


def stacking_function(op: Any, node: Apply) -> Function | None:
    """NumPy's function for an Op of linear algebra, if it has one that also takes stacks of matrices."""
    if isinstance(op, Dot | BatchedDot):
        return np.matmul if node.outputs[0].ndim > 2 else np.dot
    if isinstance(op, Eigh) and op.lower and len(node.inputs) == 1:
        return np.linalg.eigh
    return None


@numpy_function.register(Dot)
@numpy_function.register(BatchedDot)
@numpy_function.register(Eigh)
def _linear_algebra(op: Any, node: Apply) -> Function:
    return stacking_function(op, node) or _perform(op, node)
