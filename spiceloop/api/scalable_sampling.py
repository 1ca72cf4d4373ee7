"""`spiceloop.scalable_sample`: choose and simulate geometries until a model is accurate."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from spiceloop.api.scalable_fitting import write_model
from spiceloop.circuit.parameters import Params, parse_ranges
from spiceloop.data.load import Source
from spiceloop.errors import InputError
from spiceloop.files import PathLike, json_text, prepare_folder
from spiceloop.fit.search import SearchOptions
from spiceloop.scalable.maps import sample_adaptively
from spiceloop.scalable.polynomial import fit_polynomial
from spiceloop.scalable.region import Region
from spiceloop.scalable.sampled import Sampled
from spiceloop.scalable.simulators import make_simulator, point_text
from spiceloop.scalable.store import BudgetSpentError, Plan, Store
from spiceloop.scalable.training import Progress
from spiceloop.units import Band, parse_band


@dataclass(frozen=True, eq=False, repr=False)
class Sampling(Sampled):
    """The samples that were taken, and the polynomial model of them."""

    def save(self, folder: PathLike) -> Path:
        """Write model.json, result.json and report.html. The samples are stored already."""
        from spiceloop.report.scalable_sampling import sampling_page

        texts = {"report.html": sampling_page(self), "result.json": json_text(self.to_json())}
        write_model(folder, self.model, texts)
        return Path(folder)

    def __repr__(self) -> str:
        verdict = "reach" if self.reached else "do not reach"
        return f"<{len(self.samples)} samples, which {verdict} {self.accuracy:g} dB>"


def scalable_sample(
    simulator: Callable[..., Source] | str | Sequence[str],
    ranges: Params,
    *,
    out: PathLike,
    constraints: str | Sequence[str] | None = None,
    accuracy: float = -50,
    max_samples: int = 200,
    band: Band | None = None,
    seed: int = 0,
    progress: Progress | None = None,
) -> Sampling:
    """Simulate geometries, chosen adaptively, until abs(dS) of a model is below `accuracy` dB.

    `simulator` is a function of the parameters that returns an `skrf.Network` or a path, or a
    command with `{NAME}` for each parameter and `{out}` for the Touchstone file to write:

        scalable_sample(spiral, {"W": (10, 30), "S": (5, 15)}, out="run", constraints="3W+S<=70")

    Each sample is stored in `out` as it arrives, and the same call resumes a stopped run.
    """
    began, say = time.perf_counter(), progress or (lambda text: None)
    stated = _ranges(ranges)
    written = [constraints] if isinstance(constraints, str) else list(constraints or ())
    region = Region.parse(stated, written)
    _check_goal(accuracy, max_samples)
    parse_band(band)
    rng = np.random.default_rng(SearchOptions(seed=seed).seed)
    source = make_simulator(simulator, region.names, Path(out))
    estimates: dict[int, float] = {}

    def announce(number: int, geometry: Mapping[str, float]) -> None:
        so_far = f"; error about {estimates[max(estimates)]:.0f} dB" if estimates else ""
        say(f"sample {number}: {point_text(geometry)}{so_far}")

    def estimated(error: float) -> None:
        estimates[len(store.samples)] = 20 * math.log10(max(error, 1e-16))

    store = Store(prepare_folder(out), Plan(region, source, band, max_samples, announce))
    try:
        reached = sample_adaptively(region, store, 10 ** (accuracy / 20), rng, estimated)
    except BudgetSpentError:
        reached = False
    result = Sampling(
        region=region,
        constraints=tuple(written),
        samples=tuple(store.samples),
        simulated=store.simulated,
        model=fit_polynomial(store.sweep()),
        accuracy=float(accuracy),
        estimates=estimates,
        reached=reached,
        notices=(*_range_notices(stated, region), *([] if reached else [_unreached(accuracy)])),
        seed=int(seed),
        seconds=time.perf_counter() - began,
    )
    result.save(out)
    return result


def _ranges(ranges: Params) -> dict[str, tuple[float, float]]:
    try:
        return parse_ranges(ranges)
    except InputError as error:
        message = str(error).replace("--param", "--range").replace("NAME=VALUE or ", "")
        raise InputError(message) from None


def _check_goal(accuracy: float, max_samples: int) -> None:
    if not -200 <= accuracy < 0:
        raise InputError(f"--accuracy is {accuracy:g}. Give decibels below zero, such as -55.")
    if max_samples < 3:
        raise InputError(f"--max-samples is {max_samples}. Allow 3 or more.")


def _range_notices(stated: Mapping[str, tuple[float, float]], region: Region) -> list[str]:
    return [
        f"The constraints tighten {name} to the range {low:.5g} to {high:.5g}."
        for name, low, high in zip(region.names, region.low, region.high, strict=True)
        if high - low < (1 - 1e-9) * np.ptp(stated[name])
    ]


def _unreached(accuracy: float) -> str:
    return (
        f"The samples do not confirm {accuracy:g} dB. Run again with a larger --max-samples, "
        "unless the simulator's own noise is above that level."
    )
