"""The constrained spiral of the MAPS paper, sampled adaptively on a synthetic stand-in.

    python examples/scalable_sampling.py [FOLDER]

The ranges, the constraints and the accuracy are the paper's. Its field solver is not available,
so a closed form stands in: a square spiral of 1.5 turns on 25 mil alumina, as a lossy line.
"""

import sys

import numpy as np
import skrf

import spiceloop

RANGES = {"W": (10, 30), "S": (5, 15)}  # mil
CONSTRAINTS = ["3*W + S <= 70", "4*W + 2*S <= 100"]
ACCURACY_DB = -55
FREQUENCIES = np.linspace(0.1e9, 5e9, 50)

MIL, MU0, LIGHT = 25.4e-6, 4e-7 * np.pi, 299_792_458
HEIGHT, PERMITTIVITY, CONDUCTIVITY, OPENING, TURNS = 25, 9.6, 4.1e7, 40, 1.5


def spiral_s(W, S):
    """S [frequency, 2, 2] of a line with the spiral's inductance and its strip's capacitance."""
    omega = 2 * np.pi * FREQUENCIES
    side = OPENING + TURNS * W + (TURNS - 1) * S
    length, fill = 4 * TURNS * side * MIL, (side - OPENING) / side
    # The current-sheet inductance of Mohan et al. (1999).
    shape = np.log(2.07 / fill) + 0.18 * fill + 0.13 * fill**2
    inductance = 1.27 * MU0 * TURNS**2 * side * MIL / 2 * shape
    # Hammerstad's narrow microstrip; neighbouring turns share part of their fringing field.
    effective = (PERMITTIVITY + 1) / 2 + (PERMITTIVITY - 1) / 2 / np.sqrt(1 + 12 * HEIGHT / W)
    per_metre = effective / (60 * LIGHT * np.log(8 * HEIGHT / W + W / HEIGHT / 4))
    capacitance = per_metre * length * (1 - 0.4 * np.exp(-S / HEIGHT))
    resistance = np.sqrt(omega * MU0 / 2 / CONDUCTIVITY) * length / (W * MIL)
    series, shunt = resistance + 1j * omega * inductance, 1j * omega * capacitance
    angle, z = np.sqrt(series) * np.sqrt(shunt), np.sqrt(series / shunt) / 50
    s21 = 2 / (2 * np.cosh(angle) + (z + 1 / z) * np.sinh(angle))
    s11 = (z - 1 / z) * np.sinh(angle) * s21 / 2
    return np.array([[s11, s21], [s21, s11]]).transpose(2, 0, 1)


def spiral(W, S):
    return skrf.Network(f=FREQUENCIES, f_unit="Hz", s=spiral_s(W, S))


def main(folder="spiral-samples"):
    result = spiceloop.scalable_sample(
        spiral, RANGES, constraints=CONSTRAINTS, accuracy=ACCURACY_DB, out=folder
    )
    for name, (low, high) in result.ranges.items():
        print(f"{name} from {low:g} to {high:.5g} mil")
    print(f"{len(result.samples)} samples; estimated error {result.error_db:.1f} dB")
    model = spiceloop.scalable_predict(f"{folder}/model.json", {"W": 17, "S": 8}).network
    error = 20 * np.log10(np.abs(model.s - spiral_s(17, 8)).max())
    print(f"true error at W = 17, S = 8: {error:.1f} dB")


if __name__ == "__main__":
    main(*sys.argv[1:])
