"""`spiceloop.netlists`: the template library."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from spiceloop.circuit.library import library_paths
from spiceloop.circuit.load import load_circuit
from spiceloop.errors import InputError, suggest

LIBRARY_FORMAT = 1


@dataclass(frozen=True)
class LibraryTemplate:
    """A template that `extract` and `simulate` find by its `name`."""

    name: str
    description: str
    ports: int
    parameters: tuple[str, ...]
    text: str


class Library(tuple[LibraryTemplate, ...]):
    """Templates in order of name."""

    def to_json(self) -> dict[str, Any]:
        return {"format": LIBRARY_FORMAT, "netlists": [asdict(template) for template in self]}


def netlists(name: str | None = None) -> Library:
    """The templates that come with spiceloop, or just the one called `name`."""
    paths = library_paths()
    if name is not None and name.lower() not in paths:
        raise InputError(f"The library has no template '{name}'. {suggest(name, paths)}")
    names = sorted(paths) if name is None else [name.lower()]
    return Library(_describe(each, paths[each]) for each in names)


def _describe(name: str, path: Path) -> LibraryTemplate:
    text, circuit = path.read_text(encoding="utf-8"), load_circuit(path)
    description = text.partition("\n")[0].lstrip("* ")
    return LibraryTemplate(name, description, circuit.ports, tuple(circuit.parameter_names), text)
