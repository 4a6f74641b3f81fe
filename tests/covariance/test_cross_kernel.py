"""LCCM cross terms against Fourier inversion by quadrature, from spectra in closed form."""

from itertools import combinations_with_replacement

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy.special import gamma, j0, j1, roots_legendre, spherical_jn, struve

import bayesgeo as bg
from bayesgeo.covariance.cross_kernel import cross_correlation
from bayesgeo.graph.numpy_backend import compile_graph

MATERN_SCALE = 4.749031386012701
"""Solves (1 + x) exp(-x) = exp(-3)."""


def matern(w, d, nu, a):
    return 2**d * np.pi ** (d / 2) * gamma(nu + d / 2) / gamma(nu) * a ** (2 * nu) / (a * a + w * w) ** (nu + d / 2)


def polynomial(w, d, coefficients):
    """The transform of sum c_n r^n on the unit ball: by quadrature at low w, and by parts above."""
    nodes, weights = roots_legendre(60)
    r, low = (nodes + 1) / 2, w < 40
    z, high = w[low, None] * r, w[~low]
    kernel = [2 * np.cos(z), 2 * np.pi * r * j0(z), 4 * np.pi * r * r * np.sinc(z / np.pi)][d - 1]
    out = np.empty_like(w)
    out[low] = kernel @ (np.polyval(coefficients[::-1], r) * weights / 2)
    if d == 2:
        a, b = j0(high), j1(high)
        moments = [a + np.pi / 2 * (b * struve(0, high) - a * struve(1, high)), b / high]
        for n in range(2, len(coefficients) + 1):
            moments.append(b / high + (n - 1) * (a - (n - 1) * moments[n - 2]) / high**2)
        out[~low] = 2 * np.pi * np.dot(coefficients, moments[1:])
        return np.maximum(out, 0)
    moments = [(np.exp(1j * high) - 1) / (1j * high)]
    for n in range(1, len(coefficients) + 1):
        moments.append((np.exp(1j * high) - n * moments[-1]) / (1j * high))
    out[~low] = (
        2 * np.dot(coefficients, moments[:-1]).real
        if d == 1
        else 4 * np.pi * np.dot(coefficients, moments[1:]).imag / high
    )
    return np.maximum(out, 0)


SPECTRA = {
    bg.Exponential(): lambda w, d: matern(w, d, 0.5, 3),
    bg.Matern(): lambda w, d: matern(w, d, 1.5, MATERN_SCALE),
    bg.Gaussian(): lambda w, d: (np.pi / 3) ** (d / 2) * np.exp(-w * w / 12),
    bg.Spherical(): lambda w, d: polynomial(w, d, [1, -1.5, 0, 0.5]),
    bg.Cubic(): lambda w, d: polynomial(w, d, [1, 0, -7, 8.75, 0, -3.5, 0, 0.75]),
}


def inverted(first, second, d, ratio, lags):
    """Sum over frequencies up to 1,500, fading out; the part beyond matters only near the zero lag."""
    step = 0.25 / max(ratio, lags.max())
    w = np.concatenate([np.arange(0, 20, step / 8), np.arange(20, 1500, step)]) + 1e-9
    amplitude = np.sqrt(SPECTRA[first](w, d) * ratio**d * SPECTRA[second](w * ratio, d))
    weight = (
        amplitude
        * np.cos(np.pi / 2 * np.clip(w / 500 - 2, 0, 1)) ** 2
        * w ** (d - 1)
        / [np.pi, 2 * np.pi, 2 * np.pi**2][d - 1]
    )
    wave = [np.cos, j0, lambda z: spherical_jn(0, z)][d - 1]
    return np.array([np.trapezoid(weight * wave(w * h), w) for h in lags])


def tabulated(first, second, d):
    distance, ratio = pt.dvector(), pt.dscalar()
    function = compile_graph([distance, ratio], [cross_correlation(first, second, d, distance, ratio)])
    return lambda lags, ratio: function(lags, np.float64(ratio))[0]


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize(("first", "second"), list(combinations_with_replacement(SPECTRA, 2)), ids=repr)
def test_cross_terms_equal_fourier_inversion(first, second, d):
    ours = tabulated(first, second, d)
    for ratio in (1.37, 9.31):
        lags = np.array([0.07, 0.43, 0.93 * ratio])
        expected = inverted(first, second, d, ratio, lags)
        np.testing.assert_allclose(ours(lags, ratio), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("pair", [(0, 0), (3, 2), (2, 3), (0, 4)])
def test_ranges_a_hundred_times_apart_in_either_order(pair, d):
    first, second = (list(SPECTRA)[index] for index in pair)
    lags = np.array([0.2, 7, 60])
    expected = inverted(first, second, d, 100, lags)
    np.testing.assert_allclose(tabulated(first, second, d)(lags, 100), expected, rtol=0, atol=1e-5)
    np.testing.assert_allclose(tabulated(second, first, d)(lags / 100, 0.01), expected, rtol=0, atol=1e-5)


@pytest.mark.parametrize("d", [1, 2, 3])
@pytest.mark.parametrize("kernel", SPECTRA, ids=repr)
def test_a_kernel_crossed_with_itself_is_itself_down_to_the_zero_lag(kernel, d):
    lags = np.array([0, 1e-5, 1e-3, 0.02, 0.5, 0.99, 3])
    own = bg.LMC([type(kernel)(sill=1, range=1)]).coregionalization("a", d).covariance(lags)
    error = np.abs(tabulated(kernel, kernel, d)(lags, 1) - np.ravel(own))
    # A documented limit: in 3-D the ripples of two spherical spectra stay in step at all frequencies.
    in_step = (kernel == bg.Spherical() and d == 3) & (lags < 0.02)
    assert (error < np.where(in_step, 1e-3, 1e-5)).all()
