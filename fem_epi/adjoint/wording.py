"""A sensitivity in sentences, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from fem_epi.results.accuracy import accuracy_sentence

_LISTED = 5
_CLOSE = 1.1  # closures whose effects differ by less than this factor rank alike


def outcome(value: float, end: float, regions: Mapping[str, str]) -> str:
    """What was counted."""
    names = ", ".join(list(regions.values())[:_LISTED]) + ", ..." * (len(regions) > _LISTED)
    amount = f"{value:,.0f}" if 1000 <= value < 1e15 else f"{value:.4g}"
    return f"{amount} infections{' in ' * bool(regions)}{names} by time {end:g}."


def of_accuracy(summary: Mapping[str, Any]) -> list[str]:
    """The estimated errors, if they were asked for."""
    return [accuracy_sentence(summary["accuracy"])] if "accuracy" in summary else []


def signed(elasticity: float) -> str:
    """An elasticity, to three digits."""
    return "not defined" if np.isnan(elasticity) else f"{elasticity:+.3g}" if elasticity else "0"


def percent(change: float) -> str:
    """A relative change, to three digits."""
    return f"{100 * change:+,.0f}%" if abs(change) >= 10 else f"{100 * change:+.3g}%"


def title(links: Mapping[str, Any], row: int) -> str:
    """What to call the link in a row."""
    regions = links["regions"][row] if "regions" in links else ""
    known = " ".join(filter(None, [links["name"][row], regions and f"in {regions}"]))
    return f"link {links['link'][row]}" + f" ({known})" * bool(known)


def of_links(links: Mapping[str, Any]) -> list[str]:
    """The links that matter most, and what closing them does."""
    if not len(links["link"]):
        return ["Nobody travels on roads here, so no links are ranked."]
    lines = [f"Of {len(links['link']):,} links, these matter most (road_entry + road_diffusion):"]
    for row, closed in enumerate(links["closed"][:_LISTED]):
        effect = "" if np.isnan(closed) else f"; closed, it changes the infections by {percent(closed)}"
        lines.append(f"  {title(links, row)}: {signed(links['importance'][row])}{effect}")
    return lines + disagreements(links)


def disagreements(links: Mapping[str, Any]) -> list[str]:
    """Where the closures rank the links otherwise than the elasticities do, or have the other sign."""
    rows = np.flatnonzero(~np.isnan(links["closed"])).tolist()
    effects, lines = np.abs(links["closed"]), []
    if any(effects[lower] > _CLOSE * effects[higher] for higher, lower in combinations(rows, 2)):
        order = ", ".join(str(links["link"][row]) for row in sorted(rows, key=lambda row: -effects[row]))
        lines.append(
            f"Closing ranks these links differently: {order}. An elasticity is only the slope for a small "
            "change, so raise sensitivity.closures to try more links."
        )
    lines += [
        f"Closing {title(links, row)} has the opposite effect of slowing it a little."
        for row in rows
        if links["closed"][row] * links["importance"][row] > 0
    ]
    return lines
