"""Each approximation measures its own error, refines, and says when that is not enough."""

import numpy as np
import pandas as pd
import pytest
import shapely
import surveys
import xarray as xr
from numpy.testing import assert_allclose

import bayesgeo as bg
from bayesgeo.kriging import accuracy, borrowing, field_plans, local
from bayesgeo.likelihood import limits


@pytest.fixture(scope="module")
def noisy():
    """A large nugget and a long range, under which the nearest values do not screen the rest."""
    rng = np.random.default_rng(0)
    model = bg.LMC([bg.Nugget(sill=1), bg.Exponential(name="long", sill=1, range=80)], mean=bg.Mean(known={"a": 0}))
    case = surveys.simulated(model, "a", rng.uniform(0, 100, (900, 2)), 0, np.eye(2), rng)
    fit = case.fit()
    return fit, case.targets, fit.components(case.targets).sel(structure="long")


@pytest.fixture
def local_only(monkeypatch):
    monkeypatch.setattr(limits, "GLOBAL_VALUES", 50)
    monkeypatch.setattr(limits, "FALLBACK_BYTES", 0)
    monkeypatch.setattr(local, "EXACT_REFERENCE", 0)
    monkeypatch.setattr(local, "NEAREST", 8)
    monkeypatch.setattr(local, "_PATCH_VALUES", 20)


def true_error(found, expected):
    moments = [(each["mean"].to_numpy(), each["sd"].to_numpy()) for each in (found.sel(structure="long"), expected)]
    return np.sqrt(np.mean(surveys.errors_in_sds(*moments) ** 2))


def test_local_systems_grow_until_their_error_is_small(noisy, local_only):
    fit, targets, exact = noisy
    assert exact.attrs["neighbourhood_error"] == 0
    assert true_error(fit.components(targets), exact) < 0.05


def test_local_systems_that_cannot_grow_warn_with_their_error(noisy, local_only, monkeypatch):
    fit, targets, exact = noisy
    monkeypatch.setattr(local, "_ladder", lambda _: iter([local.Reach(8, has_distant=False)]))
    with pytest.warns(bg.ReliabilityWarning, match=r"by about 0\.\d\d kriging sd"):
        found = fit.components(targets)
    assert found.attrs["neighbourhood_error"] == pytest.approx(true_error(found, exact), rel=0.4)


def test_one_system_takes_over_where_patches_fail_and_it_is_possible(noisy, local_only, monkeypatch):
    fit, targets, exact = noisy
    monkeypatch.setattr(local, "_ladder", lambda _: iter([local.Reach(8, has_distant=False)]))
    monkeypatch.setattr(limits, "FALLBACK_BYTES", 1e9)
    xr.testing.assert_allclose(fit.components(targets).sel(structure="long"), exact)


def test_a_regions_error_is_measured_over_all_of_it(noisy, local_only, monkeypatch):
    fit, _, _ = noisy
    region = bg.Regions({"all": shapely.box(0, 0, 100, 100)})
    exact = fit.predict(region, neighbourhood="global")
    monkeypatch.setattr(local, "_ladder", lambda _: iter([local.Reach(4, has_distant=False)]))
    with pytest.warns(bg.ReliabilityWarning, match="kriging sd"):
        found = fit.predict(region)
    error = np.hypot(found["mean"] - exact["mean"], found["sd"] - exact["sd"]) / exact["sd"]
    assert found.attrs["neighbourhood_error"] == pytest.approx(error.item(), rel=0.3)


def test_components_add_up_though_they_need_wider_systems_than_their_sum(noisy, local_only):
    fit, targets, _ = noisy
    assert_allclose(fit.components(targets)["mean"].sum("structure"), fit.predict(targets)["mean"], atol=1e-10)


