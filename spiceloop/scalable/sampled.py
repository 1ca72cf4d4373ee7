"""What an adaptive sampling found, and its form in result.json."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from spiceloop.fit.result import RESULT_FORMAT
from spiceloop.scalable.polynomial import PolynomialModel
from spiceloop.scalable.region import Region
from spiceloop.scalable.result import ranges_json
from spiceloop.scalable.store import Sample


@dataclass(frozen=True, eq=False)
class Sampled:
    region: Region
    constraints: tuple[str, ...]
    samples: tuple[Sample, ...]
    simulated: int
    """How many of the samples were made by this run, and not found in the folder."""
    model: PolynomialModel
    accuracy: float
    """The largest abs(dS) that was asked for, in dB."""
    estimates: Mapping[int, float]
    """The estimate of the largest abs(dS) in dB, by the number of samples."""
    reached: bool
    notices: tuple[str, ...]
    seed: int
    seconds: float

    @property
    def ranges(self) -> dict[str, tuple[float, float]]:
        """As the constraints have tightened them."""
        ends = zip(self.region.low.tolist(), self.region.high.tolist(), strict=True)
        return dict(zip(self.region.names, ends, strict=True))

    @property
    def error_db(self) -> float | None:
        """The last estimate; None if the run ended before there was a model to judge."""
        return self.estimates.get(len(self.samples))

    def to_json(self) -> dict[str, Any]:
        """The content of result.json."""
        return {
            "format": RESULT_FORMAT,
            "structure": self.model.structure,
            "seed": self.seed,
            "seconds": self.seconds,
            "parameters": ranges_json(self.ranges),
            "constraints": list(self.constraints),
            "accuracy": self.accuracy,
            "error_db": self.error_db,
            "reached": self.reached,
            "simulated": self.simulated,
            "samples": [asdict(sample) for sample in self.samples],
            "notices": list(self.notices),
        }
