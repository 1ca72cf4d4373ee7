"""A netlist's files, rendered and joined into the cards that may reach ngspice."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from spiceloop import limits
from spiceloop.circuit.cards import Card, Origin, read_cards
from spiceloop.circuit.directives import Directives
from spiceloop.circuit.habits import modernise
from spiceloop.circuit.sandbox import Lookup, Sandbox
from spiceloop.circuit.symbolic import Slots
from spiceloop.errors import InputError, suggest
from spiceloop.files import read_text

# Only these dot commands are passed on. A list of what to keep, rather than of what to drop,
# leaves no spelling of .control that gets through.
_KEPT = re.compile(
    r"\.(subckt|ends|model|param|func|global|options?|opt|temp|nodeset|ic|if|elseif|else|endif)"
)
_DROPPED = re.compile(
    r"\.(ac|dc|op|tran|noise|tf|pz|sp|sens|disto|four|net|lin|step|print|plot|probe|save|width"
    r"|meas|measure|title|backanno|protect|unprotect|prot|unprot|csparam|wave|endl)"
)
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f\x85\xa0\u2028\u2029]")
_UNPRINTED = re.compile(r"[\x00\x01\x04-\x08\x0b-\x1f\x7f\x85\u2028\u2029]")
_OUTSIDE_CODE = re.compile(r"`|^\.model\s+\S+\s+(d_process|d_cosim)", re.IGNORECASE)


@dataclass
class Rendering:
    """One pass over a netlist's files."""

    slots: Slots
    cards: list[Card] = field(default_factory=list)
    notices: list[str] = field(default_factory=list)
    size: int = 0


@dataclass(frozen=True)
class NetlistFiles:
    """All that a netlist read, to load it again on a machine that lacks the files."""

    path: str
    texts: dict[str, str]
    includes: dict[tuple[str, str], str | None]
    """The file that each name leads to, by the folder in which it is written and the name."""


