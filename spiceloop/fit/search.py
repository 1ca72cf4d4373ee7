"""From a problem to its best values: the one search that every job runs."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import ThreadpoolController

from spiceloop.arrays import Reals
from spiceloop.errors import InputError, SpiceloopError
from spiceloop.fit.checkpoint import Checkpoint, digest
from spiceloop.fit.comparison import Comparison
from spiceloop.fit.joint import extend, representatives
from spiceloop.fit.ledger import Booked, Ledger, Progress
from spiceloop.fit.problem import Problem
from spiceloop.fit.result import Step
from spiceloop.fit.samples import own_samples, search_samples
from spiceloop.fit.surface import Surface
from spiceloop.optimize.hybrid import EXPLORING_TOLERANCE, distinct, explore
from spiceloop.optimize.landscape import Found
from spiceloop.optimize.least_squares import least_squares
from spiceloop.optimize.methods import check_method, finish, minimise
from spiceloop.optimize.settings import Settings


@dataclass(frozen=True)
class SearchOptions:
    method: str = "hybrid"
    seed: int = 0
    settings: Settings = field(default_factory=Settings)
    progress: Progress | None = None
    checkpoint: Checkpoint | None = None

    def __post_init__(self) -> None:
        check_method(self.method)
        if not isinstance(self.seed, int | np.integer) or self.seed < 0:
            raise InputError(f"The seed is {self.seed}. Give a whole number, 0 or more.")


@dataclass(frozen=True, eq=False)
class Solution:
    surface: Surface
    """The cost on the targets' own points."""
    minima: Sequence[Found]
    """Distinct minima in the unit cube, best first."""
    evaluations: int
    failures: int
    history: tuple[Step, ...]
    finished: bool

    @property
    def cost(self) -> float:
        return self.minima[0].cost

    @property
    def values(self) -> Reals:
        """The best values, [target, the engine's column]."""
        return self.surface.problem.space.values(self.minima[0].point[None])[0]


class SearchInterrupted(KeyboardInterrupt):
    def __init__(self, solution: Solution) -> None:
        super().__init__()
        self.solution = solution


def search(problem: Problem, options: SearchOptions, starts: Reals | None = None) -> Solution:
    """`starts` are values [start, column] or [start, target, column]; by default, written ones."""
    if starts is None:
        written = any(parameter.start is not None for parameter in problem.parameters)
        starts = np.array([[parameter.nominal for parameter in problem.parameters]])[: int(written)]
    run = _Search(problem, options)
    try:
        # The matrices are small: BLAS threads would only fight the engines for the cores.
        with _thread_pools().limit(limits=1, user_api="blas"):
            minima = run.minima(starts)
    except KeyboardInterrupt:
        if options.checkpoint:
            options.checkpoint.save()
        if run.ledger.best is None:
            raise
        raise SearchInterrupted(run.solution([run.best_so_far()], finished=False)) from None
    if not np.isfinite(minima[0].cost):
        raise SpiceloopError(
            f"None of {run.ledger.evaluations} candidates could be simulated. Narrow the ranges "
            "to values that the model accepts."
        )
    return run.solution(minima, finished=True)


_controllers: list[ThreadpoolController] = []


def _thread_pools() -> ThreadpoolController:
    if not _controllers:  # finding the libraries takes milliseconds
        _controllers.append(ThreadpoolController())
    return _controllers[0]


class _Search:
    def __init__(self, problem: Problem, options: SearchOptions) -> None:
        self.ledger = Ledger(options.progress, options.checkpoint)
        self._problem, self._options = problem, options
        self._rng = np.random.default_rng(options.seed)
        self._own = own_samples(problem)
        self._coarse = self._coarse_landscape(problem)
        self._fine = Surface(problem, [Comparison(problem, s, problem.engine) for s in self._own])

    def minima(self, starts: Reals) -> list[Found]:
        problem, options = self._problem, self._options
        if problem.space.size == 0:
            return [Found(np.empty(0), float(self._fine.costs(np.empty((1, 0)))[0]))]
        if options.method == "hybrid" and len(problem.targets) > 1 and problem.each:
            return self._jointly(starts)
        points = problem.space.points(starts)
        return minimise(
            options.method, self._coarse, self._refine, self._rng, options.settings, points
        )

    def solution(self, minima: list[Found], finished: bool) -> Solution:
        ledger = self.ledger
        return Solution(
            self._fine, minima, ledger.evaluations, ledger.failures, ledger.history(), finished
        )

    def best_so_far(self) -> Found:
        assert self.ledger.best
        surface, found = self.ledger.best
        return Found(extend(found.point[None], surface.problem, self._problem)[0], found.cost)

    def _jointly(self, starts: Reals) -> list[Found]:
        """Explore on one target, then on three; only the last refinement sees them all."""
        problem, settings = self._problem, self._options.settings
        chosen = representatives(problem.targets)
        part, points = problem, problem.space.points(starts)
        for indices, kept in ((chosen[:1], 8), (sorted(chosen), 3)):
            previous, part = part, problem.only(indices)
            landscape = self._coarse_landscape(part)
            minima = explore(landscape, self._rng, settings, extend(points, previous, part))
            points = np.array([found.point for found in distinct(minima)[:kept]])
        points = extend(points, part, problem)
        minima = least_squares(self._coarse, points, settings.iterations, EXPLORING_TOLERANCE)
        # Powell's method would cost the square of the number of targets.
        return finish(minima, self._refine, settings, polish=False)

    def _coarse_landscape(self, problem: Problem) -> Booked:
        own = self._own if problem is self._problem else own_samples(problem)
        least = max(24, len(problem.space.columns) * 3 // problem.counted.sum())
        samples = [search_samples(group, int(least)) for group in own]
        surface = Surface(problem, [Comparison(problem, s, problem.engine) for s in samples])
        names = (target.name for target in problem.targets)
        return Booked(surface, self.ledger, digest(*names, *(s.frequencies for s in samples)))

    def _refine(self, points: Reals) -> Booked:
        problem = self._problem
        if [comparison.samples for comparison in self._coarse.surface.comparisons] == self._own:
            return self._coarse
        values = problem.space.values(points)
        comparisons = []
        for samples in self._own:
            typical = values[:, samples.targets].reshape(-1, values.shape[-1])
            engine = problem.engine.near(typical, samples.frequencies)
            comparisons.append(Comparison(problem, samples, engine))
        self._fine = Surface(problem, comparisons)
        return Booked(self._fine, self.ledger, digest("own points", points))
