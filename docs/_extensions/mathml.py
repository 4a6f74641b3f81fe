"""Formulas as MathML, which browsers draw themselves. Sphinx's default would fetch MathJax for each reader."""

from docutils import nodes
from docutils.utils.math import MathError
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.util import logging

logger = logging.getLogger(__name__)


def markup_of(formula, as_block):
    try:
        return tex2mathml(formula.astext().strip(), as_block=as_block)
    except MathError as error:
        logger.warning("Cannot typeset %s: %s", formula.astext(), error, location=formula)
        return ""


def write_inline(translator, formula):
    translator.body.append(markup_of(formula, as_block=False))
    raise nodes.SkipNode


def write_block(translator, formula):
    translator.body.append(f'<div class="formula">{markup_of(formula, as_block=True)}</div>')
    raise nodes.SkipNode


def setup(app):
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
    return {"parallel_read_safe": True}
