"""Experimental tools against gstat, Rivoirard's exercises and loops over all pairs."""

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesgeo as bg

HOLE = pd.DataFrame({"x": range(10), "a": [0, 1, 0, 0, 0, 0, 0, 1, 0, 0], "b": [0, 0, 0, 1, 1, 0, 0, 0, 1, 1.0]})
EDGES = [0, 10, 25, 40]


@pytest.mark.parametrize("azimuth", [None, 45, 135])
def test_gstat_is_matched(azimuth):
    frame = pd.read_csv(oracles.REFERENCE / "samples.csv").dropna(subset="Cd")
    samples, edges = bg.Samples(frame, ["Xloc", "Yloc"], ["Cd", "Ni", "Zn"]), np.r_[0, 0.15 * np.arange(1, 11) + 1e-4]
    found = bg.variogram(samples, edges=edges, azimuth=azimuth, tolerance=azimuth and 22.4)
    assert found["gamma"].dims == ("lag", "variate", "variate2")
    table = pd.read_csv(oracles.REFERENCE / "variograms.csv")
    for (a, b), expected in table[table.azimuth.fillna(0) == (azimuth or 0)].groupby(["first", "second"]):
        one = found.sel(variate=a, variate2=b)
        assert_allclose([one["gamma"], one["distance"]], [expected.gamma, expected.distance], rtol=1e-10)
        assert_array_equal(one["pairs"] * (1 + (a != b)), expected.pairs)


@pytest.mark.parametrize(
    ("last", "cross", "ahead"), [(1, -1 / 18, 1 / 9), (3, -1 / 18, 1 / 9), (np.nan, -1 / 16, 1 / 8)]
)
def test_rivoirard_2_8(last, cross, ahead, samples_of):
    samples = samples_of(HOLE.assign(b=[*HOLE.b[:-1], last]))
    gamma, found = bg.variogram(samples, range(5))["gamma"], bg.structural.cross_covariance(samples, range(5))
    assert_allclose(gamma[:, 0, 0], [4 / 18, 3 / 16, 2 / 14, 2 / 12])
    assert gamma[0, 0, 1] == pytest.approx(cross)
    # b follows a: by one step once, and by two steps twice.
    noncentred = found["noncentred"].sel(variate="b", variate2="a")
    assert_allclose(noncentred[3:7], [0, 0, ahead, 1 / 7 if np.isnan(last) else (1 + last) / 8], atol=1e-15)
    assert_array_equal(found["distance"][:, 0, 0], range(-4, 5))


def pairs(frame, first, second, low, high, unit=None, cosine=0, bandwidth=np.inf):
    """Values at the heads and tails of all ordered pairs in a class."""
    places = frame.filter(list("xyz")).to_numpy()
    lags = places[:, None] - places
    length = np.linalg.norm(lags, axis=-1)
    chosen = (low < length) & (length <= high)
    if unit is not None:
        chosen &= (lags @ unit >= cosine * length) & (length**2 - (lags @ unit) ** 2 <= bandwidth**2)
    head, tail = np.nonzero(chosen)
    return frame[first].to_numpy()[head], frame[second].to_numpy()[tail]


