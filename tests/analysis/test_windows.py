"""Variograms from the variances within windows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import bayesgeo as bg

MODEL = bg.LMC([bg.Nugget(sill=0.2), bg.Spherical(sill=0.8, range=20)])
from_variances = bg.structural.variogram_from_variances


def test_the_papers_line_of_5000_points():
    grid = bg.Grid(x=np.arange(5000))
    line = MODEL.simulate(grid, variables="a", draws=1, seed=0).squeeze(drop=True).rename("a")
    variances = bg.structural.window_variances(line, 41)
    classical = bg.variogram(bg.Samples(line.to_dataframe().reset_index(), "x", "a"), range(41))["gamma"]
    # The two weight the pairs near the ends of the line differently.
    assert_allclose(from_variances(variances), classical, atol=0.02)
    assert_allclose(
        from_variances(variances).squeeze(),
        MODEL.coregionalization("a", 1).variogram(range(1, 41)).squeeze(),
        atol=0.15,
    )


@pytest.mark.parametrize("sizes", [np.arange(0.25, 30, 0.25), np.geomspace(1, 30, 200)], ids=["even", "uneven"])
def test_exact_variances_return_the_variogram_on_any_support(sizes):
    sill = [[2, -1], [-1, 1]]
    model = bg.LMC([bg.Nugget(sill=np.eye(2)), bg.Exponential(sill=sill, range=20)]).coregionalization(["a", "b"], 1)
    found = from_variances(model.dispersion(sizes)["covariance"])[:, :, 1:]
    assert_allclose(found, model.variogram(found["lag"]), atol=2e-3)
    blocks, within = model.dispersion(sizes[sizes > 2], 2)["covariance"], model.dispersion(2)["covariance"].squeeze()
    found = from_variances(blocks, element_variance=within.values)[:, :, 1:]
    assert_allclose(found, model.variogram(found["lag"]), atol=2e-3)


def test_an_arc_gives_the_variogram_at_the_chords():
    angles = np.arange(40) * 0.1
    chords = 20 * np.sin(np.abs(angles[:, None] - angles) / 2)
    variances = [np.sqrt(chords[:n, :n]).mean() for n in range(1, 41)]
    found = from_variances(variances, np.arange(1, 41), radius=10)
    assert_allclose([found["lag"], found], [chords[0, 1:], np.sqrt(chords[0, 1:])])


def test_rectangles_give_the_variogram_at_every_lag():
    def gamma(x, y):
        return np.hypot(x, 3 * y) ** 1.5

    def variance(nx, ny):
        x, y = np.indices((nx, ny)).reshape(2, -1)
        return gamma(x[:, None] - x, y[:, None] - y).mean()

    given = xr.DataArray(
        [[variance(nx, ny) for ny in range(1, 6)] for nx in range(1, 8)], {"x": range(1, 8), "y": range(1, 6)}
    )
    assert_allclose(from_variances(given), gamma(*np.indices((7, 5))), atol=1e-9)


def test_window_variances_equal_a_loop_and_mark_gaps():
    values = np.random.default_rng(0).normal(size=(2, 7, 6))
    values[0, 3, 2] = np.nan
    raster = xr.Dataset(
        {"a": (("y", "x"), values[0]), "b": (("y", "x"), values[1])}, {"y": 5.0 * np.arange(7)[::-1], "x": range(6)}
    )
    found = bg.structural.window_variances(raster, 4)
    windows = [values[:, i : i + 3, j : j + 2].reshape(2, -1) for i in range(5) for j in range(5)]
    assert found.sel(y=15, x=2)[0, 1] == pytest.approx(np.nanmean([np.cov(each, ddof=0)[0, 1] for each in windows]))
    assert_array_equal(found.sel(y=20, x=4).isnull(), [[1, 1], [1, 0]])
    assert_allclose(bg.structural.window_variances(raster, 4, "x"), found.sel(y=5))


def test_smoothing_lowers_the_noise_of_measured_variances():
    model, sizes = MODEL.coregionalization("a", 1), np.arange(1.0, 41)
    noisy = model.dispersion(sizes)["covariance"].values.ravel() + np.random.default_rng(0).normal(0, 1e-3, 40)
    truth = model.variogram(sizes[:30]).values.ravel()
    rough, smooth = (np.abs(from_variances(noisy, sizes, smoothing=n)[:30] - truth).max() for n in (3, 13))
    assert smooth < 0.05 < 0.3 < rough


def test_scattered_samples_are_refused():
    with pytest.raises(bg.InputError, match="evenly spaced"):
        bg.structural.window_variances(bg.Samples(pd.DataFrame({"x": np.sqrt(range(20)), "a": range(20)}), "x", "a"))


@pytest.mark.parametrize("sizes", [np.arange(10, 15.0), 2.0 ** np.arange(6)], ids=["late start", "doubling"])
def test_uneven_sizes_return_a_linear_variogram_exactly(sizes):
    assert_allclose(from_variances(sizes / 3, sizes), sizes[:-1])


def test_squares_are_not_taken_for_lines():
    with pytest.raises(bg.InputError, match="squares or boxes"):
        from_variances(MODEL.coregionalization("a", 2).dispersion(range(1, 9))["covariance"])


def test_growing_components_decompose_the_windows_correlations():
    values = np.random.default_rng(0).normal(size=(2, 12, 12)).cumsum(axis=1)
    raster = xr.Dataset(
        {name: (("y", "x"), x) for name, x in zip("ab", values, strict=True)}, dict.fromkeys("xy", 2.0 * np.arange(12))
    )
    found = bg.structural.growing_components(bg.structural.window_variances(raster, 12))
    r = abs(np.corrcoef(values.reshape(2, -1))[0, 1])
    assert_allclose(np.sort(found["eigenvalues"].sel(domain=24)), [1 - r, 1 + r])
    assert found["eigenvalues"].sel(domain=2).isnull().all()
    bg.plot.curves(found, "eigenvalues")
