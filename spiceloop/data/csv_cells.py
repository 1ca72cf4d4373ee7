"""The cells of a CSV column as numbers, with the decimal mark that the file uses."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data.rows import HERTZ, read_number, to_hertz
from spiceloop.errors import InputError

_BLANKS = str.maketrans({"\N{MINUS SIGN}": "-", "\xa0": " ", "\u202f": " "})
_WITH_UNIT = re.compile(r"(.*?)\s*([kmgt]?hz)", re.IGNORECASE)
_RECTANGULAR = re.compile(r"(.*[\d.])([+-])(?:[ij]\*?(.+)|(.+?)\*?[ij])")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,' ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.' ]\d{3})+(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Column:
    origin: str
    heading: str
    cells: Sequence[str]
    lines: Sequence[int]
    decimal_mark: str

    def place(self, row: int) -> str:
        return f"{self.origin}, line {self.lines[row]}, column '{self.heading}'"

    def reals(self, cells: Sequence[str] | None = None) -> Reals:
        """The column's numbers, or those of `cells`, which were cut from it."""
        cells = self.cells if cells is None else cells
        text = "\n".join(cells)
        if self.decimal_mark == "." or "." not in text:
            plain = text.replace(self.decimal_mark, ".")
            try:
                numbers = np.fromiter(map(float, plain.split("\n")), float)
                if (numbers < np.inf).all() and "_" not in text:
                    return numbers
            except ValueError:
                pass
        return self._spelled_out([cell.translate(_BLANKS).strip().lstrip("'") for cell in cells])

    def hertz(self) -> Reals | None:
        """The frequencies of cells that carry their unit, like `1.5 GHz`; None if they do not."""
        matches = [_WITH_UNIT.fullmatch(cell.strip()) for cell in self.cells[:1]]
        if not matches[0]:
            return None
        matches = [_WITH_UNIT.fullmatch(cell.strip()) for cell in self.cells]
        if None in matches:
            raise InputError(f"{self.place(matches.index(None))}: the unit is missing. Add it.")
        numbers = self.reals([match[1] for match in matches if match])
        units = np.array([match[2].lower() for match in matches if match])
        return np.select([units == unit for unit in HERTZ], [to_hertz(numbers, u) for u in HERTZ])

    def rectangular(self) -> Complexes | None:
        """The values of cells like `0.5 - j0.2` or `(0.5-0.2j)`; None if they are not such."""
        texts = ["".join(cell.translate(_BLANKS).split()).strip("()") for cell in self.cells]
        if not any(_RECTANGULAR.fullmatch(text) for text in texts[:3]):
            return None
        pairs = [
            (m[1], m[2] + (m[3] or m[4])) if (m := _RECTANGULAR.fullmatch(text)) else (text, "0")
            for text in texts
        ]
        real, imaginary = zip(*pairs, strict=True)
        return self.reals(real) + 1j * self.reals(imaginary)

    def slashed(self) -> tuple[Reals, Reals] | None:
        """Both halves of cells like `0.9 / -12.5`; None if they are not such."""
        if "/" not in self.cells[0]:
            return None
        first, _, second = zip(*(cell.partition("/") for cell in self.cells), strict=True)
        return self.reals(first), self.reals(second)

    def _spelled_out(self, cells: Sequence[str]) -> Reals:
        """Numbers with separators of thousands, or else the refusal of the first bad cell."""
        grouped = _GROUPED[self.decimal_mark]
        other = "," if self.decimal_mark == "." else "."
        certain = any(grouped.fullmatch(cell) and not _EITHER_WAY.fullmatch(cell) for cell in cells)
        numbers = []
        for row, cell in enumerate(cells):
            if certain and grouped.fullmatch(cell):
                cell = re.sub(f"[{other}' ]", "", cell)
            elif other in cell and re.fullmatch(r"[\d.,eE+-]+", cell):
                raise InputError(
                    f"{self.place(row)}: the '{other}' in '{cell[:40]}' is ambiguous, as the "
                    f"decimal mark here is '{self.decimal_mark}'. Write all numbers with a "
                    "decimal point and no separator of thousands."
                )
            numbers.append(read_number(cell.replace(self.decimal_mark, "."), self.place(row)))
        return np.array(numbers)


def decimal_mark(rows: Sequence[Sequence[str]], columns: Sequence[int], separator: str) -> str:
    """The mark of the first cell that shows it: `0,25` does, and `1,250` does not."""
    commas = False
    for cell in (row[column].strip() for row in rows for column in columns):
        commas = commas or "," in cell
        marks = [letter for letter in cell if letter in ".,"]
        if len(set(marks)) == 2:
            return marks[-1]
        if marks and not _GROUPED["." if marks[0] == "," else ","].fullmatch(cell):
            return marks[0]
    return "," if commas and separator == ";" else "."
