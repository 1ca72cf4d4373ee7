"""A joint fit across its targets: values, errors and fT against bias."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.data import quantities as rf
from spiceloop.data.target import Target
from spiceloop.fit.result import Estimate, FitResult
from spiceloop.report.charts import Axis, Chart, Trace, charts, compared
from spiceloop.report.page import Block, badge, folded, joined, paragraph, table
from spiceloop.units import engineering

_OPEN_ROWS = 12


def swept_bias(targets: Sequence[Target]) -> str | None:
    """The first voltage or current that tells all the targets apart."""
    for name in targets[0].bias:
        values = {target.bias.get(name) for target in targets}
        if None not in values and len(values) == len(targets):
            return name
    return None


def target_labels(targets: Sequence[Target]) -> tuple[str, list[str]]:
    """A column's heading, and a short label for each target: its bias, or else its name."""
    name = swept_bias(targets)
    if name is None:
        return "Target", [target.name for target in targets]
    return name, [engineering(target.bias[name], _bias_unit(name)) for target in targets]


def across_targets(result: FitResult) -> Block:
    """Each per-target element and the error as charts, then as a table."""
    sweep = _Sweep.of([fit.target for fit in result.fits])
    figures = [
        _element_chart(sweep, name, [fit.parameters[name] for fit in result.fits])
        for name in result.each
    ]
    errors = np.array([fit.rms_s_error for fit in result.fits])
    figures += _gain_limits(sweep, result)
    figures.append(Chart("Error", sweep.axis, Axis("RMS S error", log=True), sweep.line(errors)))
    note = paragraph("Bars are one standard error." if result.each else "")
    rows = _table(result)
    if len(result.fits) > _OPEN_ROWS:
        rows = folded(f"The {len(result.fits)} targets as a table", rows)
    return joined([note, charts(*figures), rows])


@dataclass(frozen=True, eq=False)
class _Sweep:
    axis: Axis
    x: Reals

    @classmethod
    def of(cls, targets: Sequence[Target]) -> "_Sweep":
        name = swept_bias(targets)
        if name is None:
            return cls(
                Axis("Target, as numbered in the table", whole=True),
                np.arange(len(targets), dtype=float),
            )
        x = np.array([target.bias[name] for target in targets])
        return cls(Axis(name, _bias_unit(name), log=bool(0 < 100 * x.min() < x.max())), x)

    def line(self, values: Reals) -> list[Trace]:
        order = np.argsort(self.x)
        line = Trace(self.x[order], values[order], colour=0)
        return [line, replace(line, style="points")]


def _bias_unit(name: str) -> str:
    return {"v": "V", "i": "A"}.get(name[:1].lower(), "")


def _element_chart(sweep: _Sweep, name: str, estimates: Sequence[Estimate]) -> Chart:
    values = np.array([estimate.value for estimate in estimates])
    errors = np.array([estimate.stderr for estimate in estimates], float)
    doubtful = np.array([_is_doubtful(estimate) for estimate in estimates])
    traces = [
        sweep.line(values)[0],
        Trace(sweep.x[~doubtful], values[~doubtful], "", "points", 0, errors[~doubtful]),
    ]
    if doubtful.any():
        label = "at a bound or undetermined"
        traces.append(Trace(sweep.x[doubtful], values[doubtful], label, "points", 1))
    axis = Axis(name, estimates[0].unit, log=bool(values.min() > 0))
    return Chart(name, sweep.axis, axis, traces)


def _is_doubtful(estimate: Estimate) -> bool:
    return estimate.status in ("at-bound", "undetermined")


def _gain_limits(sweep: _Sweep, result: FitResult) -> list[Chart]:
    if not any(rf.device_kind(fit.target.s, fit.target.y) == "transistor" for fit in result.fits):
        return []
    order = np.argsort(sweep.x)
    fits = [result.fits[place] for place in order]
    figures = []
    for name, find in (("fT", rf.transit_frequency), ("fmax", rf.oscillation_frequency)):
        wanted = np.array([find(fit.target.frequencies, fit.target.y) for fit in fits], float)
        found = np.array([find(fit.target.frequencies, fit.y) for fit in fits], float)
        traces = compared(sweep.x[order], wanted, found)
        figures.append(Chart(name, sweep.axis, Axis(name, "Hz"), traces))
    return figures


def _table(result: FitResult) -> Block:
    def cell(estimate: Estimate) -> str:
        text = engineering(estimate.value, estimate.unit)
        return badge(text, "warning") if _is_doubtful(estimate) else text

    heading, labels = target_labels([fit.target for fit in result.fits])
    figures = [*result.each, "RMS S error", "Objective"]
    rows = [
        [
            number,
            label,
            *(cell(fit.parameters[name]) for name in result.each),
            f"{fit.rms_s_error:.3g}",
            f"{fit.objective:.4g}",
        ]
        for number, (label, fit) in enumerate(zip(labels, result.fits, strict=True))
    ]
    return table(["No.", heading, *figures], rows, numeric=figures)
