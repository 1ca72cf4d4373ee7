"""What a batch keeps in memory of each die."""

import json
import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from spiceloop.fit.result import Estimate
from spiceloop.wafer.work import Failure, Texts


@dataclass(frozen=True, slots=True)
class Row:
    """One file of a batch. The whole of its result is in its `folder`."""

    file: str
    status: Literal["ok", "failed", "pending"]
    folder: str | None = None
    """The name of its subfolder, if it has a result."""
    parameters: Mapping[str, Estimate] = field(default_factory=dict)
    rms_s_error: float | None = None
    objective: float | None = None
    biases: tuple[float, ...] = ()
    """In a joint fit of several biases, the values that `gm0[0]`, `gm0[1]`, ... belong to."""
    notices: tuple[str, ...] = ()
    reused: bool = False
    """Whether an earlier run had made the result."""
    cause: str | None = None
    """Why it failed."""
    bad_input: bool = False

    @property
    def doubtful(self) -> list[str]:
        """The parameters that are at a bound or undetermined."""
        return [name for name, e in self.parameters.items() if e.status not in ("ok", "fixed")]


def fitted_row(file: str, folder: str, texts: Texts, reused: bool) -> Row:
    result = json.loads(texts["result.json"], object_hook=_sharing_words)
    own_name = re.compile(rf"(?<!\S)({re.escape(file)}|{re.escape(os.path.basename(file))})(?!\w)")
    return Row(
        file,
        "ok",
        folder,
        {name: Estimate(**estimate) for name, estimate in result["parameters"].items()},
        result["rms_s_error"],
        result["objective"]["value"],
        _swept_values([target["bias"] for target in result["targets"]]),
        # Without the file's name, a notice that concerns every file is one sentence.
        tuple(sys.intern(own_name.sub("the file", notice)) for notice in result["notices"]),
        reused,
    )


def failed_row(file: str, failure: Failure) -> Row:
    return Row(file, "failed", cause=failure.cause, bad_input=failure.bad_input)


def _sharing_words(entries: dict[str, Any]) -> dict[str, Any]:
    """Thousands of rows then hold one copy of each name, unit and status."""
    return {sys.intern(k): sys.intern(v) if isinstance(v, str) else v for k, v in entries.items()}


def _swept_values(biases: list[dict[str, float]]) -> tuple[float, ...]:
    sweeps = (tuple(bias[name] for bias in biases) for name in biases[0] if len(biases) > 1)
    return next((values for values in sweeps if len(set(values)) == len(biases)), ())
