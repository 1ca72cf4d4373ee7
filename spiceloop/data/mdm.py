"""IC-CAP measured-data files (.mdm): one table over frequency for each bias."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.data.grid import check_size
from spiceloop.data.recording import Recording, listing
from spiceloop.data.rows import read_number, read_rows
from spiceloop.data.scattering import REFERENCE_OHMS
from spiceloop.errors import InputError, suggest

_PART = re.compile(r"([RI]):(.+)\((\d{1,4}),(\d{1,4})\)", re.IGNORECASE)
_SECTIONS = ("USER_INPUTS", "ICCAP_INPUTS", "ICCAP_OUTPUTS", "ICCAP_VALUES")


@dataclass
class _Block:
    """The text between BEGIN_DB and END_DB."""

    place: str
    variables: dict[str, float] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class _Sweep:
    place: str
    variables: dict[str, float]
    columns: dict[str, Reals]
    lines: Integers


@dataclass(frozen=True, eq=False)
class Mdm:
    """A whole file."""

    origin: str
    frequency: str
    """The name of the input that is the frequency."""
    kinds: dict[str, str]
    """The data sets that are networks, each with its kind: s, y, z, h or g."""
    reference: float
    sweeps: tuple[_Sweep, ...]
    swept: tuple[str, ...]
    """The inputs that tell the biases apart."""

    def recordings(self, column: str | None) -> list[Recording]:
        """One data set at every bias."""
        name, notices = self._choose(column)
        return [
            Recording(
                self.origin,
                sweep.columns[self.frequency],
                _matrices(sweep, name),
                self.kinds[name],
                self.reference,
                lines=sweep.lines,
                label=" ".join(f"{key}={sweep.variables[key]:.10g}" for key in self.swept),
                bias=self._bias(sweep),
                notices=notices,
            )
            for sweep in self.sweeps
        ]

    def _choose(self, column: str | None) -> tuple[str, tuple[str, ...]]:
        if column is None:
            first, *others = sorted(self.kinds, key=lambda name: self.kinds[name] != "s")
            notice = f"{self.origin}: column {first} is used; --column chooses {listing(others)}."
            return first, (notice,) if others else ()
        matches = [name for name in self.kinds if name.lower() == column.strip().lower()]
        if not matches:
            raise InputError(
                f"{self.origin} has no column '{column}'. {suggest(column, self.kinds)}"
            )
        return column if column in matches else matches[0], ()

    def _bias(self, sweep: _Sweep) -> dict[str, float]:
        """The swept inputs first, then the other inputs, then what was measured at DC."""
        outputs = {
            name: float(np.median(values))
            for name, values in sweep.columns.items()
            if name != self.frequency and ":" not in name
        }
        return {name: sweep.variables[name] for name in self.swept} | sweep.variables | outputs


def read_mdm(origin: str, text: str) -> Mdm:
    """Read a file's text."""
    header, blocks = _split(origin, text)
    inputs = header["USER_INPUTS"] + header["ICCAP_INPUTS"]
    frequency = next((name for name, mode, *_ in inputs if mode.upper() == "F"), "freq")
    sweeps = [sweep for block in blocks for sweep in _tables(origin, block, frequency)]
    if frequency in sweeps[0].variables:
        sweeps = _regrouped(sweeps, frequency)
    _check_alike(sweeps)
    modes = {name: mode.lower() for name, mode, *_ in header["ICCAP_OUTPUTS"]}
    names = dict.fromkeys(m[2] for heading in sweeps[0].columns if (m := _PART.fullmatch(heading)))
    kinds = {name: modes.get(name, "s" if name[0] in "sS" else "") for name in names}
    kinds = {name: kind for name, kind in kinds.items() if kind in [*"syzhg"]}
    if not kinds:
        raise InputError(
            f"{origin} holds no S, Y, Z, H or G columns, such as R:S(1,1). "
            "Name the file of the S-parameter measurement."
        )
    reference = _reference(origin, header["ICCAP_VALUES"])
    return Mdm(origin, frequency, kinds, reference, tuple(sweeps), _swept(sweeps, inputs))


def _split(origin: str, text: str) -> tuple[dict[str, list[list[str]]], list[_Block]]:
    header: dict[str, list[list[str]]] = {name: [] for name in _SECTIONS}
    blocks: list[_Block] = []
    section = ""
    for number, line in enumerate(text.split("\n"), 1):
        if not (content := line.partition("!")[0].strip()):
            continue
        keyword = content.split(maxsplit=1)[0].upper()
        if section == "BEGIN_DB" and keyword != "END_DB":
            _add_to_block(blocks[-1], content, origin, number)
        elif keyword in (*_SECTIONS, "BEGIN_DB", "END_DB", "END_HEADER"):
            section = keyword
            if keyword == "BEGIN_DB":
                blocks.append(_Block(f"{origin}, line {number}"))
        elif section in header and len(content.split()) > 1:
            header[section].append(content.split())
    if section == "BEGIN_DB":
        raise InputError(
            f"{blocks[-1].place}: this block has no END_DB. The file was cut short: copy it again."
        )
    if not blocks:
        raise InputError(f"{origin} holds no data (no BEGIN_DB). Export it again from IC-CAP.")
    return header, blocks


