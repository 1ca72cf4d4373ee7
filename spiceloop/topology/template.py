"""A topology as a circuit for the engines, and as a template for the user."""

from collections.abc import Callable, Sequence
from itertools import groupby
from pathlib import Path

from spiceloop.circuit.cards import Card, Origin, comment_line
from spiceloop.circuit.circuit import Circuit
from spiceloop.circuit.expression import Symbol
from spiceloop.circuit.netlist import Netlist, Subcircuit
from spiceloop.circuit.parameters import Parameter
from spiceloop.circuit.symbolic import Slots
from spiceloop.topology.graph import GROUND, Part, Topology

_SPICE_SCALES = {
    **{"t": 1e12, "g": 1e9, "Meg": 1e6, "k": 1e3, "": 1.0},
    **{"m": 1e-3, "u": 1e-6, "n": 1e-9, "p": 1e-12, "f": 1e-15},
}


def to_circuit(
    topology: Topology, name: str = "candidate", pins: Sequence[str] | None = None
) -> Circuit:
    """Built directly: rendering and checking a template would cost as much as a refit."""
    origin, slots = Origin(Path(name), 0), Slots()
    header = Card(" ".join([".subckt", name, *(pins or topology.pins)]), origin)
    cards = tuple(
        Card(" ".join(_words(part, lambda value: slots.mark(Symbol(value)))), origin)
        for part in topology.parts
    )
    netlist = Netlist(Subcircuit(header, cards), (), ())
    names = tuple(topology.parameters)
    return Circuit(origin.path, netlist, slots.expressions, names, {}, {}, None, ())


def template_text(
    topology: Topology, name: str, parameters: Sequence[Parameter], remarks: Sequence[str]
) -> str:
    """A template that `spiceloop extract` fits again, within the parameters' ranges."""
    lines = [*map(comment_line, remarks), "*@objective s"]
    lines += [f"*@fit {p.name} {_number(p.low)} {_number(p.high)}" for p in parameters]
    lines.append(" ".join([".subckt", name, *topology.pins]))
    widest = max(len(part.name) for part in topology.parts)
    for role, parts in groupby(topology.parts, key=lambda part: part.role):
        lines += [f"* {role}"] if role else []
        for part in parts:
            element, *ends, value = _words(part, lambda value: f"{{{{ {value} }}}}")
            lines.append(" ".join([element.ljust(widest), *(end.ljust(4) for end in ends), value]))
    return "\n".join([*lines, ".ends"]) + "\n"


def _words(part: Part, value: Callable[[str], str]) -> list[str]:
    first, second = part.ends
    if part.kind == "T":
        impedance, delay = map(value, part.parameters)
        return [part.name, first, GROUND, second, GROUND, f"z0={impedance} td={delay}"]
    return [part.name, first, second, value(part.parameters[0])]


def _number(value: float) -> str:
    if 0.01 <= value < 1:
        return f"{value:.6g}"
    suffix = next((key for key, scale in _SPICE_SCALES.items() if value >= scale), "f")
    return f"{value / _SPICE_SCALES[suffix]:.6g}{suffix}"
