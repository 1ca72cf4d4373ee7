"""The small neural network that takes a geometry to the positions of values in their ranges."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from spiceloop.arrays import Reals

SOFTNESS = 0.005
"""How far from an end of its range a value starts to bend away from it."""


@dataclass(frozen=True, eq=False)
class Perceptron:
    """One layer of tanh neurons, beside a direct path from the inputs to the outputs.

    Inputs and outputs are mostly logarithms, so the direct path alone gives power laws.
    """

    inner: Reals
    """[neuron, 1 + input]"""
    outer: Reals
    """[output, 1 + input + neuron]"""

    @classmethod
    def constant(cls, positions: Reals, inputs: int) -> Self:
        outer = np.column_stack([positions, np.zeros((len(positions), inputs))])
        return cls(np.empty((0, 1 + inputs)), outer)

    @property
    def neurons(self) -> int:
        return len(self.inner)

    def features(self, inputs: Reals) -> Reals:
        """[sample, 1 + input + neuron]"""
        direct = np.column_stack([np.ones(len(inputs)), inputs])
        return np.hstack([direct, np.tanh(direct @ self.inner.T)])

    def positions(self, inputs: Reals) -> Reals:
        """[sample, output], each from 0 to 1."""
        return confined(self.features(inputs) @ self.outer.T)[0]

    def widened(self, neurons: int, rng: np.random.Generator) -> Self:
        """The same function, with so many neurons: the new ones have no effect yet."""
        added, width = neurons - self.neurons, self.inner.shape[1]
        fresh = rng.normal(0, 1.2 / np.sqrt(width), (added, width))
        outer = np.hstack([self.outer, np.zeros((len(self.outer), added))])
        return replace(self, inner=np.vstack([self.inner, fresh]), outer=outer)


def confined(sums: Reals) -> tuple[Reals, Reals]:
    """`sums` clipped smoothly to the range 0 to 1, and the slope of that."""
    lower, upper = np.hypot(sums, SOFTNESS), np.hypot(sums - 1, SOFTNESS)
    return (1 + lower - upper) / 2, (sums / lower - (sums - 1) / upper) / 2
