"""A Sphinx extension that writes equations as MathML, which a browser shows without a script or a network."""

from functools import partial

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def _write(page: HTML5Translator, node: nodes.Element, display: str) -> None:
    page.body.append(convert(node.astext(), display=display))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", *((partial(_write, display=own), None) for own in ("inline", "block")))
