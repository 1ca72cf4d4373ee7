"""The books of a search: evaluations, failures, the best so far, progress and the checkpoint."""

from collections.abc import Callable

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.fit.checkpoint import Checkpoint, digest
from spiceloop.fit.result import Step
from spiceloop.fit.surface import Surface
from spiceloop.optimize.landscape import Found, Quadratic

Progress = Callable[[str, int, float], None]
"""Called after each batch with the stage, the evaluations so far and the best cost."""

_MOST_STEPS = 400


class Ledger:
    def __init__(self, progress: Progress | None, checkpoint: Checkpoint | None) -> None:
        self.progress, self.checkpoint = progress, checkpoint
        self.evaluations = 0
        self.failures = 0
        self.stage = "ga"
        self.best: tuple[Surface, Found] | None = None
        self._steps: list[Step] = []

    def record(self, surface: Surface, points: Reals, costs: Reals, evaluations_each: int) -> None:
        self.evaluations += len(points) * evaluations_each
        self.failures += int(np.isinf(costs).sum())
        index = int(np.argmin(costs))
        # Costs on different surfaces do not compare, and the later surface is the truer one.
        record = self.best[1].cost if self.best and self.best[0] is surface else np.inf
        if costs[index] < record:
            self.best = surface, Found(points[index].copy(), float(costs[index]))
        if self.best:
            step = Step(self.stage, self.evaluations, self.best[1].cost)
            if [(s.stage, s.cost) for s in self._steps[-2:]] == [(step.stage, step.cost)] * 2:
                self._steps.pop()
            self._steps.append(step)
            if self.progress:
                self.progress(step.stage, step.evaluations, step.cost)

    def history(self) -> tuple[Step, ...]:
        """Thinned out, but with the first and the last step of every stage."""
        steps, stride = self._steps, 1 + len(self._steps) // _MOST_STEPS
        stages = ["", *(step.stage for step in steps), ""]
        return tuple(
            step
            for index, step in enumerate(steps)
            if index % stride == 0 or len(set(stages[index : index + 3])) > 1
        )


class Booked:
    """A surface whose every use goes through the ledger: the Landscape of a real search."""

    def __init__(self, surface: Surface, ledger: Ledger, label: str) -> None:
        """`label` tells this surface from the search's others, in the checkpoint."""
        self.surface = surface
        self.size, self.floor = surface.size, surface.floor
        self._ledger, self._label = ledger, label

    def enter(self, stage: str) -> None:
        self._ledger.stage = stage

    def costs(self, points: Reals) -> Reals:
        costs = self._answer("costs", points, self.surface.costs)
        self._ledger.record(self.surface, points, costs, len(self.surface.problem.targets))
        return costs

    def quadratics(self, points: Reals) -> Quadratic:
        count, size = points.shape
        table = self._answer("quadratics", points, self._quadratic_table).reshape(count, -1)
        # A Jacobian counts as one evaluation a parameter, however the engine came by it.
        space = self.surface.problem.space
        each = len(space.coordinates) * (1 + len(space.columns))
        self._ledger.record(self.surface, points, table[:, 0], each)
        curvature = table[:, 1 + size :].reshape(count, size, size)
        return Quadratic(table[:, 0], table[:, 1 : 1 + size], curvature)

    def _quadratic_table(self, points: Reals) -> Reals:
        model = self.surface.quadratics(points)
        return np.column_stack(
            [model.cost, model.gradient, model.curvature.reshape(len(points), -1)]
        )

    def _answer(self, kind: str, points: Reals, work_out: Callable[[Reals], Reals]) -> Reals:
        checkpoint = self._ledger.checkpoint
        if checkpoint is None:
            return work_out(points)
        question = digest(self._label, kind, points)
        answer = checkpoint.recall(question)
        if answer is None:
            answer = work_out(points)
            checkpoint.remember(question, answer)
        return answer
