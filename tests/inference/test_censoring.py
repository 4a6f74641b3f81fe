"""Censored values, against rejection sampling and the normal distribution function."""

import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import bayesgeo as bg

FRAME = pd.DataFrame({"x": [0, 4, 7, 15, 22, 30.0], "a": ["< 1", "\u22640.8", 2.0, ">=2.5", "1.2", 0.5]})
MATRIX = np.exp(-np.abs(FRAME.x.values[:, None] - FRAME.x.values) / 10) + 0.2 * np.eye(6)
EXACT, LOGS = [2, 4, 5], np.log([1, 0.8, 2, 2.5, 1.2, 0.5])


@pytest.fixture(scope="module")
def censored_fit():
    model = bg.LMC(
        [bg.Nugget(sill=0.2), bg.Exponential(sill=1, range=30)], mean=bg.Mean(known={"a": 0.1}), transform="log"
    )
    return model.fit(bg.Samples(FRAME, "x", "a"), seed=0, draws=2000)


def given(known, count=1_000_000):
    """Draws of all six logarithms, given some of the exact ones."""
    gain = np.linalg.solve(MATRIX[np.ix_(known, known)], MATRIX[known]).T
    free = np.random.default_rng(0).multivariate_normal(np.full(6, 0.1), MATRIX, count)
    return free + (LOGS[known] - free[:, known]) @ gain.T


def within(drawn, which=(0, 1, 3)):
    return np.all([(drawn[:, i] > LOGS[i]) if i == 3 else (drawn[:, i] < LOGS[i]) for i in which], axis=0)


def test_limits_are_read_from_text_and_kept(censored_fit, tmp_path):
    assert repr(censored_fit.samples).endswith("a 6 (3 censored)")
    censored_fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert list(loaded.samples.to_frame()["a"]) == list(FRAME["a"])
    assert loaded.predict(FRAME).identical(censored_fit.predict(FRAME))


def test_imputed_values_follow_the_truncated_normal(censored_fit):
    drawn = given(EXACT)
    drawn, imputed = drawn[within(drawn)][:, [0, 1, 3]], censored_fit.idata["posterior"]["imputed"]
    assert_allclose(imputed.mean(["chain", "draw"]), drawn.mean(axis=0), atol=0.04)
    assert_allclose(imputed.std(["chain", "draw"]), drawn.std(axis=0), rtol=0.1)
    maps = censored_fit.predict(FRAME.iloc[[0, 1, 3]], thresholds={"a": 1}, draws=2000).squeeze()
    assert_allclose(np.log([maps["lower"], maps["upper"]]), np.quantile(drawn, [0.05, 0.95], axis=0), atol=0.2)
    assert list(maps["exceedance"]) == [0, 0, 1]
    assert (censored_fit.simulate(FRAME[:1], 50, 0) < 1).all()


def test_leave_one_out_gives_the_probability_of_the_interval(censored_fit):
    drawn = given(EXACT)
    expected = within(drawn[within(drawn, (0, 3))], [1]).mean()
    own = censored_fit.idata["log_likelihood"]["value"].sel(observation=1)
    assert 1 / np.exp(-own).mean() == pytest.approx(expected, rel=0.05)
    scores = censored_fit.cross_validate("value")
    others = drawn[within(drawn, (0, 3))][:, 1]
    assert np.log(scores["median"][1]) == pytest.approx(np.median(others), abs=0.1)
    assert scores["pit"][1] < stats.percentileofscore(others, LOGS[1]) / 100 + 0.05


def test_the_gradient_is_right_under_vecchia(frame, samples_of, density_of):
    frame = frame.assign(b=frame.b.astype(object).mask(frame.b < -1.3, "<-1.3").mask(frame.b > 0, ">0"))
    density = density_of(bg.LMC([bg.Nugget(), bg.Exponential()], mean=bg.Mean(drift="x")), samples_of(frame), 10)
    step = 1e-6 * np.random.default_rng(0).normal(size=len(density.centre))
    change = density(density.centre + step)[0] - density(density.centre - step)[0]
    assert change == pytest.approx(2 * density(density.centre)[1] @ step, rel=1e-6)


def test_a_mean_that_only_censored_values_inform_is_refused(true_model, frame, samples_of):
    low = frame.b < -1.3
    frame = frame.assign(b=frame.b.astype(object).mask(low, "<-1.3"), zone=np.where(low, "low", "high"))
    with pytest.raises(bg.InputError, match="not censored"):
        bg.LMC(true_model.structures, mean=bg.Mean(drift="zone")).fit(samples_of(frame))
    with pytest.raises(bg.InputError, match="0 values that are not censored"):
        true_model.fit(samples_of(frame.assign(b="<1")))


@pytest.mark.filterwarnings("ignore::bayesgeo.ReliabilityWarning")
def test_refitting_works_with_censored_values(samples_of):
    frame = oracles.simulated_frame(0, 24)
    frame = frame.assign(b=frame.b.astype(object).mask(frame.b < frame.b.quantile(0.2), f"<{frame.b.quantile(0.2)}"))
    fit = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(sill=oracles.SILL, range=30)]).fit(
        samples_of(frame), seed=0
    )
    refitted, reweighted = (fit.cross_validate("block", blocks=2, refit=refit) for refit in (True, False))
    assert_allclose(refitted["median"], reweighted["median"], atol=0.1)
