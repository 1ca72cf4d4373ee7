"""The circuits from which the search sets out, with start values read off the data."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import cache

import numpy as np

from spiceloop.circuit.expression import symbol_names
from spiceloop.circuit.library import library_paths
from spiceloop.circuit.load import load_circuit
from spiceloop.topology.device import Device, Kind, Mount
from spiceloop.topology.graph import GROUND, Part, Sketch, Topology, Values
from spiceloop.topology.levels import Levels

# What the library lacks. Each part is a name, two ends, and the parameter if it is not the name.
_OWN = {
    "parallel resonator": "Rt p1 p2, Lt p1 p2, Ct p1 p2",
    "crystal": "Rm p1 n1, Lm n1 n2, Cm n2 p2, C0 p1 p2",
    "two-section spiral": (
        "Rs1 p1 n1 Rs, Ls1 n1 mid Ls, Ls2 mid n2 Ls, Rs2 n2 p2 Rs, Cs p1 p2, Kh Ls1 Ls2 kh, "
        "Cox1 p1 sub1 Cox, Csi1 sub1 0 Csi, Rsi1 sub1 0 Rsi, "
        "Cox2 p2 sub2 Cox, Csi2 sub2 0 Csi, Rsi2 sub2 0 Rsi, Coxm mid subm, Rsim subm 0"
    ),
    "pi section": "Rs p1 n1, Ls n1 p2, Cox1 p1 0 Cox, Cox2 p2 0 Cox",
    "tee section": "Rs1 p1 n1 Rs, Ls1 n1 mid Ls, Ls2 mid n2 Ls, Rs2 n2 p2 Rs, Coxm mid 0",
    "line": "Rs1 p1 n1 Rline, Tline n1 n2 Zline tline, Rs2 n2 p2 Rline",
    "two half lines": "Tline1 p1 n1 Zline thalf, Rline n1 n2, Tline2 n2 p2 Zline thalf",
    "grounded windings": "Rpri p1 n1, Lpri n1 0, Rsec p2 n2, Lsec n2 0, Kps Lpri Lsec k",
    "windings": (
        "Rpri p1 n1, Lpri n1 p2, Rsec p3 n2, Lsec n2 p4, Kps Lpri Lsec k, "
        "Cps1 p1 p3 Cps, Cps2 p2 p4 Cps, Cx1 p1 p4 Cx, Cx2 p2 p3 Cx, "
        "Cop1 p1 0 Cop, Cop2 p2 0 Cop, Cos1 p3 0 Cos, Cos2 p4 0 Cos"
    ),
}
_FOR_KIND = {
    "inductor": ["spiral", "inductor-wideband", "smd-inductor", "two-section spiral"],
    "capacitor": ["interdigital", "mim-capacitor", "smd-capacitor"],
    "resistor": ["smd-resistor", "smd-capacitor", "parallel resonator"],
    "resonator": ["smd-capacitor", "parallel resonator", "crystal", "smd-inductor"],
    "line": ["line", "two half lines", "pi section", "tee section", "spiral"],
}
_NEED_TWO_PORTS = {"inductor-wideband", "two-section spiral", "interdigital", "mim-capacitor"}
_SIDED = re.compile(r"(Cox|Csi|Rsi|Cs)[12]")
_OTHER_KINDS: tuple[Kind, ...] = ("resonator", "resistor")
_FEED_ANGLES = np.array([0.1, 0.4, 1.0])
_STARTS = 24
_SCATTER = 1.0


def seeds(device: Device, rng: np.random.Generator) -> list[Sketch]:
    """Each start after the first is scattered about the values that the data suggest."""
    levels, sketches = Levels(device), []
    for topology in _topologies(device, levels):
        guess = {name: levels.guess(name, topology.origin) for name in topology.parameters}
        starts = [guess]
        for spread in np.exp(_SCATTER * rng.standard_normal((_STARTS, len(guess)))).tolist():
            scattered = zip(guess.items(), spread, strict=True)
            starts.append({n: v if levels.is_firm(n) else v * x for (n, v), x in scattered})
        sketches.append(Sketch(topology, starts))
    return sketches


def other_seeds(
    device: Device, best: Topology, values: Values, rng: np.random.Generator
) -> list[Sketch]:
    """For when the first seeds end poorly: feed lines, and the seeds of the other kinds."""
    sketches = [] if any(part.kind == "T" for part in best.parts) else [_fed(device, best, values)]
    if device.kind == "transformer":
        return sketches
    known = {topology.shape for topology in _topologies(device, Levels(device))}
    mounts: list[Mount] = ["series", "shunt"] if device.target.ports == 2 else ["one-port"]
    for mount in mounts:
        for kind in _OTHER_KINDS:
            for sketch in seeds(replace(device, kind=kind, mount=mount), rng):
                sketches += [] if sketch.topology.shape in known else [sketch]
                known.add(sketch.topology.shape)
    return sketches


def _fed(device: Device, topology: Topology, values: Values) -> Sketch:
    """The circuit behind a line at each port, as on a board or in a fixture."""
    parts, lines = list(topology.parts), []
    for pin, node in zip(topology.pins, topology.new_nodes(), strict=False):
        parts = [part.moved(pin, node) for part in parts]
        lines.append(Part(f"Tfeed{pin[1:]}", (pin, node), ("Zfeed", "tfeed"), "Feed line"))
    delays = _FEED_ANGLES / device.omega[-1]
    starts = [{**values, "Zfeed": device.target.z0, "tfeed": delay} for delay in delays.tolist()]
    return Sketch(topology.with_parts([*parts, *lines]), starts)


def _topologies(device: Device, levels: Levels) -> Iterator[Topology]:
    if device.kind == "transformer":
        yield _transformer(device, levels)
        return
    for name in _FOR_KIND[device.kind]:
        topology = _own(name, 2) if name in _OWN else _from_library(name)
        if device.mount == "series":
            yield from _with_and_without_ties(topology, device)
        elif name not in _NEED_TWO_PORTS:
            grounded = replace(topology.with_parts(p.moved("p2", GROUND) for p in topology.parts))
            grounded = replace(grounded, ports=1).tidied()
            yield grounded if device.mount == "one-port" else _in_shunt(grounded)


def _with_and_without_ties(topology: Topology, device: Device) -> Iterator[Topology]:
    tied = topology.with_parts(
        replace(part, parameters=(sided[1],))
        if (sided := _SIDED.fullmatch(part.parameters[0]))
        else part
        for part in topology.parts
    )
    if device.nearly_symmetric:
        yield tied
    else:
        yield topology


def _in_shunt(one_port: Topology) -> Topology:
    """The ports cannot share a node, or the model would have no Y."""
    lead = Part("Rthru", ("p1", "p2"), ("Rthru",), "The through between the ports")
    return replace(one_port, ports=2, parts=(*one_port.parts, lead))


def _transformer(device: Device, levels: Levels) -> Topology:
    """The secondary is turned, if need be, so that the coupling is positive."""
    ports = device.target.ports
    topology = _own("windings" if ports == 4 else "grounded windings", ports)
    pins = {f"p{place + 1}": f"p{port + 1}" for place, port in enumerate(device.order)}
    parts = []
    for part in topology.parts:
        first, second = (pins.get(end, end) for end in part.ends)
        turned = part.name == "Lsec" and levels.coupling < 0
        parts.append(replace(part, ends=(second, first) if turned else (first, second)))
    return topology.with_parts(parts)


def _own(name: str, ports: int) -> Topology:
    lines = (line.split() for line in _OWN[name].split(", "))
    parts = (Part(part, (a, b), tuple(values or [part])) for part, a, b, *values in lines)
    return Topology(ports, tuple(parts), name)


@cache
def _from_library(name: str) -> Topology:
    parts = (
        Part(e.card.name, (e.nodes[0], e.nodes[1]), tuple(symbol_names(e.values)))
        for e in load_circuit(library_paths()[name]).flat.elements
    )
    return Topology(2, tuple(parts), name)
