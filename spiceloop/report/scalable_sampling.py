"""The report of an adaptive sampling."""

import itertools

from spiceloop.report import page
from spiceloop.report.charts import Axis, Chart, Trace, charts
from spiceloop.report.scalable_wording import RANGE_HEADERS, range_rows, sampling_headline
from spiceloop.scalable.sampled import Sampled

_MOST_CHARTS = 6


def sampling_page(result: Sampled) -> str:
    names = result.region.names
    pairs = itertools.islice(itertools.combinations(names, 2), _MOST_CHARTS)
    rows = [
        (sample.file, *(f"{sample.geometry[name]:.12g}" for name in names), sample.reason)
        for sample in result.samples
    ]
    return page.page(
        "Adaptive sampling",
        page.facts(sampling_headline(result)),
        page.paragraph(f"The model has {result.model.structure}."),
        page.section("Notices", page.notices(result.notices, "warning")),
        page.section(
            "Region",
            page.table(RANGE_HEADERS, range_rows(result.ranges), ("From", "To")),
            page.code("\n".join(result.constraints)),
        ),
        page.section(
            "Samples",
            charts(_progress(result), *(_scatter(result, *pair) for pair in pairs)),
            page.table(("File", *names, "Reason"), rows, names),
        ),
        subtitle=f"over {', '.join(names)}",
    )


def _progress(result: Sampled) -> Chart:
    counts = list(result.estimates)
    traces = [
        Trace(counts, list(result.estimates.values()), "estimate", "points"),
        Trace(counts, [result.accuracy] * len(counts), "wanted", "dashed"),
    ]
    return Chart("Largest error", Axis("Samples"), Axis("Error", "dB"), traces if counts else [])


def _scatter(result: Sampled, across: str, up: str) -> Chart:
    traces = []
    for reason in dict.fromkeys(sample.reason for sample in result.samples):
        points = [sample.geometry for sample in result.samples if sample.reason == reason]
        traces.append(Trace([p[across] for p in points], [p[up] for p in points], reason, "points"))
    return Chart(f"{up} against {across}", Axis(across), Axis(up), traces)
