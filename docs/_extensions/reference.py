"""The API from the docstrings, with a page for each name in `bayesgeo.__all__`.

docs/api.md is the Markdown form of the same thing. The site keeps its introduction and its grouping of the names, and
puts tables that link to the pages in place of its lists. A name that it lacks comes under "Other names".
"""

import inspect
import re

from generated import GENERATED, ROOT, toctree, write_pages

import bayesgeo as bg

INDEX = "docs/api"
BAR_OUTSIDE_CODE = re.compile(r"(?P<code>^\s*(?:>>>|\.\.\.) .*|`+[^`]+`+)|(?<!\\)\|")


def summary_table(names, module="bayesgeo"):
    rows = [f"   {name}" for name in names]
    return [f".. currentmodule:: {module}", "", ".. autosummary::", "   :nosignatures:", "", *rows, ""]


def public_members(cls):
    """The methods and properties. Plain attributes are described in the class's own docstring."""
    members = inspect.getmembers_static(cls)
    descriptors = [name for name, member in members if hasattr(member, "__get__")]
    return [name for name in descriptors if not name.startswith("_") and not hasattr(BaseException, name)]


def directives(name, thing):
    """The reStructuredText that documents a function or a class."""
    if not inspect.isclass(thing):
        return [f".. autofunction:: {name}", ""]
    members = public_members(thing)
    if not members:
        return [f".. autoclass:: {name}", ""]
    options = [f"   :members: {', '.join(members)}", "   :inherited-members:", ""]
    table = ["   .. autosummary::", "      :nosignatures:", "", *(f"      ~{name}.{member}" for member in members), ""]
    return [f".. autoclass:: {name}", *options, *table]


def page(name):
    thing = getattr(bg, name)
    lines = [name, "=" * len(name), ""]
    if inspect.ismodule(thing):
        inner_names = sorted(thing.__all__)
        lines += [f".. automodule:: bayesgeo.{name}", ""]
        lines += summary_table(inner_names, f"bayesgeo.{name}")
        for inner in inner_names:
            lines += directives(inner, getattr(thing, inner))
    else:
        lines += [".. currentmodule:: bayesgeo", "", *directives(name, thing)]
    return "\n".join(lines)


def page_name(name):
    """Classes are set apart, since some file systems take `Samples` and `samples` for one name."""
    return f"class-{name}" if inspect.isclass(getattr(bg, name)) else name


def write_reference(app):
    write_pages(GENERATED / "api", {f"{page_name(name)}.rst": page(name) for name in bg.__all__})


def groups_of(sections):
    """For each heading of the Markdown form, the public names that it lists."""
    groups = {}
    for section in sections:
        title, _, body = section.partition("\n")
        names = dict.fromkeys(re.findall(r"^- `(\w+)", body, re.MULTILINE))
        groups[title] = [name for name in names if name in bg.__all__]
    ungrouped = set(bg.__all__).difference(*groups.values())
    if ungrouped:
        groups["Other names"] = sorted(ungrouped)
    return groups


def link_reference(app, docname, source):
    if docname != INDEX:
        return
    introduction, *sections = source[0].split("\n## ")
    lines = [introduction]
    for title, names in groups_of(sections).items():
        lines += [f"## {title}", "", "```{eval-rst}", *summary_table(names), "```"]
        lines.append(toctree(f"_generated/api/{page_name(name)}" for name in names))
    source[0] = "\n".join(lines)


def hide_constructor(app, what, name, thing, options, signature, returned):
    """A result, such as a `Fit`, is not for users to construct. The Markdown form lists those with no arguments."""
    markdown = (ROOT / f"{INDEX}.md").read_text("utf-8")
    if what == "class" and signature and f"- `{thing.__name__}`" in markdown:
        return "", None
    return None


def escape_bars(app, what, name, thing, options, lines):
    """In a docstring, |x| is a modulus. To reStructuredText it would be a substitution."""
    lines[:] = [BAR_OUTSIDE_CODE.sub(lambda match: match["code"] or r"\|", line) for line in lines]


def setup(app):
    # It must come before numpydoc, whose own markup may have bars.
    app.connect("autodoc-process-docstring", escape_bars, priority=400)
    app.connect("autodoc-process-signature", hide_constructor, priority=400)
    app.connect("builder-inited", write_reference)
    app.connect("source-read", link_reference)
    return {"parallel_read_safe": True}
