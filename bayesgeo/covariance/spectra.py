"""Spectra of isotropic correlation functions.

Each is the variance for a unit of x = log(angular frequency): omega^d S(omega), scaled to
integrate to 1 over x. The correlation is its integral against `wave`.
"""

import numpy as np
import pytensor.tensor as pt
from scipy.interpolate import CubicSpline
from scipy.special import betaln, gamma, j0, roots_legendre

from bayesgeo.covariance.structure import Kernel
from bayesgeo.graph.numpy_backend import compile_graph

_RESOLVED = 600.0
"""The ripples in a compact kernel's spectrum fade to their mean between half this frequency and this."""


def wave(z: np.ndarray, ndim: int) -> np.ndarray:
    """cos(omega.h) averaged over directions, at z = |omega| |h|."""
    return np.cos(z) if ndim == 1 else j0(z) if ndim == 2 else np.sinc(z / np.pi)


def matern(nu: float, x: np.ndarray, ndim: int) -> np.ndarray:
    """For a Matern correlation with unit inverse scale."""
    return 2 * np.exp(ndim * x - (nu + ndim / 2) * np.logaddexp(0, 2 * x) - betaln(ndim / 2, nu))


def gaussian(x: np.ndarray, ndim: int) -> np.ndarray:
    """For the correlation exp(-h^2 / 4)."""
    return 2 * np.exp(ndim * x - np.exp(2 * np.minimum(x, 20))) / gamma(ndim / 2)


def compact(kernel: Kernel, roughness: int, x: np.ndarray, ndim: int) -> np.ndarray:
    """For a correlation that ends at 1, and whose first odd power at the origin is `roughness`."""
    nodes, weights = roots_legendre(400)
    r, distance = (nodes + 1) / 2, pt.dvector()
    (correlation,) = compile_graph([distance], [kernel.correlation(distance, {})])(r)
    grid = np.linspace(0, _RESOLVED, 6001)
    transform = wave(grid[:, None] * r, ndim) @ (correlation * r ** (ndim - 1) * weights / 2)
    spline = CubicSpline(grid, transform * 2 ** (2 - ndim) / gamma(ndim / 2) ** 2, bc_type=((1, 0.0), "natural"))

    def amplitude(omega: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(spline(omega), 0) * omega**ndim)

    # Cross spectra are products of amplitudes, so it is the amplitude whose mean is kept.
    late = grid[grid > _RESOLVED / 2]
    window = np.sin(np.linspace(0, np.pi, len(late))) ** 2
    level = np.average(amplitude(late) * late ** (roughness / 2), weights=window)
    omega = np.exp(x)
    fade = np.sin(np.pi / 2 * np.clip(2 * omega / _RESOLVED - 1, 0, 1)) ** 2
    tail = level * np.maximum(omega, 1) ** (-roughness / 2)
    return ((1 - fade) * amplitude(np.minimum(omega, _RESOLVED)) + fade * tail) ** 2
