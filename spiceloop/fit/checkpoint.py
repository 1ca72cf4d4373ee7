"""checkpoint.json: the answers that a search has had so far.

A search is a fixed function of its seed and of those answers. To resume, it starts again and is
answered from the file up to where it stopped, so it ends exactly as if never disturbed. No
optimiser's state is stored, and a release that searches differently merely finds fewer answers.
"""

import base64
import hashlib
import time
import zlib
from pathlib import Path

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.errors import InputError
from spiceloop.files import json_text, read_document, write_files
from spiceloop.fit.problem import Problem

CHECKPOINT_FORMAT = 1
CHECKPOINT_NAME = "checkpoint.json"

_INTERVAL_SECONDS = 10.0
_MOST_CHARACTERS = 64 * 2**20


def digest(*parts: str | np.ndarray) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        hashed.update(part.encode() if isinstance(part, str) else np.ascontiguousarray(part).data)
    return hashed.hexdigest()[:32]


def fingerprint(problem: Problem, model: str) -> str:
    """Stands for all that the answers of a search depend on; `model` for the model itself."""
    stated = [(p.name, p.low, p.high, p.prior) for p in problem.parameters]
    words = f"{problem.engine.name} {problem.objective.name} {stated} {list(problem.each)}"
    data = (array for target in problem.targets for array in (target.frequencies, target.s))
    return digest(model, words, problem.counted, *data)


class Checkpoint:
    def __init__(self, folder: Path, fingerprint: str) -> None:
        self.path = folder / CHECKPOINT_NAME
        self._fingerprint = fingerprint
        self._answers: dict[str, str] = {}
        self._characters = 0
        self._due = time.monotonic() + _INTERVAL_SECONDS

    def load(self) -> bool:
        """Take up the stored answers; False if there is no file."""
        if not self.path.exists():
            return False
        document = read_document(self.path, CHECKPOINT_FORMAT)
        if document.get("fingerprint") != self._fingerprint:
            raise InputError(
                f"{self.path} belongs to another netlist, target or set of options. Repeat the "
                "command that made it, or leave out --resume to start afresh."
            )
        self._answers = dict(document.get("answers", {}))
        self._characters = sum(map(len, self._answers.values()))
        return True

    def recall(self, question: str) -> Reals | None:
        try:
            packed = zlib.decompress(base64.b64decode(self._answers[question]))
            return np.frombuffer(packed, "<f8").copy()
        except (KeyError, ValueError, zlib.error):  # a damaged answer is worked out again
            return None

    def remember(self, question: str, answer: Reals) -> None:
        if self._characters < _MOST_CHARACTERS:
            packed = zlib.compress(answer.astype("<f8").tobytes(), 1)
            self._answers[question] = base64.b64encode(packed).decode()
            self._characters += len(self._answers[question])
        if time.monotonic() > self._due:
            self.save()

    def save(self) -> None:
        document = {
            "format": CHECKPOINT_FORMAT,
            "fingerprint": self._fingerprint,
            "answers": self._answers,
        }
        write_files(self.path.parent, {self.path.name: json_text(document)})
        self._due = time.monotonic() + _INTERVAL_SECONDS

    def discard(self) -> None:
        self.path.unlink(missing_ok=True)
