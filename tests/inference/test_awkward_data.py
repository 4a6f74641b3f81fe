"""Awkward data work, or are refused before any sampling, with the cause and the remedy."""

import numpy as np
import oracles
import pandas as pd
import pytest

import bayesgeo as bg
from bayesgeo.inference import nuts

POINTS = pd.DataFrame({"x": [10.0, 50, 500], "y": [20.0, 50, 500]})
SMOOTH = {"sill": oracles.SILL, "range": 60}


def repeated(frame, shift=0.0):
    return pd.concat([frame, frame.loc[[4]].assign(x=frame.x[4] + shift, a=np.nan, b=0.5)], ignore_index=True)


@pytest.mark.parametrize(
    ("change", "model", "message"),
    [
        (repeated, bg.LMC([bg.Exponential()]), r"b is measured more than once .*rows 4, 60.*Give it a Nugget"),
        (repeated, bg.LMC([bg.Exponential(**SMOOTH)]), r"more than once .*rows 4, 60"),
        (lambda f: repeated(f, 1e-6), bg.LMC([bg.Gaussian()]), r"too smooth .*rows 4, 60 of b.*Add a Nugget"),
        (lambda f: repeated(f, 1e-6), bg.LMC([bg.Gaussian(**SMOOTH)]), "too smooth"),
        (lambda f: f.assign(a=2 - 3 * f.b), bg.LMC(), "a, b are perfectly correlated.*Leave one out"),
        (lambda f: f.assign(a=(f.b**0) * 0.1), bg.LMC(), r"a is constant \(always 0.1\).*Leave it out"),
        (lambda f: f.dropna()[:2], bg.LMC(), "a is measured at only 2 places.*Add samples"),
        (lambda f: f.assign(x=0, y=0), bg.LMC(), "only 1 place"),
        (
            lambda f: f.assign(a=1 + f.x, b=f.y * (f.index != 9)),
            bg.LMC(transform="log"),
            r"b has 1 value <= 0 \(row 9\)",
        ),
        (lambda f: f, bg.LMC(transform={"A": "log"}), "Did you mean 'a'"),
        (lambda f: f, bg.LMC([bg.Exponential(rank=1)]), "a, b exact linear functions.*full rank"),
        (lambda f: f, bg.LMC([bg.Nugget(sill=[[1, 0], [0, 0]])]), "b has a sill of zero"),
        (lambda f: f, bg.LMC([bg.Nugget(sill=1)]), "1 x 1, but the samples have 2"),
        (lambda f: f, bg.LMC([bg.Nugget(rank=3)]), "at most 2"),
    ],
)
def test_refused_before_sampling(frame, samples_of, monkeypatch, change, model, message):
    monkeypatch.setattr(nuts, "sample", lambda *_: pytest.fail("Sampling began."))
    with pytest.raises(bg.InputError, match=message):
        model.fit(samples_of(change(frame)))


def test_parts_that_sum_to_a_constant_are_named(frame):
    frame = frame.assign(c=100 - frame.a - frame.b, d=frame.x * frame.y)
    with pytest.raises(bg.InputError, match=r"^a, b, c are perfectly correlated"):
        bg.LMC().fit(bg.Samples(frame, ["x", "y"], ["a", "b", "c", "d"]))


@pytest.mark.parametrize(
    "change",
    [
        repeated,
        lambda f: f.assign(a=f.a.where(f.index < 30), b=f.b.where(f.index >= 30)),
        lambda f: f.assign(a=(2 - 3 * f.b).round(2)),
    ],
    ids=["replicates", "no shared site", "all but perfectly correlated"],
)
def test_these_converge_and_map(frame, samples_of, change):
    fit = bg.LMC([bg.Nugget(), bg.Exponential()]).fit(samples_of(change(frame)), seed=0)
    maps = fit.predict(POINTS)
    assert fit.diagnostics.converged
    assert np.isfinite(maps.to_dataarray()).all()
    assert (maps["sd"] > 0).all()


def test_a_fixed_model_cokriges_two_samples_and_a_lone_value(true_model, samples_of):
    frame = pd.DataFrame({"x": [0, 10], "y": [0, 0], "a": [1.0, 3.0], "b": [7.0, np.nan]})
    fit = true_model.fit(samples_of(frame))
    assert fit.predict(pd.DataFrame({"x": [5], "y": [4]}))["mean"].sel(variate="a") == pytest.approx(2)
    assert list(fit.idata["log_likelihood"]["variate"]) == ["a", "a"]


def test_copied_rows_get_a_warning(frame, samples_of):
    with pytest.warns(bg.ReliabilityWarning, match=r"\(row 60\).*copies"):
        bg.LMC().to_pymc(samples_of(pd.concat([frame, frame[3:4]], ignore_index=True)))


@pytest.mark.parametrize(
    "options",
    [{"solver": "fast"}, {"method": "mcmc"}, {"draws": 0}, {"chains": 1.5}, {"seed": -1}, {"target_accept": 1}],
)
def test_bad_options_are_named(frame, samples_of, options):
    with pytest.raises(bg.InputError, match=next(iter(options))):
        bg.LMC().fit(samples_of(frame), **options)
