"""Golden-section search along a line, with its trial points asked for in batches."""

import math
from typing import NamedTuple

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.optimize.landscape import Found, Landscape

_RATIO = (1 + math.sqrt(5)) / 2
_SECTION = 2 - _RATIO
_STRIDES_AT_ONCE = 3


class _Bracket(NamedTuple):
    low: float
    best: float
    high: float

    def probe(self) -> float:
        """The golden section of the larger side."""
        far = self.high if self.high - self.best > self.best - self.low else self.low
        return self.best + _SECTION * (far - self.best)

    def narrowed(self, probe_is_better: bool) -> "_Bracket":
        probe = self.probe()
        if probe > self.best:
            return (
                _Bracket(self.best, probe, self.high)
                if probe_is_better
                else self._replace(high=probe)
            )
        return _Bracket(self.low, probe, self.best) if probe_is_better else self._replace(low=probe)


class _Line:
    """The cost against the distance along a direction, each distance evaluated only once."""

    def __init__(self, landscape: Landscape, start: Found, direction: Reals) -> None:
        self._landscape, self._origin = landscape, start.point
        self._direction = direction / np.linalg.norm(direction)
        self.cost = {0.0: start.cost}
        moving = self._direction != 0
        walls = (np.array([[0.0], [1.0]]) - start.point[moving]) / self._direction[moving]
        self.ends = float(walls.min(axis=0).max()), float(walls.max(axis=0).min())

    def point(self, distance: float) -> Reals:
        return np.clip(self._origin + distance * self._direction, 0, 1)

    def evaluate(self, distances: list[float]) -> None:
        if new := [d for d in dict.fromkeys(distances) if d not in self.cost]:
            costs = self._landscape.costs(np.array([self.point(distance) for distance in new]))
            self.cost.update(zip(new, costs.tolist(), strict=True))

    def inside(self, distance: float) -> float:
        return min(max(distance, self.ends[0]), self.ends[1])


def line_search(
    landscape: Landscape, start: Found, direction: Reals, stride: float, tolerance: float
) -> Found:
    """The nearest minimum along `direction`, inside the cube; never worse than `start`."""
    if not direction.any():
        return start
    line = _Line(landscape, start, direction)
    bracket = _bracket(line, stride)
    while bracket.high - bracket.low > tolerance:
        if bracket.probe() not in line.cost:
            # The next probe is one of two, so one batch serves two steps.
            ahead = [bracket.narrowed(better).probe() for better in (True, False)]
            line.evaluate([bracket.probe(), *ahead])
        bracket = bracket.narrowed(line.cost[bracket.probe()] < line.cost[bracket.best])
    return Found(line.point(bracket.best), line.cost[bracket.best])


def _bracket(line: _Line, stride: float) -> _Bracket:
    """Walk downhill in growing strides until the cost rises or the cube ends."""
    behind, ahead = line.inside(-stride), line.inside(stride * _RATIO)
    line.evaluate([behind, ahead])
    here = min([0.0, ahead, behind], key=line.cost.__getitem__)
    if here == 0:
        return _Bracket(behind, 0.0, ahead)
    previous = 0.0
    while True:
        strides = [previous, here]
        for _ in range(_STRIDES_AT_ONCE):
            strides.append(line.inside(strides[-1] + _RATIO * (strides[-1] - strides[-2])))
        line.evaluate(strides)
        for further in strides[2:]:
            if not line.cost[further] < line.cost[here]:
                return _Bracket(min(previous, further), here, max(previous, further))
            previous, here = here, further
