"""Rational fits of rising order to one sample, a branch at a time."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data.scattering import y_to_s
from spiceloop.fit.comparison import Comparison
from spiceloop.fit.ledger import Booked, Ledger
from spiceloop.fit.samples import own_samples
from spiceloop.fit.surface import Surface
from spiceloop.optimize.least_squares import least_squares
from spiceloop.scalable.family import Family
from spiceloop.scalable.rational import FORMS, Branch, Form, rational_family
from spiceloop.scalable.sweep import Sweep

_MOST_COEFFICIENTS = 140
_EXACT = 2e-5
_WORTHWHILE = 0.93
_PATIENCE = 3
_STARTS = 3
_ITERATIONS, _TOLERANCE = 40, 3e-3

_Part = tuple[Branch, Sequence[float]]
"""A branch, with its values in the order of its names."""


@dataclass(frozen=True, eq=False)
class Rational:
    """A fit to one sample."""

    parts: tuple[_Part, ...]
    family: Family
    positions: Reals
    s: Complexes
    error: float

    @property
    def order(self) -> int:
        return sum(branch.form.order for branch, _ in self.parts)


def rising_orders(sample: Sweep) -> Iterator[Rational]:
    """Ever better fits to a sweep of one sample, until more branches no longer help."""
    numbers = len(sample.frequencies) * sample.ports * (sample.ports + 1)
    yield (best := (fit := _with_another_branch(sample, None)))
    stalled = 0
    while fit.error > _EXACT and stalled < _PATIENCE:
        if len(fit.positions) >= min(_MOST_COEFFICIENTS, numbers / 2):
            return
        fit = _pruned(sample, _with_another_branch(sample, fit))
        stalled += 1
        if fit.error < _WORTHWHILE * best.error:
            best, stalled = fit, 0
            yield best


def _with_another_branch(sample: Sweep, fit: Rational | None) -> Rational:
    """The form that lowers the error most for the number of its coefficients."""
    open_ports = np.broadcast_to(np.eye(sample.ports, dtype=complex), sample.s[0].shape)
    parts, s = (fit.parts, fit.s) if fit else ((), open_ports)
    before = sample.errors(s[None])[0] + 1e-300

    def gain(rival: Rational) -> float:
        return math.log(before / max(rival.error, _EXACT / 2)) / math.sqrt(len(rival.parts[-1][1]))

    starts = ([(*parts, part) for part in _promising(sample, s, form)] for form in FORMS)
    return max((_fitted(sample, group) for group in starts), key=gain)


def _pruned(sample: Sweep, fit: Rational) -> Rational:
    """Without an earlier branch that the newest has made idle."""
    if len(fit.parts) == 1:
        return fit
    silenced = np.repeat(fit.positions[None], len(fit.parts) - 1, axis=0)
    for row in range(len(silenced)):
        silenced[row, fit.family.cube.labels.index(f"g{row + 1}")] = 0
    errors = sample.errors(_simulated(sample, fit.family, silenced))
    idle = int(np.nan_to_num(errors, nan=np.inf).argmin())
    if not errors[idle] < 3 * fit.error:
        return fit
    smaller = _fitted(sample, [fit.parts[:idle] + fit.parts[idle + 1 :]])
    return smaller if smaller.error < 1.03 * fit.error else fit


def _promising(sample: Sweep, s: Complexes, form: Form) -> list[_Part]:
    """Starts for a new branch: the shapes z, each with its best v, that match the error best.

    A small dY changes S by -2 A dY A, with A = (1 + S) / 2, so the best v is an eigenvector.
    """
    variable = 1j * sample.frequencies / sample.frequencies[-1]
    trials = np.array(list(_trial_coefficients(form, float(variable[0].imag))))
    z = np.array([form.z(variable, *coefficients) for coefficients in trials])
    half = (np.eye(sample.ports) + s) / 2
    pull = np.tensordot(z.conj(), -2 * half.conj() @ (sample.s[0] - s) @ half.conj(), 1).real
    strengths, vectors = np.linalg.eigh((pull + pull.swapaxes(1, 2)) / 2)
    strength, v = strengths[:, -1], vectors[:, :, -1]
    reach = (np.abs(half @ v.T) ** 2).sum(axis=1).T
    norms = (4 * np.abs(z) ** 2 * reach**2).sum(axis=1) + 1e-300
    ranked = np.argsort(-strength / np.sqrt(norms))
    port = int(np.abs(v[ranked[0]]).argmax())
    alike = [trial for trial in ranked if abs(v[trial, port]) > 0.5 * np.abs(v[trial]).max()]
    parts: list[_Part] = []
    for trial in alike[: _STARTS**2 : _STARTS]:
        g = math.sqrt(abs(strength[trial]) / norms[trial]) * abs(v[trial, port])
        ratios = np.delete(v[trial] / v[trial, port], port)
        parts.append((Branch(form, port), [g, *trials[trial], *ratios]))
    return parts


def _trial_coefficients(form: Form, lowest: float) -> Iterator[tuple[float, ...]]:
    if form.order < 2:
        return itertools.product(np.geomspace(lowest / 3, 3, 24), repeat=len(form.coefficients))
    poles = np.union1d(np.geomspace(lowest, 3, 30), np.linspace(0.03, 1.3, 64))
    return ((w * damping, w * damping, w) for w in poles for damping in (0.005, 0.03, 0.2))


def _fitted(sample: Sweep, starts: Sequence[Sequence[_Part]]) -> Rational:
    """The best fit from several starts with the same branches."""
    branches = [branch for branch, _ in starts[0]]
    family = rational_family(branches, sample.ports, sample.frequencies)
    names = [branch.names(number, sample.ports) for number, branch in enumerate(branches, 1)]
    flat = list(itertools.chain(*names))
    values = np.array([np.concatenate([values for _, values in start]) for start in starts])
    points = family.cube.points(values[:, [flat.index(name) for name in family.cube.labels]])
    problem = family.problem(sample)
    surface = Surface(problem, [Comparison(problem, own_samples(problem)[0], family.engine)])
    ends = least_squares(Booked(surface, Ledger(None, None), ""), points, _ITERATIONS, _TOLERANCE)
    best = min(ends, key=lambda end: end.cost)
    found = dict(zip(family.cube.labels, family.cube.numbers(best.point), strict=True))
    parts = tuple((b, [found[n] for n in own]) for b, own in zip(branches, names, strict=True))
    s = _simulated(sample, family, best.point[None])
    return Rational(parts, family, best.point, s[0], float(sample.errors(s)[0]))


def _simulated(sample: Sweep, family: Family, positions: Reals) -> Complexes:
    values = family.values(positions, sample.geometry)
    return y_to_s(family.engine.admittance(values, sample.frequencies))
