"""A problem as the optimisers see it."""

from collections.abc import Sequence

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.fit.comparison import Comparison
from spiceloop.fit.priors import Priors
from spiceloop.fit.problem import Problem
from spiceloop.optimize.landscape import Quadratic

_SAMPLES_AT_ONCE = 2_000_000
_ROUNDING = 1e-11
_QUIETEST_DATA = 1e-5

Anchor = list[Reals]
"""One point's Jacobians: for each comparison, [target, searched column, residual]."""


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
                step = max(1, _SAMPLES_AT_ONCE // comparison.samples.weights.size)
                for start in range(0, len(points), step):
                    rows = slice(start, start + step)
                    costs[rows] += self._cost(comparison.errors(points[rows]), comparison)
            return _failures_infinite(self.priors.costs(points, costs))

    def quadratics(self, points: Reals) -> Quadratic:
        count, size = points.shape
        costs, gradients = np.zeros(count), np.zeros((count, size))
        curvatures = np.zeros((count, size, size))
        anchors: list[Anchor] = [[] for _ in points]
        with np.errstate(all="ignore"):
            for comparison in self.comparisons:
                errors, slopes = comparison.linearise(points)
                costs += self._cost(errors, comparison)
                jacobians = slopes.reshape(*slopes.shape[:3], -1).view(float)
                # A neighbour that failed to simulate leaves its parameter where it is this step.
                jacobians[~np.isfinite(jacobians.sum(axis=-1))] = 0
                weights = self._weights(errors, comparison)
                _add_gradients(
                    gradients[:, None], jacobians, (weights * errors)[:, None], comparison
                )
                weights = np.repeat(weights.reshape(*errors.shape[:2], 1, -1), 2, axis=-1)
                blocks = (jacobians * weights) @ jacobians.swapaxes(-1, -2)
                for target, own in enumerate(comparison.coordinates):
                    curvatures[:, own[:, None], own] += blocks[:, target]
                for anchor, jacobian in zip(anchors, jacobians, strict=True):
                    anchor.append(jacobian)
            return Quadratic(
                _failures_infinite(self.priors.costs(points, costs)),
                _finite(self.priors.gradients(points, costs, gradients)),
                _finite(self.priors.curvatures(points, costs, curvatures)),
                anchors,
            )

    def chords(self, anchors: Sequence[Anchor], trials: Reals) -> tuple[Reals, Reals]:
        costs: Reals = np.zeros(trials.shape[:2])
        gradients: Reals = np.zeros(trials.shape)
        with np.errstate(all="ignore"):
            for index, comparison in enumerate(self.comparisons):
                errors = comparison.errors(trials.reshape(-1, self.size))
                costs += self._cost(errors, comparison).reshape(costs.shape)
                jacobians = np.array([anchor[index] for anchor in anchors])
                pulls = self._weights(errors, comparison) * errors
                _add_gradients(
                    gradients, jacobians, pulls.reshape(*costs.shape, *pulls.shape[1:]), comparison
                )
            gradients = self.priors.gradients(trials, costs, gradients)
            return _failures_infinite(self.priors.costs(trials, costs)), _finite(gradients)

    def _cost(self, errors: Complexes, comparison: Comparison) -> Reals:
        squares = (errors.real**2 + errors.imag**2).reshape(len(errors), -1)
        terms = squares if self._power == 2 else np.sqrt(squares)
        return np.sum(terms * comparison.samples.weights.ravel(), axis=1)

    def _weights(self, errors: Complexes, comparison: Comparison) -> Reals:
        """Those of the sum of squares that has the cost's gradient at these errors."""
        weights = comparison.samples.weights
        if self._power == 2:
            return np.broadcast_to(2 * weights, errors.shape)
        sizes = np.abs(errors)
        typical = np.sum(weights * sizes, axis=(2, 3, 4), keepdims=True) / weights[0].sum()
        return weights / np.maximum(sizes, 1e-3 * typical + 1e-150)

    def _cost_of_error(self, relative: float) -> float:
        """The cost if every sample were off by this share of its size."""
        samples = [comparison.samples for comparison in self.comparisons]
        if self.problem.objective.in_decibels:
            return float(sum(10 * relative * s.weights.sum() for s in samples))
        costs = (
            np.sum(s.weights * (relative * np.abs(s.reference)) ** self._power) for s in samples
        )
        return float(sum(costs)) + 1e-300


def _add_gradients(
    gradients: Reals, jacobians: Reals, pulls: Complexes, comparison: Comparison
) -> None:
    """gradients[anchor, trial] += jacobians[anchor, target] . pulls[anchor, trial, target]"""
    residuals = np.ascontiguousarray(pulls).reshape(*pulls.shape[:3], -1).view(float)
    blocks = residuals.swapaxes(1, 2) @ jacobians.swapaxes(-1, -2)
    for target, own in enumerate(comparison.coordinates):
        gradients[..., own] += blocks[:, target]


def _failures_infinite(costs: Reals) -> Reals:
    return np.where(np.isnan(costs), np.inf, costs)


def _finite(values: Reals) -> Reals:
    return np.where(np.isfinite(values), values, 0.0)
