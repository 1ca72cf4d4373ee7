"""The job that each rival is given: `python RIVAL.py TARGET TOP_HZ OUT.npy [VARIANT]`.

These scripts run in an environment without spiceloop, and save their model's S.
"""

import sys

import numpy as np

# Those of the reference template of the spiral.
RANGES = {
    "Rs": (0.1, 100),
    "Ls": (10e-12, 100e-9),
    "Cs": (0.1e-15, 1e-12),
    **dict.fromkeys(["Cox1", "Cox2"], (1e-15, 10e-12)),
    **dict.fromkeys(["Csi1", "Csi2"], (0.1e-15, 10e-12)),
    **dict.fromkeys(["Rsi1", "Rsi2"], (1, 100e3)),
}
PATH, TOP, OUT, *VARIANT = sys.argv[1:]


def in_band(network):
    return network[(network.f > 0) & (network.f <= float(TOP))]


def save(s):
    np.save(OUT, np.asarray(s))
