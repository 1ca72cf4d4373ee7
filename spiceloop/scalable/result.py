"""What a scalable fit found, and its form in result.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.fit.result import RESULT_FORMAT
from spiceloop.scalable.faults import Fault
from spiceloop.scalable.model_file import Model
from spiceloop.scalable.passivity import Passivity
from spiceloop.scalable.sweep import Sweep, rms


@dataclass(frozen=True, eq=False)
class Trained:
    """A model, and how it does at geometries that had no part in making it."""

    model: Model
    structure: str
    unseen: Sweep
    predicted: Complexes
    """The S of `unseen`, by a model that never saw them."""
    training_error: float
    passivity: Passivity
    checked: bool = False
    """Whether `predicted` is ngspice's run of the exported netlist."""
    orders: tuple[tuple[int, float], ...] = ()
    """sse-nn: each order that was tried, and its error on the validation samples."""
    template_error: float | None = None
    """ec-nn: the error of the template when it is extracted at each geometry alone."""
    elements: Mapping[str, tuple[Reals, str]] = field(default_factory=dict)
    """ec-nn: each learned value at the model's samples, and its unit."""
    notices: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class ScalableResult:
    trained: Trained
    faulty: tuple[Fault, ...]
    notices: tuple[str, ...]
    seed: int
    seconds: float

    @property
    def kind(self) -> str:
        return self.trained.model.kind

    @property
    def errors(self) -> dict[str, float]:
        """The RMS of abs(dS) of each file that was left out."""
        unseen = self.trained.unseen
        return dict(zip(unseen.files, unseen.errors(self.trained.predicted).tolist(), strict=True))

    @property
    def rms_s_error(self) -> float:
        """At the geometries that were left out."""
        return rms(np.array(list(self.errors.values())))

    @property
    def max_s_error(self) -> float:
        return float(np.abs(self.trained.predicted - self.trained.unseen.s).max())

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        space = self.trained.model.space
        ends = zip(space.low.tolist(), space.high.tolist(), strict=True)
        return dict(zip(space.columns, ends, strict=True))

    def to_json(self) -> dict[str, Any]:
        """The content of result.json."""
        trained, model = self.trained, self.trained.model
        return {
            "format": RESULT_FORMAT,
            "kind": self.kind,
            "structure": trained.structure,
            "seed": self.seed,
            "seconds": self.seconds,
            "checked": trained.checked,
            "ports": model.ports,
            "band": model.frequencies[[0, -1]].tolist(),
            "samples": len(model.space.samples),
            "parameters": ranges_json(self.ranges),
            "rms_s_error": self.rms_s_error,
            "max_s_error": self.max_s_error,
            "training_rms_s_error": trained.training_error,
            "template_rms_s_error": trained.template_error,
            "orders": [{"order": order, "rms_s_error": error} for order, error in trained.orders],
            "passivity": {"passive": trained.passivity.holds, **asdict(trained.passivity)},
            "faulty": [{"file": fault.file, "reason": fault.reason} for fault in self.faulty],
            "unseen": [{"file": file, "rms_s_error": e} for file, e in self.errors.items()],
            "notices": list(self.notices),
        }


def ranges_json(ranges: Mapping[str, tuple[float, float]]) -> dict[str, dict[str, float]]:
    return {name: {"low": low, "high": high} for name, (low, high) in ranges.items()}
