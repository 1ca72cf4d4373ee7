"""Bounded Levenberg-Marquardt, from several starts in step.

scipy's least_squares asks for one point at a time. Here every start's Jacobian goes to the engine
in one batch and every start's trial steps in the next, and only the normal equations are needed,
which a joint fit adds up target by target.
"""

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.optimize.landscape import Found, Landscape, Quadratic

# A trial costs one evaluation and a Jacobian one a parameter, so each step tries several dampings.
_TRIAL_DAMPINGS = np.array([1 / 8, 1.0, 8.0])
_FIRST_DAMPING = 10.0
_DAMPING_LIMITS = (1e-9, 1e11)
_LONGEST_STEP = 0.3
_SLOW_STEPS = 2


def least_squares(
    landscape: Landscape, starts: Reals, iterations: int, tolerance: float
) -> list[Found]:
    """Where each start ends: when two steps running gain less than `tolerance` of the cost."""
    landscape.enter("least-squares")
    points = np.array(starts, float)
    model = landscape.quadratics(points)
    damping = np.full(len(points), _FIRST_DAMPING)
    slow = np.zeros(len(points), int)
    going = np.isfinite(model.cost) & (model.cost > landscape.floor)
    for _ in range(iterations):
        active = np.flatnonzero(going)
        if not len(active):
            break
        dampings = damping[active, None] * _TRIAL_DAMPINGS
        trials = _trial_points(points[active], _rows(model, active), dampings)
        costs = landscape.costs(trials.reshape(-1, landscape.size)).reshape(dampings.shape)
        choice = np.arange(len(active)), np.argmin(costs, axis=1)
        gain = 1 - costs[choice] / model.cost[active]
        better = gain > 0
        damping[active] = np.where(better, dampings[choice] / 2, dampings[:, -1] * 64)
        damping = np.maximum(damping, _DAMPING_LIMITS[0])
        slow[active] = np.where(gain > tolerance, 0, slow[active] + better)
        moved = active[better]
        points[moved], model.cost[moved] = trials[choice][better], costs[choice][better]
        going &= (slow < _SLOW_STEPS) & (damping < _DAMPING_LIMITS[1])
        going &= model.cost > landscape.floor
        if len(moved := moved[going[moved]]):
            update = landscape.quadratics(points[moved])
            model.gradient[moved], model.curvature[moved] = update.gradient, update.curvature
    return [Found(point, float(cost)) for point, cost in zip(points, model.cost, strict=True)]


def _rows(model: Quadratic, rows: np.ndarray) -> Quadratic:
    return Quadratic(model.cost[rows], model.gradient[rows], model.curvature[rows])


def _trial_points(points: Reals, model: Quadratic, dampings: Reals) -> Reals:
    """[start, damping, coordinate]. The damping is relative to the cost, so it has no units."""
    identity = np.eye(points.shape[1])
    curvature = model.curvature / model.cost[:, None, None]
    curvature = curvature * (1 + 1e-13 * identity)  # keeps an exactly singular one solvable
    matrix = curvature[:, None] + dampings[..., None, None] * identity
    gradient = (model.gradient / model.cost[:, None])[:, None]
    here = points[:, None]
    lowest, highest = np.maximum(-here, -_LONGEST_STEP), np.minimum(1 - here, _LONGEST_STEP)
    step = np.zeros(matrix.shape[:-1])
    held = np.broadcast_to(
        ((here <= 0) & (gradient > 0)) | ((here >= 1) & (gradient < 0)), step.shape
    )
    # A coordinate that runs into a wall stops there, and the others are solved for again.
    for _ in range(3):
        pull = -gradient - (matrix @ (step * held)[..., None])[..., 0]
        system = np.where(held[..., None] | held[..., None, :], identity, matrix)
        wanted = np.linalg.solve(system, np.where(held, step, pull)[..., None])[..., 0]
        step = np.clip(wanted, lowest, highest)
        if np.array_equal(step, wanted):
            break
        held = held | (step != wanted)
    return np.clip(here + step, 0, 1)
