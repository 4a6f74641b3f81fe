"""Cell declustering, against weights by hand and the truth behind a preferential survey."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg


def test_each_occupied_cell_counts_alike():
    frame = pd.DataFrame({"x": [0, 0, 0, 100, 200], "a": [1.0, 2, 3, 10, 20], "b": [1, np.nan, np.nan, 2, np.nan]})
    samples = bg.Samples(frame, "x", ["a", "b"])
    assert_allclose(
        samples.declustering_weights(10), np.c_[np.array([1, 1, 1, 3, 3]) * 5 / 9, [1, np.nan, np.nan, 1, np.nan]]
    )
    assert samples.summary(cell=10).loc["a", "mean"] == pytest.approx((2 + 10 + 20) / 3)
    pd.testing.assert_frame_equal(samples.summary(cell=1e9), samples.summary())


@pytest.fixture(scope="module")
def preferential():
    """A sparse lattice, and dense infill where the values are high. The median over the area is 1."""
    rng = np.random.default_rng(0)
    lattice = np.argwhere(np.ones((12, 12))) * 10 + 5.0
    places = np.vstack([lattice, rng.uniform([100, 0], [120, 120], (200, 2))])
    values = np.exp((places[:, 0] - 60) / 30 + rng.normal(0, 0.1, len(places)))
    return bg.Samples(pd.DataFrame(places, columns=["x", "y"]).assign(a=values), ["x", "y"], "a")


def test_infill_no_longer_lifts_the_summary(preferential):
    assert preferential.summary().loc["a", "median"] > 3
    assert preferential.summary(cell=10).loc["a", "median"] == pytest.approx(1, abs=0.25)


def test_normal_scores_follow_the_declustered_distribution(preferential, tmp_path):
    """Far from all samples, a standard normal field's median is that of the distribution behind its scores."""
    model = bg.LMC([bg.Nugget(sill=1)], mean=bg.Mean(known={"a": 0}), transform=bg.NormalScores(cell=10))
    model.fit(preferential).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert fit.model == model
    median = fit.predict(pd.DataFrame({"x": [1.0], "y": [1.0]}))["median"].item()
    assert median == pytest.approx(preferential.summary(cell=10).loc["a", "median"], rel=0.05)


@pytest.mark.parametrize("cell", [0, [10, 10, 10], "wide"])
def test_a_cell_that_cannot_be_used_is_refused(cell, preferential):
    with pytest.raises(bg.InputError, match="cell="):
        preferential.summary(cell=cell)
