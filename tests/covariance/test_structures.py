"""Correlation functions, anisotropy and fixed sills, against formulas and gstat."""

import numpy as np
import pandas as pd
import pytest
from oracles import REFERENCE
from scipy.optimize import brentq
from scipy.special import gamma, kv

import bayesgeo as bg

R = np.array([0, 1e-3, 0.1, 0.5, 0.9, 1, 1.5, 4, 100])


def curve(structure, lags, ndim=1):
    return bg.LMC([structure]).coregionalization("a", ndim).covariance(lags).to_numpy().ravel()


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        (bg.Spherical, (1 - 1.5 * R + 0.5 * R**3) * (R < 1)),
        (bg.Exponential, np.exp(-3 * R)),
        (bg.Gaussian, np.exp(-3 * R**2)),
        (bg.Cubic, (1 - 7 * R**2 + 8.75 * R**3 - 3.5 * R**5 + 0.75 * R**7) * (R < 1)),
    ],
)
def test_kernels_follow_their_formulas(kind, expected):
    np.testing.assert_allclose(curve(kind(sill=2, range=7), -7 * R), 2 * expected, atol=1e-14)


@pytest.mark.parametrize("nu", [0.2, 0.5, 1, 1.5, 2.5, 3.7, 20])
def test_matern_follows_the_bessel_formula_and_is_exp_minus_three_at_its_range(nu):
    def formula(x):
        return 2 ** (1 - nu) / gamma(nu) * x**nu * kv(nu, x)

    scale = brentq(lambda x: formula(x) - np.exp(-3), 0.1, 50)
    expected = np.append(1, formula(scale * R[1:]))
    np.testing.assert_allclose(curve(bg.Matern(nu=nu, sill=1, range=2), 2 * R), expected, atol=2e-9)


def test_the_azimuth_runs_clockwise_from_north():
    structure = bg.Exponential(sill=1, range=10, azimuth=30, ratio=0.25)
    sin, cos = 0.5, np.sqrt(0.75)
    np.testing.assert_allclose(curve(structure, [[10 * sin, 10 * cos], [2.5 * cos, -2.5 * sin]], 2), np.exp(-3))


def test_three_angles_agree_with_gstat():
    expected = pd.read_csv(REFERENCE / "anisotropy_3d.csv")
    structure = bg.Exponential(sill=1, range=2, azimuth=30, dip=20, rake=50, ratio=0.5, vertical_ratio=0.2)
    np.testing.assert_allclose(curve(structure, expected[["x", "y", "z"]], 3), expected["covariance"], rtol=1e-6)


def test_the_variogram_jumps_by_the_nugget(true_model):
    gamma = true_model.coregionalization(["a", "b"]).variogram([0, 1e-12, 30])
    assert gamma.dims == ("chain", "draw", "lag", "variate", "variate2")
    cross = gamma.sel(variate="a", variate2="b").squeeze()
    np.testing.assert_allclose(cross, [0, -0.05, -0.05 + 0.6 * (1 - np.exp(-3))], atol=1e-12)


@pytest.mark.parametrize("unit", [1e-4, 1, 1e4])
def test_a_sill_that_misses_by_rounding_is_accepted_and_repaired(unit):
    """The nugget of Vargas-Guzman's Maricopa model, with one variable in several units."""
    printed = np.array([[7.098, -7.820, 0.721], [-7.820, 8.616, -0.794], [0.721, -0.794, 0.073]])
    scale = np.outer([1, 1, unit], [1, 1, unit])
    model = bg.LMC([bg.Nugget(sill=printed * scale)]).coregionalization(["clay", "sand", "silt"])
    used = model.covariance([0]).squeeze().to_numpy() / scale
    assert np.linalg.eigvalsh(printed)[0] < -1e-4 < -1e-12 < np.linalg.eigvalsh(used)[0]
    np.testing.assert_allclose(used, printed, rtol=3e-3)


def test_rivoirards_sills_of_17_and_13_are_valid_and_10_is_not():
    def sill(last):
        return [[100, -40, -30], [-40, 25, 6], [-30, 6, last]]

    assert bg.Spherical(sill=sill(17)).sill[2][2] == 17
    assert bg.Spherical(sill=sill(13)).sill[2][2] == 13
    with pytest.raises(bg.InputError, match=r"sill of 'ore' is not positive semi-definite.*Reduce"):
        bg.Spherical(name="ore", sill=sill(10))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bg.Nugget(sill=[[1, 0.5], [0.2, 1]]), "not symmetric"),
        (lambda: bg.Nugget(sill=[[0, 1e-9], [1e-9, 1]]), "not positive semi-definite"),
        (lambda: bg.Nugget(sill=-1), "negative variance"),
        (lambda: bg.Nugget(sill=[1, 2]), "not a square matrix"),
        (lambda: bg.Nugget(range=1), "takes no range"),
        (lambda: bg.Nugget(name="a/b"), "cannot name"),
        (lambda: bg.Spherical(range=0), "above 0"),
        (lambda: bg.Spherical(range="fre"), 'a number, "free" or a prior'),
        (lambda: bg.Spherical(range=np.nan), 'a number, "free" or a prior'),
        (lambda: bg.Spherical(range=bg.priors.Normal(1, 1)), "reaches outside"),
        (lambda: bg.Spherical(ratio=2), "at most 1"),
        (lambda: bg.Spherical(sill=1, rank=1), "either rank or sill"),
        (lambda: bg.priors.Uniform(2, 1), "lower < upper"),
        (lambda: bg.priors.LKJ(sd=1), "Give a prior"),
        (lambda: bg.LMC([bg.Nugget]), "list of structures"),
        (lambda: bg.LMC([bg.Nugget(), bg.Nugget()]), "two estimated nuggets"),
        (lambda: bg.LMC([bg.Nugget(name="a"), bg.Cubic(name="a")]), "named 'a'"),
        (lambda: bg.LMC(transform="ln"), "no transform 'ln'"),
        (lambda: bg.LMC().coregionalization(["a"]), "leaves nugget_sill, short_sill"),
        (lambda: curve(bg.Cubic(sill=1, range=1, ratio=0.5), [1]), "no meaning with 1 coordinate"),
        (lambda: curve(bg.Cubic(sill=1, range=1, ratio=0.5), [1, 2], 2), r"shape \(lags, 2\)"),
        (lambda: curve(bg.Cubic(sill=np.eye(2), range=1), [1]), "is 2 x 2, but the samples have 1"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(bg.InputError, match=message):
        make()


def test_a_labelled_sill_must_match_the_variables():
    model = bg.LMC([bg.Nugget(sill=pd.DataFrame([[900, 5], [5, 0.1]], ["Zn", "Cd"], ["Zn", "Cd"]))])
    assert model.coregionalization(["Zn", "Cd"]).covariance([0]).sel(variate="Zn", variate2="Zn") == 900
    with pytest.raises(bg.InputError, match="written for Zn, Cd, but the variables are Cd, Zn"):
        model.coregionalization(["Cd", "Zn"])
