"""What a fit found, and its form in result.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from spiceloop.arrays import Complexes
from spiceloop.data.target import Target

RESULT_FORMAT = 1

Status = Literal["ok", "at-bound", "undetermined", "fixed"]


@dataclass(frozen=True)
class Estimate:
    """One parameter's value, in SI units, and how far to trust it."""

    value: float
    low: float
    high: float
    stderr: float | None
    """None where it has no meaning: fixed, at a bound, or not seen by the data at all."""
    status: Status
    unit: str = ""
    range_inferred: bool = False

    def __float__(self) -> float:
        return self.value


@dataclass(frozen=True)
class Step:
    """The best cost so far, after `evaluations` candidates."""

    stage: str
    """The algorithm at work: ga, elitist-ga, least-squares or powell."""
    evaluations: int
    cost: float


@dataclass(frozen=True)
class Correlation:
    first: str
    second: str
    coefficient: float


@dataclass(frozen=True)
class Rival:
    """Another minimum that fits about as well. `values` holds the parameters that differ."""

    objective: float
    values: Mapping[str, float]


@dataclass(frozen=True, eq=False)
class TargetFit:
    """The model of one target."""

    target: Target
    parameters: Mapping[str, Estimate]
    """Shared parameters and this target's own, under their plain names."""
    y: Complexes
    """The model at the target's frequencies, simulated from `netlist` where there is one."""
    netlist: str | None
    """The text of model.cir; None when the model is a Python function."""
    objective: float

    @property
    def rms_s_error(self) -> float:
        return self.target.rms_s_error(self.y)


@dataclass(frozen=True, eq=False)
class FitResult:
    """A model fitted to one target, or jointly to several."""

    model: str
    method: str
    engine: str
    seed: int
    evaluations: int
    failures: int
    """Candidates that could not be simulated."""
    seconds: float
    objective_name: str
    parameters: Mapping[str, Estimate]
    """A parameter named in `each` appears once a target, as `gm0[0]`, `gm0[1]`, ..."""
    fits: tuple[TargetFit, ...]
    each: tuple[str, ...]
    history: tuple[Step, ...]
    correlations: tuple[Correlation, ...]
    rivals: tuple[Rival, ...]
    advice: tuple[str, ...]
    """What the data cannot determine and what to do about it, a sentence each."""
    notices: tuple[str, ...]
    """What was noticed about the files and the run."""
    finished: bool
    checked: bool
    """Whether the figures come from ngspice's run of the exported netlist."""

    @property
    def objective(self) -> float:
        return sum(fit.objective for fit in self.fits)

    @property
    def rms_s_error(self) -> float:
        counts = [len(fit.y) * int(fit.target.measured.sum()) for fit in self.fits]
        squares = sum(n * fit.rms_s_error**2 for n, fit in zip(counts, self.fits, strict=True))
        return float((squares / sum(counts)) ** 0.5)

    def to_json(self) -> dict[str, Any]:
        """The content of result.json."""
        return {
            "format": RESULT_FORMAT,
            "model": self.model,
            "method": self.method,
            "engine": self.engine,
            "seed": self.seed,
            "finished": self.finished,
            "checked": self.checked,
            "evaluations": self.evaluations,
            "failures": self.failures,
            "seconds": self.seconds,
            "objective": {"name": self.objective_name, "value": self.objective},
            "rms_s_error": self.rms_s_error,
            "parameters": _estimates_json(self.parameters),
            "correlations": [asdict(pair) for pair in self.correlations],
            "rivals": [{"objective": r.objective, "values": dict(r.values)} for r in self.rivals],
            "advice": list(self.advice),
            "notices": list(self.notices),
            "each": list(self.each),
            "targets": [self._target_json(fit) for fit in self.fits],
            "history": [asdict(step) for step in self.history],
        }

    def _target_json(self, fit: TargetFit) -> dict[str, Any]:
        frequencies = fit.target.frequencies
        return {
            "name": fit.target.name,
            "bias": dict(fit.target.bias),
            "ports": fit.target.ports,
            "points": len(frequencies),
            "band": [float(frequencies[0]), float(frequencies[-1])],
            "objective": fit.objective,
            "rms_s_error": fit.rms_s_error,
            "parameters": _estimates_json({name: fit.parameters[name] for name in self.each}),
        }


def _estimates_json(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    return {name: asdict(estimate) for name, estimate in estimates.items()}
