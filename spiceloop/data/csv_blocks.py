"""The tables in a CSV file, found among its titles, comments and footers."""

import csv
import re
from dataclasses import dataclass, field

from spiceloop.data.csv_headings import FREQUENCY_WORD, frequency_unit, names_an_entry
from spiceloop.errors import InputError

# A space stands for any run of blanks, and two for columns that are aligned with blanks.
_SEPARATORS = ("\t", ";", ",", "  ", "|", " ")
_PROTECTED = r'"[^"]*"|\([^()]*\)|\[[^\[\]]*\]|(?<=[SYZsyz]\d),(?=\d)'
_NUMBER_START = re.compile(r"""[\s"'(]*[-+−]?[.,]?\d""")
_EMPTY_ROW = re.compile(r'[\s,;|"=-]*')
# A spreadsheet's #N/A or #DIV/0! is a bad cell, not a comment.
_MARKER = re.compile(r'[\s"]*(?!#N/A|#[A-Z/0]+[!?])(?:[!#%]|(?:END|BEGIN)\b)', re.IGNORECASE)
_UNIT_OF_A_CELL = re.compile(r"\s+(?=[kmgt]?hz\b)", re.IGNORECASE)


@dataclass
class Block:
    """A row of headings and the rows of cells under it."""

    line: int
    separator: str
    headings: list[str]
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def frequency_columns(self) -> list[int]:
        return [i for i, text in enumerate(self.headings) if frequency_unit(text) is not None]


@dataclass(frozen=True)
class Sheet:
    blocks: list[Block]
    titles: list[str]
    """The comments, and the text above the headings."""
    footers: list[int]
    """The lines of text below the last row of a table."""


def split_sheet(origin: str, text: str) -> Sheet:
    """Find the tables. Text between the rows of one is refused, since a row may hide in it."""
    sheet = Sheet([], [], [])
    block: Block | None = None
    key = 0
    stray: list[int] = []
    for number, line in enumerate(text.split("\n"), 1):
        cells = _cells(line, block.separator) if block and not _MARKER.match(line) else []
        if block and len(cells) > key and _NUMBER_START.match(cells[key]):
            if stray:
                raise InputError(
                    f"{origin}, line {stray[0]}: this row has no frequency. Correct or remove it."
                )
            block.rows.append(_fitted(cells, block, origin, number))
            block.lines.append(number)
        elif found := _heading_row(line, number):
            block, key, stray = found, found.frequency_columns()[0], []
            sheet.blocks.append(block)
        elif not block or not cells:
            sheet.titles.append(line)
        elif not _EMPTY_ROW.fullmatch(line) and not _took_units(block, cells):
            stray.append(number)
    sheet.footers.extend(stray)
    if not sheet.blocks:
        raise InputError(
            f"{origin} is not Touchstone, and has no row of headings that names a frequency and "
            "S, Y or Z entries. Head its columns like 'Freq (GHz), re(S11), im(S11)', or name a "
            "Touchstone file .s2p."
        )
    return sheet


def _heading_row(line: str, number: int) -> Block | None:
    if not FREQUENCY_WORD.search(line):
        return None
    line = line.lstrip("#!% ")
    for separator in _SEPARATORS:
        headings = _headings(line, separator)
        block = Block(number, separator, headings)
        entries = sum(map(names_an_entry, headings))
        is_prose = separator == " " and 2 * entries < len(headings)
        if block.frequency_columns() and entries and not is_prose:
            return block
    return None


def _headings(line: str, separator: str) -> list[str]:
    """Split, but not within quotes or brackets: programs write S(1,1) bare in a CSV file."""
    # A unit or a part that follows a blank belongs to the heading before it.
    mark = {"  ": r"\s{2,}", " ": r"\s++(?![(\[/])(?<!/\s)"}.get(separator, re.escape(separator))
    headings, start = [], 0
    for match in re.finditer(f"{_PROTECTED}|({mark})", line):
        if match[1]:
            headings.append(line[start : match.start()])
            start = match.end()
    headings = [text.replace('"', "").strip() for text in (*headings, line[start:])]
    while headings and not headings[-1]:
        headings.pop()
    return headings


def _cells(line: str, separator: str) -> list[str]:
    if (separator.isspace() and separator != "\t") or (separator == "\t" and "\t" not in line):
        return _UNIT_OF_A_CELL.sub("", line.replace('"', "")).split()
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _fitted(cells: list[str], block: Block, origin: str, number: int) -> list[str]:
    width = len(block.headings)
    while len(cells) > width and not cells[-1].strip():
        cells.pop()
    if len(cells) == width:
        return cells
    doubt = len(cells) > width and block.separator == ","
    raise InputError(
        f"{origin}, line {number}: {len(cells)} values stand under the {width} headings of line "
        f"{block.line}. "
        + ("Decimal commas need ';' between values." if doubt else "Correct or remove the row.")
    )


def _took_units(block: Block, cells: list[str]) -> bool:
    """Join a second row of headings, such as `GHz, dB, deg`, to the first."""
    if block.rows or any(letter.isdigit() for cell in cells for letter in cell):
        return False
    before = list(block.headings)
    for index, cell in enumerate(cells[: len(before) + 1]):
        if index == len(before):
            block.headings.append("")
        # A name that spans two columns is written over the first.
        name = before[index] if index < len(before) and before[index] else before[index - 1]
        if cell.strip(" -"):
            block.headings[index] = f"{name} [{cell.strip()}]"
    while not block.headings[-1]:
        block.headings.pop()
    if not block.frequency_columns():
        block.headings[:] = before
        return False
    return True
