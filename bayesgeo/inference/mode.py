"""The posterior's mode and curvature, in whose coordinates NUTS needs little warm-up."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from bayesgeo.threads import thread_map

type Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_RIVAL_GAP = 3.0
"""A local mode this close to the best, in log-density, may hold real posterior mass."""

_LEAST_CURVATURE = 0.25
"""No latent coordinate has a prior deviation much above 2."""


@dataclass(frozen=True, eq=False)
class Mode:
    """The best mode found. Near it, `point + axes @ z` is the posterior for standard normal z.

    `rivals` holds the end of every search that came nearly as high.
    """

    point: np.ndarray
    axes: np.ndarray
    rivals: np.ndarray


def climb(density: Gradient, start: np.ndarray, strides: np.ndarray | float = 1.0) -> tuple[float, np.ndarray]:
    """Return the height and position of a local maximum.

    `strides` scales the first steps in each coordinate, or as a matrix gives their axes.
    """
    base, axes = density(start)[0], strides if np.ndim(strides) == 2 else strides * np.eye(len(start))
    if not np.isfinite(base):
        return base, start

    def loss(moved: np.ndarray) -> tuple[float, np.ndarray]:
        # Measured from the start, so that units, which add a constant, do not affect stopping.
        value, gradient = density(start + axes @ moved)
        # The line search cannot back away from infinity, but it can from a rise.
        return (base - value if np.isfinite(value) else 1e3), -gradient @ axes

    options = {"maxiter": 500, "maxcor": 30, "ftol": 1e-9, "gtol": 1e-3}
    result = minimize(loss, np.zeros_like(start), jac=True, method="L-BFGS-B", options=options)
    return base - result.fun, start + axes @ result.x


def principal_axes(density: Gradient, point: np.ndarray, *, rough: bool) -> np.ndarray:
    """The inverse symmetric root of the curvature, from differences of gradients.

    A `rough` density has cusps, as in a delay on evenly spaced sites. Its curvature is measured
    again over steps as wide as the posterior.
    """
    steps = 1e-4 * np.eye(len(point))
    for _ in range(3 if rough else 1):
        changes = np.array(thread_map(lambda step: density(point - step)[1] - density(point + step)[1], steps)) / 2
        hessian = np.linalg.solve(steps, changes)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        axes = vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T
        steps = 0.7 * axes
    return axes


def mode_of(density: Gradient, ends: Sequence[tuple[float, np.ndarray]], *, rough: bool = False) -> Mode:
    """Describe the highest of several climbs."""
    height, point = max(ends, key=lambda end: end[0])
    axes = principal_axes(density, point, rough=rough)
    return Mode(point, axes, np.array([end for value, end in ends if value > height - _RIVAL_GAP]))
