"""`spiceloop.simulate`: a netlist's network parameters at given values."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spiceloop import limits
from spiceloop.arrays import Complexes, Reals
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.load import load_circuit
from spiceloop.circuit.parameters import Params, parse_ranges
from spiceloop.data.export import to_network, touchstone_text
from spiceloop.engines.choice import UNCHECKED, choose_engine, make_engine
from spiceloop.errors import InputError, SpiceloopError
from spiceloop.files import PathLike, ports_in_name, read_document, write_files
from spiceloop.fit.result import RESULT_FORMAT
from spiceloop.units import engineering, parse_frequency

if TYPE_CHECKING:
    import skrf


@dataclass(frozen=True, eq=False)
class Simulation:
    model: str
    engine: str
    frequencies: Reals
    y: Complexes
    notices: tuple[str, ...]

    @property
    def network(self) -> "skrf.Network":
        return to_network(self.frequencies, self.y, self.model)

    def to_json(self) -> dict[str, Any]:
        return {
            "model": self.model,
            "engine": self.engine,
            "ports": self.y.shape[-1],
            "frequencies": self.frequencies.tolist(),
            "y": np.stack([self.y.real, self.y.imag], axis=-1).tolist(),
            "notices": list(self.notices),
        }

    def save(self, path: PathLike) -> Path:
        """Write a Touchstone file, whose name must end in .sNp for the N ports."""
        path, ports = Path(path), self.y.shape[-1]
        if ports_in_name(path) != ports:
            raise InputError(f"{path} is no name for {ports}-port data. End it in .s{ports}p.")
        text = touchstone_text(self.frequencies, self.y, [f"{self.model}, simulated by spiceloop"])
        write_files(path.parent, {path.name: text})
        return path


def simulate(
    netlist: PathLike,
    freq: str | Sequence[float] | Reals,
    *,
    params: Params | None = None,
    values: PathLike | None = None,
    engine: str | None = None,
    out: PathLike | None = None,
) -> Simulation:
    """Simulate a netlist at `freq`: `"LO:HI:N"`, `"LO:HI:N:log"` or rising frequencies in hertz.

    A template's parameters come from `params`, and else from `values`, a result.json. If the name
    `out` has one port fewer than the netlist has pins, the last pin is the reference.
    """
    frequencies, engine_name = _frequencies(freq), choose_engine(engine, workers=1)
    stored = _stored_values(values) if values else {}
    circuit = load_circuit(netlist, {**stored, **parse_ranges(params)})
    if circuit.free_names:
        raise InputError(
            f"{circuit.path} needs a value for {', '.join(circuit.free_names)}. Add --param "
            "NAME=VALUE for each, or --values with a result.json."
        )
    simulator = make_engine(engine_name, circuit, _ports(circuit, out), np.empty(0), workers=1)
    y = simulator.admittance(np.empty((1, 0)), frequencies)[0]
    if (failed := ~np.isfinite(y).all(axis=(1, 2))).any():
        where = engineering(float(frequencies[failed][0]), "Hz")
        raise SpiceloopError(f"{circuit.path} has no solution from {where} on. Check its values.")
    fell_back = engine is None and engine_name == "native"
    notices = (*circuit.notices, *[UNCHECKED] * fell_back)
    simulation = Simulation(circuit.name, engine_name, frequencies, y, notices)
    if out is not None:
        simulation.save(out)
    return simulation


def _ports(circuit: Circuit, out: PathLike | None) -> int:
    named = ports_in_name(out) if out is not None else None
    if named is None:
        return circuit.ports
    circuit.check_ports(named, str(out))
    return named


def _stored_values(path: PathLike) -> dict[str, float]:
    document = read_document(path, RESULT_FORMAT)
    if document.get("each") or "parameters" not in document:
        raise InputError(
            f"{path} holds no single set of values. Simulate one of the fit's own .cir files."
        )
    return {name: estimate["value"] for name, estimate in document["parameters"].items()}


def _frequencies(freq: str | Sequence[float] | Reals) -> Reals:
    frequencies = _grid(freq) if isinstance(freq, str) else np.array(freq, float).ravel()
    rising = np.all(np.diff(frequencies, prepend=0) > 0) and np.isfinite(frequencies).all()
    if not len(frequencies) or not rising:
        raise InputError("The frequencies must be above 0 Hz and rising. Correct --freq.")
    return frequencies


def _grid(text: str) -> Reals:
    parts = text.lower().split(":")
    if (
        len(parts) < 3
        or not parts[2].strip().isdecimal()
        or parts[3:] not in ([], ["log"], ["lin"])
    ):
        raise InputError(f"--freq {text} is not LO:HI:N. Write it like 100MHz:20GHz:201[:log].")
    low, high, count = parse_frequency(parts[0]), parse_frequency(parts[1]), int(parts[2])
    if count > limits.POINTS:
        raise InputError(f"--freq {text} has over {limits.POINTS:,} points. Ask for fewer.")
    spread = np.geomspace if parts[3:] == ["log"] and min(low, high) > 0 else np.linspace
    return spread(low, high, count)
