"""How each of PyTensor's common Ops is recorded on a tape. Any other Op becomes a call of its NumPy function."""

from collections.abc import Callable, Sequence
from functools import partial, reduce, singledispatch
from math import prod
from typing import Any

import numpy as np
from pytensor import scalar
from pytensor.compile.ops import ViewOp
from pytensor.graph.basic import Apply
from pytensor.tensor.basic import Alloc, ExtractDiag, Join, MakeVector, ScalarFromTensor, Split, TensorFromScalar
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import All, Dot, Sum
from pytensor.tensor.reshape import JoinDims, SplitDims
from pytensor.tensor.shape import Reshape, Shape, Shape_i, SpecifyShape
from pytensor.tensor.subtensor import (
    AdvancedIncSubtensor,
    AdvancedSubtensor,
    IncSubtensor,
    Subtensor,
    unflatten_index_variables,
)

from bayesgeo.graph.numpy_ops import numpy_function
from bayesgeo.graph.recording import Cells, Recording, Traced, shape_of
from bayesgeo.graph.tape_kernel import Code

_LONG_ARRAY = 400
"""From this length on, NumPy's vectorised exp, log and the like repay a call."""

_LARGE_PRODUCT = 60_000
"""From so many multiplications on, BLAS repays a call."""

_CODES: dict[type, Code] = {
    scalar.Add: Code.ADD,
    scalar.Sub: Code.SUBTRACT,
    scalar.Mul: Code.MULTIPLY,
    scalar.TrueDiv: Code.DIVIDE,
    scalar.Neg: Code.NEGATE,
    scalar.Sqrt: Code.SQRT,
    scalar.Abs: Code.ABS,
    scalar.Minimum: Code.MINIMUM,
    scalar.Maximum: Code.MAXIMUM,
    scalar.LT: Code.LESS,
    scalar.LE: Code.AT_MOST,
    scalar.EQ: Code.EQUAL,
    scalar.Switch: Code.SWITCH,
    scalar.Sign: Code.SIGN,
    scalar.Exp: Code.EXP,
    scalar.Log: Code.LOG,
    scalar.Expm1: Code.EXPM1,
    scalar.Log1p: Code.LOG1P,
    scalar.Pow: Code.POWER,
    scalar.Sin: Code.SIN,
    scalar.Cos: Code.COS,
    scalar.Sinh: Code.SINH,
    scalar.Cosh: Code.COSH,
    scalar.ArcSinh: Code.ARCSINH,
    scalar.ArcTan2: Code.ARCTAN2,
    scalar.Sigmoid: Code.SIGMOID,
    scalar.Softplus: Code.SOFTPLUS,
}

_IN_OTHER_TERMS: dict[type, Callable[..., Cells]] = {
    scalar.Sqr: lambda apply, x: apply(Code.MULTIPLY, x, x),
    scalar.Reciprocal: lambda apply, x: apply(Code.DIVIDE, 1.0, x),
    scalar.GT: lambda apply, x, y: apply(Code.LESS, y, x),
    scalar.GE: lambda apply, x, y: apply(Code.AT_MOST, y, x),
    scalar.NEQ: lambda apply, x, y: apply(Code.SUBTRACT, 1.0, apply(Code.EQUAL, x, y)),
    scalar.IsNan: lambda apply, x: apply(Code.SUBTRACT, 1.0, apply(Code.EQUAL, x, x)),
    scalar.IsInf: lambda apply, x: apply(Code.EQUAL, apply(Code.ABS, x), np.inf),
    scalar.Clip: lambda apply, x, low, high: apply(Code.MINIMUM, apply(Code.MAXIMUM, x, low), high),
}

_LOGICAL: dict[type, Callable[..., Cells]] = {
    scalar.AND: lambda apply, x, y: apply(Code.MINIMUM, x, y),
    scalar.OR: lambda apply, x, y: apply(Code.MAXIMUM, x, y),
    scalar.Invert: lambda apply, x: apply(Code.SUBTRACT, 1.0, x),
}

type _Results = Sequence[Traced] | None


def _are_constant(operands: Sequence[Traced]) -> bool:
    return not any(isinstance(operand, Cells) for operand in operands)


