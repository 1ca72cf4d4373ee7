"""Write parallel_plate.s2p: the parallel-plate line of Zhang et al. (2004), Table III.

Synthetic: the telegrapher's equations with the published values, not the paper's measurement.
"""

from pathlib import Path

import numpy as np

LENGTH = 71.36e-3
R, L, G, C = 21.31, 6.519e-8, 0.1218, 7.030e-10


def parallel_plate_text():
    f = np.arange(2, 101) * 50e6
    z, y = R + 2j * np.pi * f * L, G + 2j * np.pi * f * C
    ratio, exponent = np.sqrt(z / y) / 50, np.sqrt(z * y) * LENGTH
    s21 = 2 / (2 * np.cosh(exponent) + (ratio + 1 / ratio) * np.sinh(exponent))
    s11 = s21 * (ratio - 1 / ratio) * np.sinh(exponent) / 2
    rows = np.column_stack([f, np.column_stack([s11, s21, s21, s11]).view(float)])
    header = [
        "! Synthetic parallel-plate line, 71.36 mm, computed from Table III of Zhang et al. (2004)",
        "# Hz S RI R 50",
    ]
    return "\n".join([*header, *(" ".join(f"{x:.12g}" for x in row) for row in rows)]) + "\n"


if __name__ == "__main__":
    path = Path(__file__).with_name("parallel_plate.s2p")
    path.write_text(parallel_plate_text(), encoding="ascii", newline="\n")
