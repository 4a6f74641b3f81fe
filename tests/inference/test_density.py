"""The whole posterior density: against a dense solve, finite differences and changes of units."""

import numpy as np
import oracles
import pandas as pd
import pymc as pm
import pytest

import bayesgeo as bg
from bayesgeo.api.model import Model
from bayesgeo.graph.settings import without_compiler

P = bg.priors
MODELS = {
    "delay": (2, [bg.Nugget(), bg.Exponential(delay="free"), bg.Spherical()]),
    "shifted": (2, bg.BMC([bg.Nugget(), bg.Exponential(ratio="free"), bg.Gaussian(sill=P.LKJ())])),
    "modulated": (1, bg.BMC([bg.Nugget(), bg.Exponential(rank=1), bg.Cubic(delay=P.Normal(0, 2))], form="modulated")),
    "correlated scales": (2, bg.LCCM([bg.Nugget(), bg.Spherical(), bg.Gaussian(rank=1), bg.Exponential()])),
    "delayed scales": (3, bg.LCCM([bg.Nugget(), bg.Exponential(delay="free"), bg.Matern(component_delay="free")])),
    "default": (2, None),
    "intrinsic in 1-D": (1, [bg.Spherical()]),
    "anisotropic, low rank": (
        2,
        [bg.Nugget(), bg.Cubic(azimuth="free", ratio="free", rank=1), bg.Gaussian(azimuth=20)],
    ),
    "tilted in 3-D": (3, [bg.Nugget(), bg.Matern(nu="free", azimuth="free", ratio="free", dip="free", rake="free")]),
    "chosen priors": (2, [bg.Nugget(sill=P.LKJ()), *[bg.Matern(nu=2.5, range=P.Gamma(2, 0.1))] * 2]),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_equals_finite_differences(density_of, samples_of, name):
    ndim, model = MODELS[name]
    density = density_of(
        model if isinstance(model, Model) else bg.LMC(model), samples_of(oracles.simulated_frame(1, ndim=ndim)), 10
    )
    assert np.isfinite(density(density.centre)[0])
    point = density.centre + 0.3 * np.random.default_rng(0).normal(size=len(density.centre))
    slopes = [(density(point + step)[0] - density(point - step)[0]) / 2e-5 for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(density(point)[1], slopes, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("neighbours", [None, 10])
@pytest.mark.parametrize("anisotropy", [{}, {"ratio": "free"}])
def test_units_and_origin_change_the_density_by_a_constant(density_of, samples_of, frame, neighbours, anisotropy):
    frame[["x", "y"]] = (frame[["x", "y"]] / 5).round() * 0.05
    moved = frame.assign(
        x=frame.x * 1000 + 512345.6, y=frame.y * 1000 + 5212345.7, a=frame.a * 1e-6, b=frame.b * 1e3 + 1e6
    )
    model = bg.LMC([bg.Nugget(), bg.Exponential(name="short"), bg.Exponential(name="long", **anisotropy)])
    before, after = (density_of(model, samples_of(f), neighbours) for f in (frame, moved))
    points = before.centre + np.random.default_rng(0).normal(size=(4, len(before.centre))) / 2
    expected = -(frame.a.count() - 1) * np.log(1e-6) - (frame.b.count() - 1) * np.log(1e3)
    np.testing.assert_allclose([after(x)[0] - before(x)[0] for x in points], expected, atol=1e-6)
    old, new = before.parameters(points), after.parameters(points)
    np.testing.assert_allclose(new["long_range"], 1000 * old["long_range"], rtol=1e-8)
    np.testing.assert_allclose(new["short_sill"], np.outer([1e-6, 1e3], [1e-6, 1e3]) * old["short_sill"], rtol=1e-7)


def test_the_likelihood_of_heterotopic_data_with_replicates_equals_a_dense_one(frame, samples_of):
    frame = pd.concat([frame, frame[:5].assign(a=frame.a + 0.3, b=frame.b - 0.2)], ignore_index=True)
    model = bg.LMC([bg.Nugget(), bg.Exponential(name="e")]).to_pymc(samples_of(frame), solver="exact")
    names = ["likelihood", "nugget_sill", "e_sill", "e_range"]
    with without_compiler():
        outputs = model.replace_rvs_by_values([model[name] for name in names])
        function = model.compile_fn(outputs, inputs=model.value_vars, mode="FAST_COMPILE")
        likelihood, *parameters = function({name: x + 0.3 for name, x in model.initial_point().items()})
    matrix, design, values, _ = oracles.stacked(frame, *parameters)
    assert likelihood == pytest.approx(oracles.restricted_density(np.linalg.inv(matrix), values, design), rel=1e-12)


@pytest.mark.slow
def test_pymc_samples_the_model_and_a_users_extension(fit):
    with fit.model.to_pymc(fit.samples) as model:
        pm.Normal("earlier_survey", pm.math.log(model["exponential_range"]), 0.02, observed=np.log(45.0))
        trace = pm.sample(200, tune=200, chains=2, nuts_sampler="nutpie", random_seed=0, progressbar=False)
    assert trace["posterior"]["exponential_range"].median() == pytest.approx(45, rel=0.02)
    ours, theirs = (t["posterior"]["exponential_correlation"][..., 0, 1] for t in (fit.idata, trace))
    assert abs(ours.mean() - theirs.mean()) < ours.std()
