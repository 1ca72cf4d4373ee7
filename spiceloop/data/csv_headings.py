"""What the heading of a CSV column says that it holds.

A heading counts only if every word of it is known, so that `S11 VSWR` or `im(1/Y(1,1))` is
never taken for a part of the network.
"""

import re
from dataclasses import dataclass

FREQUENCY_WORD = re.compile(r"fr[eé][qck]|hz|stimulus|\bf\b", re.IGNORECASE)

_FREQUENCY = re.compile(
    r"\W*(?P<name>fr[eé][qck][a-z]*|f|stimulus)?[\W_]*(?:in\s+)?(?P<unit>[kmgt]?hz)?\W*"
)
_PORT = r"\s*([^\s,()\[\]]+)\s*"
_ENTRY = re.compile(
    r"(?:(?<![a-z])|(?<=re)|(?<=im)|(?<=db)|(?<=ang)|(?<=mag)|(?<=real))([syzhg])"
    rf"(?:t?\s*[(\[]{_PORT},{_PORT}[)\]]"
    r"|[_ ]?(\d{1,3})[,_](\d{1,3})|[_ ]?([1-9])([1-9]))(?!\d)",
    re.IGNORECASE,
)
_REFERENCE = re.compile(r"ref\.?\s*imp|reference imp|port\s*z[o0]|(?<![a-z])z_?[o0]\b|zref", re.I)
# HFSS's design variation, ADS's data set, CST's run number and an analyser's trace number.
_CONTEXT = re.compile(r"\s-\s.*=.*|[\w.]+\.\0|\(\d+\)|(?<![a-z])(?:trc|trace|tr|ch)\s?\d+", re.I)
_ARITHMETIC = re.compile(r"[\d*^+]|(?:^|\()\s*-|/\s*\0")
_PARTS = {
    **dict.fromkeys(("re", "real", "r"), "real"),
    **dict.fromkeys(("im", "imag", "imaginary", "i"), "imaginary"),
    **dict.fromkeys(("db", "logmag", "logm", "mlog"), "dB"),
    **dict.fromkeys(("mag", "magnitude", "abs", "lin", "linear", "linmag", "mlin"), "magnitude"),
    **dict.fromkeys(("ang", "angle", "cang", "arg", "phase", "pha", "phi", "phs"), "phase"),
    **dict.fromkeys(("deg", "degree", "degrees"), "degrees"),
    **dict.fromkeys(("rad", "radian", "radians"), "radians"),
}
_REFINED = {
    frozenset({"magnitude", "dB"}): "dB",
    frozenset({"phase", "degrees"}): "degrees",
    frozenset({"phase", "radians"}): "radians",
}
_FILLERS = ("part", "in", "of", "unwrapped", "unwrap", "u", "unit")
_UNIT = re.compile(r"([kKMmuµμn]?)(?i:(ohms?|Ω)|(s|sie|siemens|mho))")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}


@dataclass(frozen=True)
class Quantity:
    """One part of one entry of a network's matrix."""

    kind: str
    """s, y, z, h or g."""
    ports: tuple[str, str]
    part: str
    """real, imaginary, dB, magnitude, degrees, radians, phase (with no unit) or complex."""
    scale: float = 1.0


def frequency_unit(heading: str) -> str | None:
    """The unit of a frequency column, empty if it names none; None for any other column."""
    match = _FREQUENCY.fullmatch(heading.lower()) if len(heading) < 100 else None
    return (match["unit"] or "") if match and (match["name"] or match["unit"]) else None


def names_an_entry(heading: str) -> bool:
    return bool(_ENTRY.search(heading))


def names_a_reference(heading: str) -> bool:
    return bool(_REFERENCE.search(heading))


def read_quantity(heading: str) -> Quantity | None:
    """The meaning of a heading like `re(S(2,1))`, `S21(DB)` or `ang:Trc2_S21`, if it has one."""
    if len(heading) > 1000 or not (match := _ENTRY.search(heading)):
        return None
    kind, row, column = filter(None, match.groups())
    rest = _CONTEXT.sub(" ", f"{heading[: match.start()]}\0{heading[match.end() :]}")
    rest = re.sub(r"(?i)db20|log[\s_]*mag(nitude)?", " dB ", re.sub("[°º]", " deg ", rest))
    if _ARITHMETIC.search(rest):
        return None
    parts, scale = {"magnitude"} if "|" in rest else set(), 1.0
    for word in re.findall(r"[^\W_]+", rest):
        if word.lower() in _PARTS:
            parts.add(_PARTS[word.lower()])
        elif (unit := _UNIT.fullmatch(word)) and kind.lower() != "s":
            # Nobody means megasiemens: MS is mS in capitals.
            scale = _PREFIXES["m" if unit[1] == "M" and unit[3] else unit[1].replace("K", "k")]
        elif word.lower() not in _FILLERS:
            return None
    part = _REFINED.get(frozenset(parts)) if len(parts) > 1 else next(iter(parts), "complex")
    return Quantity(kind.lower(), (row, column), part, scale) if part else None
