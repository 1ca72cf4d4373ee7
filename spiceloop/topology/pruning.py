"""Edits that add no element: removing one that the data hardly need, and freeing tied ones."""

import numpy as np

from spiceloop.topology.candidates import Tangent
from spiceloop.topology.graph import Sketch, Topology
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
