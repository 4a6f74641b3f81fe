"""Indicators (Rivoirard 2003, section 8)."""

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import isotonic_regression, minimize
from scipy.special import ndtri

import bayesgeo as bg
from bayesgeo.kriging.probabilities import nearest_ordered, nearest_shares

FRAME = oracles.simulated_frame(0).pipe(
    lambda f: f.assign(rock=pd.cut(f.b, [-9, -1.4, -0.5, 9], labels=["clay", "silt", "sand"]))
)
POINTS = oracles.simulated_frame(7, 40)[["x", "y"]]
SAMPLES = bg.Samples(FRAME, ["x", "y"], "rock")


def kriged(indicator, structures):
    samples = bg.Samples(FRAME.assign(i=1.0 * indicator), ["x", "y"], "i")
    return bg.LMC(structures).fit(samples).predict(POINTS)["mean"].values[0]


def test_corrections_are_the_nearest_valid_probabilities():
    estimates = np.random.default_rng(0).normal(0.2, 0.4, (20, 5))
    estimates[:, 0] += 1 - estimates.sum(axis=1)
    for raw, shares, ordered in zip(estimates, nearest_shares(estimates), nearest_ordered(estimates), strict=True):
        total = {"type": "eq", "fun": lambda x: x.sum() - 1}
        best = minimize(
            lambda x, raw=raw: np.sum((x - raw) ** 2),
            np.full(5, 0.2),
            bounds=[(0, 1)] * 5,
            constraints=total,
            tol=1e-14,
        )
        assert_allclose(shares, best.x, atol=1e-5)
        assert_allclose(np.cumsum(ordered)[:-1], isotonic_regression(np.cumsum(raw)[:-1]).x.clip(0, 1), atol=1e-12)


def test_8_4_2_in_a_mosaic_cokriging_is_kriging():
    model = bg.LMC([bg.Spherical(sill=np.eye(2), range=40)], transform=bg.Indicators(form="mosaic"))
    alone = np.array(
        [kriged(FRAME.rock == name, [bg.Spherical(sill=1, range=40)]) for name in FRAME.rock.cat.categories]
    )
    assert alone.min() < 0
    assert_allclose(model.fit(SAMPLES).probabilities(POINTS)["probability"].T, nearest_shares(alone.T), atol=1e-10)


def test_8_4_1_without_border_effects_the_residuals_are_kriged_apart():
    structures = [bg.Spherical(sill=np.diag([1, 0]), range=60), bg.Exponential(sill=np.diag([0, 1]), range=15)]
    found = bg.LMC(structures, transform=bg.Indicators(form="no-border")).fit(SAMPLES).probabilities(POINTS)
    first, second = FRAME.rock >= "silt", FRAME.rock >= "sand"
    outer = kriged(first, [bg.Spherical(sill=1, range=60)])
    rest = kriged(second / second.mean() - first / first.mean(), [bg.Exponential(sill=1, range=15)])
    nested = np.array([outer, second.mean() * (rest + outer / first.mean())])
    valid = (nested[0] <= 1) & (nested[0] >= nested[1]) & (nested[1] >= 0)
    assert valid.sum() > 20
    assert_allclose(found["at_least"][1:, valid], nested[:, valid], atol=1e-10)


def test_8_3_5_nested_and_disjoint_sets_are_equivalent(true_model):
    nested = bg.LMC(true_model.structures, transform=bg.Indicators([-1.4, -0.5])).fit(
        bg.Samples(FRAME, ["x", "y"], "b")
    )
    turn = np.array([[-1, 0], [1, -1]])
    structures = [
        bg.Nugget(sill=turn @ oracles.NUGGET @ turn.T),
        bg.Exponential(sill=turn @ oracles.SILL @ turn.T, range=30),
    ]
    first, second = (
        nested.probabilities(POINTS),
        bg.LMC(structures, transform="indicators").fit(SAMPLES).probabilities(POINTS),
    )
    assert list(first["category"]) == ["<= -1.4", "-1.4 to -0.5", "> -0.5"]
    valid = (first["probability"] > 0).all("category").values
    assert 10 < valid.sum() < 40
    assert_allclose(first["probability"][:, valid], second["probability"][:, valid], atol=1e-10)
    for found in (first, second, nested.probabilities(POINTS, block=10)):
        assert found["probability"].min() >= 0
        assert_allclose(found["probability"].sum("category"), 1)
    np.testing.assert_array_equal(nested.probabilities(FRAME)["most_likely"], FRAME.rock.cat.codes)


