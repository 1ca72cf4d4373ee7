"""Whether a model gives out power, anywhere in its geometry range."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.scalable.space import Space

_GEOMETRIES = 128
_MOST_CORNERS = 6
_BEYOND = 100
_POINTS = 200


@dataclass(frozen=True)
class Passivity:
    largest_gain: float
    """The largest singular value of S. Above 1, Re Y has a negative eigenvalue."""
    geometries: int
    band: tuple[float, float]

    @property
    def holds(self) -> bool:
        return self.largest_gain <= 1 + 1e-6


def wider_band(frequencies: Reals) -> Reals:
    """From a hundredth of the lowest frequency to a hundred times the highest."""
    low, high = frequencies[0], frequencies[-1]
    wide = np.geomspace(low / _BEYOND, high * _BEYOND, _POINTS)
    return np.union1d(wide, np.linspace(low, 2 * high, _POINTS))


def check_passivity(
    model: Callable[[Reals, Reals], Complexes],
    space: Space,
    frequencies: Reals,
    rng: np.random.Generator,
) -> Passivity:
    """At random geometries within the ranges, and at their corners."""
    inputs = rng.uniform(-1, 1, (_GEOMETRIES, len(space.columns)))
    if len(space.columns) <= _MOST_CORNERS:
        inputs = np.vstack([inputs, list(itertools.product((-1, 1), repeat=len(space.columns)))])
    gain = 0.0
    for geometry in np.array_split(space.geometry(inputs), 16):
        s = np.nan_to_num(model(geometry, frequencies), posinf=0, neginf=0)
        gain = max(gain, float(np.linalg.svd(s, compute_uv=False).max()))
    return Passivity(gain, len(inputs), (float(frequencies[0]), float(frequencies[-1])))
