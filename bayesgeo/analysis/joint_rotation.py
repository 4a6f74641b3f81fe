"""The rotation that makes several symmetric matrices as nearly diagonal as can be (Cardoso and Souloumiac 1996)."""

import math

import numpy as np

from bayesgeo.compiled import cached_kernel
from bayesgeo.threads import thread_map

_MAX_SWEEPS = 200
_SETTLED_ANGLE = 1e-10


@cached_kernel(nogil=True, inline="always")
def _best_angle(matrices: np.ndarray, first: int, second: int) -> float:
    """The sum of squares off the diagonal is a sinusoid in four times the angle by which two axes are turned."""
    sinusoid = 0j
    for index in range(len(matrices)):
        gap = matrices[index, first, first] - matrices[index, second, second]
        number = complex(gap, 2 * matrices[index, first, second])
        sinusoid += number * number
    if sinusoid.real**2 + sinusoid.imag**2 <= 1e-48:
        return 0.0
    return math.atan2(sinusoid.imag, sinusoid.real) / 4


@cached_kernel(nogil=True, inline="always")
def _turn_rows(matrix: np.ndarray, first: int, second: int, cosine: float, sine: float) -> None:
    for column in range(matrix.shape[1]):
        upper = matrix[first, column]
        lower = matrix[second, column]
        matrix[first, column] = cosine * upper + sine * lower
        matrix[second, column] = cosine * lower - sine * upper


@cached_kernel(nogil=True)
def _sweep(matrices: np.ndarray, axes: np.ndarray) -> float:
    """Turn each pair of axes by its best angle, in place, and return the largest. `axes` has one in each row."""
    size = len(axes)
    largest_angle = 0.0
    for first in range(size):
        for second in range(first + 1, size):
            angle = _best_angle(matrices, first, second)
            largest_angle = max(largest_angle, abs(angle))
            if abs(angle) < _SETTLED_ANGLE:
                continue
            cosine = math.cos(angle)
            sine = math.sin(angle)
            _turn_rows(axes, first, second, cosine, sine)
            for index in range(len(matrices)):
                _turn_rows(matrices[index], first, second, cosine, sine)
                _turn_rows(matrices[index].T, first, second, cosine, sine)
    return largest_angle


def _rotation_of_one_draw(matrices: np.ndarray) -> np.ndarray:
    turned = np.array(matrices, float, order="C")
    axes = np.eye(matrices.shape[-1])
    for _ in range(_MAX_SWEEPS):
        if _sweep(turned, axes) < _SETTLED_ANGLE:
            break
    return axes.T


def joint_rotation(matrices: np.ndarray) -> np.ndarray:
    """For (draws, matrices, factors, factors), each draw's rotation, as (draws, factors, factors)."""
    return np.array(thread_map(_rotation_of_one_draw, list(matrices), serial=matrices.shape[-1] < 10))
