"""A fit, stated: a model, its parameters, the targets and the objective."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from spiceloop.arrays import Mask
from spiceloop.circuit.parameters import Parameter
from spiceloop.data.target import Target
from spiceloop.engines.base import Engine
from spiceloop.errors import InputError
from spiceloop.fit.objectives import Objective
from spiceloop.fit.space import Space
from spiceloop.units import engineering


@dataclass(frozen=True, eq=False)
class Problem:
    engine: Engine
    parameters: Sequence[Parameter]
    """One for each of the engine's columns, in order."""
    targets: Sequence[Target]
    objective: Objective
    entries: Mask | None = None
    """[port, port]: the entries that count; all the measured ones by default."""
    each: Sequence[str] = ()
    """Parameters of which each target has its own."""
    given: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """Parameters that are known, with a value a target: a line's length, a geometry."""

    def __post_init__(self) -> None:
        for target in self.targets:
            check_target(target, self.objective, self.counted)

    @property
    def counted(self) -> Mask:
        ports = self.engine.ports
        return np.ones((ports, ports), bool) if self.entries is None else self.entries

    @cached_property
    def space(self) -> Space:
        return Space(self.parameters, len(self.targets), self.each, self.given)

    def only(self, indices: Sequence[int]) -> Self:
        """The same problem on some of its targets."""
        given = {name: [values[i] for i in indices] for name, values in self.given.items()}
        return replace(self, targets=[self.targets[i] for i in indices], given=given)


def check_target(target: Target, objective: Objective, entries: Mask) -> None:
    """Refuse a target on which the objective has no value."""
    if not (entries & target.measured).any():
        raise InputError(f"{target.name} holds no data in those --entries. Choose measured ones.")
    unknown = ~np.isfinite(target.y).all(axis=(1, 2))
    if not objective.uses_s and unknown.any():
        where = engineering(float(target.frequencies[unknown][0]), "Hz")
        cause = (
            f"Y does not exist at {where}, as for a through or a shunt part"
            if target.measured.all()
            else "some entries of S were not measured, so Y is unknown"
        )
        raise InputError(f"{target.name}: {cause}. Fit S instead, with --objective s.")
