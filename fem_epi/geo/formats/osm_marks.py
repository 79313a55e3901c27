"""What Osmium skips in OpenStreetMap XML: an editor's deletions, and a server's remark that it gave up."""

import re
from pathlib import Path

from fem_epi.errors import InputError
from fem_epi.geo.formats.packing import compression

_DELETED = re.compile(rb"""<(node|way|relation)\s[^<]*?\b(?:action=["']delete|visible=["']false)[^<]*""")
_ID = re.compile(rb"""\sid=["'](-?\d+)""")
_GAVE_UP = re.compile(rb"<remark>\s*(runtime[^<]*)|<error>([^<]*)")


def deleted_objects(path: Path, encoding: str, name: str) -> dict[str, set[int]]:
    """The ids of the nodes, ways and relations that are marked as deleted. An incomplete file is refused."""
    deleted: dict[str, set[int]] = {"node": set(), "way": set(), "relation": set()}
    if not encoding.startswith("osm"):
        return deleted
    with path.open("rb") as stream:
        _, opener = compression(stream.read(8))
    with opener(path) as stream:
        text = stream.read(4096)
        if re.search(rb"<osmChange|<osmAugmentedDiff|<action\s", text):
            raise InputError(f"{name} lists changes to a map, and is not one. Download an extract.")
        while text:
            more = stream.read(1 << 22)
            # The last tag may be cut, and waits for the next block.
            cut = max(text.rfind(b"<", -4096), 0) or len(text) if more else len(text)
            block, text = text[:cut], text[cut:] + more
            if (b"<remark" in block or b"<error" in block) and (remark := _GAVE_UP.search(block)):
                said = (remark[1] or remark[2]).decode(errors="replace").strip()[:100]
                raise InputError(f"{name} is incomplete (the server said: {said}). Download it again.")
            if b"delete" in block or b"false" in block:
                for match in _DELETED.finditer(block):
                    deleted[match[1].decode()].update(map(int, _ID.findall(match[0])))
    return deleted
