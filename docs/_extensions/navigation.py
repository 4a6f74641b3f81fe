"""The sidebar, and the links that plain Markdown has but a site lacks.

Each section of docs/index.md is a section of the sidebar, with the pages that its list links to. A page that the index
does not list still appears: a tutorial with the tutorials, and any other under "More". A link to a folder leads to a
page that shows the folder's files.
"""

import posixpath
import re

from generated import GENERATED, ROOT, toctree, write_pages

SECTION = re.compile(r"^## (.+)\n((?s:.*?))(?=^## |\Z)", re.MULTILINE)
LISTED_PAGE = re.compile(r"^- \[([^\]]+)\]\(([^)#]+)\.md\)", re.MULTILINE)
RELATIVE_LINK = re.compile(r"(?<=\]\()[\w./-]+(?=\))")

SHOWN_FOLDERS = ["models"]
"""The folders that a page may link to. Their files must be text."""

REDIRECT = """<!doctype html>
<meta charset="utf-8">
<meta http-equiv="refresh" content="0; url=docs/index.html">
<title>bayesgeo</title>
<a href="docs/index.html">The bayesgeo manual</a>
"""


def resolve(link, docname):
    """A link's target as a path from the top of the checkout."""
    return posixpath.normpath(posixpath.join(posixpath.dirname(docname), link))


def sidebar_sections(index, docnames):
    """For each caption, the sidebar's entry for each of its pages."""
    sections = {}
    listed = {"docs/index"}
    for caption, body in SECTION.findall(index):
        for title, link in LISTED_PAGE.findall(body):
            docname = resolve(link, "docs/index")
            sections.setdefault(caption, []).append(f"{title} </{docname}>")
            listed.add(docname)
    for docname in sorted(docnames - listed):
        folder = posixpath.dirname(docname)
        if folder == "docs/tutorials":
            sections.setdefault("Tutorials", []).append(f"/{docname}")
        elif folder == "docs":
            sections.setdefault("More", []).append(f"/{docname}")
    return sections


def add_sidebar(app, docname, source):
    if docname == app.config.root_doc:
        for caption, entries in sidebar_sections(source[0], app.env.found_docs).items():
            source[0] += toctree(entries, caption)


def folder_page(folder):
    lines = ["---", "orphan: true", "---", f"# The files in `{folder}/`"]
    for path in sorted((ROOT / folder).iterdir()):
        lines += [f"## {path.name}", f"```{{literalinclude}} /{folder}/{path.name}"]
        lines += [f":language: {path.suffix.lstrip('.')}", "```"]
    return "\n".join([*lines, ""])


def write_folder_pages(app):
    write_pages(GENERATED / "folders", {f"{folder}.md": folder_page(folder) for folder in SHOWN_FOLDERS})


def link_folders(app, docname, source):
    def target_of(link):
        path = resolve(link[0], docname)
        return f"/docs/_generated/folders/{path}.md" if path in SHOWN_FOLDERS else link[0]

    source[0] = RELATIVE_LINK.sub(target_of, source[0])


def pages_that_list_others(app, env, added, changed, removed):
    """These depend on which other pages exist, so each build rereads them."""
    return [app.config.root_doc, "docs/api", "case_studies/README"]


def write_front_door(app, error):
    if error is None and app.builder.format == "html":
        (app.outdir / "index.html").write_text(REDIRECT, "utf-8")


def setup(app):
    app.connect("builder-inited", write_folder_pages)
    app.connect("env-get-outdated", pages_that_list_others)
    app.connect("source-read", link_folders)
    app.connect("source-read", add_sidebar)
    app.connect("build-finished", write_front_door)
    return {"parallel_read_safe": True}
