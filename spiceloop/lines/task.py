"""What the user asks of a line, turned into a problem for each model."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.circuit.parameters import Parameter, Prior, match_name
from spiceloop.data.quantities import decibels
from spiceloop.data.scattering import y_to_s
from spiceloop.data.target import Target
from spiceloop.engines.analytic import AnalyticEngine
from spiceloop.errors import InputError, suggest
from spiceloop.fit.objectives import find_objective, parse_entries
from spiceloop.fit.problem import Problem
from spiceloop.lines import closed_form, starts
from spiceloop.lines.models import MODELS, LineModel
from spiceloop.lines.objective import LOW_WEIGHTED, LowWeighted
from spiceloop.lines.response import LAUNCH_UNITS, OFFSET, STRETCH, line_y
from spiceloop.lines.starts import Start
from spiceloop.lines.survey import Survey, survey

_FEWEST_POINTS = 4
_NEVER_ZERO = ("L", "C", "fgd", "fr", "fm", "fsub")
_SAME_AT_DC = {"R": "R0", "R0": "R", "G": "G0", "G0": "G"}


@dataclass(frozen=True, eq=False)
class Task:
    targets: Sequence[Target]
    lengths: Sequence[float]
    model: LineModel | None = None
    """None for the simplest that is accurate enough."""
    accuracy: float = 0.2
    """The worst error in abs(S21) that will do, in dB."""
    tolerance: float = 0.0
    """The fraction by which each length may be off."""
    allow_launches: bool = True
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    stated_objective: str | None = None
    entries: str | Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        if not 0 < self.accuracy < np.inf:
            raise InputError(f"The accuracy is {self.accuracy}. Give it in dB, above 0, as in 0.2.")
        for target in self.targets:
            _check_target(target)
        if not (self.has_phase or self.magnitudes_only):
            raise InputError("The data hold magnitudes only. Fit them with --objective s-db.")
        counted = parse_entries(self.entries, 2)
        if self.magnitudes_only and not (counted[1, 0] or counted[0, 1]):
            raise InputError("The size of a reflection cannot give a line. Add 21 to --entries.")
        self._check_ranges()

    @cached_property
    def has_phase(self) -> bool:
        return all(map(closed_form.has_phase, self.targets))

    @property
    def objective(self) -> str:
        return (self.stated_objective or (LOW_WEIGHTED if self.has_phase else "s-db")).lower()

    @property
    def magnitudes_only(self) -> bool:
        return self.objective != LOW_WEIGHTED and find_objective(self.objective).in_decibels

    @property
    def launches(self) -> bool:
        return self.allow_launches and len(set(self.lengths)) > 1 and not self.magnitudes_only

    @cached_property
    def survey(self) -> Survey:
        return survey(self.targets, self.lengths, self.launches)

    def problem(self, parameters: Sequence[Parameter], targets: Sequence[Target]) -> Problem:
        """`targets` are the task's own, or some of their points."""
        parameters = [*map(self._as_stated, parameters), Parameter("length", 0, 0, "m")]
        if self.tolerance:
            ends, prior = (1 - self.tolerance, 1 + self.tolerance), Prior(1.0, self.tolerance / 2)
            parameters.append(Parameter(STRETCH, *ends, prior=prior))
        engine = AnalyticEngine(line_y, [p.name for p in parameters], ports=2, vectorised=True)
        each = [STRETCH] if self.tolerance else []
        weighted = self.objective == LOW_WEIGHTED
        objective = LowWeighted(targets=targets) if weighted else find_objective(self.objective)
        entries = parse_entries(self.entries, 2)
        given = {"length": self.lengths}
        return Problem(engine, parameters, targets, objective, entries, each, given)

    def outset(self, model: LineModel) -> tuple[list[Parameter], list[Start]]:
        """A model's parameters and its starts, with those of the launches."""
        found, longest = self.survey, max(self.lengths)
        lines = starts.line_starts(model, found, longest)
        parameters = starts.line_parameters(model, found, lines)
        lines = [self._within_stated(line) for line in lines]
        if not self.launches:
            return parameters, lines
        parameters += starts.launch_parameters(found, self.lengths, found.spare_delay)
        launches = starts.launch_starts(found, longest, found.spare_delay)
        pairs = range(max(len(lines), len(launches)))
        return parameters, [lines[i % len(lines)] | launches[i % len(launches)] for i in pairs]

    def _stated(self, name: str) -> tuple[float, float] | None:
        names = {match_name(stated, self._known_names()): stated for stated in self.ranges}
        stated = names.get(name) or names.get(_SAME_AT_DC.get(name, name))
        return self.ranges[stated] if stated else None

    def _as_stated(self, parameter: Parameter) -> Parameter:
        ends = self._stated(parameter.name)
        return replace(parameter, low=ends[0], high=ends[1], inferred=False) if ends else parameter

    def _within_stated(self, start: Start) -> Start:
        """Where a stated range moves L or C, the other makes up for it, to keep the phase."""
        for moved, other in ("LC", "CL"):
            if ends := self._stated(moved):
                value = float(np.clip(start[moved], *ends))
                start = start | {moved: value, other: start[other] * start[moved] / value}
        return start

    def _known_names(self) -> list[str]:
        models = [self.model] if self.model else MODELS.values()
        launch = [*LAUNCH_UNITS, OFFSET] if self.launches else []
        return list(dict.fromkeys([*(n for m in models for n in m.names), *_SAME_AT_DC, *launch]))

    def _check_ranges(self) -> None:
        known = self._known_names()
        for stated, (low, _) in self.ranges.items():
            name = match_name(stated, known)
            if name is None:
                raise InputError(f"--param {stated} is not in this fit. {suggest(stated, known)}")
            if (low < 0 and name != OFFSET) or (low == 0 and name in _NEVER_ZERO):
                raise InputError(f"--param {stated} reaches {low:g}. Keep it above zero.")


