"""The result of `extract`, and the folder that it saves."""

import os
import re
from dataclasses import dataclass, fields
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Self

from spiceloop.data.export import to_network, touchstone_text
from spiceloop.errors import InputError
from spiceloop.files import PathLike, json_text, prepare_folder, read_document, write_files
from spiceloop.fit.result import RESULT_FORMAT, FitResult, TargetFit

if TYPE_CHECKING:
    import skrf

_RESULT_FILE = re.compile(r"model\.(cir|s\d+p)", re.IGNORECASE)


@dataclass(frozen=True, eq=False, repr=False)
class Extraction(FitResult):
    """Fitted values, with how far to trust them. `parameters` maps each name to an estimate."""

    @classmethod
    def of(cls, result: FitResult) -> Self:
        return cls(**{field.name: getattr(result, field.name) for field in fields(result)})

    @property
    def network(self) -> "skrf.Network":
        """The model at the target's frequencies; for a joint fit, at the first target's."""
        return self.networks[0]

    @property
    def networks(self) -> "tuple[skrf.Network, ...]":
        """The model of each target."""
        return tuple(to_network(fit.target.frequencies, fit.y, self.model) for fit in self.fits)

    def save(self, folder: PathLike) -> Path:
        """Write model.cir, model.sNp, report.html and result.json.

        A joint fit also writes each target's own model, as models/N.cir and models/N.sNp.
        """
        from spiceloop.report.extraction import extraction_page

        texts = self._model_files() | {"report.html": extraction_page(self)}
        write_result(folder, texts | {"result.json": json_text(self.to_json())})
        return Path(folder)

    def _model_files(self) -> dict[str, str]:
        texts = model_files(self.fits[0], "model")
        for index, fit in enumerate(self.fits if len(self.fits) > 1 else ()):
            texts |= model_files(fit, f"models/{index}")
        return texts

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={p.value:.6g}" for name, p in self.parameters.items())
        return f"<{self.model}: {values}; RMS S error {self.rms_s_error:.3g}>"


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during `extract`: the best so far, and the folder in which it was saved, if any."""

    def __init__(self, result: Extraction, folder: Path | None) -> None:
        super().__init__("the best values so far are in this exception's .result")
        self.result, self.folder = result, folder


def model_files(fit: TargetFit, stem: str) -> dict[str, str]:
    """One target's model as a netlist, where it has one, and as a Touchstone file."""
    target = fit.target
    network = touchstone_text(target.frequencies, fit.y, [f"spiceloop's model of {target.name}"])
    netlist = {f"{stem}.cir": fit.netlist} if fit.netlist else {}
    return netlist | {f"{stem}.s{target.ports}p": network}


def write_result(folder: PathLike, texts: dict[str, str]) -> None:
    """Write a result's files, and remove the models of an earlier one that they leave over."""
    earlier = _earlier_models(Path(folder))
    write_files(folder, texts)
    for name in earlier - set(texts):
        Path(folder, name).unlink(missing_ok=True)


def result_folder(out: PathLike | None, *inputs: object) -> Path | None:
    """The folder, made ready, unless the result would replace a file that it is made from."""
    if out is None:
        return None
    folder = prepare_folder(out)
    for given in chain(*(each if isinstance(each, list | tuple) else [each] for each in inputs)):
        path = Path(given).resolve() if isinstance(given, str | os.PathLike) else None
        if path and path.parent == folder.resolve() and _RESULT_FILE.fullmatch(path.name):
            raise InputError(f"The result would replace {given}. Choose another --out folder.")
    return folder


def interrupted(best: Extraction, folder: Path | None) -> Interrupted:
    """Save the best so far, but never over a finished result."""
    if folder and stored_result(folder).get("finished", (folder / "result.json").exists()):
        folder = folder / "unfinished"
    return Interrupted(best, folder and best.save(folder))


def _earlier_models(folder: Path) -> set[str]:
    """Only what the stored result.json accounts for: the folder may hold the user's files too."""
    targets = stored_result(folder).get("targets", [])
    if not targets or "ports" not in targets[0]:
        return set()
    stems = ["model", *(f"models/{index}" for index in range(len(targets)) if len(targets) > 1)]
    return {f"{stem}.{end}" for stem in stems for end in ("cir", f"s{targets[0]['ports']:d}p")}


def stored_result(folder: Path) -> dict:
    """The folder's result.json; empty if there is none that can be read."""
    try:
        return read_document(folder / "result.json", RESULT_FORMAT)
    except InputError:
        return {}
