"""Elements that act as one, made one. Pruning leaves such pairs, and cannot see them if tied."""

from dataclasses import replace
from itertools import combinations

from spiceloop.topology.candidates import Candidate
from spiceloop.topology.graph import GROUND, Part, Sketch, Topology


def merged(parent: Candidate) -> list[Sketch]:
    """The same network with like elements in series or in parallel made one, if there are any."""
    topology, values = _twins_joined(parent.topology), dict(parent.values)
    while pair := _acting_as_one(topology):
        own = {part.name: values[part.parameters[0]] for part in topology.parts}
        topology = topology.untied([part.parameters[0] for part in pair])
        values |= {p.name: own[p.name] for p in topology.parts if p.parameters == (p.name,)}
        (kept, gone), ends = pair, pair[0].ends
        a, b, in_parallel = own[kept.name], own[gone.name], {*kept.ends} == {*gone.ends}
        values[kept.name] = a + b if in_parallel == (kept.kind == "C") else a * b / (a + b)
        if not in_parallel:
            first, second = sorted({*kept.ends} ^ {*gone.ends})
            ends = first, second
        parts = (replace(p, ends=ends) if p.name == kept.name else p for p in topology.parts)
        topology = topology.with_parts(part for part in parts if part.name != gone.name)
    changed = topology is not parent.topology
    return [Sketch(topology, [values], parent.training_error, "merge")] if changed else []


def _acting_as_one(topology: Topology) -> tuple[Part, Part] | None:
    for first, second in combinations(_plain(topology), 2):
        shared = {*first.ends} & {*second.ends}
        if first.kind != second.kind or not shared:
            continue
        inner = shared.isdisjoint([GROUND, *topology.pins])
        meeting = sum(not shared.isdisjoint(part.ends) for part in topology.branches)
        if len(shared) == 2 or (inner and meeting == 2):
            return first, second
    return None


def _twins_joined(topology: Topology) -> Topology:
    """Inner nodes with the same values to the same neighbours are at one voltage."""
    plain = _plain(topology)
    first_with: dict[object, str] = {}
    for node in topology.nodes[topology.ports :]:
        parts = [part for part in topology.branches if node in part.ends]
        links = sorted((part.parameters, part.ends[part.ends[0] == node]) for part in parts)
        twin = first_with.setdefault(tuple(links), node)
        if twin != node and all(part in plain for part in parts):
            return topology.with_parts(part.moved(node, twin) for part in topology.parts)
    return topology


def _plain(topology: Topology) -> list[Part]:
    coupled = {name for part in topology.parts if part.kind == "K" for name in part.ends}
    return [part for part in topology.branches if part.kind != "T" and part.name not in coupled]
