"""Run a PyTensor graph of small arrays on a tape, with nothing to compile or to rewrite.

A model's priors are hundreds of operations on a few numbers each, and NumPy takes microseconds over every one.
Numba would take a minute to compile them, anew for every model. So the graph is followed once, with example
values, and what it does is written as instructions for one interpreter that is compiled already. Shapes are then
fixed, and whatever depends on constants alone has been worked out.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply, Constant, Variable
from pytensor.graph.rewriting.basic import MergeOptimizer
from pytensor.tensor import TensorType
from pytensor.tensor.elemwise import Elemwise

from bayesgeo.graph import tape_ops
from bayesgeo.graph.numpy_backend import function_for, inlined_copy
from bayesgeo.graph.numpy_ops import Function
from bayesgeo.graph.recording import Cells, Recording, Traced
from bayesgeo.graph.settings import without_compiler
from bayesgeo.graph.tape import Tape


def _function_at(node: Apply) -> Function:
    """An Op's NumPy function. NumPy would take the logarithm of a small integer in half precision."""
    function = function_for(node.op, node)
    is_real = isinstance(node.op, Elemwise) and node.outputs[0].dtype.startswith("float")
    if is_real and any(variable.dtype != "float64" for variable in node.inputs):
        return lambda *operands: function(*(np.asarray(operand, float) for operand in operands))
    return function


def _typed(variable: Variable, value: Any) -> Any:
    return np.asarray(value, variable.type.dtype) if isinstance(variable.type, TensorType) else value


def _follow(node: Apply, recording: Recording, values: dict[Variable, Any], traced: dict[Variable, Traced]) -> None:
    """Find the example values of a node's outputs, and record how they come about."""
    for variable in node.inputs:
        if isinstance(variable, Constant):
            values[variable] = traced[variable] = variable.data
    function = _function_at(node)
    returned = function(*(values[variable] for variable in node.inputs))
    examples = list(map(_typed, node.outputs, returned if len(node.outputs) > 1 else [returned]))

    operands = [traced[variable] for variable in node.inputs]
    results: Sequence[Traced] | None = examples
    if any(isinstance(operand, Cells) for operand in operands):
        results = tape_ops.record(node.op, node, operands, recording)
    if results is None:
        results = recording.call(function, operands, [np.asarray(example) for example in examples])
    for output, example, result in zip(node.outputs, examples, results, strict=True):
        values[output] = example
        traced[output] = result._replace(dtype=output.type.dtype) if isinstance(result, Cells) else result


class TracedGraph:
    """A function from the `inputs`' values to a tuple of the outputs' values, all in double precision.

    Shapes must be the same in every call. Floating-point faults pass silently, as NaN or infinity.
    `data` are further inputs, whose values `with_data` fixes. Other shared data are frozen.
    """

    def __init__(self, inputs: Sequence[Variable], outputs: Sequence[Variable], data: Sequence[Variable] = ()) -> None:
        self._graph = inlined_copy([*inputs, *data], outputs)
        # A gradient repeats much of its function.
        with without_compiler():
            MergeOptimizer().rewrite(self._graph)

    def with_data(self, *arrays: Any) -> Function:
        """The function for these data. Its first call records the tape."""
        tapes: list[Tape] = []

        def function(*values: np.ndarray) -> tuple[np.ndarray, ...]:
            if not tapes:
                # The context lets in one thread at a time, so only the first records.
                with without_compiler():
                    tapes.append(tapes[0] if tapes else self._tape(values, arrays))
            return tapes[0](*values)

        return function

    def _tape(self, examples: Sequence[np.ndarray], arrays: Sequence[Any]) -> Tape:
        graph = self._graph
        recording = Recording()
        inputs = [Cells(recording.new_cells(np.shape(example))) for example in examples]
        values = dict(zip(graph.inputs, [*map(np.asarray, examples), *arrays], strict=True))
        traced = dict(zip(graph.inputs, [*inputs, *arrays], strict=True))
        with np.errstate(all="ignore"):
            for node in graph.toposort():
                _follow(node, recording, values, traced)
        outputs = [output.data if isinstance(output, Constant) else traced[output] for output in graph.outputs]
        return Tape(recording, inputs, outputs)
