"""How results show themselves in Jupyter: plain HTML without scripts, in which all text is escaped."""

import base64
from collections.abc import Iterable, Sequence
from html import escape

from fem_epi.report.page import Notes, Section


def cell_html(
    answer: Sequence[str],
    warnings: Sequence[str],
    sections: Iterable[Section] = (),
    pictures: Iterable[bytes] = (),
    frames: Iterable[str] = (),
) -> str:
    """The answer, the warnings, some PNG pictures, the sections, and the names of the data frames."""
    encoded = [base64.b64encode(png).decode() for png in pictures]
    images = "".join(f'<img alt="Overview" src="data:image/png;base64,{text}">' for text in encoded)
    names = escape(", ".join(dict.fromkeys(frames)))
    body = (
        f"<p>{escape(' '.join(answer))}</p>{Notes('Warnings', warnings).html()}{images}"
        f"{''.join(section.html() for section in sections)}"
        f"<p><small>For <code>to_pandas</code> and <code>to_geopandas</code>: {names}.</small></p>"
    )
    body = body.replace("<h2>", "<h4>").replace("</h2>", "</h4>")
    # The classes keep MathJax from typesetting a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
