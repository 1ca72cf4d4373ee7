"""A line's figures as text, the same on the terminal and on the page. Light to import."""

import math
from typing import TYPE_CHECKING

from spiceloop.report import wording
from spiceloop.units import engineering

if TYPE_CHECKING:
    from spiceloop.fit.result import Estimate
    from spiceloop.lines.result import LineResult
    from spiceloop.lines.rlgc import Rlgc

Table = tuple[list[str], list[list[str]]]

_MOST_SPOTS = 5


def choice(result: "LineResult") -> str:
    """Which model was chosen, and why."""
    from spiceloop.lines.models import MODELS

    text = f"{result.model}: {MODELS[result.model].description}."
    first, wanted = result.trials[0], f"the wanted {result.accuracy_db:g} dB"
    if first.model != result.model:
        return f"{text} Constant values were off by {first.worst_error_db:.2g} dB, above {wanted}."
    if result.model == "constant" and result.worst_error_db <= result.accuracy_db:
        return f"{text} That is within {wanted}, so no dispersion was fitted."
    return text


def fitted_values(result: "LineResult") -> "dict[str, Estimate]":
    return {n: e for n, e in wording.shared_parameters(result).items() if n != "length"}


def spot_table(rlgc: "Rlgc") -> Table:
    """The line's properties at the ends of the band, and near round frequencies between."""
    rows = [
        [
            engineering(float(rlgc.frequency[index]), "Hz"),
            engineering(rlgc.R[index], "Ω/m"),
            engineering(rlgc.L[index], "H/m"),
            engineering(rlgc.G[index], "S/m"),
            engineering(rlgc.C[index], "F/m"),
            engineering(abs(rlgc.z0[index]), "Ω"),
            f"{rlgc.eps_eff[index]:.4g}",
            f"{rlgc.loss_db[index]:.4g}",
        ]
        for index in _spots(rlgc)
    ]
    return ["Frequency", "R", "L", "G", "C", "Z0", "eps_eff", "dB/m"], rows


def target_table(result: "LineResult") -> Table:
    headers = ["Target", "Length", *result.each, "RMS S error", "Worst S21 error"]
    rows = [
        [
            fit.target.name,
            engineering(length, "m"),
            *(f"{fit.parameters[name].value:.5f}" for name in result.each),
            f"{fit.rms_s_error:.3g}",
            f"{worst:.3g} dB",
        ]
        for fit, length, worst in zip(
            result.fits, result.lengths, result.worst_errors_db, strict=True
        )
    ]
    return headers, rows


def export_text(result: "LineResult") -> str:
    export = result.export
    by = "in ngspice" if export.checked else "by its own equations"
    text = f"{export.sections} sections, {export.error_from_fit:.2g} RMS in S from the fit {by}"
    if export.longest_length:
        text += f"; for lengths up to {engineering(export.longest_length, 'm', 2)}"
    return text + ("; bare_line omits the launches" if result.has_launches else "")


def summary(result: "LineResult") -> dict[str, str]:
    effort = f"{result.evaluations:,} evaluations, {result.seconds:.1f} s"
    return {
        "RMS S error": f"{result.rms_s_error:.3g}",
        "Worst S21 error": f"{result.worst_error_db:.3g} dB",
        "model.cir": export_text(result),
        "Search": f"{result.method} on {result.objective_name}, seed {result.seed}: {effort}",
    }


def _spots(rlgc: "Rlgc") -> list[int]:
    low, high = float(rlgc.frequency[0]), float(rlgc.frequency[-1])
    decades = range(math.floor(math.log10(low)), math.ceil(math.log10(high)))
    tens, steps = (
        [digit * 10.0**n for n in decades for digit in digits if low < digit * 10.0**n < high]
        for digits in ((1,), (1, 2, 5))
    )
    wanted = (steps if len(steps) <= _MOST_SPOTS else tens) or [(low + high) / 2]
    return sorted({int(abs(rlgc.frequency - f).argmin()) for f in (low, *wanted, high)})
