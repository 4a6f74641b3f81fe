"""The posterior's mode and curvature, in whose coordinates NUTS needs little warm-up."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

type Gradient = Callable[[np.ndarray], tuple[float, np.ndarray]]

_STARTS = 4
_RIVAL_GAP = 3.0
"""A local mode this close to the best, in log-density, may hold real posterior mass."""

_LEAST_CURVATURE = 0.25
"""No latent coordinate has a prior deviation much above 2."""


@dataclass(frozen=True, eq=False)
class Mode:
    """The best mode found. Near it, `point + axes @ z` is the posterior for standard normal z.

    `peaks` holds the end of every search that came close to the best, in z.
    """

    point: np.ndarray
    axes: np.ndarray
    peaks: np.ndarray


def climb(density: Gradient, start: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the height and position of a local maximum."""
    base = density(start)[0]
    if not np.isfinite(base):
        return base, start

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        # Measured from the start, so that units, which add a constant, do not affect stopping.
        value, gradient = density(point)
        # The line search cannot back away from infinity, but it can from a rise.
        return (base - value if np.isfinite(value) else 1e3), -gradient

    options = {"maxiter": 500, "maxcor": 30, "ftol": 1e-9, "gtol": 1e-3}
    result = minimize(loss, start, jac=True, method="L-BFGS-B", options=options)
    return base - result.fun, result.x


def principal_axes(density: Gradient, point: np.ndarray) -> np.ndarray:
    """The inverse symmetric root of the curvature, from differences of gradients."""
    step, slope = 1e-4, density(point)[1]
    hessian = np.array([density(point + step * unit)[1] - slope for unit in np.eye(len(point))]) / step
    values, vectors = np.linalg.eigh(-(hessian + hessian.T) / 2)
    return vectors / np.sqrt(np.maximum(np.abs(values), _LEAST_CURVATURE)) @ vectors.T


def find_mode(density: Gradient, centre: np.ndarray, rng: np.random.Generator) -> Mode:
    """Climb from the prior's centre and from random points around it."""
    starts = [centre, *(centre + 0.7 * rng.normal(size=(_STARTS - 1, len(centre))))]
    ends = sorted((climb(density, start) for start in starts), key=lambda end: -end[0])
    height, point = ends[0]
    axes = principal_axes(density, point)
    # An end of the same height is the same mode, or its mirror image.
    rivals = np.array([point, *(end for value, end in ends if 0.02 < height - value < _RIVAL_GAP)])
    return Mode(point, axes, np.linalg.solve(axes, (rivals - point).T).T)
