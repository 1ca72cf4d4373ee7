"""The flow of Zhang et al. (2004): constant values first, and dispersion only if it is needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.circuit.parameters import Parameter
from spiceloop.data.target import Target
from spiceloop.fit.local import refit
from spiceloop.fit.problem import Problem
from spiceloop.fit.search import SearchInterrupted, SearchOptions, Solution, search
from spiceloop.lines import starts
from spiceloop.lines.models import CONSTANT, DEBYE, DISPERSIVE, MODAL, SUBSTRATE, LineModel
from spiceloop.lines.response import LAUNCH_UNITS, OFFSET, STRETCH, line_y
from spiceloop.lines.starts import Start
from spiceloop.lines.task import Task, named, worst_errors
from spiceloop.optimize.ga import UntilAccurate

LOCAL = "least-squares"

_TRIAL_POINTS = 150
_POINTS_A_RADIAN = 2
_TRIAL_ITERATIONS = 60
_TRIAL_TOLERANCE, _FINAL_TOLERANCE = 1e-3, 1e-6
_EXACT = 1e-7
"""An RMS error in S below which no model is better than another."""
_WORTH_MORE_VALUES = 0.95
_WORTH_CAUSALITY = 0.5
_LAUNCH_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Attempt:
    """One model, fitted. Its errors are those on all the targets' points."""

    model: LineModel
    parameters: Sequence[Parameter]
    solution: Solution
    worst_errors: Sequence[float]
    rms_s_error: float

    @property
    def problem(self) -> Problem:
        return self.solution.surface.problem

    @property
    def worst_error(self) -> float:
        return max(self.worst_errors)

    def values(self, target: int = 0) -> dict[str, float]:
        return named(self.problem, self.solution.values[target])


