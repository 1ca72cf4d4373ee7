"""The points on which a cost is worked out: the targets' own, or a few dozen for the search."""

import math
from dataclasses import dataclass, replace
from itertools import permutations

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.engines.ngspice.sweeps import ANALYSIS_COST, octave_grid, plan_cost, plan_sweeps
from spiceloop.fit.problem import Problem

_FEW_ENOUGH = 40
_MANY = 1000
_SMOOTH = 0.02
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
    if len(frequencies) <= _FEW_ENOUGH and not _smooth(own):
        return own
    own_cost = len(frequencies) if len(frequencies) > _MANY else plan_cost(plan_sweeps(frequencies))
    while own_cost > 1.5 * (count + ANALYSIS_COST) and count < 2 * len(frequencies):
        grids = (_sharpened(grid, own) for grid in _sweepable_grids(frequencies, count))
        if faithful := [grid for grid in grids if grid is not None]:
            return _at(own, min(faithful, key=lambda grid: _unevenness(grid, frequencies)))
        count *= 2
    return own


def _sweepable_grids(frequencies: Reals, count: int) -> list[Reals]:
    low, high = float(frequencies[0]), float(frequencies[-1])
    per_octave = max(1, round(count / math.log2(high / low)))
    logarithmic = octave_grid(low, high, per_octave)
    stride = max(1, len(frequencies) // count)
    if np.ptp(np.diff(frequencies)) < 1e-9 * high:
        linear = frequencies[::stride]  # the target's own points need no interpolation
    else:
        linear = np.linspace(low, high, count)
    return [linear, logarithmic[logarithmic >= low]] if per_octave < 200 else [linear]


def _table(own: Samples) -> tuple[Complexes, Reals]:
    """The data that count, as [frequency, value], and their size at each frequency."""
    data = np.moveaxis(own.reference * (own.weights > 0), 1, 0).reshape(len(own.frequencies), -1)
    size = np.linalg.norm(data, axis=1)
    return data, np.maximum(size, 0.1 * np.median(size)) + 1e-300


def _smooth(own: Samples) -> bool:
    """Whether half of a target's few points are enough to give the others."""
    if len(own.frequencies) < 12:
        return False
    data, size = _table(own)
    redrawn = _cubic(own.frequencies[::2], data[::2], own.frequencies[:-1])
    return bool(np.all(np.linalg.norm(redrawn - data[:-1], axis=1) < _SMOOTH * size[:-1]))


def _sharpened(grid: Reals, own: Samples) -> Reals | None:
    """The grid with the points at which the data stray most from it; None if too many do."""
    frequencies, (data, size) = own.frequencies, _table(own)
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

    reference = _cubic(own.frequencies, own.reference.swapaxes(0, 1), grid).swapaxes(0, 1)
    weights = _interpolate(own.frequencies, own.weights.swapaxes(0, 1), grid).swapaxes(0, 1)
    return replace(
        own, frequencies=grid, reference=reference, weights=weights * shares[:, None, None]
    )


def _shares(grid: Reals, frequencies: Reals) -> Reals:
    """How many of `frequencies` each grid point stands for."""
    left, fraction = _locate(grid, frequencies)
    shares = np.bincount(np.r_[left, left + 1], np.r_[1 - fraction, fraction], len(grid))
    return shares.astype(float)


def _interpolate(grid: Reals, values: np.ndarray, frequencies: Reals) -> np.ndarray:
    left, fraction = _locate(grid, frequencies)
    fraction = fraction.reshape(-1, *[1] * (values.ndim - 1))
    return values[left] * (1 - fraction) + values[left + 1] * fraction


def _cubic(grid: Reals, values: np.ndarray, frequencies: Reals) -> np.ndarray:
    """Through the four nearest points, in log frequency; linear where that would magnify noise."""
    nearest = np.clip(_locate(grid, frequencies)[0] - 1, 0, len(grid) - 4)[:, None] + np.arange(4)
    offsets = np.log(frequencies[:, None] / grid[nearest])
    weights = np.ones(offsets.shape)
    for own, other in permutations(range(4), 2):
        weights[:, own] *= offsets[:, other] / (offsets[:, other] - offsets[:, own])
    result = np.einsum("fk,fk...->f...", weights, values[nearest])
    wild = np.abs(weights).sum(axis=1) > 3
    result[wild] = _interpolate(grid, values, frequencies[wild])
    return result


def _locate(grid: Reals, frequencies: Reals) -> tuple[Integers, Reals]:
    position = np.interp(frequencies, grid, np.arange(len(grid)))
    left = np.minimum(position.astype(int), len(grid) - 2)
    return left, position - left
