"""The tutorials and their notebooks run, and docs/refresh.py keeps a page's output true to its code."""

import os
import runpy
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import networks
import pytest
from nbclient import NotebookClient

import bayesgeo as bg
from bayesgeo.api.model import Model

DOCS = Path(__file__).parents[1] / "docs"
TUTORIALS = sorted(DOCS.glob("tutorials/*.md"))
NOTEBOOKS = sorted(DOCS.glob("tutorials/*.ipynb"))

refresh = SimpleNamespace(**runpy.run_path(str(DOCS / "refresh.py")))


def thinned(load, *arguments, **options):
    full = load(*arguments, **options)
    return bg.Samples(full.to_frame()[::7], full.coords, full.variables, units=full.units)


def overriding(method, **forced):
    return lambda *arguments, **options: method(*arguments, **options | forced)


def make_small(monkeypatch):
    """A seventh of each survey and a few draws: enough to run each line, though not to learn anything."""
    for name in ("jura", "meuse"):
        monkeypatch.setattr(bg.datasets, name, partial(thinned, getattr(bg.datasets, name)))
    networks.shorten_irish_wind(monkeypatch)
    monkeypatch.setattr(bg, "read_drillholes", partial(thinned, bg.read_drillholes))
    monkeypatch.setattr(Model, "fit", overriding(Model.fit, draws=15, tune=8))
    monkeypatch.setattr(bg.Fit, "simulate", overriding(bg.Fit.simulate, draws=4))
    monkeypatch.setattr("bayesgeo.inference.start._RESTARTS", 0)
    monkeypatch.setattr("bayesgeo.inference.fitting._PRIOR_DRAWS", 10)


def cells_of(page):
    return [part for part in refresh.parts_of(page) if isinstance(part, refresh.Cell)]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.stem)
def test_a_tutorial_runs_and_shows_its_output(page, tmp_path, monkeypatch):
    make_small(monkeypatch)
    text, figures = refresh.run_page(page)
    rerun = tmp_path / page.name
    rerun.write_text(text, "utf-8")

    assert figures
    assert [path for path in figures if not (page.parent / path).exists()] == []
    for shown, fresh in zip(cells_of(page), cells_of(rerun), strict=True):
        assert shown.printed or not fresh.printed, f"The page lacks the output of:\n{shown.code}"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_says_what_its_page_says(path):
    page = path.with_suffix(".md")
    remedy = f"Run: python docs/refresh.py --notebook-only docs/tutorials/{page.name}"
    assert refresh.read_notebook(path).cells == refresh.notebook_of(page).cells, remedy


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_each_figure_once(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = refresh.read_notebook(path)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parent), prepend=os.pathsep)
    code_cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
    shrink = f"import pytest, runpy\nrunpy.run_path({__file__!r})['make_small'](pytest.MonkeyPatch())\n"
    code_cells[0].source = shrink + code_cells[0].source

    def figures_by_cell():
        return [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in code_cells]

    stored = figures_by_cell()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    assert all(cell.execution_count for cell in code_cells)
    assert figures_by_cell() == stored


PAGE = """# Title

```python
import warnings
import matplotlib.pyplot as plt
total = 2 + 3
warnings.warn("Take care")
print(total)
```
{first}
Prose stays.

<!-- not run -->
```python
raise SystemExit
```

```python
plt.plot([0, total])
```
{second}
![A line](figures/line.png)
"""


@pytest.mark.filterwarnings("always:Take care")
def test_refreshing_replaces_stale_output_and_saves_figures(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(PAGE.format(first="", second="\n```text\nstale\n```\n"), "utf-8")
    refresh.refresh(page)
    assert page.read_text("utf-8") == PAGE.format(first="\n```text\nUserWarning: Take care\n5\n```\n", second="")
    assert (tmp_path / "figures/line.png").read_bytes().startswith(b"\x89PNG")


def test_a_figure_with_no_image_below_it_is_refused(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# Title\n\n```python\nimport matplotlib.pyplot as plt\nplt.plot([0, 1])\n```\n", "utf-8")
    with pytest.raises(ValueError, match=r"line 3: the block draws 1 figure\(s\), but has 0"):
        refresh.refresh(page)
