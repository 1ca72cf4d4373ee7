"""Edits that add no element: removing one, merging two that act as one, and freeing tied ones."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from spiceloop.topology.candidates import Candidate, Tangent
from spiceloop.topology.graph import GROUND, Part, Sketch, Topology
from spiceloop.topology.growth import Price, shifted

_GONE = 1e-6
# The larger the damage, the less a linear estimate of its repair is worth.
_BELIEVED = 0.998


def pruned(tangent: Tangent, price: Price, count: int) -> list[Sketch]:
    """The `count` removals that cost least once the other values have made up for them."""
    parent = tangent.candidate
    topology, size = parent.topology, len(parent.row)
    # Taking a value to zero is a log shift of -1, to first order, and to infinity one of +1.
    makeup = tangent.inverse / np.diag(tangent.inverse)[:, None]
    factors = np.array([[np.ones_like(makeup), *shifted(sign * makeup)] for sign in (-1, 1)])
    own = np.arange(size)
    factors[0, :, own, own], factors[1, :, own, own] = _GONE, 1 / _GONE
    rows = parent.row * factors.swapaxes(1, 2)  # [to zero or infinity, parameter, start, column]
    with np.errstate(all="ignore"):
        residuals = tangent.residuals_at(rows.reshape(-1, size)).reshape(*rows.shape[:3], -1)
        pulls = residuals @ tangent.jacobian.T
        steps = pulls @ tangent.inverse
        # The value that is gone takes no part in what the others can still repair.
        lost = steps[:, own, :, own].swapaxes(0, 1) ** 2 / np.diag(tangent.inverse)[:, None]
        repaired = np.sum(pulls * steps, axis=-1) - lost
        costs = np.sum(residuals**2, axis=-1) - _BELIEVED * repaired
    errors = np.sqrt(np.maximum(np.nan_to_num(costs, nan=np.inf).min(axis=-1), tangent.cost))
    sketches: list[Sketch] = []
    for flat in np.argsort(errors, axis=None):
        if len(sketches) > count:
            break
        to_infinity, index = divmod(int(flat), size)
        smaller = _without(topology, topology.parameters[index], bool(to_infinity))
        if smaller and all(smaller.shape != other.topology.shape for other in sketches):
            starts = [
                dict(zip(topology.parameters, row, strict=True))
                for row in rows[to_infinity, index].tolist()
            ]
            edit = f"{topology.parameters[index]} to {('zero', 'infinity')[to_infinity]}"
            sketches.append(Sketch(smaller, starts, float(errors[to_infinity, index]), edit))

    def score(sketch: Sketch) -> float:
        return price(sketch.expected, len(sketch.topology.parameters), len(sketch.topology.parts))

    return sorted(sketches, key=score)[:count]


def _without(topology: Topology, parameter: str, to_infinity: bool) -> Topology | None:
    part = topology.tied_to(parameter)[0]
    if part.kind == "T":
        is_delay = parameter == part.parameters[1]
        return topology.without(parameter, shorted=True) if is_delay and not to_infinity else None
    if part.kind == "K":
        return None if to_infinity else topology.without(parameter, shorted=False)
    return topology.without(parameter, shorted=to_infinity == (part.kind == "C"))


def merged(parent: Candidate) -> list[Sketch]:
    """The same network with like elements in series or in parallel made one, if there are any."""
    topology, values = parent.topology, dict(parent.values)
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
    coupled = {name for part in topology.parts if part.kind == "K" for name in part.ends}
    plain = [part for part in topology.branches if part.kind != "T" and part.name not in coupled]
    for first, second in combinations(plain, 2):
        shared = {*first.ends} & {*second.ends}
        if first.kind != second.kind or not shared:
            continue
        inner = shared.isdisjoint([GROUND, *topology.pins])
        meeting = sum(not shared.isdisjoint(part.ends) for part in topology.branches)
        if len(shared) == 2 or (inner and meeting == 2):
            return first, second
    return None


def loosened(tangent: Tangent) -> list[Sketch]:
    """Each tied value set free, and all of them at once."""
    parent = tangent.candidate
    groups = {name: parent.topology.tied_to(name) for name in parent.topology.parameters}
    tied = [name for name, parts in groups.items() if len(parts) > 1 and parts[0].kind != "T"]
    if not tied:
        return []
    start = parent.values | {p.name: parent.values[name] for name in tied for p in groups[name]}
    free = parent.topology.untied(tied)
    slopes = dict(zip(free.parameters, tangent.jacobian_of(free, start), strict=True))
    sketches = []
    for freed in [*([name] for name in tied), *([tied] if len(tied) > 1 else [])]:
        extra = [slopes[part.name] for name in freed for part in groups[name][1:]]
        jacobian = np.vstack([tangent.jacobian, *extra])
        pull = jacobian @ tangent.residuals
        cost = tangent.cost - pull @ tangent.restrained_inverse(jacobian) @ pull
        expected = float(np.sqrt(max(cost, 1e-4 * tangent.cost)))
        sketches.append(Sketch(parent.topology.untied(freed), [start], expected, f"untie {freed}"))
    return sketches
