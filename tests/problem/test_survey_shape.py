"""The default priors of anisotropic structures, against the invariances that they promise."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.api.description import problem_of
from bayesgeo.covariance import anisotropy
from bayesgeo.graph.numpy_backend import compile_graph
from bayesgeo.problem.geometry.resolution import metric_resolution
from bayesgeo.problem.geometry.survey_shape import survey_lengths
from bayesgeo.problem.scales import measure_scales

FREE = "free"
SCATTER = np.random.default_rng(0).uniform(0, 100, (80, 3))
GRID = 10.0 * np.indices((9, 9)).reshape(2, -1).T
STEPS = np.arange(50.0)[:, None]
UTM_ORIGIN = np.array([512345.67, 6123456.78, 412.3])
HEADING_30 = np.array([0.5, np.sqrt(0.75)])


def drillholes(dip=90, length=40):
    """Samples 1 m apart, down 16 holes that lie 100 m apart."""
    collars = 100.0 * np.indices((4, 4, 1)).reshape(3, -1).T
    down = np.array([np.cos(np.radians(dip)), 0, -np.sin(np.radians(dip))])
    return (collars[:, None] + np.arange(length)[:, None] * down).reshape(-1, 3)


class ScaledPrior:
    """A model's prior on a survey, as a function of its latent variables."""

    def __init__(self, model, places, variables="ab"):
        axes = list("xyz"[: places.shape[1]])
        values = np.random.default_rng(1).normal(size=(len(places), len(variables)))
        frame = pd.DataFrame(np.hstack([places, values]), columns=[*axes, *variables])
        problem = problem_of(model, bg.Samples(frame, axes, list(variables)))
        with pm.Model() as declared_in:
            outputs = problem.family.priors.declare(measure_scales(problem.family, problem.observations))
        self.latents = declared_in.free_RVs
        # Two priors are the same only if the latent variables' own distributions are, too.
        for latent in self.latents:
            for index, argument in enumerate(latent.owner.op.dist_params(latent.owner)):
                outputs[f"{latent.name} argument {index}"] = argument
        self.names = list(outputs)
        self.function = compile_graph(self.latents, list(outputs.values()))

    def at(self, **chosen):
        """The parameters at the chosen latent values, and at arbitrary but repeatable ones for the rest."""
        rng = np.random.default_rng(2)
        arbitrary = {latent.name: rng.uniform(0.3, 1.2, latent.type.shape) for latent in self.latents}
        assert chosen.keys() <= arbitrary.keys()
        values = [np.asarray(value, float) for value in (arbitrary | chosen).values()]
        return dict(zip(self.names, self.function(*values), strict=True))


def one_structure(places, **settings):
    return ScaledPrior(bg.LMC([bg.Nugget(), bg.Exponential(name="e", **settings)]), places, "a")


def ranges_along_axes(parameters, ndim):
    angles_and_ratios = {name: parameters[f"e_{name}"] for name in anisotropy.ANISOTROPY if f"e_{name}" in parameters}
    return parameters["e_range"] / np.linalg.norm(anisotropy.metric_matrix(angles_and_ratios, ndim), axis=0)


def lengths_of(places, **settings):
    return survey_lengths(anisotropy.settings(bg.Exponential(**settings), places.shape[1]), places)


MODELS = {
    "delay": lambda fixed: bg.LMC([bg.Nugget(), bg.Exponential(**fixed), bg.Exponential(delay=FREE, **fixed)]),
    "shift": lambda fixed: bg.BMC([bg.Nugget(), bg.Spherical(**fixed), bg.Power(**fixed)]),
    "frequency": lambda fixed: bg.BMC([bg.Nugget(), bg.Exponential(**fixed)], form="modulated"),
    "component delay": lambda fixed: bg.LCCM([bg.Exponential(**fixed), bg.Gaussian(component_delay=FREE, **fixed)]),
}
SECTION = {"azimuth": 70, "ratio": 1e-4}
DIPPING = {"azimuth": 30, "ratio": 0.2, "dip": 20, "rake": 50, "vertical_ratio": 1e-4}


@pytest.mark.parametrize(
    ("name", "fixed"),
    [("delay", DIPPING), ("shift", SECTION), ("frequency", DIPPING), ("component delay", SECTION)],
    ids=list(MODELS),
)
def test_a_fixed_anisotropy_has_the_prior_of_an_isotropic_model_in_its_own_metric(name, fixed):
    ndim = 3 if "dip" in fixed else 2
    metric = anisotropy.metric_matrix(fixed, ndim)
    places = SCATTER[:, :ndim]
    expected = ScaledPrior(MODELS[name]({}), places).at()
    found = ScaledPrior(MODELS[name](fixed), places @ np.linalg.inv(metric).T).at()
    for parameter, value in expected.items():
        in_metric = found[parameter]
        if parameter.endswith(("_delay", "_shift")):
            in_metric = in_metric @ metric.T
        elif parameter.endswith("_frequency"):
            in_metric = in_metric @ np.linalg.inv(metric)
        assert_allclose(in_metric, value, rtol=1e-6, atol=1e-9, err_msg=parameter)


