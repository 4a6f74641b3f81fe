"""Likelihood, cokriging, kriging analysis and deletion for every family, against dense algebra."""

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesgeo as bg
from bayesgeo.likelihood import limits

A, B, CROSS = oracles.SILL, np.array([[0, -0.5], [0.5, 0]]), np.array([[0.3, 0.4], [0.1, 0.3]])
NUGGET = bg.Nugget(sill=oracles.NUGGET)
MODELS = {
    "delay": bg.LMC([NUGGET, bg.Exponential(sill=A, range=30, delay=[[0, 0], [12, -5]])]),
    "shifted": bg.BMC([NUGGET, bg.Spherical(sill=A + 1j * B, range=50, shift=[10, 5])]),
    "modulated": bg.BMC([NUGGET, bg.Gaussian(sill=A + 1j * B, range=50, frequency=[0.1, 0])], form="modulated"),
    "LCCM": bg.LCCM(
        [
            NUGGET,
            bg.Gaussian(name="u", sill=A, range=15),
            bg.Gaussian(name="v", sill=A, range=40, component_delay=[6, 0]),
        ],
        cross={"u/v": CROSS},
    ),
}
TARGETS = pd.DataFrame({"x": [10.0, 50, 72], "y": [20.0, 50, 90]})
each_family = pytest.mark.parametrize("name", MODELS)


def between(model, first, second):
    """The covariance of all variables at two sets of points, from the model's own C(h)."""
    lags = first[["x", "y"]].to_numpy()[:, None] - second[["x", "y"]].to_numpy()
    blocks = (
        model.coregionalization(["a", "b"]).covariance(lags.reshape(-1, 2)).to_numpy().reshape(*lags.shape[:2], 2, 2)
    )
    return blocks.transpose(2, 0, 3, 1).reshape(2 * len(first), -1)


def system(model, frame):
    _, design, values, kept = oracles.stacked(frame)
    return between(model, frame, frame)[np.ix_(kept, kept)], design, values, kept


@each_family
def test_predictions_equal_a_dense_solve_and_components_add_up(name, frame, samples_of, tmp_path):
    model, targets = MODELS[name], pd.concat([TARGETS, frame[:4]])
    *dense, kept = system(model, frame)
    model.fit(samples_of(frame)).save(tmp_path / "fit.nc")
    fit = bg.load(tmp_path / "fit.nc")
    assert fit.model == model
    prior, drift = np.diag(between(model, targets, targets)), np.kron(np.eye(2), np.ones(len(targets)))
    expected = oracles.cokrige(*dense, between(model, frame, targets)[kept], drift, prior)
    maps = fit.predict(targets)
    np.testing.assert_allclose([np.ravel(maps["mean"]), np.ravel(maps["sd"] ** 2)], expected, atol=1e-10)
    parts, factors = fit.components(targets), fit.factors(targets)
    np.testing.assert_allclose(parts["mean"].sum("structure"), maps["mean"], atol=1e-10)
    if name != "delay":
        rebuilt = (factors["loading"] * factors["mean"]).sum({"factor", "member"} & set(factors.dims))
        np.testing.assert_allclose(rebuilt.transpose(*parts["mean"].dims), parts["mean"][:, :-1], atol=1e-10)
    assert bg.plot.factors(factors).axes


def test_lccm_components_use_the_cross_terms(frame, samples_of):
    *dense, kept = system(MODELS["LCCM"], frame)
    lags = TARGETS.to_numpy()[:, None] - frame[["x", "y"]].to_numpy()
    own = np.kron(A, np.exp(-3 * (lags**2).sum(-1) / 15**2))
    mean_square = (15**2 + 40**2) / 2
    crossed = np.kron(
        CROSS, 15 * 40 / mean_square * np.exp(-3 * ((lags + np.array([6, 0])) ** 2).sum(-1) / mean_square)
    )
    expected = oracles.cokrige(*dense, (own + crossed).T[kept], np.zeros((2, 6)), np.diag(A).repeat(3))
    ours = MODELS["LCCM"].fit(samples_of(frame)).components(TARGETS).sel(structure="u")
    np.testing.assert_allclose([np.ravel(ours["mean"]), np.ravel(ours["sd"] ** 2)], expected, atol=1e-5)


def test_a_delayed_component_is_its_factors_moved_by_the_delay(frame, samples_of):
    fit = MODELS["delay"].fit(samples_of(frame))
    factors = fit.factors(TARGETS - [12, -5]).sel(structure="exponential", variate="b")
    component = fit.components(TARGETS)["mean"].sel(structure="exponential", variate="b")
    np.testing.assert_allclose((factors["loading"] * factors["mean"]).sum("factor"), component)


def test_both_factors_of_a_pair_equal_a_dense_solve(frame, samples_of):
    *dense, kept = system(MODELS["modulated"], frame)
    factors = MODELS["modulated"].fit(samples_of(frame)).factors(TARGETS).sel(structure="gaussian")
    a, b = factors["loading"].transpose("member", "factor", "variate").to_numpy()
    np.testing.assert_allclose((a + 1j * b).T @ (a - 1j * b), A + 1j * B, atol=1e-12)
    lags = TARGETS.to_numpy()[:, None] - frame[["x", "y"]].to_numpy()
    wave = np.exp(-3 * (lags**2).sum(-1) / 50**2 + 0.1j * lags[..., 0])
    f, g = wave.real, wave.imag
    for member, cross in {"X": np.kron(a, f) + np.kron(b, g), "Y": np.kron(b, f) - np.kron(a, g)}.items():
        ours = factors.sel(member=member)
        expected = oracles.cokrige(*dense, cross.T[kept], np.zeros((2, 6)), 1)
        np.testing.assert_allclose([np.ravel(ours["mean"]), np.ravel(ours["sd"] ** 2)], expected, atol=1e-10)


