"""A solution's uncertainty as statuses, and as advice in an engineer's words."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Mask
from spiceloop.fit.result import Correlation, Estimate, Rival, Status
from spiceloop.fit.search import Solution
from spiceloop.fit.uncertainty import estimate_uncertainty
from spiceloop.units import engineering

# Undetermined: a standard error above a factor of two, or above an eighth of a linear range.
_LOOSEST_LOG = np.log(2)
_LOOSEST_SHARE = 0.125
_STRONG = 0.95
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
    if solution.surface.size == 0:
        return Assessment([])
    return _Assessor(solution).assessment()


class _Assessor:
    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self._space = space = solution.surface.problem.space
        self._point = solution.minima[0].point
        self._numbers, self._rates = space.numbers(self._point), space.rates(self._point)
        self._found = found = estimate_uncertainty(solution.surface, self._point)
        self._spread = np.sqrt(np.maximum(np.diag(found.covariance), 0))
        self._unseen = found.without_effect.copy()
        for group in found.blind_groups:
            self._unseen[group] = True
        loosest = np.where(space.logarithmic, _LOOSEST_LOG / space.span, _LOOSEST_SHARE)
        self._loose = (self._spread > loosest) & ~self._unseen
        widths = np.sqrt(np.maximum(np.diag(found.trade_offs), 0)) * ~self._unseen
        scale = np.divide(1, widths, out=np.zeros(space.size), where=widths > 0)
        self._correlation = np.clip(found.trade_offs * scale * scale[:, None], -1, 1)
        np.fill_diagonal(self._correlation, 0)

    def assessment(self) -> Assessment:
        estimates = [self._estimate(index) for index in range(self._space.size)]
        rivals = tuple(self._rivals())
        advice = [
            *self._on_bounds(),
            *self._on_unseen(),
            *self._on_loose(),
            *self._on_rivals(rivals),
        ]
        return Assessment(estimates, self._correlations(), rivals, tuple(dict.fromkeys(advice)))

    def _estimate(self, index: int) -> Estimate:
        p = self._space.parameters[index]
        status: Status = "ok"
        stderr: float | None = float(self._spread[index] * self._rates[index])
        if self._found.at_bound[index]:
            status, stderr = "at-bound", None
        elif self._unseen[index]:
            status, stderr = "undetermined", None
        elif self._loose[index]:
            status = "undetermined"
        return Estimate(
            float(self._numbers[index]), p.low, p.high, stderr, status, p.unit, p.inferred
        )

    def _correlations(self) -> tuple[Correlation, ...]:
        labels = self._space.labels
        pairs = np.argwhere(np.triu(np.abs(self._correlation)) >= _STRONG)
        found = [
            Correlation(labels[i], labels[j], float(self._correlation[i, j])) for i, j in pairs
        ]
        return tuple(sorted(found, key=lambda c: -abs(c.coefficient))[:_MOST_CORRELATIONS])

    def _rivals(self) -> Iterator[Rival]:
        """Only values that look determined count: the others are already flagged."""
        space, (best, *others) = self._space, self._solution.minima
        least = np.where(space.logarithmic, _RIVAL_DISTANCE / space.span, _RIVAL_DISTANCE / 4)
        for other in others:
            apart = np.abs(other.point - best.point) > np.maximum(least, 2 * self._spread)
            differing = np.flatnonzero(apart & ~self._unseen & ~self._loose)
            if (
                len(differing)
                and other.cost <= _RIVAL_COST * best.cost + self._solution.surface.floor
            ):
                numbers = space.numbers(other.point)
                yield Rival(other.cost, {space.labels[i]: float(numbers[i]) for i in differing})

    def _on_bounds(self) -> Iterator[str]:
        for side, upper in (("upper", True), ("lower", False)):
            chosen = self._found.at_bound & ((self._point > 0.5) == upper)
            for label, index in self._by_parameter(chosen).items():
                p = self._space.parameters[index]
                limit = engineering(p.high if upper else p.low, p.unit)
                remedy = "widen its range if that is physical, or else fix it or give it a prior"
                if not upper and p.logarithmic and p.unit in ("F", "H"):
                    remedy = "the fit does without it, so remove it, fix it, or widen its range"
                yield f"{label} sits on its {side} limit, {limit}: {remedy}."

    def _on_unseen(self) -> Iterator[str]:
        for label in self._by_parameter(self._found.without_effect & ~self._found.at_bound):
            yield f"{label} has no effect on the fitted data: fix it or remove it."
        for group in self._found.blind_groups:
            if len(group) == 2:
                yield f"Only {self._combination(*group)} is determined: fix or tie one."
            else:
                names = _listed([self._plain(index) for index in group])
                yield f"{names} can change together without changing the fit: fix or tie some."

    def _on_loose(self) -> Iterator[str]:
        told: set[str] = set()
        for label, index in self._by_parameter(self._loose).items():
            partner = int(np.argmax(np.abs(self._correlation[index])))
            if self._plain(index) in told:
                continue
            if abs(self._correlation[index, partner]) >= _STRONG:
                told.add(self._plain(partner))
                yield (
                    f"{label} trades off against {self._plain(partner)}, and the data cannot tell "
                    "them apart: fix or tie one, or give one a prior."
                )
            else:
                yield f"The data hardly show {label}: fix it, give it a prior, or widen the band."

    def _on_rivals(self, rivals: Sequence[Rival]) -> Iterator[str]:
        if rivals:
            names = _listed([re.sub(r"\[\d+\]$", "", name) for r in rivals for name in r.values])
            yield (
                f"Other values of {names} fit within {_RIVAL_COST - 1:.0%} as well: choose by what "
                "you know of the device, and narrow the ranges."
            )

    def _combination(self, first: int, second: int) -> str:
        """Which function of two parameters the data see, from the ratio of their slopes."""
        gram, (a, b) = self._found.gram, (self._plain(first), self._plain(second))
        ratio = (
            gram[first, second] / gram[second, second] * self._rates[second] / self._rates[first]
        )
        with np.errstate(all="ignore"):
            share = self._numbers[second] / self._numbers[first]
        forms = {
            f"{a} + {b}": 1.0,
            f"{a} - {b}": -1.0,
            f"1/{a} + 1/{b}": share**2,
            f"{a} * {b}": share,
            f"{a} / {b}": -share,
        }
        matching = (form for form, slope in forms.items() if abs(ratio - slope) < 1e-3 * abs(slope))
        return next(matching, f"a combination of {a} and {b}")

    def _plain(self, index: int) -> str:
        return self._space.parameters[index].name

    def _by_parameter(self, chosen: Mask) -> dict[str, int]:
        """One label for each parameter among the chosen coordinates, with one of its indices."""
        groups: dict[str, list[int]] = {}
        for index in np.flatnonzero(chosen).tolist():
            groups.setdefault(self._plain(index), []).append(index)
        targets = len(self._space.coordinates)
        return {
            self._space.labels[own[0]]
            if len(own) == 1
            else f"{name} (at {len(own)} of {targets} targets)": own[0]
            for name, own in groups.items()
        }


def _listed(names: Sequence[str]) -> str:
    *others, last = dict.fromkeys(names)
    return f"{', '.join(others)} and {last}" if others else last
