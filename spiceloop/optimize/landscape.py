"""All that an optimiser knows of a problem: the unit cube and functions of batches of points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from spiceloop.arrays import Reals


@dataclass(frozen=True, eq=False)
class Quadratic:
    """cost(point + step) is about cost + gradient . step + step . curvature . step / 2."""

    cost: Reals
    gradient: Reals
    curvature: Reals
    anchors: list[Any] = field(default_factory=list)
    """For each point, a token by which a `KeepsJacobians` finds its Jacobian again."""


@dataclass(frozen=True, eq=False)
class Found:
    point: Reals
    cost: float


class Landscape(Protocol):
    size: int
    floor: float
    """A cost this low is an exact fit, as far as rounding lets anyone tell."""

    def costs(self, points: Reals) -> Reals:
        """The cost of each row of `points`; infinite for one that cannot be evaluated."""

    def quadratics(self, points: Reals) -> Quadratic:
        """The Gauss-Newton model of the cost around each row of `points`."""

    def enter(self, stage: str) -> None:
        """Be told which algorithm asks from now on."""


@runtime_checkable
class KeepsJacobians(Protocol):
    """A landscape on which least squares can correct its steps at little cost."""

    def chords(self, anchors: Sequence[Any], trials: Reals) -> tuple[Reals, Reals]:
        """The costs of trials[anchor, trial], and their gradients by the anchors' Jacobians."""
