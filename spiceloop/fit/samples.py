"""The points on which a cost is worked out: the targets' own, or a few dozen for the search."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.engines.ngspice.sweeps import octave_grid
from spiceloop.fit.problem import Problem

_FEW_ENOUGH = 40
_SEARCH_POINTS = 24
_EXTRA_POINTS = 6
_FAITHFUL = 0.15
"""How far, relative to its size, the data may stray from lines drawn between search points."""


@dataclass(frozen=True, eq=False)
class Samples:
    """Targets that share their frequencies. Arrays are [target, frequency, port, port]."""

    targets: Integers
    frequencies: Reals
    z0: float
    reference: Complexes
    weights: Reals


def own_samples(problem: Problem) -> list[Samples]:
    groups: dict[tuple[bytes, float], list[int]] = {}
    for index, target in enumerate(problem.targets):
        groups.setdefault((target.frequencies.tobytes(), target.z0), []).append(index)
    samples = []
    for indices in groups.values():
        targets = [problem.targets[index] for index in indices]
        references = [problem.objective.reference(target) for target in targets]
        weights = [
            problem.objective.weights(reference, problem.counted & target.measured)
            for reference, target in zip(references, targets, strict=True)
        ]
        frequencies, z0 = targets[0].frequencies, targets[0].z0
        samples.append(
            Samples(np.array(indices), frequencies, z0, np.array(references), np.array(weights))
        )
    return samples


def search_samples(own: Samples, least: int = _SEARCH_POINTS) -> Samples:
    """A stand-in on a grid that one sweep covers, with the target's own points at sharp features.

    Each point carries the weight of the target's points around it, so that the two costs agree.
    """
    frequencies, count = own.frequencies, least
    while len(frequencies) > max(_FEW_ENOUGH, 1.5 * count):
        grids = (_sharpened(grid, own) for grid in _sweepable_grids(frequencies, count))
        if faithful := [grid for grid in grids if grid is not None]:
            return _at(own, min(faithful, key=lambda grid: _unevenness(grid, frequencies)))
        count *= 2
    return own


def _sweepable_grids(frequencies: Reals, count: int) -> list[Reals]:
    low, high = float(frequencies[0]), float(frequencies[-1])
    per_octave = max(1, round(count / math.log2(high / low)))
    logarithmic = octave_grid(low, high, per_octave)
    stride = len(frequencies) // count
    if np.ptp(np.diff(frequencies)) < 1e-9 * high:
        linear = frequencies[::stride]  # the target's own points need no interpolation
    else:
        linear = np.linspace(low, high, count)
    return [linear, logarithmic[logarithmic >= low]] if per_octave < 200 else [linear]


def _sharpened(grid: Reals, own: Samples) -> Reals | None:
    """The grid with the points at which the data stray most from it; None if too many do."""
    frequencies = own.frequencies
    data = np.moveaxis(own.reference * np.sqrt(own.weights > 0), 1, 0).reshape(len(frequencies), -1)
    size = np.linalg.norm(data, axis=1)
    size = np.maximum(size, 0.1 * np.median(size)) + 1e-300
    # What differs from its own neighbours as much as this is noise, which no grid can follow.
    noise = np.median(np.linalg.norm(np.diff(data, 2, axis=0), axis=1) / size[1:-1])
    for _ in range(_EXTRA_POINTS + 1):
        redrawn = _interpolate(grid, _interpolate(frequencies, data, grid), frequencies)
        stray = np.linalg.norm(redrawn - data, axis=1) / size
        if stray.max() < _FAITHFUL + 3 * noise:
            return grid
        grid = np.union1d(grid, frequencies[np.argmax(stray)])
    return None


def _unevenness(grid: Reals, frequencies: Reals) -> float:
    return float(np.sum(_shares(grid, frequencies) ** 2))


def _at(own: Samples, grid: Reals) -> Samples:
    shares = _shares(grid, own.frequencies)

    def moved(values: np.ndarray) -> np.ndarray:
        return np.moveaxis(_interpolate(own.frequencies, np.moveaxis(values, 1, 0), grid), 0, 1)

    weights = moved(own.weights) * shares[:, None, None]
    return replace(own, frequencies=grid, reference=moved(own.reference), weights=weights)


def _shares(grid: Reals, frequencies: Reals) -> Reals:
    """How many of `frequencies` each grid point stands for."""
    left, fraction = _locate(grid, frequencies)
    shares = np.bincount(np.r_[left, left + 1], np.r_[1 - fraction, fraction], len(grid))
    return shares.astype(float)


def _interpolate(grid: Reals, values: np.ndarray, frequencies: Reals) -> np.ndarray:
    left, fraction = _locate(grid, frequencies)
    fraction = fraction.reshape(-1, *[1] * (values.ndim - 1))
    return values[left] * (1 - fraction) + values[left + 1] * fraction


def _locate(grid: Reals, frequencies: Reals) -> tuple[Integers, Reals]:
    position = np.interp(frequencies, grid, np.arange(len(grid)))
    left = np.minimum(position.astype(int), len(grid) - 2)
    return left, position - left
