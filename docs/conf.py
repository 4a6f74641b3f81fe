"""The documentation site. From the top of the checkout:

    ./run sphinx-build -W -c docs . docs/_build

Then open docs/_build/index.html. The source folder is the whole checkout, so that a relative link leads to the same
place in the site as in the Markdown. The build needs no network and runs no fit: refresh.py makes a page's output.
"""

import logging
import sys
import tomllib
from pathlib import Path

DOCS = Path(__file__).parent
sys.path.insert(0, str(DOCS / "_extensions"))

# The theme's colour schemes would otherwise set up logging, and so print every library's notes.
logging.basicConfig(level=logging.WARNING)

project = "bayesgeo"
release = tomllib.loads((DOCS.parent / "pyproject.toml").read_text("utf-8"))["project"]["version"]

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    # These are in _extensions.
    "gallery",
    "mathml",
    "navigation",
    "reference",
]

root_doc = "docs/index"
include_patterns = [
    "README.md",
    "bayesgeo/data/bundled/README.md",
    "case_studies/**.md",
    "docs/**.md",
    "docs/_generated/**.rst",
]
exclude_patterns = [".*", "docs/_build"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4

# In a docstring, `name` is code, and a link if the name is public.
default_role = "py:obj"
autodoc_typehints = "none"
autosummary_generate = False
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"bayesgeo {release}"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
