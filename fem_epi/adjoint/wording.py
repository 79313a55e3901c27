"""A sensitivity in sentences and tables, for the terminal, the report and notebooks."""

from __future__ import annotations

from collections.abc import Mapping
from itertools import combinations
from typing import Any

import numpy as np

from fem_epi.report.page import Table
from fem_epi.results.accuracy import accuracy_sentence

_LISTED, _TABULATED = 5, 25  # links in sentences, and in the table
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


def best(links: Mapping[str, Any]) -> list[str]:
    """The road that matters most and the best closure."""
    lines = []
    if len(links["link"]):
        lines.append(
            f"The road that matters most is {title(links, 0)}: 1% more traffic there changes that "
            f"count by {signed(links['importance'][0])}%."
        )
    if len(closed := np.flatnonzero(~np.isnan(links["closed"]))):
        row = int(closed[np.argmin(links["closed"][closed])])
        lines.append(
            f"Of the {len(closed)} closures tried, that of {title(links, row)} does best: "
            f"{percent(links['closed'][row])}."
            if links["closed"][row] < 0
            else f"None of the {len(closed)} closures tried lowers it."
        )
    return lines + disagreements(links)


def tables(links: Mapping[str, Any], elasticities: Mapping[str, float]) -> tuple[Table, Table]:
    """The most important links, and the rates."""
    rows = [(name, signed(value)) for name, value in elasticities.items()]
    return _links(links), Table("Elasticities", ("Rate", "Elasticity"), rows)


def _links(links: Mapping[str, Any]) -> Table:
    on_map = "lon" in links
    count = max(_TABULATED, int(np.isfinite(links["closed"]).sum()))
    columns = {
        "Rank": range(1, count + 1),
        "Link": map(str, links["link"]),
        **({"Road": links["name"]} if any(links["name"]) else {}),
        **({"In": links["regions"]} if "regions" in links else {}),
        "Importance": map(signed, links["importance"]),
        "If closed": (None if np.isnan(change) else percent(change) for change in links["closed"]),
        "Length" + " (km)" * on_map: links["length"],
        **{f"Middle: {axis}": links[axis] for axis in (("lon", "lat") if on_map else ("x", "y"))},
    }
    caption = f"links.csv has all {len(links['link']):,}, with the elasticity for each rate."
    return Table(
        "The most important links", list(columns), list(zip(*columns.values(), strict=False)), caption
    )