@singledispatch
def record(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    """Record an Op of which some operand is not constant. Return its results, or None if it needs a call."""
    return None


@record.register
def _elemwise(op: Elemwise, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    kind = type(op.scalar_op)
    dtype = node.outputs[0].dtype
    shape = np.broadcast_shapes(*map(shape_of, operands))
    if kind is scalar.Second:
        filler = operands[1]
        return [recording.broadcast(filler, shape) if isinstance(filler, Cells) else np.broadcast_to(filler, shape)]
    if kind in (scalar.Cast, scalar.Identity):
        return operands if np.can_cast(node.inputs[0].dtype, dtype) else None
    if kind is scalar.Pow and _are_constant(operands[1:]) and prod(shape_of(operands[1])) == 1:
        exponent = np.asarray(operands[1]).item()
        if exponent in (1, 2):
            return [recording.apply(Code.MULTIPLY, operands[0], operands[0] if exponent == 2 else 1.0)]
    if kind in _LOGICAL and dtype == "bool":
        return [_LOGICAL[kind](recording.apply, *operands)]
    if kind in _IN_OTHER_TERMS:
        return [_IN_OTHER_TERMS[kind](recording.apply, *operands)]

    code = _CODES.get(kind)
    if code is None or (code >= Code.EXP and prod(shape) >= _LONG_ARRAY):
        return None
    if code in (Code.ADD, Code.MULTIPLY):
        # The smallest come first, so that they are combined before they are broadcast.
        by_size = sorted(operands, key=lambda operand: prod(shape_of(operand)))
        return None if dtype == "bool" else [reduce(partial(recording.apply, code), by_size)]
    return [recording.apply(code, *operands)]


@record.register(Shape)
@record.register(Shape_i)
def _shape(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    shape = np.array(shape_of(operands[0]), int)
    return [shape if isinstance(op, Shape) else shape[op.i]]


@record.register(ViewOp)
@record.register(ScalarFromTensor)
@record.register(TensorFromScalar)
@record.register(SpecifyShape)
def _unchanged(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    return operands[:1]


def _rearranged(node: Apply, arrays: Sequence[Traced], settings: Sequence[Traced], recording: Recording) -> _Results:
    """Apply an Op that only moves entries to the numbers of their cells."""
    if not _are_constant(settings):
        return None
    moved = numpy_function(node.op, node)(*map(recording.cells_of, arrays), *settings)
    return [Cells(np.asarray(numbers, int)) for numbers in (moved if len(node.outputs) > 1 else [moved])]


@record.register(DimShuffle)
@record.register(Reshape)
@record.register(JoinDims)
@record.register(SplitDims)
@record.register(Split)
@record.register(ExtractDiag)
@record.register(Subtensor)
@record.register(AdvancedSubtensor)
def _from_one_array(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    return _rearranged(node, operands[:1], operands[1:], recording)


@record.register
def _join(op: Join, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    return _rearranged(node, operands, [], recording)


@record.register
def _make_vector(op: MakeVector, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    return [Cells(np.array([recording.cells_of(operand) for operand in operands]))]


@record.register
def _alloc(op: Alloc, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    value, *shape = operands
    return [recording.broadcast(value, tuple(np.array(shape, int).tolist()))] if _are_constant(shape) else None


@record.register(IncSubtensor)
@record.register(AdvancedIncSubtensor)
def _updated(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    array, change, *entries = operands
    if not _are_constant(entries):
        return None
    index = unflatten_index_variables([np.asarray(entry)[()] for entry in entries], op.idx_list)
    numbers = np.array(recording.cells_of(array))
    if not op.set_instead_of_inc:
        positions = np.arange(numbers.size).reshape(numbers.shape)[index]
        if len(np.unique(positions)) < np.size(positions):
            return None
        before = Cells(np.array(numbers[index])) if isinstance(array, Cells) else array[index]
        change = recording.apply(Code.ADD, before, change)
    numbers[index] = recording.cells_of(change)
    return [Cells(numbers)]


@record.register(Sum)
@record.register(All)
def _reduced(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    (array,) = operands
    axes = range(node.inputs[0].ndim) if op.axis is None else op.axis
    if isinstance(op, Sum):
        return [recording.sum(array, axes)]
    false_entries = recording.sum(recording.apply(Code.EQUAL, array, 0.0), axes)
    return [recording.apply(Code.EQUAL, false_entries, 0.0)]


@record.register(Dot)
@record.register(Blockwise)
def _product(op: Any, node: Apply, operands: Sequence[Traced], recording: Recording) -> _Results:
    if not isinstance(getattr(op, "core_op", op), Dot):
        return None
    left, right = operands
    is_large = prod(shape_of(left)[-2:]) * shape_of(right)[-1] >= _LARGE_PRODUCT
    return None if is_large else [recording.matmul(left, right)]
