"""The convolution model: each variable passes a shared field through a filter of its own.

Then C_ij = B_ij c_ij, where c_ij is the inverse Fourier transform of sqrt(S_i S_j) (Vargas-Guzman's dissertation, last
paper, (42)-(43) and (58)-(61)). As under a delay, each variable has sites of its own.

Only the difference between c_ij and the earlier variable's own correlation is tabulated. It vanishes where the two
filters are the same, so equal ranges give the LMC to the last digit.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Variable
from pytensor.graph.op import Op
from pytensor.tensor import TensorVariable

from bayesgeo.compiled import cached_kernel
from bayesgeo.covariance import anisotropy, cross_kernel, matern_pairs
from bayesgeo.covariance.lags import Lags
from bayesgeo.covariance.structure import Kernel, Parameters, Structure, is_by_variable, kernel_of, name_of, shape_of


def has_orders_by_variable(structure: Structure) -> bool:
    return is_by_variable(getattr(structure, "nu", None))


@cached_kernel(nogil=True, fastmath={"contract"})
def _interpolate(positions: np.ndarray, pair: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Each lag's own pair's curves at a fractional index, followed by the slope of the first."""
    kinds = curves.shape[1]
    out = np.zeros((kinds + 1, len(positions)))
    for lag in range(len(positions)):
        # Written so that NaN also ends up inside the table.
        clipped = min(positions[lag], curves.shape[2] - 3.0) if positions[lag] > 1.0 else 1.0
        column = int(clipped)
        t = clipped - column
        for kind in range(kinds):
            curve = curves[pair[lag], kind]
            before = curve[column - 1]
            left = curve[column]
            right = curve[column + 1]
            after = curve[column + 2]
            linear = right - (2 * before + 3 * left + after) * (1 / 6)
            square = 0.5 * (before + right) - left
            cube = (after - before + 3 * (left - right)) * (1 / 6)
            out[kind, lag] = left + t * (linear + t * (square + t * cube))
            if kind == 0 and clipped == positions[lag]:
                out[kinds, lag] = linear + t * (2 * square + 3 * t * cube)
    return out


class _Convolved(Op):
    """The tabulated part of c_ij, at log distances in the earlier variable's ranges.

    The further inputs mark the earlier and the later variable of each lag, and hold every variable's log range and
    order. The further outputs are the derivatives for the log distance, the log ratio of the ranges, and the two
    orders. With no `kernel`, it is a Matern's whole correlation.
    """

    __props__ = ("kernel", "ndim")

    def __init__(self, kernel: Kernel | None, ndim: int) -> None:
        self.kernel = kernel
        self.ndim = ndim

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [inputs[0].type() for _ in range(5)])

    def infer_shape(self, node: Apply, shapes: Sequence[Any]) -> list[Any]:
        return [shapes[0]] * 5

    def _curves(self, log_ratio: float, first_order: float, second_order: float) -> cross_kernel.Curves:
        if self.kernel is None:
            return matern_pairs.curves(self.ndim, log_ratio, first_order, second_order)
        return cross_kernel.excess_curves(self.kernel, self.ndim, log_ratio)

    def perform(self, node: Apply, inputs: Sequence[Any], outputs: list[list[Any]]) -> None:
        log_distance, earlier, later, log_ranges, orders = inputs
        size = len(log_ranges)
        pairs = list(combinations_with_replacement(range(size), 2))
        curves = [self._curves(log_ranges[j] - log_ranges[i], orders[i], orders[j]) for i, j in pairs]
        number = np.zeros((size, size), np.int64)
        number[np.triu_indices(size)] = np.arange(len(pairs))
        pair = number[(np.arange(size) @ earlier).astype(int), (np.arange(size) @ later).astype(int)]

        first_log_distance, step, _ = curves[0]
        table = np.array([each.values for each in curves])
        value, *by_parameter, slope = _interpolate((log_distance - first_log_distance) / step, pair, table)
        by_parameter += [np.zeros_like(value) for _ in range(3 - len(by_parameter))]
        for output, array in zip(outputs, [value, slope / step, *by_parameter], strict=True):
            output[0] = array

    def pullback(self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]) -> list[Variable]:
        _, earlier, later, _, _ = inputs
        by_distance, by_ratio, by_first_order, by_second_order = (cotangents[0] * each for each in outputs[1:])
        by_orders = earlier @ by_first_order + later @ by_second_order
        return [by_distance, pt.zeros_like(earlier), pt.zeros_like(later), (later - earlier) @ by_ratio, by_orders]


def correlation(structure: Structure, parameters: Parameters, lags: Lags) -> TensorVariable:
    """c_ij at each lag, for the variables of its two sites."""
    shape = shape_of(structure, parameters)
    given = [parameters[name_of(structure, "range")], shape.get("nu", np.float64(0))]
    ranges, orders = pt.broadcast_arrays(*given)
    positions = pt.arange(ranges.shape[0]).astype("float64")
    is_in_order = positions @ lags.first <= positions @ lags.second
    earlier = pt.switch(is_in_order, lags.first, lags.second)
    later = pt.switch(is_in_order, lags.second, lags.first)
    distance = anisotropy.length(structure, parameters, lags) / (ranges @ earlier)

    kernel = kernel_of(structure)
    has_one_shape = isinstance(getattr(structure, "nu", 0.0), float)
    op = _Convolved(kernel if has_one_shape else None, lags.vector.type.shape[0])
    log_distance = pt.log(distance + np.float64(1e-30))
    tabulated = op.make_node(log_distance, earlier, later, pt.log(ranges), orders).outputs[0]
    return tabulated + kernel.correlation(distance, shape) if has_one_shape else tabulated
