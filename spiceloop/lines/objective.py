"""The default objective of a line: abs(dS)^2, with more weight at low frequencies.

Launches and a model's shortcomings both make errors that grow with frequency. Unweighted, they
drown the low end of the band, which alone shows the losses at DC and tells R from G.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from spiceloop.arrays import Complexes, Mask, Reals
from spiceloop.data.target import Target
from spiceloop.fit.objectives import Objective

LOW_WEIGHTED = "s-low"

_KNEE = 0.2
"""As a share of the highest frequency."""


@dataclass(frozen=True)
class LowWeighted(Objective):
    name: str = LOW_WEIGHTED
    uses_s: bool = True
    power: int = 2
    targets: Sequence[Target] = field(default=(), repr=False, compare=False)

    def weights(self, reference: Complexes, entries: Mask) -> Reals:
        own = next(target for target in self.targets if np.array_equal(target.s, reference))
        return super().weights(reference, entries) * _emphasis(own.frequencies)[:, None, None]


def _emphasis(frequencies: Reals) -> Reals:
    """About 1 on average. It is set per hertz, so a logarithmic grid is not favoured twice."""
    weights = np.gradient(frequencies) / (frequencies + _KNEE * frequencies[-1]) ** 2
    return np.maximum(weights / weights.mean(), _KNEE / (1 + _KNEE))
