"""The identities of Rivoirard's Course on Multivariate Geostatistics (2003), by section."""

import dense
import numpy as np
import oracles
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg

POINTS = oracles.simulated_frame(7, 12)[["x", "y"]]
KNOWN = bg.Mean(known={"a": 3, "b": -1})
MODELS = dense.families()


def kriged(frame, name, structures, mean=None, targets=POINTS):
    return bg.LMC(structures, mean=mean).fit(bg.Samples(frame, ["x", "y"], [name])).predict(targets).squeeze("variate")


def same(first, second):
    assert_allclose(dense.flat(first), dense.flat(second), atol=1e-10)


@pytest.mark.parametrize("mean", [None, KNOWN, bg.Mean(drift=["x"]), bg.Mean(linked=[["a", "b"]])], ids=str)
@pytest.mark.parametrize("family", MODELS)
def test_4_1_cokriging_is_exact(family, mean, frame, samples_of):
    maps = dense.families(mean=mean)[family].fit(samples_of(frame)).predict(frame).sel(variate="b")
    assert_allclose(dense.flat(maps), [frame.b, 0 * frame.b], atol=1e-10)


@pytest.mark.parametrize("family", MODELS)
def test_4_2_2_a_difference_is_cokriged_as_the_difference(family, frame, samples_of):
    maps = MODELS[family].fit(samples_of(frame)).predict(POINTS, combinations={"d": {"b": 1, "a": -1}})
    assert_allclose(maps["mean"].sel(variate="d"), maps["mean"].sel(variate="b") - maps["mean"].sel(variate="a"))
    _, errors = dense.cokrige(MODELS[family], dense.points(frame, 0), dense.values(frame), dense.points(POINTS, 1))
    difference = np.kron([-1, 1], np.eye(len(POINTS)))
    assert_allclose(maps["sd"].sel(variate="d") ** 2, np.diag(difference @ errors @ difference.T), rtol=1e-9)


def test_4_4_a_linear_variogram_on_a_line_joins_the_dots():
    frame = pd.DataFrame({"x": [0, 1, 5.0], "a": [2, 3, -1.0]})
    fit = bg.LMC([bg.Power(sill=2, exponent=1)]).fit(bg.Samples(frame, "x", "a"))
    # Brownian bridge inside, and a random walk outside.
    assert_allclose(dense.flat(fit.predict(pd.DataFrame({"x": [2, 1e4]}))), [[2, -1], [3, 4 * 9995]], rtol=1e-9)


def test_4_6_1_a_second_variable_never_raises_the_variance(fixed_fit, frame):
    alone = kriged(frame, "a", [bg.Nugget(sill=0.2), bg.Exponential(sill=1, range=30)])
    gain = alone["sd"] - fixed_fit.predict(POINTS)["sd"].sel(variate="a")
    assert (gain > 0).all()


@pytest.mark.parametrize("mean", [None, KNOWN, bg.Mean(drift=["x", "y"])], ids=str)
def test_4_6_2_weights_give_the_estimate_and_meet_the_conditions(mean, frame, samples_of):
    fit = dense.families(mean=mean)["delay"].fit(samples_of(frame))
    found = fit.weights(POINTS, block=10)
    values = [frame[name].iloc[row] for name, row in zip(found["measured"].values, found["row"].values, strict=True)]
    estimate = found["constant"] + np.einsum("von,o->vn", found["weight"], values)
    assert_allclose(estimate, fit.predict(POINTS, block=10)["mean"], atol=1e-11)
    sums = found["weight"].groupby("measured").sum().transpose("point", ...)
    assert np.allclose(sums, np.eye(2), atol=1e-11) == (mean is not KNOWN)


def with_residual(**more):
    """b = -0.7 a + a residual that has a nugget and a structure of its own."""
    sills = [bg.Nugget(sill=np.diag([0.2, 0.1])), bg.Exponential(sill=np.diag([1, 0]), range=30)]
    sills.append(bg.Spherical(sill=np.diag([0, 0.5]), range=50))
    return bg.LMC(sills, relations=[bg.Residual("b", on="a", slope=-0.7)], **more)


def test_5_4_2_the_first_variable_of_a_model_with_residual_is_self_krigeable(samples_of):
    frame = oracles.simulated_frame(0, missing=0)
    maps = with_residual().fit(samples_of(frame)).predict(POINTS)
    first = kriged(frame, "a", [bg.Nugget(sill=0.2), bg.Exponential(sill=1, range=30)])
    same(maps.sel(variate="a"), first)
    rest = kriged(frame.assign(r=frame.b + 0.7 * frame.a), "r", [bg.Nugget(sill=0.1), bg.Spherical(sill=0.5, range=50)])
    assert_allclose(maps["mean"].sel(variate="b"), rest["mean"] - 0.7 * first["mean"], atol=1e-10)


@pytest.mark.parametrize("mean", [None, KNOWN], ids=str)
def test_5_5_3_collocated_cokriging_is_exact_only_in_the_model_with_residual(mean, true_model, samples_of):
    frame = oracles.simulated_frame(0, 200, missing=0)
    frame.loc[40:, "b"], targets = np.nan, frame[190:][["x", "y", "a"]]
    for model, exact in ((with_residual(mean=mean), True), (bg.LMC(dense.families()["LMC"].structures), False)):
        full = model.fit(samples_of(frame)).predict(targets)
        collocated = model.fit(samples_of(frame[:190])).predict(targets, neighbourhood=bg.Collocated("a"))
        assert np.allclose(dense.flat(collocated), dense.flat(full), atol=1e-10) == exact
        same(
            collocated.isel(point=[0]), model.fit(samples_of(pd.concat([frame[:40], targets[:1]]))).predict(targets[:1])
        )


