"""A folder of samples, each stored as it arrives, with the table that `scalable fit` reads."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.data.export import touchstone_text
from spiceloop.data.load import Selection, Source, load_target
from spiceloop.data.target import Target
from spiceloop.errors import InputError
from spiceloop.files import json_text, read_document, write_files
from spiceloop.scalable.region import Region
from spiceloop.scalable.simulators import Simulator, point_text
from spiceloop.scalable.sweep import Sweep, admittance, complete_target
from spiceloop.scalable.table import table_text
from spiceloop.units import Band

STORE_FORMAT = 1
RECORD, TABLE = "sampling.json", "geometry.csv"


@dataclass(frozen=True)
class Sample:
    file: str
    geometry: Mapping[str, float]
    reason: str
    """Why it was taken: line, mesh, border, difference, passivity, extremum or check."""


class BudgetSpentError(Exception):
    """Another sample is wanted, and no more are allowed."""


@dataclass(frozen=True)
class Plan:
    region: Region
    simulator: Simulator
    band: Band | None
    most_samples: int
    announce: Callable[[int, Mapping[str, float]], None]
    """Told the number and the geometry of each sample, before it is simulated."""


class Store:
    def __init__(self, folder: Path, plan: Plan) -> None:
        self._folder, self._plan = folder, plan
        self._stored = self._read_record()
        # Samples outside the present region stay in the folder, and out of the model.
        self.samples = [s for s in self._stored if plan.region.allows(self._point(s))]
        self._targets = [self._load(folder / s.file, s.file) for s in self.samples]
        self.simulated = 0

    def take(self, geometry: Reals, reason: str) -> int:
        named = dict(zip(self._plan.region.names, geometry.tolist(), strict=True))
        for index, sample in enumerate(self.samples):
            if sample.geometry == named:
                return index
        if len(self.samples) >= self._plan.most_samples:
            raise BudgetSpentError
        self._plan.announce(len(self.samples) + 1, named)
        self._keep(self._plan.simulator.run(named), named, reason)
        return len(self.samples) - 1

    def sweep(self) -> Sweep:
        geometry = np.array([self._point(sample) for sample in self.samples])
        return Sweep.of(self._plan.region.names, geometry, self._targets)

    def _keep(self, target: Target, geometry: Mapping[str, float], reason: str) -> None:
        target = complete_target(replace(target, name=f"The sample at {point_text(geometry)}"))
        if self._targets and target.ports != self._targets[0].ports:
            raise InputError(
                f"{target.name} is a {target.ports}-port, and those before it are "
                f"{self._targets[0].ports}-ports. Mend the simulator."
            )
        sample = Sample(self._free_name(target.ports), geometry, reason)
        stored, names = [*self._stored, sample], self._plan.region.names
        record = {
            "format": STORE_FORMAT,
            "simulator": self._plan.simulator.identity,
            "samples": [asdict(each) for each in stored],
        }
        points = np.array([self._point(each) for each in stored])
        text = touchstone_text(target.frequencies, admittance(target.s), [point_text(geometry)])
        table = table_text(names, [each.file for each in stored], points)
        write_files(self._folder, {sample.file: text, RECORD: json_text(record), TABLE: table})
        self._stored = stored
        self.simulated += 1
        # Read back, so that a resumed run works on the very same numbers.
        self._targets.append(self._load(self._folder / sample.file, sample.file))
        self.samples.append(sample)

    def _free_name(self, ports: int) -> str:
        number = len(self._stored) + 1
        while (self._folder / (name := f"samples/{number:04d}.s{ports}p")).exists():
            number += 1
        return name

    def _point(self, sample: Sample) -> Reals:
        return np.array([sample.geometry[name] for name in self._plan.region.names])

    def _load(self, source: Source, name: str) -> Target:
        return replace(load_target(source, Selection(band=self._plan.band)), name=name)

    def _read_record(self) -> list[Sample]:
        """The stored samples. One whose file was deleted is forgotten, and can be taken again."""
        path = self._folder / RECORD
        if not path.exists():
            if (self._folder / TABLE).exists():
                raise InputError(
                    f"{self._folder} holds a {TABLE} that would be overwritten. Choose another "
                    "folder."
                )
            return []
        record = read_document(path, STORE_FORMAT)
        try:
            simulator = record["simulator"]
            samples = [
                Sample(str(s["file"]), {n: float(v) for n, v in s["geometry"].items()}, s["reason"])
                for s in record["samples"]
            ]
        except (AttributeError, KeyError, TypeError, ValueError):
            raise InputError(f"{path} is damaged. Restore it, or choose another folder.") from None
        samples = [sample for sample in samples if (self._folder / sample.file).exists()]
        for sample in samples:
            if set(sample.geometry) != set(self._plan.region.names):
                raise InputError(
                    f"{self._folder} holds samples over {', '.join(sample.geometry)}. Vary the "
                    "same parameters, or choose another folder."
                )
        if samples and simulator != self._plan.simulator.identity:
            raise InputError(
                f"{self._folder} holds samples from another simulator: {simulator}. Choose another "
                f"folder or, if the results are the same, change 'simulator' in {path} to: "
                f"{self._plan.simulator.identity}"
            )
        return samples
