"""Sphinx's settings for the manual. `make docs` builds it; the pages are docs/*.md."""

import sys
from pathlib import Path

from fem_epi.version import VERSION

sys.path.insert(0, str(Path(__file__).parent))

project = "fem_epi"
release = VERSION
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "plain_pages", "api", "mathml"]
include_patterns = ["*.md"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"
smartquotes_action = "D"  # curly quotes could not be pasted into a scenario

default_role = "literal"
autodoc_typehints = "none"
napoleon_use_ivar = True
napoleon_attr_annotations = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "fem_epi"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["manual.css"]
html_show_copyright = False
html_copy_source = False
html_show_search_summary = False  # it fetches each page, which browsers forbid under file://
html_theme_options = {
    "light_css_variables": {"color-brand-primary": "#0b5d91", "color-brand-content": "#0b5d91"},
    "dark_css_variables": {"color-brand-primary": "#7cc0ee", "color-brand-content": "#7cc0ee"},
}
