"""Lines of numbers, however they were separated, and pairs of them as complex values."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.errors import InputError

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}

# A comma that cannot be a decimal mark: at either end of a word, or the second in it.
_SEPARATING_COMMA = re.compile(r",(?!\d)|\s,|,[^\s,;]*,")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[+-]?\d)")


@dataclass(frozen=True, eq=False)
class Rows:
    """The numbers of some lines, end to end."""

    numbers: Reals
    counts: Integers
    """How many of them each line holds."""
    lines: Integers

    def first(self, count: int) -> "Rows":
        counts = self.counts[:count]
        return Rows(self.numbers[: counts.sum()], counts, self.lines[:count])

    def line_of(self, index: int) -> int:
        """The line that holds `numbers[index]`."""
        return int(self.lines[np.searchsorted(self.counts.cumsum(), index, side="right")])


def read_rows(origin: str, texts: Sequence[str], lines: Sequence[int]) -> Rows:
    """Read lines that hold only numbers. Minus infinity passes: it is zero in decibels."""
    texts = _plain_spelling("\n".join(texts)).split("\n")
    if (table := _even_table(texts)) is not None:
        return Rows(table.ravel(), np.full(len(table), table.shape[1]), np.array(lines))
    counts = np.fromiter(map(len, map(str.split, texts)), int, len(texts))
    try:
        numbers = np.fromiter(map(float, chain.from_iterable(map(str.split, texts))), float)
        readable = bool((numbers < np.inf).all()) and not any("_" in text for text in texts)
    except ValueError:
        readable = False
    if not readable:
        for text, line in zip(texts, lines, strict=True):
            for word in text.split():
                read_number(word, f"{origin}, line {line}")
    if not len(numbers):
        raise InputError(f"{origin}, line {lines[0]}: there are no numbers. Export the file again.")
    return Rows(numbers, counts[counts > 0], np.array(lines)[counts > 0])


def _even_table(texts: Sequence[str]) -> Reals | None:
    """The usual file, with as many good numbers on each line, at twice the speed."""
    if not texts[0].strip():
        return None
    try:
        table = np.loadtxt(texts, comments=None, ndmin=2)
    except ValueError:
        return None
    return table if len(table) == len(texts) and (table < np.inf).all() else None


def read_number(word: str, place: str) -> float:
    """One number below infinity."""
    try:
        number = float(word)
    except ValueError:
        number = np.nan
    if "_" in word or not number < np.inf:
        raise InputError(f"{place}: '{word[:40]}' is not a number. Correct it or remove the point.")
    return number


def to_hertz(numbers: Reals, unit: str) -> Reals:
    """Frequencies in hertz, rounded so that 2.3 GHz is the same float as 2.3e9."""
    if HERTZ[unit] == 1:
        return numbers
    with np.errstate(all="ignore"):
        hertz = numbers * HERTZ[unit]
        whole = np.rint(hertz)
        return np.where(np.abs(hertz - whole) <= 4e-16 * whole, whole, hertz)


def to_complex(first: Reals, second: Reals, form: str) -> Complexes:
    """Pairs of real and imaginary parts (ri), or of magnitude (ma) or decibels (db) and degrees."""
    with np.errstate(all="ignore"):
        if form == "ri":
            return np.asarray(first + 1j * second, complex)
        magnitudes = 10 ** (first / 20) if form == "db" else first
        return np.asarray(magnitudes * np.exp(1j * np.radians(second)), complex)


def _plain_spelling(text: str) -> str:
    if "," in text:
        decimal = "." not in text and (";" in text or not _SEPARATING_COMMA.search(text))
        text = text.replace(",", "." if decimal else " ")
    if "D" in text or "d" in text:
        text = _FORTRAN_EXPONENT.sub("e", text)
    return text.replace(";", " ").replace("\N{MINUS SIGN}", "-")
