"""What the default and the chosen priors say, from their own draws."""

import numpy as np
import pytest
from scipy import stats

import bayesgeo as bg
from bayesgeo.covariance.scales import Scales
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation


def prior(structures, size=2, ndim=2, draws=600):
    family = bg.LMC(structures)._family()
    scales = Scales(ndim, 1.0, 50.0, np.ones(size), np.eye(size))
    model = Parametrisation(family, scales, [f"v{i}" for i in range(size)], "xyz"[:ndim]).prior_model()
    return {k: x[0] for k, x in Density(model).prior_draws(draws, np.random.default_rng(0)).items()}


@pytest.mark.parametrize("size", [2, 7, 20])
def test_the_nugget_may_be_small_or_large_for_any_variable_however_many(size):
    draws = prior(None, size, draws=400)
    sills = np.stack([np.einsum("dii->di", draws[f"{name}_sill"]) for name in ("nugget", "short", "long")])
    share = sills[0] / sills.sum(axis=0)
    for variable in (0, -1):
        assert (share[:, variable] < 0.05).mean() > 0.05
        assert (share[:, variable] > 0.6).mean() > 0.05
    assert stats.ks_2samp(share[:200, 0], share[200:, -1]).pvalue > 0.01
    assert (draws["short_range"] < draws["long_range"]).all()


def test_one_default_range_spans_half_the_short_lag_to_the_extent():
    logs = np.log(prior([bg.Spherical()], 1)["spherical_range"])
    assert stats.kstest(logs, stats.norm(np.log(5), np.log(100) / 4).cdf).pvalue > 0.01


def test_chosen_priors_replace_the_defaults_and_like_ones_are_ordered():
    reach = bg.priors.LogNormal.between(2, 8)
    sill = bg.priors.LKJ(eta=3, sd=[bg.priors.HalfNormal(5), bg.priors.Uniform(1, 2)])
    draws = prior([bg.Cubic(range=reach, sill=sill), bg.Cubic(range=reach)])
    ranges = np.stack([draws["cubic_1_range"], draws["cubic_2_range"]])
    assert (ranges[0] < ranges[1]).all()
    checks = [
        (np.log(ranges).ravel(), stats.norm(np.log(4), np.log(2) / 1.96)),
        (np.sqrt(draws["cubic_1_sill"][:, 0, 0]), stats.halfnorm(0, 5)),
        (np.sqrt(draws["cubic_1_sill"][:, 1, 1]), stats.uniform(1, 1)),
        (draws["cubic_1_correlation"][:, 0, 1], stats.beta(3, 3, -1, 2)),
    ]
    for values, expected in checks:
        assert stats.kstest(values, expected.cdf).pvalue > 0.001


@pytest.mark.parametrize("rank", [1, 2, 3])
def test_a_low_rank_sill_has_that_rank_and_treats_all_variables_alike(rank):
    sills = prior([bg.Nugget(), bg.Exponential(rank=rank)], 4)["exponential_sill"]
    assert (np.linalg.matrix_rank(sills, tol=1e-10) == rank).all()
    for variable in (0, 3):
        assert stats.kstest(2 * rank * sills[:, variable, variable], stats.chi2(rank).cdf).pvalue > 0.001


@pytest.mark.parametrize("ratio", ["free", 0.5])
def test_a_free_azimuth_favours_no_direction(ratio):
    azimuth = prior([bg.Exponential(azimuth="free", ratio=ratio)], 1)["exponential_azimuth"]
    assert stats.kstest(azimuth % 180, stats.uniform(0, 180).cdf).pvalue > 0.01


def test_unwrapping_an_azimuth_keeps_the_ellipsoid():
    family = bg.LMC([bg.Exponential(name="e", azimuth="free", ratio=0.5, dip="free", rake="free")])._family()
    draws = {"e_azimuth": np.array([5.0, 178, 363]), "e_dip": np.full(3, 20.0), "e_rake": np.full(3, 10.0)}
    unwrapped = family.priors.identify(draws, 3)
    np.testing.assert_allclose(unwrapped["e_azimuth"], [5, -2, 3])

    def covariance(source):
        angles = {name[2:]: x[1] for name, x in source.items()}
        model = bg.LMC([bg.Exponential(sill=1, range=9, ratio=0.5, vertical_ratio=0.3, **angles)])
        return model.coregionalization("a", 3).covariance([[1, 2, 0.5], [-1, 0.3, 0.4]])

    np.testing.assert_allclose(covariance(unwrapped), covariance(draws))
