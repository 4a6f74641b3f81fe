"""Run a PyTensor graph as straight-line NumPy code, with nothing to compile.

A model's graph is a few hundred operations on small arrays around one heavy, precompiled kernel.
Numba takes a minute or more to compile such a graph, anew for every model, and PyTensor's own
interpreter spends milliseconds on each call. Plain NumPy calls avoid both. The functions keep no
state, so threads can share them.
"""

import importlib
import operator
import tempfile
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, reduce, singledispatch
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
from pytensor import scalar
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.rewriting import inline_ofg_node
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.link.utils import fgraph_to_python
from pytensor.tensor import TensorType
from pytensor.tensor.basic import Alloc, ExtractDiag, Join, MakeVector, Split
from pytensor.tensor.blas import BatchedDot
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.linalg.decomposition.eigen import Eigh
from pytensor.tensor.math import All, Dot, Sum
from pytensor.tensor.shape import Reshape
from pytensor.tensor.subtensor import AdvancedIncSubtensor, IncSubtensor, Subtensor, unflatten_index_variables

from bayesgeo.graph.settings import double_precision, without_compiler

Function = Callable[..., Any]

_REWRITES = ("ShapeOpt", "merge", "useless", "canonicalize", "stabilize", "specialize")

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
    tensors = [isinstance(x.type, TensorType) for x in node.inputs]

    def perform(*inputs: Any) -> Any:
        outputs: list[list[Any]] = [[None] for _ in node.outputs]
        arrays = [np.asarray(x) if is_ else x for x, is_ in zip(inputs, tensors, strict=True)]
        op.perform(node, arrays, outputs)
        return outputs[0][0] if len(outputs) == 1 else [output[0] for output in outputs]

    return perform


_convert = singledispatch(_perform)


@_convert.register
def _elemwise(op: Elemwise, node: Apply) -> Function:
    spec = getattr(op.scalar_op, "nfunc_spec", None)
    if node.outputs[0].dtype == "float64" and type(op.scalar_op) in _OPERATORS:
        function = _OPERATORS[type(op.scalar_op)]
        if len(node.inputs) <= 2:
            return function
        if "float64" in (node.inputs[0].dtype, node.inputs[1].dtype):
            return lambda *inputs: reduce(function, inputs)
        return lambda first, *rest: reduce(function, rest, np.float64(first))
    if isinstance(op.scalar_op, scalar.Cast):
        return lambda x: np.asarray(x, node.outputs[0].dtype)
    if isinstance(op.scalar_op, scalar.Second):
        return lambda like, x: np.broadcast_arrays(like, x)[1].copy()
    if spec and spec[1] == len(node.inputs):
        module, _, name = spec[0].rpartition(".")
        return getattr(importlib.import_module(module or "numpy"), name)
    return _perform(op, node)


@_convert.register
def _dimshuffle(op: DimShuffle, node: Apply) -> Function:
    order = (*op.shuffle, *op.drop)
    index = (*(None if axis == "x" else slice(None) for axis in op.new_order), *[0] * len(op.drop))
    if order == tuple(sorted(order)):
        return lambda x: x[index]
    return lambda x: x.transpose(order)[index]


@_convert.register
def _sum(op: Sum, node: Apply) -> Function:
    axis, dtype = op.axis, node.outputs[0].dtype
    return lambda x: np.add.reduce(x, axis, dtype)


@_convert.register
def _reshape(op: Reshape, node: Apply) -> Function:
    return lambda x, shape: x.reshape(shape)


@_convert.register
def _join(op: Join, node: Apply) -> Function:
    return lambda *arrays: np.concatenate(arrays, op.axis)


@_convert.register
def _split(op: Split, node: Apply) -> Function:
    before = (slice(None),) * op.axis

    def split(x: np.ndarray, sizes: np.ndarray) -> Any:
        pieces = [x[(*before, slice(*ends))] for ends in pairwise(accumulate(sizes.tolist(), initial=0))]
        return pieces if len(pieces) > 1 else pieces[0]

    return split


@_convert.register
def _alloc(op: Alloc, node: Apply) -> Function:
    dtype = node.outputs[0].dtype
    if isinstance(node.inputs[0], Constant) and not node.inputs[0].data.any():
        return lambda _, *shape: np.zeros(shape, dtype)
    return lambda value, *shape: np.full(shape, value, dtype)


@_convert.register
def _all(op: All, node: Apply) -> Function:
    return lambda x: np.logical_and.reduce(x, op.axis)


@_convert.register
def _diagonal(op: ExtractDiag, node: Apply) -> Function:
    return lambda x: x.diagonal(op.offset, op.axis1, op.axis2)


@_convert.register
def _make_vector(op: MakeVector, node: Apply) -> Function:
    return lambda *entries: np.array(entries, op.dtype)


def _constant_index(op: Any, entries: Sequence[Variable]) -> tuple[Any, ...] | None:
    if not all(isinstance(entry, Constant) for entry in entries):
        return None
    return unflatten_index_variables([int(entry.data) for entry in entries], op.idx_list)


