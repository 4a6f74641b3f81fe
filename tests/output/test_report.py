"""The report in a real browser, and the displays for notebooks."""

import os
import re
import shutil
from dataclasses import replace

import numpy as np
import oracles
import pandas as pd
import pytest
from playwright.sync_api import sync_playwright

import bayesgeo as bg

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)


@pytest.fixture(scope="module")
def visit():
    """Open a file, and return its page once that has loaded with no message and no request."""
    if not CHROMIUM and not os.environ.get("CI"):
        pytest.skip("Install Chromium to test the report in a browser.")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)

        messages = []

        def visit(path):
            page = browser.new_context(offline=True, timezone_id="Pacific/Auckland").new_page()
            events = []
            page.on("console", lambda message: messages.append(message.text))
            page.on("pageerror", lambda error: messages.append(str(error)))
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda message: events.append(str(message)))
            page.on("request", lambda request: events.append(request.url))
            page.goto(path.as_uri())
            page.wait_for_selector("#waiting", state="hidden", timeout=90_000)
            assert [each for each in events if not each.startswith("data:")] == [path.as_uri()]
            assert all(page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)"))
            return page

        yield visit
        browser.close()
        assert messages == []


@pytest.fixture(scope="module")
def written(fit, tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "r.html"
    fit.report(path, thresholds={"a": 20})
    return path


def pixel(page, x, y):
    """Where a point of the interactive map lies in the window."""
    page.locator("#plot").scroll_into_view_if_needed()
    return page.evaluate(
        """([x, y]) => {
            const plot = document.getElementById("plot");
            const box = plot.getBoundingClientRect();
            const { xaxis, yaxis } = plot._fullLayout;
            return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
        }""",
        [x, y],
    )


def read_at(page, x, y):
    """The lines of the label that appears under the pointer."""
    page.mouse.move(0, 0)
    page.wait_for_selector(".hovertext", state="detached")
    page.mouse.move(*pixel(page, x, y))
    page.wait_for_selector(".hovertext")
    return page.locator(".hovertext tspan.line").all_text_contents()


def number_in(line):
    return float(re.search(r": (-?[\d.]+)", line)[1])


def choose(page, subject, layer):
    page.select_option("#subject", label=subject)
    page.select_option("#layer", label=layer)


def shown_range(page):
    return page.evaluate("document.getElementById('plot')._fullLayout.xaxis.range")


def test_the_report_is_whole_and_needs_nothing_else(fit, written, visit):
    page = visit(written)
    assert "The sampler converged" in page.inner_text(".verdict.good")
    assert page.locator("h2").all_inner_texts() == [
        "Data",
        "Model and priors",
        "Variograms",
        "Correlations by scale",
        "Validation",
        "Maps",
    ]
    assert (page.locator("img").count(), page.locator(".note").count()) == (7, 0)
    assert f"{fit.idata['posterior']['exponential_range'].median().item():.3g}" in page.inner_text(
        "tr:has-text('exponential_range')"
    )
    page.set_viewport_size({"width": 400, "height": 800})
    assert page.evaluate("document.documentElement.scrollWidth") == 400
    with pytest.raises(bg.InputError, match="already exists"):
        fit.report(written)


def test_the_pointer_reads_what_the_fit_predicts_in_every_kind_of_layer(fit, written, visit):
    page = visit(written)
    page.uncheck("#with-samples")
    node = pd.DataFrame({"x": [30.0], "y": [60.0]})
    predicted = fit.predict(node, thresholds={"a": 20}).sel(variate="a").squeeze()
    *values, place = read_at(page, 30, 60)
    expected = [predicted["median"], 100 * predicted["exceedance"], predicted["lower"], predicted["upper"]]
    assert place == "x = 30 m, y = 60 m"
    assert [number_in(line) for line in values] == pytest.approx(np.array(expected), rel=0.02)

    others = {
        ("b", "Component exponential"): fit.components(node).sel(variate="b"),
        ("Factors of exponential", "Factor 1"): fit.factors(node).sel(factor=1),
    }
    for layer, result in others.items():
        choose(page, *layer)
        expected = result.sel(structure="exponential").squeeze()
        mean, sd, _ = read_at(page, 30, 60)
        assert [number_in(mean), number_in(sd)] == pytest.approx(
            expected[["mean", "sd"]].to_dataarray().values, rel=0.02
        )


def test_the_samples_of_the_variable_lie_on_its_map(fit, written, visit):
    page = visit(written)
    measured = fit.samples.to_frame().dropna(subset="a")
    assert page.locator("#plot .point").count() == len(measured) < len(fit.samples)
    sample = measured.iloc[0]
    assert read_at(page, sample["x"], sample["y"])[0] == f"Sample: a {sample['a']:.7g} mg/kg"


def test_a_zoom_outlasts_a_change_of_layer_and_a_finding_opens_its_own(written, visit):
    page = visit(written)
    whole = shown_range(page)
    page.mouse.move(*pixel(page, 20, 20))
    page.mouse.down()
    page.mouse.move(*pixel(page, 50, 50), steps=4)
    page.mouse.up()
    choose(page, "b", "High estimate")
    assert shown_range(page) == pytest.approx([20, 50], abs=1)
    page.click(".to-map a")
    assert page.locator("#controls option:checked").all_inner_texts() == ["a", "Chance above 20 mg/kg"]
    page.click("[data-title='Reset axes']")
    assert shown_range(page) == pytest.approx(whole)


def test_paper_has_the_findings_and_static_maps_in_place_of_the_controls(written, visit):
    page = visit(written)
    page.emulate_media(media="print")
    assert not page.is_visible("#explorer")
    assert page.locator(".findings section:visible").count() == 4
    captions = page.locator("figure:has(.plate:visible) figcaption").all_inner_texts()
    assert [caption.split(".")[0] for caption in captions] == [
        "Where limits are passed",
        "The components of a and b",
        "The leading factors of exponential",
    ]
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.is_visible(".verdict details p")


def test_no_script_runs_but_the_reports_own(written):
    policy = re.search(r'Content-Security-Policy" content="(.*?)"', written.read_text("utf-8"))[1]
    assert policy.startswith("default-src 'none'; img-src data:;")
    assert re.search(r"script-src( 'sha256-[\w+/=]+'){2};", policy)


def test_the_slider_goes_through_a_volume_with_the_samples_of_each_slice(true_model, samples_of, visit, tmp_path):
    frame = oracles.simulated_frame(0, ndim=3, missing=0)
    fit = true_model.fit(samples_of(frame))
    # The axes are out of order, and two of them fall.
    fit.report(tmp_path / "r.html", bg.Grid(z=[80, 50, 20], y=[90, 60, 30, 0], x=[0, 25, 50, 75, 100]))
    page = visit(tmp_path / "r.html")
    assert page.inner_text("#level-name") == "z = 50"
    for level, z in enumerate([20, 50, 80]):
        page.fill("#level", str(level))
        page.check("#with-samples")
        assert page.locator("#plot .point").count() == (abs(frame["z"] - z) < 15).sum()
        page.uncheck("#with-samples")
        expected = fit.predict(pd.DataFrame({"x": [25], "y": [60], "z": [z]}))["median"].sel(variate="a").item()
        assert number_in(read_at(page, 25, 60)[0]) == pytest.approx(expected, abs=0.006)


def test_a_series_is_read_at_its_own_dates_in_any_time_zone(true_model, visit, tmp_path):
    frame = oracles.simulated_frame(0, ndim=1)
    frame["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame["x"].rank(), "D")
    fit = true_model.fit(bg.Samples(frame, "day", ["a", "b"]))
    days = pd.DataFrame({"day": pd.to_datetime(["2024-03-20", "2024-03-05", "2024-03-10"])})
    fit.report(tmp_path / "r.html", days)
    median = fit.predict(days)["median"].sel(variate="a")[2].item()
    _, estimate, *_, place = read_at(visit(tmp_path / "r.html"), "2024-03-10", median)
    assert place == "day = 2024-03-10"
    assert number_in(estimate) == pytest.approx(median, abs=0.006)


def test_regions_are_named_in_the_findings_and_under_the_pointer(fixed_fit, visit, tmp_path):
    west = [(0, 0), (40, 0), (40, 40), (0, 40)]
    regions = bg.Regions({"<b>west": west, "%{x} &amp;": np.add(west, 50)})
    fixed_fit.report(tmp_path / "r.html", regions, {"a": 3})
    page = visit(tmp_path / "r.html")
    page.uncheck("#with-samples")
    assert [read_at(page, at, at)[0] for at in (20, 70)] == list(regions.shapes)
    chance = fixed_fit.predict(regions, thresholds={"a": 3})["exceedance"].sel(variate="a", region="<b>west").item()
    assert f"{chance:.0%} in <b>west" in page.inner_text(".findings")


def test_a_large_grid_is_thinned_and_the_page_says_so(fixed_fit, visit, tmp_path, monkeypatch):
    monkeypatch.setattr("bayesgeo.output.report_explorer._MOST_NUMBERS", 1000)
    fixed_fit.report(tmp_path / "r.html", bg.Grid(x=range(0, 100, 10), y=range(0, 100, 10)), {"a": 3})
    page = visit(tmp_path / "r.html")
    page.uncheck("#with-samples")
    assert "one target in 2 is drawn" in page.inner_text("#explorer")
    assert "100 mapped points" in page.inner_text(".findings")
    expected = fixed_fit.predict(pd.DataFrame({"x": [20], "y": [60]}))["median"].sel(variate="a").item()
    assert number_in(read_at(page, 20, 60)[0]) == pytest.approx(expected, abs=0.006)


def test_odd_names_stay_text_after_saving(odd_fit, visit, tmp_path):
    odd_fit.save(tmp_path / "fit.nc")
    loaded = bg.load(tmp_path / "fit.nc")
    loaded.report(tmp_path / "r.html", bg.Grid.around(loaded.samples, 20), title="<i>'\"")
    (tmp_path / "d.html").write_text(
        "<meta charset=utf-8>" + "".join(x._repr_html_() for x in (loaded, loaded.model, loaded.samples)), "utf-8"
    )
    for name in ("r.html", "d.html"):
        page = visit(tmp_path / name)
        assert page.locator("b, i, u").count() == 0
        expected = {*loaded.samples.variables, "<u>", *(["<i>m", "<i>'\""] if name == "r.html" else [])}
        assert {text for text in expected if text not in page.inner_text("body")} == set()

    page = visit(tmp_path / "r.html")
    choose(page, "<b>", "Component <u>")
    assert page.text_content("#plot .xtitle") == "x (<i>m)"
    assert read_at(page, 40, 40)[0].startswith("Component <u>: ")


def test_a_bad_fit_says_so_first_and_what_cannot_be_shown_is_a_note(true_model, samples_of, tmp_path):
    frame = oracles.simulated_frame(0).assign(depth=np.sin(range(60)))
    fit = replace(true_model, mean=bg.Mean(drift="depth")).fit(samples_of(frame))
    replace(fit, diagnostics=replace(fit.diagnostics, interrupted=True)).report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text("utf-8")
    assert text.index("This fit is incomplete") < text.index("<h2") < text.index("Maps need depth at each node")


@pytest.mark.parametrize("ndim", [1, 3])
def test_lines_and_volumes_have_maps_too(ndim, true_model, samples_of, tmp_path):
    true_model.fit(samples_of(oracles.simulated_frame(0, ndim=ndim))).report(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text("utf-8")
    assert (text.count("<img"), "Not shown" in text, "A slice at z" in text) == (7, False, ndim == 3)
