"""What makes a sample: a Python function, or a command that is run without a shell."""

import os
import re
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from spiceloop.data.load import Source, load_target
from spiceloop.data.target import Target
from spiceloop.errors import InputError, SpiceloopError, suggest

LOG = "simulator.log"
_PLACEHOLDER = re.compile(r"\{([A-Za-z]\w*)\}")
_QUOTED_LINES = 5


@dataclass(frozen=True)
class Simulator:
    identity: str
    """Tells it from another simulator, whose samples must not be mixed with its own."""
    run: Callable[[Mapping[str, float]], Target]


def make_simulator(
    given: Callable[..., Source] | str | Sequence[str], names: Sequence[str], folder: Path
) -> Simulator:
    if callable(given):
        name = getattr(given, "__name__", type(given).__name__)
        return Simulator(f"the function {name}", lambda geometry: load_target(given(**geometry)))
    words = _words(given)
    _check_command(words, names)
    return Simulator(shlex.join(words), lambda geometry: _run(words, geometry, folder))


def point_text(geometry: Mapping[str, float]) -> str:
    return ", ".join(f"{name} = {value:.12g}" for name, value in geometry.items())


def _words(command: str | Sequence[str]) -> list[str]:
    words = [command] if isinstance(command, str) else [os.fspath(word) for word in command]
    try:
        return shlex.split(words[0]) if len(words) == 1 else words
    except ValueError as error:
        raise InputError(f"The command cannot be read: {error}. Check its quotes.") from None


def _check_command(words: Sequence[str], names: Sequence[str]) -> None:
    used = {name for word in words for name in _PLACEHOLDER.findall(word)}
    for name in (*names, "out"):
        if name not in used:
            others = sorted(used - {*names, "out"})
            hint = f" It has {{{others[0]}}}. {suggest(others[0], [name])}" if others else ""
            meaning = "the Touchstone file to write" if name == "out" else "that parameter's value"
            raise InputError(f"The command lacks {{{name}}}, which stands for {meaning}.{hint}")
    if shutil.which(words[0]) is None:
        raise InputError(f"{words[0]} is not a program that can be run. Check its path and mode.")


def _run(words: Sequence[str], geometry: Mapping[str, float], folder: Path) -> Target:
    log, where = folder / LOG, f"The simulator, at {point_text(geometry)},"
    with tempfile.TemporaryDirectory(prefix=".running-", dir=folder) as scratch:
        out = Path(scratch, "sample").absolute()
        values = {name: f"{value:.12g}" for name, value in geometry.items()} | {"out": str(out)}
        command = [_PLACEHOLDER.sub(lambda m: values.get(m[1], m[0]), word) for word in words]
        try:
            with open(log, "wb") as sink:
                ended = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=sink, stderr=sink)
        except OSError as error:
            raise InputError(f"{words[0]} cannot be run: {error.strerror}. Check it.") from None
        written = [*out.parent.glob("sample.[sS]*[pP]"), *out.parent.glob("sample.ts"), out]
        result = next((path for path in written if path.is_file()), None)
        if ended.returncode or result is None:
            cause = (
                f"ended with status {ended.returncode}" if ended.returncode else "wrote no {out}"
            )
            raise SpiceloopError(
                f"{where} {cause}{_last_words(log)}. Its output is in {log}. The samples so far "
                "are stored: mend it, and run this again."
            )
        try:
            return load_target(result)
        except InputError as error:
            raise InputError(f"{where} wrote a file that cannot be used. {error}") from None


def _last_words(log: Path) -> str:
    with open(log, "rb") as file:
        file.seek(max(0, log.stat().st_size - 600))
        lines = [line.strip() for line in file.read().decode(errors="replace").splitlines()]
    said = [line for line in lines if line][-_QUOTED_LINES:]
    return f", saying: {' / '.join(said).rstrip('.')}" if said else ""
