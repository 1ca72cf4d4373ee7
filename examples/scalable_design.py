"""Design with a scalable model: a transient analysis, an optimisation and a Monte Carlo run.

    python examples/scalable_design.py [FOLDER [SAMPLES]]

The openEMS sweep of an interdigital capacitor becomes an sse-nn subcircuit. It compensates a
resistive tap at the end of a 50 ohm line, where too little capacitance rounds the pulse and too
much makes it overshoot. Needs the ngspice program.
"""

import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.optimize import least_squares

import spiceloop

SWEEP = Path(__file__).parents[1] / "targets/openems-capacitor/geometry.csv"
START, LOW, HIGH = (430, 35), (420, 24), (780, 36)  # length and gap in um, inside the sweep
SIGMA = (5, 1)  # of the length and of the gap, in um
LIMIT = 0.03
TIMES = np.arange(0, 2000, 5) * 1e-12

DECK = """A compensated tap on a line
.include model.cir
V1 source 0 PULSE(0 2 100p 100p 100p 700p)
* The driver rounds the edges, which keeps the pulse within the model's band.
R0 source edge 50
C0 edge 0 1p
E0 driver 0 edge 0 1
R1 driver near 50
T1 near 0 far 0 z0=50 td=200p
R2 far 0 52
X1 far tap sse_nn length_um={length} gap_um={gap}
R3 far tap 1k
R4 tap 0 300
C1 tap 0 0.3p
.control
tran 2p 2n
wrdata waves.txt v(far) v(tap)
quit
.endc
.end
"""
DIVISION = 300 / 1300


def waves(folder, geometry):
    """The voltage at the line's end, and that of the tap scaled up to it."""
    (folder / "tap.cir").write_text(DECK.format(length=geometry[0], gap=geometry[1]))
    (folder / "waves.txt").unlink(missing_ok=True)
    subprocess.run(["ngspice", "-b", "tap.cir"], cwd=folder, check=True, capture_output=True)
    time, far, _, tap = np.loadtxt(folder / "waves.txt", unpack=True)
    return np.interp(TIMES, time, far), np.interp(TIMES, time, tap) / DIVISION


def distortion(folder, geometry):
    far, tap = waves(folder, geometry)
    return tap - far


def plot(folder, best, spread):
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    pulse, histogram = figure.subplots(1, 2)
    far, tap = waves(folder, best)
    pulse.plot(TIMES * 1e9, far, color="0.8", linewidth=5, label="line")
    pulse.plot(TIMES * 1e9, waves(folder, START)[1], "--", label="tap, at the start")
    pulse.plot(TIMES * 1e9, tap, label="tap, optimised")
    pulse.set(xlabel="Time (ns)", ylabel="Voltage (V)")
    pulse.legend()
    histogram.hist(100 * spread, bins=30)
    histogram.set(xlabel="Peak distortion (% of the pulse)", ylabel="Samples")
    figure.savefig(folder / "design.png", dpi=120)


def main(folder="capacitor-design", samples=500):
    folder = Path(folder)
    model = spiceloop.scalable_fit(SWEEP, "sse-nn", out=folder)
    print(f"model: RMS S error {model.rms_s_error:.1e} at unseen geometries")
    best = least_squares(
        lambda geometry: distortion(folder, geometry),
        START,
        bounds=(LOW, HIGH),
        x_scale=SIGMA,
        diff_step=1e-3,
        xtol=1e-3,
    ).x
    for label, geometry in (("start", START), ("optimised", best)):
        peak = np.abs(distortion(folder, geometry)).max()
        print(
            f"{label}: length {geometry[0]:.0f} um, gap {geometry[1]:.1f} um, distortion {peak:.2%}"
        )
    drawn = np.random.default_rng(0).normal(best, SIGMA, (int(samples), 2))
    spread = np.array([np.abs(distortion(folder, geometry)).max() for geometry in drawn])
    print(
        f"Monte Carlo, {len(spread)} samples: median {np.median(spread):.2%}, "
        f"worst {spread.max():.2%}, {np.mean(spread < LIMIT):.1%} within {LIMIT:.0%}"
    )
    plot(folder, best, spread)
    print(f"The plots are in {folder / 'design.png'}")


if __name__ == "__main__":
    main(*sys.argv[1:])
