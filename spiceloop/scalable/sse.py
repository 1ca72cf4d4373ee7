"""SSE-NN (Ding et al.): a rational Y whose coefficients come from a network."""

from collections.abc import Iterator

import numpy as np

from spiceloop.scalable.family import Learned
from spiceloop.scalable.network import Perceptron
from spiceloop.scalable.pursuit import Rational, rising_orders
from spiceloop.scalable.space import Space
from spiceloop.scalable.sweep import Sweep
from spiceloop.scalable.training import Progress, best_width, error_on, refined

_POINTS = 160
_ANY_GOOD, _CLEARLY_BETTER = 0.03, 0.7
_TRIAL_SAMPLES = 48
_TRIAL_NEURONS = 3
# A higher order must lower the held-out error by this factor.
_WORTHWHILE = 0.85
# About -70 dB, below what a field solver or an analyser can vouch for.
_ENOUGH = 3e-4


def train_rational(
    space: Space, training: Sweep, validation: Sweep, rng: np.random.Generator, say: Progress
) -> tuple[Learned, int, list[tuple[int, float]]]:
    """The model, its order, and each order that was tried with its error on `validation`."""
    # The sample whose S travels furthest needs the most branches.
    coarse = training.thinned(_POINTS if training.ports <= 2 else _POINTS // 2)
    anchor = int(np.abs(np.diff(coarse.s, axis=1)).sum(axis=(1, 2, 3)).argmax())
    say(f"fitting rational functions to {training.files[anchor]}")
    trials: list[tuple[float, int, Learned]] = []
    best = 0
    for fit in _contenders(rising_orders(coarse.only(np.array([anchor])))):
        say(f"trying order {fit.order}")
        start = Perceptron.constant(fit.positions, int(space.varying.sum()))
        model = _spread_from(Learned(fit.family, space, start), training, anchor)
        if len(training) >= 3 * _TRIAL_NEURONS:
            wider = model.using(model.network.widened(_TRIAL_NEURONS, rng))
            model = refined(wider, training, 30, _TRIAL_SAMPLES)
        trials.append((error_on(model, validation), fit.order, model))
        if trials[-1][0] < _WORTHWHILE * trials[best][0]:
            best = len(trials) - 1
        if len(trials) > best + 2 or trials[best][0] < _ENOUGH:
            break
    _, order, model = trials[best]
    tried = [(order, error) for error, order, _ in trials]
    return best_width(model, training, validation, rng, say), order, tried


def _spread_from(model: Learned, sweep: Sweep, anchor: int) -> Learned:
    """Train on ever more of the samples around `anchor`, so that no resonance gets lost."""
    inputs = model.inputs(sweep.geometry)
    nearest = np.argsort(np.linalg.norm(inputs - inputs[anchor], axis=1), kind="stable")
    count = 1
    while count < len(sweep):
        count = 2 * count + 1
        model = refined(model, sweep.only(nearest[:count]), 12, _TRIAL_SAMPLES)
    return model


def _contenders(fits: Iterator[Rational]) -> Iterator[Rational]:
    """The first fit that is any good, each that is clearly better again, and the last."""
    wanted, passed_over = _ANY_GOOD, None
    for fit in fits:
        if fit.error < wanted:
            wanted, passed_over = _CLEARLY_BETTER * fit.error, None
            yield fit
        else:
            passed_over = fit
    if passed_over:
        yield passed_over
