"""Which piece, at which site, would lower the error most.

Every piece is tried at every site to first order, with the circuit's other values free to adapt.
That takes a few matrix products in all, so only the most promising edits need a real fit.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spiceloop.arrays import Reals
from spiceloop.topology.candidates import Tangent
from spiceloop.topology.graph import Sketch
from spiceloop.topology.pieces import Piece, catalogue, is_physical, wire
from spiceloop.topology.sites import Site

Price = Callable[[float, int, int], float]
"""The score of a training error, for a circuit of so many parameters and elements."""

_RESONANCES = 6
_SAME_PROMISE = 5e-4
_AMOUNTS = (1.0, 0.3, 3.0, 0.05)


def grown(
    tangent: Tangent, groups: Sequence[tuple[Site, ...]], price: Price, count: int
) -> list[Sketch]:
    """The `count` best edits, each with another piece or at another site."""
    if not groups:
        return []
    omega = 2 * np.pi * tangent.candidate.measures.training.target.frequencies
    pieces = catalogue(omega, _resonances(tangent, omega))
    amounts, costs, shifts = _first_order(tangent, groups, pieces, omega)
    families: dict[tuple[bool, ...], list[int]] = {}
    for index, p in enumerate(pieces):
        families.setdefault((p.constant > 0, p.rising > 0, p.falling > 0), []).append(index)
    topology, edits = tangent.candidate.topology, []
    for members in families.values():
        size = pieces[members[0]].size
        for group, best in enumerate(np.array(members)[np.argmin(costs[:, members], axis=1)]):
            if amounts[group, best] > 0 and is_physical(topology, groups[group][0], pieces[best]):
                error = float(np.sqrt(costs[group, best]))
                elements = len(topology.parts) + size * len(groups[group])
                score = price(error, len(topology.parameters) + size, elements)
                edits.append((score, error, group, best))
    sketches: list[Sketch] = []
    for score, error, g, p in sorted(edits):
        if len(sketches) == count or not np.isfinite(score):
            break
        # Edits that promise the very same are one network drawn in two ways.
        if all(abs(error / other.expected - 1) > _SAME_PROMISE for other in sketches):
            sketches.append(
                _sketch(tangent, groups[g], pieces[p], amounts[g, p], shifts[g, p], error)
            )
    return sketches


def _resonances(tangent: Tangent, omega: Reals) -> list[float]:
    """Where the misfit is largest, and a spread up to just past the band."""
    misfit = np.sum(tangent.residuals.reshape(len(omega), -1) ** 2, axis=1)
    spread = np.quantile(omega, np.linspace(0.2, 1, _RESONANCES))
    return [float(omega[np.argmax(misfit)]), *spread.tolist(), 1.3 * float(omega[-1])]


def _first_order(
    tangent: Tangent, groups: Sequence[tuple[Site, ...]], pieces: Sequence[Piece], omega: Reals
) -> tuple[Reals, Reals, Reals]:
    """For each [group, piece]: the best amount, the cost left, and each value's log shift."""
    z0, points = tangent.candidate.measures.training.target.z0, len(omega)
    ds = np.array([sum(_effect(site, z0) for site in group) for group in groups])
    # [part, group, frequency, residual]: the effect of a response of 1, and of j.
    unit = tangent.weighted(np.stack([ds, 1j * ds])).reshape(2, len(groups), points, -1)
    h = np.array([piece.response(omega) for piece in pieces])
    known = np.vstack([tangent.residuals, tangent.jacobian]).reshape(-1, points, unit.shape[-1])
    overlaps = (unit.transpose(2, 0, 1, 3).reshape(points, -1, unit.shape[-1])) @ known.transpose(
        1, 2, 0
    )
    overlaps = overlaps.reshape(2 * points, -1)
    products = np.stack([h.real, h.imag], axis=-1).reshape(len(h), -1) @ overlaps
    products = products.reshape(len(pieces), len(groups), -1).swapaxes(0, 1)
    pull, alike = -products[..., 0], products[..., 1:]
    (real, mixed), (_, imaginary) = np.einsum("agfr,bgfr->abgf", unit, unit)
    power = real @ (h.real**2).T + 2 * mixed @ (h.real * h.imag).T + imaginary @ (h.imag**2).T
    shifts = alike @ tangent.inverse
    novelty = np.maximum(power - np.sum(shifts * alike, axis=-1), 1e-12 * power) + 1e-300
    pull = pull + shifts @ (tangent.jacobian @ tangent.residuals)
    # Past the amount at which a piece loads its site, its effect no longer grows.
    stiffness = np.abs([group[0].stiffness for group in groups]) ** 2
    loading = ((real * stiffness) @ (np.abs(h) ** 4).T) / (real @ (np.abs(h) ** 2).T + 1e-300)
    amounts = np.clip(pull / novelty, 0, 1 / np.sqrt(loading + 1e-300))
    costs = tangent.cost - amounts * (2 * pull - amounts * novelty)
    return amounts, np.maximum(costs, 1e-4 * tangent.cost), -shifts * amounts[..., None]


def _effect(site: Site, z0: float) -> np.ndarray:
    outer = site.signal[:, :, None] * site.signal[:, None, :]
    return outer * (2 / z0 if site.is_cut else -2 / z0)


def _sketch(
    tangent: Tangent,
    group: tuple[Site, ...],
    piece: Piece,
    amount: float,
    shifts: Reals,
    expected: float,
) -> Sketch:
    parent, is_cut = tangent.candidate, group[0].is_cut
    letters = "".join(piece.elements(1, is_cut))
    topology, names = wire(parent.topology, group, letters)
    starts = []
    for share in _AMOUNTS:
        new = dict(zip(names, piece.elements(share * amount, is_cut).values(), strict=True))
        for factors in shifted(share * shifts):
            old = zip(parent.topology.parameters, (parent.row * factors).tolist(), strict=True)
            starts.append(dict(old) | new)
    return Sketch(topology, starts, expected, f"{letters} at {[site.nodes for site in group]}")


def shifted(shifts: Reals) -> list[Reals]:
    """The factors that a first-order shift may mean: linear in each value, or in its inverse."""
    return [np.clip(1 + shifts, 0.05, 20), 1 / np.clip(1 - shifts, 0.05, 20)]
