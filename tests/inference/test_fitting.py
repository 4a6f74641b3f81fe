"""Sampling, its stopping rule and reports, and what ArviZ makes of the result."""

import _thread
import itertools
import signal

import arviz as az
import numpy as np
import oracles
import pytest
from scipy import stats

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference import approximation, nuts
from bayesgeo.inference.diagnostics import mixing, unvisited
from bayesgeo.inference.mode import Mode
from bayesgeo.inference.options import Options
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.inference.start import prepare
from bayesgeo.likelihood import limits

CONSTANT_ENTRIES = pytest.mark.filterwarnings("ignore:invalid value:RuntimeWarning")


@CONSTANT_ENTRIES
def test_the_default_fit_stops_once_arviz_agrees_that_it_has_converged(fit):
    summary, diagnostics = az.summary(fit.idata, var_names=["~drift"], round_to="none"), fit.diagnostics
    assert diagnostics.converged
    assert diagnostics.draws < 4000
    assert summary["r_hat"].max() == pytest.approx(diagnostics.r_hat)
    assert diagnostics.r_hat <= 1.01
    assert summary["ess_bulk"][summary["sd"] > 1e-9].min() == pytest.approx(diagnostics.ess)
    assert diagnostics.ess >= 400
    assert fit.idata["posterior"]["nugget_sill"].dims == ("chain", "draw", "variate", "variate2")


def test_the_drift_is_drawn_plainly_and_left_out_of_the_rule(fit):
    """Stratified draws would agree between short runs far better than independent ones do."""
    assert not fit.diagnostics.r_hat_of.startswith("drift")
    drift = fit.idata["posterior"]["drift"].to_numpy()
    halves = np.concatenate(np.array_split(drift, 2, axis=1))
    ratio = halves.shape[1] * halves.mean(axis=1).var(axis=0, ddof=1) / halves.var(axis=1).mean(axis=0)
    assert stats.chi2(6).cdf(3 * ratio.sum()) > 0.01


def test_the_posterior_covers_the_truth(fit):
    truth = {"nugget_sill": oracles.NUGGET, "exponential_sill": oracles.SILL, "exponential_range": oracles.RANGE}
    for name, value in truth.items():
        low, high = np.quantile(fit.idata["posterior"][name], [0.002, 0.998], axis=(0, 1))
        assert np.all((low < value) & (value < high)), name


def test_the_posterior_of_one_range_equals_quadrature(frame, samples_of):
    structure = bg.Exponential(name="e", sill=oracles.SILL, range=bg.priors.Uniform(5, 150))
    fit = bg.LMC([bg.Nugget(sill=oracles.NUGGET), structure]).fit(samples_of(frame), seed=0)
    ranges = np.linspace(5, 150, 300)
    systems = (oracles.stacked(frame, reach=reach) for reach in ranges)
    logs = np.array([oracles.restricted_density(np.linalg.inv(k), y, x) for k, x, y, _ in systems])
    weights = np.exp(logs - logs.max())
    mean = np.average(ranges, weights=weights)
    sd = np.sqrt(np.average((ranges - mean) ** 2, weights=weights))
    draws = fit.idata["posterior"]["e_range"]
    assert abs(draws.mean() - mean) < 4 * sd / np.sqrt(400)
    assert draws.std() == pytest.approx(sd, rel=0.2)


@CONSTANT_ENTRIES
@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_the_fit_unchanged(fit):
    with pytest.warns(bg.ReliabilityWarning):
        raw = bg.LMC(fit.model.structures).fit(fit.samples, seed=0, draws=100)
    assert az.compare({"raw": raw.idata, "log": fit.idata}).index[0] == "log"
    assert az.loo(fit.idata).n_data_points == fit.samples.to_frame()[["a", "b"]].count().sum()
    assert stats.kstest(az.loo_pit(fit.idata)["value"], "uniform").pvalue > 0.01
    for plot in (az.plot_trace, az.plot_trace_dist):
        assert plot(fit.idata).viz["figure"].item().axes


def test_leave_one_out_densities_equal_deletion_and_include_the_jacobian(true_model, frame, samples_of):
    matrix, design, values, _ = oracles.stacked(frame)
    frame[["a", "b"]] = np.exp(frame[["a", "b"]])
    idata = bg.LMC(true_model.structures, transform="log").fit(samples_of(frame)).idata
    np.testing.assert_allclose(idata["observed_data"]["value"], np.exp(values))
    for left in (0, 17, len(values) - 1):
        kept = np.arange(len(values)) != left
        system = matrix[np.ix_(kept, kept)], design[kept], values[kept]
        mean, variance = oracles.cokrige(*system, matrix[kept, left, None], design[left, :, None], matrix[left, left])
        expected = stats.lognorm.logpdf(np.exp(values[left]), np.sqrt(variance), scale=np.exp(mean))
        assert idata["log_likelihood"]["value"][0, 0, left] == pytest.approx(expected[0])


def test_stopping_at_the_cap_says_what_is_wrong_and_what_to_try(fit):
    with pytest.warns(bg.ReliabilityWarning) as caught:
        short = fit.model.fit(fit.samples, seed=0, max_draws=30)
    assert "raise max_draws" in str(caught[-1].message)
    assert caught[0].filename == __file__
    assert "NOT converged: 2 chains of 30 draws" in str(short.diagnostics)
    # One seed gives one chain, however far it is run.
    assert short.coregionalization.parameters.equals(fit.coregionalization.parameters.isel(draw=slice(30)))


