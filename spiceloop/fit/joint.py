"""Carrying a fit from a few of a joint fit's targets to the others."""

from collections.abc import Sequence

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.data.target import Target
from spiceloop.fit.problem import Problem


def representatives(targets: Sequence[Target]) -> list[int]:
    """The most central target, then up to two that differ most from those before them."""
    distances = _distances(targets, targets)
    chosen = [int(np.argmin(distances.max(axis=1)))]
    while len(chosen) < min(3, len(targets)):
        nearest = distances[chosen].min(axis=0)
        nearest[chosen] = -1
        chosen.append(int(np.argmax(nearest)))
    return chosen


def extend(points: Reals, source: Problem, problem: Problem) -> Reals:
    """Points of `source` as points of `problem`: a target takes the values of the most alike."""
    if source is problem:
        return points
    nearest = np.argmin(_distances(problem.targets, source.targets), axis=1)
    return problem.space.points(source.space.values(points)[:, nearest])


def _distances(rows: Sequence[Target], columns: Sequence[Target]) -> Reals:
    def outline(target: Target) -> np.ndarray:
        return target.s[np.linspace(0, len(target.s) - 1, 8).astype(int)].ravel()

    others = np.array([outline(target) for target in columns])
    return np.array([np.linalg.norm(others - outline(target), axis=1) for target in rows])
