"""Simulate the interdigital capacitor of Guan et al. (2019), Table 4, in openEMS.

    /usr/bin/python3 examples/openems_capacitor.py LENGTH_UM GAP_UM OUT.s2p

Needs Debian's python3-openems, which lives in the system's Python, and nothing of spiceloop.
The paper gives neither the metal's thickness nor the feeds: here the metal is a 3 um sheet, and
a lumped port joins the middle of each terminal strip to the ground plane, in a closed metal box.
"""

import argparse
import contextlib
import tempfile
from pathlib import Path

import numpy as np

# openEMS 0.0.35 uses aliases that NumPy 1.24 removed.
for alias in (float, int, complex):
    setattr(np, alias.__name__, alias)

from CSXCAD import ContinuousStructure  # noqa: E402
from openEMS import openEMS  # noqa: E402
from openEMS.physical_constants import C0, EPS0  # noqa: E402

# Lengths in micrometres.
FINGER_WIDTH, END_GAP, TERMINAL_WIDTH, FINGERS = 30, 30, 30, 6
HEIGHT, PERMITTIVITY, LOSS_TANGENT = 100, 12.9, 0.001
CONDUCTIVITY, THICKNESS = 2.8e7, 3
WALL_DISTANCE = 900
FREQUENCIES = np.arange(1, 101) * 0.1e9
# A fixed time, where an energy criterion would make the result depend on the machine's speed.
SECONDS = 1e-9


def edge_lines(edge, outwards, cell):
    """The thirds rule: a metal edge lies a third of a cell beyond the last line on the metal."""
    return [edge - outwards * cell / 3, edge + outwards * cell * 2 / 3]


def graded(start, stop, first_cell, cells):
    """Lines after `start` up to `stop`, each cell larger than the last by one factor."""
    roots = np.roots([*[first_cell] * (cells - 1), first_cell - abs(stop - start)])
    factor = max(root.real for root in roots if abs(root.imag) < 1e-9)
    return list(start + np.sign(stop - start) * first_cell * np.cumsum(factor ** np.arange(cells)))


def mirrored(lines):
    return np.unique(np.round([*lines, *np.negative(lines), 0], 6))


def mesh_lines(length, gap):
    """The same number of lines for every geometry, so that results vary smoothly with it."""
    tip, cell = length / 2, 3 * END_GAP / 8
    inner, outer = tip + END_GAP, tip + END_GAP + TERMINAL_WIDTH
    x = [*edge_lines(tip, 1, cell), *edge_lines(inner, -1, cell), (inner + outer) / 2]
    x += edge_lines(outer, 1, cell)
    x += graded(x[0], 0, 16, 6) + graded(x[-1], outer + WALL_DISTANCE, 16, 8)
    y = []
    for finger in range(FINGERS // 2):
        low = gap / 2 + finger * (FINGER_WIDTH + gap)
        y += [*edge_lines(low, -1, 3 * gap / 8), low + FINGER_WIDTH / 2]
        y += edge_lines(low + FINGER_WIDTH, 1, 3 * gap / 8)
    y += graded(y[-1], y[-1] + WALL_DISTANCE, 16, 8)
    z = [HEIGHT, *graded(HEIGHT, 0, 8, 6), *graded(HEIGHT, HEIGHT + WALL_DISTANCE, 8, 9)]
    y = mirrored(y)
    return mirrored(x), y[y != 0], np.unique(np.round(z, 6))


def draw(structure, length, gap, lines):
    x, y, _ = lines
    loss = 2 * np.pi * 1.2e9 * EPS0 * PERMITTIVITY * LOSS_TANGENT
    substrate = structure.AddMaterial("substrate", epsilon=PERMITTIVITY, kappa=loss)
    substrate.AddBox([x[0], y[0], 0], [x[-1], y[-1], HEIGHT])
    metal = structure.AddConductingSheet(
        "metal", conductivity=CONDUCTIVITY, thickness=THICKNESS * 1e-6
    )
    half_width = (FINGERS * FINGER_WIDTH + (FINGERS - 1) * gap) / 2
    inner = length / 2 + END_GAP
    for side in (-1, 1):
        corner = [side * (inner + TERMINAL_WIDTH), half_width, HEIGHT]
        metal.AddBox([side * inner, -half_width, HEIGHT], corner, priority=10)
    for finger in range(FINGERS):
        side, low = (-1) ** finger, -half_width + finger * (FINGER_WIDTH + gap)
        corner = [-side * length / 2, low + FINGER_WIDTH, HEIGHT]
        metal.AddBox([side * inner, low, HEIGHT], corner, priority=10)


def simulate(length, gap):
    """S11 and S21 at 50 ohm. A half turn swaps the ports, so one excitation gives all of S."""
    lines = mesh_lines(length, gap)
    step = 1e-6 / C0 / np.sqrt(sum(np.diff(axis).min() ** -2 for axis in lines))
    solver = openEMS(NrTS=int(SECONDS / step), EndCriteria=0, TimeStep=step)
    solver.SetGaussExcite(0, 20e9)
    solver.SetBoundaryCond(["PEC"] * 6)
    structure = ContinuousStructure()
    solver.SetCSX(structure)
    structure.GetGrid().SetDeltaUnit(1e-6)
    for axis, positions in zip("xyz", lines, strict=True):
        structure.GetGrid().SetLines(axis, positions)
    draw(structure, length, gap, lines)
    x, y = length / 2 + END_GAP + TERMINAL_WIDTH / 2, min(lines[1][lines[1] > 0])
    ports = [
        solver.AddLumpedPort(n, 50, [side * x, -y, 0], [side * x, y, HEIGHT], "z", excite=n == 1)
        for n, side in ((1, -1), (2, 1))
    ]
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        solver.Run(folder, verbose=0, numThreads=1)
        for port in ports:
            port.CalcPort(folder, FREQUENCIES)
    # Port 2 absorbs almost, but not quite, all: solve with both incident waves.
    (a1, a2), (b1, b2) = [port.uf_inc for port in ports], [port.uf_ref for port in ports]
    even, odd = (b1 + b2) / (a1 + a2), (b1 - b2) / (a1 - a2)
    return (even + odd) / 2, (even - odd) / 2


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("length", type=float, help="overlap of the fingers, in um")
    parser.add_argument("gap", type=float, help="gap between the fingers, in um")
    parser.add_argument("out", type=Path, help="the Touchstone file to write")
    arguments = parser.parse_args()
    s11, s21 = simulate(arguments.length, arguments.gap)
    parts = [part for s in (s11, s21, s21, s11) for part in (s.real, s.imag)]
    header = (
        f"! openEMS: interdigital capacitor, overlap {arguments.length:g} um, "
        f"gap {arguments.gap:g} um\n# GHz S RI R 50"
    )
    np.savetxt(
        arguments.out,
        np.column_stack([FREQUENCIES / 1e9, *parts]),
        "%.7g",
        header=header,
        comments="",
    )


if __name__ == "__main__":
    main()
