"""Samples that look wrong: copies of another, or far off the trend of all the others."""

from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Mask, Reals
from spiceloop.scalable.multinomials import Basis, as_rows, choose_basis, compressed
from spiceloop.scalable.space import Space, distances
from spiceloop.scalable.sweep import Sweep
from spiceloop.units import engineering

# A fault has so many times the median error of all samples at one frequency, and so many times
# that of its neighbours: a region that is hard to fit is no fault.
_FAR_OFF, _ISOLATED = 12.0, 4.0
# An abs(dS) below -60 dB harms no model, however small the other errors are.
_HARMLESS = 1e-3
_ROUNDING = 1e-9
_MOST_FAULTS = 0.1
_FEWEST_SAMPLES = 8
_POINTS = 400


@dataclass(frozen=True)
class Fault:
    file: str
    reason: str


def find_faults(sweep: Sweep) -> dict[int, Fault]:
    """The faulty samples, by their index."""
    if len(sweep) < _FEWEST_SAMPLES:
        return {}
    sweep = sweep.thinned(_POINTS)
    data = compressed(sweep.s)
    most = max(1, int(_MOST_FAULTS * len(sweep)))
    basis = choose_basis(sweep.columns, sweep.geometry, data, lambda b: _trimmed(b, data, most))
    sound, _ = _peeled(basis, data, most)
    errors = _standard_errors(basis, sweep, sound)
    suspect = errors > np.maximum(_HARMLESS, _ISOLATED * _nearby_errors(basis.space, errors))
    off = suspect * errors / np.maximum(np.median(errors, axis=0), _ROUNDING)
    faults = {}
    for sample in np.argsort(-off.max(axis=1))[:most].tolist():
        point = int(off[sample].argmax())
        if off[sample, point] > _FAR_OFF:
            faults[sample] = Fault(
                sweep.files[sample],
                f"at {engineering(sweep.frequencies[point], 'Hz')} its S is off the trend by "
                f"{errors[sample, point]:.2g}, {off[sample, point]:,.0f} times the usual",
            )
    return faults | _copies(sweep, errors.mean(axis=1))


def _trimmed(basis: Basis, data: Reals, most: int) -> float:
    """The leave-one-out error without the worst samples, which would force the order down."""
    if len(basis.exponents) > 0.7 * (len(data) - most):
        return np.inf
    return float(np.linalg.norm(_peeled(basis, data, most)[1]))


def _peeled(basis: Basis, data: Reals, count: int) -> tuple[Mask, Reals]:
    """Take the worst sample out of the fit `count` times: those left, and their left-out errors.

    One at a time, since a fault also raises the errors of its neighbours.
    """
    kept = np.ones(len(data), bool)
    residuals = basis.residuals(data)
    projector = np.eye(len(data)) - basis.values @ basis.values.T
    for _ in range(count):
        freedom = np.diagonal(projector)
        scores = (residuals**2).sum(axis=1) / np.where(freedom > 1e-6, freedom, np.inf)
        if not scores.any():
            break
        worst = int(scores.argmax())
        share = projector[:, worst] / freedom[worst]
        residuals = residuals - np.outer(share, residuals[worst])
        projector = projector - np.outer(share, projector[worst])
        kept[worst] = False
    freedom = np.maximum(np.diagonal(projector)[kept], 1e-12)
    return kept, np.linalg.norm(residuals[kept], axis=1) / freedom


def _standard_errors(basis: Basis, sweep: Sweep, sound: Mask) -> Reals:
    """[sample, frequency]: the error of a fit to the `sound` samples, allowing for leverage."""
    rows = as_rows(sweep.s)
    solver = basis.values @ np.linalg.pinv(basis.values[sound])
    residuals = (rows - solver @ rows[sound]).reshape(len(sweep), len(sweep.frequencies), -1)
    leverage = (solver**2).sum(axis=1)
    variance = np.maximum(np.where(sound, 1 - leverage, 1 + leverage), 1e-6)
    return np.linalg.norm(residuals, axis=2) / sweep.ports / np.sqrt(variance)[:, None]


def _nearby_errors(space: Space, errors: Reals) -> Reals:
    inputs = space.inputs(space.samples)
    count = 2 * int(space.varying.sum()) + 2
    nearest = np.argsort(distances(inputs, inputs), axis=1)[:, 1 : count + 1]
    return np.median(errors[nearest], axis=1)


def _copies(sweep: Sweep, errors: Reals) -> dict[int, Fault]:
    """Of samples with the very same data, all but the one nearest to the trend."""
    originals: dict[bytes, int] = {}
    copies = {}
    for sample in np.argsort(errors).tolist():
        original = originals.setdefault(sweep.s[sample].tobytes(), sample)
        if original != sample:
            copies[sample] = Fault(sweep.files[sample], f"it repeats {sweep.files[original]}")
    # Many copies mean that a column has no effect.
    return copies if len(copies) <= max(1, _MOST_FAULTS * len(sweep)) else {}
