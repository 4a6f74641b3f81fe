"""The BMC, delays and the LCCM: validity, their formulas, and the cases in which they are the LMC."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesgeo as bg
from bayesgeo.covariance import anisotropy
from bayesgeo.covariance.scales import Scales
from bayesgeo.covariance.terms import Terms
from bayesgeo.inference.density import Density
from bayesgeo.inference.pymc_model import Parametrisation

A = np.array([[1.0, 0.3], [0.3, 2.0]])
B = np.array([[0, -0.9], [0.9, 0]])
LAGS = np.random.default_rng(0).normal(size=(20, 2)) * 3
FAMILIES = {
    "LMC": bg.LMC([bg.Nugget(), bg.Spherical(), bg.Matern(nu="free", rank=2)]),
    "delay": bg.LMC([bg.Exponential(delay="free"), bg.Cubic(delay="free")]),
    "shifted": bg.BMC([bg.Spherical(), bg.Gaussian(rank=1, delay="free")]),
    "modulated": bg.BMC([bg.Exponential(sill=bg.priors.LKJ(1)), bg.Cubic()], form="modulated"),
    "LCCM": bg.LCCM([bg.Spherical(), bg.Gaussian(), bg.Exponential(rank=1)]),
    "delayed LCCM": bg.LCCM([bg.Spherical(delay="free"), bg.Spherical(component_delay="free")]),
}


def prior_draws(model, size, ndim, count, sites=0):
    scales = Scales(ndim, 1.0, 12.0, np.ones(size), np.eye(size), sites=sites)
    parametrisation = Parametrisation(model._family(), scales, "abcdefg"[:size], "xyz"[:ndim])
    density = Density(parametrisation.prior_model())
    return density, {k: x[0] for k, x in density.prior_draws(count, np.random.default_rng(ndim)).items()}


def covariance(model, lags=LAGS):
    return model.coregionalization(["a", "b"], lags.shape[1]).covariance(lags).to_numpy()[0, 0]


def exponential(lags, reach):
    return np.exp(-3 * np.linalg.norm(lags, axis=-1) / reach)[:, None, None]


@pytest.mark.parametrize("ndim", [1, 2, 3])
@pytest.mark.parametrize("name", FAMILIES)
def test_random_parameters_give_a_symmetric_positive_semidefinite_matrix(name, ndim):
    _, stack = prior_draws(FAMILIES[name], 3, ndim, 12)
    draws = [{key: x[index] for key, x in stack.items()} for index in range(12)]
    terms, rng = Terms(FAMILIES[name]._family(), draws[0], ndim), np.random.default_rng(0)
    for draw in draws:
        points = rng.uniform(0, rng.choice([1, 10]), (25, ndim))
        blocks = terms.covariance(draw, (points[:, None] - points).reshape(-1, ndim)).reshape(25, 25, 3, 3)
        matrix = blocks.transpose(0, 2, 1, 3).reshape(75, 75)
        np.testing.assert_allclose(matrix, matrix.T, atol=1e-12 * matrix.max())
        assert np.linalg.eigvalsh(matrix)[0] > -1e-10 * matrix.max()


def test_the_shifted_and_modulated_forms_follow_grzebyk_and_wackernagel():
    vector = np.array([1.0, -0.5])
    shifted = bg.BMC([bg.Exponential(sill=A + 1j * B, range=4, shift=vector)])
    odd = (exponential(LAGS - vector, 4) - exponential(LAGS + vector, 4)) / 2
    np.testing.assert_allclose(covariance(shifted), A * exponential(LAGS, 4) - B * odd)
    modulated = bg.BMC([bg.Exponential(sill=A + 1j * B, range=4, frequency=vector)], form="modulated")
    wave = exponential(LAGS, 4) * np.exp(1j * LAGS @ vector)[:, None, None]
    np.testing.assert_allclose(covariance(modulated), ((A + 1j * B) * wave).real)


def test_a_positive_delay_follows():
    model = bg.LMC([bg.Exponential(sill=A, range=4, delay=[0, 3])])
    np.testing.assert_allclose(covariance(model, np.array([[3.0], [-3]]))[:, 1, 0], [0.3, 0.3 * np.exp(-4.5)])


def test_no_odd_part_no_delay_and_no_cross_sill_each_give_the_lmc(frame, samples_of):
    nugget, short, long = (
        bg.Nugget(sill=A / 9),
        bg.Spherical(sill=A, range=5),
        bg.Exponential(sill=A[::-1, ::-1], range=40),
    )
    lmc = bg.LMC([nugget, short, long])
    expected = lmc.fit(samples_of(frame)).idata["log_likelihood"]["value"]
    for model in (
        bg.BMC([nugget, replace(short, shift=[1, 2]), long]),
        bg.LMC([nugget, short, replace(long, delay=np.zeros((2, 2)))]),
        bg.LCCM(lmc.structures, cross=0),
        bg.LCCM(lmc.structures, cross={("exponential", "spherical"): np.zeros((2, 2))}),
    ):
        np.testing.assert_allclose(covariance(model), covariance(lmc), atol=1e-13)
        np.testing.assert_allclose(model.fit(samples_of(frame)).idata["log_likelihood"]["value"], expected, atol=1e-10)


def test_delayed_gaussian_components_follow_the_closed_form():
    cross, whole, own = np.array([[0.2, 0.7], [-0.1, 0.4]]), np.array([1.0, 0]), np.array([[0, 0], [0.5, -1]])
    first, second = (
        bg.Gaussian(name="u", sill=A, range=3, delay=own),
        bg.Gaussian(name="v", sill=A, range=7, component_delay=whole),
    )
    structures, expected = {"u": (3, own), "v": (7, np.tile(whole, (2, 1)))}, np.zeros((len(LAGS), 2, 2))
    for (u, v), sill in {"uu": A, "vv": A, "uv": cross, "vu": cross.T}.items():
        (r, d), (s, e) = structures[u], structures[v]
        squares = ((LAGS[:, None, None] - d[:, None] + e) ** 2).sum(axis=-1)
        expected += sill * 2 * r * s / (r**2 + s**2) * np.exp(-6 * squares / (r**2 + s**2))
    np.testing.assert_allclose(covariance(bg.LCCM([first, second], cross={"v/u": cross.T})), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "name", "part", "beta"),
    [
        # One entry is a symmetric beta, of shape eta - 1 + order / 2, or eta + 1/2 in a complex matrix of order 2.
        (bg.BMC([bg.Exponential(name="e", sill=bg.priors.LKJ(3))]), "e_odd_correlation", (2, 0, 1), 3.5),
        (bg.BMC([bg.Exponential(name="e", sill=bg.priors.LKJ(3))]), "e_correlation", (2, 0, 1), 3.5),
        (bg.LCCM(), "short_long_cross_correlation", (1, 0, 0), 1),
        (bg.LCCM(cross=bg.priors.LKJ(2)), "short_long_cross_correlation", (2, 0, 1), 3),
    ],
)
def test_lkj_priors_have_their_known_margins(model, name, part, beta):
    values = prior_draws(model, part[0], 1, 500)[1][name][:, part[1], part[2]]
    assert stats.kstest(values, stats.beta(beta, beta, -1, 2).cdf).pvalue > 0.001


@pytest.mark.parametrize(
    ("model", "latent"),
    [
        (bg.BMC([bg.Exponential(name="e")]), "e_odd_sill_latent"),
        (bg.BMC([bg.Exponential(name="e", sill=bg.priors.LKJ(3))]), "e_sill_latent"),
        (bg.LCCM(cross=bg.priors.LKJ(2)), "long_cross_latent"),
    ],
)
def test_lkj_densities_agree_with_their_draws(model, latent):
    """Stein's identity: x . grad log p(x) averages to minus the dimension."""
    density, _ = prior_draws(model, 3, 1, 2)
    variable, where, rng = density._model[latent], density.slices[latent], np.random.default_rng(0)
    point, products = density.centre.copy(), []
    for drawn in variable.owner.op.rng_fn(rng, None, 1.0, (1500,)):
        point[where] = drawn
        products.append(drawn @ density(point)[1][where])
    assert stats.ttest_1samp(products, -len(drawn)).pvalue > 0.001


