"""The templates that ship with spiceloop."""

from pathlib import Path

from spiceloop.errors import InputError, suggest
from spiceloop.files import PathLike


def library_paths() -> dict[str, Path]:
    """Each library template by name."""
    here = Path(__file__).parent
    # The wheel holds the folder beside this file; a checkout holds it at the top.
    folder = here / "netlists" if (here / "netlists").is_dir() else here.parent.parent / "netlists"
    return dict(sorted((path.stem, path) for path in folder.glob("*.cir")))


def find_netlist(netlist: PathLike) -> Path:
    """The file at that path, or else the library template of that name."""
    path = Path(netlist)
    if len(path.parts) != 1 or path.is_file():
        return path
    library = library_paths()
    if path.name.lower() in library:
        return library[path.name.lower()]
    raise InputError(
        f"{netlist} is neither a file nor a library template. {suggest(path.stem, library)}"
    )
