"""Run a page's Python blocks, and write what they print and draw back into the page.

    ./run python docs/refresh.py docs/tutorials/soil.md

The blocks run in order, in an empty folder. What a block prints, or warns of, goes into a `text` block below it. The
figures that it leaves open are saved under the names of the images below it, so write those first:
`![What it shows](figures/name.png)`. A notebook with the page's name is rewritten to match.
"""

import argparse
import base64
import contextlib
import io
import re
import tempfile
import warnings
from dataclasses import dataclass, replace
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
from PIL import Image

DOTS_PER_INCH = 90
KERNEL = {"name": "python3", "display_name": "Python 3", "language": "python"}

IMAGE = re.compile(r"!\[(?P<caption>[^\]]*)\]\((?P<path>[^)]+)\)")
CELL = re.compile(
    r"(?<!-->\n)^```python\n(?P<code>(?s:.*?))^```\n"
    r"(?:\n```text\n(?P<printed>(?s:.*?))^```\n)?"
    r"(?P<images>(?:\n!\[.*\)\n)*)",
    re.MULTILINE,
)
"""A Python block with its output. A comment on the line above a block keeps it from being run."""


@dataclass(frozen=True)
class Cell:
    """A block of code, the text that it printed, and the Markdown of the images below it."""

    lines_above: int
    code: str
    printed: str
    images: str

    @property
    def figure_paths(self):
        return [image["path"] for image in IMAGE.finditer(self.images)]

    def __str__(self):
        output = f"\n```text\n{self.printed}```\n" if self.printed else ""
        return f"```python\n{self.code}```\n{output}{self.images}"


def parts_of(page):
    """Split a page into its prose, as strings, and its cells."""
    text = page.read_text("utf-8")
    parts = []
    position = 0
    for match in CELL.finditer(text):
        parts.append(text[position : match.start()])
        lines_above = text.count("\n", 0, match.start("code"))
        parts.append(Cell(lines_above, match["code"], match["printed"] or "", match["images"]))
        position = match.end()
    parts.append(text[position:])
    return parts


def print_warning(message, category, *_):
    """Show a warning as Python does, but without the path of the file that raised it."""
    print(f"{category.__name__}: {message}")


def run(cell, names, page):
    """Run a cell among some global names. Return it with what it printed, and the figures that it drew."""
    # The blank lines make a traceback point at the right line of the page.
    code = compile("\n" * cell.lines_above + cell.code, page, "exec")
    with contextlib.redirect_stdout(io.StringIO()) as stream, warnings.catch_warnings():
        warnings.showwarning = print_warning
        exec(code, names)
    lines = stream.getvalue().rstrip().splitlines()
    printed = "".join(f"{line.rstrip()}\n" for line in lines)

    figures = [plt.figure(number) for number in plt.get_fignums()]
    plt.close("all")
    if len(figures) != len(cell.figure_paths):
        raise ValueError(
            f"{page.name}, line {cell.lines_above}: the block draws {len(figures)} figure(s), but has "
            f"{len(cell.figure_paths)} image(s) below it. Give each a paragraph: ![What it shows](figures/name.png)"
        )
    return replace(cell, printed=printed), figures


def run_page(page):
    """Run a page. Return its new text, and its figures by their paths from the page's folder."""
    page = page.resolve()
    parts = parts_of(page)
    names = {"__name__": "__main__"}
    figures = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for index, part in enumerate(parts):
            if isinstance(part, Cell):
                parts[index], drawn = run(part, names, page)
                figures.update(zip(part.figure_paths, drawn, strict=True))
    return "".join(map(str, parts)), figures


def save_small(figure, path):
    """Save a figure as a PNG of 256 colours, which takes about a third of the space."""
    full_colour = io.BytesIO()
    figure.savefig(full_colour, format="png", dpi=DOTS_PER_INCH)
    image = Image.open(full_colour).convert("RGB")
    path.parent.mkdir(parents=True, exist_ok=True)
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def outputs_of(cell, folder):
    """What the page shows below a cell, as a notebook's outputs."""
    outputs = []
    if cell.printed:
        outputs.append(nbformat.v4.new_output("stream", name="stdout", text=cell.printed))
    for image in IMAGE.finditer(cell.images):
        encoded = base64.b64encode((folder / image["path"]).read_bytes()).decode("ascii")
        outputs.append(nbformat.v4.new_output("display_data", {"image/png": encoded, "text/plain": image["caption"]}))
    return outputs


def notebook_of(page):
    """The page as a notebook, with the output and figures that the page has now."""
    cells = []
    for part in parts_of(page):
        if isinstance(part, Cell):
            cells.append(nbformat.v4.new_code_cell(part.code.strip(), outputs=outputs_of(part, page.parent)))
        elif part.strip():
            cells.append(nbformat.v4.new_markdown_cell(part.strip()))
    # The default ids are random, and would change the file at each run.
    for number, cell in enumerate(cells):
        cell.id = f"cell-{number}"
    return nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": KERNEL})


def read_notebook(path):
    return nbformat.read(path, as_version=4)


def refresh(page):
    """Run a page, and rewrite its output and figures."""
    text, figures = run_page(page)
    for path, figure in figures.items():
        save_small(figure, page.parent / path)
    page.write_text(text, "utf-8", newline="\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("pages", nargs="+", type=Path)
    parser.add_argument("--notebook-only", action="store_true", help="run nothing: only copy the page to its notebook")
    arguments = parser.parse_args()
    plt.switch_backend("agg")
    for page in arguments.pages:
        if not arguments.notebook_only:
            refresh(page)
        twin = page.with_suffix(".ipynb")
        if twin.exists() or arguments.notebook_only:
            nbformat.write(notebook_of(page), twin)


if __name__ == "__main__":
    main()
