"""Y on a costly grid, interpolated from a grid that ngspice covers in one sweep."""

from collections.abc import Callable, Iterator

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.engines.base import Engine
from spiceloop.engines.ngspice.sweeps import octave_grid, plan_cost, plan_sweeps

_TAPS = 10
_TOLERANCE = 1e-7


class ResampledEngine(Engine):
    """Serves only `frequencies`, by local polynomials through the points of `grid`."""

    def __init__(self, engine: Engine, grid: Reals, frequencies: Reals, logarithmic: bool) -> None:
        self.name, self.ports = engine.name, engine.ports
        self.cost = plan_cost(plan_sweeps(grid))
        self._engine, self._grid = engine, grid
        scale: Callable[[Reals], Reals] = np.log if logarithmic else np.asarray
        position = np.interp(scale(frequencies), scale(grid), np.arange(len(grid)))
        first = np.clip(position.astype(int) - (_TAPS // 2 - 1), 0, len(grid) - _TAPS)
        offsets = (position - first)[:, None] - np.arange(_TAPS)
        weights = np.empty_like(offsets)
        for tap in range(_TAPS):
            others = np.delete(np.arange(_TAPS), tap)
            weights[:, tap] = np.prod(offsets[:, others] / (tap - others), axis=1)
        # Frequencies that draw on the same grid points make one small matrix product.
        starts = np.flatnonzero(np.diff(first, prepend=-1))
        self._points = len(frequencies)
        self._runs = [
            (first[start], slice(start, stop), weights[start:stop])
            for start, stop in zip(starts, [*starts[1:], len(first)], strict=True)
        ]

    def admittance(self, candidates: Reals, frequencies: Reals) -> Complexes:
        y = self._engine.admittance(candidates, self._grid)
        columns = np.ascontiguousarray(y.swapaxes(0, 1)).reshape(len(self._grid), -1).view(float)
        result = np.empty((self._points, columns.shape[1]))
        for first, points, weights in self._runs:
            result[points] = weights @ columns[first : first + _TAPS]
        return result.view(complex).reshape(self._points, len(y), *y.shape[2:]).swapaxes(0, 1)


def resample(engine: Engine, candidates: Reals, frequencies: Reals) -> Engine:
    """The cheapest engine that is right to 1e-7 for `candidates`; `engine` if none is cheaper.

    A grid passes when one twice as dense gives the same Y, so that a sharp resonance, whose
    skirts reach far, is never stepped over.
    """
    best, budget = engine, plan_cost(plan_sweeps(frequencies)) // 2
    for logarithmic in (True, False):
        coarse = None
        for grid in _grids(frequencies, logarithmic):
            if (coarse[0].cost if coarse else len(grid)) > budget:
                break
            fine = ResampledEngine(engine, grid, frequencies, logarithmic)
            y = fine.admittance(candidates, frequencies)
            if coarse and _agree(coarse[1], y):
                best, budget = coarse[0], coarse[0].cost // 2
                break
            coarse = fine, y
    return best


def _grids(frequencies: Reals, logarithmic: bool) -> Iterator[Reals]:
    low, high = float(frequencies[0]), float(frequencies[-1])
    for doubling in range(8):
        if logarithmic:
            grid = octave_grid(low, high, 4 * 2**doubling)
        else:
            grid = np.linspace(low, high, 32 * 2**doubling + 1)
        if len(grid) >= _TAPS:
            yield grid


def _agree(first: Complexes, second: Complexes) -> bool:
    scale = np.abs(second).max(axis=(2, 3), keepdims=True)
    return bool(np.all(np.abs(first - second) <= _TOLERANCE * scale))
