"""Thin, rotated and dipping structures, against isotropic ones in stretched coordinates and against direct sums."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

import bayesgeo as bg

THIN = 1e-4
SQUEEZE = np.array([1, THIN])
"""Leads from the coordinates of an isotropic model to those of one with the anisotropy `LAYERED`."""

LAYERED = {"azimuth": 90, "ratio": THIN}


def model_of(*structures, ndim=2, variables="a"):
    return bg.LMC(list(structures)).coregionalization(variables, ndim)


def half_axes(azimuth, ratio, dip=None, vertical_ratio=None):
    """As columns: the lags along the axes of an ellipse or ellipsoid that count as one unit of its range."""
    turn = Rotation.from_euler("xz", [dip or 0, -azimuth], degrees=True).as_matrix()
    return turn[:2, :2] * [ratio, 1] if dip is None else turn * [ratio, 1, vertical_ratio]


def mean_spherical(reach, anisotropy, sides, lag):
    """The mean covariance between a box and its copy, summed on a lattice that fills the structure's ellipsoid."""
    axes = reach * half_axes(**anisotropy)
    ndim = len(axes)
    number = 600 if ndim == 2 else 90
    nodes = (np.arange(number) + 0.5) * 2 / number - 1
    in_ranges = np.stack(np.meshgrid(*[nodes] * ndim), axis=-1).reshape(-1, ndim)
    distance = np.minimum(np.linalg.norm(in_ranges, axis=1), 1)
    density = np.prod(np.maximum(sides - np.abs(in_ranges @ axes.T - lag), 0) / np.square(sides), axis=1)
    return np.mean((1 - 1.5 * distance + 0.5 * distance**3) * density) * abs(np.linalg.det(2 * axes))


@pytest.mark.parametrize("sides", [[20, 20], [2, 2e4], [0, 3e3]])
def test_boxes_stretch_with_the_model(sides):
    def nested(squeeze, **anisotropy):
        delay = np.array([[0, 0], [3, 2]]) * squeeze
        return model_of(
            bg.Nugget(sill=oracles.NUGGET),
            bg.Exponential(sill=oracles.SILL, range=10, delay=delay, **anisotropy),
            variables=["a", "b"],
        )

    isotropic = nested(1)
    layered = nested(SQUEEZE, **LAYERED)
    sides = np.array(sides)
    lags = np.array([[0, 5], [3, -1]])
    assert_allclose(
        layered.dispersion(4 * sides * SQUEEZE, sides * SQUEEZE)["covariance"],
        isotropic.dispersion(4 * sides, sides)["covariance"],
        rtol=1e-6,
    )
    assert_allclose(layered.variogram(lags * SQUEEZE, sides * SQUEEZE), isotropic.variogram(lags, sides), rtol=1e-4)


@pytest.mark.parametrize(
    ("anisotropy", "sides", "lag"),
    [
        ({"azimuth": 30, "ratio": THIN}, [20, 20], [4, 9]),
        ({"azimuth": 125, "ratio": 1e-2}, [3, 8], [-2, 1]),
        ({"azimuth": 40, "ratio": 0.5, "dip": 25, "vertical_ratio": THIN}, [15, 12, 6], [3, -4, 2]),
        ({"azimuth": 110, "ratio": 1e-2, "dip": -60, "vertical_ratio": 1e-3}, [6, 6, 9], [1, 1, -3]),
    ],
)
def test_a_thin_structure_askew_to_a_box_is_averaged_over_it(anisotropy, sides, lag):
    sides = np.array(sides)
    model = model_of(bg.Spherical(sill=1, range=10, **anisotropy), ndim=len(sides))
    within = mean_spherical(10, anisotropy, sides, 0)
    between = mean_spherical(10, anisotropy, sides, np.array(lag))
    assert 1 - model.dispersion(sides)["covariance"].item() == pytest.approx(within, rel=2e-3)
    assert model.variogram([lag], sides).item() == pytest.approx(within - between, abs=2e-3 * within)


def test_nested_structures_are_each_averaged_in_their_own_metric():
    anisotropies = [{"azimuth": 30, "ratio": THIN}, {"azimuth": 0, "ratio": 1.0}, {"azimuth": 100, "ratio": 1e-3}]
    structures = [bg.Spherical(name=f"s{i}", sill=1, range=10, **each) for i, each in enumerate(anisotropies)]
    found = model_of(*structures, bg.Nugget(sill=1)).dispersion(20)["by_scale"].to_numpy().ravel()
    expected = [mean_spherical(10, each, np.array([20, 20]), 0) for each in anisotropies]
    assert_allclose(1 - found, [*expected, 0], rtol=1e-3, atol=1e-12)


