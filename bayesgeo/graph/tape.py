"""A recording, laid out in one array of memory and ready to run."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np

from bayesgeo.graph import tape_kernel
from bayesgeo.graph.numpy_ops import Function
from bayesgeo.graph.recording import Cells, Recording, Step, Traced
from bayesgeo.graph.tape_kernel import Code

_MOST_OPERANDS = 3


def _cells_read(step: Step) -> list[np.ndarray]:
    return [operand.numbers for operand in step.operands if isinstance(operand, Cells)]


def _needed_steps(recording: Recording, outputs: Sequence[np.ndarray]) -> list[Step]:
    """The steps on which the outputs depend. The others served only to find shapes."""
    is_needed = np.zeros(recording.starts[-1], bool)
    for numbers in outputs:
        is_needed[numbers] = True
    steps = []
    for step in reversed(recording.steps):
        if any(is_needed[numbers].any() for numbers in step.results):
            steps.append(step)
            for numbers in _cells_read(step):
                is_needed[numbers] = True
    return steps[::-1]


def _place(recording: Recording, steps: Sequence[Step], outputs: Sequence[np.ndarray]) -> np.ndarray:
    """The address of each cell. A result takes the place of one that is no longer read, so that few leave the cache."""
    starts = np.array(recording.starts)
    sizes = np.diff(starts)
    block_of = np.repeat(np.arange(len(sizes)), sizes)
    last_read = np.full(len(sizes), -1)
    written_at = np.full(len(sizes), -1)
    for time, step in enumerate(steps):
        for numbers in step.results:
            written_at[block_of[numbers]] = last_read[block_of[numbers]] = time
        for numbers in _cells_read(step):
            last_read[block_of[numbers]] = time
    for numbers in outputs:
        last_read[block_of[numbers]] = len(steps)

    places = np.zeros(len(sizes), int)
    # The first address takes the inputs that nothing reads.
    end = int(sizes[last_read < 0].max(initial=0))
    freed: dict[int, list[int]] = defaultdict(list)
    for time in range(-1, len(steps)):
        for block in np.flatnonzero((written_at == time) & (last_read >= 0)):
            if freed[sizes[block]]:
                places[block] = freed[sizes[block]].pop()
            else:
                places[block] = end
                end += sizes[block]
        for block in np.flatnonzero((last_read == time) & (written_at >= 0)):
            freed[sizes[block]].append(places[block])
    return (places - starts[:-1])[block_of] + np.arange(starts[-1])


def _is_run(addresses: np.ndarray) -> bool:
    return bool((np.diff(addresses.ravel()) == 1).all())


def _is_one_cell(addresses: np.ndarray) -> bool:
    return bool((addresses == addresses.flat[0]).all())


class _Assembler:
    """Turns steps into the kernel's instructions. An operand that is not in one run is first copied to spare room."""

    def __init__(self, address_of: np.ndarray, spare_start: int, spare_size: int) -> None:
        self._address_of = address_of
        self._spares = [int(spare_start + spare_size * position) for position in range(_MOST_OPERANDS)]
        self._gathered = 0
        self.sources: list[np.ndarray] = [np.empty(0, int)]

    def instructions(self, steps: Sequence[Step]) -> np.ndarray:
        lines: list[list[int]] = []
        for step in steps:
            if step.results[0].size:
                self._add(step, lines)
        return np.array(lines, np.int64).reshape(-1, tape_kernel.COLUMNS + 1)

    def _add(self, step: Step, lines: list[list[int]]) -> None:
        code = step.action
        assert isinstance(code, Code)
        operands = [self._address_of[numbers] for numbers in _cells_read(step)]
        out = self._address_of[step.results[0]]
        sizes = [out.size, 0, 0]
        if code == Code.SUM_ROWS:
            sizes = [*operands[0].shape, 0]
        elif code in (Code.MATMUL, Code.MATMUL_TRANSPOSED):
            sizes = [*operands[0].shape, out.shape[1]]
        elif code == Code.MULTIPLY and any(map(_is_one_cell, operands)):
            code = Code.SCALE
            array, number = sorted(operands, key=_is_one_cell)
            operands = [array, number.flat[:1]]

        starts = [self._start_of(operand, spare, lines) for operand, spare in zip(operands, self._spares, strict=False)]
        starts += starts[:1] * (_MOST_OPERANDS - len(starts))
        lines.append([code, out.flat[0], *starts, *sizes])

    def _start_of(self, addresses: np.ndarray, spare: int, lines: list[list[int]]) -> int:
        if _is_run(addresses):
            return addresses.flat[0] if addresses.size else 0
        if _is_one_cell(addresses):
            lines.append([Code.FILL, spare, addresses.flat[0], 0, 0, addresses.size, 0, 0])
        else:
            lines.append([Code.GATHER, spare, self._gathered, 0, 0, addresses.size, 0, 0])
            self.sources.append(addresses.ravel())
            self._gathered += addresses.size
        return spare