def test_8_4_3_the_thresholded_gaussian_matches_rejection_sampling(tmp_path):
    frame = pd.DataFrame({"x": [0, 5, 12, 20.0], "rock": ["clay", "silt", "sand", "silt"]})
    model = bg.LMC(
        [bg.Exponential(sill=1, range=45)],
        mean=bg.Mean(known={"hidden rock": 0}),
        transform=bg.Indicators(form="threshold"),
    )
    model.fit(bg.Samples(frame, "x", "rock", classes={"rock": ["clay", "silt", "sand"]}), seed=0, draws=600).save(
        tmp_path / "f"
    )
    fit, x = bg.load(tmp_path / "f"), np.array([0, 5, 12, 20, 2, 14.0])
    hidden = np.random.default_rng(0).multivariate_normal(np.zeros(6), np.exp(-abs(x[:, None] - x) / 15), 2_000_000)
    classes = np.digitize(hidden, ndtri([0.25, 0.75]))
    classes = classes[(classes[:, :4] == [0, 1, 2, 1]).all(axis=1)]
    expected, targets = [(classes == c).mean(axis=0) for c in range(3)], pd.DataFrame({"x": x})
    assert_allclose(fit.probabilities(targets)["probability"], expected, atol=0.03)
    block = fit.probabilities(targets[:1], block=bg.Window([2, 14]))
    assert_allclose(block["probability"][:, 0], np.mean(expected, where=np.arange(6) > 3, axis=1), atol=0.03)
    drawn = fit.simulate(targets, 4000, 0).sel(variate="rock")
    assert_allclose([(drawn == c).mean("draw") for c in range(3)], expected, atol=0.04)


@pytest.mark.parametrize("form", ["mosaic", "no-border"])
def test_estimated_sills_keep_their_form(form, density_of):
    samples = bg.Samples(FRAME, ["x", "y"], ["a", "rock"])
    density = density_of(bg.LMC(transform={"rock": bg.Indicators(form=form)}), samples)
    sill = density.parameters(density.centre)["short_sill"]
    assert abs(sill[1, 2]) < 1e-15 < abs(sill[0, 1:]).min()
    assert np.isclose(sill[1, 1], sill[2, 2]) == (form == "mosaic")


def test_mistakes_are_named(true_model, fixed_fit):
    for action, message in [
        (lambda: bg.LMC().fit(SAMPLES), "holds classes"),
        (lambda: bg.LMC(transform="indicators").fit(bg.Samples(FRAME, "x", "b")), "holds numbers"),
        (lambda: bg.LMC(transform=bg.Indicators([99])).fit(bg.Samples(FRAME, "x", "b")), "No sample of b"),
        (lambda: bg.Samples(FRAME, "x", "rock", classes={"rock": ["clay", "silt"]}), "holds 'sand'"),
        (lambda: bg.Samples(FRAME.astype({"rock": str}), "x", "rock"), "declared with classes="),
        (lambda: bg.LMC(true_model.structures, transform=bg.Indicators(form="mosaic")).fit(SAMPLES), "equal variances"),
        (lambda: bg.LMC(true_model.structures, transform="indicators").fit(SAMPLES).simulate(POINTS), "no joint"),
        (lambda: fixed_fit.probabilities(POINTS), "no classes"),
    ]:
        with pytest.raises(bg.InputError, match=message):
            action()
