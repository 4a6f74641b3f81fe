"""The report in a real browser, and the displays for notebooks."""

import os
import shutil
from dataclasses import replace

import numpy as np
import oracles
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

        def visit(path):
            page, events = browser.new_context(offline=True).new_page(), []
            for event in ("console", "pageerror", "dialog"):
                page.on(event, lambda message: events.append(str(message)))
            page.on("request", lambda request: events.append(request.url))
            page.goto(path.as_uri())
            assert [each for each in events if not each.startswith("data:")] == [path.as_uri()]
            assert all(page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)"))
            return page

        yield visit
        browser.close()


def test_the_report_is_whole_and_needs_nothing_else(fit, visit, tmp_path):
    fit.report(tmp_path / "r.html", thresholds={"a": 20})
    page = visit(tmp_path / "r.html")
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
        fit.report(tmp_path / "r.html")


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
