"""Figures, tables and the report for more variables than can be listed pair by pair."""

import re
from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import LogNorm
from numpy.testing import assert_allclose, assert_array_equal
from wide_surveys import GROUP, NAMES, true_sills

import bayesgeo as bg
from bayesgeo.cli import main
from bayesgeo.output.parameter_tables import drift_table
from bayesgeo.output.report_factors import matched_to
from bayesgeo.output.report_maps import Maps

GRID = bg.Grid(x=[10, 40, 70], y=[20, 60])


@pytest.fixture(scope="module")
def true_fit(wide_fit):
    """The same survey under one draw, which is quick to map."""
    posterior = wide_fit.idata["posterior"].to_dataset().isel(chain=[0], draw=[0])
    return replace(wide_fit, idata=xr.DataTree.from_dict({"posterior": posterior}), diagnostics=bg.Diagnostics())


def titled(figure):
    return [axes for axes in figure.axes if axes.get_title()]


def row_names(axes):
    return [label.get_text().replace(r"\$", "$") for label in axes.get_yticklabels()]


def test_correlations_are_heat_maps_with_the_groups_together_and_doubts_marked(wide_fit):
    figure = bg.plot.correlations(wide_fit, interval=0.999)
    figure.canvas.draw()
    nugget, short, long = titled(figure)
    names = row_names(long)
    groups = GROUP[[NAMES.index(name) for name in names]]
    assert np.count_nonzero(np.diff(groups)) == 2
    assert row_names(nugget) == row_names(short) == names

    draws = wide_fit.idata["posterior"]["long_correlation"].sel(variate=names, variate2=names)
    assert_allclose(long.images[0].get_array(), draws.median(["chain", "draw"]))
    is_bracketed = np.reshape([each.get_text().startswith("(") for each in long.texts], (12, 12))
    assert_array_equal(is_bracketed, groups[:, None] != groups)
    assert "18 of 66 pairs clear of zero" in long.get_title()


def test_larger_matrices_have_dots_in_place_of_numbers(wide_fit, monkeypatch):
    monkeypatch.setattr("bayesgeo.output.heat_maps._MOST_WRITTEN", 10)
    long = titled(bg.plot.correlations(wide_fit, interval=0.999))[-1]
    groups = GROUP[[NAMES.index(name) for name in row_names(long)]]
    assert_array_equal(long.lines[0].get_xydata()[:, ::-1], np.argwhere(groups[:, None] != groups))
    assert not long.texts


def test_shares_and_loadings_are_in_the_order_of_the_correlations(wide_fit):
    names = row_names(bg.plot.correlations(wide_fit).axes[0])
    shares = titled(bg.plot.scales(wide_fit))[-1]
    assert row_names(shares) == names
    sills = wide_fit.idata["posterior"].to_dataset().sel(variate=names[0], variate2=names[0])
    expected = 100 * sills["long_sill"] / (sills["nugget_sill"] + sills["short_sill"] + sills["long_sill"])
    assert shares.lines[-1].get_xdata()[0] == pytest.approx(expected.median())

    analysis = wide_fit.coregionalization.principal_components()
    table = titled(bg.plot.loadings(analysis, leading=4))[-1]
    assert row_names(table) == names
    expected = analysis["factor_correlation"].sel(structure="long", variate=names, factor=[1, 2, 3, 4])
    assert_allclose(table.images[0].get_array(), expected.median(["chain", "draw"]))


def test_two_groups_stay_apart_in_a_table_of_loadings(wide_fit):
    table = titled(bg.plot.loadings(wide_fit.coregionalization.canonical(NAMES[:5], NAMES[5:])))[-1]
    assert set(row_names(table)[:5]) == set(NAMES[:5])


def test_names_on_the_circle_point_to_their_variables_and_do_not_overlap(wide_fit):
    analysis = wide_fit.coregionalization.principal_components(varimax=3)
    figure = bg.plot.correlation_circle(analysis.sel(structure=["long"]))
    figure.canvas.draw()
    labels = figure.axes[0].texts
    medians = analysis["factor_correlation"].sel(structure="long", factor=[1, 2]).median(["chain", "draw"])
    assert len(labels) == len(NAMES)
    for label in labels:
        assert_allclose(label.xy, medians.sel(variate=label.get_text().replace(r"\$", "$")))
    boxes = [label.get_bbox_patch().get_window_extent().padded(-1) for label in labels]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))