def test_realisations_of_a_closely_fixed_field_have_the_kriging_sd_or_say_how_much_more(monkeypatch):
    x, y = np.random.default_rng(0).uniform(0, 100, (2, 150))
    samples = bg.Samples(pd.DataFrame({"x": x, "y": y, "a": np.sin(x / 25) + np.cos(y / 30)}), ["x", "y"], ["a"])
    fit = bg.LMC([bg.Nugget(sill=1e-6), bg.Gaussian(sill=1, range=60)]).fit(samples)
    grid = bg.Grid(x=np.linspace(10, 90, 40), y=np.linspace(10, 90, 40))
    sd = fit.predict(grid)["sd"]
    assert (fit.simulate(grid, 100, seed=0).std("draw") / sd).median() == pytest.approx(1, abs=0.05)

    monkeypatch.setattr(field_plans, "MOST_EXACT_VALUES", 0)
    with pytest.warns(bg.ReliabilityWarning, match="more widely than the kriging sd"):
        drawn = fit.simulate(grid, 100, seed=0)
    assert (drawn.std("draw") / sd).median() == pytest.approx(1 + drawn.attrs["spread_error"], rel=0.15)
    assert bg.realisations.summary(drawn).attrs["spread_error"] == drawn.attrs["spread_error"]


def test_an_error_that_could_not_be_measured_is_not_taken_for_none():
    errors = accuracy.MeasuredErrors(accuracy.VARIOGRAM)
    errors.record(accuracy.VARIOGRAM, np.nan)
    errors.record(accuracy.VARIOGRAM, 0.001)
    with pytest.warns(bg.ReliabilityWarning, match="nan"):
        errors.attach(xr.Dataset())


def test_the_variogram_error_is_that_of_the_fields(monkeypatch):
    """On three neighbours it is large enough to be seen in realisations."""
    model = bg.LMC([bg.Gaussian(sill=1, range=12)])
    line = bg.Grid(x=np.arange(40.0), y=np.arange(40.0))
    monkeypatch.setattr(field_plans, "NEIGHBOURS", 3)
    with monkeypatch.context() as patch:
        patch.setattr("bayesgeo.problem.geometry.blocks._FIRST_BLOCK", 20)
        patch.setattr(field_plans, "_MOST_GROWTHS", 0)
        with pytest.warns(bg.ReliabilityWarning, match="variogram of the simulated fields"):
            drawn = model.simulate(line, variables="a", draws=2000, seed=0)
    misses = (drawn.diff("x") ** 2).mean("draw") / 2 - (1 - np.exp(-3 / 144))
    seen = float(np.sqrt((misses**2).mean()))
    assert 0.01 < seen < 1.5 * drawn.attrs["variogram_error"]

    monkeypatch.setattr(field_plans, "NEIGHBOURS", 20)
    assert model.simulate(line, variables="a", draws=1, seed=0).attrs["variogram_error"] < 0.015


def test_each_draw_of_a_wide_prior_gets_a_plan_in_its_own_metric(samples_of, frame, monkeypatch):
    monkeypatch.setattr(field_plans, "EXACT_VALUES", 0)
    monkeypatch.setattr("bayesgeo.problem.geometry.blocks._FIRST_BLOCK", 40)
    monkeypatch.setattr(field_plans, "NEIGHBOURS", 30)
    model = bg.LMC([bg.Exponential(range=200, ratio=0.01, azimuth="free")])
    drawn = model.simulate(bg.Grid.around(samples_of(frame), 5), samples_of(frame), draws=6, seed=0)
    assert 0 < drawn.attrs["variogram_error"] < 0.02


@pytest.fixture
def borrowing_draws(monkeypatch):
    monkeypatch.setattr("bayesgeo.api.mapping.default_sizes", lambda *_: (64, 16))


def test_a_regions_sd_does_not_depend_on_the_other_regions(fit, borrowing_draws):
    boxes = {"small": shapely.box(50, 50, 51, 51), "big": shapely.box(10, 10, 90, 90)}
    together = fit.components(bg.Regions(boxes))["sd"]
    for name, box in boxes.items():
        assert_allclose(fit.components(bg.Regions({name: box}))["sd"][..., 0], together.sel(region=name))


