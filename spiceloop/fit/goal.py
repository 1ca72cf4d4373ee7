"""What the user asks to match, turned into a problem, whatever the kind of model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from spiceloop.circuit.parameters import Parameter, match_name
from spiceloop.data.diagnose import swapped_port_notices, y_trouble
from spiceloop.data.target import Target
from spiceloop.engines.base import Engine
from spiceloop.errors import InputError, suggest
from spiceloop.fit.objectives import find_objective, parse_entries
from spiceloop.fit.problem import Problem

NOTICED_TARGETS = 3
"""Of a joint fit's targets only so many are looked over: the others would repeat the notices."""


@dataclass(frozen=True)
class Goal:
    objective: str | None = None
    entries: str | Sequence[str | int] | None = None
    each: Sequence[str] = ()
    given: Mapping[str, Sequence[float]] = field(default_factory=dict)

    def problem(
        self,
        engine: Engine,
        parameters: Sequence[Parameter],
        targets: Sequence[Target],
        default_objective: str = "y",
    ) -> Problem:
        objective = find_objective(self.objective or default_objective)
        complete = all(target.measured.all() for target in targets)
        if not (complete or objective.uses_s or self.objective):
            objective = find_objective("s-rel" if objective.relative else "s")
        names = [parameter.name for parameter in parameters if not parameter.fixed]
        each = [_each_name(name, names) for name in self.each]
        entries = parse_entries(self.entries, engine.ports)
        return Problem(engine, parameters, targets, objective, entries, each, self.given)


def common_ports(targets: Sequence[Target]) -> int:
    for target in targets:
        if target.ports != targets[0].ports:
            raise InputError(
                f"{targets[0].name} has {targets[0].ports} ports and {target.name} has "
                f"{target.ports}. Fit them apart, or choose ports with --ports."
            )
    return targets[0].ports


def data_notices(problem: Problem) -> list[str]:
    """What the targets suggest is amiss, whatever the model."""
    notices = []
    for target in problem.targets[:NOTICED_TARGETS]:
        notices += swapped_port_notices(target)
        if not problem.objective.uses_s and (trouble := y_trouble(target)):
            notices.append(f"{target.name}: {trouble}. Fit S instead, with --objective s.")
    if len(problem.targets) > 1 and not problem.each and not problem.given:
        notices.append(
            f"All {len(problem.targets)} targets share every parameter. Name those that differ "
            "with --each, or choose a bias with --select."
        )
    return notices


def _each_name(name: str, names: Sequence[str]) -> str:
    if (found := match_name(name, names)) is None:
        raise InputError(f"--each {name} names no fitted parameter. {suggest(name, names)}")
    return found
