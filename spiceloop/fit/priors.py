"""Soft priors, weighed against the data's own misfit."""

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.fit.space import Space
from spiceloop.optimize.landscape import Quadratic


class Priors:
    """Adds cost * z^2 / (n * k), where z counts spreads away from the prior and n the data.

    That is the posterior with the noise level estimated from the misfit: k is 1 for a sum of
    squares and 2 for a sum of sizes. So a prior means the same under every objective and scale.
    """

    def __init__(self, space: Space, data_count: float, power: int, least_cost: float) -> None:
        priors = [parameter.prior for parameter in space.parameters]
        values = np.array([p.prior.value if p.prior else p.nominal for p in space.parameters])
        spreads = np.array([prior.spread if prior else np.inf for prior in priors])
        self.present = any(priors)
        self._centre = space.position(values)
        widths = spreads * np.where(space.logarithmic | np.isinf(spreads), 1.0, np.abs(values))
        self.precision = (space.span / widths) ** 2
        """1 / spread^2 of each coordinate, in the cube's units."""
        self._share = power / (2 * data_count)
        self._least_cost = least_cost

    def costs(self, points: Reals, costs: Reals) -> Reals:
        if not self.present:
            return costs
        penalty = self._penalty(points)
        return costs * (1 + penalty) + self._least_cost * penalty

    def quadratics(self, points: Reals, data: Quadratic) -> Quadratic:
        if not self.present:
            return data
        factor = 1 + self._penalty(points)
        stiffness = (
            2
            * self._share
            * (np.nan_to_num(data.cost, posinf=0) + self._least_cost)[:, None]
            * self.precision
        )
        return Quadratic(
            self.costs(points, data.cost),
            data.gradient * factor[:, None] + stiffness * (points - self._centre),
            data.curvature * factor[:, None, None] + stiffness[:, None] * np.eye(len(self._centre)),
        )

    def _penalty(self, points: Reals) -> Reals:
        return self._share * ((points - self._centre) ** 2 @ self.precision)
