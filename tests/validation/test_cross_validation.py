"""Cross-validation under a posterior. Under one draw, see kriging/test_families.py."""

from dataclasses import replace

import arviz as az
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesgeo as bg


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_by_value_it_agrees_with_arviz_and_is_calibrated(fit):
    result = fit.cross_validate("value")
    difference = result["pit"] - az.loo_pit(fit.idata)["value"]
    assert np.abs(difference).mean() < 0.02
    assert stats.kstest(result["pit"], "uniform").pvalue > 0.01
    np.testing.assert_array_equal(result["observed"], fit.idata["observed_data"]["value"])
    curve = bg.plot.calibration(result).axes[1].lines[-1]
    assert curve.get_ydata()[90] == pytest.approx(100 * result["coverage"].sel(variate="b"))


def test_reweighting_moves_a_posterior_as_refitting_does(frame, samples_of):
    """An outlier inflates the nugget that is estimated with it, and so would widen its own interval."""
    frame.loc[0, "b"] += 3
    samples = bg.Samples(frame, ["x", "y"], "b")
    model = bg.LMC([bg.Nugget(), bg.Exponential(sill=0.8, range=30)])
    fit, without = (model.fit(s, seed=0) for s in (samples, bg.Samples(frame[1:], ["x", "y"], "b")))
    ours = fit.cross_validate().isel(observation=0)
    refitted = without.predict(frame[:1]).squeeze()
    naive = bg.Fit(model, without.samples, fit.idata, fit.diagnostics).predict(frame[:1]).squeeze()
    assert abs(ours["upper"] - refitted["upper"]) < abs(naive["upper"] - refitted["upper"]) / 2


def test_refitting_a_fixed_model_changes_nothing(fixed_fit):
    refitted, reweighted = (fixed_fit.cross_validate("block", blocks=3, refit=refit) for refit in (True, False))
    np.testing.assert_allclose(refitted["median"], reweighted["median"])


def test_weights_too_uneven_to_trust_get_a_warning(fit):
    scattered = xr.DataTree.from_dict({"posterior": fit.idata["prior"].to_dataset()})
    with pytest.warns(bg.ReliabilityWarning, match="refit=True"):
        replace(fit, idata=scattered).cross_validate("block", blocks=2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "blocks"}, "Did you mean 'block'"),
        ({"refit": True}, 'by="block"'),
        ({"by": "block", "blocks": 99}, "fewer"),
    ],
)
def test_bad_arguments_are_refused(fixed_fit, options, message):
    with pytest.raises(bg.InputError, match=message):
        fixed_fit.cross_validate(**options)


def test_a_variable_within_one_block_is_named(true_model, frame, samples_of):
    fit = true_model.fit(samples_of(frame.assign(a=frame.a.where((frame.x < 35) & (frame.y < 35)))))
    with pytest.raises(bg.InputError, match="All values of a lie in one block"):
        fit.cross_validate("block", blocks=2)
