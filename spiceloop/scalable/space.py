"""The geometries that a model was made from, and their scaling to the model's inputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spiceloop.arrays import Integers, Mask, Reals

# A geometry this share of the ranges away from the samples' convex hull counts as outside it.
_HULL_MARGIN = 0.05


@dataclass(frozen=True, eq=False)
class Space:
    columns: tuple[str, ...]
    samples: Reals
    """[sample, column]"""
    logarithmic: Mask

    @classmethod
    def linear(cls, columns: Sequence[str], samples: Reals) -> Self:
        return cls(tuple(columns), samples, np.zeros(len(columns), bool))

    @classmethod
    def log_where_positive(cls, columns: Sequence[str], samples: Reals) -> Self:
        return cls(tuple(columns), samples, samples.min(axis=0) > 0)

    @property
    def low(self) -> Reals:
        return self.samples.min(axis=0)

    @property
    def high(self) -> Reals:
        return self.samples.max(axis=0)

    @property
    def varying(self) -> Mask:
        return self.high > self.low

    def with_scale_swapped(self, column: int) -> Self:
        return replace(self, logarithmic=self.logarithmic ^ (np.arange(len(self.low)) == column))

    def scaling(self) -> tuple[Reals, Reals]:
        """The centre and the gain that take a value, or its logarithm, to the range -1 to 1."""
        low, high = self._warped(self.low), self._warped(self.high)
        return (low + high) / 2, 2 / np.where(self.varying, high - low, np.inf)

    def inputs(self, geometry: Reals) -> Reals:
        centre, gain = self.scaling()
        return (self._warped(geometry) - centre) * gain

    def geometry(self, inputs: Reals) -> Reals:
        low, high = self._warped(self.low), self._warped(self.high)
        warped = low + (inputs + 1) / 2 * (high - low)
        return np.exp(warped, out=warped, where=self.logarithmic)

    def outside(self, point: Reals) -> list[str]:
        """A warning for each way in which `point` asks the model to extrapolate."""
        slack = 1e-9 * np.maximum(np.abs(self.low), np.abs(self.high))
        warnings = [
            f"{self.columns[k]} = {point[k]:g} is outside the sampled range, {self.low[k]:g} to "
            f"{self.high[k]:g}: the model extrapolates, and its stated error does not hold."
            for k in np.flatnonzero((point < self.low - slack) | (point > self.high + slack))
        ]
        if not warnings and self._distance_to_hull(point) > _HULL_MARGIN:
            warnings.append(
                "Each value is in its sampled range, but their combination is outside the sampled "
                "region: the model extrapolates, and its stated error does not hold."
            )
        return warnings

    def _distance_to_hull(self, point: Reals) -> float:
        from scipy.optimize import nnls

        offsets = ((self.samples - point) / np.where(self.varying, self.high - self.low, np.inf)).T
        # The heavy last row makes the weights of the samples sum to one.
        rows = np.vstack([offsets, np.full(len(self.samples), 100.0)])
        return float(nnls(rows, np.append(np.zeros(len(point)), 100.0))[1])

    def _warped(self, geometry: Reals) -> Reals:
        return np.log(geometry, out=np.array(geometry, float), where=self.logarithmic)


def distances(points: Reals, others: Reals) -> Reals:
    """[point, other]"""
    squares = (points**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * points @ others.T
    return np.sqrt(np.maximum(squares, 0))


def spread_out(inputs: Reals, count: int, first: int) -> Integers:
    """`count` of the points, each as far as can be from those before it."""
    chosen = [first]
    nearest = np.full(len(inputs), np.inf)
    while len(chosen) < min(count, len(inputs)):
        nearest = np.minimum(nearest, np.linalg.norm(inputs - inputs[chosen[-1]], axis=1))
        chosen.append(int(nearest.argmax()))
    return np.array(chosen)


def split(geometry: Reals, share: float, rng: np.random.Generator) -> tuple[Integers, Integers]:
    """The samples to train on, and a random share to leave out. The ranges stay whole."""
    kept = np.ones(len(geometry), bool)
    low, high = geometry.min(axis=0), geometry.max(axis=0)
    wanted = max(1, round(share * len(geometry)))
    for sample in rng.permutation(len(geometry)):
        kept[sample] = False
        rest = geometry[kept]
        kept[sample] = (rest.min(axis=0) > low).any() or (rest.max(axis=0) < high).any()
        if (~kept).sum() == wanted:
            break
    if kept.all():
        kept[rng.integers(len(kept))] = False
    return np.flatnonzero(kept), np.flatnonzero(~kept)