@pytest.mark.parametrize("places", [SCATTER, drillholes(dip=60)], ids=["scatter", "holes"])
def test_a_free_vertical_ratio_moves_with_the_vertical_axis(places):
    settings = {"ratio": FREE, "vertical_ratio": FREE}
    before = one_structure(places, **settings).at()
    for factor in (1e-4, 1e4):
        after = one_structure(places * [1, 1, factor], **settings).at()
        assert_allclose(ranges_along_axes(after, 3), ranges_along_axes(before, 3) * [1, 1, factor], rtol=1e-6)
        assert_allclose([after["nugget_sill"], after["e_sill"]], [before["nugget_sill"], before["e_sill"]], rtol=1e-6)


@pytest.mark.parametrize("factors", [(1e-4, 1), (1, 1e4)], ids=str)
def test_a_free_ratio_under_a_fixed_azimuth_moves_with_either_axis(factors):
    # The prior levels off near its limit of 1, so the survey is a long one to begin with.
    places = SCATTER[:, :2] * [1, 1000]
    before = one_structure(places, azimuth=0).at()
    after = one_structure(places * factors, azimuth=0).at()
    assert_allclose(ranges_along_axes(after, 2), ranges_along_axes(before, 2) * factors, rtol=1e-4)
    assert_allclose(after["e_sill"], before["e_sill"], rtol=1e-4)


@pytest.mark.parametrize("places", [SCATTER[:, :2], GRID], ids=["scatter", "grid"])
def test_a_free_ellipse_moves_with_either_axis(places):
    def mean_log_ranges(survey):
        """Averaged round a circle of latent vectors, since their prior is the same in all directions."""
        prior = one_structure(survey, ratio=FREE)
        angles = np.linspace(0, 2 * np.pi, 64, endpoint=False)
        draws = [prior.at(e_ellipse_latent=[np.cos(angle), np.sin(angle)]) for angle in angles]
        return np.mean([np.log(ranges_along_axes(draw, 2)) for draw in draws], axis=0)

    before = mean_log_ranges(places)
    for factors in [(1e4, 1), (1, 1e-4)]:
        assert_allclose(mean_log_ranges(places * factors), before + np.log(factors), atol=1e-6)


def test_a_ratio_of_one_in_ten_thousand_lies_within_the_tails_on_a_square_survey():
    assert one_structure(GRID, azimuth=0).at(e_ratio_latent=-2.8)["e_ratio"] < 1e-4
    assert one_structure(GRID, ratio=FREE).at(e_ellipse_latent=[2.5, 2.5])["e_ratio"] < 1e-4
    cube = 10.0 * np.indices((5, 5, 5)).reshape(3, -1).T
    layered = one_structure(cube, vertical_ratio=FREE)
    assert layered.at(e_vertical_ratio_latent=-2.8)["e_vertical_ratio"] < 1e-4
    assert layered.at(e_vertical_ratio_latent=0)["e_vertical_ratio"] == pytest.approx(1)


@pytest.mark.parametrize(("dip", "length"), [(90, 40), (60, 40), (45, 300)])
def test_the_short_lag_of_drillholes_is_the_distance_between_holes(dip, length):
    assert lengths_of(drillholes(dip, length), vertical_ratio=FREE).short_lag == pytest.approx(100, rel=0.05)


def test_the_expected_thickness_is_the_geometric_mean_of_those_of_spacing_and_extent():
    places = drillholes()
    by_extent = places[:, 2].std() / places[:, 0].std()
    assert lengths_of(places, vertical_ratio=FREE).thickness == pytest.approx(np.sqrt(by_extent / 100))


DEGENERATE = {
    "one hole": STEPS * [0, 0, -1],
    "one inclined hole": STEPS * [0.5, 0.2, -1] + UTM_ORIGIN,
    "one level": SCATTER * [1, 1, 0] + UTM_ORIGIN,
    "a line": STEPS * HEADING_30 + UTM_ORIGIN[:2],
    "three sites": SCATTER[:3],
    "three sites on a map": SCATTER[:3, :2],
}


@pytest.mark.parametrize("azimuth", [30, FREE])
@pytest.mark.parametrize(
    "places",
    [
        *(pytest.param(places, id=name) for name, places in DEGENERATE.items()),
        pytest.param(DEGENERATE["one hole"] + UTM_ORIGIN, id="one hole, far away"),
    ],
)
def test_a_degenerate_survey_has_lengths_of_its_own_size(places, azimuth):
    vertical = {"vertical_ratio": FREE} if places.shape[1] == 3 else {}
    lengths = lengths_of(places, azimuth=azimuth, ratio=FREE, **vertical)
    assert np.linalg.cond(lengths.stretch) < 1000
    assert 0.1 < lengths.short_lag < 1000
    assert 1 < lengths.extent < 1000


def test_a_line_along_a_fixed_azimuth_is_resolved_like_one_along_an_axis():
    def step(azimuth, heading):
        family = bg.LMC([bg.Gaussian(azimuth=azimuth, ratio=0.5)])._family()
        return metric_resolution(family, STEPS * heading, {}).step_along(heading)

    assert step(30, HEADING_30) == pytest.approx(step(0, np.array([0.0, 1.0])))