class Source:
    """A netlist file and all that it includes. Each file is read and compiled once."""

    def __init__(
        self, path: Path, text: str | None = None, files: NetlistFiles | None = None
    ) -> None:
        self.path = path
        self._files = files
        self._includes = dict(files.includes) if files else {}
        self.directives = Directives()
        self.texts: dict[Path, str] = {}
        self._sandbox = Sandbox(self._read_beside)
        self._remember(path, self._read(path) if text is None else text)

    def files(self) -> NetlistFiles:
        """What has been read so far."""
        texts = {path.as_posix(): text for path, text in self.texts.items()}
        return NetlistFiles(self.path.as_posix(), texts, dict(self._includes))

    def render(self, lookup: Lookup, slots: Slots) -> Rendering:
        rendering = Rendering(slots)
        self._sandbox.start(lookup)
        self._add_file(rendering, [(self.path, None)])
        return rendering

    def _add_file(self, rendering: Rendering, chain: list[tuple[Path, str | None]]) -> None:
        path, section = chain[-1]
        rendering.size += len(self.texts[path])
        if rendering.size > limits.NETLIST_BYTES:
            raise Origin(self.path, 0).error(
                f"with its includes it is over {limits.NETLIST_BYTES // 2**20} MiB. Include less."
            )
        lines = _without_commands(self._sandbox.render_lines(path, self.texts[path]), rendering)
        for card in _in_section(list(read_cards(lines)), section, path):
            if card.kind == ".end":
                break
            if card.kind in (".include", ".incl", ".inc", ".lib"):
                self._add_file(rendering, [*chain, self._included(card, chain)])
            elif _OUTSIDE_CODE.search(card.text):
                raise card.origin.error("this line could run a program. Remove it.")
            elif not card.kind.startswith(".") or _KEPT.fullmatch(card.kind.partition("(")[0]):
                rendering.cards.extend(modernise(card, rendering.slots))
            elif not _DROPPED.fullmatch(card.kind):
                known = [".subckt", ".ends", ".model", ".param", ".func", ".include", ".lib"]
                raise card.origin.error(f"{card.name} is not read. {suggest(card.name, known)}")

    def _included(
        self, card: Card, chain: list[tuple[Path, str | None]]
    ) -> tuple[Path, str | None]:
        words = card.words[1:]
        if not words:
            raise card.origin.error(f"{card.name} names no file. Add one.")
        name, section = card.text[len(card.name) :].strip(), None
        if card.kind == ".lib" and len(words) > 1 and not self._locate(name, card.origin):
            name, section = " ".join(words[:-1]), words[-1].lower()
        path, _ = self._read_beside(name, card.origin)
        if (path.resolve(), section) in [(earlier.resolve(), s) for earlier, s in chain]:
            raise card.origin.error(f"{path.name} includes itself. Remove this line.")
        if len(chain) > limits.INCLUDE_DEPTH:
            raise card.origin.error(
                f"includes are nested more than {limits.INCLUDE_DEPTH} deep. Flatten them."
            )
        return path, section

    def _read_beside(self, name: str, origin: Origin) -> tuple[Path, str]:
        path = self._locate(name, origin)
        if path is None:
            raise origin.error(
                f"the included file {name} is not found. Give its path relative to "
                f"{origin.path.name}."
            )
        if path not in self.texts:
            self._remember(path, self._read(path))
        return path, self.texts[path]

    def _locate(self, name: str, origin: Origin) -> Path | None:
        key = origin.path.parent.as_posix(), name
        if key not in self._includes and self._files is None:
            path = _find(name, origin.path.parent)
            self._includes[key] = path.as_posix() if path else None
        found = self._includes.get(key)
        return Path(found) if found else None

    def _read(self, path: Path) -> str:
        if self._files:
            return self._files.texts[path.as_posix()]
        return read_text(path, limits.NETLIST_BYTES)

    def _remember(self, path: Path, text: str) -> None:
        self.texts[path] = _CONTROL_CHARACTERS.sub(" ", text).replace("\N{MINUS SIGN}", "-")
        self.directives.read(path, self.texts[path])


def _find(name: str, folder: Path) -> Path | None:
    """The file as Windows would find it: either slash, any letter case."""
    path = folder
    try:
        for part in Path(name.strip("\"'").replace("\\", "/")).expanduser().parts:
            if not (path / part).exists():
                part = next(
                    p.name for p in sorted(path.iterdir()) if p.name.lower() == part.lower()
                )
            path = path / part
        return path if path.is_file() else None
    except (OSError, RuntimeError, StopIteration):
        return None


def _without_commands(
    lines: Iterable[tuple[Origin, str]], rendering: Rendering
) -> Iterator[tuple[Origin, str]]:
    opened = None
    for origin, line in lines:
        line = _UNPRINTED.sub(" ", line)
        start = line.lstrip()[:8].lower()
        if opened:
            opened = None if start.startswith(".endc") else opened
        elif start == ".control" or re.match(r"\*#\s*[a-z]", start):
            opened = origin if start == ".control" else None
            rendering.notices.append(f"{origin}: ngspice commands are left out and not run.")
        else:
            yield origin, line
    if opened:
        raise opened.error("this .control has no .endc. Add one, or remove the block.")


def _in_section(cards: list[Card], wanted: str | None, path: Path) -> Iterator[Card]:
    """The cards between `.lib wanted` and `.endl`, or with no name those outside all sections."""
    has_sections = any(card.kind == ".endl" for card in cards)
    current, seen = None, []
    for card in cards:
        if has_sections and card.kind == ".lib" and len(card.words) == 2 and current is None:
            current = card.words[1].lower()
            seen.append(current)
        elif card.kind == ".endl":
            current = None
        elif current == wanted:
            yield card
    if wanted is not None and wanted not in seen:
        raise InputError(f"{path} has no section {wanted}. {suggest(wanted, seen)}")
