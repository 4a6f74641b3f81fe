"""A learned transform, a spread and gross errors, against dense algebra on the transformed scale."""

import pickle
from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.spatial.distance import cdist

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.api.mapping import draws_in
from bayesgeo.data import learned_transform
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood.likelihood import likelihood_of
from bayesgeo.likelihood.parts import Blocks
from bayesgeo.problem.observation.gaussian import Gaussian

pytestmark = pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")

STRUCTURES = [bg.Nugget(sill=oracles.NUGGET), bg.Exponential(sill=oracles.SILL, range=oracles.RANGE)]
MODEL = bg.LMC(
    STRUCTURES, mean=bg.Mean(drift="x"), transform={"a": "auto"}, spread=["rock", "y", "smooth"], robust=True
)
ONE_SD = stats.norm.cdf(1) - stats.norm.cdf(-1)


def with_rock(frame):
    return frame.assign(rock=np.where(frame["x"] + frame["y"] < 100, "marl", "chalk"))


TARGETS = with_rock(pd.DataFrame({"x": [12.0, 55, 90], "y": [70.0, 20, 60]}))


def samples_with(zeros=0):
    frame = with_rock(oracles.simulated_frame(0, sites=40))
    frame["a"] = np.exp((frame["a"] - frame["a"].mean()) / 2)
    frame.loc[frame["a"].nsmallest(zeros).index, "a"] = 0
    frame.loc[frame["b"].first_valid_index(), "b"] += 40
    return bg.Samples(frame, ["x", "y"], ["a", "b"], errors={"a": 0.05})


@pytest.fixture(scope="module")
def mode():
    return MODEL.fit(samples_with(), method="map", solver="exact", seed=0, progress=False)


class Dense:
    """The model of one draw, written out in full."""

    def __init__(self, samples, draw):
        observations = problem_of(MODEL, samples).observations
        self.draw = draw
        self.features = observations.spread.features
        self.variable = observations.variable
        self.rows = samples.to_frame().iloc[observations.row]
        self.transform = learned_transform.under(observations.transforms, draw)[0]
        is_a = self.variable == 0
        original = observations.original
        self.values = np.where(is_a, self.transform.forward(original), original)
        self.log_slopes = np.where(is_a, self.transform.log_jacobian(original), 0)
        self.gross = (draw["gross_error_sd"] * self.spread(self.rows, self.variable)) ** 2
        known = is_a * (0.05 * np.exp(self.log_slopes)) ** 2
        data = self.rows, self.variable
        self.matrix = self.covariance(*data, *data) + np.diag(self.gross + known)
        self.design = self.drift(*data)

    def spread(self, rows, variable):
        features = self.features(rows, rows[["x", "y"]].to_numpy())
        return np.exp((features * self.draw["spread_coefficient"][variable]).sum(axis=1))

    def covariance(self, rows, variable, other_rows, other, nugget=1):
        distances = cdist(rows[["x", "y"]], other_rows[["x", "y"]])
        cells = np.ix_(variable, other)
        stationary = np.array(oracles.SILL)[cells] * np.exp(-3 * distances / oracles.RANGE)
        stationary += nugget * np.array(oracles.NUGGET)[cells] * (distances == 0)
        return stationary * np.outer(self.spread(rows, variable), self.spread(other_rows, other))

    def drift(self, rows, variable):
        own = np.eye(2)[variable]
        return np.hstack([own, own * rows[["x"]].to_numpy()])

    def cokrige(self, rows, variable, nugget=1, mean=1):
        """The mean and the covariance matrix."""
        sides = np.vstack(
            [self.covariance(self.rows, self.variable, rows, variable, nugget), mean * self.drift(rows, variable).T]
        )
        weights = np.linalg.solve(np.block([[self.matrix, self.design], [self.design.T, np.zeros((4, 4))]]), sides)
        return self.values @ weights[:-4], self.covariance(rows, variable, rows, variable, nugget) - sides.T @ weights

    def leave_out(self):
        """Each value's error and variance."""
        inverse = np.linalg.inv(np.block([[self.matrix, self.design], [self.design.T, np.zeros((4, 4))]]))[:-4, :-4]
        return inverse @ self.values / inverse.diagonal(), 1 / inverse.diagonal()


@pytest.fixture(scope="module")
def dense(mode):
    return Dense(mode.samples, draws_in(mode.idata)[0])


def test_the_likelihood_is_the_textbooks(density_of):
    samples = samples_with()
    density = density_of(MODEL, samples)
    prior = Parametrisation.of(problem_of(MODEL, samples)).prior
    differences = []
    for point in density.centre + 0.5 * np.random.default_rng(0).normal(size=(3, len(density.centre))):
        dense = Dense(samples, density.parameters(point))
        textbook = oracles.restricted_density(np.linalg.inv(dense.matrix), dense.values, dense.design)
        differences.append(density(point)[0] - prior(point)[0] - textbook - dense.log_slopes.sum())
    assert np.ptp(differences) < 1e-7


