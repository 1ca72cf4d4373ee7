"""report.html of `identify`."""

import numpy as np

from spiceloop.data.scattering import inverse, y_to_s
from spiceloop.data.target import Target
from spiceloop.report import sections, wording
from spiceloop.report.charts import Axis, Chart, Mark, Trace, charts
from spiceloop.report.comparison import comparison
from spiceloop.report.devices import device_figures
from spiceloop.report.identify_wording import SIZE_HEADERS, headline, size_rows
from spiceloop.report.page import (
    Block,
    banner,
    code,
    facts,
    notices,
    page,
    paragraph,
    section,
    table,
)
from spiceloop.topology.outcome import Finding


def identification_page(result: Finding) -> str:
    [fit] = result.fits
    target = fit.target
    details = [wording.counted(target.ports, "port"), wording.counted(len(target.s), "point")]
    return page(
        f"A circuit for {target.name}",
        *(banner(text) for text in wording.fit_warnings(result)),
        facts(headline(result)),
        notices(result.notices),
        _sizes_section(result),
        section(
            "Circuit",
            paragraph("Saved as template.cir, to edit and to fit again with spiceloop extract."),
            code(result.template),
        ),
        sections.values_section(result),
        section("Model against target", comparison(target, fit.y), _part_figures(result)),
        sections.correlations_section(result),
        sections.netlist_section(fit.netlist),
        subtitle=", ".join([*details, wording.band_text(target)]),
    )


def _sizes_section(result: Finding) -> Block:
    elements = [size.elements for size in result.sizes]
    errors = [size.rms_s_error for size in result.sizes]
    traces = [
        Trace(elements, errors, "RMS S error"),
        Trace(elements, errors, style="points", colour=0),
        Trace(elements, [size.held_out_error for size in result.sizes], "held out", "dashed", 1),
    ]
    if result.wanted_error:
        ends = [elements[0], elements[-1]]
        traces.append(Trace(ends, [result.wanted_error] * 2, "wanted", "dashed", 6))
    axes = Axis("Elements"), Axis("Error", log=True)
    return section(
        "Error against size",
        paragraph(
            "The best circuit found at each size. The held-out error is taken at frequencies that "
            "the fit did not see, and also weighs L, C and Q unless an error was asked for."
        ),
        charts(Chart("Error against size", *axes, traces, [Mark(result.elements, "chosen")])),
        table(SIZE_HEADERS, size_rows(result), SIZE_HEADERS[:-1]),
    )


def _part_figures(result: Finding) -> Block:
    """L, C and Q of the part itself, however it lies between the ports."""
    device, y = result.device, result.fits[0].y
    target = device.target
    if device.mount == "shunt":
        data, model = (inverse(device.impedances(s)) for s in (target.s, y_to_s(y, target.z0)))
        return device_figures(Target.from_y(target.name, target.frequencies, data), model)
    if target.ports == 4:
        rows, columns = np.ix_(device.order, device.order)
        by_winding = Target.from_y(target.name, target.frequencies, target.y[:, rows, columns])
        return device_figures(by_winding, y[:, rows, columns])
    return Block() if device.kind in ("line", "transformer") else device_figures(target, y)
