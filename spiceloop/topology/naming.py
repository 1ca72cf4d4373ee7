"""Names and comments for the parts that the search adds."""

import re
from dataclasses import replace

from spiceloop.topology.graph import GROUND, Part, Topology, Values

# For each kind of place and set of elements: the ending of their names, and what they stand for.
_ROLES = {
    "cut": {
        "R": ("ser", "Series loss"),
        "L": ("ser", "Series inductance"),
        "C": ("ser", "Series capacitance"),
        "RL": ("sk", "Skin effect"),
        "RC": ("dl", "Lossy dielectric"),
        "RLC": ("tank", "Parallel resonance"),
    },
    "lead": {"R": ("lead", "Contact resistance"), "L": ("lead", "Lead inductance")},
    "across": {
        "R": ("par", "Parallel loss"),
        "L": ("par", "Parallel inductance"),
        "C": ("par", "Coupling capacitance"),
        "RL": ("ed", "Eddy currents"),
        "RC": ("cpl", "Lossy coupling"),
        "RLC": ("res", "Resonant branch"),
    },
    "ground": {
        "R": ("gnd", "Loss to ground"),
        "L": ("gnd", "Inductance to ground"),
        "C": ("gnd", "Capacitance to ground"),
        "RC": ("bulk", "Substrate branch"),
    },
}
_WIDER = {"lead": "cut", "ground": "across"}
_PLACES = {role: (place, key) for place, row in _ROLES.items() for key, (_, role) in row.items()}


def role_of(place: str, letters: str) -> tuple[str, str]:
    """The ending of the names, and the comment, for those elements in that kind of place."""
    return _ROLES[place].get(letters) or _ROLES[_WIDER[place]][letters]


def renamed(topology: Topology, values: Values) -> tuple[Topology, dict[str, float]]:
    """With parts named for what they are now: pruning may have taken their partners."""
    for old in topology.parameters:
        parts = topology.tied_to(old)
        stem, role = _present_role(topology, parts[0])
        if stem and parts[0].name.startswith(old):
            others = topology.with_parts(part for part in topology.parts if part not in parts)
            # An untied pair, such as Cox1 and Cox2, keeps sharing its stem.
            side = old[len(old.rstrip("0123456789")) :]
            free = side and not any(part.name == stem + side for part in others.parts)
            new = (stem if free and stem not in others.parameters else others.new_name(stem)) + side
            values = {**values, new: values[old]}
            topology = topology.with_parts(
                replace(part, name=new + part.name[len(old) :], parameters=(new,), role=role)
                if part in parts
                else part
                for part in topology.parts
            )
    return _renumbered(topology), {name: values[name] for name in topology.parameters}


def _present_role(topology: Topology, part: Part) -> tuple[str, str]:
    """A new stem and comment for a part; no stem if its name is still right."""
    if part.name.startswith("Csi") and topology.metal.intersection(part.ends):
        return "Cox", part.role
    place, letters = _PLACES.get(part.role, ("", ""))
    partners = [p for p in topology.parts if p.role == part.role and p.name[1:] == part.name[1:]]
    if len(letters) < 2 or len(partners) > 1:
        return "", part.role
    ending, role = role_of(
        "ground" if place == "across" and GROUND in part.ends else place, part.kind
    )
    return part.kind + ending, role


def _renumbered(topology: Topology) -> Topology:
    inner = [node for node in topology.nodes if re.fullmatch(r"n\d+", node)]
    names = {node: f"n{number}" for number, node in enumerate(inner, start=1)}
    return topology.with_parts(
        replace(part, ends=(names.get(first, first), names.get(second, second)))
        for part in topology.parts
        for first, second in [part.ends]
    )
