"""A batch's figures as text, the same on the terminal and on the page. Light to import."""

from typing import TYPE_CHECKING

from spiceloop.report.wording import percent_text
from spiceloop.units import engineering

if TYPE_CHECKING:
    from spiceloop.wafer.spread import Spread
    from spiceloop.wafer.summary import Summary

SPREAD_HEADERS = ("Name", "Median", "Spread", "Lowest", "Highest", "Outliers", "Doubtful")
OUTLIER_HEADERS = ("Outlier", "In", "Value", "Median", "Sigmas")


def headline(summary: "Summary") -> dict[str, str]:
    counts = summary.counts
    facts = {"Files": f"{len(summary.rows):,}", "Fitted": f"{counts['fitted']:,}"}
    others = {"Unchanged": "reused", "Failed": "failed", "Pending": "pending"}
    facts |= {label: f"{counts[kind]:,}" for label, kind in others.items() if counts[kind]}
    if summary.median_error is not None:
        facts["With outliers"] = f"{len({outlier.file for outlier in summary.outliers}):,}"
        facts["Median S error"] = f"{summary.median_error:.3g}"
    return facts | {"Time": f"{summary.seconds:.1f} s"}


def spread_rows(summary: "Summary") -> list[list[str]]:
    return [
        [
            name,
            _value(spread.median, spread.unit),
            _scatter(spread),
            _value(spread.low, spread.unit),
            _value(spread.high, spread.unit),
            f"{sum(outlier.name == name for outlier in summary.outliers):,}",
            f"{spread.doubtful:,}",
        ]
        for name, spread in summary.spread.items()
    ]


def outlier_rows(summary: "Summary") -> list[list[str]]:
    rows = []
    for outlier in summary.outliers:
        if spread := summary.spread.get(outlier.name):
            cells = [
                outlier.name,
                *(_value(v, spread.unit) for v in (outlier.value, spread.median)),
            ]
        else:
            cells = ["S error", f"{outlier.value:.3g}", f"{summary.median_error:.3g}"]
        rows.append([outlier.file, *cells, f"{outlier.sigmas:+,.1f}"])
    return rows


def _value(value: float | None, unit: str) -> str:
    return "–" if value is None else engineering(value, unit)


def _scatter(spread: "Spread") -> str:
    """In per cent, which compares across units; absolute if the values reach zero."""
    if spread.robust_deviation is None:
        return "–"
    if not spread.median or (spread.low or 0) * (spread.high or 0) <= 0:
        return f"± {engineering(spread.robust_deviation, spread.unit, 2)}"
    return percent_text(100 * spread.robust_deviation / abs(spread.median))
