"""The interpreter of a tape: one compiled loop over instructions that all work in one array of numbers.

It is compiled once, for all models. Truth values are held as 0 and 1.
"""

import math
from enum import IntEnum, auto

import numpy as np
from numba import njit
from numpy import uint64

from bayesgeo.compiled import cached_kernel


class Code(IntEnum):
    """What an instruction does. Those from `ADD` on work entry by entry."""

    GATHER = auto()
    FILL = auto()
    SCALE = auto()
    SUM_ROWS = auto()
    MATMUL = auto()
    MATMUL_TRANSPOSED = auto()
    ADD = auto()
    SUBTRACT = auto()
    MULTIPLY = auto()
    DIVIDE = auto()
    NEGATE = auto()
    SQRT = auto()
    ABS = auto()
    MINIMUM = auto()
    MAXIMUM = auto()
    LESS = auto()
    AT_MOST = auto()
    EQUAL = auto()
    SWITCH = auto()
    SIGN = auto()
    EXP = auto()
    LOG = auto()
    EXPM1 = auto()
    LOG1P = auto()
    POWER = auto()
    SIN = auto()
    COS = auto()
    SINH = auto()
    COSH = auto()
    ARCSINH = auto()
    ARCTAN2 = auto()
    SIGMOID = auto()
    SOFTPLUS = auto()


CODE, OUT, FIRST, SECOND, THIRD, SIZE, INNER, COLUMNS = range(8)
"""The columns of an instruction: addresses of its result and operands, and then sizes."""

_step = njit(error_model="numpy", inline="always")
_summing_step = njit(error_model="numpy", fastmath={"contract", "reassoc"}, no_cfunc_wrapper=True)


@_summing_step
def _sum_rows(memory: np.ndarray, out: int, first: int, rows: int, inner: int) -> None:
    for row in range(rows):
        total = 0.0
        for along in range(inner):
            total += memory[first + row * inner + along]
        memory[out + row] = total


@_summing_step
def _matmul(memory: np.ndarray, out: int, left: int, right: int, rows: int, inner: int, columns: int) -> None:
    for row in range(rows):
        target = out + row * columns
        for column in range(columns):
            memory[target + column] = 0.0
        for along in range(inner):
            weight = memory[left + row * inner + along]
            source = right + along * columns
            for column in range(columns):
                memory[target + column] += weight * memory[source + column]


@_summing_step
def _matmul_transposed(
    memory: np.ndarray, out: int, left: int, right: int, rows: int, inner: int, columns: int
) -> None:
    """The right matrix is held column by column, which suits one with few columns."""
    for row in range(rows):
        for column in range(columns):
            total = 0.0
            for along in range(inner):
                total += memory[left + row * inner + along] * memory[right + column * inner + along]
            memory[out + row * columns + column] = total


@njit(error_model="numpy", no_cfunc_wrapper=True)
def _function_of(code: int, x: float, y: float) -> float:
    """The functions that cost more than the choice among them."""
    if code == Code.EXP:
        return np.exp(x)
    if code == Code.LOG:
        return np.log(x)
    if code == Code.EXPM1:
        return np.expm1(x)
    if code == Code.LOG1P:
        return np.log1p(x)
    if code == Code.POWER:
        return np.power(x, y)
    if code == Code.SIN:
        return np.sin(x)
    if code == Code.COS:
        return np.cos(x)
    if code == Code.SINH:
        return np.sinh(x)
    if code == Code.COSH:
        return np.cosh(x)
    if code == Code.ARCSINH:
        return np.arcsinh(x)
    if code == Code.ARCTAN2:
        return math.atan2(x, y)
    if code == Code.SIGMOID:
        return 1.0 / (1.0 + np.exp(-x))
    if code == Code.SOFTPLUS:
        return np.maximum(x, 0.0) + np.log1p(np.exp(-abs(x)))
    return np.sign(x)


@_step
def _entry_by_entry(memory: np.ndarray, code: int, out: int, first: int, second: int, third: int, size: int) -> None:
    """Each cheap operation has a loop of its own, so that it is vectorised."""
    if code == Code.MULTIPLY:
        for at in range(size):
            memory[out + at] = memory[first + at] * memory[second + at]
    elif code == Code.ADD:
        for at in range(size):
            memory[out + at] = memory[first + at] + memory[second + at]
    elif code == Code.SUBTRACT:
        for at in range(size):
            memory[out + at] = memory[first + at] - memory[second + at]
    elif code == Code.DIVIDE:
        for at in range(size):
            memory[out + at] = memory[first + at] / memory[second + at]
    elif code == Code.NEGATE:
        for at in range(size):
            memory[out + at] = -memory[first + at]
    elif code == Code.SQRT:
        for at in range(size):
            memory[out + at] = np.sqrt(memory[first + at])
    elif code == Code.ABS:
        for at in range(size):
            memory[out + at] = abs(memory[first + at])
    elif code == Code.MINIMUM:
        for at in range(size):
            memory[out + at] = np.minimum(memory[first + at], memory[second + at])
    elif code == Code.MAXIMUM:
        for at in range(size):
            memory[out + at] = np.maximum(memory[first + at], memory[second + at])
    elif code == Code.LESS:
        for at in range(size):
            memory[out + at] = memory[first + at] < memory[second + at]
    elif code == Code.AT_MOST:
        for at in range(size):
            memory[out + at] = memory[first + at] <= memory[second + at]
    elif code == Code.EQUAL:
        for at in range(size):
            memory[out + at] = memory[first + at] == memory[second + at]
    elif code == Code.SWITCH:
        for at in range(size):
            memory[out + at] = memory[second + at] if memory[first + at] != 0.0 else memory[third + at]
    else:
        for at in range(size):
            memory[out + at] = _function_of(code, memory[first + at], memory[second + at])


@cached_kernel(nogil=True, error_model="numpy")
def run(instructions: np.ndarray, addresses: np.ndarray, memory: np.ndarray) -> None:
    """Carry out the instructions. A `GATHER` reads its sources from `addresses`, starting at its first operand.

    Indices are unsigned, so that Numba leaves out its test for negative ones.
    """
    for line in range(len(instructions)):
        code = instructions[line, CODE]
        out = uint64(instructions[line, OUT])
        first = uint64(instructions[line, FIRST])
        second = uint64(instructions[line, SECOND])
        size = uint64(instructions[line, SIZE])
        inner = uint64(instructions[line, INNER])
        columns = uint64(instructions[line, COLUMNS])
        if code >= Code.ADD:
            _entry_by_entry(memory, code, out, first, second, uint64(instructions[line, THIRD]), size)
        elif code == Code.GATHER:
            for at in range(size):
                memory[out + at] = memory[addresses[first + at]]
        elif code == Code.FILL:
            number = memory[first]
            for at in range(size):
                memory[out + at] = number
        elif code == Code.SCALE:
            number = memory[second]
            for at in range(size):
                memory[out + at] = memory[first + at] * number
        elif code == Code.SUM_ROWS:
            _sum_rows(memory, out, first, size, inner)
        elif code == Code.MATMUL:
            _matmul(memory, out, first, second, size, inner, columns)
        else:
            _matmul_transposed(memory, out, first, second, size, inner, columns)
