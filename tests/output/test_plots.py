"""Figures hold the right numbers in the right places."""

import numpy as np
import oracles
import pytest

import bayesgeo as bg

GRID = bg.Grid(x=np.linspace(0, 100, 6), y=np.linspace(0, 50, 4))


def panel(figure, title):
    figure.canvas.draw()
    (axes,) = [each for each in figure.axes if each.get_title().startswith(title)]
    return axes


def test_maps_show_the_median_with_equal_aspect_and_units(fit):
    maps = fit.predict(GRID, thresholds={"b": 0.5}, draws=8)
    figure = bg.plot.maps(maps, samples=fit.samples)
    axes = panel(figure, "a: median")
    np.testing.assert_array_equal(axes.collections[0].get_array(), maps["median"].sel(variate="a"))
    assert axes.get_aspect() == 1
    assert axes.get_ylim()[1] < 60, "Samples beyond the grid must not widen the map."
    assert axes.get_ylabel() == "y (m)"
    assert axes.collections[0].colorbar.ax.get_ylabel() == "mg/kg"
    assert panel(figure, "Chance of b > 0.5").collections[0].get_clim() == (0, 1)


def test_components_and_factors_are_drawn_about_zero_without_the_nugget(fixed_fit):
    figure = bg.plot.components(fixed_fit.components(GRID), "b")
    assert [a.get_title() for a in figure.axes if a.get_title()] == ["b, exponential: mean", "b, exponential: sd"]
    assert sum(panel(figure, "b, exponential: mean").collections[0].get_clim()) == 0
    assert len([a for a in bg.plot.factors(fixed_fit.factors(GRID)).axes if a.get_title()]) == 4


def test_correlations_and_scales_mark_the_posterior_median(fit):
    posterior = fit.idata["posterior"]
    marker = panel(bg.plot.correlations(fit), "exponential").lines[-1]
    assert marker.get_xdata() == pytest.approx([np.median(posterior["exponential_correlation"][..., 0, 1])])
    marker = panel(bg.plot.scales(fit), "ranges").lines[-1]
    assert marker.get_xdata() == pytest.approx([np.median(posterior["exponential_range"])])


def test_lines_points_and_slices_are_drawn(true_model, samples_of, fixed_fit):
    line, solid = (true_model.fit(samples_of(oracles.simulated_frame(0, ndim=ndim))) for ndim in (1, 3))
    maps = line.predict(bg.Grid(x=[1, 2, 3]))
    drawn = panel(bg.plot.maps(maps, samples=line.samples), "a: median and 90%").lines[0]
    np.testing.assert_array_equal(drawn.get_ydata(), maps["median"][0])
    points = bg.plot.maps(fixed_fit.predict(GRID.to_frame()).sel(variate="b"))
    np.testing.assert_array_equal(panel(points, "b: median").collections[0].get_offsets(), GRID.to_frame())
    maps = solid.predict(bg.Grid(x=[1, 2, 3], y=[1, 2], z=[5, 6]))
    assert panel(bg.plot.maps(maps.sel(y=1)), "a: median").get_ylabel() == "z"
    with pytest.raises(bg.InputError, match="Take a slice"):
        bg.plot.maps(maps)


def test_names_stay_text(true_model, frame):
    names = [r"$x_\bad$", "<b>µS/cm"]
    fit = true_model.fit(bg.Samples(frame.rename(columns=dict(zip("ab", names, strict=True))), ["x", "y"], names))
    assert panel(bg.plot.maps(fit.predict(GRID)), r"\$x_\bad\$: median")
    assert "<b>µS/cm" in panel(bg.plot.correlations(fit), "nugget").get_yticklabels()[0].get_text()


def test_the_wrong_result_is_refused(fixed_fit):
    with pytest.raises(bg.InputError, match=r"fit\.components returns"):
        bg.plot.components(fixed_fit.predict(GRID))


def test_cross_covariances_split_into_even_and_odd_parts_along_the_delay():
    model = bg.LMC([bg.Spherical(sill=oracles.SILL, range=2, delay=[[0, 0], [3, 4]])]).coregionalization(["a", "b"])
    figure = bg.plot.cross_covariances(model)
    (lags, whole), (_, even), (_, odd) = (axes.lines[2].get_data() for axes in figure.axes)
    assert figure.axes[0].get_xlabel() == "lag along [0.6, 0.8]"
    assert (lags[whole.argmax()], whole.max()) == pytest.approx((5, 0.6))
    np.testing.assert_allclose([even + odd, even - odd], [whole, whole[::-1]], atol=1e-12)


def test_cross_covariances_reach_the_range_in_their_own_direction():
    model = bg.LMC([bg.Spherical(sill=oracles.SILL, range=200, azimuth=90, ratio=1e-3)]).coregionalization(["a", "b"])
    for direction, reach in (([1, 0], 200), ([0, 1], 0.2)):
        lags = bg.plot.cross_covariances(model, direction=direction).axes[0].lines[2].get_xdata()
        assert lags.max() == pytest.approx(reach)