def test_variograms_are_the_direct_ones_unless_pairs_are_named(wide_fit):
    assert [axes.get_title().replace(r"\$", "$") for axes in titled(bg.plot.variograms(wide_fit))] == NAMES
    (axes,) = bg.plot.variograms(wide_fit, pairs=[("Ba", "Ag")]).axes
    median, hull, *_ = axes.lines
    for line, function in ((median, wide_fit.coregionalization.variogram), (hull, wide_fit.coregionalization.hull)):
        expected = function(line.get_xdata()).sel(variate="Ba", variate2="Ag")
        assert_allclose(line.get_ydata(), expected.median(["chain", "draw"]))

    experimental = wide_fit.variogram()
    (axes,) = bg.plot.variograms(experimental, pairs=[("Ba", "Ag")]).axes
    assert_allclose(axes.collections[0].get_offsets()[:, 1], experimental["gamma"].sel(variate="Ba", variate2="Ag"))
    for pairs, message in ([("Ba", "Au")], "Au"), (["Ba", "Ag"], "list of pairs"), ([], "list of pairs"):
        with pytest.raises(bg.InputError, match=message):
            bg.plot.variograms(experimental, pairs=pairs)


def test_the_check_shows_the_p_value_of_every_pair(true_fit):
    result = true_fit.check_variograms(4, draws=10, seed=0)
    *direct, table = titled(bg.plot.variogram_check(result))
    names = row_names(table)
    assert len(direct) == len(NAMES)
    assert_array_equal(table.images[0].get_array(), result["p_value"].sel(variate=names, variate2=names))


def test_codispersions_are_heat_maps_at_a_few_lags(true_fit):
    result = true_fit.coregionalization.codispersion(np.arange(0, 40, 4))
    panels = titled(bg.plot.curves(result))
    names = row_names(panels[-1])
    assert [axes.get_title() for axes in panels] == ["lag 4", "lag 8", "lag 16", "lag 36"]
    assert_allclose(panels[-1].images[0].get_array(), result.sel(lag=36, variate=names, variate2=names).squeeze())


def test_cross_covariances_take_the_pairs_that_correlate_most(true_fit):
    titles = [axes.get_title().replace(r"\$", "$") for axes in bg.plot.cross_covariances(true_fit).axes[::3]]
    pairs = [[NAMES.index(name) for name in title.removesuffix(" at x").split(" at x + h with ")] for title in titles]
    posterior = true_fit.idata["posterior"]
    total = sum(posterior[f"{name}_sill"].to_numpy()[0, 0] for name in true_sills())
    correlations = total / np.sqrt(np.outer(np.diag(total), np.diag(total)))
    assert_allclose([correlations[i, j] for i, j in pairs], np.sort(correlations[np.tril_indices(12, -1)])[:-7:-1])


def test_a_sheet_of_maps_has_logarithmic_colours_and_relative_widths_for_concentrations(true_fit):
    maps = true_fit.predict(GRID, thresholds={"Al": 1})
    for field in ("median", "lower", "upper"):
        maps[field].loc["Ag"] = np.exp(9 * maps[field].sel(variate="Ag"))
    figure = bg.plot.maps(maps, samples=true_fit.samples)
    figure.canvas.draw()
    median, width, other_median, other_width, chance, *rest = (axes.collections[0] for axes in titled(figure))
    silver = maps.sel(variate="Ag")
    assert isinstance(median.norm, LogNorm)
    assert not isinstance(other_median.norm, LogNorm)
    assert_array_equal(median.get_array(), silver["median"])
    assert_allclose(width.get_array(), 100 * (silver["upper"] - silver["lower"]) / silver["median"])
    assert_allclose(other_width.get_array(), (maps["upper"] - maps["lower"]).sel(variate="Al"))
    assert (chance.get_clim(), len(rest)) == ((0, 1), 20)


def test_calibration_has_a_row_for_each_variable(true_fit):
    scores = true_fit.cross_validate()
    axes = bg.plot.calibration(scores).axes
    assert row_names(axes[0]) == NAMES
    assert_allclose(axes[-1].collections[-1].get_offsets()[:, 0], 100 * scores["coverage"])


