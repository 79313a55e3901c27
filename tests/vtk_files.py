"""Readers for the ParaView files that share no code with the writer."""

import base64
import re
from unittest import mock
from xml.etree import ElementTree

import meshio
import numpy as np


def read_piece(path):
    """A .vtu file. meshio expects base64 to end at its first padding, which Python 3.14 reads past."""
    decode = base64.b64decode
    with mock.patch("base64.b64decode", lambda text: decode(re.match("[^=]*=*", text)[0])):
        return meshio.read(path)


def frames(index):
    """For each frame that a .pvd lists: its time and its pieces, as meshio reads them."""
    for row in ElementTree.parse(index).iter("DataSet"):
        joined = index.parent / row.get("file")
        pieces = [joined.parent / piece.get("Source") for piece in ElementTree.parse(joined).iter("Piece")]
        yield float(row.get("timestep")), [read_piece(piece) for piece in pieces]


def integral(pieces, name):
    """The integral of a field that is linear on each cell."""
    result = 0.0
    for piece in pieces:
        (cells,) = piece.cells_dict.values()
        sides = piece.points[cells[:, 1:]] - piece.points[cells[:, :1]]
        sizes = np.sqrt(np.linalg.det(sides @ sides.transpose(0, 2, 1))) / sides.shape[1]
        result += sizes @ piece.point_data[name].ravel()[cells].mean(axis=1)
    return result
