"""report.html of an extraction."""

from spiceloop.fit.result import FitResult
from spiceloop.report import sections
from spiceloop.report.page import Block, joined, page, section
from spiceloop.report.sweep import across_targets, target_labels
from spiceloop.report.wording import band_text, counted


def extraction_page(result: FitResult) -> str:
    """The whole page, for one target or a joint fit."""
    targets = [fit.target for fit in result.fits]
    first = targets[0]
    subject = first.name if len(targets) == 1 else counted(len(targets), "target")
    details = [counted(first.ports, "port")]
    if len({(len(target.frequencies), band_text(target)) for target in targets}) == 1:
        details += [counted(len(first.frequencies), "point"), band_text(first)]
    if len(targets) > 1:
        details.append(f"from {first.name} to {targets[-1].name}")
    return page(
        f"{result.model} fitted to {subject}",
        sections.overview(result),
        fit_sections(result),
        subtitle=", ".join(details),
    )


def fit_sections(result: FitResult) -> Block:
    """Everything under the overview, for a page that adds sections of its own."""
    is_joint = len(result.fits) > 1
    netlist_title = f"Netlist for {_labels(result)[0]}" if is_joint else "Netlist"
    only = result.fits[0]
    return joined(
        [
            sections.values_section(result),
            _joint_sections(result)
            if is_joint
            else sections.comparison_section(only.target, only.y),
            sections.correlations_section(result),
            sections.rivals_section(result),
            sections.convergence_section(result.history),
            sections.netlist_section(only.netlist, netlist_title),
        ]
    )


def _joint_sections(result: FitResult) -> Block:
    """A typical target and the worst one stand for all, so the page does not grow with them."""
    ranked = sorted(range(len(result.fits)), key=lambda place: result.fits[place].rms_s_error)
    shown = {"median error": ranked[(len(ranked) - 1) // 2], "largest error": ranked[-1]}
    labels = _labels(result)
    comparisons = [
        sections.comparison_section(
            result.fits[place].target,
            result.fits[place].y,
            f"Model against {labels[place]}" + (f" ({rank})" if len(ranked) > 2 else ""),
        )
        for rank, place in shown.items()
    ]
    return joined([section("Across the targets", across_targets(result)), *comparisons])


def _labels(result: FitResult) -> list[str]:
    heading, labels = target_labels([fit.target for fit in result.fits])
    return labels if heading == "Target" else [f"{heading} = {label}" for label in labels]
