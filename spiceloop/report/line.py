"""report.html of a transmission line."""

from collections.abc import Callable

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.lines.result import LineResult
from spiceloop.lines.rlgc import Rlgc
from spiceloop.report import line_wording, sections, wording
from spiceloop.report.charts import Axis, Chart, Trace, bulk_limits, charts, frequency_axis
from spiceloop.report.comparison import comparison
from spiceloop.report.page import (
    Block,
    banner,
    facts,
    joined,
    notices,
    page,
    paragraph,
    section,
    table,
)
from spiceloop.units import engineering

_PROPERTIES: dict[str, tuple[str, str, Callable[[Rlgc], Reals]]] = {
    "Effective permittivity": ("eps_eff", "", lambda line: line.eps_eff),
    "Loss": ("Loss per metre", "dB", lambda line: line.loss_db),
    "Impedance: real part": ("Re Z0", "Ω", lambda line: line.z0.real),
    "Impedance: imaginary part": ("Im Z0", "Ω", lambda line: line.z0.imag),
    "Resistance": ("R", "Ω/m", lambda line: line.R),
    "Inductance": ("L", "H/m", lambda line: line.L),
    "Conductance": ("G", "S/m", lambda line: line.G),
    "Capacitance": ("C", "F/m", lambda line: line.C),
}


def line_page(result: LineResult) -> str:
    first = result.fits[0].target
    subject = first.name if len(result.fits) == 1 else wording.counted(len(result.fits), "target")
    lengths = ", ".join(engineering(length, "m") for length in result.lengths)
    return page(
        f"Transmission line fitted to {subject}",
        *map(banner, wording.fit_warnings(result)),
        facts(_headline(result)),
        notices(result.notices),
        notices(result.advice, "warning"),
        _properties(result),
        _model(result),
        _comparisons(result),
        sections.correlations_section(result),
        sections.rivals_section(result),
        sections.convergence_section(result.history if result.method != "least-squares" else ()),
        section("Export", paragraph(f"model.cir: {line_wording.export_text(result)}.")),
        sections.netlist_section(result.fits[0].netlist),
        subtitle=f"{lengths}; {wording.band_text(first)}",
    )


def _headline(result: LineResult) -> dict[str, str]:
    own = {"Model": result.model, "Worst S21 error": f"{result.worst_error_db:.3g} dB"}
    return own | wording.headline(result)


def _properties(result: LineResult) -> Block:
    note = "Per metre of the line alone, without its launches. " * result.has_launches
    if result.closed_form:
        note += (
            "The closed form is solved at each frequency on its own. Its Z0, and so its R, L, G "
            "and C, are wild wherever the line is a whole number of half waves long."
        )
    figures = [_chart(result, title) for title in _PROPERTIES]
    spots = _table(line_wording.spot_table(result.rlgc))
    return section("The line", spots, paragraph(note), charts(*figures))


def _chart(result: LineResult, title: str) -> Chart:
    (label, unit, read), frequencies = _PROPERTIES[title], result.rlgc.frequency
    traces = [Trace(frequencies, read(result.rlgc), "model", "line", 0)]
    if result.mirrored:
        traces.append(Trace(frequencies, read(result.mirrored), "second solution", "dashed", 2))
    # The models' curves are shown whole, and the closed form as far as its bulk reaches.
    shown = [np.asarray(trace.y) for trace in traces]
    if result.closed_form and (bulk := bulk_limits(read(result.closed_form))):
        traces.insert(0, Trace(frequencies, read(result.closed_form), "closed form", "data", 1))
        shown.append(np.array(bulk))
    low, high = min(map(np.min, shown)), max(map(np.max, shown))
    margin = max(0.04 * (high - low), 0.005 * abs(high))
    limits = (float(low - margin), float(high + margin)) if margin else None
    return Chart(title, frequency_axis(frequencies), Axis(label, unit, limits=limits), traces)


def _model(result: LineResult) -> Block:
    trials = [
        [t.model, f"{t.rms_s_error:.3g}", f"{t.worst_error_db:.3g} dB"] for t in result.trials
    ]
    return section(
        "Model",
        paragraph(line_wording.choice(result)),
        _table((["Tried", "RMS S error", "Worst S21 error"], trials if len(trials) > 1 else [])),
        sections.values_table(line_wording.fitted_values(result)),
    )


def _comparisons(result: LineResult) -> Block:
    """Of several lengths, the shortest and the longest stand for all."""
    ends = dict.fromkeys([np.argmin(result.lengths), np.argmax(result.lengths)])
    shown = [result.fits[place] for place in ends]
    overview = [section("Targets", _table(line_wording.target_table(result)))] * (len(shown) > 1)
    details = [section(f"Model against {f.target.name}", comparison(f.target, f.y)) for f in shown]
    return joined([*overview, *details])


def _table(content: line_wording.Table) -> Block:
    headers, rows = content
    return table(headers, rows, numeric=headers[1:])
