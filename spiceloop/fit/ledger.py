"""The books of a search: evaluations, failures, the best so far, progress and the checkpoint."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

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
        self._targets = len(surface.problem.targets)

    def enter(self, stage: str) -> None:
        self._ledger.stage = stage

    def costs(self, points: Reals) -> Reals:
        costs = self._answer(["costs", points], lambda: self.surface.costs(points))
        self._ledger.record(self.surface, points, costs, self._targets)
        return costs

    def quadratics(self, points: Reals) -> Quadratic:
        count, size = points.shape
        batch = _Batch(self.surface, points.copy())

        def table() -> Reals:
            model = batch.model
            return np.column_stack([model.cost, model.gradient, model.curvature.reshape(count, -1)])

        costs, gradients, curvatures = np.hsplit(
            self._answer(["quadratics", points], table).reshape(count, -1), [1, 1 + size]
        )
        # A Jacobian counts as one evaluation a parameter, however the engine came by it.
        each = self._targets * (1 + len(self.surface.problem.space.columns))
        self._ledger.record(self.surface, points, costs[:, 0], each)
        anchors = [(batch, row) for row in range(count)]
        return Quadratic(costs[:, 0], gradients, curvatures.reshape(count, size, size), anchors)

    def chords(self, anchors: Sequence[tuple["_Batch", int]], trials: Reals) -> tuple[Reals, Reals]:
        def table() -> Reals:
            own = [batch.model.anchors[row] for batch, row in anchors]
            return np.dstack(self.surface.chords(own, trials))

        bases = np.array([batch.points[row] for batch, row in anchors])
        answer = self._answer(["chords", bases, trials], table).reshape(*trials.shape[:2], -1)
        points = trials.reshape(-1, self.size)
        self._ledger.record(self.surface, points, answer[..., 0].ravel(), self._targets)
        return answer[..., 0], answer[..., 1:]

    def _answer(self, question: list[str | Reals], work_out: Callable[[], Reals]) -> Reals:
        checkpoint = self._ledger.checkpoint
        if checkpoint is None:
            return work_out()
        key = digest(self._label, *question)
        answer = checkpoint.recall(key)
        if answer is None:
            answer = work_out()
            checkpoint.remember(key, answer)
        return answer


@dataclass(eq=False)
class _Batch:
    """Jacobians are not stored in a checkpoint: a resumed search works out those it still needs."""

    surface: Surface
    points: Reals

    @cached_property
    def model(self) -> Quadratic:
        return self.surface.quadratics(self.points)
