"""What the tests under clusters/ share."""

import os
import socket

import numpy as np
import pytest
from programs import run

SCENARIO = """
domain = { kind = "box", x = [0, 12], y = [0, 12], size = 1, roads = [[[0, 6], [12, 6]]] }
initial = { S = 2, I = "0.2*exp(-(x - 3)**2 - (y - 5)**2)" }
time = { end = 6 }
solver = { step = 0.02 }
output = { every = 0.5, pictures = false, probes = { east = [11, 6] } }

[model]
kind = "sirt"
transmission = 0.6
recovery = 0.4
diffusion = 0.5
road_diffusion = 8
road_entry = 0.7
road_exit = 1.5
"""


def enter():
    """Bring up loopback, having made sure that mounts, names and servers stay in the test's namespaces."""
    if os.getpid() != 1 or "eth0" in dict(socket.if_nameindex()).values():
        pytest.fail("Run this through its make target, which isolates it from the machine.")
    run("ip", "link", "set", "lo", "up")


def totals(folder):
    return np.loadtxt(folder / "totals.csv", delimiter=",", skiprows=1)
