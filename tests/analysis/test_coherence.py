"""Coherence and phase, against a discrete Fourier transform of the model's own covariance."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

SILL = np.array([[1.0, 0.6], [0.6, 0.8]])
OTHER = np.array([[0.5, -0.3], [-0.3, 0.9]])
HERMITIAN = SILL + 0.5j * np.array([[0, 1], [-1, 0]])
SHORT = bg.Exponential(name="u", sill=OTHER, range=3)

IN_SPACE = {
    "nested": bg.LMC([SHORT, bg.Spherical(sill=SILL, range=12, delay=[0, 1.5])]),
    "convolution": bg.LMC([SHORT, bg.Matern(sill=SILL, range=[4, 15], nu=[0.8, 2.0], delay=[0, -1])]),
    "shifted": bg.BMC([bg.Exponential(sill=HERMITIAN, range=10, shift=2), SHORT]),
    "modulated": bg.BMC([bg.Exponential(sill=HERMITIAN, range=10, frequency=0.7)], form="modulated"),
    "lccm": bg.LCCM(
        [SHORT, bg.Exponential(name="v", sill=SILL, range=12, component_delay=2)], cross={"u/v": [[0.2, 0.1], [0, 0.1]]}
    ),
}
FREQUENCIES = np.array([0, 0.03, 0.1, 0.3])


def assert_transform(result, covariances, lags):
    spectra = np.tensordot(np.exp(-2j * np.pi * np.outer(FREQUENCIES, lags)), covariances, 1)
    own = np.einsum("fii->fi", spectra).real
    found = np.sqrt(result["coherence"]) * np.exp(1j * result["phase"])
    assert_allclose(found[0, 0], spectra / np.sqrt(own[:, :, None] * own[:, None]), atol=2e-3)
    assert_allclose(result["gain"][0, 0], np.abs(spectra) / own[:, None], atol=2e-3, rtol=2e-3)


@pytest.mark.parametrize("name", IN_SPACE)
def test_along_a_line(name):
    model = IN_SPACE[name].coregionalization(["a", "b"], 1)
    lags = np.arange(-3000, 3001) / 50
    assert_transform(model.coherence(FREQUENCIES), model.covariance(lags).to_numpy()[0, 0], lags)


def test_in_the_plane_each_structure_counts_by_its_area():
    structures = [bg.Gaussian(sill=SILL, range=8, azimuth=30, ratio=0.4), bg.Matern(sill=OTHER, range=5)]
    model = bg.LMC(structures).coregionalization(["a", "b"])
    side = np.arange(-100, 101) / 5
    lags = np.stack(np.meshgrid(side, side), axis=-1).reshape(-1, 2)
    assert_transform(
        model.coherence(np.outer(FREQUENCIES, [1, 0])), model.covariance(lags).to_numpy()[0, 0], lags[:, 0]
    )


def test_in_time_what_lasts_is_left_out():
    passing = [
        bg.Exponential(name="u", sill=SILL, range=[30, 60], duration=8, velocity=[3, 1], delay=[0, 0.7]),
        bg.Gaussian(sill=OTHER, range=math.inf, duration=2),
    ]
    lags = np.arange(-3000, 3001) / 100
    covariances = bg.LMC(passing).coregionalization(["a", "b"]).covariance(np.outer(lags, [0, 0, 1])).to_numpy()[0, 0]
    model = bg.LMC([bg.Nugget(sill=SILL), bg.SiteEffect(sill=OTHER), *passing]).coregionalization(["a", "b"])
    assert_transform(model.coherence(FREQUENCIES), covariances, lags)


def test_a_power_variogram_has_the_spectrum_of_a_very_long_exponential():
    found, expected = (
        bg.LMC([SHORT, long]).coregionalization(["a", "b"]).coherence(FREQUENCIES[1:])["coherence"]
        for long in (bg.Power(sill=SILL / 10, exponent=1), bg.Exponential(sill=SILL * 1e4, range=3e5))
    )
    assert_allclose(found, expected, atol=1e-6)


def lorentzian(frequencies, duration):
    rate = 3 / duration
    return 2 * rate / (rate**2 + (2 * np.pi * frequencies) ** 2)


@pytest.mark.parametrize("is_cycle", [True, False])
def test_a_slowly_fading_structure_beside_a_quick_one_has_its_closed_form(is_cycle):
    frequencies = np.array([0, 0.01, 0.5, 1, 2])
    quick = bg.Exponential(name="quick", sill=np.eye(2), range=1, duration=0.1)
    if is_cycle:
        slow = bg.Seasonal(sill=SILL, range=1, duration=60, period=1, harmonics=1)
        density = (lorentzian(frequencies - 1, 60) + lorentzian(frequencies + 1, 60)) / 2
    else:
        slow = bg.Exponential(name="slow", sill=SILL, range=1, duration=365)
        density = lorentzian(frequencies, 365)
    spectra = density[:, None, None] * SILL + lorentzian(frequencies, 0.1)[:, None, None] * np.eye(2)
    found = bg.LMC([quick, slow]).coregionalization(["a", "b"]).coherence(frequencies)["coherence"][0, 0, :, 0, 1]
    assert_allclose(found, spectra[:, 0, 1] ** 2 / spectra[:, 0, 0] / spectra[:, 1, 1], atol=1e-3)


def test_what_holds_at_each_place_is_refused_where_variables_have_their_own_ranges():
    filtered = bg.Exponential(sill=SILL, range=[10, 100])
    with pytest.raises(bg.InputError, match="one range and one order"):
        bg.LMC([filtered], relations=[bg.Residual("b", "a", slope=2)])
    with pytest.raises(bg.InputError, match="not intrinsically correlated"):
        bg.LMC([bg.Nugget(sill=SILL), filtered]).coregionalization(["a", "b"]).intrinsic_correlation()