def test_borrowed_variances_measure_their_error_and_stop_when_it_is_too_large(fit, borrowing_draws, monkeypatch):
    targets = pd.DataFrame({"x": [3.0, 40, 77, 140], "y": [9.0, 55, 20, 50]})
    exact = fit.components(targets, draws=64)
    borrowed = fit.components(targets)
    assert 0 < borrowed.attrs["variance_error"] <= 0.03
    assert (
        np.sqrt(((borrowed["sd"] / exact["sd"] - 1) ** 2).mean("point")).max()
        <= borrowed.attrs["variance_error"] * 1.05
    )
    monkeypatch.setattr(borrowing, "LARGEST_ERROR", 1e-9)
    xr.testing.assert_allclose(fit.components(targets), exact)


def test_vecchias_leave_one_out_terms_are_those_of_the_exact_likelihood(fit):
    """The same parameters are put through the exact solver, one draw at a time."""
    with pytest.warns(bg.ReliabilityWarning):
        rough = fit.model.fit(fit.samples, seed=0, neighbours=12, draws=20, tune=40)
    assert 0 < rough.diagnostics.leave_one_out_error < 0.1
    for draw in (3, 17):
        drawn = rough.idata["posterior"].isel(chain=1, draw=draw)
        structures = [
            bg.Nugget(sill=drawn["nugget_sill"]),
            bg.Exponential(sill=drawn["exponential_sill"], range=drawn["exponential_range"].item()),
        ]
        exact = bg.LMC(structures, transform="log").fit(fit.samples).idata["log_likelihood"]["value"]
        assert abs((rough.idata["log_likelihood"]["value"][1, draw] - exact[0, 0]).sum()) < 0.5


@pytest.mark.parametrize("name", ["section", "dipping"])
def test_a_search_ellipsoid_is_a_sphere_in_stretched_coordinates(name):
    case = surveys.CASES[name]()
    plain = surveys.stretched(case)
    expected = plain.fit().predict(plain.targets, neighbourhood=bg.Moving(3, radius=60, sectors=4))
    anisotropy = surveys.SECTION if name == "section" else surveys.DIPPING
    for ellipsoid in ("model", bg.Ellipsoid(**anisotropy)):
        found = case.fit().predict(case.targets, neighbourhood=bg.Moving(3, radius=60, sectors=4, ellipsoid=ellipsoid))
        assert_allclose(found["mean"], expected["mean"], atol=1e-6)
    assert not np.allclose(case.fit().predict(case.targets, neighbourhood=12)["mean"], expected["mean"], atol=0.01)


def test_an_ellipsoid_that_cannot_be_used_is_refused(fixed_fit, frame):
    with pytest.raises(bg.InputError, match='"model"'):
        bg.Moving(ellipsoid="auto")
    with pytest.raises(bg.InputError, match="at most 1"):
        bg.Ellipsoid(ratio=2)
    with pytest.raises(bg.InputError, match="dip of an ellipsoid has no meaning"):
        fixed_fit.predict(frame, neighbourhood=bg.Moving(ellipsoid=bg.Ellipsoid(dip=10)))


def test_a_slope_along_a_thin_structure_keeps_its_digits():
    rng = np.random.default_rng(0)
    model = bg.LMC([bg.Nugget(sill=0.05), bg.Gaussian(sill=1, range=40, azimuth=90, ratio=1e-4)])
    case = surveys.simulated(model, "a", rng.uniform(0, 100, (40, 2)), 0, np.diag([1, 1e-4]), rng)
    plain = case.moved(np.diag([1, 1e4]), lambda structure: bg.Gaussian(sill=1, range=40))
    found, expected = (each.fit().predict(each.targets, derivative=[1, 0], without="nugget") for each in (case, plain))
    assert_allclose(found["sd"], expected["sd"], rtol=1e-4)
