"""The posterior's mode and curvature, in whose coordinates NUTS needs little warm-up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.sparse import diags_array

from bayesgeo.inference.axes import MOST_DENSE, Axes, BlockAxes, dense_ones
from bayesgeo.threads import thread_map

type Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_RIVAL_GAP = 3.0
"""A local mode this close to the best, in log-density, may hold real posterior mass."""

_LEAST_CURVATURE = 0.25
"""No latent coordinate has a prior deviation much above 2."""

_MAX_ITERATIONS = 500
_OUT_OF_ITERATIONS = 1
"""The status with which L-BFGS-B says so."""

_SETTLED_STEP = 0.1
"""A point is the mode if Newton's step from it is shorter than so many posterior sds."""

_SETTLED_GAIN = 0.05
_PROBING_STEP = 0.3
_FURTHER_CLIMBS = 3

_AVERAGING_GRADIENTS = 6000
_FEWEST_AVERAGED = 4
_MOST_AVERAGED = 10
_DIAGONAL_PROBES = 16


class Climb(NamedTuple):
    """Where a search ended, and whether it `ran_out` of iterations on its way."""

    height: float
    point: np.ndarray
    ran_out: bool = False


@dataclass(frozen=True, eq=False)
class Mode:
    """The best mode found. Near it, `point + axes @ z` is the posterior for standard normal z.

    `rivals` holds the end of every search that came nearly as high. If the point is a saddle, `uphill` is a step
    along which the density curves upward. If it `is_averaged`, it describes draws and not the highest point.
    """

    point: np.ndarray
    axes: Axes
    rivals: np.ndarray
    ran_out: bool = False
    uphill: np.ndarray | None = None
    is_averaged: bool = False

    def moved_to(self, end: Climb) -> "Mode":
        return replace(self, point=end.point, ran_out=end.ran_out)


def climb(density: Gradient, start: np.ndarray, strides: Axes | float = 1.0) -> Climb:
    """Search for a local maximum. `strides` scales the first step in each coordinate, or is a matrix of axes."""
    base, _ = density(start)
    if not np.isfinite(base):
        return Climb(base, start)
    axes: Any = strides
    if not isinstance(strides, BlockAxes) and np.ndim(strides) < 2:
        axes = diags_array(strides * np.ones(len(start)))

    def loss(moved: np.ndarray) -> tuple[float, np.ndarray]:
        # Measured from the start, so that units, which add a constant, do not affect stopping.
        value, gradient = density(start + axes @ moved)
        # The line search cannot back away from infinity, but it can from a rise.
        return (base - value if np.isfinite(value) else 1e3), -(axes.T @ gradient)

    options = {"maxiter": _MAX_ITERATIONS, "maxcor": 30, "ftol": 1e-9, "gtol": 1e-3}
    result = minimize(loss, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    return Climb(base - result.fun, start + axes @ result.x, result.status == _OUT_OF_ITERATIONS)


class Curvature(NamedTuple):
    """The `axes` and the `uphill` step of a `Mode`."""

    axes: Axes
    uphill: np.ndarray | None


def curvature_at(
    density: Gradient, point: np.ndarray, *, rough: bool, per_value: np.ndarray | None = None
) -> Curvature:
    """The inverse symmetric root of the curvature, from differences of gradients.

    A `rough` density has cusps, as in a delay on evenly spaced sites. Its curvature is measured
    again over steps as wide as the posterior. `per_value` marks the parameters of single values.
    """
    if per_value is not None and per_value.sum() > MOST_DENSE:
        return Curvature(_block_axes(density, point[None], np.flatnonzero(~per_value)), None)

    def change_over(step: np.ndarray) -> np.ndarray:
        return (density(point - step)[1] - density(point + step)[1]) / 2

    steps = 1e-4 * np.eye(len(point))
    for _ in range(3 if rough else 1):
        curvature = _curvature_of(np.linalg.solve(steps, np.array(thread_map(change_over, steps))))
        steps = 0.7 * np.asarray(curvature.axes)
    return curvature


def _block_axes(density: Gradient, points: np.ndarray, shared: np.ndarray) -> BlockAxes:
    """From the curvature averaged over some points: in full among the `shared` entries, and elsewhere its diagonal.

    Random signs find that diagonal with a few gradients, however long it is (Bekas, Kokiopoulou and Saad 2007).
    """
    size = points.shape[1]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DIAGONAL_PROBES, size))
    signs[:, shared] = 0
    steps = 1e-4 * np.vstack([shared[:, None] == np.arange(size), signs])
    rates = _mean_changes(density, points, steps) / 1e-4
    hessian, of_signs = np.split(rates, [len(shared)])
    scales = 1 / np.sqrt(np.maximum(np.abs((of_signs * signs).mean(axis=0)), _LEAST_CURVATURE))
    block = _curvature_of(hessian[:, shared]).axes if len(shared) else np.empty((0, 0))
    return BlockAxes(shared, np.asarray(block), scales)