def without_padding(target: Target) -> Target:
    """A file that holds S21 alone has zeros for S11, which would read as a perfect match."""
    partial = target.ports == 2 and not target.measured.all()
    if not partial or np.any(target.s.diagonal(axis1=1, axis2=2)):
        return target
    notice = f"{target.name} holds no reflection, so its transmission alone is fitted."
    measured = target.measured & ~np.eye(2, dtype=bool)
    others = (text for text in target.notices if "holds no data for" not in text)
    return replace(target, measured=measured, notices=(*others, notice))


def named(problem: Problem, values: Reals) -> dict[str, float]:
    """One target's values, by name."""
    return dict(zip((p.name for p in problem.parameters), values.tolist(), strict=True))


def worst_errors(problem: Problem, values: Reals, targets: Sequence[Target]) -> list[float]:
    """Each target's largest error in abs(S21), in dB: equation 3 of Zhang et al. (2004)."""
    errors = []
    for own, target in zip(values, targets, strict=True):
        s = y_to_s(problem.engine.admittance(own[None], target.frequencies)[0], target.z0)
        entry = (1, 0) if target.measured[1, 0] else (0, 1)
        heard = target.s[:, *entry] != 0
        model, data = (np.maximum(np.abs(x[heard, *entry]), 1e-15) for x in (s, target.s))
        errors.append(float(np.abs(decibels(model / data + 0j)).max()))
    return errors


def _check_target(target: Target) -> None:
    if target.ports != 2:
        remedy = "Choose its two ends with --ports" if target.ports > 2 else "Measure both ends"
        ports = f"{target.ports} port{'s' * (target.ports > 1)}"
        raise InputError(f"{target.name} has {ports}, and a line has two. {remedy}.")
    if not (target.measured[1, 0] or target.measured[0, 1]) or not (
        np.abs(closed_form.transmission(target)).max() > 1e-6
    ):
        raise InputError(f"{target.name} shows no transmission. Check the file and --ports.")
    if len(target.frequencies) < _FEWEST_POINTS:
        raise InputError(
            f"{target.name} has fewer than {_FEWEST_POINTS} points in the band. Widen --band."
        )
