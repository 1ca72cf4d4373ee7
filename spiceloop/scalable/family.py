"""One circuit at many geometries: each has its own values, and is compared with its own sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.parameters import Parameter
from spiceloop.data.scattering import y_to_s
from spiceloop.engines.base import Engine
from spiceloop.fit.comparison import Comparison
from spiceloop.fit.objectives import find_objective
from spiceloop.fit.problem import Problem
from spiceloop.fit.samples import own_samples
from spiceloop.fit.space import Space as Cube
from spiceloop.optimize.landscape import Quadratic
from spiceloop.scalable.network import Perceptron
from spiceloop.scalable.space import Space
from spiceloop.scalable.sweep import Sweep

_NUMBERS_AT_ONCE = 500_000


@dataclass(frozen=True, eq=False)
class Family:
    """A circuit whose open parameters are either learned or taken from the table."""

    circuit: Circuit
    engine: Engine
    parameters: Sequence[Parameter]
    """One for each of the engine's columns."""
    taken: Mapping[str, int]
    """The table's column of each parameter that is not learned."""

    @cached_property
    def cube(self) -> Cube:
        """Between the learned values of one geometry and their positions in their ranges."""
        return Cube(self.parameters, 1, (), {name: [0.0] for name in self.taken})

    def problem(self, sweep: Sweep) -> Problem:
        return Problem(
            self.engine,
            self.parameters,
            [sweep.target(sample) for sample in range(len(sweep))],
            find_objective("s"),
            each=self.cube.labels,
            given={name: sweep.geometry[:, column].tolist() for name, column in self.taken.items()},
        )

    def values(self, positions: Reals, geometry: Reals) -> Reals:
        """[geometry, the engine's column]"""
        values = self.cube.values(positions)[:, 0]
        for name, column in self.taken.items():
            values[:, self.circuit.free_names.index(name)] = geometry[:, column]
        return values


@dataclass(frozen=True, eq=False)
class Learned:
    """A family, with the network that gives its values."""

    family: Family
    space: Space
    network: Perceptron

    def inputs(self, geometry: Reals) -> Reals:
        return self.space.inputs(geometry)[:, self.space.varying]

    def values(self, geometry: Reals) -> Reals:
        return self.family.values(self.network.positions(self.inputs(geometry)), geometry)

    def s(self, geometry: Reals, frequencies: Reals) -> Complexes:
        return y_to_s(self.family.engine.admittance(self.values(geometry), frequencies))

    def using(self, network: Perceptron) -> Self:
        return replace(self, network=network)


class ScatteringError:
    """Each sample's mean of abs(dS)^2, by the positions [sample, output] of its values."""

    floor = 1e-14

    def __init__(self, family: Family, sweep: Sweep) -> None:
        step = max(1, _NUMBERS_AT_ONCE // (sweep.s[0].size * family.cube.size))
        self._rows = np.array_split(np.arange(len(sweep)), -(-len(sweep) // step))
        problems = (family.problem(sweep.only(rows)) for rows in self._rows)
        self._parts = [Comparison(p, own_samples(p)[0], family.engine) for p in problems]
        self._count = sweep.s[0].size

    def costs(self, positions: Reals) -> Reals:
        pairs = zip(self._parts, self._rows, strict=True)
        errors = np.concatenate([part.errors(_point(positions[rows]))[0] for part, rows in pairs])
        return np.mean(errors.real**2 + errors.imag**2, axis=(1, 2, 3))

    def quadratics(self, positions: Reals) -> Quadratic:
        costs, gradients, curvatures = [], [], []
        for part, rows in zip(self._parts, self._rows, strict=True):
            errors, slopes = part.linearise(_point(positions[rows]))
            residuals = np.ascontiguousarray(errors).reshape(len(rows), -1).view(float)
            jacobian = np.ascontiguousarray(slopes).reshape(len(rows), -1, self._count).view(float)
            if not np.isfinite(jacobian.sum()):
                jacobian = np.nan_to_num(jacobian, posinf=0, neginf=0)
            costs.append((residuals**2).sum(axis=1))
            gradients.append(2 * (jacobian @ residuals[..., None])[..., 0])
            curvatures.append(2 * jacobian @ jacobian.swapaxes(1, 2))
        return Quadratic(*(np.concatenate(p) / self._count for p in (costs, gradients, curvatures)))


class ValueMismatch:
    """Each sample's squared distance from extracted positions (equation 7 of Ding et al.)."""

    floor = 1e-14

    def __init__(self, wanted: Reals) -> None:
        self._wanted = wanted

    def costs(self, positions: Reals) -> Reals:
        return ((positions - self._wanted) ** 2).sum(axis=1)

    def quadratics(self, positions: Reals) -> Quadratic:
        curvature = np.repeat(2 * np.eye(positions.shape[1])[None], len(positions), axis=0)
        return Quadratic(self.costs(positions), 2 * (positions - self._wanted), curvature)


def _point(positions: Reals) -> Reals:
    """As the one point of a joint problem, in which a parameter's coordinates are adjacent."""
    return positions.T.reshape(1, -1)
