"""The sections that describe a fit. Any report of a fit can take all of them, or some."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from spiceloop.arrays import Complexes
from spiceloop.data.target import Target
from spiceloop.fit.result import Estimate, FitResult, Step
from spiceloop.report import wording
from spiceloop.report.charts import Axis, Chart, Mark, Trace, charts
from spiceloop.report.comparison import comparison
from spiceloop.report.devices import device_figures
from spiceloop.report.page import (
    Block,
    Tone,
    badge,
    banner,
    code,
    facts,
    folded,
    joined,
    notices,
    paragraph,
    section,
    table,
)

_TONES: dict[str, Tone] = {"ok": "good", "fixed": "plain"}
_STAGES = {
    "ga": "GA",
    "elitist-ga": "elitist GA",
    "least-squares": "least squares",
    "powell": "Powell",
}
_OPEN_ROWS = 10
_OPEN_NETLIST_LINES = 80


def overview(result: FitResult) -> Block:
    """The banners of an unfinished or unchecked fit, the headline figures and the notices."""
    banners = [banner(text) for text in wording.fit_warnings(result)]
    return joined([*banners, facts(wording.headline(result)), _remarks(result.notices, "plain")])


def values_section(result: FitResult) -> Block:
    """The values that all targets share, and the advice on them."""
    title = "Values" if len(result.fits) == 1 else "Shared values"
    values = values_table(wording.shared_parameters(result))
    return section(title, values, _remarks(result.advice, "warning"))


def values_table(estimates: Mapping[str, Estimate]) -> Block:
    """Values in engineering units, with standard errors, statuses and ranges."""
    rows = []
    for name, estimate in estimates.items():
        *figures, status, limits = wording.value_row(name, estimate)
        rows.append([*figures, badge(status, _TONES.get(status, "warning")), limits])
    return table(wording.VALUE_HEADERS, rows, wording.NUMERIC_HEADERS)


def correlations_section(result: FitResult) -> Block:
    pairs = sorted(result.correlations, key=lambda pair: -abs(pair.coefficient))
    rows = [[pair.first, pair.second, f"{pair.coefficient:+.4f}"] for pair in pairs]
    headers = ["Parameter", "and", "Correlation"]
    return section(
        "Strong correlations",
        paragraph("A change in one is nearly made up for by the other." if rows else ""),
        table(headers, rows[:_OPEN_ROWS], headers[2:]),
        folded(f"{len(rows) - _OPEN_ROWS} more", table(headers, rows[_OPEN_ROWS:], headers[2:])),
    )


def rivals_section(result: FitResult) -> Block:
    rows = [[f"{r.objective:.6g}", wording.rival_text(r, result.parameters)] for r in result.rivals]
    note = f"Other values that fit about as well as the best, at {result.objective:.6g}."
    return section(
        "Rival minima",
        paragraph(note if rows else ""),
        table(["Objective", "Values that differ"], rows, ["Objective"]),
    )


def comparison_section(target: Target, y: Complexes, title: str = "Model against target") -> Block:
    """S-parameters and their error, then L and Q, C or the gains, where they apply."""
    return section(title, comparison(target, y), device_figures(target, y))


def convergence_section(history: Sequence[Step]) -> Block:
    rises = any(step.cost > 1.01 * before.cost for before, step in pairwise(history))
    note = "The cost steps up where the search moves from a sample of the data to more of it."
    return section(
        "Convergence", paragraph(note if rises else ""), charts(convergence_chart(history))
    )


def convergence_chart(history: Sequence[Step]) -> Chart:
    """The best cost so far, a colour an algorithm, with the switch to the local search marked."""
    traces = []
    for stage in dict.fromkeys(step.stage for step in history):
        # Each step's segment starts at the step before, so that the stages join up.
        points: list[tuple[float, float]] = []
        for before, step in pairwise([history[0], *history]):
            if step.stage == stage:
                if before.stage != stage:
                    points += [
                        (before.evaluations, float("nan")),
                        (before.evaluations, before.cost),
                    ]
                points.append((step.evaluations, step.cost))
        evaluations, costs = zip(*points, strict=True)
        traces.append(Trace(evaluations, costs, _STAGES.get(stage, stage)))
    switches = [
        Mark(before.evaluations, "GA → local search")
        for before, step in pairwise(history)
        if before.stage.endswith("ga") and not step.stage.endswith("ga")
    ]
    axes = Axis("Evaluations", log=True), Axis("Best cost", log=True)
    return Chart("Best cost so far", *axes, traces, switches[:1])


def netlist_section(netlist: str | None, title: str = "Netlist") -> Block:
    lines = (netlist or "").count("\n")
    if lines > _OPEN_NETLIST_LINES:
        return section(title, folded(wording.counted(lines, "line"), code(netlist)))
    return section(title, code(netlist))


def _remarks(sentences: Sequence[str], tone: Tone) -> Block:
    shown, rest = sentences[:_OPEN_ROWS], sentences[_OPEN_ROWS:]
    return joined([notices(shown, tone), folded(f"{len(rest)} more", notices(rest, tone))])
