"""The whole job: the flow, the export and the tables, as one result."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.engines.ngspice.locate import INSTALL_ADVICE
from spiceloop.fit.result import FitResult
from spiceloop.fit.run import Model, conclude
from spiceloop.fit.search import SearchOptions
from spiceloop.lines import closed_form, remarks
from spiceloop.lines.export import Export, export
from spiceloop.lines.flow import Attempt, Flow
from spiceloop.lines.response import has_launches
from spiceloop.lines.rlgc import Rlgc
from spiceloop.lines.task import Task


@dataclass(frozen=True)
class Trial:
    """How one model did. The worst error is that in abs(S21), in dB."""

    model: str
    worst_error_db: float
    rms_s_error: float


@dataclass(frozen=True, eq=False, repr=False)
class LineResult(FitResult):
    """`model` names the chosen one. The tables are at the first target's frequencies."""

    rlgc: Rlgc
    closed_form: Rlgc | None
    """Solved for at each frequency on its own; None without phase."""
    mirrored: Rlgc | None
    """The second solution, where the fitted entries cannot tell Z0 from 2500 / Z0."""
    lengths: tuple[float, ...]
    worst_errors_db: tuple[float, ...]
    """In abs(S21), for each target."""
    accuracy_db: float
    trials: tuple[Trial, ...]
    export: Export

    @property
    def worst_error_db(self) -> float:
        return max(self.worst_errors_db)

    @property
    def has_launches(self) -> bool:
        return has_launches(self.parameters)


def fit_line(task: Task, options: SearchOptions, without_unit: Sequence[str] = ()) -> LineResult:
    """After Ctrl-C, the best so far, with `finished` false."""
    began = time.perf_counter()
    notices = remarks.length_notices(task, without_unit)
    flow = Flow(task, options)
    chosen = flow.run()
    values = chosen.values()
    if flow.finished and remarks.may_hide_launches(task, chosen):
        notices += remarks.launch_notices(chosen, flow.with_launches(chosen))
    netlist, exported = export(values, task.targets, task.lengths, check=flow.finished)
    notices += remarks.export_notices(exported, chosen.model)
    if flow.finished and not exported.checked:
        notices.append(f"libngspice was not found, so model.cir is unchecked. {INSTALL_ADVICE}")
    fitted = conclude(chosen.solution, Model(chosen.model.name, notices=notices), options)
    rlgc = Rlgc.of(task.targets[0].frequencies, values)
    blind = remarks.blind_to_impedance(task, chosen)
    mirrored = rlgc.mirrored(task.targets[0].z0) if blind else None
    advice = [remarks.both_solutions(rlgc, mirrored)] if mirrored else []
    fitted = replace(
        fitted,
        fits=(replace(fitted.fits[0], netlist=netlist), *fitted.fits[1:]),
        advice=(*advice, *remarks.fit_advice(task, chosen, fitted)),
        evaluations=flow.evaluations,
        finished=flow.finished,
        checked=exported.checked,
        seconds=time.perf_counter() - began,
    )
    return LineResult(
        **vars(fitted),
        rlgc=rlgc,
        closed_form=_point_by_point(task, chosen),
        mirrored=mirrored,
        lengths=tuple(task.lengths),
        worst_errors_db=tuple(chosen.worst_errors),
        accuracy_db=task.accuracy,
        trials=tuple(Trial(a.model.name, a.worst_error, a.rms_s_error) for a in flow.attempts),
        export=exported,
    )


def _point_by_point(task: Task, chosen: Attempt) -> Rlgc | None:
    if not task.survey.passages:
        return None
    frequencies, longest = task.targets[0].frequencies, task.targets[int(np.argmax(task.lengths))]
    return Rlgc(
        frequencies,
        closed_form.propagation(task.survey.passages, frequencies, task.launches),
        closed_form.impedance(longest, frequencies, chosen.values()),
    )