def _mean_changes(density: Gradient, points: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """How far the gradient falls over each of some steps, on average over some points."""
    changes = np.zeros(steps.shape)
    for point in points:
        changes += density(point)[1]
        changes -= np.array(thread_map(lambda moved: density(moved)[1], point + steps))
    return changes / len(points)


def _curvature_of(hessian: np.ndarray) -> Curvature:
    values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
    axes = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
    return Curvature(axes, axes @ vectors[:, 0] if values[0] < 0 else None)


def mode_of(
    density: Gradient, ends: Sequence[Climb], *, rough: bool = False, per_value: np.ndarray | None = None
) -> Mode:
    """Describe the highest of several climbs."""
    best = max(ends, key=lambda end: end.height)
    rivals = np.array([end.point for end in ends if end.height > best.height - _RIVAL_GAP])
    curvature = curvature_at(density, best.point, rough=rough, per_value=per_value)
    return Mode(best.point, curvature.axes, rivals, best.ran_out, curvature.uphill)


def mode_around(density: Gradient, points: np.ndarray, axes: Axes) -> Mode:
    """Describe a posterior by some of its draws: their mean, and their average curvature along some rough `axes`.

    Where there are many parameters the mode lies far from any draw, and its own curvature is a poor guide.
    """
    count = int(np.clip(_AVERAGING_GRADIENTS // len(axes), _FEWEST_AVERAGED, _MOST_AVERAGED))
    some = points[len(points) // (2 * count) :: len(points) // count][:count]
    averaged: Axes
    if isinstance(axes, BlockAxes):
        averaged = _block_axes(density, some, axes.shared)
    else:
        steps = 1e-4 * axes.T
        averaged = _curvature_of(np.linalg.solve(steps, _mean_changes(density, some, steps))).axes
    return Mode(points.mean(axis=0), averaged, np.empty((0, len(axes))), is_averaged=True)


def settled_point(density: Gradient, mode: Mode) -> tuple[np.ndarray, str | None]:
    """The highest point near a mode, and why it cannot be taken for the top, if it cannot.

    The optimiser's own verdict is not enough. It can fail at a cusp that is the top, and succeed on a slow slope.
    """
    height, gradient = density(mode.point)
    point = mode.point
    # One Newton step, which a tilted density needs.
    stepped = point + mode.axes @ (gradient @ mode.axes)
    stepped_height, stepped_gradient = density(stepped)
    if stepped_height >= height:
        point, height, gradient = stepped, stepped_height, stepped_gradient
    off_the_saddle = _off_saddle(density, Climb(height, point), mode.uphill)
    is_level = np.isfinite(height) and np.linalg.norm(gradient @ mode.axes) <= _SETTLED_STEP
    if off_the_saddle is not None:
        point = off_the_saddle
    elif is_level and not mode.ran_out:
        return point, None

    reason = "the posterior has no density where it started"
    for _ in range(_FURTHER_CLIMBS if np.isfinite(height) else 0):
        end = climb(density, point, mode.axes)
        nearby = _highest_nearby(density, end, mode.axes)
        rise = nearby.height - end.height
        if not end.ran_out and rise <= _SETTLED_GAIN:
            return end.point, None
        reason = (
            "it ran out of iterations" if end.ran_out else f"a small step still raises the log-density by {rise:.2g}"
        )
        point = nearby.point
    return point, reason


def _off_saddle(density: Gradient, end: Climb, uphill: np.ndarray | None) -> np.ndarray | None:
    """A clearly higher point on either side of a saddle, if there is one."""
    sides = [] if uphill is None else [end.point + uphill, end.point - uphill]
    return next((side for side in sides if density(side)[0] > end.height + _SETTLED_GAIN), None)


def _highest_nearby(density: Gradient, end: Climb, axes: Axes) -> Climb:
    """The best of a point and those a short step from it: along each axis, and up the slope."""
    slope = density(end.point)[1] @ axes
    headings = np.vstack([dense_ones(axes), -dense_ones(axes), slope / (np.linalg.norm(slope) or 1)])
    points = end.point + _PROBING_STEP * headings @ axes.T
    heights = thread_map(lambda point: density(point)[0], points)
    return max([end, *map(Climb, heights, points)], key=lambda each: each.height)