@pytest.mark.parametrize("plan", ["exact", "vecchia", "in parts"])
def test_the_gradient_is_right_with_zeros_too(plan):
    problem = problem_of(replace(MODEL, structures=[bg.Nugget(), bg.Exponential()]), samples_with(zeros=3))
    likelihood = likelihood_of(problem, None if plan == "exact" else 5)
    if plan == "in parts":
        likelihood = replace(likelihood, solver=Blocks(2 * list(likelihood.parts)))
    density = Density(Parametrisation.of(problem).model(likelihood))
    rng = np.random.default_rng(0)
    point = density.centre + 0.3 * rng.normal(size=len(density.centre))
    _, gradient = density(point)
    for where in density.slices.values():
        step = np.zeros(len(point))
        step[where] = 1e-5 * rng.normal(size=where.stop - where.start)
        expected = (density(point + step)[0] - density(point - step)[0]) / 2
        assert gradient @ step == pytest.approx(expected, rel=1e-4, abs=1e-11)


def test_predictions_components_and_weights(mode, dense):
    maps = mode.predict(TARGETS, interval=ONE_SD, thresholds={"a": 1.0})
    parts = mode.components(TARGETS)
    weights = mode.weights(TARGETS)
    for index, (name, inverse) in enumerate({"a": dense.transform.inverse, "b": lambda same: same}.items()):
        variable = np.full(3, index)
        mean, covariance = dense.cokrige(TARGETS, variable)
        sd = np.sqrt(covariance.diagonal())
        own = maps.sel(variate=name)
        assert_allclose(
            [own["lower"], own["median"], own["upper"]], inverse(np.array([mean - sd, mean, mean + sd])), rtol=1e-6
        )
        assert_allclose(parts["mean"].sel(variate=name).sum("structure"), mean, rtol=1e-8)
        assert_allclose(dense.values @ weights["weight"].sel(variate=name).to_numpy(), mean, rtol=1e-8)
        component, covariance = dense.cokrige(TARGETS, variable, nugget=0, mean=0)
        own = parts.sel(variate=name, structure="exponential")
        assert_allclose([own["mean"], own["sd"] ** 2], [component, covariance.diagonal()], rtol=1e-8)
    mean, covariance = dense.cokrige(TARGETS, np.zeros(3, int))
    expected = stats.norm.sf(dense.transform.forward(np.array(1.0)), mean, np.sqrt(covariance.diagonal()))
    assert_allclose(maps["exceedance"].sel(variate="a"), expected, rtol=1e-7)


def test_realisations_and_combinations_have_the_joint_distribution(mode, dense):
    count = 4000
    mean, covariance = dense.cokrige(pd.concat([TARGETS, TARGETS]), np.repeat([0, 1], 3))
    sd = np.sqrt(covariance.diagonal())
    drawn = mode.simulate(TARGETS, count, seed=0, components=True).sum("structure").to_numpy().reshape(count, 6)
    assert_allclose((drawn.mean(axis=0) - mean) / sd, 0, atol=4 / np.sqrt(count))
    assert_allclose(np.cov(drawn.T) / np.outer(sd, sd), covariance / np.outer(sd, sd), atol=6 / np.sqrt(count))

    normals = np.random.default_rng(0).multivariate_normal(mean, covariance, 100_000)
    total = dense.transform.inverse(normals[:, :3]) + normals[:, 3:]
    found = mode.predict(TARGETS, combinations={"sum": {"a": 1, "b": 1}}).sel(variate="sum")
    assert_allclose((found["median"] - np.median(total, axis=0)) / total.std(axis=0), 0, atol=0.03)
    assert_allclose(found["sd"], total.std(axis=0), rtol=0.03)


def test_a_block_has_the_mean_of_its_points_in_original_units(mode):
    tiny = mode.predict(TARGETS, block=1e-6)["mean"]
    assert_allclose(tiny, mode.predict(TARGETS)["mean"], rtol=2e-3)
    drawn = mode.simulate(TARGETS, 100, seed=0, block=1e-6)
    assert (abs(drawn.mean("draw") - tiny) < 4 * drawn.std("draw") / np.sqrt(100)).all()


def test_a_value_that_is_left_out_loses_its_own_gross_error(mode, dense):
    error, variance = dense.leave_out()
    variance -= dense.gross
    is_b = dense.variable == 1
    scores = mode.cross_validate("value", interval=ONE_SD)
    assert_allclose(scores["upper"][is_b], (dense.values - error + np.sqrt(variance))[is_b], rtol=1e-5)
    assert_allclose(scores["median"][~is_b], dense.transform.inverse(dense.values - error)[~is_b], rtol=1e-5)
    assert_allclose(scores["pit"], stats.norm.cdf(error / np.sqrt(variance)), atol=1e-6)

    scales = dense.draw["gross_error_scale"][dense.variable] * dense.spread(dense.rows, dense.variable)

    def given_the_factor(log_factor):
        sd = np.sqrt(variance + (scales * np.exp(log_factor)) ** 2)
        return stats.norm.pdf(error, 0, sd) / (np.pi * np.cosh(log_factor))

    density, _ = integrate.quad_vec(given_the_factor, -30, 30, epsabs=1e-12)
    assert_allclose(mode.idata["log_likelihood"]["value"][0, 0], np.log(density) + dense.log_slopes, atol=2e-3)


