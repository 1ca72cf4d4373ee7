"""A problem as the optimisers see it."""

from collections.abc import Iterator, Sequence

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.fit.comparison import Comparison
from spiceloop.fit.priors import Priors
from spiceloop.fit.problem import Problem
from spiceloop.optimize.landscape import Quadratic

_SAMPLES_AT_ONCE = 2_000_000
_ROUNDING = 1e-11
_QUIETEST_DATA = 1e-5


class Surface:
    """The cost over the unit cube, on given samples, with any priors added."""

    def __init__(self, problem: Problem, comparisons: Sequence[Comparison]) -> None:
        self.problem = problem
        self.comparisons = comparisons
        self.size = problem.space.size
        self._power = problem.objective.power
        self.floor = self._cost_of_error(_ROUNDING)
        numbers = sum(
            len(target.frequencies) * int(np.sum(problem.counted & target.measured))
            for target in problem.targets
        )
        self.data_count = numbers * (1 if problem.objective.in_decibels else 2)
        self.priors = Priors(
            problem.space, self.data_count, self._power, self._cost_of_error(_QUIETEST_DATA)
        )

    def costs(self, points: Reals) -> Reals:
        costs = np.zeros(len(points))
        with np.errstate(all="ignore"):
            for comparison in self.comparisons:
                for rows in _chunks(len(points), comparison.samples.weights.size):
                    sizes = np.abs(comparison.errors(points[rows])) ** self._power
                    costs[rows] += np.sum(sizes * comparison.samples.weights, axis=(1, 2, 3, 4))
            return np.nan_to_num(self.priors.costs(points, costs), nan=np.inf, posinf=np.inf)

    def quadratics(self, points: Reals) -> Quadratic:
        count, size = points.shape
        model = Quadratic(np.zeros(count), np.zeros((count, size)), np.zeros((count, size, size)))
        with np.errstate(all="ignore"):
            for comparison in self.comparisons:
                each = comparison.samples.weights.size * (comparison.coordinates.shape[1] + 1)
                for rows in _chunks(count, each):
                    errors, slopes = comparison.linearise(points[rows])
                    part = self._normal_equations(errors, slopes, comparison.samples.weights)
                    model.cost[rows] += part.cost.sum(axis=1)
                    for target, own in enumerate(comparison.coordinates):
                        model.gradient[rows, own] += part.gradient[:, target]
                        model.curvature[rows, own[:, None], own] += part.curvature[:, target]
            model.cost[np.isnan(model.cost)] = np.inf
            return self.priors.quadratics(points, model)

    def _normal_equations(self, errors: Complexes, slopes: Complexes, weights: Reals) -> Quadratic:
        """For each point and target, in that target's own coordinates."""
        errors = errors.reshape(*errors.shape[:2], -1)
        slopes = slopes.reshape(*slopes.shape[:3], -1)
        weights = weights.reshape(len(weights), -1)
        sizes = np.abs(errors)
        cost = np.sum(weights * sizes**self._power, axis=-1)
        if self._power == 2:
            root = np.sqrt(2 * weights)
        else:
            # Least squares weighted by 1 / abs(error) has the gradient of the sum of abs(error).
            typical = cost / weights.sum(axis=-1)
            root = np.sqrt(weights / np.maximum(sizes, 1e-3 * typical[..., None] + 1e-300))
        jacobian = np.ascontiguousarray(slopes * root[..., None, :]).view(float)
        residuals = np.ascontiguousarray(errors * root).view(float)
        gradient = (jacobian @ residuals[..., None])[..., 0]
        curvature = jacobian @ jacobian.swapaxes(-1, -2)
        # A neighbour that failed to simulate leaves its parameter where it is for this step.
        broken = ~np.isfinite(gradient)
        gradient[broken] = 0
        curvature[broken[..., None] | broken[..., None, :]] = 0
        return Quadratic(cost, gradient, np.nan_to_num(curvature, posinf=0, neginf=0))

    def _cost_of_error(self, relative: float) -> float:
        """The cost if every sample were off by this share of its size."""
        samples = [comparison.samples for comparison in self.comparisons]
        if self.problem.objective.in_decibels:
            return float(sum(10 * relative * s.weights.sum() for s in samples))
        costs = (
            np.sum(s.weights * (relative * np.abs(s.reference)) ** self._power) for s in samples
        )
        return float(sum(costs)) + 1e-300


def _chunks(count: int, samples_each: int) -> Iterator[slice]:
    step = max(1, _SAMPLES_AT_ONCE // samples_each)
    return (slice(start, start + step) for start in range(0, count, step))
