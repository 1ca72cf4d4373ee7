"""Fitting a netlist: its engine, its ranges, and the check of what is exported."""

from collections.abc import Iterator, Sequence

import numpy as np

from spiceloop import __version__
from spiceloop.arrays import Complexes, Reals
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.load import circuit_from_text
from spiceloop.circuit.parameters import Parameter
from spiceloop.circuit.ranges import circuit_parameters
from spiceloop.data.diagnose import passive_model_notices
from spiceloop.data.scattering import y_to_s
from spiceloop.data.target import Target
from spiceloop.engines.base import Engine
from spiceloop.engines.choice import UNCHECKED, choose_engine, make_engine
from spiceloop.engines.ngspice.engine import NgspiceEngine
from spiceloop.engines.ngspice.locate import INSTALL_ADVICE, find_library
from spiceloop.errors import InputError, SpiceloopError
from spiceloop.fit.goal import NOTICED_TARGETS, Goal, common_ports, data_notices
from spiceloop.fit.objectives import find_objective
from spiceloop.fit.problem import Problem
from spiceloop.fit.result import FitResult
from spiceloop.fit.run import Model, run_fit
from spiceloop.fit.search import SearchOptions
from spiceloop.fit.space import Space
from spiceloop.units import engineering

_AGREEMENT = 1e-6
_ENGINES_KEPT = 7
_PASSIVE = frozenset("rlcktxo")


class CircuitFitter:
    """Fits one circuit to any number of targets, and keeps its engine from one fit to the next."""

    def __init__(
        self, circuit: Circuit, engine: str | None = None, workers: int | None = None
    ) -> None:
        self.circuit = circuit
        self._engine_name = choose_engine(engine, workers)
        self._fell_back = engine is None and self._engine_name == "native"
        self._workers = workers
        self._engines: dict[tuple[int, tuple[Parameter, ...]], Engine] = {}

    def fit(self, targets: Sequence[Target], goal: Goal, options: SearchOptions) -> FitResult:
        problem = self.problem(targets, goal)
        return run_fit(problem, self.model(problem), options)

    def problem(self, targets: Sequence[Target], goal: Goal) -> Problem:
        circuit, ports = self.circuit, common_ports(targets)
        circuit.check_ports(ports, targets[0].name)
        parameters = circuit_parameters(circuit, list(targets))[: len(circuit.free_names)]
        engine = self._engine(ports, parameters)
        return goal.problem(engine, parameters, targets, self._template_objective())

    def model(self, problem: Problem) -> Model:
        circuit, checked = self.circuit, find_library() is not None

        def export(values: Reals, target: Target) -> tuple[str, Complexes]:
            text = circuit.text(
                dict(zip(circuit.free_names, values.tolist(), strict=True)),
                _heading(circuit, target),
            )
            if not checked:
                return text, problem.engine.admittance(values[None], target.frequencies)[0]
            y = simulate_export(text, target.ports, target.frequencies)
            if problem.engine.name == "native":
                _check_agreement(
                    problem.engine.admittance(values[None], target.frequencies)[0], y, circuit
                )
            return text, y

        notices = [*circuit.notices, *data_notices(problem), *([] if checked else [UNCHECKED])]
        if all(
            card.kind in _PASSIVE or card.kind[0] == "." for card in circuit.netlist.all_cards()
        ):
            notices += [
                n
                for target in problem.targets[:NOTICED_TARGETS]
                for n in passive_model_notices(target)
            ]
        fixed = [p for p in circuit_parameters(circuit, list(problem.targets)) if p.fixed]
        return Model(circuit.name, export, checked, fixed, notices)

    def _engine(self, ports: int, parameters: Sequence[Parameter]) -> Engine:
        # Keyed by the ranges too, so that a fit never depends on the fits before it.
        key = ports, tuple(parameters)
        if key not in self._engines:
            recent = list(self._engines.items())[-_ENGINES_KEPT:]
            self._engines = {**dict(recent), key: self._new_engine(ports, parameters)}
        return self._engines[key]

    def _new_engine(self, ports: int, parameters: Sequence[Parameter]) -> Engine:
        """An expression may be undefined in the middle of the ranges, and good elsewhere."""
        refusals = []
        for typical in _typical_values(parameters):
            try:
                return make_engine(self._engine_name, self.circuit, ports, typical, self._workers)
            except InputError as refusal:
                refusals.append(refusal)
                if "nan" not in str(refusal) and "inf" not in str(refusal):
                    break
        if self._fell_back:
            raise SpiceloopError(f"{refusals[0]} libngspice was not found. {INSTALL_ADVICE}")
        raise refusals[0]

    def _template_objective(self) -> str:
        if self.circuit.objective is None:
            return "y"
        name, origin = self.circuit.objective
        try:
            return find_objective(name).name
        except InputError as error:
            raise origin.error(str(error)) from None


def simulate_export(text: str, ports: int, frequencies: Reals) -> Complexes:
    """Y[frequency, port, port] of a netlist with no open parameter, by ngspice alone."""
    engine = NgspiceEngine(circuit_from_text(text, "model.cir"), ports, np.empty(0), workers=1)
    return engine.admittance(np.empty((1, 0)), frequencies)[0]


def _typical_values(parameters: Sequence[Parameter]) -> Iterator[Reals]:
    yield np.array([parameter.nominal for parameter in parameters])
    space = Space(parameters, 1, (), {})
    yield from space.values(np.random.default_rng(0).random((12, space.size)))[:, 0]


def _heading(circuit: Circuit, target: Target) -> list[str]:
    low, high = (engineering(float(target.frequencies[end]), "Hz") for end in (0, -1))
    return [f"{circuit.name}, fitted by spiceloop {__version__} to {target.name}, {low} to {high}"]


def _check_agreement(native: Complexes, ngspice: Complexes, circuit: Circuit) -> None:
    difference = float(np.max(np.abs(y_to_s(native) - y_to_s(ngspice))))
    if not difference <= _AGREEMENT * max(1.0, float(np.max(np.abs(y_to_s(native))))):
        raise SpiceloopError(
            f"{circuit.path}: the native engine and ngspice disagree on the fitted model, by "
            f"{difference:.2g} in S. Use --engine ngspice, and please report this netlist."
        )
