"""Each figure draws the numbers that it was given."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import bayesgeo as bg


def shown(figure):
    figure.canvas.draw()
    return [axes for axes in figure.axes if axes.get_visible() and axes.get_label() != "<colorbar>"]


def test_the_variogram_matrix_has_points_a_band_and_the_hull(fit):
    _, cross, _ = shown(bg.plot.variograms(fit))
    data, (median, upper, lower, _) = fit.variogram().sel(variate="b", variate2="a"), cross.lines
    assert_allclose(cross.collections[0].get_offsets(), np.c_[data["distance"], data["gamma"]])
    model = fit.coregionalization.variogram(median.get_xdata())[..., 1, 0].median(["chain", "draw"])
    assert_allclose(median.get_ydata(), model, atol=0.03)
    assert (lower.get_ydata() == -upper.get_ydata()).all()
    assert (upper.get_ydata() > median.get_ydata()).all()


def test_a_pair_with_no_common_site_says_so(frame, samples_of):
    apart = bg.variogram(samples_of(frame.assign(b=frame.b.where(frame.a.isna()))), azimuth=[0, 90])
    assert [len(axes.texts) > 0 for axes in shown(bg.plot.variograms(apart))] == [False, True, False]


@pytest.mark.parametrize(
    ("draw", "panels"),
    [
        (lambda fit: bg.plot.variogram_check(fit.check_variograms(draws=5)), 3),
        (lambda fit: bg.plot.variogram_map(bg.structural.variogram_map(fit.samples)), 3),
        (lambda fit: bg.plot.curves(bg.structural.cross_covariance(fit.samples, azimuth=0), "correlogram"), 4),
        (lambda fit: bg.plot.curves(bg.structural.border_effects(fit.samples, "a", [10, 30])), 6),
        (lambda fit: bg.plot.curves(bg.structural.multivariable(fit.variogram())), 1),
        (lambda fit: bg.plot.curves(fit.coregionalization.codispersion([1, 5, 20])), 1),
        (lambda fit: bg.plot.curves(fit.coregionalization.dispersion([5, 20, 80]), "by_scale"), 3),
        (lambda fit: bg.plot.curves(fit.coregionalization.dispersion(80, [0, 5, 20]), "eigenvectors"), 2),
        (lambda fit: bg.plot.correlation_circle(fit.coregionalization.principal_components(varimax=2)), 2),
        (lambda fit: bg.plot.loadings(fit.coregionalization.redundancy("a", "b")), 2),
        (lambda fit: bg.plot.loadings(bg.structural.diagonalisation(fit.variogram())), 2),
        (lambda fit: bg.plot.clusters(fit.clusters(fit.samples, 3, draws=4)), 2),
        (lambda fit: bg.plot.realisations(fit.simulate(fit.samples, 2, 0, block=9)), 4),
        (
            lambda fit: bg.plot.maps(
                bg.realisations.summary(bg.realisations.ratio(fit.simulate(bg.Grid(x=[1, 9], y=[1, 9])), "a", "b"))
            ),
            2,
        ),
    ],
)
def test_every_panel_holds_something(draw, panels, fit):
    found = shown(draw(fit))
    assert len(found) == panels
    assert all(np.isfinite(axes.dataLim.bounds).all() for axes in found)


def test_the_circle_puts_variables_at_their_correlations(true_model):
    result = true_model.coregionalization(["$a", "b"]).principal_components()
    spokes = shown(bg.plot.correlation_circle(result))[1].lines[2:]
    assert_allclose([line.get_xydata()[1] for line in spokes], result["factor_correlation"].squeeze()[1])


def test_the_wrong_result_is_named(fixed_fit):
    for plot in (bg.plot.curves, bg.plot.loadings, bg.plot.variogram_check, bg.plot.variogram_map, bg.plot.clusters):
        with pytest.raises(bg.InputError, match="This plot takes"):
            plot(fixed_fit)


def test_covariances_by_scale_are_drawn_with_what_two_scales_share():
    structures = [
        bg.Nugget(sill=0.2),
        bg.Exponential(name="u", sill=1, range=5),
        bg.Exponential(name="v", sill=1, range=20),
    ]
    model = bg.LCCM(structures, cross={"u/v": 0.4}).coregionalization("a")
    lags = np.linspace(0, 10, 11)
    lines = {
        line.get_label(): line.get_ydata()
        for line in bg.plot.curves(model.covariance(lags, by_scale=True)).axes[0].lines
    }
    np.testing.assert_allclose(
        sum(lines[name] for name in ("nugget", "u", "v", "u with v")), model.covariance(lags).squeeze()
    )
