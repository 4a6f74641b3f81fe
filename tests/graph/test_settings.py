"""A user's settings of PyTensor change no result, and are left as they were."""

import numpy as np
import oracles
import pymc as pm
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import bayesgeo as bg
from bayesgeo.covariance import cross_kernel
from bayesgeo.graph import numpy_backend

SETTINGS = {
    "single precision": {"floatX": "float32"},
    "everything else": {
        "floatX": "float32",
        "cast_policy": "custom",
        "warn_float64": "raise",
        "mode": "DebugMode",
        "on_opt_error": "raise",
        "check_stack_trace": "raise",
        "optimizer_verbose": True,
        "profile": True,
    },
}


def assert_unaffected(compute, settings):
    """`compute` returns a list of arrays."""
    expected = compute()
    numpy_backend._remembered.cache_clear()
    with pytensor.config.change_flags(**settings):
        found = compute()
        assert {name: getattr(pytensor.config, name) for name in settings} == settings
    for one, other in zip(found, expected, strict=True):
        assert_array_equal(one, other)


@pytest.mark.parametrize("settings", SETTINGS.values(), ids=SETTINGS)
def test_the_density_and_the_prior(settings, density_of, samples_of, capsys):
    frame = oracles.simulated_frame(0, 20)
    model = bg.LMC([bg.Nugget(), bg.Cubic(ratio="free")])

    def compute():
        density = density_of(model, samples_of(frame))
        prior = density.prior_draws(2, np.random.default_rng(0))
        return [*density(density.centre), *density.parameters(density.centre).values(), *prior.values()]

    assert_unaffected(compute, settings)
    assert not capsys.readouterr().out


def test_pymcs_own_sampler_takes_the_model_in_single_precision(frame, samples_of):
    def build():
        return bg.LMC([bg.Nugget(), bg.Exponential()]).to_pymc(samples_of(frame), solver="exact")

    def density(model):
        point = {name: np.full_like(value, 0.25) for name, value in model.initial_point().items()}
        return model.compile_logp()(point)

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        expected = density(build())
        with pytensor.config.change_flags(floatX="float32"), build() as model:
            assert_allclose(density(model), expected, rtol=1e-6)
            pm.Normal("extension", pm.math.log(model["exponential_range"]))
            step = pm.NUTS(max_treedepth=2, early_max_treedepth=2)
            trace = pm.sample(
                10, tune=10, chains=1, step=step, random_seed=0, progressbar=False, compute_convergence_checks=False
            )
    assert trace["posterior"]["exponential_range"].std() > 0


@pytest.mark.filterwarnings("ignore::bayesgeo.ReliabilityWarning")
def test_fits_maps_simulations_and_covariances(samples_of, hasty):
    frame = oracles.simulated_frame(0, 40, missing=0)
    samples = samples_of(frame)
    targets = frame[["x", "y"]][:3] + 1
    model = bg.LMC([bg.Nugget(), bg.Cubic()])
    scales = bg.LCCM([bg.Cubic(range=31.7), bg.Matern(range=70.1, nu=1.3)])

    def compute():
        cross_kernel._table.cache_clear()
        fits = [model.fit(samples, method=method, seed=0) for method in ("map", "wls")]
        prior_fields = [each.simulate(targets, samples, draws=2, seed=0) for each in (model, scales)]
        return [
            *(fit.predict(targets)["mean"] for fit in fits),
            *(fit.coregionalization.covariance([[3.3, 4.1]]) for fit in fits),
            *prior_fields,
        ]

    assert_unaffected(compute, SETTINGS["everything else"])