@each_family
@pytest.mark.parametrize("by", ["value", "sample", "block"])
def test_leaving_out_equals_deletion(name, by, frame, samples_of):
    matrix, design, values, _ = system(MODELS[name], frame)
    fit = MODELS[name].fit(samples_of(frame))
    result = fit.cross_validate(by, blocks=4, interval=0.8)
    fold = result["fold"].to_numpy()
    assert len(set(fold)) == {"value": len(values), "sample": len(frame), "block": 4}[by]
    mean, variance = np.empty((2, len(values)))
    for out in fold == np.unique(fold)[:, None]:
        rest = matrix[np.ix_(~out, ~out)], design[~out], values[~out], matrix[np.ix_(~out, out)]
        mean[out], variance[out] = oracles.cokrige(*rest, design[out].T, np.diag(matrix)[out])
    sd, z = np.sqrt(variance), (values - mean) / np.sqrt(variance)
    np.testing.assert_allclose(result["upper"], mean + stats.norm.ppf(0.9) * sd, atol=1e-9)
    np.testing.assert_allclose(result["pit"], stats.norm.cdf(z), atol=1e-9)
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - 1 / np.sqrt(np.pi))
    np.testing.assert_allclose(result["score"], crps, rtol=0.01)
    b = design[:, 1] == 1
    expected = [
        np.abs(values - mean)[b].mean(),
        np.sqrt(np.mean((values - mean)[b] ** 2)),
        np.mean(mean[b] - values[b]),
    ]
    np.testing.assert_allclose(result[["mae", "rmse", "bias"]].sel(variate="b").to_dataarray(), expected, atol=1e-9)
    assert result["coverage"].sel(variate="b") == np.mean(np.abs(z[b]) < stats.norm.ppf(0.9))
    if by == "value":
        np.testing.assert_allclose(fit.idata["log_likelihood"]["value"][0, 0], stats.norm.logpdf(values, mean, sd))


@pytest.mark.parametrize("name", ["delay", "shifted"])
def test_large_surveys_come_close_with_neighbourhoods(name, samples_of, monkeypatch):
    points = pd.DataFrame(np.random.default_rng(0).uniform(0, 200, (450, 2)), columns=["x", "y"])
    a, b = (
        np.linalg.cholesky(between(MODELS[name], points, points)) @ np.random.default_rng(1).normal(size=900)
    ).reshape(2, -1)
    exact, rough = (MODELS[name].fit(samples_of(points.assign(a=a, b=b)), solver=s) for s in ("exact", "vecchia"))
    gap = rough.idata["log_likelihood"]["value"] - exact.idata["log_likelihood"]["value"]
    assert abs(gap.mean()) < 0.02
    expected = exact.predict(TARGETS), exact.cross_validate("sample"), exact.cross_validate("block")
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    xr.testing.assert_allclose(rough.predict(TARGETS), expected[0], atol=0.1)
    for by, whole in zip(("sample", "block"), expected[1:], strict=True):
        np.testing.assert_allclose(rough.cross_validate(by)["crps"], whole["crps"], rtol=0.03)


def test_neighbours_are_sought_at_a_distant_shift(monkeypatch):
    model = bg.BMC([NUGGET, bg.Spherical(sill=np.eye(2) + 1.9j * B, range=4, shift=60)])
    times, rng = np.arange(400.0), np.random.default_rng(0)
    blocks = model.coregionalization(["a", "b"], 1).covariance((times[:, None] - times).ravel()).to_numpy()
    matrix = blocks.reshape(400, 400, 2, 2).transpose(2, 0, 3, 1).reshape(800, 800)
    a, b = np.split(np.linalg.cholesky(matrix) @ rng.normal(size=800), 2)
    samples = bg.Samples(pd.DataFrame({"t": times, "a": a, "b": b}).drop(range(195, 205)), "t", ["a", "b"])
    with pytest.warns(bg.ReliabilityWarning, match="leave-one-out predictions"):
        model.fit(samples, neighbours=1)
    exact, rough = model.fit(samples), model.fit(samples, neighbours=30)
    assert "block Vecchia" in str(rough.diagnostics)
    expected = exact.predict(bg.Grid(t=[200]))["sd"]
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 100)
    np.testing.assert_allclose(rough.predict(bg.Grid(t=[200]))["sd"], expected, rtol=0.1)


def test_one_variable_cannot_tell_which_component_follows_so_maps_mix_both(frame):
    samples = bg.Samples(frame, ["x", "y"], "b")

    def model(delay):
        later = bg.Gaussian(name="v", sill=1, range=40, component_delay=delay)
        return bg.LCCM([bg.Nugget(sill=0.1), bg.Gaussian(name="u", sill=1, range=15), later], cross={"u/v": 0.9})

    ahead, behind = (model([sign * 8, 0]).fit(samples) for sign in (1, -1))
    both = {
        name: np.concatenate([x, behind.idata["posterior"][name]], axis=1)
        for name, x in ahead.idata["posterior"].items()
    }
    folded = model("free")._family().priors.identify(both, 2)
    np.testing.assert_array_equal(folded["v_component_delay"], [[[8, 0], [8, 0]]])
    posterior = xr.concat([ahead.idata["posterior"].to_dataset()] * 2, "draw")
    mixed = bg.Fit(model("free"), samples, xr.DataTree.from_dict({"posterior": posterior}), ahead.diagnostics)
    expected = (ahead.components(TARGETS)["mean"] + behind.components(TARGETS)["mean"]) / 2
    np.testing.assert_allclose(mixed.components(TARGETS)["mean"], expected, atol=1e-12)
