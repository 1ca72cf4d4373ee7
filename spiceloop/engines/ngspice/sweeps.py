"""Any list of frequencies as few `ac` commands, since ngspice takes no list.

`ac dec` is never used: its step differs between versions, and it can hang.
"""

import math
from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Reals

ANALYSIS_COST = 20
"""Starting an analysis takes about as long as this many points of one."""

_EVEN = 1e-12
# ngspice adds up its steps, so rounding grows along a sweep.
_LONGEST = 4000


@dataclass(frozen=True)
class Sweep:
    command: str
    first: float
    last: float
    points: int


def plan_sweeps(frequencies: Reals) -> list[Sweep]:
    """Sweeps that give exactly the rising `frequencies`, in order."""
    sweeps = []
    start = 0
    while start < len(frequencies):
        sweeps.append(_longest_sweep(frequencies[start : start + _LONGEST]))
        start += sweeps[-1].points
    return sweeps


def plan_cost(sweeps: list[Sweep]) -> int:
    return sum(ANALYSIS_COST + sweep.points for sweep in sweeps)


def octave_grid(low: float, high: float, per_octave: int) -> Reals:
    """The logarithmic grid that one sweep gives, from `high` down to `low` or just below."""
    steps = math.ceil(math.log2(high / low) * per_octave - 1e-9)
    return high * 2.0 ** (np.arange(-steps, 1) / per_octave)


def _longest_sweep(ahead: Reals) -> Sweep:
    first = float(ahead[0])
    # `ac lin 2` gives one point, so a sweep has three at least.
    if len(ahead) >= 3:
        second, third = float(ahead[1]), float(ahead[2])
        if abs(first + third - 2 * second) < 4 * _EVEN * third:
            slopes = (ahead[1:] - first) / np.arange(1, len(ahead))
            drift = np.abs(np.diff(slopes, prepend=slopes[0])) * np.arange(1, len(ahead))
            count = 1 + _leading(drift < _EVEN * ahead[1:])
            last = float(ahead[count - 1])
            if count >= 3 and _same(np.linspace(first, last, count), ahead[:count]):
                return Sweep(f"ac lin {count} {first!r} {last!r}", first, last, count)
        per_octave = round(1 / math.log2(second / first)) if second > first * 1.001 else 0
        if per_octave and abs(first * 2 ** (2 / per_octave) - third) < _EVEN * third:
            grid = first * 2.0 ** (np.arange(len(ahead)) / per_octave)
            count = _leading(np.abs(grid - ahead) < _EVEN * ahead)
            last = float(ahead[count - 1])
            # ngspice runs on past the stop by reltol, which `deck` keeps far below a step.
            if count >= 3:
                return Sweep(
                    f"ac oct {per_octave} {first!r} {last * (1 + 1e-9)!r}", first, last, count
                )
    return Sweep(f"ac lin 1 {first!r} {first!r}", first, first, 1)


def _leading(holds: np.ndarray) -> int:
    return len(holds) if holds.all() else int(holds.argmin())


def _same(first: Reals, second: Reals) -> bool:
    return bool(np.all(np.abs(first - second) < 10 * _EVEN * second))
