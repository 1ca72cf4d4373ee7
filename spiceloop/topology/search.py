"""A best-first search over circuits: fit the most promising edit, and queue the edits of that."""

import heapq
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from spiceloop.data.scattering import y_to_s
from spiceloop.errors import InputError
from spiceloop.topology.candidates import Candidate, Effort, Tangent, fit_sketch
from spiceloop.topology.graph import Sketch
from spiceloop.topology.growth import Price, grown
from spiceloop.topology.judgement import Judge
from spiceloop.topology.measure import Measures
from spiceloop.topology.merging import merged
from spiceloop.topology.pruning import loosened, pruned
from spiceloop.topology.seeds import other_seeds, seeds
from spiceloop.topology.sites import find_sites, mirrored_groups

_SEED = Effort(iterations=10, tolerance=2e-2, starts=3)
_EDIT = Effort(iterations=8, tolerance=2e-2)
_GROWTHS, _PRUNINGS = 4, 3
# In points of score: what a circuit's edits are hoped to gain before they are known, how much
# worse than the best an edit may promise to be, and the least that counts as progress.
_HOPE, _DETOUR, _PROGRESS = 0.15, 0.15, 0.02
_SEED_HOPE = 0.7
_PATIENCE, _MOST_FITS = 8, 80
# Errors in S: above the first the part may have been mistaken, and above the second it is lost.
_POOR, _USELESS = 0.01, 0.05


@dataclass(order=True, frozen=True)
class _Task:
    """A sketch to fit, or a candidate whose edits are yet to be drawn up."""

    priority: float
    number: int
    item: Sketch | Candidate = field(compare=False)
    promise: float = field(compare=False)