def test_divergences_are_reported_with_a_remedy():
    diagnostics = bg.Diagnostics(chains=2, draws=500, r_hat=1.0, ess=900, divergences=3)
    assert not diagnostics.converged
    (problem,) = diagnostics.problems
    assert "diverged 3 times" in problem
    assert "target_accept" in problem


def test_other_units_give_the_same_posterior_and_maps(fit, samples_of):
    frame = fit.samples.to_frame()
    moved = frame.assign(x=frame.x * 1000 + 5e5, y=frame.y * 1000 + 5e6, a=frame.a * 1000)
    other = fit.model.fit(samples_of(moved), seed=1)
    ours, theirs = (np.log(f.idata["posterior"]["exponential_range"]) for f in (fit, other))
    assert abs(theirs.mean() - np.log(1000) - ours.mean()) < 4 * ours.std() * np.sqrt(2 / 400)
    old, new = fit.predict(frame[["x", "y"]] + 3), other.predict(moved[["x", "y"]] + 3000)
    between = np.log(old["upper"] / old["lower"]) / 3.29 * np.sqrt(old["parameter_share"])
    assert (abs(np.log(new["median"] / [[1000], [1]] / old["median"])) < 4 * between * np.sqrt(2 / 400)).all()


def test_the_tilt_gives_the_exact_slope_and_the_error_left_is_what_reweighting_shows(frame, samples_of, density_of):
    model = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(name="e", sill=oracles.SILL)])
    problem, rng = problem_of(model, samples_of(frame)), np.random.default_rng(0)
    start = prepare(Parametrisation.of(problem), problem, Options(neighbours=2), rng)
    target = start.target
    points = target.mode.point + stats.norm.ppf(np.linspace(0.01, 0.99, 100))[:, None] * target.mode.axes[0]
    draws = [target.density.parameters(point) for point in points]
    ranges = np.array([draw["e_range"] for draw in draws])
    systems = (oracles.stacked(frame, reach=reach) for reach in ranges)
    exact = np.array([oracles.restricted_density(np.linalg.inv(k), y, x) for k, x, y, _ in systems])
    rough = exact - [start.likelihood.solve(start.terms, draw).log_density for draw in draws]
    mended = rough - [target(point)[0] - target.density(point)[0] for point in points]
    exact_slope = density_of(model, samples_of(frame))(target.mode.point)[1]
    assert target(target.mode.point)[1] == pytest.approx(exact_slope)
    assert target.density(target.mode.point)[1] != pytest.approx(exact_slope, abs=0.01)
    for ratio, tilts in ((rough, np.zeros(100)), (mended, target.tilt(points))):
        error = approximation.measured_error(
            start.likelihood, start.reference, start.terms, draws, tilts, {"e_range": []}
        )
        shift = abs(np.average(ranges, weights=np.exp(ratio)) - ranges.mean()) / ranges.std()
        assert error["log_ratio_sd"] == pytest.approx(ratio.std())
        assert error["shift"] == pytest.approx(shift, rel=0.2)
    slope = (target(points[3] + 1e-6)[0] - target(points[3] - 1e-6)[0]) / 2e-6
    assert target(points[3])[1] == pytest.approx(slope, rel=1e-6)


def test_the_solver_is_chosen_by_size_and_exact_is_refused_when_too_large(samples_of, monkeypatch):
    small, large = (problem_of(bg.LMC(), samples_of(oracles.simulated_frame(0, n))) for n in (50, 500))
    assert next(approximation.candidates(small, Options())).exact
    assert next(approximation.candidates(large, Options())).neighbours == 30
    monkeypatch.setattr(limits, "MAX_EXACT_VALUES", 500)
    with pytest.raises(bg.InputError, match='solver="auto"'):
        next(approximation.candidates(large, Options(solver="exact")))


def test_a_poor_approximation_gets_more_neighbours(fit, monkeypatch):
    monkeypatch.setattr(approximation, "NEIGHBOURS", (1, 30))
    monkeypatch.setattr(approximation, "CORRECTABLE_SHIFT", 0.05)
    with pytest.warns(bg.ReliabilityWarning):
        assert fit.model.fit(fit.samples, seed=0, solver="vecchia", draws=10, tune=20).diagnostics.neighbours == 30


def test_a_mode_that_the_draws_leave_out_is_named():
    draws, labels = np.random.default_rng(0).normal(10, 1, 500), {"e_range": []}
    assert unvisited({"e_range": np.append(draws, [10, 12.5])}, labels, 2) is None
    rival = unvisited({"e_range": np.append(draws, [10, 40])}, labels, 2)
    assert "e_range near 40 in place of" in bg.Diagnostics(rival=rival).problems[0]


def run_on_a_normal(event, call):
    calls = itertools.count()

    def density(x):
        if next(calls) == call:
            event()
        return -x @ x / 2, -x

    mode, options = Mode(np.zeros(3), np.eye(3), np.zeros((1, 3))), Options(draws=10**6, tune=50, target_accept=0.8)
    return nuts.sample(density, mode, lambda x: mixing({"x": x}, {}), options, 0)


def test_ctrl_c_keeps_the_draws_so_far():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        chains = run_on_a_normal(_thread.interrupt_main, 20_000)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert chains.interrupted
    assert 100 < chains.points.shape[1] < 10**6
    assert chains.points.std() == pytest.approx(1, abs=0.2)


def test_a_fault_in_a_chain_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        run_on_a_normal(lambda: 1 / 0, 100)
