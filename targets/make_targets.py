"""Write the synthetic example targets: `python targets/make_targets.py`.

Each network is a closed form with a paper's published element values. Nothing here uses spiceloop
or a circuit simulator, so the tests can check both against these functions.
"""

from pathlib import Path

import numpy as np

# Guan et al. (2019), the hybrid method's column of Table 3 and of Table 6.
SPIRAL = {
    "Rs": 6.4896,
    "Ls": 7.7860e-9,
    "Cs": 15.161e-15,
    "Cox1": 0.0436e-12,
    "Csi1": 0.0503e-12,
    "Rsi1": 353.17,
    "Cox2": 0.0243e-12,
    "Csi2": 0.000668e-12,
    "Rsi2": 1104.1,
}
CAPACITOR = {"Cs1": 0.1829e-12, "L": 0.5412e-9, "C": 0.1304e-12, "R": 1.4035, "Cs2": 0.1831e-12}

# Shi et al. (2002), Table 1. It names Cpbc twice; the first is read as Cpbe.
HBT = {
    "Cpbe": 0.0001e-12,
    "Cpce": 0.0081275e-12,
    "Cpbc": 0.0084067e-12,
    "LB": 0.010412e-9,
    "RB": 5.6682,
    "LC": 0.020235e-9,
    "RC": 64.7373,
    "LE": 0.036961e-9,
    "RE": 13.0824,
    "Rbb": 50.8627,
    "Rbe": 14.9608,
    "Cbe": 0.15294e-12,
    "Cjci": 0.010157e-12,
    "Cjcx": 0.015176e-12,
    "gm0": 1.4804,
    "tau": 6e-12,
}


def spiral_y(f, *, Rs, Ls, Cs, Cox1, Csi1, Rsi1, Cox2, Csi2, Rsi2):
    """Y[frequency, 2, 2] of the single-pi spiral inductor."""
    s = _laplace(f)

    def substrate(Cox, Csi, Rsi):
        return 1 / (1 / (s * Cox) + 1 / (1 / Rsi + s * Csi))

    winding = 1 / (Rs + s * Ls) + s * Cs
    return _pi(substrate(Cox1, Csi1, Rsi1), winding, substrate(Cox2, Csi2, Rsi2))


def capacitor_y(f, *, Cs1, L, C, R, Cs2):
    """Y[frequency, 2, 2] of the interdigital capacitor."""
    s = _laplace(f)
    return _pi(s * Cs1, 1 / (R + s * L + 1 / (s * C)), s * Cs2)


def hbt_y(f, **values):
    """Y[frequency, 2, 2] of the hybrid-pi HBT, by steps 1 to 5 of Shi et al. (2002)."""
    s, v, invert = _laplace(f), values, np.linalg.inv
    none = np.zeros_like(s)
    inner = _pi(1 / v["Rbe"] + s * v["Cbe"], s * v["Cjci"], none)
    inner[:, 1, 0] += v["gm0"] * np.exp(-s * v["tau"])
    z = invert(inner) + _tee(none + v["Rbb"], none, none)
    y = invert(z) + _pi(none, s * v["Cjcx"], none)
    z = invert(y) + _tee(v["RB"] + s * v["LB"], v["RE"] + s * v["LE"], v["RC"] + s * v["LC"])
    return invert(z) + _pi(s * v["Cpbe"], s * v["Cpbc"], s * v["Cpce"])


def touchstone(description, f, y):
    """A two-port Touchstone file at 50 ohm, with every digit of each number."""
    identity = np.eye(2)
    s = np.linalg.solve(identity + 50 * y, identity - 50 * y)
    lines = [f"! Synthetic: {description}", "! Made by targets/make_targets.py", "# Hz S RI R 50"]
    for frequency, matrix in zip(f, s, strict=True):
        parts = [part for entry in matrix.T.flat for part in (entry.real, entry.imag)]
        lines.append(" ".join([f"{frequency:.0f}", *(f"{part: .16e}" for part in parts)]))
    return "\n".join(lines) + "\n"


def target_texts():
    """Each target's text, by file name."""
    passive_band = np.arange(1, 24) * 0.1e9
    transistor_band = np.arange(2, 54) * 0.5e9
    return {
        "spiral.s2p": touchstone(
            "spiral inductor, computed from Table 3 of Guan et al. (2019)",
            passive_band,
            spiral_y(passive_band, **SPIRAL),
        ),
        "interdigital.s2p": touchstone(
            "interdigital capacitor, computed from Table 6 of Guan et al. (2019)",
            passive_band,
            capacitor_y(passive_band, **CAPACITOR),
        ),
        "hbt.s2p": touchstone(
            "GaInP/GaAs HBT, computed from Table 1 of Shi et al. (2002)",
            transistor_band,
            hbt_y(transistor_band, **HBT),
        ),
    }


def _laplace(f):
    return 2j * np.pi * np.asarray(f, float)


def _pi(left, series, right):
    """Y of three admittances in a pi."""
    return np.moveaxis(np.array([[left + series, -series], [-series, right + series]]), -1, 0)


def _tee(left, shunt, right):
    """Z of three impedances in a tee."""
    return np.moveaxis(np.array([[left + shunt, shunt], [shunt, right + shunt]]), -1, 0)


if __name__ == "__main__":
    for name, text in target_texts().items():
        Path(__file__).with_name(name).write_text(text, encoding="ascii", newline="\n")
