"""Any source of data, handed to the reader for its format."""

import os
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypeAlias, Union

import numpy as np

from spiceloop import limits
from spiceloop.data import touchstone
from spiceloop.data.csv_network import read_csv
from spiceloop.data.mdm import read_mdm
from spiceloop.data.recording import Recording, finite_points
from spiceloop.data.target import Target
from spiceloop.errors import InputError
from spiceloop.files import read_text

if TYPE_CHECKING:
    import skrf


@dataclass(frozen=True)
class FileText:
    """A file that has been read but not parsed, so that another machine can parse it."""

    path: str
    text: str


Source: TypeAlias = Union[str, os.PathLike[str], "skrf.Network", Target, FileText]

_PICKLES = (".ntwk", ".ns", ".p", ".pkl", ".pickle")
_MDM = re.compile(r"^[ \t]*BEGIN_(HEADER|DB)\b", re.MULTILINE | re.IGNORECASE)
_TOUCHSTONE = re.compile(
    r"^[ \t]*(\[version\]"
    r"|#[ \t]*(([kmgt]?hz|[syzhg]|ri|ma|db|r[ \t]*[\d.,]*+|ohms?)[ \t]*){2,}+[,;]*(!|$))",
    re.MULTILINE | re.IGNORECASE,
)


@dataclass(frozen=True)
class Contents:
    """The networks in one source."""

    name: str
    format: str
    """Touchstone, CSV, MDM, network or target."""
    recordings: list[Recording]
    columns: tuple[str, ...] = ()
    """The data sets that --column chooses from."""


def read_source(source: Source, column: str | None = None) -> Contents:
    """Read a file or a network. `column` applies where there are several data sets."""
    if isinstance(source, str | os.PathLike):
        source = read_file(os.fspath(source))
    if isinstance(source, FileText):
        return _parse(source.path, source.text, column)
    if isinstance(source, Target):
        return Contents(source.name, "target", [_from_target(source)])
    if not all(hasattr(source, name) for name in ("f", "s", "z0", "s_def")):
        raise InputError(
            f"A target cannot be of type {type(source).__name__}. Give a path or a skrf.Network."
        )
    name = source.name or "network"
    return Contents(name, "network", [_from_network(source, name)])


def read_file(path: str) -> FileText:
    if os.path.splitext(path)[1].lower() in _PICKLES:
        raise InputError(
            f"{path} is named as a Python pickle, which could run code and is never opened. "
            "Save the network as Touchstone."
        )
    return FileText(path, read_text(path, limits.TARGET_BYTES))


def _parse(path: str, text: str, column: str | None) -> Contents:
    name = os.path.basename(path)
    suffix = os.path.splitext(name)[1].lower()
    head = text[:100_000]
    if suffix == ".mdm" or _MDM.search(head):
        mdm = read_mdm(path, text)
        return Contents(name, "MDM", mdm.recordings(column), tuple(mdm.kinds))
    if touchstone.SUFFIX.search(name) or _TOUCHSTONE.search(head):
        return Contents(name, "Touchstone", [touchstone.read_touchstone(path, text)])
    return Contents(name, "CSV", [read_csv(path, text)])


def _from_target(target: Target) -> Recording:
    return Recording(
        target.name,
        target.frequencies,
        target.s,
        references=target.z0,
        y=target.y,
        measured=target.measured,
        bias=target.bias,
        notices=target.notices,
    )


def _from_network(network: "skrf.Network", name: str) -> Recording:
    if not len(network.f):
        raise InputError(f"{name} holds no data points. Give a network with a sweep.")
    if any(mode != "S" for mode in getattr(network, "port_modes", ())):
        raise InputError(f"{name} is a mixed-mode network. Convert it with gmm2se first.")
    recording = Recording(
        name,
        np.array(network.f, float),
        np.array(network.s, complex),
        references=np.array(network.z0, complex),
        waves=network.s_def or "power",
    )
    finite = finite_points(recording.values)
    if not finite.all():
        raise InputError(
            f"{recording.place(int(finite.argmin()))}: S is not a number. Remove the point."
        )
    return recording
