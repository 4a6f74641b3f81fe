"""The transform "auto" under given shapes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from bayesgeo.data.learned_transform import LearnedTransform
from bayesgeo.data.transforms import NormalScore
from bayesgeo.kriging import original_units

POSITIVE = np.random.default_rng(0).lognormal(2, 1, 200)


def shaped(values, power, skew=0.0, tails=1.0):
    first_guess = LearnedTransform().fitted("v", values, np.zeros(len(values), int))
    return first_guess.shaped(*map(np.array, (power, skew, tails)))


@pytest.mark.parametrize("values", [POSITIVE, POSITIVE - 9], ids=["positive", "signed"])
def test_the_plain_shape_is_the_identity(values):
    assert_allclose(shaped(values, 1.0).forward(values), values, atol=1e-10)


def test_a_power_near_zero_gives_the_log():
    assert np.corrcoef(shaped(POSITIVE, 1e-7).forward(POSITIVE), np.log(POSITIVE))[0, 1] > 1 - 1e-12


@pytest.mark.parametrize("values", [POSITIVE, POSITIVE - 9], ids=["positive", "signed"])
@pytest.mark.parametrize("shape", [(0.02, 0.4, 1.3), (0.6, -0.5, 0.7), (1.7, 0.0, 1.0)], ids=str)
def test_inverse_and_slope(values, shape):
    transform = shaped(values, *shape)
    assert_allclose(transform.inverse(transform.forward(values)), values, rtol=1e-8)
    slope = (transform.forward(values + 1e-6) - transform.forward(values - 1e-6)) / 2e-6
    assert_allclose(transform.log_jacobian(values), np.log(slope), atol=1e-5)


@pytest.mark.parametrize("zeros", [0, 1, 2, 120])
@pytest.mark.parametrize("kind", [LearnedTransform, NormalScore])
def test_data_that_are_never_negative_stay_so(kind, zeros):
    values = np.append(np.zeros(zeros), POSITIVE)
    transform = kind().fitted("v", values, np.zeros(len(values), int))
    assert transform.inverse(np.linspace(-1e3, 0, 2001)).min() >= 0


@pytest.mark.parametrize("probability", [0.05, 0.5, 0.95])
def test_the_quantile_of_a_mixture_whose_draws_have_their_own_shapes(probability):
    rng = np.random.default_rng(1)
    transform = shaped(POSITIVE, *rng.uniform([0.3, -0.3, 0.8], [0.9, 0.3, 1.2], (20, 3)).T[..., None])
    mean = np.array([-9.0, 5, 12, 40]) + rng.normal(size=(20, 4))
    sd = rng.uniform(2, 4, (20, 4))

    def expected(column):
        def excess(level):
            return (
                stats.norm.cdf(transform.forward(np.array(level))[:, 0], mean[:, column], sd[:, column]).mean()
                - probability
            )

        return 0 if excess(0.0) > 0 else optimize.brentq(excess, 0, 1e4)

    found = original_units.quantile(transform, mean, sd, probability)
    assert_allclose(found, [expected(column) for column in range(4)], rtol=1e-4, atol=1e-4)
