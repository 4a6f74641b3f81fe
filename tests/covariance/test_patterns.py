"""Sills with zeros, relations between variables, and the power variogram, in the likelihood."""

import numpy as np
import oracles
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import null_space
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.api.model_reading import from_toml
from bayesgeo.api.model_writing import to_toml
from bayesgeo.covariance.terms import Terms
from bayesgeo.likelihood.likelihood import likelihood_of

F = "free"
FRAME = oracles.simulated_frame(0).pipe(lambda f: f.assign(c=np.sin(f.x) + f.b, d=np.cos(f.y)))
LAGS = np.random.default_rng(0).normal(0, 20, (10, 2))


def somewhere(density, seed=0):
    return density.centre + 0.5 * np.random.default_rng(seed).normal(size=len(density.centre))


def test_a_cycle_of_zeros_holds_and_the_rest_is_free(density_of):
    pattern = [[F, F, 0, F], [F, F, F, 0], [0, F, F, F], [F, 0, F, F]]
    density = density_of(bg.LMC([bg.Exponential(name="e", sill=pattern)]), bg.Samples(FRAME, ["x", "y"], list("abcd")))
    sills = np.array([density.parameters(somewhere(density, seed))["e_sill"] for seed in range(30)])
    np.testing.assert_array_equal(np.abs(sills).max(axis=0) > 1e-14, np.array(pattern, object) == F)
    assert np.linalg.eigvalsh(sills).min() > 0
    assert np.linalg.matrix_rank(sills.reshape(30, -1), 1e-9) == 8


@pytest.mark.parametrize("family", [bg.LMC, bg.BMC, bg.LCCM])
def test_under_a_relation_the_residual_is_uncorrelated_at_every_lag(family, density_of, samples_of):
    model = family(relations=[bg.Residual("b", on="a")])
    density = density_of(model, samples_of(FRAME))
    draw = density.parameters(somewhere(density))
    covariance = Terms(model._family(), draw, 2).covariance(draw, np.vstack([[0, 0], LAGS]))
    assert_allclose(covariance[:, 1, 0], draw["residual_slope"][1, 0] * covariance[:, 0, 0], atol=1e-14)
    assert (covariance[:, 1, 1] != draw["residual_slope"][1, 0] ** 2 * covariance[:, 0, 0]).all()


def test_the_slope_of_a_residual_model_is_recovered(samples_of):
    residual = oracles.simulated_frame(0, missing=0).b - 0.6 * oracles.simulated_frame(0, missing=0).a
    frame = FRAME.assign(b=2 * oracles.simulated_frame(0, missing=0).a + 0.3 * residual)
    model = bg.LMC([bg.Nugget(), bg.Exponential()], relations=[bg.Residual("b", on="a")])
    with pytest.warns(bg.ReliabilityWarning):
        slope = model.fit(samples_of(frame), seed=0, draws=80, tune=80).idata["posterior"]["residual_slope"][..., 1, 0]
    assert slope.std() < 0.1
    assert slope.mean() == pytest.approx(2, abs=0.15)


@pytest.mark.parametrize("exponent", [0.2, 1, 1.97])
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_likelihood_of_a_power_variogram_is_that_of_the_increments(exponent, ndim):
    frame = oracles.simulated_frame(1, 40, ndim)
    points, basis = frame.filter(list("xyz")), null_space(np.ones((1, 40)))
    model = bg.LMC([bg.Power(sill=0.3, exponent=exponent)])
    fit = model.fit(bg.Samples(frame, list(points), "b"))
    matrix, increments = -0.3 * basis.T @ cdist(points, points) ** exponent @ basis, basis.T @ frame.b
    expected = (
        -(np.linalg.slogdet(2 * np.pi * matrix)[1] + increments @ np.linalg.solve(matrix, increments) + np.log(40)) / 2
    )
    solver = likelihood_of(fit._problem, None)
    assert solver.solve(fit.coregionalization._terms, fit._draws[0]).log_density == pytest.approx(expected, rel=1e-5)
    assert_allclose(fit.coregionalization.variogram([7.0]).item(), 0.3 * 7**exponent)
    with pytest.raises(bg.InputError, match="unbounded"):
        fit.coregionalization.covariance([7.0])


