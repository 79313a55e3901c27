"""Typeset equations as MathML while the site is built, so that a page needs no script or font for them."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator


def _mathml(node: nodes.Element, display: str) -> str:
    # latex2mathml knows `align*` but not `aligned`, and sets a lone roman letter in italics.
    latex = node.astext().replace("{aligned}", "{align*}").replace(r"\mathrm{d}", r"\text{d}")
    markup = convert(latex, display=display)
    if unknown := re.search(r">(\\\w+|&)<", markup):  # latex2mathml passes these through as text
        logging.getLogger(__name__).warning("%s cannot be typeset", unknown[1], location=node)
    # Browsers would put wide spaces into |q| and d/r.
    return re.sub(r"(>&#x000(?:7C|2F);</mo>)", r' lspace="0" rspace="0"\1', markup)


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
