"""The reference impedances and wave definitions that HFSS and scikit-rf put in comments."""

import re

import numpy as np

from spiceloop.arrays import Complexes
from spiceloop.data.rows import read_rows
from spiceloop.data.touchstone_header import Sections
from spiceloop.errors import InputError

_NUMBERS = r"\s*((?:[+-]?[.,]?\d[\d.,eE+-]*+\s*+|[+-]?(?:nan|inf)\s*+)++)"
_OPENING = re.compile(rf"\s*port\s+impedances?{_NUMBERS}", re.IGNORECASE)
_CONTINUATION = re.compile(_NUMBERS, re.IGNORECASE)
_WAVES = re.compile(r"\b(power|pseudo|travell?ing)(?:[ -]waves?)? definition", re.IGNORECASE)


def commented_references(
    sections: Sections, points: int, stated: tuple[complex, ...]
) -> Complexes | None:
    """[frequency, port] from the `! Port Impedance` comment after each point, if there are any."""
    origin, ports = sections.origin, len(stated)
    texts, lines = _impedance_comments(sections)
    if not texts:
        if any("not renormalized" in comment.lower() for comment in sections.comments.values()):
            sections.notices.append(
                f"{origin} says that its data are not renormalised, but gives no port impedances; "
                f"{stated[0].real:g} ohm is assumed. If that is wrong, export it renormalised."
            )
        return None
    rows = read_rows(origin, texts, lines)
    wrong = rows.counts != (2 * ports**2 if rows.counts[0] == 2 * ports**2 else 2 * ports)
    if len(texts) != points or wrong.any():
        raise InputError(
            f"{origin}, line {lines[int(wrong.argmax()) if wrong.any() else -1]}: the 'Port "
            f"Impedance' comments do not give {ports} complex value(s) for each of the {points} "
            "points. Export the file again, renormalised to 50 ohm."
        )
    references = rows.numbers.view(complex).reshape(points, -1)
    if references.shape[1] > ports:
        references = _diagonals(sections, references.reshape(points, ports, ports), lines)
    if sections.options and sections.options.references and not np.allclose(references, stated):
        sections.notices.append(
            f"{origin}: the 'Port Impedance' comments differ from the option line's reference, "
            "and are used in its place. Remove them if the data are already renormalised."
        )
    return references


def wave_definition(sections: Sections, references: Complexes, from_comments: bool) -> str:
    """Which waves the S-parameters relate. It matters only at complex references."""
    if not references.imag.any():
        return "power"
    if match := _WAVES.search("\n".join(sections.comments.values())):
        return match[1].lower().replace("ll", "l")
    if from_comments:
        return "traveling"
    sections.notices.append(
        f"{sections.origin} has a complex reference and names no wave definition; power waves "
        "are assumed. Add '! S-parameter uses the pseudo definition' for pseudo-waves."
    )
    return "power"


def _impedance_comments(sections: Sections) -> tuple[list[str], list[int]]:
    texts: list[str] = []
    lines: list[int] = []
    last = -1
    for line, comment in sections.comments.items():
        # Before the first point such a comment is prose.
        if line > sections.data_lines[0] and (match := _OPENING.fullmatch(comment)):
            texts.append(match[1])
            lines.append(line)
            last = line
        elif line == last + 1 and _CONTINUATION.fullmatch(comment):
            texts[-1] += f" {comment}"
            last = line
    return texts, lines


def _diagonals(sections: Sections, matrices: Complexes, lines: list[int]) -> Complexes:
    diagonals = np.diagonal(matrices, axis1=1, axis2=2)
    coupling = np.abs(matrices * (1 - np.eye(matrices.shape[-1]))).max(axis=(1, 2))
    coupled = coupling > 1e-9 * np.abs(diagonals).max(axis=1)
    if coupled.any():
        raise InputError(
            f"{sections.origin}, line {lines[int(coupled.argmax())]}: the reference impedances "
            "of the terminals are coupled. Export the file again, renormalised to 50 ohm."
        )
    return diagonals