def odd_part(parameters):
    """The one entry of K, for two variables. Under the default prior it is a Beta(2, 2) between -1 and 1."""
    return parameters["e_odd_sill"][..., 1, 0] / np.sqrt(np.linalg.det(parameters["e_sill"]))


@pytest.mark.parametrize("ndim", [1, 2])
def test_magnifying_the_odd_part_leaves_its_prior_as_it_is(ndim):
    model = bg.BMC([bg.Exponential(name="e", shift=bg.priors.Normal(0, 1))])
    density, draws = prior_draws(model, 2, ndim, 400, sites=1000)
    beta = stats.beta(2, 2, -1, 2)
    assert stats.kstest(odd_part(draws), beta.cdf).pvalue > 0.001

    remainders = []
    slopes = []
    for shift, latent in [(0.01, 0.5), (0.2, -3.0), (2.0, 0.5), (-1.0, 20.0)]:
        points = np.tile(density.centre, (3, 1))
        points[:, density.slices["e_shift_latent"]] = shift
        points[:, density.slices["e_odd_sill_latent"]] = latent + np.array([[-1e-5], [0], [1e-5]])
        below, entry, above = odd_part(density.parameters(points))
        slopes.append(abs(above - below) / 2e-5)
        expected = beta.logpdf(entry) + np.log(slopes[-1]) + ndim * stats.norm.logpdf(shift)
        remainders.append(density(points[1])[0] - expected)
    assert np.ptp(remainders) < 1e-6
    assert slopes[0] > 5 * slopes[2]