def noisy(mean):
    structures = [bg.Nugget(sill=np.diag([0.1, 0.3])), bg.Exponential(sill=np.diag([1, 0]), range=30)]
    return bg.LMC(structures, relations=[bg.Noisy("b", on="a")], mean=mean)


def test_5_5_4_dislocated_cokriging_uses_the_noisy_variable_only_where_the_other_is_missing(frame, samples_of):
    weight = noisy(KNOWN).fit(samples_of(frame)).weights(POINTS)["weight"]
    of_b = abs(weight.where(weight["measured"] == "b", drop=True)).max(["point", "variate"])
    np.testing.assert_array_equal(of_b > 1e-12, frame.a.isna())


def test_4_5_1_errors_are_filtered_alike_as_a_variable_and_as_known_variances(frame, samples_of):
    frame = frame.assign(b=(frame.b + 4).where(frame.a.isna()))
    two = noisy(bg.Mean(linked=["a", "b"])).fit(samples_of(frame)).predict(frame).sel(variate="a")
    merged = frame.assign(a=frame.a.fillna(frame.b), sd=np.sqrt(0.3) * frame.a.isna())
    structures = [bg.Nugget(sill=0.1), bg.Exponential(sill=1, range=30)]
    one = bg.LMC(structures).fit(bg.Samples(merged, ["x", "y"], "a", errors={"a": "sd"})).predict(frame)
    same(one, two)
    np.testing.assert_array_equal(two["sd"] > 0, frame.a.isna())


def test_4_5_1_a_biased_error_drops_out_of_the_estimate(frame, samples_of):
    first, second = (noisy(None).fit(samples_of(frame.assign(b=frame.b + bias))).predict(POINTS) for bias in (0, 50))
    same(first.sel(variate="a"), second.sel(variate="a"))


def test_3_4_a_sample_in_the_discretised_model_stands_for_its_block(samples_of):
    frame = pd.DataFrame({"x": [2, 7, 15, 38.0], "a": [np.nan, np.nan, 1.5, np.nan], "b": [1, 2, np.nan, -1.0]})
    structures = [bg.Nugget(sill=np.diag([0, 0.4])), bg.Exponential(sill=np.diag([1, 0]), range=30)]
    fit = bg.LMC(structures, relations=[bg.Discretised("b", on="a", size=10)]).fit(samples_of(frame))
    centres, wanted = np.array([5, 5, 15, 35]), np.array([5, 15, 25])
    matrix = np.exp(-np.abs(centres[:, None] - centres) / 10) + np.diag([0.4, 0.4, 0, 0.4])
    cross = np.exp(-np.abs(centres[:, None] - wanted) / 10)
    mean, variance = oracles.cokrige(matrix, np.ones((4, 1)), np.array([1, 2, 1.5, -1]), cross, np.ones((1, 3)), 1)
    maps = fit.predict(pd.DataFrame({"x": [9, 11, 21]}))
    assert_allclose(dense.flat(maps), [np.tile(mean, 2), np.r_[variance, variance + 0.4]], atol=1e-12)


def test_3_4_blocks_are_uniform_under_a_drift_and_need_not_be_measured(frame):
    relations = [bg.Discretised("b", None, size=10)]
    model = bg.LMC(
        [bg.Nugget(sill=0.4), bg.Exponential(sill=1, range=30)], relations=relations, mean=bg.Mean(drift="x")
    )
    fit = model.fit(bg.Samples(frame, ["x", "y"], "b"))
    centred = frame.assign(x=frame.x // 10 * 10 + 5, y=frame.y // 10 * 10 + 5)
    plain = bg.LMC(model.structures, mean=model.mean).fit(bg.Samples(centred, ["x", "y"], "b"))
    same(fit.predict(POINTS, without="nugget"), plain.predict(POINTS // 10 * 10 + 5, without="nugget"))
    with pytest.raises(bg.InputError, match="stands for its whole block"):
        fit.predict(POINTS, block=10)


def test_6_2_the_intrinsic_component_carries_the_mean(frame, samples_of):
    power = bg.Power(sill=0.02 * oracles.SILL, exponent=1.3)
    fit = bg.LMC([dense.NUGGET, bg.Exponential(**dense.SHORT), power]).fit(samples_of(frame))
    parts = fit.components(POINTS)
    assert_allclose(parts["mean"].sum("structure"), fit.predict(POINTS)["mean"])
    assert not parts.sel(structure="mean").to_dataarray().any()
    same(parts.sel(structure="power"), fit.predict(POINTS, without=["nugget", "exponential"]))
    for kept, total in (("power", 1), ("exponential", 0)):
        without = {"nugget", "exponential", "power", *["mean"] * (1 - total)} - {kept}
        sums = fit.weights(POINTS, without=sorted(without))["weight"].groupby("measured").sum()
        assert_allclose(sums.transpose("point", ...), total * np.tile(np.eye(2), (12, 1, 1)), atol=1e-10)


@pytest.mark.parametrize("family", MODELS)
def test_6_3_a_filter_leaves_the_sum_of_the_other_components(family, frame, samples_of):
    fit = MODELS[family].fit(samples_of(frame))
    parts = fit.components(POINTS, block=12)
    assert_allclose(
        fit.predict(POINTS, block=12, without="u")["mean"], parts["mean"].drop_sel(structure="u").sum("structure")
    )
    same(fit.predict(POINTS, block=12, without=["nugget", "u", "mean"]), parts.sel(structure="v"))
    assert not parts.sel(structure="nugget").to_dataarray().any()
