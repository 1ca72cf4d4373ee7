"""The default search: a short GA, then least squares from distinct survivors until they agree."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.optimize.ga import evolve
from spiceloop.optimize.landscape import Found, Landscape
from spiceloop.optimize.least_squares import least_squares
from spiceloop.optimize.settings import Settings

EXPLORING_TOLERANCE = 1e-3

_GENERATIONS = 4
_ROUND = 4
_SAME_COST = 3e-3
_APART = 0.2


def explore(
    landscape: Landscape, rng: np.random.Generator, settings: Settings, starts: Reals
) -> list[Found]:
    """Every minimum reached, best first. `starts` are refined before the GA's survivors."""
    size = landscape.size
    short = replace(
        settings,
        population=settings.population or min(16 + 4 * size, 400),
        generations=_GENERATIONS if settings.generations is None else settings.generations,
    )
    generations = list(evolve(landscape, rng, short, starts, switch=True))
    points = np.concatenate([generation.points for generation in generations])
    costs = np.concatenate([generation.costs for generation in generations])
    survivors = _distinct_survivors(points, costs, starts, rng)
    most = settings.starts or min(8 + 3 * size, 80)
    agreement = settings.agreement or min(2 + size // 4, 6)
    minima: list[Found] = []
    fresh: list[Found] = []
    while len(minima) < most:
        count = min(max(_ROUND, 0 if minima else len(starts)), most - len(minima))
        shaken = [_shake(minima[0].point, rng) for _ in range(count // 2 if minima else 0)]
        batch = np.array([*shaken, *islice(survivors, count - len(shaken))])
        ends = least_squares(landscape, batch, settings.iterations, EXPLORING_TOLERANCE)
        fresh += ends[len(shaken) :]
        minima = sorted([*minima, *ends], key=lambda found: found.cost)
        # A shaken best that falls back to where it was proves little, so only fresh starts count.
        level = minima[0].cost * (1 + _SAME_COST) + landscape.floor
        agreeing = sum(found.cost <= level for found in fresh)
        if agreeing >= agreement or minima[0].cost <= landscape.floor:
            break
    return minima


def distinct(minima: list[Found]) -> list[Found]:
    """The best of each group of minima that lie together."""
    kept: list[Found] = []
    for found in sorted(minima, key=lambda found: found.cost):
        if all(np.abs(found.point - other.point).max() > 0.03 for other in kept):
            kept.append(found)
    return kept


def _distinct_survivors(
    points: Reals, costs: Reals, starts: Reals, rng: np.random.Generator
) -> Iterator[Reals]:
    """The fittest individuals that are far from all picked before them; then random points."""
    yield from starts
    ranked = points[np.argsort(costs)[: np.isfinite(costs).sum()]]
    while len(ranked):
        yield ranked[0]
        ranked = ranked[np.sqrt(np.mean((ranked - ranked[0]) ** 2, axis=1)) > _APART]
    while True:
        yield rng.random(points.shape[1:])


def _shake(point: Reals, rng: np.random.Generator) -> Reals:
    """Draw some coordinates anew. An element at a bound has often just dropped out of the fit."""
    chance = np.where(np.minimum(point, 1 - point) < 0.05, 0.7, 0.25)
    chosen = rng.random(len(point)) < chance
    chosen[rng.integers(len(point))] = True
    return np.where(chosen, rng.uniform(0.15, 0.85, len(point)), point)