def _add_to_block(block: _Block, content: str, origin: str, number: int) -> None:
    if content[0] == "#" and not block.texts:
        block.headings = re.sub(r",\s+", ",", content[1:]).split()
    elif content.upper().startswith(("ICCAP_VAR", "USER_VAR")):
        _, name, value, *_ = [*content.split(), "", ""]
        block.variables[name] = read_number(value.replace(",", "."), f"{origin}, line {number}")
    else:
        block.texts.append(content)
        block.lines.append(number)


def _tables(origin: str, block: _Block, frequency: str) -> Iterator[_Sweep]:
    """The block's table, or each row of it where the rows are biases at one frequency."""
    if not block.texts or not block.headings:
        raise InputError(
            f"{block.place}: this block has no data under a '#' line of column names. "
            "Export the file again."
        )
    rows = read_rows(origin, block.texts, block.lines)
    wrong = rows.counts != len(block.headings)
    if wrong.any():
        raise InputError(
            f"{origin}, line {rows.lines[wrong.argmax()]}: {rows.counts[wrong.argmax()]} numbers "
            f"stand under {len(block.headings)} column names. Correct or remove the row."
        )
    if np.isinf(rows.numbers).any():
        line = rows.line_of(int(rows.numbers.argmin()))
        raise InputError(f"{origin}, line {line}: a value is infinite. Correct or remove the row.")
    table = rows.numbers.reshape(len(rows.lines), -1)
    columns = dict(zip(block.headings, table.T, strict=True))
    if frequency in columns:
        yield _Sweep(block.place, block.variables, columns, rows.lines)
        return
    if frequency not in block.variables:
        raise InputError(
            f"{block.place}: these data have no frequency. "
            "Name the file of the S-parameter measurement."
        )
    inner = block.headings[0]
    for row, value in enumerate(columns.pop(inner)):
        cells = {name: values[row : row + 1] for name, values in columns.items()}
        variables = block.variables | {inner: float(value)}
        yield _Sweep(block.place, variables, cells, rows.lines[row : row + 1])


def _regrouped(points: Sequence[_Sweep], frequency: str) -> list[_Sweep]:
    """Sweeps over frequency, from a file whose innermost sweep is a bias."""
    if frequency in points[0].columns:
        return list(points)
    _check_same_names(points)
    groups: dict[tuple[tuple[str, float], ...], list[_Sweep]] = {}
    for point in points:
        bias = tuple(item for item in point.variables.items() if item[0] != frequency)
        groups.setdefault(bias, []).append(point)
    return [
        _Sweep(
            group[0].place,
            dict(bias),
            {frequency: np.array([point.variables[frequency] for point in group])}
            | {name: np.concatenate([p.columns[name] for p in group]) for name in group[0].columns},
            np.concatenate([point.lines for point in group]),
        )
        for bias, group in groups.items()
    ]


def _check_same_names(sweeps: Sequence[_Sweep]) -> None:
    first = sweeps[0]
    for sweep in sweeps:
        if {*sweep.variables} != {*first.variables} or {*sweep.columns} != {*first.columns}:
            raise InputError(
                f"{sweep.place}: this block has other variables or columns than the first. "
                "Keep one measurement in a file."
            )


def _check_alike(sweeps: Sequence[_Sweep]) -> None:
    _check_same_names(sweeps)
    seen = set()
    for sweep in sweeps:
        bias = frozenset(sweep.variables.items())
        if bias in seen:
            raise InputError(
                f"{sweep.place}: this block repeats the bias of an earlier one. Remove either."
            )
        seen.add(bias)


def _swept(sweeps: Sequence[_Sweep], inputs: list[list[str]]) -> tuple[str, ...]:
    """The inputs that vary, without those that merely follow another."""
    followers = {words[0] for words in inputs if {"SYNC", "LSYNC"} & {*map(str.upper, words)}}
    varying = [n for n in sweeps[0].variables if len({s.variables[n] for s in sweeps}) > 1]
    leaders = [name for name in varying if name not in followers]
    distinct = {tuple(sweep.variables[name] for name in leaders) for sweep in sweeps}
    return tuple(leaders if len(distinct) == len(sweeps) else varying)


def _reference(origin: str, values: list[list[str]]) -> float:
    for name, value, *_ in values:
        if name.upper() == "TWOPORT_Z0" and value.strip('"'):
            ohms = read_number(value.strip('"'), f"{origin}, {name}")
            if ohms <= 0:
                raise InputError(f"{origin}: {name} is {ohms:g}. Give ohms above 0.")
            return ohms
    return REFERENCE_OHMS


def _matrices(sweep: _Sweep, name: str) -> Complexes:
    parts = {
        (match[1].upper(), int(match[3]) - 1, int(match[4]) - 1): values
        for heading, values in sweep.columns.items()
        if (match := _PART.fullmatch(heading)) and match[2] == name
    }
    ports = 1 + max(max(row, column, 0) for _, row, column in parts)
    check_size(sweep.place, ports)
    matrices = np.zeros((len(sweep.lines), ports, ports), complex)
    for part, row, column in ((p, *entry) for entry in np.ndindex(ports, ports) for p in "RI"):
        if (part, row, column) not in parts:
            raise InputError(
                f"{sweep.place}: there is no column {part}:{name}({row + 1},{column + 1}). "
                "Export the whole matrix."
            )
        matrices[:, row, column] += parts[part, row, column] * (1 if part == "R" else 1j)
    return matrices