class Search:
    """`tried` holds every circuit fitted so far, so an interrupted search still has an answer."""

    def __init__(self, judge: Judge, progress: Callable[[Candidate], None]) -> None:
        self.judge, self._progress = judge, progress
        self.measures = Measures.of(judge.device, stressed=judge.wish.error is None)
        self.tried: list[Candidate] = []
        self._queue: list[_Task] = []
        self._numbers = count()
        self._scores: dict[Candidate, float] = {}
        self._by_shape: dict[int, Candidate] = {}
        self._letdowns: dict[str, float] = {}
        """By how much each edit fell short of its promise when it was last tried."""

    def run(self, rng: np.random.Generator) -> None:
        device = self.judge.device
        self._set_out(seeds(device, rng))
        if (best := self.best()) and best.rms_s_error > _POOR + 2 * device.noise.mean():
            self._set_out(other_seeds(device, best.topology, best.values, rng))
        if best := self.best():
            # The smaller circuits show what each element buys, and now and then one is better.
            self._shrink(best, lambda smaller: smaller.rms_s_error > _USELESS)
            if self.best() is not best:
                self._explore()

    def ranked(self) -> list[Candidate]:
        """The circuits that are not too large, best first."""
        allowed = (found for found in self.tried if self.judge.wish.allows(found.topology))
        return sorted(allowed, key=lambda found: (self.judge.falls_short(found), self.score(found)))

    def best(self) -> Candidate | None:
        return next(iter(self.ranked()), None)

    def score(self, candidate: Candidate) -> float:
        if candidate not in self._scores:
            self._scores[candidate] = self.judge.rate(candidate)
        return self._scores[candidate]

    def fit(self, sketch: Sketch, effort: Effort = _EDIT, hope: float = _HOPE) -> Candidate | None:
        """None for a circuit that cannot be simulated."""
        training = self.measures.training
        try:
            solution = fit_sketch(sketch, training.target, training.objective, effort)
        except InputError:  # it has no Y
            return None
        candidate = Candidate(sketch.topology, solution, self.measures)
        if not math.isfinite(self.score(candidate)):
            return None
        self.tried.append(candidate)
        self._by_shape[sketch.topology.shape] = candidate
        if self.judge.wish.allows(sketch.topology):
            self._push(candidate, self.score(candidate) - hope)
        self._progress(candidate)
        return candidate

    def _set_out(self, sketches: Sequence[Sketch]) -> None:
        for sketch in sketches:
            # A seed is far from its best, so more is hoped of it than of a grown circuit.
            seed = self.fit(sketch, _SEED, _SEED_HOPE)
            self._shrink(seed, lambda smaller: self.judge.wish.allows(smaller.topology))
        self._explore()

    def _shrink(self, candidate: Candidate | None, enough: Callable[[Candidate], bool]) -> None:
        """Take out the cheapest element, again and again."""
        while candidate and not enough(candidate):
            sketches = pruned(Tangent(candidate), lambda error, *_: error, _PRUNINGS)
            fits = (self._by_shape.get(s.topology.shape) or self.fit(s) for s in sketches)
            candidate = next(filter(None, fits), None)

    def _explore(self) -> None:
        record, idle, most = self._best_score(), 0, len(self.tried) + _MOST_FITS
        while self._queue and idle < _PATIENCE and len(self.tried) < most:
            task = heapq.heappop(self._queue)
            if task.priority > record + _DETOUR:
                break
            if isinstance(task.item, Candidate):
                self._expand(task.item)
            elif self._attempt(task.item, task):
                best = self._best_score()
                idle, record = (0, best) if best < record - _PROGRESS else (idle + 1, record)

    def _attempt(self, sketch: Sketch, task: _Task) -> bool:
        """Whether the sketch was fitted. One whose edit let down before waits its turn anew."""
        sobered = task.promise + self._letdowns.get(sketch.edit, 0)
        known = self._by_shape.get(sketch.topology.shape)
        if sobered > task.priority:
            self._push(sketch, task.promise, sobered)
        elif not known or self.score(known) > sobered + _DETOUR:
            fitted = self.fit(sketch)
            self._letdowns[sketch.edit] = max(self.score(fitted) - task.promise, 0) if fitted else 9
            return True
        return False

    def _expand(self, parent: Candidate) -> None:
        tangent, price = Tangent(parent), self._price(parent)
        device, target = self.judge.device, self.measures.training.target
        s = y_to_s(parent.admittance(self.measures.training), target.z0)
        shares = self.measures.training.objective.shares
        misfit = (s - target.s) * np.sqrt(shares * len(shares))[:, None, None]
        untie = self.judge.may_untie(device.lopsidedness(misfit), parent.training_error)
        groups = mirrored_groups(
            find_sites(parent),
            device.mirror,
            device.lopsidedness(s),
            one_sided=untie or not device.nearly_symmetric,
        )
        sketches = [*pruned(tangent, price, _PRUNINGS), *grown(tangent, groups, price, _GROWTHS)]
        sketches += [*merged(parent), *(loosened(tangent) if untie else ())]
        for sketch in sketches:
            topology = sketch.topology
            self._push(
                sketch, price(sketch.expected, len(topology.parameters), len(topology.parts))
            )

    def _price(self, parent: Candidate) -> Price:
        ratio = (self.judge.error(parent) + 1e-12) / (parent.training_error + 1e-12)
        most = max(self.judge.wish.elements or math.inf, len(parent.topology.parts))

        def price(error: float, parameters: int, elements: int) -> float:
            fits = elements <= most and parameters <= self.measures.most_parameters
            smaller = parameters < len(parent.values)
            return (
                self.judge.score(error * ratio, parameters, elements)
                if fits or smaller
                else math.inf
            )

        return price

    def _best_score(self) -> float:
        best = self.best()
        return self.score(best) if best else math.inf

    def _push(
        self, item: Sketch | Candidate, promise: float, priority: float | None = None
    ) -> None:
        priority = promise if priority is None else priority
        heapq.heappush(self._queue, _Task(priority, next(self._numbers), item, promise))
