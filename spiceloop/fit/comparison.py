"""A model's errors against samples, and their derivatives in the unit cube."""

from functools import cached_property

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.engines.base import Engine
from spiceloop.fit.problem import Problem
from spiceloop.fit.samples import Samples

_FORWARD_STEP = 5e-7
_CENTRAL_STEP = 1e-5
_USUAL_ROUNDING = 3e-12
"""The error in S for which those steps are made."""


class Comparison:
    """One engine against one group of samples. Arrays are [point, target, ...]."""

    def __init__(self, problem: Problem, samples: Samples, engine: Engine) -> None:
        self.samples = samples
        self.coordinates = problem.space.coordinates[samples.targets]
        self._space, self._objective, self._engine = problem.space, problem.objective, engine

    def errors(self, points: Reals) -> Complexes:
        """[point, target, frequency, port, port]"""
        return self._quantity(self._values(points)) - self.samples.reference

    def linearise(self, points: Reals, central: bool = False) -> tuple[Complexes, Complexes]:
        """The errors, and their slopes [point, target, searched column, frequency, port, port].

        A target depends on its own coordinates alone, so the work grows linearly with the targets.
        """
        values, columns = self._values(points), self._space.columns
        if self._engine.exact_derivatives:
            return self._exactly(values, self._space.rates(points)[:, self.coordinates])
        if central:
            step = _CENTRAL_STEP * self._roughness ** (1 / 3)
            up, down = np.minimum(points + step, 1), np.maximum(points - step, 0)
            sides = [up, down]
        else:
            step = _FORWARD_STEP * self._roughness**0.5
            up, down = points + np.where(points < 0.5, step, -step), points
            sides = [up]
        count = len(columns)
        batch = np.repeat(values[:, :, None], 1 + count * len(sides), axis=2)
        for number, side in enumerate(sides):
            rows = 1 + number * count + np.arange(count)
            batch[:, :, rows, columns] = self._values(side)[:, :, columns]
        quantity = self._quantity(batch)
        change = quantity[:, :, 1 : count + 1] - (
            quantity[:, :, count + 1 :] if central else quantity[:, :, :1]
        )
        steps = (up - down)[:, self.coordinates, None, None, None]
        return quantity[:, :, 0] - self.samples.reference, np.divide(change, steps, order="C")

    @cached_property
    def _roughness(self) -> float:
        """The rounding in S over the usual: a link between ports makes Y huge, at a cost."""
        if not self._objective.uses_s:
            return 1.0
        middle = self._values(np.full((1, self._space.size), 0.5))[0, :1]
        y = self._engine.admittance(middle, self.samples.frequencies)
        link = float(np.nan_to_num(np.abs(y[0])).max(axis=(1, 2)).min())
        rounding = np.finfo(float).eps * self.samples.z0 * link
        return float(np.clip(rounding / _USUAL_ROUNDING, 1, 1e6))

    def _exactly(self, values: Reals, rates: Reals) -> tuple[Complexes, Complexes]:
        samples, columns = self.samples, self._space.columns
        y, dy = self._engine.derivatives(values.reshape(-1, values.shape[-1]), samples.frequencies)
        dy = dy if len(columns) == values.shape[-1] else dy[:, columns]
        dy *= rates.reshape(len(y), -1, 1, 1, 1)
        quantity = self._objective.quantity(y, samples.z0).reshape(-1, *samples.reference.shape)
        slopes = self._objective.slopes(y, dy, samples.z0)
        return quantity - samples.reference, slopes.reshape(*rates.shape, *y.shape[1:])

    def _values(self, points: Reals) -> Reals:
        return self._space.values(points)[:, self.samples.targets]

    def _quantity(self, values: Reals) -> Complexes:
        candidates = values.reshape(int(np.prod(values.shape[:-1])), values.shape[-1])
        y = self._engine.admittance(candidates, self.samples.frequencies)
        quantity = self._objective.quantity(y, self.samples.z0)
        return quantity.reshape(*values.shape[:-1], *y.shape[1:])
