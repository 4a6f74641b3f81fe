"""Transforms against calculus, quadrature and sampling."""

import dense
import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgeo as bg
from bayesgeo.data.transforms import Log, NormalScore, PowerTransform

VALUES = np.random.default_rng(0).gamma(2, 3, 400)
POINTS = oracles.simulated_frame(7, 4)[["x", "y"]]


def fitted(transform, values=VALUES, side=0):
    return transform.fitted("a", values, np.broadcast_to(side, len(values)))


@pytest.mark.parametrize(
    "transform", [Log(), PowerTransform(), PowerTransform(1.5), NormalScore()], ids=lambda x: x.name
)
def test_inverse_slope_and_moments_agree_with_the_forward_map(transform):
    transform, x = fitted(transform), np.geomspace(0.01, 100, 50)
    assert_allclose(transform.inverse(transform.forward(x)), x, rtol=1e-10)
    slopes = (transform.forward(x * (1 + 1e-7)) - transform.forward(x)) / (1e-7 * x)
    assert_allclose(np.exp(transform.log_jacobian(x)), slopes, rtol=1e-4)
    centre, spread = transform.forward(VALUES).mean(), 0.8 * transform.forward(VALUES).std()
    drawn = transform.inverse(stats.norm(centre, spread).ppf((np.arange(400_000) + 0.5) / 400_000))
    assert_allclose(transform.moments(np.array(centre), np.array(spread**2)), [drawn.mean(), drawn.var()], rtol=0.01)
    assert_allclose(
        transform.blurred(np.array([centre - 1, centre, centre + 2]), spread**2)[1], drawn.mean(), rtol=3e-3
    )


def test_the_power_is_found_from_the_data_even_if_censored():
    values = (1 + 0.4 * stats.norm(5, 1.8).ppf((np.arange(500) + 0.5) / 500)) ** 2.5
    limit = np.quantile(values, 0.4)
    assert fitted(PowerTransform(), values).power == pytest.approx(0.4, abs=0.011)
    assert fitted(PowerTransform(), np.maximum(values, limit), -1 * (values < limit)).power == pytest.approx(
        0.4, abs=0.011
    )


def test_normal_scores_are_normal_even_with_two_detection_limits():
    assert stats.kstest(fitted(NormalScore()).forward(VALUES), "norm").pvalue > 0.5
    limit = np.where(np.arange(400) % 2, 2, 6)
    transform = fitted(NormalScore(), np.maximum(VALUES, limit), -1 * (limit > VALUES))
    assert_allclose(
        stats.norm.cdf(transform.forward(np.array([3.0, 5, 9]))), [(x > VALUES).mean() for x in (3, 5, 9)], atol=0.04
    )
    assert transform.inverse(np.array(-9.0)) > 0


def test_normal_scores_need_four_values():
    values = np.array([1.0, 2, 4, 8])
    assert_allclose(fitted(NormalScore(), values).forward(values[1:3]), stats.norm.ppf([3 / 8, 5 / 8]))
    with pytest.raises(bg.InputError, match="a has only 3 values, too few for normal scores"):
        fitted(NormalScore(), values[:3])


@pytest.mark.parametrize("transform", ["box-cox", "normal-score"])
def test_zeros_are_censored_and_predictions_are_never_negative(transform, frame, samples_of):
    frame = frame.assign(b=np.maximum(frame.b + 1.5, 0) ** 2)
    model = bg.LMC(dense.families()["LMC"].structures, transform={"b": transform})
    with pytest.warns(bg.ReliabilityWarning):
        fit = model.fit(samples_of(frame), seed=0, draws=30, tune=30)
    assert fit.idata["posterior"].sizes["censored"] == (frame.b == 0).sum() > 5
    assert np.isfinite(fit.idata["log_likelihood"]["value"]).all()
    on = fit.predict(frame, thresholds={"b": 0}).sel(variate="b")
    assert_allclose([on["mean"], on["upper"], on["exceedance"]], [frame.b, frame.b, frame.b > 0], atol=1e-8)
    assert fit.predict(POINTS, interval=0.999)["lower"].sel(variate="b").min() == 0


@pytest.fixture(scope="module")
def texture():
    frame = oracles.simulated_frame(0, missing=0)
    parts = np.c_[np.exp(frame.a - 3), np.exp(frame.b), np.ones(len(frame))]
    frame[["clay", "sand", "silt"]] = 100 * parts / parts.sum(axis=1, keepdims=True)
    return frame


def test_parts_stay_positive_and_closed(texture, true_model, samples_of):
    model = bg.LMC(true_model.structures, transform="log-ratio")
    fit = model.fit(bg.Samples(texture, ["x", "y"], ["clay", "sand", "silt"]))
    assert list(fit.components(POINTS)["variate"]) == ["clay/silt", "sand/silt"]
    assert_allclose(fit.predict(texture)["median"].T, texture[["clay", "sand", "silt"]], rtol=1e-8)
    logs = true_model.fit(samples_of(texture.assign(a=texture.a - 3))).simulate(POINTS, 100_000, 0).values
    parts = np.concatenate([np.exp(logs), np.ones_like(logs[:, :1])], axis=1)
    parts *= 100 / parts.sum(axis=1, keepdims=True)
    maps, blocks = fit.predict(POINTS), fit.predict(POINTS, block=20)
    assert_allclose(
        [maps["mean"], maps["sd"], maps["upper"]],
        [parts.mean(0), parts.std(0), np.quantile(parts, 0.95, 0)],
        rtol=0.015,
    )
    for result in (maps, blocks):
        assert_allclose(result["mean"].sum("variate"), 100)
        assert result["lower"].min() > 0
    assert_allclose(fit.simulate(POINTS, 5, 0, block=20).sum("variate"), 100)
    steps = np.linspace(-9, 9, 10)
    inside = bg.Grid(x=POINTS.x[0] + steps, y=POINTS.y[0] + steps)
    assert_allclose(blocks["mean"][:, 0], fit.predict(inside)["mean"].mean(["x", "y"]), rtol=0.005)


@pytest.mark.parametrize("transform", [None, "log"])
def test_parts_without_the_log_ratio_are_refused_even_if_rounded(texture, transform):
    samples = bg.Samples(texture.round(1), ["x", "y"], ["clay", "a", "sand", "silt"])
    with pytest.raises(bg.InputError, match=r"clay, sand, silt add up to a constant.*log-ratio"):
        bg.LMC(transform=transform).fit(samples)


@pytest.mark.parametrize(("cell", "message"), [(np.nan, "lack some"), (0, "zero or less"), (300, "but not in row 2")])
def test_bad_parts_are_refused(texture, cell, message):
    frame = texture.assign(clay=texture.clay.mask(texture.index == 2, cell))
    with pytest.raises(bg.InputError, match=message):
        bg.LMC(transform="log-ratio").fit(bg.Samples(frame, ["x", "y"], ["clay", "sand", "silt"]))


def test_normal_scores_take_values_that_differ_by_rounding_as_tied():
    values = np.r_[np.full(300, 0.01), np.linspace(0.02, 1, 700)]
    blurred = values * (1 + 2e-16 * (np.arange(1000) % 5))
    found, expected = (NormalScore().fitted("Cu", each, np.zeros(1000, int)) for each in (blurred, values))
    np.testing.assert_allclose(found.forward(values), expected.forward(values), atol=1e-6)
