"""One HTML file that needs no network. All text is escaped here or set as text by the page's scripts."""

import base64
import datetime as dt
import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from fem_epi.calendar import DAYS_IN, Calendar, date_of
from fem_epi.results.files import replacing
from fem_epi.results.versions import versions

MOST_NUMBERS = 200_000  # that the curves of one chart should hold: about 2 MB
SCRIPTS = ("common.js", "chart.js", "map.js", "player.js")


class Section(Protocol):
    """A titled part of a page."""

    def html(self) -> str: ...


@dataclass(frozen=True)
class Notes:
    """A list of sentences, under optional preformatted text such as equations."""

    title: str
    items: Sequence[str]
    verbatim: str = ""
    style: str = "plain"

    def html(self) -> str:
        body = f"<pre>{escape(self.verbatim)}</pre>" if self.verbatim else ""
        body += f"<ul>{_tagged('li', self.items)}</ul>" if self.items else ""
        return _section(self.title, body, style=self.style) if body else ""


@dataclass(frozen=True)
class Table:
    """Rows of text and numbers. None is shown as a dash."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    caption: str = ""

    def html(self) -> str:
        rows = "".join(f"<tr>{_tagged('td', map(figure, row))}</tr>" for row in self.rows)
        table = f"<table><thead><tr>{_tagged('th', self.header)}</tr></thead><tbody>{rows}</tbody></table>"
        return _section(self.title, f'<div class="scroll">{table}</div>', self.caption) if rows else ""


@dataclass(frozen=True)
class Illustration:
    """A PNG file, held in the page."""

    title: str
    path: Path

    def html(self) -> str:
        data = base64.b64encode(self.path.read_bytes()).decode()
        return _section(self.title, f'<img alt="{escape(self.title)}" src="data:image/png;base64,{data}">')


@dataclass(frozen=True)
class Widget:
    """A section that the script of its `kind` draws from plain data."""

    title: str
    kind: str
    data: Mapping[str, Any]
    caption: str = ""

    def html(self) -> str:
        data = json.dumps(self.data, allow_nan=False, separators=(",", ":")).replace("<", r"\u003c")
        body = f'<div class="{self.kind}"><script type="application/json">{data}</script></div>'
        return _section(self.title, body, self.caption)


@dataclass(frozen=True)
class Curve:
    """One line of a chart, or with `dots` its points, which `labels` may name."""

    name: str
    y: ArrayLike
    colour: str
    x: ArrayLike | None = None  # the chart's by default
    dots: bool = False
    hidden: bool = False  # until the reader ticks it
    labels: Sequence[str] = ()


def chart(
    title: str,
    x: ArrayLike,
    groups: Iterable[tuple[str, Sequence[Curve]]],
    axes: tuple[str, str],
    *,
    calendar: Calendar | None = None,
    marks: Sequence[tuple[float, str]] = (),
    caption: str = "",
) -> Widget:
    """Curves, one named group at a time. x is shown as dates if it can be; `marks` are labelled x."""

    def plain(curve: Curve) -> dict[str, Any]:
        return vars(curve) | {"y": _listed(curve.y, 5), "x": None if curve.x is None else _listed(curve.x, 9)}

    shown = [{"name": name, "curves": list(map(plain, curves))} for name, curves in groups]
    data = {
        "x": _listed(x, 9),
        "groups": shown,
        "axes": axes,
        "start": epoch(calendar or Calendar()),
        "marks": marks,
    }
    return Widget(title, "chart", data, caption)


def epoch(calendar: Calendar) -> dict[str, float] | None:
    """Time 0 and the unit of time, in JavaScript's milliseconds."""
    if calendar.start is None:
        return None
    origin = date_of(calendar.start, "time.start").replace(tzinfo=dt.UTC).timestamp()
    return {"origin": origin * 1000, "unit": DAYS_IN[calendar.unit] * 86_400_000}


def figure(value: object) -> str:
    """A value as a reader wants it: four digits, or a large count in full."""
    if value is None or (isinstance(value, float | np.floating) and np.isnan(value)):
        return "\N{EN DASH}"
    if isinstance(value, bool) or not isinstance(value, int | float | np.integer | np.floating):
        return str(value)
    return f"{value:,.0f}" if 1000 <= abs(float(value)) < 1e12 else f"{value:.4g}"


def write_page(
    path: Path, title: str, answer: Sequence[str], warnings: Sequence[str], sections: Iterable[Section]
) -> None:
    """Write a page that gives the answer, then the reasons to doubt it, the sections and the versions."""
    assets = files("fem_epi.report") / "assets"
    script = "".join((assets / name).read_text(encoding="utf-8") for name in SCRIPTS)
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    used = Notes("Versions", [", ".join(f"{name} {version}" for name, version in versions().items())])
    parts = [Notes("Warnings", warnings, style="warnings"), *sections, used]
    text = (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        '<meta http-equiv="Content-Security-Policy" '
        f"content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
        f"script-src 'sha256-{digest}'\">\n"
        f"<title>{escape(title)}</title><style>{(assets / 'page.css').read_text(encoding='utf-8')}</style>\n"
        f'</head><body><h1>{escape(title)}</h1>\n<p id="answer">{escape(" ".join(answer))}</p>\n'
        "<noscript><p>The maps and curves need JavaScript.</p></noscript>\n"
        f"{''.join(part.html() for part in parts)}<script>{script}</script></body></html>\n"
    )
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", errors="replace")


def _tagged(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def _section(title: str, body: str, caption: str = "", style: str = "plain") -> str:
    note = f'<p class="caption">{escape(caption)}</p>' if caption else ""
    return f'<section class="{style}"><h2>{escape(title)}</h2>{note}{body}</section>\n'


def _listed(values: ArrayLike, digits: int) -> list[float | None]:
    numbers = np.asarray(values, float).tolist()
    return [float(f"{number:.{digits}g}") if abs(number) < np.inf else None for number in numbers]