@pytest.mark.parametrize(
    ("draw", "panels"),
    [
        (lambda fit: bg.plot.samples(fit.samples), 12),
        (lambda fit: bg.plot.samples(bg.Samples(fit.samples.to_frame(), "x", NAMES)), 12),
        (lambda fit: bg.plot.maps(fit.predict(GRID).isel(y=0)), 12),
        (lambda fit: bg.plot.maps(fit.predict(GRID.to_frame())), 24),
        (lambda fit: bg.plot.components(fit.components(GRID), structures="long"), 24),
        (lambda fit: bg.plot.realisations(fit.simulate(GRID, 1, 0)), 12),
        (lambda fit: bg.plot.variogram_map(bg.structural.variogram_map(fit.samples, cells=2), least_pairs=1), 12),
        (lambda fit: bg.plot.curves(fit.variogram().sel(variate=["Ag"])), 12),
        (lambda fit: bg.plot.curves(fit.coregionalization.dispersion([[5], [20], [80]]), "eigenvectors"), 12),
    ],
)
def test_smoke_other_figures_fit_on_a_page(draw, panels, true_fit):
    figure = draw(true_fit)
    figure.canvas.draw()
    assert len(titled(figure)) == panels
    assert (figure.get_size_inches() < 13).all()


def test_mapped_factors_take_the_numbers_and_signs_of_the_loadings(true_fit):
    analysis = true_fit.coregionalization.principal_components()
    maps = true_fit.factors(GRID)
    signs = xr.DataArray(np.resize([1, -1], 12), dims="factor")
    mixed_up = maps.assign(mean=maps["mean"] * signs, loading=maps["loading"] * signs).roll(factor=1)
    xr.testing.assert_allclose(matched_to(analysis, mixed_up), maps)


def test_the_report_has_factors_and_does_not_grow_with_the_pairs(true_fit, tmp_path):
    true_fit.report(tmp_path / "r.html", GRID, {"<b>": 0.5})
    page = (tmp_path / "r.html").read_text("utf-8")
    assert ">Factors</h2>" in page
    assert "Not shown" not in page
    assert "<b>" not in page
    assert (page.count("<img"), page.count("<svg")) == (9, 4)
    assert page.count("<tr") < 5 * len(NAMES)


def test_the_means_are_tabulated_from_their_draws_without_a_solve(wide_fit, monkeypatch):
    drift = np.linspace(0, 1, 120).reshape(2, 60, 1)
    posterior = wide_fit.idata["posterior"].to_dataset().assign(drift=(("chain", "draw", "coefficient"), drift))
    idata = xr.DataTree.from_dict({"posterior": posterior.assign_coords(coefficient=["Ag: constant"])})
    monkeypatch.delattr(bg.Fit, "drift")
    table = drift_table(replace(wide_fit, idata=idata))
    assert_allclose(table.loc["Ag: constant"], [0.5, drift.std(), 0.05, 0.95])


def test_a_notebook_shows_a_row_for_each_variable(wide_fit):
    display = wide_fit._repr_html_()
    median = wide_fit.idata["posterior"]["nugget_sill"].sel(variate="<b>", variate2="<b>").median().item()
    assert re.search(rf"&lt;b&gt;</th>\s*<td>{median:.3g} \(", display)
    assert display.count("<tr") == len(NAMES) + 4


@pytest.mark.parametrize(("is_terminal", "pairs"), [(True, 12), (False, 78)])
def test_a_terminal_gets_the_direct_variograms_and_a_pipe_gets_all(
    is_terminal, pairs, wide_fit, tmp_path, capsys, monkeypatch
):
    names = [f"v{index}" for index in range(12)]
    wide_fit.samples.to_frame().set_axis(["x", "y", *names], axis=1).to_csv(tmp_path / "lab.csv", index=False)
    monkeypatch.setattr("sys.stdout.isatty", lambda: is_terminal)
    main(["variogram", str(tmp_path / "lab.csv"), "--variables", *names, "--edges", "2"])
    assert len(re.findall(r"v\d+ +v\d+", capsys.readouterr().out)) == 2 * pairs


def test_a_costly_report_mixes_fewer_draws_and_says_so(wide_fit, monkeypatch):
    monkeypatch.setattr("bayesgeo.output.report_maps._COSTLY_VALUES", 100)
    monkeypatch.setattr("bayesgeo.output.report_maps._DRAWS_OF_COSTLY_MAPS", 4)
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda *_, **__: None)
    maps = Maps(wide_fit, wide_fit._problem, lambda: GRID, None, progress=False)
    texts = [part.get("text") for part in maps.section(essential=True).parts]
    assert "To save time, these maps mix only 4 of the posterior's draws." in texts
    full = wide_fit.predict(GRID)
    assert 0 < (abs(maps.predictions["median"] - full["median"]) / full["sd"]).max() < 0.2
