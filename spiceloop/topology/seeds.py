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
from spiceloop.topology.windings import transformer_seeds

# What the library lacks. Each part is a name, two ends, and the parameter if it is not the name.
_OWN = {
    "parallel resonator": "Rt p1 p2, Lt p1 p2, Ct p1 p2",
    "crystal": "Rm p1 n1, Lm n1 n2, Cm n2 p2, C0 p1 p2",
    "two-section spiral": (
        "Rs1 p1 n1 Rs, Ls1 n1 mid Ls, Ls2 mid n2 Ls, Rs2 n2 p2 Rs, Cs p1 p2, Kh Ls1 Ls2 kh, "
        "Cox1 p1 sub1 Cox, Csi1 sub1 0 Csi, Rsi1 sub1 0 Rsi, "
        "Cox2 p2 sub2 Cox, Csi2 sub2 0 Csi, Rsi2 sub2 0 Rsi, Coxm mid subm, Rsim subm 0"
    ),
    "pi section": "Rs p1 n1, Ls n1 p2, Cox1 p1 0, Cox2 p2 0",
    "tee section": "Rs1 p1 n1 Rs, Ls1 n1 mid Ls, Ls2 mid n2 Ls, Rs2 n2 p2 Rs, Coxm mid 0",
    "line": "Rs1 p1 n1 Rline, Tline n1 n2 Zline tline, Rs2 n2 p2 Rline",
    "two half lines": "Tline1 p1 n1 Zline thalf, Rline n1 n2, Tline2 n2 p2 Zline thalf",
    "grounded windings": "Rpri p1 n1, Lpri n1 0, Rsec p2 n2, Lsec n2 0, Kps Lpri Lsec k",
}
_FOR_KIND = {
    "inductor": ["spiral", "inductor-wideband", "smd-inductor", "two-section spiral"],
    "capacitor": ["interdigital", "mim-capacitor", "smd-capacitor"],
    "resistor": ["smd-resistor", "smd-capacitor", "parallel resonator", "pi section"],
    "resonator": ["smd-capacitor", "parallel resonator", "crystal", "smd-inductor"],
    "line": ["line", "two half lines", "pi section", "tee section", "spiral"],
}
_NEED_TWO_PORTS = {
    "pi section",
    "inductor-wideband",
    "two-section spiral",
    "interdigital",
    "mim-capacitor",
}
_SIDED = re.compile(r"(Cox|Csi|Rsi|Cs)[12]")
_OTHER_KINDS: tuple[Kind, ...] = ("resonator", "resistor")
_FEED_ANGLES = np.array([0.1, 0.4, 1.0])
_DELAYS = 19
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
    sketches = []
    if all(part.kind != "T" for part in best.parts):
        delays = (_FEED_ANGLES / device.omega[-1]).tolist()
        starts = [{**values, "Zfeed": device.target.z0, "tfeed": delay} for delay in delays]
        sketches.append(Sketch(_fed(best), starts))
    if device.target.ports == 4:
        return sketches
    known = {topology.shape for topology in _topologies(device, Levels(device))}
    mounts: list[Mount] = ["series", "shunt"] if device.target.ports == 2 else ["one-port"]
    for mount in mounts:
        sketches += _behind_long_feeds(replace(device, mount=mount))
        for kind in _OTHER_KINDS:
            for sketch in seeds(replace(device, kind=kind, mount=mount), rng):
                sketches += [] if sketch.topology.shape in known else [sketch]
                known.add(sketch.topology.shape)
    return sketches


def _fed(topology: Topology) -> Topology:
    """The circuit behind a line at each port, as on a board or in a fixture."""
    parts, lines = list(topology.parts), []
    for pin, node in zip(topology.pins, topology.new_nodes(), strict=False):
        parts = [part.moved(pin, node) for part in parts]
        lines.append(Part(f"Tfeed{pin[1:]}", (pin, node), ("Zfeed", "tfeed"), "Feed line"))
    return topology.with_parts([*parts, *lines])


def _behind_long_feeds(device: Device) -> Iterator[Sketch]:
    """Simple parts, with start values read off the data as they are behind each likely delay."""
    target, omega = device.target, device.omega
    strongest = np.argmax(np.abs(target.s[:, :, 0]).mean(axis=0))
    lag = -np.unwrap(np.angle(target.s[:, strongest, 0]))
    # The part itself turns the phase by anything from half a turn forward to a whole turn back.
    delays = (lag[-1] - lag[0] - np.linspace(-np.pi, 2 * np.pi, _DELAYS)) / (2 * np.ptp(omega))
    behind = {}
    for delay in delays[delays > 0].tolist():
        s = target.s * np.exp(2j * omega * delay)[:, None, None]
        behind[delay] = Levels(replace(device, target=replace(target, s=s), kind="resonator"))
    for name in ("smd-capacitor", "parallel resonator") if behind else ():
        part = _mounted(_named(name), device)
        starts = [
            {key: levels.guess(key, name) for key in part.parameters}
            | {"Zfeed": target.z0, "tfeed": delay}
            for delay, levels in behind.items()
        ]
        yield Sketch(_fed(part), starts)


def _topologies(device: Device, levels: Levels) -> Iterator[Topology]:
    if device.target.ports == 4:
        yield from transformer_seeds(device, levels.coupling)
    elif device.kind == "transformer":
        yield _grounded_windings(levels.coupling)
    for name in _FOR_KIND.get(device.kind, ()):
        if device.mount == "series" or name not in _NEED_TWO_PORTS:
            yield _mounted(_named(name), device)


def _mounted(topology: Topology, device: Device) -> Topology:
    """A circuit between p1 and p2, put where the part lies."""
    if device.mount == "series":
        return _tied(topology) if device.nearly_symmetric else topology
    parts = (part.moved("p2", GROUND) for part in topology.parts)
    one_port = replace(topology.with_parts(parts), ports=1).tidied()
    if device.mount == "one-port":
        return one_port
    # The ports cannot share a node, or the model would have no Y.
    through = Part("Rthru", ("p1", "p2"), ("Rthru",), "The through between the ports")
    return replace(one_port, ports=2, parts=(*one_port.parts, through))


def _tied(topology: Topology) -> Topology:
    sided = ((part, _SIDED.fullmatch(part.parameters[0])) for part in topology.parts)
    return topology.with_parts(
        replace(p, parameters=(stem[1],)) if stem else p for p, stem in sided
    )


def _grounded_windings(coupling: float) -> Topology:
    """The secondary is turned, if need be, so that the coupling is positive."""
    topology = _named("grounded windings")
    return topology.with_parts(
        replace(part, ends=(part.ends[1], part.ends[0])) if turned else part
        for part in topology.parts
        for turned in [part.name == "Lsec" and coupling < 0]
    )


@cache
def _named(name: str) -> Topology:
    if name in _OWN:
        lines = (line.split() for line in _OWN[name].split(", "))
        parts = [Part(part, (a, b), tuple(values or [part])) for part, a, b, *values in lines]
    else:
        parts = [
            Part(e.card.name, (e.nodes[0], e.nodes[1]), tuple(symbol_names(e.values)))
            for e in load_circuit(library_paths()[name]).flat.elements
        ]
    return Topology(2, tuple(parts), name)
