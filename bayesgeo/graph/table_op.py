"""The Op of a correlation that is read from a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable


class TableOp(Op):
    """A function of an array and one number. Its derivatives in the two are further outputs."""

    def look_up(self, array: np.ndarray, number: float) -> Sequence[np.ndarray]:
        """The values, and the two derivatives."""
        raise NotImplementedError

    def of(self, array: TensorVariable, number: TensorVariable) -> TensorVariable:
        """The function's values, as a graph."""
        return self.make_node(array, number).outputs[0]

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [inputs[0].type() for _ in range(3)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]] * 3

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.look_up(inputs[0], float(inputs[1])), strict=True):
            output[0] = np.asarray(value)

    def pullback(self, inputs: Sequence[Variable], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Variable]:
        _, slope_in_array, slope_in_number = outputs
        return [cotangents[0] * slope_in_array, (cotangents[0] * slope_in_number).sum()]
