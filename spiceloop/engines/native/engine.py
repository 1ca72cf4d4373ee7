"""Whole populations through the compiled kernel, with exact derivatives by the adjoint method."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property
from itertools import pairwise

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.expression import Program
from spiceloop.engines.base import Engine
from spiceloop.engines.native import kernel
from spiceloop.engines.native.elimination import Plan, SingularError, index_table, plan_elimination
from spiceloop.engines.native.pivoted import PivotedSolver
from spiceloop.engines.native.stamps import Equations, Shape
from spiceloop.engines.ngspice.pool import default_workers

# In points times matrix entries, about a nanosecond each.
_WORTH_A_THREAD = 500_000


class NativeEngine(Engine):
    name = "native"
    exact_derivatives = True

    def __init__(
        self, circuit: Circuit, ports: int, nominal: Reals, workers: int | None = None
    ) -> None:
        self.ports = ports
        self._circuit = circuit
        self._nominal = nominal
        self._workers = workers or default_workers(most=None)
        self._equations = Equations(circuit, ports)
        terms = self._equations.terms
        self._shapes = np.array([term.shape for term in terms], np.int64)
        expressions = [term.coefficient for term in terms]
        if Shape.DELAYED in self._shapes:
            expressions += [term.delay for term in terms]
        self._program = Program(expressions, circuit.free_names)
        # One row for each way in which a parameter moves a term, by its coefficient or its delay.
        links = []
        for output, parameter in self._program.entries:
            by_delay, index = divmod(output, len(terms))
            term = terms[index]
            links.append((index, term.shape, parameter, by_delay, *term.rows, *term.columns))
        self._links = index_table(links, 8)
        self._plans: dict[int, Plan] = {}
        self._plan_for(np.array([1e9]))

    def admittance(self, candidates: Reals, frequencies: Reals) -> Complexes:
        return self._solve(candidates, frequencies, differentiate=False)[0]

    def derivatives(self, candidates: Reals, frequencies: Reals) -> tuple[Complexes, Complexes]:
        return self._solve(candidates, frequencies, differentiate=True)

    def _solve(
        self, candidates: Reals, frequencies: Reals, differentiate: bool
    ) -> tuple[Complexes, Complexes]:
        count, parameters = candidates.shape
        shape = (len(frequencies), self.ports, self.ports)
        omega, table = 2 * np.pi * np.asarray(frequencies, float), self._table(candidates)
        links = self._links if differentiate else self._links[:0]
        slopes = self._program.derivatives(candidates).T if differentiate else np.empty((0, count))
        y = np.empty((count, *shape), complex)
        dy = np.zeros((count, parameters * differentiate, *shape), complex)
        doubtful = np.empty(count * len(omega), bool)
        plan = self._plan_for(frequencies)
        inputs = (plan, self._shapes, table, omega, links, np.ascontiguousarray(slopes))
        outputs = (y.reshape(-1, self.ports**2).view(float), dy, doubtful)
        tiles = math.ceil(len(doubtful) / kernel.LANES)
        work = len(doubtful) * (len(plan.watched) + len(plan.updates) + 8 * len(links))
        threads = max(1, min(self._workers, work // _WORTH_A_THREAD))
        if threads == 1:
            kernel.solve(*inputs, (0, tiles), *outputs)
        else:
            shares = pairwise(tiles * thread // threads for thread in range(threads + 1))
            with ThreadPoolExecutor(threads) as executor:
                list(executor.map(lambda share: kernel.solve(*inputs, share, *outputs), shares))
        again = np.flatnonzero(doubtful)
        for start in range(0, len(again), self._pivoted.points_at_once if len(again) else 1):
            owners, points = np.divmod(
                again[start : start + self._pivoted.points_at_once], len(omega)
            )
            at = table[:, :, owners]
            shapes = self._shape_values(at, omega[points])
            y[owners, points], direct, adjoint = self._pivoted.solve((at[0] * shapes).T)
            if len(links):
                by_delay = -1j * omega[points] * at[0, links[:, 0]]
                rates = (
                    slopes[:, owners] * shapes[links[:, 0]] * np.where(links[:, 3:4], by_delay, 1)
                )
                dy[owners, :, points] = _link_slopes(links, rates, direct, adjoint, parameters)
        return y, dy

    def _table(self, candidates: Reals) -> Reals:
        """[(coefficient, delay), term, candidate]; delays only if the circuit has lines."""
        values = np.ascontiguousarray(self._program.values(candidates).T)
        return values.reshape(-1 if len(values) else 1, len(self._shapes), len(candidates))

    def _shape_values(self, table: Reals, omega: Reals) -> Complexes:
        """[term, point]: what each term's coefficient is multiplied by."""
        shapes = np.where(self._shapes[:, None] == Shape.JW, 1j * omega, 1)
        return shapes * np.exp(-1j * omega * table[1]) if len(table) > 1 else shapes

    def _plan_for(self, frequencies: Reals) -> Plan:
        """Pivots are chosen for the decade of the band's middle, and kept."""
        decade = round(math.log10(frequencies[len(frequencies) // 2]))
        if decade not in self._plans:
            table = np.nan_to_num(
                self._table(self._nominal[None]), nan=1.0, posinf=1e6, neginf=-1e6
            )
            omega = np.array([2 * np.pi * 1.0123 * 10.0**decade])
            # Zeros, and round values that cancel, must not pass for properties of the circuit.
            jitter = np.random.default_rng(0).uniform(1, 1.01, (len(self._shapes), 1))
            typical = (
                np.where(table[0] == 0, 1e-12, table[0]) * jitter * self._shape_values(table, omega)
            )
            try:
                self._plans[decade] = plan_elimination(self._equations, typical[:, 0])
            except SingularError:
                raise self._circuit.netlist.main.header.origin.error(
                    "the model has no Y: a port is tied to an ideal short or voltage source, or a "
                    "node is joined to nothing. Put a small resistor in series, or join the node."
                ) from None
        return self._plans[decade]

    @cached_property
    def _pivoted(self) -> PivotedSolver:
        return PivotedSolver(self._equations)


def _link_slopes(
    links: Integers, rates: Complexes, direct: Complexes, adjoint: Complexes, parameters: int
) -> Complexes:
    """dY[point, parameter, port, port] from the rate[link, point] at which each term changes."""
    left = (adjoint[:, links[:, 4]] - adjoint[:, links[:, 5]]) * rates.T[:, :, None]
    right = direct[:, links[:, 6]] - direct[:, links[:, 7]]
    slopes = np.zeros((len(direct), parameters, direct.shape[2], direct.shape[2]), complex)
    for link, parameter in enumerate(links[:, 2]):
        slopes[:, parameter] += left[:, link, :, None] * right[:, link, None, :]
    return slopes