MODELS = {
    "power": bg.LMC([bg.Nugget(), bg.Exponential(), bg.Power(ratio="free")], mean=bg.Mean(drift={"a": ["x"]})),
    "power, BMC": bg.BMC([bg.Nugget(), bg.Power(rank=1)], mean=bg.Mean(drift=["x"], categorical=[])),
    "power, LCCM": bg.LCCM([bg.Nugget(), bg.Exponential(), bg.Gaussian(), bg.Power(exponent=1)]),
    "zeros": bg.BMC([bg.Nugget(sill=[[F, 0], [0, F]]), bg.Exponential(sill=[[F, 0], [0, 0]]), bg.Cubic()]),
    "noisy": bg.LMC(relations=[bg.Noisy("b", "a")], mean=bg.Mean(linked=[["a", "b"]])),
    "blocks": bg.LCCM(relations=[bg.Discretised("a", "b", size=[0.5, 0.25])]),
    "samples only": bg.LMC(relations=[bg.Discretised("a", None, 0.5)]),
    "slope": bg.LMC(relations=[bg.Residual("b", "a", bg.priors.Normal(1, 2))], transform={"a": bg.BoxCox(0.5)}),
}


@pytest.mark.parametrize("name", MODELS)
def test_gradients_are_right_with_supports_and_descriptions_survive(name, density_of, samples_of):
    model, supports = MODELS[name], {"d": bg.Window([[-2, 0], [0, 0], [2, 0]], of="b")}
    assert from_toml(to_toml(model)) == model
    density = density_of(model, samples_of(FRAME, supports=supports, errors={"d": 0.5}), 10)
    point, step = somewhere(density), 1e-5 * np.random.default_rng(1).normal(size=len(density.centre))
    assert density(point + step)[0] - density(point - step)[0] == pytest.approx(2 * density(point)[1] @ step, rel=1e-4)


def test_the_prior_of_a_power_variogram_does_not_depend_on_units(density_of, samples_of):
    first, second = (
        density_of(MODELS["power"], samples_of(FRAME.assign(x=s * FRAME.x, y=s * FRAME.y))) for s in (1, 1e3)
    )
    assert_allclose(first(first.centre)[1], second(first.centre)[1], atol=1e-6)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: bg.Nugget(sill=[[F, 1], [1, F]]), '"free" and 0 only'),
        (lambda: bg.Nugget(sill=[[0, F], [F, F]]), "whole row 0"),
        (lambda: bg.Power(range=3), "no range"),
        (lambda: bg.Power(exponent=2), "is a plane"),
        (lambda: bg.BMC([bg.Power()], form="modulated"), "no covariance to modulate"),
        (lambda: bg.LCCM([bg.Power(), bg.Exponential()]), "two structures"),
        (lambda: bg.LMC([bg.Cubic()], relations=[bg.Noisy("a", "b")]), "Add Nugget"),
        (lambda: bg.LMC(relations=[bg.Noisy("a", "b"), bg.Residual("b", "c")]), "overlaps"),
        (
            lambda: bg.LMC([bg.Nugget(sill=oracles.SILL)], relations=[bg.Noisy("a", "b")]).coregionalization(
                ["a", "b"]
            ),
            "form",
        ),
    ],
)
def test_meaningless_models_are_refused(build, message):
    with pytest.raises(bg.InputError, match=message):
        build()


def test_proportional_sills_are_multiples_of_one_free_matrix(density_of, samples_of):
    model = bg.LMC(proportional=True)
    density = density_of(model, samples_of(FRAME))
    draw = density.parameters(somewhere(density))
    assert len(density.centre) == 3 + 2 + 2
    assert np.isfinite(density(somewhere(density))[0])
    assert np.linalg.matrix_rank([draw[f"{name}_sill"].ravel() for name in ("nugget", "short", "long")], 1e-12) == 1
    assert from_toml(to_toml(model)) == model
    with pytest.raises(bg.InputError, match="proportional=True"):
        bg.LMC([bg.Nugget(), bg.Cubic(rank=1)], proportional=True).fit(samples_of(FRAME))


def test_a_residual_on_two_variables_is_uncorrelated_with_both(density_of):
    model = bg.LMC(relations=[bg.Residual("c", on="a"), bg.Residual("c", on="b")])
    density = density_of(model, bg.Samples(FRAME, ["x", "y"], list("abc")))
    draw = density.parameters(somewhere(density))
    covariance, slopes = Terms(model._family(), draw, 2).covariance(draw, LAGS), draw["residual_slope"][2]
    assert slopes[0] != slopes[1]
    assert_allclose(covariance[:, 2, :2], slopes @ covariance[:, :, :2], atol=1e-14)


