"""The gallery. In the site, the table in case_studies/README.md becomes a card for each study's folder.

A card has the title and first figure of the study's page, and the question that opens its script. Cards follow the
table's order, and studies that it lacks come last. Each study's page ends with its script.
"""

import ast
import re

from generated import ROOT, toctree

GALLERY = "case_studies/README"
TABLE = re.compile(r"(?:^\|.*\n)+", re.MULTILINE)
STUDY_PAGE = re.compile(r"case_studies/(\w+)/README")

SCRIPT = """
## The script

```sh
./run python -m case_studies.{name}.run
```

```{{literalinclude}} run.py
```
"""


def studies_in_order(table):
    listed = re.findall(r"\]\((\w+)/README\.md\)", table)
    present = {path.parent.name for path in ROOT.glob("case_studies/*/README.md")}
    return [*listed, *sorted(present - set(listed))]


def card(name):
    folder = ROOT / "case_studies" / name
    page = (folder / "README.md").read_text("utf-8")
    title = page.splitlines()[0].removeprefix("# ")
    script = ast.parse((folder / "run.py").read_text("utf-8"))
    question = ast.get_docstring(script).split("\n\n")[0]

    paragraphs = [f"[{title}]({name}/README.md)", question]
    if figure := re.search(r"!\[([^\]]*)\]\(([^)]+)\)", page):
        paragraphs.insert(0, f"![{figure[1]}]({name}/{figure[2]})")
    return "\n\n".join(["```{container} card", *paragraphs, "```"])


def gallery(table):
    names = studies_in_order(table[0])
    cards = "\n\n".join(["````{container} gallery", *map(card, names), "````\n"])
    return cards + toctree(f"{name}/README" for name in names)


def add_gallery(app, docname, source):
    if docname == GALLERY:
        source[0] = TABLE.sub(gallery, source[0], count=1)
    elif study := STUDY_PAGE.fullmatch(docname):
        source[0] += SCRIPT.format(name=study[1])


def setup(app):
    app.connect("source-read", add_gallery)
    return {"parallel_read_safe": True}
