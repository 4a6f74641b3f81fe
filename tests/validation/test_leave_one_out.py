"""Leave-one-out terms for some of the draws, against those for all of them."""

import arviz as az
import numpy as np
import oracles
import pytest
import xarray as xr

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.inference.pymc_model import Parametrisation
from bayesgeo.likelihood import limits
from bayesgeo.likelihood.likelihood import exact_likelihood
from bayesgeo.validation import leave_one_out
from bayesgeo.validation.vecchia_terms import LeaveOneOut

LENGTH = 450


@pytest.fixture(scope="module")
def groups_at(samples_of):
    """The groups for ranges given as (chain, draw). No sampler is involved."""
    model = bg.LMC([bg.Nugget(sill=oracles.NUGGET), bg.Exponential(name="e", sill=oracles.SILL)])
    problem = problem_of(model, samples_of(oracles.simulated_frame(0)))
    parametrisation = Parametrisation.of(problem)
    source = LeaveOneOut(exact_likelihood(problem), parametrisation.terms)
    example = parametrisation.terms._example

    def groups(ranges):
        draws = {name: np.broadcast_to(value, ranges.shape + value.shape) for name, value in example.items()}
        posterior = parametrisation.dataset(draws | {"e_range": ranges})
        found = leave_one_out.pointwise_groups(source, posterior, np.random.default_rng(0), False)
        return xr.DataTree.from_dict(found)

    return groups


@pytest.fixture(scope="module")
def full_and_thinned(groups_at):
    ranges = oracles.RANGE * np.random.default_rng(0).lognormal(0, 0.2, (2, LENGTH))
    with pytest.MonkeyPatch.context() as patch:
        # Each set of draws would be rounded on a grid of its own.
        patch.setattr(leave_one_out, "round_log_densities", lambda _: None)
        full = groups_at(ranges)
        patch.setattr(leave_one_out, "_BUDGET", 0)
        return full, groups_at(ranges)


@pytest.mark.parametrize(
    ("chains", "length", "seconds", "expected"),
    [(2, 1000, 0.01, 1000), (2, 1000, 0.1, 300), (2, 1000, 2, 100), (1, 150, 2, 150), (1, 1, 2, 1), (4, 10**4, 2, 150)],
)
def test_draws_are_kept_for_a_minute_and_never_too_few(chains, length, seconds, expected):
    kept = leave_one_out.kept_draws(chains, length, 10 * seconds * limits.COSTLY)
    assert len(set(kept)) == expected
    assert set(kept) <= set(range(length))
    assert np.diff([-1, *kept, length]).max() <= np.ceil(length / expected)


def test_kept_draws_have_their_own_terms_and_labels(full_and_thinned):
    full, thinned = full_and_thinned
    terms = thinned["log_likelihood"]["value"]
    assert full["log_likelihood"].sizes["draw"] == LENGTH
    assert terms.sizes["draw"] == 100
    xr.testing.assert_equal(terms, full["log_likelihood"]["value"].sel(draw=terms["draw"]))
    xr.testing.assert_equal(terms["draw"], thinned["posterior_predictive"]["draw"])


def test_every_draw_has_a_drift_of_its_own(full_and_thinned):
    full, thinned = (tree["posterior"]["drift"].stack(sample=["chain", "draw"]) for tree in full_and_thinned)
    assert len(np.unique(thinned)) == full.size
    sd = full.std("sample")
    # Four standard errors of a difference between two independent sets of draws.
    limit = 4 * np.sqrt(2 / (2 * LENGTH))
    assert (abs(thinned.mean("sample") - full.mean("sample")) < limit * sd).all()
    assert (abs(thinned.std("sample") / sd - 1) < limit / np.sqrt(2)).all()


def test_a_borrowed_drift_comes_from_the_same_stretch_of_the_same_chain(groups_at, monkeypatch):
    """The mean is far less certain under a long range."""
    monkeypatch.setattr(leave_one_out, "_BUDGET", 0)
    is_long = np.repeat([[True, False], [False, True]], LENGTH, axis=1)
    drift = groups_at(oracles.RANGE * np.where(is_long, 100, 0.01))["posterior"]["drift"].to_numpy()
    sds = drift[..., 0].reshape(2, 2, LENGTH).std(axis=-1)
    assert min(sds[0, 0], sds[1, 1]) > 3 * max(sds[0, 1], sds[1, 0])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_arviz_accepts_thinned_terms(full_and_thinned):
    full, thinned = full_and_thinned
    assert az.loo(thinned).elpd == pytest.approx(az.loo(full).elpd, abs=0.3)
    assert abs(az.compare({"full": full, "thinned": thinned})["elpd_diff"]).max() < 0.3
    gaps = az.loo_pit(thinned)["value"] - az.loo_pit(full)["value"]
    # A proportion among 200 draws has an sd of 0.035 at most.
    assert np.sqrt((gaps**2).mean()) < 0.05


def test_copies_of_a_draw_share_one_solve_but_no_random_numbers(groups_at, monkeypatch):
    solved = []
    solve = LeaveOneOut.solve
    monkeypatch.setattr(LeaveOneOut, "solve", lambda self, draw: solved.append(draw) or solve(self, draw))
    tree = groups_at(np.array([[20.0, 30.0, 20.0]]))
    assert len(solved) == 2
    terms = tree["log_likelihood"]["value"][0].to_numpy()
    np.testing.assert_array_equal(terms[0], terms[2])
    np.testing.assert_allclose(terms[1], groups_at(np.array([[30.0]]))["log_likelihood"]["value"][0, 0], rtol=1e-12)
    for drawn in (tree["posterior_predictive"]["value"], tree["posterior"]["drift"]):
        assert (drawn[0, 0] != drawn[0, 2]).all()


def test_loo_says_why_one_draw_will_not_do(fit, fixed_fit):
    assert fit.loo().elpd == pytest.approx(az.loo(fit.idata).elpd)
    with pytest.raises(bg.InputError, match="A fixed model"):
        fixed_fit.loo()