@pytest.mark.parametrize(
    ("form", "shift"), [("shifted", None), ("shifted", bg.priors.Uniform(-5, 5)), ("modulated", None)]
)
def test_turning_all_vectors_one_way_keeps_each_covariance(form, shift):
    model = bg.BMC([bg.Exponential(name="e", shift=shift)], form=form)
    family, (_, raw) = model._family(), prior_draws(model, 2, 1, 8)
    turned, name = family.priors.identify(raw, 1), f"e_{family.vector}"
    assert raw[name].min() < 0 < turned[name].min()
    terms = Terms(family, {key: x[0] for key, x in raw.items()}, 1)
    for index in range(8):
        before, after = (terms.covariance({k: x[index] for k, x in d.items()}, LAGS[:, :1]) for d in (raw, turned))
        np.testing.assert_allclose(after, before)


@pytest.mark.parametrize(
    ("family", "settings", "other_name", "shared"),
    [
        (bg.LMC, {"vertical_ratio": 0.1}, "bed_vertical", "bed_vertical_ratio"),
        (bg.BMC, {}, "bed_odd", "bed_odd_sill"),
        (bg.LCCM, {"component_delay": [1, 0, 0]}, "bed_component", "bed_component_delay"),
    ],
)
def test_names_that_give_a_parameter_two_meanings_are_refused(family, settings, other_name, shared):
    model = family([bg.Cubic(name=other_name), bg.Gaussian(name="bed", **settings)])
    with pytest.raises(bg.InputError, match=f"give '{shared}' two meanings"):
        prior_draws(model, 2, 3, 1)


def test_an_isotropic_structure_takes_no_ratio_from_one_with_a_longer_name():
    bed = bg.Exponential(name="bed", sill=A, range=4)
    model = bg.LMC([bed, bg.Exponential(name="bed_vertical", sill=A, range=9, ratio=0.5)])
    lags = np.array([[1.0, 2, 3]])
    np.testing.assert_allclose(covariance(model, lags), A * (exponential(lags, 4) + exponential(lags * [2, 1, 1], 9)))
    assert anisotropy.values_of(bed, {"bed_vertical_ratio": 0.5}) == {}


FIXED = {"sill": 1, "range": 1}


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda one: bg.BMC().fit(one), "one variable has none. Use LMC"),
        (lambda one: bg.LMC([bg.Cubic(delay="free")]).fit(one), "only one variable"),
        (lambda _: bg.BMC([bg.Nugget()]), "besides the nugget"),
        (lambda _: bg.BMC(form="shift"), "Did you mean 'shifted'"),
        (lambda _: bg.LCCM([bg.Nugget(), bg.Cubic()]), "needs two structures"),
        (lambda _: bg.Nugget(delay="free"), "takes no delay"),
        (lambda _: bg.Cubic(delay="auto"), '"free" or a prior'),
        (lambda _: bg.LMC([bg.Cubic(shift=1)]), "meaning only in BMC"),
        (lambda _: bg.BMC([bg.Cubic(frequency=1)]), 'form="modulated"'),
        (lambda _: bg.LMC([bg.Cubic(sill=A + 1j * B)]), "is complex"),
        (lambda _: bg.BMC([bg.Cubic(), bg.Nugget(sill=A + 1j * B)]), "is complex"),
        (lambda _: bg.Cubic(sill=A + 2j * B), "not positive semi-definite"),
        (lambda _: bg.LCCM([bg.Cubic(ratio=0.5), bg.Cubic()]), "share one anisotropy"),
        (lambda _: bg.LCCM([bg.Cubic(), bg.Matern(nu="free")]), "cannot be estimated in an LCCM"),
        (lambda _: bg.LCCM([bg.Cubic(component_delay=1), bg.Cubic()]), "on a later structure"),
        (lambda _: bg.LCCM(cross={"short/long": 0.5}), "need fixed sills"),
        (lambda _: bg.LCCM(cross={"short/nugget": 0.5}), "can be correlated named 'nugget'"),
        (lambda _: bg.LCCM([bg.Cubic(), bg.Gaussian(), bg.Power()], cross={"cubic/power": 1}), "named 'power'"),
        (lambda _: bg.LCCM(cross={"short/long": 0.5, "long/short": 0.2}), "two different matrices for short/long"),
        (lambda _: bg.LCCM(cross=0.5), "cross=0.5 cannot be used"),
        (lambda _: bg.LCCM([bg.Cubic(**FIXED), bg.Gaussian(**FIXED)], cross={"cubic/gaussian": 1.2}), "semi-definite"),
        (lambda _: covariance(bg.LMC([bg.Cubic(sill=A, range=1, delay=[0, 1])])), "each of 2 coordinates"),
        (lambda _: covariance(bg.BMC([bg.Cubic(sill=A, range=1, shift=1)])), "one number for each"),
    ],
)
def test_requests_with_no_meaning_are_refused(frame, make, message):
    with pytest.raises(bg.InputError, match=message):
        make(bg.Samples(frame, ["x", "y"], "b"))
