"""How well the data determine each coordinate: covariance, and directions that they do not see.

The covariance is the sandwich A^-1 B A^-1 of an M-estimator. It assumes nothing about how the
noise varies over frequency or between entries, and holds for sums of sizes as for sums of squares.
"""

from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Complexes, Mask, Reals
from spiceloop.data.target import Target
from spiceloop.fit.objectives import Objective
from spiceloop.fit.space import Space
from spiceloop.fit.surface import Surface

_AT_BOUND = 2e-4
_SIGNIFICANT = 2.0
"""In standard errors."""
# Undetermined: a positive value that cannot be told from zero, or an error above this share of a
# linear range.
_LOOSEST_SHARE = 0.125
_NEIGHBOURS = 4
# Eigenvalues of the normalised J^T J below this are rounding, in the Jacobian or in the product.
_BLIND = 1e-13
_NO_EFFECT = 1e-9
_RESIDUAL_POINTS_AT_LEAST = 10


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Arrays are by coordinate, in the unit cube's units."""

    spread: Reals
    """The standard error, with those held at a bound that the data press against it."""
    correlation: Reals
    """From A^-1: how coordinates stand in for each other. Zero on the diagonal."""
    loose: Mask
    """Seen by the data, but too faintly to be called determined."""
    unseen: Mask
    """Without effect, or in a blind group."""
    at_bound: Mask
    without_effect: Mask
    blind_groups: list[list[int]]
    """Coordinates that can move together without changing the model's response."""
    gram: Reals
    """J^T J, which tells in what way two coordinates stand in for each other."""


@dataclass
class _Sums:
    gram: Reals
    curvature: Reals
    scatter: Reals
    pull: Reals
    data: float = 0.0
    cost: float = 0.0


def estimate_uncertainty(surface: Surface, point: Reals) -> Uncertainty:
    sums = _sums(surface, point)
    precision = surface.priors.precision
    strength = np.sqrt(np.diag(sums.gram))
    without_effect = (strength <= _NO_EFFECT * np.sqrt(sums.data)) & (precision == 0)
    # A prior settles what the data leave open, however exact they are.
    settled = sums.gram + np.diag((precision > 0) * (np.diag(sums.gram) + 1e-300))
    at_bound = np.minimum(point, 1 - point) < _AT_BOUND
    blind_groups = _blind_groups(settled, ~without_effect)
    for group in blind_groups:
        # One member has merely slid to the end of the valley. Several may each block its way.
        if at_bound[group].sum() == 1:
            at_bound[group] = False
    noise = np.maximum(
        sums.cost / surface.data_count,
        np.max(1e-9 * np.diag(sums.curvature) / np.where(precision > 0, precision, np.inf)),
    )
    curvature = sums.curvature + np.diag(noise * precision)
    scatter = sums.scatter + np.diag(noise**2 * precision)
    # A value that only noise has carried to its bound is as free as any: holding it there would
    # make its partners look better known than they are.
    pressed = at_bound & _pulled(curvature, scatter, sums.pull, ~(at_bound | without_effect))
    trade_offs = _inverse_among(curvature, ~(pressed | without_effect))
    spread = _carried(trade_offs, scatter)
    unseen = without_effect.copy()
    unseen[[index for group in blind_groups for index in group]] = True
    loose = (spread > _loosest(surface.problem.space, point)) & ~unseen & ~at_bound
    correlation = np.clip(_normalised(trade_offs * ~unseen * ~unseen[:, None])[0], -1, 1)
    np.fill_diagonal(correlation, 0)
    return Uncertainty(
        spread, correlation, loose, unseen, at_bound, without_effect, blind_groups, sums.gram
    )


def _pulled(curvature: Reals, scatter: Reals, pull: Reals, free: Mask) -> Mask:
    """A score test: the gradients that exceed their noise once the `free` coordinates adapt."""
    remainder = np.eye(len(pull)) - curvature @ _inverse_among(curvature, free)
    return np.abs(remainder @ pull) > _SIGNIFICANT * _carried(remainder, scatter)


def _inverse_among(curvature: Reals, free: Mask) -> Reals:
    inverse = np.zeros(curvature.shape)
    inverse[np.ix_(free, free)] = _scaled_inverse(curvature[np.ix_(free, free)])
    return inverse


def _carried(matrix: Reals, covariance: Reals) -> Reals:
    """The standard deviations of matrix @ x, from the covariance of x."""
    return np.sqrt(np.maximum(np.sum(matrix @ covariance * matrix, axis=1), 0))


def _loosest(space: Space, point: Reals) -> Reals:
    from_zero = np.array([parameter.low == 0 for parameter in space.parameters])
    linear = np.where(from_zero, np.minimum(point / _SIGNIFICANT, _LOOSEST_SHARE), _LOOSEST_SHARE)
    return np.where(space.logarithmic, 1 / (_SIGNIFICANT * space.span), linear)


