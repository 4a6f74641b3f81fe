"""Sectors, non-centred ratios, near diagonalisation, and least squares for every family."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from scipy.spatial.distance import pdist

import bayesgeo as bg


def gamma(distance):
    return 0.2 + 1 - np.exp(-distance / 4)


def test_the_variances_of_sectors_give_their_variogram():
    radii = np.arange(1.0, 13)
    angles = [30, 90, 180, 360]
    spiral = np.arange(987)
    root = np.sqrt((spiral + 0.5) / 987)
    turn = spiral * 610 % 987 / 987
    unit = [
        pdist(np.column_stack([root * np.cos(np.radians(a) * turn), root * np.sin(np.radians(a) * turn)]))
        for a in angles
    ]
    variances = [[gamma(radius * distances).mean() for distances in unit] for radius in radii]
    found = bg.structural.variogram_from_sectors(xr.DataArray(variances, {"radius": radii, "angle": angles}))
    assert_allclose(found, gamma(found["lag"]), atol=0.03)


def test_a_sectors_variance_is_that_of_its_samples():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 4)), columns=list("xyab"))
    frame.loc[::3, "b"] = np.nan
    found = bg.structural.sector_variances(bg.Samples(frame, ["x", "y"], ["a", "b"]), [0.2, 0], [1, 2], [45, 360])
    inside = frame[np.hypot(frame["x"] - 0.2, frame["y"]) <= 1]
    assert_allclose(found.sel(radius=1, angle=360), inside[["a", "b"]].cov())
    by_octant = inside.groupby(np.degrees(np.arctan2(inside["x"] - 0.2, inside["y"])) % 360 // 45)["a"]
    assert_allclose(found[0, 0, 0, 0], np.average(by_octant.var(), weights=by_octant.count() - 1))


def test_the_non_centred_ratios_are_means_over_pairs_within_a_set():
    values = np.array([0.5, 1.5, 2.5, 1.2, 1.8, 0.1, 2.2, 2.9])
    samples = bg.Samples(pd.DataFrame({"x": range(8), "z": values}), "x", "z")
    found = bg.structural.border_effects(samples, "z", [1, 2], edges=[0, 1]).squeeze("lag")
    # Both ends lie above 1 in four steps, which end at 2.5, 1.2, 1.8 and 2.9.
    assert found["nested_within"][1, 2] == 0.5
    assert_allclose(found["mean_within"].squeeze(), [np.nan, 1.8, 2.9])


def test_factors_that_may_correlate_fit_three_sills_better():
    roots = np.random.default_rng(0).normal(size=(3, 3, 3))
    structures = [bg.Spherical(sill=root @ root.T, range=reach) for root, reach in zip(roots, (1, 5, 20), strict=True)]
    model = bg.LMC(structures).coregionalization(list("abc"))
    held, free = (model.diagonalisation(uncorrelated=each).squeeze() for each in (True, False))
    assert free["misfit"] < held["misfit"]
    assert_allclose(held["misfit"], held["off_diagonal"])

    # No nearby matrix does better, by an independent least-squares fit of the diagonals.
    whitening = held["weight"].to_numpy().T
    sills = (whitening @ roots @ roots.mT @ whitening.T).reshape(3, -1).T

    def misfit(loadings):
        return (
            np.linalg.lstsq(np.einsum("if,jf->ijf", loadings, loadings).reshape(9, 3), sills)[1].sum()
            / (sills**2).sum()
        )

    best = whitening @ free["loading"].to_numpy()
    assert_allclose(misfit(best), free["misfit"])
    assert all(misfit(best + step) > misfit(best) for step in 0.01 * np.random.default_rng(1).normal(size=(20, 3, 3)))


@pytest.fixture(scope="module")
def delayed_series():
    """b is a, three steps later, with a range of 12 and a nugget of 0.25 for both."""
    rng = np.random.default_rng(0)
    kept = np.exp(-3 / 12)
    shared = lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=2603))[100:]
    noise = 0.5 * rng.normal(size=(2, 2500))
    return pd.DataFrame({"t": range(2500), "a": shared[3:] + noise[0], "b": shared[:-3] + noise[1]})


def by_least_squares(model, samples, **options):
    return model.fit(samples, method=bg.LeastSquares(bg.variogram(samples, **options), weights="pairs"), neighbours=30)


@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
def test_least_squares_finds_a_delay_and_the_side_of_an_asymmetry(delayed_series):
    samples = bg.Samples(delayed_series, "t", ["a", "b"])
    edges = np.arange(0.5, 21)
    fit = by_least_squares(bg.LMC([bg.Nugget(), bg.Exponential(name="u", delay="free")]), samples, edges=edges)
    found = fit.idata["posterior"].to_dataset().squeeze()
    assert found["u_delay"].sel(variate="b") == pytest.approx(3, abs=0.3)
    assert found["u_range"] == pytest.approx(12, rel=0.2)
    bilinear = by_least_squares(bg.BMC([bg.Nugget(), bg.Exponential()]), samples, edges=edges)
    ahead, behind = bilinear.coregionalization.covariance([3, -3]).sel(variate="b", variate2="a").squeeze()
    assert ahead - behind > 0.4
    assert bilinear.diagnostics.criterion > fit.diagnostics.criterion


@pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")
def test_an_lccm_fits_variograms_no_worse_than_the_lmc_within_it(delayed_series):
    samples = bg.Samples(delayed_series[:400], "t", "a")
    structures = [bg.Nugget(), bg.Exponential(range=4), bg.Exponential(range=25)]
    plain, without_cross, free = (
        by_least_squares(model, samples, edges=np.arange(0.5, 21)).diagnostics.criterion
        for model in (bg.LMC(structures), bg.LCCM(structures, cross=0), bg.LCCM(structures))
    )
    assert without_cross == pytest.approx(plain, rel=0.01)
    assert free < 1.01 * plain