def test_the_wild_value_is_discounted_and_named(mode):
    row = mode.samples.to_frame()["b"].idxmax()
    assert mode.check().outliers.index.tolist() == [row]
    assert f"row {row} (b is" in mode.diagnostics.discounted


def test_a_fit_and_its_description_are_saved_whole(mode, tmp_path):
    mode.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    assert loaded.model == MODEL
    assert loaded.diagnostics == mode.diagnostics
    for other in (loaded, pickle.loads(pickle.dumps(loaded))):
        xr.testing.assert_allclose(other.predict(TARGETS), mode.predict(TARGETS), rtol=1e-12)


def test_a_spread_is_not_extrapolated(mode):
    spread = problem_of(replace(MODEL, spread="y"), mode.samples).observations.spread
    beyond = TARGETS.assign(y=[mode.samples.to_frame()["y"].max(), 1e3, 1e6])
    assert np.ptp(spread.features(beyond, beyond[["x", "y"]].to_numpy())) == 0


@pytest.mark.parametrize(
    ("request_of", "message"),
    [
        (lambda fit: fit.predict(TARGETS[["x", "y"]]), "The spread needs rock"),
        (lambda fit: fit.predict(TARGETS.assign(rock="clay")), "in no sample"),
        (lambda fit: fit.predict(TARGETS, block=60), "too large"),
        (lambda fit: fit.predict(TARGETS.assign(b=1), neighbourhood=bg.Collocated("b")), "cannot serve"),
        (lambda fit: MODEL.fit(fit.samples, method="wls"), "Least squares cannot take"),
        (lambda fit: replace(MODEL, mean=bg.Mean(known={"a": 1})).fit(fit.samples), "known mean"),
        (lambda fit: replace(MODEL, structures=[bg.Nugget(), bg.Power()]).fit(fit.samples), "unbounded"),
        (lambda fit: replace(MODEL, spread="soil").fit(fit.samples), "soil"),
        (lambda fit: replace(MODEL, robust="yes"), "robust"),
    ],
)
def test_what_has_no_meaning_is_refused(mode, request_of, message):
    with pytest.raises(bg.InputError, match=message):
        request_of(mode)


def test_the_parts_of_a_large_survey_count_each_values_jacobian_once(monkeypatch, mode):
    monkeypatch.setattr("bayesgeo.likelihood.plan.PART_PAIRS", 100)
    monkeypatch.setattr("bayesgeo.problem.geometry.blocks._FIRST_BLOCK", 10)
    problem = problem_of(MODEL, mode.samples)
    likelihood = likelihood_of(problem, 5)
    seen = Gaussian.under(problem.observations, draws_in(mode.idata)[0])
    by_part = [replace(likelihood, solver=Blocks([part])).thinned(1).log_jacobian(seen) for part in likelihood.parts]
    assert len(by_part) > 1
    assert sum(by_part) == pytest.approx(likelihood.log_jacobian(seen))


def test_factors_of_several_variables_are_those_of_the_stationary_field(mode):
    far_away = TARGETS.assign(x=TARGETS["x"] + 1000)
    factors = mode.factors(far_away, of=mode.coregionalization.diagonalisation())
    # Their spreads differ there, but nothing is known of the field.
    assert_allclose(factors["sd"].std("point"), 0, atol=1e-6)


def test_a_wild_value_spoils_neither_the_variogram_nor_the_priors_nor_their_realisations():
    frame = oracles.simulated_frame(0, missing=0)
    wild = frame.assign(a=frame["a"].mask(frame.index == 3, 1e5))
    model = bg.LMC([bg.Nugget(), bg.Exponential()], mean=bg.Mean(drift=["x", "y"]), robust=True)
    clean, spoilt = (bg.Samples(each, ["x", "y"], ["a"]) for each in (frame, wild))
    sds = [Parametrisation.of(problem_of(model, each)).scales.sd for each in (clean, spoilt)]
    assert_allclose(*sds, rtol=0.3)
    assert model.simulate(TARGETS, spoilt, draws=50, seed=0).median() == pytest.approx(frame["a"].mean(), abs=sds[0][0])
    gammas = [model.fit(each, method="map", seed=0).variogram(4)["gamma"] for each in (clean, spoilt)]
    assert_allclose(*gammas, rtol=0.2)
