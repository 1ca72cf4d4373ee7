"""A solution's uncertainty as statuses, standard errors, correlations and rival minima."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spiceloop.fit.advice import STRONG_CORRELATION, advise, on_rivals
from spiceloop.fit.result import Correlation, Estimate, Rival, Status
from spiceloop.fit.search import Solution
from spiceloop.fit.space import Space
from spiceloop.fit.uncertainty import Uncertainty, estimate_uncertainty

_MOST_CORRELATIONS = 20
_RIVAL_COST = 1.1
_RIVAL_DISTANCE = 0.2


@dataclass(frozen=True)
class Assessment:
    estimates: Sequence[Estimate]
    """One for each coordinate of the problem's space."""
    correlations: tuple[Correlation, ...] = ()
    rivals: tuple[Rival, ...] = ()
    advice: tuple[str, ...] = ()


def assess(solution: Solution) -> Assessment:
    space, point = solution.surface.problem.space, solution.minima[0].point
    numbers = zip(space.parameters, space.numbers(point).tolist(), strict=True)
    # Away from a minimum nothing is determined yet, and a standard error means nothing.
    verdicts: list[tuple[float | None, Status]] = [(None, "undetermined")] * space.size
    correlations: tuple[Correlation, ...] = ()
    rivals: tuple[Rival, ...] = ()
    advice: tuple[str, ...] = ()
    if solution.finished and space.size:
        found = estimate_uncertainty(solution.surface, point)
        errors = (found.spread * space.rates(point)).tolist()
        verdicts = [_verdict(found, index, error) for index, error in enumerate(errors)]
        correlations, rivals = _correlations(space, found), tuple(_rivals(solution, found))
        advice = (*advise(space, point, found), *on_rivals(rivals, _RIVAL_COST))
    estimates = [
        Estimate(value, p.low, p.high, *verdict, p.unit, p.inferred)
        for (p, value), verdict in zip(numbers, verdicts, strict=True)
    ]
    return Assessment(estimates, correlations, rivals, advice)


def _verdict(found: Uncertainty, index: int, stderr: float) -> tuple[float | None, Status]:
    if found.at_bound[index]:
        return None, "at-bound"
    if found.unseen[index]:
        return None, "undetermined"
    return stderr, "undetermined" if found.loose[index] else "ok"


def _correlations(space: Space, found: Uncertainty) -> tuple[Correlation, ...]:
    pairs = [
        Correlation(space.labels[i], space.labels[j], float(found.correlation[i, j]))
        for i, j in np.argwhere(np.triu(np.abs(found.correlation)) >= STRONG_CORRELATION)
    ]
    return tuple(sorted(pairs, key=lambda pair: -abs(pair.coefficient))[:_MOST_CORRELATIONS])


def _rivals(solution: Solution, found: Uncertainty) -> Iterator[Rival]:
    """Only values that look determined count: the others are already flagged."""
    space, (best, *others) = solution.surface.problem.space, solution.minima
    least = np.where(space.logarithmic, _RIVAL_DISTANCE / space.span, _RIVAL_DISTANCE / 4)
    for other in others:
        apart = np.abs(other.point - best.point) > np.maximum(least, 2 * found.spread)
        differing = np.flatnonzero(apart & ~found.unseen & ~found.loose)
        if len(differing) and other.cost <= _RIVAL_COST * best.cost + solution.surface.floor:
            numbers = space.numbers(other.point)
            yield Rival(other.cost, {space.labels[i]: float(numbers[i]) for i in differing})
