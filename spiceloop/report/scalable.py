"""The report of a scalable fit."""

import numpy as np

from spiceloop.report import page
from spiceloop.report.charts import Axis, Chart, Trace, charts, frequency_axis
from spiceloop.report.page import Block
from spiceloop.report.scalable_wording import RANGE_HEADERS, fit_details, fit_headline, range_rows
from spiceloop.report.sections import comparison_section, netlist_section
from spiceloop.scalable.result import ScalableResult, Trained
from spiceloop.scalable.subcircuit import SubcircuitModel
from spiceloop.scalable.sweep import admittance
from spiceloop.units import engineering

_MOST_CHARTS = 8
_FLOOR = 1e-16


def scalable_page(result: ScalableResult) -> str:
    trained, model = result.trained, result.trained.model
    errors = np.array(list(result.errors.values()))
    worst = int(errors.argmax())
    return page.page(
        "Scalable model",
        page.facts(fit_headline(result)),
        page.notices([f"{name}: {text}." for name, text in fit_details(result).items()]),
        page.section("Notices", page.notices(result.notices, "warning")),
        page.section(
            "Geometry", page.table(RANGE_HEADERS, range_rows(result.ranges), ("From", "To"))
        ),
        page.section(
            "Faulty samples, left out",
            page.table(("File", "Why"), [(fault.file, fault.reason) for fault in result.faulty]),
        ),
        page.section("Error at unseen geometries", _error_charts(trained, errors)),
        comparison_section(
            trained.unseen.target(worst),
            admittance(trained.predicted[worst]),
            f"The worst unseen geometry: {trained.unseen.files[worst]}",
        ),
        page.section("Orders tried", _orders(trained)),
        page.section("Element values over the samples", _elements(trained)),
        netlist_section(model.netlist if isinstance(model, SubcircuitModel) else None),
        subtitle=f"over {', '.join(result.ranges)}",
    )


def _error_charts(trained: Trained, errors: np.ndarray) -> Block:
    unseen = trained.unseen
    sizes = np.maximum(np.abs(trained.predicted - unseen.s), _FLOOR)
    over_frequency = [
        Trace(unseen.frequencies, sizes.max(axis=(0, 2, 3)), "largest"),
        Trace(unseen.frequencies, np.sqrt(np.mean(sizes**2, axis=(0, 2, 3))), "RMS"),
    ]
    size = Axis("RMS of |S − S target|", log=True)
    over_columns = [
        Chart(
            f"Over {unseen.columns[k]}",
            Axis(unseen.columns[k]),
            size,
            [Trace(unseen.geometry[:, k], np.maximum(errors, _FLOOR), style="points")],
        )
        for k in np.flatnonzero(trained.model.space.varying)[:_MOST_CHARTS]
    ]
    axes = frequency_axis(unseen.frequencies), Axis("|S − S target|", log=True)
    return charts(Chart("Over frequency", *axes, over_frequency), *over_columns)


def _orders(trained: Trained) -> Block:
    headers = ("Order", "RMS S error on the validation samples")
    return page.table(headers, [(n, f"{error:.3g}") for n, error in trained.orders], headers)


def _elements(trained: Trained) -> Block:
    headers = ("Name", "Least", "Median", "Greatest")
    rows = [
        (name, *(engineering(value, unit) for value in np.percentile(values, [0, 50, 100])))
        for name, (values, unit) in trained.elements.items()
    ]
    return page.table(headers, rows, headers[1:])