class Flow:
    def __init__(self, task: Task, options: SearchOptions) -> None:
        self.attempts: list[Attempt] = []
        self.evaluations = 0
        self.finished = True
        self._task, self._options = task, options
        self._few = [self._thinned(t, n) for t, n in zip(task.targets, task.lengths, strict=True)]

    def run(self) -> Attempt:
        """The chosen model. After Ctrl-C, the best so far, with `finished` false."""
        try:
            chosen = self._choose()
            if self._options.method == LOCAL and chosen.problem.space.size:
                chosen = self._polish(chosen)
        except KeyboardInterrupt:
            if not self.attempts:
                raise
            self.finished = False
            return min(self.attempts, key=lambda attempt: attempt.rms_s_error)
        return chosen

    def with_launches(self, chosen: Attempt) -> Attempt:
        """The same model between launches, to see whether targets of one length call for them."""
        found, length, line = self._task.survey, max(self._task.lengths), chosen.values()
        delay = found.slowness * length
        seeds = []
        for spare in (0.0, _LAUNCH_SHARE * delay):
            for launch in starts.launch_starts(found, length, spare):
                scale = max(1 + (launch[OFFSET] * found.slowness - spare) / delay, 0.5)
                seeds.append(line | launch | {name: line[name] * scale for name in "LC"})
        launches = starts.launch_parameters(found, [length], 2 * _LAUNCH_SHARE * delay)
        parameters = [*chosen.parameters, *(p for p in launches if p.name in LAUNCH_UNITS)]
        return self._attempt(chosen.model, parameters, self._solve(parameters, seeds, LOCAL))

    def _choose(self) -> Attempt:
        if self._task.model:
            return self._try(self._task.model)
        constant = self._try(CONSTANT)
        if constant.worst_error <= self._task.accuracy:
            return constant
        chosen = self._try(DEBYE)
        if chosen.rms_s_error < _EXACT:
            return chosen
        richer = min(map(self._try, (MODAL, SUBSTRATE)), key=lambda attempt: attempt.solution.cost)
        rescues = richer.worst_error <= self._task.accuracy < chosen.worst_error
        if rescues or _beats(richer, chosen, _WORTH_MORE_VALUES):
            chosen = richer
        paper = self._try(DISPERSIVE)
        return paper if _beats(paper, chosen, _WORTH_CAUSALITY) else chosen

    def _try(self, model: LineModel) -> Attempt:
        parameters, seeds = self._task.outset(model)
        if self.attempts:
            # What the best model so far found of the launches holds for this one too.
            best = min(self.attempts, key=lambda attempt: attempt.solution.cost).values()
            seeds.append(seeds[0] | {n: v for n, v in best.items() if n in (*LAUNCH_UNITS, OFFSET)})
        try:
            solution = self._solve(parameters, seeds, self._options.method)
        except SearchInterrupted as interruption:
            self.attempts.append(self._attempt(model, parameters, interruption.solution))
            raise
        self.attempts.append(self._attempt(model, parameters, solution))
        return self.attempts[-1]

    def _solve(
        self, parameters: Sequence[Parameter], seeds: Sequence[Start], method: str
    ) -> Solution:
        """A local fit keeps to measured points: between them, a long line's S cannot be guessed."""
        problem = self._task.problem(
            parameters, self._few if method == LOCAL else self._task.targets
        )
        table = _table(problem, seeds)
        if method != LOCAL or problem.space.size == 0:
            return search(problem, self._as_in_paper(problem), table)
        iterations = min(self._options.settings.iterations, _TRIAL_ITERATIONS)
        return refit(problem, table, iterations, _TRIAL_TOLERANCE, kept=len(seeds))

    def _polish(self, chosen: Attempt) -> Attempt:
        problem = self._task.problem(chosen.parameters, self._task.targets)
        seed, iterations = chosen.solution.values[None], self._options.settings.iterations
        solution = refit(problem, seed, iterations, _FINAL_TOLERANCE)
        polished = self._attempt(chosen.model, chosen.parameters, solution)
        self.attempts[self.attempts.index(chosen)] = polished
        return polished

    def _attempt(
        self, model: LineModel, parameters: Sequence[Parameter], solution: Solution
    ) -> Attempt:
        self.evaluations += solution.evaluations
        if self._options.progress:
            self._options.progress(model.name, self.evaluations, solution.cost)
        problem, targets = solution.surface.problem, self._task.targets
        errors = [
            target.rms_s_error(line_y(target.frequencies, **named(problem, values)))
            for target, values in zip(targets, solution.values, strict=True)
        ]
        counts = [len(target.frequencies) * target.measured.sum() for target in targets]
        rms = float(np.sqrt(np.average(np.square(errors), weights=counts)))
        worst = worst_errors(problem, solution.values, targets)
        return Attempt(model, parameters, solution, worst, rms)

    def _as_in_paper(self, problem: Problem) -> SearchOptions:
        """A GA on magnitudes has the fitness 1 / (mean error + eta), and stops within eta."""
        options, task = self._options, self._task
        if options.method != "ga" or not task.magnitudes_only or options.settings.accuracy:
            return options

        def accurate(point: Reals) -> bool:
            values = problem.space.values(point[None])[0]
            return max(worst_errors(problem, values, task.targets)) < task.accuracy

        errors = sum(
            len(t.frequencies) * np.sum(t.measured & problem.counted) for t in task.targets
        )
        settings = vars(options.settings) | {"accuracy": task.accuracy * float(errors)}
        return replace(options, settings=UntilAccurate(**settings, accurate=accurate))

    def _thinned(self, target: Target, length: float) -> Target:
        """Models are compared on some of the points: enough to follow the phase."""
        radians = 2 * np.pi * target.frequencies[-1] * self._task.survey.slowness * length
        stride = len(target.frequencies) // max(_TRIAL_POINTS, int(_POINTS_A_RADIAN * radians))
        return target.at(slice(None, None, max(stride, 1)))


def _beats(rival: Attempt, chosen: Attempt, margin: float) -> bool:
    """Whether the rival's typical error is below that share of the other's."""
    return rival.solution.cost < margin**rival.problem.objective.power * chosen.solution.cost


def _table(problem: Problem, seeds: Sequence[Start]) -> Reals:
    usual = {"length": 0.0, STRETCH: 1.0}
    return np.array([[(usual | seed)[p.name] for p in problem.parameters] for seed in seeds])
