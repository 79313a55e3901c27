"""VTK's XML format for unstructured grids, with the arrays appended as raw zlib blocks."""

import zlib
from collections.abc import Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_epi.arrays import Floats, Integers

BLOCK = 1 << 22
CELL_TYPES = {2: 3, 3: 5}  # VTK's numbers for a line and a triangle, by their corners


def document(kind: str, body: str, *, closed: bool = True) -> str:
    """The text of a VTK file whose element `kind` holds `body`."""
    return (
        '<?xml version="1.0"?>\n'
        f'<VTKFile type="{kind}" version="1.0" byte_order="LittleEndian" header_type="UInt64" '
        f'compressor="vtkZLibDataCompressor">\n<{kind}>\n{body}</{kind}>\n' + "</VTKFile>\n" * closed
    )


def joined(pieces: Iterable[str], names: Iterable[str]) -> str:
    """The text of a .pvtu file, which shows several ranks' pieces as one dataset."""
    arrays = "".join(f'<PDataArray type="Float32" Name="{escape(name)}"/>\n' for name in names)
    return document(
        "PUnstructuredGrid",
        f"<PPointData>\n{arrays}</PPointData>\n"
        '<PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>\n'
        + "".join(f'<Piece Source="{escape(piece)}"/>\n' for piece in pieces),
    )


class Piece:
    """One rank's linear cells. Every frame must repeat them, so they are compressed once and kept."""

    def __init__(self, points: Floats, cells: Integers) -> None:
        self.counts = f'NumberOfPoints="{len(points)}" NumberOfCells="{len(cells)}"'
        corners = cells.shape[1]
        self.geometry = [
            _blocks(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))).astype("<f8"), 1),
            _blocks(cells.astype("<i4"), 1),
            _blocks(corners * np.arange(1, len(cells) + 1, dtype="<i4"), 1),
            _blocks(np.full(len(cells), CELL_TYPES[corners], np.uint8), 1),
        ]

    def write(self, path: Path, fields: Mapping[str, Floats]) -> None:
        """Write the piece with a value per point of each field."""
        # Compressing the values would take ten times as long as writing them, and save a tenth.
        data = self.geometry + [_blocks(values.astype("<f4"), 0) for values in fields.values()]
        kinds = [
            'type="Float64" NumberOfComponents="3"',
            'type="Int32" Name="connectivity"',
            'type="Int32" Name="offsets"',
            'type="UInt8" Name="types"',
            *(f'type="Float32" Name="{escape(name)}"' for name in fields),
        ]
        # Stored last to first: in the other order meshio 5.3 silently swaps arrays whose offsets collide.
        data.reverse()
        starts = np.cumsum([0, *map(len, data[:-1])])[::-1]
        tags = [
            f'<DataArray {kind} format="appended" offset="{start}"/>\n'
            for kind, start in zip(kinds, starts, strict=True)
        ]
        body = (
            f"<Piece {self.counts}>\n<Points>\n{tags[0]}</Points>\n<Cells>\n{''.join(tags[1:4])}</Cells>\n"
            f"<PointData>\n{''.join(tags[4:])}</PointData>\n</Piece>\n"
        )
        head = document("UnstructuredGrid", body, closed=False) + '<AppendedData encoding="raw">\n_'
        with path.open("wb") as stream:
            stream.writelines([head.encode(), *data, b"\n</AppendedData>\n</VTKFile>\n"])


def _blocks(array: NDArray[Any], level: int) -> bytes:
    raw = array.ravel().view(np.uint8).data
    blocks = [zlib.compress(raw[start : start + BLOCK], level) for start in range(0, len(raw), BLOCK)]
    header = np.array([len(blocks), BLOCK, len(raw) % BLOCK, *map(len, blocks)], "<u8")
    return b"".join([header.tobytes(), *blocks])