@pytest.mark.parametrize(
    ("ndim", "options", "cone"),
    [
        (1, {}, ([1], 0)),
        (2, {}, ()),
        (2, {"azimuth": 120, "tolerance": 30, "bandwidth": 9}, ([0.75**0.5, -0.5], 0.75**0.5, 9)),
        (3, {"azimuth": 90, "dip": -30, "tolerance": 60}, ([0.75**0.5, 0, -0.5], 0.5)),
    ],
)
def test_heterotopic_tools_equal_loops_over_pairs(ndim, options, cone, samples_of):
    frame = oracles.simulated_frame(0, 600, ndim).pipe(lambda f: f.assign(b=f.b.mask(f.index % 4 == 0)))
    frame = frame.dropna(subset=["a", "b"], how="all")
    gamma, found = (
        bg.variogram(samples_of(frame), EDGES, **options),
        bg.structural.cross_covariance(samples_of(frame), EDGES, **options),
    )
    steps = np.subtract(*pairs(frame.dropna(), ["a", "b"], ["a", "b"], 10, 25, *cone))
    assert gamma["gamma"][1, 0, 1] == pytest.approx(steps.prod(axis=1).mean() / 2)
    assert gamma["codispersion"][1, 0, 1] == pytest.approx(
        steps.prod(axis=1).sum() / np.linalg.norm(steps, axis=0).prod()
    )
    head, tail = pd.DataFrame(np.transpose(pairs(frame, "a", "b", 10, 25, *cone))).dropna().to_numpy().T
    expected = {
        "covariance": np.mean((head - frame.a.mean()) * (tail - frame.b.mean())),
        "noncentred": np.mean(head * tail),
        "correlogram": np.corrcoef(head, tail)[0, 1],
        "pseudo_variogram": np.mean((head - tail) ** 2) / 2,
        "pairs": len(head),
    }
    for name, value in expected.items():
        assert_allclose([found[name].sel(lag=17.5)[0, 1], found[name].sel(lag=-17.5)[1, 0]], value)


def test_several_directions_equal_each_alone(frame, samples_of):
    both = bg.variogram(samples_of(frame), EDGES, [0, 70])
    assert both.isel(direction=1).equals(bg.variogram(samples_of(frame), EDGES, 70))


def test_regular_lags_do_not_depend_on_units(samples_of):
    counts = [
        bg.variogram(samples_of(HOLE.assign(x=s * HOLE.x + 3)), s * np.arange(5))["pairs"][:, 0, 0] for s in (1, 0.1)
    ]
    assert_array_equal(counts, [[9, 8, 7, 6]] * 2)


def test_gaps_are_marked(frame, samples_of):
    apart = samples_of(frame.assign(b=frame.b.where(frame.a.isna())))
    found = bg.variogram(apart, [0, 1e-3, 50])
    assert_array_equal(found["gamma"].isnull(), [np.ones((2, 2)), 1 - np.eye(2)])
    assert_array_equal(found["distance"].isnull(), found["pairs"] == 0)
    assert_array_equal(bg.structural.cross_covariance(apart, [0, 50])["covariance"][:, 0, 1].isnull(), [0, 1, 0])
    assert_array_equal(bg.structural.combination(found, {"a": 2})[1], 4 * found["gamma"][1, 0, 0])
    assert bg.structural.combination(found, {"a": 1, "b": 1}).isnull().all()
    for action in (bg.structural.multivariable, bg.structural.diagonalisation, bg.structural.autocorrelation_factors):
        with pytest.raises(bg.InputError):
            action(found)


def test_the_map_holds_each_lag_of_a_raster():
    field = np.random.default_rng(0).normal(size=(12, 9))
    frame = bg.Grid(x=2 * np.arange(9), y=np.arange(12), covariates={"a": field}).to_frame()
    found = bg.structural.variogram_map(bg.Samples(frame, ["x", "y"], "a"), [2, 1], 3).squeeze()
    assert found["gamma"].dims == ("y", "x")
    for sign in (1, -1):
        assert found["gamma"].sel(x=2 * sign, y=-3 * sign) == pytest.approx(
            np.mean((field[:-3, 1:] - field[3:, :-1]) ** 2) / 2
        )
    assert found["pairs"].sel(x=0, y=0) == 0


def test_combinations_equal_the_variograms_of_the_combined_columns(samples_of):
    frame = oracles.simulated_frame(0, missing=0).pipe(lambda f: f.assign(plus=f.a + f.b, minus=f.a - f.b))
    white = frame[["a", "b"]].to_numpy() @ np.linalg.inv(np.linalg.cholesky(frame[["a", "b"]].cov())).T
    frame[["u", "v"]], found = white, bg.variogram(samples_of(frame))
    plus, minus, u, v = (
        bg.variogram(bg.Samples(frame, ["x", "y"], x))["gamma"].squeeze(drop=True) for x in ("plus", "minus", "u", "v")
    )
    assert_allclose(bg.structural.combination(found, {"a": 1, "b": -1}), minus)
    assert_allclose(bg.structural.cross_from_sums(plus, minus), found["gamma"][:, 0, 1])
    assert_allclose(bg.structural.multivariable(found), u + v)


