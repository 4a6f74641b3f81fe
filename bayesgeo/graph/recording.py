"""Steps of arithmetic on numbered cells, as they are recorded from a graph and before they are given memory.

An array is stood for by the numbers of its cells. So slicing, joining, transposing and broadcasting are done once, on
those numbers, and cost nothing when the tape runs.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np

from bayesgeo.graph.numpy_ops import Function
from bayesgeo.graph.tape_kernel import Code

_FEW_COLUMNS = 8

_LARGEST_COMPARED = 2000
"""Smaller steps and constants are compared with earlier ones, and are not repeated."""


class Cells(NamedTuple):
    """An array that is known only when the tape runs: the `numbers` of its cells, and its type."""

    numbers: np.ndarray
    dtype: str = "float64"


type Traced = Cells | Any
"""An array's cells, or else a constant."""


@dataclass(frozen=True, eq=False)
class Step:
    """An instruction of the kernel, or a call of a Python function. Each result has new, consecutive cells."""

    action: Code | Function
    operands: Sequence[Traced]
    results: Sequence[np.ndarray]


def shape_of(array: Traced) -> tuple[int, ...]:
    return array.numbers.shape if isinstance(array, Cells) else np.shape(array)


def _is_all(array: Traced, number: float) -> bool:
    return not isinstance(array, Cells) and bool(np.all(array == number))


class Recording:
    """The steps so far.

    Attributes
    ----------
    starts
        The first cell of each block that has been handed out, and then the number of cells.
    constants
        The cells that hold constants, with their values.
    """

    def __init__(self) -> None:
        self.steps: list[Step] = []
        self.starts = [0]
        self.constants: list[tuple[np.ndarray, np.ndarray]] = []
        self._known: dict[Hashable, np.ndarray] = {}

    def new_cells(self, shape: tuple[int, ...]) -> np.ndarray:
        start = self.starts[-1]
        if prod(shape):
            self.starts.append(start + prod(shape))
        return np.arange(start, start + prod(shape)).reshape(shape)

    def cells_of(self, array: Traced) -> np.ndarray:
        """The numbers of an array's cells. A constant is given some."""
        if isinstance(array, Cells):
            return array.numbers
        values = np.asarray(array, float)
        if values.size > 1 and (values == values.flat[0]).all():
            return np.broadcast_to(self.cells_of(values.flat[0]), values.shape)
        key = (values.shape, values.tobytes()) if values.size <= _LARGEST_COMPARED else object()
        if key not in self._known:
            self._known[key] = self.new_cells(values.shape)
            self.constants.append((self._known[key], values))
        return self._known[key]

    def _instruction(self, code: Code, operands: Sequence[np.ndarray], shape: tuple[int, ...]) -> Cells:
        is_small = all(operand.size <= _LARGEST_COMPARED for operand in operands)
        key = (code, *((operand.shape, operand.tobytes()) for operand in operands)) if is_small else object()
        if key not in self._known:
            self._known[key] = self.new_cells(shape)
            self.steps.append(Step(code, [Cells(operand) for operand in operands], [self._known[key]]))
        return Cells(self._known[key])

    def broadcast(self, array: Traced, shape: tuple[int, ...]) -> Cells:
        return Cells(np.broadcast_to(self.cells_of(array), shape))

    def apply(self, code: Code, *operands: Traced) -> Cells:
        """An operation on each entry of arrays that broadcast. Adding zero or multiplying by one takes no step."""
        shape = np.broadcast_shapes(*map(shape_of, operands))
        neutral = {Code.ADD: 0.0, Code.MULTIPLY: 1.0}.get(code)
        if neutral is not None:
            for kept, other in (operands, operands[::-1]):
                if _is_all(other, neutral):
                    return self.broadcast(kept, shape)
        return self._instruction(code, [self.broadcast(operand, shape).numbers for operand in operands], shape)

    def sum(self, array: Traced, axes: Sequence[int]) -> Cells:
        numbers = np.moveaxis(self.cells_of(array), axes, range(-len(axes), 0))
        shape = numbers.shape[: numbers.ndim - len(axes)]
        rows = numbers.reshape(prod(shape), prod(numbers.shape[len(shape) :]))
        sums = rows if rows.shape[1] == 1 else self._instruction(Code.SUM_ROWS, [rows], (len(rows),)).numbers
        return Cells(sums.reshape(shape))

    def matmul(self, left: Traced, right: Traced) -> Cells:
        """The products of stacks of matrices."""
        stack = np.broadcast_shapes(shape_of(left)[:-2], shape_of(right)[:-2])
        rows, inner = shape_of(left)[-2:]
        columns = shape_of(right)[-1]
        if inner == 1:
            return self.apply(Code.MULTIPLY, left, right)
        code = Code.MATMUL
        if columns < min(_FEW_COLUMNS, inner):
            code = Code.MATMUL_TRANSPOSED
            right = Cells(right.numbers.mT) if isinstance(right, Cells) else right.mT
        lefts = self.broadcast(left, (*stack, rows, inner)).numbers
        rights = self.broadcast(right, (*stack, *shape_of(right)[-2:])).numbers
        products = np.empty((*stack, rows, columns), int)
        for index in np.ndindex(stack):
            products[index] = self._instruction(code, [lefts[index], rights[index]], (rows, columns)).numbers
        return Cells(products)

    def call(self, function: Function, operands: Sequence[Traced], examples: Sequence[np.ndarray]) -> list[Cells]:
        """A call of a Python function, whose results are like the `examples`."""
        results = [self.new_cells(example.shape) for example in examples]
        self.steps.append(Step(function, operands, results))
        return [Cells(numbers, str(example.dtype)) for numbers, example in zip(results, examples, strict=True)]
