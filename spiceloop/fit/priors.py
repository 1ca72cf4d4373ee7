"""Soft priors, weighed against the data's own misfit."""

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.fit.space import Space


class Priors:
    """Adds cost * z^2 / (n * k), where z counts spreads away from the prior and n the data.

    That is the posterior with the noise level estimated from the misfit: k is 1 for a sum of
    squares and 2 for a sum of sizes. So a prior means the same under every objective and scale.
    Each method takes the data's own costs and adds the priors' part.
    """

    def __init__(self, space: Space, data_count: float, power: int, least_cost: float) -> None:
        priors = [parameter.prior for parameter in space.parameters]
        values = np.array([p.prior.value if p.prior else p.nominal for p in space.parameters])
        spreads = np.array([prior.spread if prior else np.inf for prior in priors])
        widths = spreads * np.where(space.logarithmic | np.isinf(spreads), 1.0, np.abs(values))
        self.precision = (space.span / widths) ** 2
        """1 / spread^2 of each coordinate, in the cube's units."""
        self._present = any(priors)
        self._centre = space.position(values)
        self._share = power / (2 * data_count)
        self._least_cost = least_cost

    def costs(self, points: Reals, costs: Reals) -> Reals:
        return (
            costs + (costs + self._least_cost) * self._penalty(points) if self._present else costs
        )

    def gradients(self, points: Reals, costs: Reals, gradients: Reals) -> Reals:
        if not self._present:
            return gradients
        pull = self._stiffness(costs) * (points - self._centre)
        return gradients * (1 + self._penalty(points)[..., None]) + pull

    def curvatures(self, points: Reals, costs: Reals, curvatures: Reals) -> Reals:
        if not self._present:
            return curvatures
        springs = self._stiffness(costs)[:, None] * np.eye(len(self._centre))
        return curvatures * (1 + self._penalty(points)[:, None, None]) + springs

    def _penalty(self, points: Reals) -> Reals:
        return self._share * ((points - self._centre) ** 2 @ self.precision)

    def _stiffness(self, costs: Reals) -> Reals:
        return 2 * self._share * (costs[..., None] + self._least_cost) * self.precision