def test_a_transform_and_a_drift_are_applied(frame, samples_of):
    tilted = frame.assign(a=np.exp(frame.a + 0.05 * frame.x))
    found = bg.variogram(samples_of(tilted), transform={"a": "log"}, mean=bg.Mean(drift="x"))
    assert_allclose(found["gamma"], bg.variogram(samples_of(frame), mean=bg.Mean(drift="x"))["gamma"])
    with pytest.warns(bg.ReliabilityWarning, match="count at their limits"):
        bg.variogram(samples_of(frame.assign(b=frame.b.astype(object).mask(frame.b < -2, "<-2"))))


def test_border_ratios_are_the_conditional_means_that_they_stand_for():
    frame = oracles.simulated_frame(0, 200, missing=0).pipe(lambda f: f.assign(k=np.digitize(f.a, [2.5, 3.5])))
    found = bg.structural.border_effects(bg.Samples(frame, ["x", "y"], ["a", "b"]), "a", [2.5, 3.5], edges=EDGES).isel(
        lag=1
    )
    (there, b_there), (here, b_here) = (x.T for x in pairs(frame, ["k", "b"], ["k", "b"], 10, 25))
    assert found["transition"][0, 2] == pytest.approx((there[(here == 0) & (there != 0)] == 2).mean())
    assert found["nested"][1, 2] == pytest.approx((there[(here < 1) & (there >= 1)] >= 2).mean())
    assert found["contrast"][2].sel(variate="b") == pytest.approx((b_there - b_here)[(there == 2) & (here != 2)].mean())
    assert_allclose(found["transition"].sum("category2"), 1)


def test_shapes_are_grouped_and_their_structures_counted():
    line, rng = np.arange(20_000.0), np.random.default_rng(0)

    def smooth(width):
        return np.convolve(rng.normal(size=len(line) + width - 1), np.ones(width), "valid") / np.sqrt(width)

    columns = {"white": smooth(1), "long": smooth(40), "also long": 9 * smooth(40), "two": smooth(4) + smooth(80)}
    table = bg.structural.suggest(
        bg.variogram(bg.Samples(pd.DataFrame({"x": line, **columns}), "x", list(columns)), range(61))
    )
    assert list(table["group"]) == [1, 2, 2, 3]
    assert list(table["structures"]) == [0, 1, 1, 2]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"edges": [3, 1]}, "rising"),
        ({"tolerance": 10}, "needs a direction"),
        ({"dip": 10}, "no dip"),
        ({"azimuth": "N"}, "degrees"),
    ],
)
def test_bad_classes_are_refused(options, message, frame, samples_of):
    with pytest.raises(bg.InputError, match=message):
        bg.variogram(samples_of(frame), **options)


def test_matrices_are_read_by_label_and_conflicting_ones_are_refused(samples_of):
    frame = oracles.simulated_frame(0, 200, missing=0)
    found = bg.variogram(samples_of(frame))
    assert_allclose(bg.structural.combination(found.sel(variate=["b", "a"]), {"a": 1}), found["gamma"][:, 0, 0])
    plus, minus = (
        bg.variogram(bg.Samples(frame.assign(**{n: frame.a + s * frame.b}), ["x", "y"], n))
        for n, s in (("p", 1), ("m", -1))
    )
    assert_allclose(bg.structural.cross_from_sums(plus, minus), found["gamma"][:, 0, 1])
    extremes = bg.variogram(samples_of(frame.assign(b=frame.a.where(abs(frame.a - 3) > 1))))
    with pytest.raises(bg.InputError, match="covariances conflict"):
        bg.structural.diagonalisation(extremes)
