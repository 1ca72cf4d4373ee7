"""A network's weights as a landscape for the least squares that every fit uses."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.optimize.landscape import Quadratic
from spiceloop.optimize.least_squares import least_squares
from spiceloop.scalable.family import Learned, ScatteringError
from spiceloop.scalable.network import Perceptron, confined
from spiceloop.scalable.space import spread_out
from spiceloop.scalable.sweep import Sweep, rms

Progress = Callable[[str], None]

# The unit cube spans this change of a weight, in nepers for a logarithmic value.
_REACH = 30.0
_LINEAR_SPAN = 8.0
# Weight decay on a bias's change, a direct weight, a neuron's output and a neuron's input.
_BIAS, _DIRECT, _OUTPUT, _INPUT = 0.002, 0.01, 0.1, 0.03
_TOLERANCE = 2e-3
_NEURONS = (2, 4, 6, 9, 13)
_MOST_WEIGHTS = 900
_WORTHWHILE = 0.97


class Judge(Protocol):
    """The error of each sample, by the positions [sample, output] of its values."""

    floor: float

    def costs(self, positions: Reals) -> Reals: ...

    def quadratics(self, positions: Reals) -> Quadratic: ...


def trained(model: Learned, judge: Judge, geometry: Reals, iterations: int) -> Learned:
    cube = model.family.cube
    spans = np.where(cube.logarithmic, cube.span, _LINEAR_SPAN)
    weights = _Weights(model.network, judge, model.inputs(geometry), spans)
    with np.errstate(all="ignore"):
        (best,) = least_squares(weights, np.full((1, weights.size), 0.5), iterations, _TOLERANCE)
    return model.using(weights.network(best.point))


def refined(model: Learned, sweep: Sweep, iterations: int, most_samples: int = 400) -> Learned:
    """Trained end to end on the S error, on as many samples and points as are worth their time."""
    if not model.family.engine.exact_derivatives:
        most_samples = min(most_samples, 40)
    if len(sweep) > most_samples:
        sweep = sweep.only(spread_out(model.inputs(sweep.geometry), most_samples, 0))
    sweep = sweep.thinned(max(32, min(200, 16_000 // (len(sweep) * sweep.ports**2))))
    return trained(model, ScatteringError(model.family, sweep), sweep.geometry, iterations)


def error_on(model: Learned, sweep: Sweep) -> float:
    sweep = sweep.thinned(500)
    error = rms(sweep.errors(model.s(sweep.geometry, sweep.frequencies)))
    return error if np.isfinite(error) else np.inf


def best_width(
    model: Learned, training: Sweep, validation: Sweep, rng: np.random.Generator, say: Progress
) -> Learned:
    """Add neurons until the error on `validation` has twice failed to fall."""
    best = model = refined(model, training, 40)
    least, failures = error_on(best, validation), 0
    for neurons in (n for n in _NEURONS if n > model.network.neurons):
        too_many = neurons * len(model.network.outer) > _MOST_WEIGHTS
        if failures == 2 or too_many or neurons > len(training) / 2:
            break
        say(f"training {neurons} neurons; error so far {least:.2g}")
        model = refined(model.using(model.network.widened(neurons, rng)), training, 40)
        if (error := error_on(model, validation)) < _WORTHWHILE * least:
            best, least = model, error
        else:
            failures += 1
    return best


class _Weights:
    """The mean error times exp(decay), so that the decay keeps in step with the error's size."""

    def __init__(self, start: Perceptron, judge: Judge, inputs: Reals, spans: Reals) -> None:
        self._start, self._judge, self._inputs = start, judge, inputs
        self.floor = judge.floor
        features, direct = start.outer.shape[1], start.inner.shape[1]
        self._units = np.concatenate([np.repeat(1 / spans, features), np.ones(start.inner.size)])
        self.size = len(self._units)
        self._origin = np.concatenate([start.outer.ravel(), start.inner.ravel()]) / self._units
        row = np.repeat([_BIAS, _DIRECT, _OUTPUT], [1, direct - 1, start.neurons])
        decay = np.concatenate([np.tile(row, len(spans)), np.full(start.inner.size, _INPUT)])
        self._decay = decay / len(inputs)
        self._rest = np.where(decay == _BIAS, self._origin, 0)

    def enter(self, stage: str) -> None:
        pass

    def network(self, point: Reals) -> Perceptron:
        outer, inner = np.split(self._weights(point) * self._units, [self._start.outer.size])
        return Perceptron(
            inner.reshape(self._start.inner.shape), outer.reshape(self._start.outer.shape)
        )

    def costs(self, points: Reals) -> Reals:
        errors = [self._judge.costs(self.network(p).positions(self._inputs)).mean() for p in points]
        decays = (self._weights(points) - self._rest) ** 2 @ self._decay
        return np.nan_to_num(errors * np.exp(decays), nan=np.inf, posinf=np.inf)

    def quadratics(self, points: Reals) -> Quadratic:
        (point,) = points
        error, gradient, curvature = self._by_weights(self.network(point))
        offsets = self._weights(point) - self._rest
        factor = np.exp(offsets**2 @ self._decay)
        gradient = gradient * self._units + 2 * error * self._decay * offsets
        curvature = curvature * np.outer(self._units, self._units)
        curvature[np.diag_indices(self.size)] += 2 * error * self._decay
        return Quadratic(
            np.array([factor * error]),
            factor * _REACH * gradient[None],
            factor * _REACH**2 * curvature[None],
        )

    def _weights(self, points: Reals) -> Reals:
        return self._origin + _REACH * (points - 0.5)

    def _by_weights(self, network: Perceptron) -> tuple[float, Reals, Reals]:
        """The mean error's Gauss-Newton model, by the chain rule from each sample's own."""
        features = network.features(self._inputs)
        (count, width), direct = features.shape, network.inner.shape[1]
        positions, slopes = confined(features @ network.outer.T)
        own, outputs = self._judge.quadratics(positions), len(network.outer)
        gradient = own.gradient * slopes / count
        curvature = own.curvature * slopes[:, :, None] * slopes[:, None] / count
        # [sample, output, inner weight]: how each sum moves with the neurons' weights.
        by_neuron = network.outer[:, direct:] * (1 - features[:, None, direct:] ** 2)
        by_inner = (by_neuron[..., None] * features[:, None, None, :direct]).reshape(
            count, outputs, network.inner.size
        )
        pairs = (features[:, :, None] * features[:, None]).reshape(count, -1)
        outer = (curvature.reshape(count, -1).T @ pairs).reshape(outputs, outputs, width, width)
        outer = outer.swapaxes(1, 2).reshape(outputs * width, outputs * width)
        pulled = curvature @ by_inner
        mixed = np.tensordot(features, pulled, (0, 0)).swapaxes(0, 1)
        mixed = mixed.reshape(outputs * width, network.inner.size)
        inner = np.tensordot(by_inner, pulled, ((0, 1), (0, 1)))
        return (
            float(own.cost.mean()),
            np.concatenate([(gradient.T @ features).ravel(), np.tensordot(gradient, by_inner)]),
            np.block([[outer, mixed], [mixed.T, inner]]),
        )