def _view(memory: np.ndarray, addresses: np.ndarray) -> np.ndarray:
    """The memory at a run of addresses, in their shape."""
    start = addresses.flat[0] if addresses.size else 0
    return memory[start : start + addresses.size].reshape(addresses.shape)


@dataclass(frozen=True, eq=False)
class _Call:
    """A step that leaves the kernel for a Python function. Its cells are given by address."""

    function: Function
    operands: Sequence[Traced]
    results: Sequence[np.ndarray]

    def bound_to(self, memory: np.ndarray) -> Callable[[], None]:
        function = self.function
        arguments = list(self.operands)
        copied = []
        for position, operand in enumerate(self.operands):
            if isinstance(operand, Cells) and operand.dtype == "float64" and _is_run(operand.numbers):
                arguments[position] = _view(memory, operand.numbers)
            elif isinstance(operand, Cells):
                copied.append((position, *operand))
        targets = [_view(memory, addresses) for addresses in self.results]

        def call() -> None:
            for position, addresses, dtype in copied:
                arguments[position] = np.asarray(memory.take(addresses), dtype)
            results = function(*arguments)
            for target, result in zip(targets, results if len(targets) > 1 else [results], strict=True):
                target[...] = result

        return call


class _Workspace(NamedTuple):
    """The memory for one run at a time, with the views and the stages that work in it."""

    memory: np.ndarray
    inputs: Sequence[np.ndarray]
    stages: Sequence[Callable[[], None]]


class Tape:
    """A function from the values of some input cells to a tuple of arrays. Threads can share it."""

    def __init__(self, recording: Recording, inputs: Sequence[Cells], outputs: Sequence[Traced]) -> None:
        output_cells = [recording.cells_of(output) for output in outputs]
        steps = _needed_steps(recording, output_cells)
        address_of = _place(recording, steps, output_cells)
        self._inputs = [address_of[cells.numbers] for cells in inputs]
        self._outputs = [np.asarray(address_of[numbers]) for numbers in output_cells]

        in_kernel = [step for step in steps if isinstance(step.action, Code)]
        spare_size = max((numbers.size for step in in_kernel for numbers in _cells_read(step)), default=0)
        spare_start = address_of.max(initial=0) + 1
        self._blank = np.zeros(spare_start + _MOST_OPERANDS * spare_size)
        for numbers, values in recording.constants:
            self._blank[address_of[numbers]] = values

        assembler = _Assembler(address_of, spare_start, spare_size)
        self._stages: list[np.ndarray | _Call] = []
        for is_in_kernel, run in groupby(steps, lambda step: isinstance(step.action, Code)):
            if is_in_kernel:
                self._stages.append(assembler.instructions(list(run)))
            else:
                self._stages.extend(_call_of(step, address_of) for step in run)
        self._sources = np.concatenate(assembler.sources).astype(np.uint32)
        self._idle: list[_Workspace] = []

    def _new_workspace(self) -> _Workspace:
        memory = self._blank.copy()
        inputs = [_view(memory, addresses) for addresses in self._inputs]
        return _Workspace(memory, inputs, [self._bound(stage, memory) for stage in self._stages])

    def _bound(self, stage: np.ndarray | _Call, memory: np.ndarray) -> Callable[[], None]:
        if isinstance(stage, _Call):
            return stage.bound_to(memory)
        return partial(tape_kernel.run, stage, self._sources, memory)

    @np.errstate(all="ignore")
    def __call__(self, *values: np.ndarray) -> tuple[np.ndarray, ...]:
        # Thread-local storage would not do: nutpie's threads lose theirs after every call.
        try:
            workspace = self._idle.pop()
        except IndexError:
            workspace = self._new_workspace()
        for target, value in zip(workspace.inputs, values, strict=True):
            target[...] = value
        for stage in workspace.stages:
            stage()
        results = tuple(map(workspace.memory.take, self._outputs))
        self._idle.append(workspace)
        return results


def _call_of(step: Step, address_of: np.ndarray) -> _Call:
    assert not isinstance(step.action, Code)
    operands = [
        operand._replace(numbers=np.asarray(address_of[operand.numbers])) if isinstance(operand, Cells) else operand
        for operand in step.operands
    ]
    return _Call(step.action, operands, [np.asarray(address_of[numbers]) for numbers in step.results])
