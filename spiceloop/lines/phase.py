"""The whole phase of a wave that has crossed a line, from values that only show it modulo 2 pi."""

from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Complexes, Reals

# Delays that are tried, in times of flight at the speed of light.
_FASTEST, _SLOWEST = 0.8, 6.0
_MOST_TURNS_A_STEP = 4
_MOST_TRIALS = 2000
_MOST_STEPS = 500
_AS_GOOD = 0.05


@dataclass(frozen=True, eq=False)
class Lag:
    radians: Reals
    coarse: bool
    """It was taken to grow by over half a turn between neighbours, which the data cannot prove."""
    adrift: bool
    """It does not head for zero at 0 Hz, so it may be off by whole turns."""


def unwrap_lag(frequencies: Reals, wave: Complexes, flight: float) -> Lag:
    """`flight` is the time that light takes over the line's length."""
    omega = 2 * np.pi * frequencies
    straight = omega * _rough_delay(omega, wave, flight)
    lag = straight - np.unwrap(np.angle(wave * np.exp(1j * straight)))
    low = max(len(omega) // 4, int(np.sum(omega <= 2 * omega[0])), 3)
    turns = np.polyfit(omega[:low] / omega[:low][-1], lag[:low], 1)[1] / (2 * np.pi)
    return Lag(
        lag - 2 * np.pi * round(turns),
        coarse=bool(np.median(np.diff(lag)) > np.pi),
        adrift=bool(abs(turns - round(turns)) > 0.3),
    )


def _rough_delay(omega: Reals, wave: Complexes, flight: float) -> float:
    """The shortest delay slower than light that explains the steps of phase; else any that does.

    Steps, unlike the phases themselves, are hardly changed by dispersion.
    """
    chosen = np.unique(np.linspace(0, len(omega) - 2, _MOST_STEPS).astype(int))
    widths, steps = np.diff(omega)[chosen], np.angle(wave[1:] * wave[:-1].conj())[chosen]
    longest = min(_SLOWEST * flight, 2 * np.pi * _MOST_TURNS_A_STEP / np.median(widths))
    count = int(min(8 * longest * widths.max(), _MOST_TRIALS)) + 16
    delays = np.linspace(0, longest, count)
    scores = np.cos(steps + delays[:, None] * widths).mean(axis=1)
    good = scores >= scores.max() - _AS_GOOD
    possible = good & (delays >= _FASTEST * flight)
    best = int(np.argmax(possible if possible.any() else good))
    while best + 1 < count and scores[best + 1] > scores[best]:
        best += 1
    return float(delays[best])