def test_an_unbounded_structure_stretches_too():
    layered = model_of(bg.Power(sill=2, exponent=1, **LAYERED))
    mean_distance_in_a_square = 0.5214054332
    assert layered.dispersion(7 * SQUEEZE)["covariance"].item() == pytest.approx(14 * mean_distance_in_a_square)


def test_supports_and_slopes_stretch_with_the_model():
    isotropic = model_of(bg.Gaussian(sill=1, range=10))
    layered = model_of(bg.Gaussian(sill=1, range=10, **LAYERED))
    lags = np.array([[0, 0], [2, 3]])
    for kind, size in ((bg.Block, np.array([30, 30])), (bg.Segment, np.array([0, 100]))):
        assert_allclose(
            layered.covariance(lags * SQUEEZE, kind(size * SQUEEZE)), isotropic.covariance(lags, kind(size)), rtol=1e-9
        )


def test_the_slope_across_a_dipping_layer_has_the_variance_of_its_own_range():
    anisotropy = {"azimuth": 40, "ratio": 0.5, "dip": 25, "vertical_ratio": THIN}
    model = model_of(bg.Gaussian(sill=1, range=10, **anisotropy), ndim=3)
    for axis in half_axes(**anisotropy).T:
        variance = model.covariance([[0, 0, 0]], bg.Derivative(axis)).item()
        assert variance == pytest.approx(6 / (10 * np.linalg.norm(axis)) ** 2, rel=1e-5)


@pytest.mark.parametrize(
    ("anisotropy", "support"),
    [(LAYERED, bg.Block([3, 3])), (LAYERED, bg.Segment([1, 1])), ({}, bg.Block([3, 3000]))],
    ids=["block", "segment", "long block"],
)
def test_points_that_are_far_apart_along_one_axis_get_a_warning(anisotropy, support):
    with pytest.warns(bg.ReliabilityWarning, match="overstate"):
        model_of(bg.Exponential(sill=1, range=10, **anisotropy)).covariance([[0, 0]], support)


@pytest.mark.parametrize("azimuth", [90, 30])
def test_asymmetry_is_found_across_a_thin_structure(azimuth):
    def odd_part(**anisotropy):
        across = half_axes(**anisotropy)[:, 0]
        structure = bg.Gaussian(sill=oracles.SILL, range=10, delay=[[0, 0], across], **anisotropy)
        return abs(model_of(structure, variables=["a", "b"]).asymmetry().table["median"].item())

    # The odd part peaks well beyond so short a delay.
    lags = np.linspace(0, 10, 1000)
    peak = 0.6 / np.sqrt(0.8) * np.max(np.exp(-0.03 * (lags - 1) ** 2) - np.exp(-0.03 * (lags + 1) ** 2)) / 2
    assert odd_part(azimuth=azimuth, ratio=THIN) == pytest.approx(peak, rel=5e-3)


def least_squares(structure, frame):
    samples = bg.Samples(frame, list(frame.filter(list("xyz"))), "b")
    return bg.LMC([bg.Nugget(), structure]).fit(samples, method="wls").coregionalization.parameters


def test_least_squares_stretches_with_a_fixed_anisotropy():
    frame = oracles.simulated_frame(0, 200)
    isotropic = least_squares(bg.Exponential(), frame)
    for ratio in (0.05, THIN):
        layered = least_squares(bg.Exponential(azimuth=90, ratio=ratio), frame.assign(y=ratio * frame.y))
        for name in ("nugget_sill", "exponential_sill", "exponential_range"):
            assert_allclose(layered[name], isotropic[name], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("ratio", [0.02, THIN])
def test_least_squares_finds_a_strong_anisotropy(ratio):
    frame = oracles.simulated_frame(0, 400)
    frame[["x", "y"]] = frame[["x", "y"]].to_numpy() @ half_axes(30, ratio).T
    found = least_squares(bg.Exponential(ratio="free"), frame)
    assert found["exponential_azimuth"].item() % 180 == pytest.approx(30, abs=60 * ratio)
    assert 0.5 < found["exponential_ratio"].item() / ratio < 2
    assert 0.5 < found["exponential_range"].item() / oracles.RANGE < 2


def test_least_squares_warns_of_a_structure_that_its_classes_do_not_suit(frame):
    structures = [bg.Exponential(name="round", sill=0.6), bg.Spherical(name="thin", sill=0.2, range=9, **LAYERED)]
    with pytest.warns(bg.ReliabilityWarning, match="too wide for the shape of 'thin'"):
        bg.LMC(structures).fit(bg.Samples(frame, ["x", "y"], "b"), method="wls")
