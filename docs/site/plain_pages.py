"""Add what a site needs to pages that are plain Markdown: navigation, thumbnails, code and downloads."""

import re
from pathlib import Path

from myst_parser.mdit_to_docutils.base import default_slugify
from sphinx.application import Sphinx

_DEMO_CODE = re.compile(r"^\[The code\]\((\.\./demos/[\w/]+\.(py|toml))\)$", re.M)
_OUTSIDE_LINK = re.compile(r"\[([^\]]+)\]\((\.\./[^)#]+)[^)]*\)")


def _navigation(index: str) -> str:
    """A table of contents for each heading of the front page, of the pages that its rows begin with."""
    trees = []
    for section in index.split("\n## ")[1:]:
        caption = section.partition("\n")[0]
        pages = re.findall(r"^\| \[([^\]]+)\]\(([\w-]+)\.md\)", section, re.M)
        entries = "".join(f"{title} <{page}>\n" for title, page in pages)
        trees += [f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{entries}```\n"] * bool(pages)
    return "".join(trees)


def _demo_code(link: re.Match[str]) -> str:
    summary = f"<details><summary>The code: <code>{link[1].removeprefix('../')}</code></summary>"
    return f"{summary}\n\n```{{literalinclude}} {link[1]}\n:language: {link[2]}\n```\n\n</details>"


def _thumbnails(gallery: str) -> str:
    """A grid of the gallery's pictures, each a link to its section."""
    demos = re.findall(r"^### (.*?)$.*?^!\[.*?\]\((.*?)\)", gallery, re.M | re.S)
    links = [f"[![]({picture}) {title}](#{default_slugify(title)})" for title, picture in demos]
    return "\n```{container} thumbnails\n" + "\n\n".join(links) + "\n```\n"


def _adapt(app: Sphinx, page: str, source: list[str]) -> None:
    def download(link: re.Match[str]) -> str:
        return f"[{link[1]}](path:{link[2]})" if Path(app.srcdir, link[2]).is_file() else link[1]

    text = _OUTSIDE_LINK.sub(download, _DEMO_CODE.sub(_demo_code, source[0]))
    # Before the first heading, or else the navigation would nest under it.
    opening = {"index": _navigation, "gallery": _thumbnails}.get(page, lambda text: "")
    source[0] = text.replace("\n## ", opening(text) + "\n## ", 1)


def setup(app: Sphinx) -> None:
    app.connect("source-read", _adapt)
