"""The CSV table that lists a sweep: a `file` column, and one column a geometry parameter."""

import csv
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spiceloop import limits
from spiceloop.arrays import Reals
from spiceloop.errors import InputError
from spiceloop.files import PathLike, read_text
from spiceloop.units import parse_value

_FILE_HEADINGS = ("file", "filename", "file name", "file_name", "path")
_EXAMPLE = "Start it with a line such as file,length,width."

_Row = tuple[int, list[str]]


@dataclass(frozen=True, eq=False)
class Table:
    path: Path
    columns: tuple[str, ...]
    files: tuple[str, ...]
    """As they are written: relative to the table's folder, or absolute."""
    lines: tuple[int, ...]
    geometry: Reals
    """[sample, column]"""
    notices: tuple[str, ...]

    def source(self, sample: int) -> Path:
        written = self.path.parent / self.files[sample]
        return written if written.exists() else Path(str(written).replace("\\", "/"))


def read_table(path: PathLike) -> Table:
    """Read a table as spreadsheets and scripts write it."""
    ((_, headings), *rows), delimiter = _rows(path)
    file_column = _file_column(path, headings)
    if not rows:
        raise InputError(f"{path} lists no samples. Add one line a Touchstone file.")
    for line, cells in rows:
        if any(cells[len(headings) :]):
            raise InputError(
                f"{path}, line {line}: {len(cells)} values stand under {len(headings)} headings. "
                "Quote a file name that holds a comma, and write decimals with a point."
            )
        cells += [""] * (len(headings) - len(cells))
        if not cells[file_column]:
            raise InputError(f"{path}, line {line}: no file is named. Name one or remove the line.")
    notices: list[str] = []
    columns: dict[str, list[float]] = {}
    for index, heading in enumerate(headings):
        column = [(line, cells[index]) for line, cells in rows]
        if index == file_column or not any(text for _, text in column):
            continue
        if not heading or all(_number(text, delimiter) is None for _, text in column):
            cause = "holds no numbers" if heading else "has no heading"
            notices.append(f"{path}: column {heading or index + 1} {cause}, and is ignored.")
            continue
        name = _parameter_name(path, heading, list(columns), notices)
        columns[name] = [_cell(path, line, heading, text, delimiter) for line, text in column]
    if not columns:
        raise InputError(f"{path} has no column of numbers. Add one a geometry parameter.")
    lines = tuple(line for line, _ in rows)
    geometry = np.array(list(columns.values())).T
    _refuse_repeats(path, lines, geometry)
    files = tuple(cells[file_column] for _, cells in rows)
    return Table(Path(path), tuple(columns), files, lines, geometry, tuple(notices))


def table_text(columns: Sequence[str], files: Sequence[str], geometry: Reals) -> str:
    """A table of files and columns whose names need no quotes."""
    rows = ([file, *map(repr, point)] for file, point in zip(files, geometry.tolist(), strict=True))
    return "".join(",".join(row) + "\n" for row in (["file", *columns], *rows))


def _rows(path: PathLike) -> tuple[list[_Row], str]:
    numbered = [
        (number, line)
        for number, line in enumerate(read_text(path, limits.NETLIST_BYTES).split("\n"), start=1)
        if line.strip(" \t,;") and not re.match(r"\s*([#!]|sep=.\s*$)", line)
    ]
    if not numbered:
        raise InputError(f"{path} is empty. {_EXAMPLE}")
    header = numbered[0][1].strip()
    delimiter = max(",;\t", key=header.count) if re.search("[,;\t]", header) else " "
    rows = []
    for number, line in numbered:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error as error:
            raise InputError(f"{path}, line {number}: {error}. Save the table as CSV.") from None
        rows.append((number, [cell.strip() for cell in cells]))
    return rows, delimiter


def _file_column(path: PathLike, headings: list[str]) -> int:
    lower = [heading.lower() for heading in headings]
    for wanted in _FILE_HEADINGS:
        if wanted in lower:
            return lower.index(wanted)
    raise InputError(f"{path} has no column headed 'file'. {_EXAMPLE}")


def parameter_name(heading: str) -> str:
    """A heading as a name that SPICE and templates accept: `Width (µm)` is `Width_um`."""
    plain = unicodedata.normalize("NFKD", heading).replace("\N{GREEK SMALL LETTER MU}", "u")
    plain = "".join(letter for letter in plain if not unicodedata.combining(letter))
    return re.sub(r"\W+", "_", plain, flags=re.ASCII).strip("_")


def _parameter_name(path: PathLike, heading: str, earlier: list[str], notices: list[str]) -> str:
    name = parameter_name(heading)
    if not name[:1].isalpha():
        raise InputError(
            f"{path}: the heading '{heading}' cannot name a parameter. Start it with a letter "
            "from A to Z."
        )
    if name.lower() in map(str.lower, earlier):
        raise InputError(
            f"{path}: two columns are both {name} to SPICE, which ignores case. Rename one."
        )
    if name != heading:
        notices.append(f"{path}: the column '{heading}' is the parameter {name}.")
    return name


def _number(text: str, delimiter: str) -> float | None:
    if delimiter != ",":
        text = text.replace(",", ".")
    try:
        return parse_value(re.sub(r"(?<=[\d.])\s+(?=[^\W\d])", "", text))
    except InputError:
        return None


def _cell(path: PathLike, line: int, heading: str, text: str, delimiter: str) -> float:
    value = _number(text, delimiter)
    if value is None:
        found = f"'{text}'" if text else "empty"
        raise InputError(f"{path}, line {line}: {heading} is {found}. Give a number, such as 12.5.")
    return value


def _refuse_repeats(path: PathLike, lines: Sequence[int], geometry: Reals) -> None:
    first_lines: dict[tuple[float, ...], int] = {}
    for line, point in zip(lines, geometry.tolist(), strict=True):
        if (first := first_lines.setdefault(tuple(point), line)) != line:
            raise InputError(
                f"{path}, line {line}: the geometry repeats that of line {first}. Remove one of "
                "them, or add the column in which they differ."
            )
