"""The front door of the data layer: files and networks in, targets out."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from pathlib import PurePath
from typing import Any, Self

from spiceloop.data.biases import Select, select_biases
from spiceloop.data.deembed import deembed
from spiceloop.data.grid import one_sweep
from spiceloop.data.ports import choose_ports
from spiceloop.data.recording import Recording, listing, to_target
from spiceloop.data.sources import Contents, Source, read_source
from spiceloop.data.target import Target
from spiceloop.errors import InputError
from spiceloop.units import Band, parse_band

__all__ = ["Selection", "Source", "load_target", "load_targets", "targets_in"]


@dataclass(frozen=True)
class Selection:
    """Which part of the data to use. De-embedding comes before the choice of ports."""

    band: Band | None = None
    ports: str | Sequence[int] | None = None
    """Counted from 1: `2,1` reorders, and ports left out end in 50 ohm."""
    select: Select | None = None
    """Conditions on the bias: `vb=0.85`, `vb=0.8:0.9`, `vb=0.8,0.85`."""
    column: str | None = None
    open: Source | None = None
    short: Source | None = None

    @classmethod
    def of(cls, options: Mapping[str, Any]) -> Self:
        """From a command's keywords, among which these have their own names."""
        return cls(**{field.name: options.get(field.name) for field in fields(cls)})


_EVERYTHING = Selection()


def load_targets(
    sources: Source | Sequence[Source], selection: Selection = _EVERYTHING
) -> list[Target]:
    """One target for each source, or for each selected bias in it. No two share a name."""
    single = isinstance(sources, str | bytes) or hasattr(sources, "s")
    listed = [sources] if single or not isinstance(sources, Iterable) else list(sources)
    if not listed:
        raise InputError("There is no target. Name a Touchstone, CSV or .mdm file.")
    contents = [read_source(source, selection.column) for source in listed]
    return targets_in(_named_apart(contents), selection)


def load_target(source: Source, selection: Selection = _EVERYTHING) -> Target:
    """The one target in a source."""
    first, *others = load_targets(source, selection)
    if others:
        raise InputError(
            f"One network is needed here, and there are {len(others) + 1}: "
            f"{listing([target.name for target in (first, *others)], 3)}. "
            f"Choose one with --select{_example(first, others[0])}."
        )
    return first


def targets_in(contents: Sequence[Contents], selection: Selection) -> list[Target]:
    """The selected targets of sources that have been read."""
    band = parse_band(selection.band)
    _refuse_idle_options(contents, selection)
    dummies = _dummies(selection)
    targets = []
    for content in contents:
        for recording in _selected(content, selection.select):
            name = f"{content.name} {recording.label}".strip()
            target = to_target(one_sweep(recording, band), name)
            if dummies:
                target = _doubt_second_deembedding(deembed(target, *dummies), selection.column)
            targets.append(choose_ports(target, selection.ports))
    return targets


def _doubt_second_deembedding(target: Target, column: str | None) -> Target:
    if not re.search(r"de[-_]?emb", f"{target.name} {column}", re.IGNORECASE):
        return target
    doubt = "The data are named as de-embedded already: if they are, leave out --open and --short."
    return replace(target, notices=(*target.notices, doubt))


def _example(target: Target, other: Target) -> str:
    apart = (name for name, value in target.bias.items() if other.bias.get(name) != value)
    return next((f", as in --select {name}={target.bias[name]:g}" for name in apart), "")


def _selected(content: Contents, select: Select | None) -> list[Recording]:
    has_biases = bool(content.recordings[0].bias)
    return select_biases(content.recordings, select) if has_biases else content.recordings


def _refuse_idle_options(contents: Sequence[Contents], selection: Selection) -> None:
    names = listing([content.name for content in contents], 3)
    if selection.select and not any(content.recordings[0].bias for content in contents):
        raise InputError(f"There are no biases to select from in {names}. Leave out --select.")
    if selection.column and not any(content.columns for content in contents):
        raise InputError(f"There are no data sets to choose from in {names}. Leave out --column.")


def _dummies(selection: Selection) -> list[Target]:
    if selection.open is None and selection.short is not None:
        raise InputError("--short needs --open: the pads are removed before the leads. Add --open.")
    return [_dummy(source) for source in (selection.open, selection.short) if source is not None]


def _dummy(source: Source) -> Target:
    content = read_source(source)
    if len(content.recordings) > 1:
        raise InputError(
            f"The dummy {content.name} holds {len(content.recordings)} biases. "
            "Name a file with one sweep of the dummy."
        )
    [recording] = content.recordings
    dummy = to_target(one_sweep(recording), content.name)
    # Only doubts about its reading concern the fit, not what was done to its grid.
    return replace(dummy, notices=recording.notices)


def _named_apart(contents: Sequence[Contents]) -> list[Contents]:
    """Files of one name are told apart by their folders, and failing that by a number."""
    uses = Counter(content.name for content in contents)
    names = [
        content.name
        if uses[content.name] == 1
        else "/".join(PurePath(content.recordings[0].origin).parts[-2:])
        for content in contents
    ]
    uses, seen = Counter(names), Counter[str]()
    renamed = []
    for content, name in zip(contents, names, strict=True):
        seen[name] += 1
        renamed.append(replace(content, name=name if uses[name] == 1 else f"{name} #{seen[name]}"))
    return renamed