@_convert.register
def _subtensor(op: Subtensor, node: Apply) -> Function:
    index = _constant_index(op, node.inputs[1:])
    return _perform(op, node) if index is None else lambda x, *_: x[index]


@_convert.register
def _inc_subtensor(op: IncSubtensor, node: Apply) -> Function:
    index = _constant_index(op, node.inputs[2:])

    def update(x: np.ndarray, y: np.ndarray, *_: Any) -> np.ndarray:
        x = np.array(x)
        x[index] = y if op.set_instead_of_inc else x[index] + y
        return x

    return _perform(op, node) if index is None else update


@_convert.register
def _advanced_inc_subtensor(op: AdvancedIncSubtensor, node: Apply) -> Function:
    if not (op.set_instead_of_inc and all(isinstance(entry, Constant) for entry in node.inputs[2:])):
        return _perform(op, node)
    index = unflatten_index_variables([entry.data for entry in node.inputs[2:]], op.idx_list)

    def update(x: np.ndarray, y: np.ndarray, *_: Any) -> np.ndarray:
        x = np.array(x)
        x[index] = y
        return x

    return update


@_convert.register(Dot)
@_convert.register(BatchedDot)
@_convert.register(Eigh)
@_convert.register(Blockwise)
def _linear_algebra(op: Any, node: Apply) -> Function:
    core = getattr(op, "core_op", op)
    if isinstance(core, Dot | BatchedDot):
        return np.matmul if node.outputs[0].ndim > 2 else np.dot
    if isinstance(core, Eigh) and core.lower and len(node.inputs) == 1:
        return np.linalg.eigh
    if not isinstance(op, Blockwise):
        return _perform(op, node)
    # Blockwise's own loop keeps state, which chains in threads would trample.
    batch = op.batch_ndim(node)
    inputs = [TensorType(x.type.dtype, x.type.shape[batch:])() for x in node.inputs]
    function = compile_graph(inputs, core.make_node(*inputs).outputs)
    single = len(node.outputs) == 1
    return np.vectorize(lambda *x: function(*x)[0] if single else function(*x), signature=op.signature)


@node_rewriter([OpFromGraph])
def _inline(graph: FunctionGraph, node: Apply) -> list[Variable]:
    return inline_ofg_node(node)


def _named(op: Any, node: Apply, **_: Any) -> Function:
    return _convert(op, node)


def _signature(graph: FunctionGraph) -> Hashable:
    """Equal for two graphs that apply the same operations to the same constants."""
    known: dict[Variable, int] = {x: position for position, x in enumerate(graph.inputs)}

    def described(variables: Sequence[Variable]) -> Hashable:
        return tuple(known[x] if x in known else x.signature() for x in variables)

    steps = []
    for node in graph.toposort():
        steps.append((node.op, described(node.inputs), *(x.type for x in node.outputs)))
        known.update({x: len(known) + position for position, x in enumerate(node.outputs)})
    return tuple(x.type for x in graph.inputs), tuple(steps), described(graph.outputs)


@dataclass(frozen=True)
class _Known:
    signature: Hashable
    graph: FunctionGraph = field(compare=False)


def _compiled(graph: FunctionGraph) -> Function:
    rewrite_graph(graph, include=_REWRITES, custom_rewrite=in2out(_inline, ignore_newtrees=False))
    function = fgraph_to_python(graph, _named)
    # PyTensor writes the source to a temporary file, for tracebacks, and would leave it there.
    if (source := Path(function.__code__.co_filename)).parent == Path(tempfile.gettempdir()):
        source.unlink(missing_ok=True)
    return np.errstate(all="ignore")(function)


@lru_cache(maxsize=64)
def _remembered(known: _Known) -> Function:
    return _compiled(known.graph)


@double_precision()
def compile_graph(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Function:
    """Return a function from the inputs' values to a tuple of the outputs' values.

    Shared data that are not inputs are frozen. Floating-point faults pass silently, as NaN
    or infinity, and are for the caller to check. Recent graphs are not compiled twice.
    """
    fresh = [x.type() for x in inputs]
    replacements = dict(zip(inputs, fresh, strict=True))
    for leaf in graph_inputs(outputs, blockers=inputs):
        if isinstance(leaf, SharedVariable) and leaf not in replacements:
            replacements[leaf] = pytensor.tensor.constant(leaf.get_value(borrow=True))
    graph = FunctionGraph(fresh, clone_replace(list(outputs), replacements, rebuild_strict=False))
    with without_compiler(), np.errstate(all="ignore"):
        in2out(_inline, ignore_newtrees=False).rewrite(graph)
        # An Op that equals only itself will not come again, and may hold a whole survey.
        if any(type(node.op).__eq__ is object.__eq__ for node in graph.apply_nodes):
            return _compiled(graph)
        return _remembered(_Known(_signature(graph), graph))
