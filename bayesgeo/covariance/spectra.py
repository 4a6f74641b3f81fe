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
from bayesgeo.graph.settings import double_precision

_RESOLVED = 600.0
"""The ripples in a compact kernel's spectrum fade to their mean between half this frequency and this."""


def wave(phase: np.ndarray, ndim: int) -> np.ndarray:
    """cos(omega.h) averaged over directions, at the phase |omega| |h|."""
    if ndim == 1:
        return np.cos(phase)
    if ndim == 2:
        return j0(phase)
    return np.sinc(phase / np.pi)


def matern(nu: float, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
    """The spectrum of a Matern correlation with unit inverse scale."""
    log_decay = (nu + ndim / 2) * np.logaddexp(0, 2 * log_frequency)
    return 2 * np.exp(ndim * log_frequency - log_decay - betaln(ndim / 2, nu))


def gaussian(log_frequency: np.ndarray, ndim: int) -> np.ndarray:
    """The spectrum of the correlation exp(-h^2 / 4)."""
    squared_frequency = np.exp(2 * np.minimum(log_frequency, 20))
    return 2 * np.exp(ndim * log_frequency - squared_frequency) / gamma(ndim / 2)


def compact(kernel: Kernel, roughness: int, log_frequency: np.ndarray, ndim: int) -> np.ndarray:
    """The spectrum of a correlation that ends at 1, and whose first odd power at the origin is `roughness`."""
    grid = np.linspace(0, _RESOLVED, 6001)
    density = CubicSpline(grid, _spectral_density(kernel, grid, ndim), bc_type=((1, 0.0), "natural"))

    def amplitude(frequency: np.ndarray) -> np.ndarray:
        return np.sqrt(np.maximum(density(frequency), 0) * frequency**ndim)

    # Cross spectra are products of amplitudes, so it is the amplitude whose mean is kept.
    upper_half = grid[grid > _RESOLVED / 2]
    window = np.sin(np.linspace(0, np.pi, len(upper_half))) ** 2
    tail_level = np.average(amplitude(upper_half) * upper_half ** (roughness / 2), weights=window)

    frequency = np.exp(log_frequency)
    rippled = amplitude(np.minimum(frequency, _RESOLVED))
    smooth_tail = tail_level * np.maximum(frequency, 1) ** (-roughness / 2)
    fade = np.sin(np.pi / 2 * np.clip(2 * frequency / _RESOLVED - 1, 0, 1)) ** 2
    return ((1 - fade) * rippled + fade * smooth_tail) ** 2


@double_precision()
def _spectral_density(kernel: Kernel, frequencies: np.ndarray, ndim: int) -> np.ndarray:
    """S(omega) of a correlation that ends at 1, by Gauss-Legendre quadrature over the distance."""
    nodes, weights = roots_legendre(400)
    distances = (nodes + 1) / 2
    symbolic = pt.dvector()
    (correlation,) = compile_graph([symbolic], [kernel.correlation(symbolic, {})])(distances)
    integrand = correlation * distances ** (ndim - 1) * weights / 2
    transform = wave(frequencies[:, None] * distances, ndim) @ integrand
    return transform * 2 ** (2 - ndim) / gamma(ndim / 2) ** 2
