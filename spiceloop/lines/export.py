"""model.cir of a fitted line, and how well ngspice's run of it matches."""

from collections.abc import Sequence
from dataclasses import dataclass

from spiceloop import __version__
from spiceloop.data.target import Target
from spiceloop.engines.ngspice.locate import find_library
from spiceloop.fit.circuits import simulate_export
from spiceloop.lines.ladder import design, longest_length, rms_between
from spiceloop.lines.models import Values
from spiceloop.lines.netlist import line_netlist
from spiceloop.lines.response import has_launches, line_y, true_length
from spiceloop.units import engineering

_CHECKED_POINTS = 200
_FEWEST_CHECKED_POINTS = 25
_CHECKED_SECTION_POINTS = 20_000


@dataclass(frozen=True)
class Export:
    """The errors are RMS in S, on an even share of the first target's points."""

    sections: int
    longest_length: float
    """Up to which the sections keep within 5e-3 of the fitted model; 0 if they never do."""
    error_from_fit: float
    error_from_target: float
    checked: bool
    """Whether the errors come from ngspice, or else from the ladder's own equations."""


def export(
    values: Values, targets: Sequence[Target], lengths: Sequence[float], check: bool = True
) -> tuple[str, Export]:
    """`values` are those of the first target."""
    low = min(float(target.frequencies[0]) for target in targets)
    top = max(float(target.frequencies[-1]) for target in targets)
    longest = true_length({**values, "length": max(lengths)})
    ladder = design(values, (low, top), longest)
    reach = longest_length(ladder, values, (low, top), max(lengths))
    comments = [
        f"A line, fitted by spiceloop {__version__} to {', '.join(t.name for t in targets)}",
        f"{engineering(low, 'Hz')} to {engineering(top, 'Hz')}, {ladder.sections} sections. The "
        "length is in metres" + (f", up to {reach:.3g}." if reach else "."),
    ]
    if has_launches(values):
        comments.append("line includes the launches, as the targets do; bare_line leaves them out.")
    text = line_netlist(ladder, values, top, longest, comments)
    points = min(
        max(_CHECKED_SECTION_POINTS // ladder.sections, _FEWEST_CHECKED_POINTS), _CHECKED_POINTS
    )
    stride = max(len(targets[0].frequencies) // points, 1)
    target = targets[0].at(slice((len(targets[0].frequencies) - 1) % stride, None, stride))
    if checked := check and find_library() is not None:
        y = simulate_export(text, 2, target.frequencies)
    else:
        y = ladder.y(target.frequencies, true_length(values), values)
    from_fit = rms_between(y, line_y(target.frequencies, **values))
    return text, Export(ladder.sections, reach, from_fit, target.rms_s_error(y), checked)
