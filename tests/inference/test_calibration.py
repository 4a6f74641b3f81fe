"""A slice of benchmarks/calibration.py. It is too small to see a slight fault, which takes the whole script."""

import calibration
import numpy as np
import pytest
from scipy.special import ndtr

pytestmark = pytest.mark.filterwarnings("ignore::bayesgeo.errors.ReliabilityWarning")


def test_the_test_of_uniformity_has_its_level_and_its_power():
    scores = np.random.default_rng(0).normal(size=(400, 100))

    def rejected(z):
        return np.mean([calibration.p_value(ranks) < 0.05 for ranks in ndtr(z)])

    assert 0.02 < rejected(scores) < 0.08
    assert min(rejected(scores + 0.4), rejected(1.4 * scores), rejected(scores / 1.4)) > 0.8


@pytest.mark.slow
def test_ranks_are_uniform_and_the_data_narrow_the_prior():
    cases = [case for case in calibration.CASES if case.endswith(("exact", "vecchia", "lmc-series", "lmc-diagonal"))]
    runs = [calibration.replicate(case, 0) for case in cases]
    assert calibration.p_value([rank for run in runs for rank in run["ranks"].values()]) > 0.001
    # A sampler that ignored the data would have uniform ranks too.
    prior = calibration.prior_variances("lmc-exact")["sill, cross"]
    assert np.median([run["variance"]["sill, cross"] for run in runs]) < 0.6 * prior
