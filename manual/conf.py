"""Sphinx's settings. The site asks for nothing from another host."""

from importlib.resources import files
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

import isjax

project, release = "isjax", isjax.__version__
extensions = ["myst_parser", "sphinx_copybutton"]
nitpicky = True
smartquotes = False  # They would turn the dashes of a flag into one.
toc_object_entries = False

# Anchors and maths are written as on GitHub.
myst_heading_anchors = 4
myst_enable_extensions = ["deflist", "dollarmath"]
myst_fence_as_directive = ["math"]
myst_dmath_allow_space = myst_dmath_allow_digits = False

html_theme = "furo"
html_title = f"isjax {release}"
# Without a font for maths, which many systems lack, a browser does not even lower a subscript.
html_static_path = ["static", str(files("ziamath.fonts") / "STIXTwoMath-Regular.ttf")]
html_css_files = ["manual.css"]
html_show_copyright = html_copy_source = html_use_index = False
html_math_renderer = "mathml"
html_theme_options = {
    "top_of_page_buttons": [],
    "light_css_variables": {"color-brand-primary": "#14325c", "color-brand-visited": "#2757dd"},
}
copybutton_selector = "div.highlight-python pre, div.highlight-sh pre"


def _mathml(node: nodes.Element, display: str) -> str:
    # The converter takes \sim for a letter, which has no space around it.
    text = convert(node.astext(), display=display)
    return text.replace("<mi>&#x0007E;</mi>", "<mo>&#x223C;</mo>")


def _inline(writer: Any, node: nodes.math) -> None:
    writer.body.append(_mathml(node, "inline"))
    raise nodes.SkipNode


def _displayed(writer: Any, node: nodes.math_block) -> None:
    writer.body.append(f'<div class="equation">{_mathml(node, "block")}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (_inline, None), (_displayed, None))
    app.add_lexer("csv", TextLexer)
