"""Run a PyTensor graph as straight-line NumPy code, with nothing to compile.

Numba takes a minute or more to compile a model's graph, anew for every model, and PyTensor's own interpreter spends
milliseconds on each call. Plain NumPy calls avoid both. They suit arrays that are long, or whose sizes vary from call
to call; `tracing` is quicker for the rest. The functions keep no state, so threads can share them.
"""

import tempfile
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pytensor
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.rewriting import inline_ofg_node
from pytensor.compile.sharedvalue import SharedVariable
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.fg import FunctionGraph
from pytensor.graph.replace import clone_replace
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.graph.rewriting.utils import rewrite_graph
from pytensor.graph.traversal import graph_inputs
from pytensor.link.utils import fgraph_to_python
from pytensor.tensor import TensorType
from pytensor.tensor.blockwise import Blockwise

from bayesgeo.graph.numpy_ops import Function, numpy_function, stacking_function
from bayesgeo.graph.settings import double_precision, without_compiler

_REWRITES = ("ShapeOpt", "merge", "useless", "canonicalize", "stabilize", "specialize")


@double_precision()
def compile_graph(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> Function:
    """Return a function from the inputs' values to a tuple of the outputs' values.

    Shared data that are not inputs are frozen. Floating-point faults pass silently, as NaN
    or infinity, and are for the caller to check. Recent graphs are not compiled twice.
    """
    graph = inlined_copy(inputs, outputs)
    with without_compiler(), np.errstate(all="ignore"):
        # An Op that equals only itself will not come again, and may hold a whole survey.
        if any(type(node.op).__eq__ is object.__eq__ for node in graph.apply_nodes):
            return _compiled(graph)
        return _remembered(_SignedGraph(_signature(graph), graph))


@without_compiler()
def inlined_copy(inputs: Sequence[Variable], outputs: Sequence[Variable]) -> FunctionGraph:
    """A copy of the graph that may be rewritten, with new inputs, constants for its shared data and no inner graph."""
    new_inputs = [variable.type() for variable in inputs]
    replacements = dict(zip(inputs, new_inputs, strict=True))
    for leaf in graph_inputs(outputs, blockers=inputs):
        if isinstance(leaf, SharedVariable) and leaf not in replacements:
            replacements[leaf] = pytensor.tensor.constant(leaf.get_value(borrow=True))
    graph = FunctionGraph(new_inputs, clone_replace(list(outputs), replacements, rebuild_strict=False))
    in2out(_inline, ignore_newtrees=False).rewrite(graph)
    return graph


@node_rewriter([OpFromGraph])
def _inline(graph: FunctionGraph, node: Apply) -> list[Variable]:
    """Replace an Op that wraps a graph by that graph."""
    return inline_ofg_node(node)


def _signature(graph: FunctionGraph) -> Hashable:
    """Equal for two graphs that apply the same operations to the same constants."""
    numbers = {variable: number for number, variable in enumerate(graph.inputs)}

    def described(variables: Sequence[Variable]) -> Hashable:
        """Inputs and results go by their numbers, and constants by their values."""
        return tuple(numbers[variable] if variable in numbers else variable.signature() for variable in variables)

    steps = []
    for node in graph.toposort():
        steps.append((node.op, described(node.inputs), *(output.type for output in node.outputs)))
        for output in node.outputs:
            numbers[output] = len(numbers)
    input_types = tuple(variable.type for variable in graph.inputs)
    return input_types, tuple(steps), described(graph.outputs)


@dataclass(frozen=True)
class _SignedGraph:
    """A graph that is hashed and compared by its signature."""

    signature: Hashable
    graph: FunctionGraph = field(compare=False)


@lru_cache(maxsize=64)
def _remembered(signed: _SignedGraph) -> Function:
    return _compiled(signed.graph)


def _compiled(graph: FunctionGraph) -> Function:
    """Simplify a graph, and write it as one Python function."""
    rewrite_graph(graph, include=_REWRITES, custom_rewrite=in2out(_inline, ignore_newtrees=False))
    function = fgraph_to_python(graph, function_for)
    # PyTensor writes the source to a temporary file, for tracebacks, and would leave it there.
    source = Path(function.__code__.co_filename)
    if source.parent == Path(tempfile.gettempdir()):
        source.unlink(missing_ok=True)
    return np.errstate(all="ignore")(function)


def function_for(op: Any, node: Apply, **_: Any) -> Function:
    """The NumPy function for any Op at a node."""
    if isinstance(op, Blockwise):
        return stacking_function(op.core_op, node) or _looped(op, node)
    return numpy_function(op, node)


def _looped(op: Blockwise, node: Apply) -> Function:
    """The core Op in a loop over the batch. Blockwise's own loop keeps state, which chains in threads would trample."""
    batch_ndim = op.batch_ndim(node)
    inputs = [TensorType(variable.type.dtype, variable.type.shape[batch_ndim:])() for variable in node.inputs]
    function = compile_graph(inputs, op.core_op.make_node(*inputs).outputs)
    if len(node.outputs) == 1:
        return np.vectorize(lambda *arrays: function(*arrays)[0], signature=op.signature)
    return np.vectorize(function, signature=op.signature)