def _sums(surface: Surface, point: Reals) -> _Sums:
    problem = surface.problem
    gram, curvature, scatter = np.zeros((3, surface.size, surface.size))
    sums = _Sums(gram, curvature, scatter, pull=np.zeros(surface.size))
    for comparison in surface.comparisons:
        samples = comparison.samples
        with np.errstate(all="ignore"):
            errors, slopes = (
                np.nan_to_num(a[0], posinf=0, neginf=0)
                for a in comparison.linearise(point[None], central=True)
            )
        for row, own in enumerate(comparison.coordinates):
            weights, reference = samples.weights[row], samples.reference[row]
            shape = _noise_shape(problem.objective, problem.targets[samples.targets[row]])
            own_curvature, own_scatter, pull = _sandwich(
                problem.objective, errors[row], slopes[row], weights, shape
            )
            block = np.ix_(own, own)
            sums.gram[block] += _gram(slopes[row], weights)
            sums.curvature[block] += own_curvature
            sums.scatter[block] += own_scatter
            sums.pull[own] += pull
            sums.data += float(np.sum(weights * np.abs(reference) ** 2))
            sums.cost += float(np.sum(weights * np.abs(errors[row]) ** problem.objective.power))
    # The fit itself has absorbed some of the noise.
    sums.scatter *= surface.data_count / max(surface.data_count - 2 * surface.size, 1)
    return sums


def _sandwich(
    objective: Objective, errors: Complexes, slopes: Complexes, weights: Reals, shape: Reals
) -> tuple[Reals, Reals, Reals]:
    """A, B and the gradient for one target. A point's noise is judged from those around it."""
    count = len(errors)
    level = errors / shape * (weights > 0)
    width = min(2 * _NEIGHBOURS + 1, count)
    first = np.clip(np.arange(count) - _NEIGHBOURS, 0, count - width)
    if objective.power == 2:
        curvature = _gram(slopes, weights)
        pulls: Complexes = level
        carried: Reals = weights * shape
    else:
        local = np.sqrt(sum(np.abs(level[first + k]) ** 2 for k in range(width)) / width) * shape
        # The mean second derivative of abs(error) under Gaussian noise, real or complex.
        density = np.sqrt(2 / np.pi) if objective.in_decibels else np.sqrt(np.pi) / 2
        curvature = _gram(slopes, weights * density / np.maximum(local, 1e-14 * shape))
        pulls, carried = np.exp(1j * np.angle(level)), weights
    scatter = np.zeros_like(curvature)
    for k in range(width):
        scores = np.einsum("cfij,fij->cf", slopes, carried * pulls[first + k].conj()).real
        scatter += scores @ scores.T / width
    pull = np.einsum("cfij,fij->c", slopes, carried * pulls.conj()).real
    return curvature, scatter * _repetition(level), pull


def _repetition(level: Complexes) -> float:
    """How many neighbouring points carry one piece of information.

    A misfit that runs smoothly over frequency is not averaged away by sampling it more densely.
    """
    signs = np.divide(level, np.abs(level), out=np.zeros_like(level), where=level != 0)
    alike = np.sum(signs[1:] * signs[:-1].conj()).real / max(np.count_nonzero(signs), 1)
    most = max(len(level) / _RESIDUAL_POINTS_AT_LEAST, 1)
    return float(np.clip((1 + alike) / (1 - alike + 1e-12), 1, most))


def _noise_shape(objective: Objective, target: Target) -> Reals:
    """How noise that is even in S, as an analyser's is, appears in what the objective compares."""
    if objective.in_decibels:
        return 1 / np.maximum(np.abs(target.s), 1e-6)
    if objective.uses_s:
        return np.ones(target.s.shape)
    gain = np.abs(np.eye(target.ports) + target.z0 * target.y) ** 2
    return np.sqrt(gain.sum(axis=2)[:, :, None] * gain.sum(axis=1)[:, None, :]) / (2 * target.z0)


def _gram(slopes: Complexes, weights: Reals) -> Reals:
    rows = np.ascontiguousarray(slopes * np.sqrt(weights)).reshape(len(slopes), -1).view(float)
    return rows @ rows.T


def _normalised(matrix: Reals) -> tuple[Reals, Reals]:
    scale = 1 / np.sqrt(np.maximum(np.diag(matrix), 1e-300))
    return matrix * scale * scale[:, None], scale


def _scaled_inverse(matrix: Reals) -> Reals:
    normalised, scale = _normalised(matrix)
    values, vectors = np.linalg.eigh(normalised)
    seen = values > _BLIND
    return (vectors[:, seen] / values[seen]) @ vectors[:, seen].T * scale * scale[:, None]


def _blind_groups(gram: Reals, among: Mask) -> list[list[int]]:
    indices = np.flatnonzero(among)
    values, vectors = np.linalg.eigh(_normalised(gram[np.ix_(indices, indices)])[0])
    blind = vectors[:, values <= _BLIND]
    linked = np.abs(blind @ blind.T) > 1e-4
    groups: list[set[int]] = []
    for row in np.flatnonzero(np.diag(linked)):
        members = set(indices[linked[row] & np.diag(linked)].tolist())
        members = members.union(*(group for group in groups if group & members))
        groups = [*(group for group in groups if not group & members), members]
    return sorted(sorted(group) for group in groups)