SUM = bg.Sum("c", ["a", "b"], [1, -2])
SUMMED = FRAME.assign(a=FRAME.a[:30], b=FRAME.b[20:45], c=(FRAME.a - 2 * FRAME.b)[40:])


def test_data_on_a_sum_are_cokriged_as_that_combination():
    def padded(sill):
        return np.pad(sill, (0, 1))

    structures = [bg.Nugget(sill=padded(oracles.NUGGET)), bg.Exponential(sill=padded(oracles.SILL), range=30)]
    model, target = bg.LMC(structures, relations=[SUM]), np.array([[41.0, 57]])
    assert from_toml(to_toml(model)) == model
    found = model.fit(bg.Samples(SUMMED, ["x", "y"], list("abc"))).predict(bg.Grid(x=[41], y=[57])).squeeze()

    mix, points, values = (
        np.array([[1, 0], [0, 1], [1, -2]]),
        FRAME[["x", "y"]],
        SUMMED[list("abc")].to_numpy().T.ravel(),
    )
    rows, (matrix, design, _, _) = np.kron(mix, np.eye(60))[np.isfinite(values)], oracles.stacked(FRAME.fillna(0))
    cross, own = (
        rows @ oracles.covariance(points, target) @ mix.T,
        np.diag(mix @ (oracles.SILL + oracles.NUGGET) @ mix.T),
    )
    mean, variance = oracles.cokrige(
        rows @ matrix @ rows.T, rows @ design, values[np.isfinite(values)], cross, mix.T, own
    )
    assert_allclose(found["mean"], mean)
    assert_allclose(found["sd"] ** 2, variance)
    on_both = SUMMED.dropna(subset=["a", "b"])[:1]
    weights = model.fit(bg.Samples(SUMMED, ["x", "y"], list("abc"))).weights(on_both)
    assert_allclose(weights["weight_of_mean"], 0, atol=1e-9)
    a, b, c = model.simulate(points[:3], variables=list("abc"), draws=2, seed=0).transpose("variate", ...)
    assert_allclose(c, a - 2 * b, atol=1e-3)


@pytest.mark.parametrize("structure", [bg.Exponential(), bg.Power()], ids=repr)
def test_realisations_of_a_fitted_sum_add_up(structure):
    model = bg.LMC([bg.Nugget(), structure], relations=[SUM], mean=bg.Mean(drift="x"))
    fit = model.fit(bg.Samples(SUMMED, ["x", "y"], list("abc")), method="map", seed=0)
    a, b, c = fit.simulate(bg.Grid(x=[10, 50], y=[20, 70]), 3, 0).transpose("variate", ...)
    assert_allclose(c, a - 2 * b, atol=1e-3)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (FRAME, {}, "adds nothing"),
        (SUMMED, {"transform": {"a": "normal-score"}}, "Under a transform"),
        (SUMMED, {"mean": bg.Mean(known={"c": 0})}, "follows from"),
        (SUMMED, {"mean": bg.Mean(drift="d")}, "only coordinates"),
    ],
)
def test_a_sum_that_cannot_hold_is_refused(frame, options, message):
    with pytest.raises(bg.InputError, match=message):
        bg.LMC(relations=[SUM], **options).fit(bg.Samples(frame, ["x", "y"], list("abc")))


@pytest.mark.parametrize("relation", [SUM, bg.Noisy("b", "a")], ids=repr)
def test_a_delay_would_undo_an_exact_relation(relation):
    with pytest.raises(bg.InputError, match="delay would undo"):
        bg.LMC([bg.Nugget(), bg.Cubic(delay="free")], relations=[relation])


def test_two_sums_that_overdetermine_a_sample_are_named(frame):
    frame = frame.assign(s=frame["a"] + frame["b"], d=frame["a"] - frame["b"]).dropna().reset_index(drop=True)
    frame.loc[:9, ["s", "d"]] = np.nan
    frame.loc[10:, "b"] = np.nan
    frame.loc[11:, "a"] = np.nan
    model = bg.LMC(relations=[bg.Sum("s", ["a", "b"]), bg.Sum("d", ["a", "b"], [1, -1])])
    with pytest.raises(bg.InputError, match=r"a, s, d are measured together \(row 10\)"):
        model.fit(bg.Samples(frame, ["x", "y"], list("absd")))
