"""The small branches that a circuit grows by, and how one is wired into a site."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.topology.graph import GROUND, Part, Topology
from spiceloop.topology.naming import role_of
from spiceloop.topology.sites import Site

_CORNERS = 7
_QUALITIES = (3.0, 30.0)


@dataclass(frozen=True)
class Piece:
    """Elements in parallel, for a cut, with the impedance a / (g + s c + 1 / (s l)).

    Its dual, in series across a gap, has that admittance. A term that is zero is left out.
    """

    constant: float = 0.0
    rising: float = 0.0
    falling: float = 0.0

    def response(self, omega: Reals) -> Complexes:
        s = omega.astype(complex) * 1j
        return np.reciprocal(self.constant + s * self.rising + self.falling / s)

    @property
    def size(self) -> int:
        return sum(term > 0 for term in (self.constant, self.rising, self.falling))

    def elements(self, amount: float, is_cut: bool) -> dict[str, float]:
        """Each element's value, by its letter."""
        values = {}
        if self.constant:
            values["R"] = amount / self.constant if is_cut else self.constant / amount
        if self.falling:
            values["L" if is_cut else "C"] = amount / self.falling
        if self.rising:
            values["C" if is_cut else "L"] = self.rising / amount
        return dict(sorted(values.items(), key=lambda item: "RLC".index(item[0])))


def catalogue(omega: Reals, resonances: Sequence[float]) -> list[Piece]:
    """Single elements, pairs with corners across the band, and resonators at `resonances`."""
    corners = np.geomspace(max(omega[0], omega[-1] / 1e4), 2 * omega[-1], _CORNERS).tolist()
    return [
        *(Piece(constant=1), Piece(rising=1 / omega[-1]), Piece(falling=omega[-1])),
        *(Piece(1, rising=1 / corner) for corner in corners),
        *(Piece(1, falling=corner) for corner in corners),
        *(Piece(1, q / centre, q * centre) for centre in resonances for q in _QUALITIES),
    ]


def is_physical(topology: Topology, site: Site, piece: Piece) -> bool:
    """Inductance belongs to metal, and the substrate is reached only through a capacitance."""
    letters = piece.elements(1, site.is_cut).keys()
    if site.is_cut:
        if _place(topology, site) == "lead":
            return True
        [ends] = (part.ends for part in topology.branches if part.name in site.parted)
        return "L" not in letters or topology.metal.issuperset({*ends} - {GROUND})
    in_metal = {node in topology.metal for node in site.nodes if node != GROUND}
    if in_metal == {True}:
        return True
    return "L" not in letters and (in_metal == {False} or "C" in letters)


def wire(topology: Topology, sites: Sequence[Site], letters: str) -> tuple[Topology, list[str]]:
    """The circuit with those elements at each site, tied; and their parameters' names."""
    ending, role = role_of(_place(topology, sites[0]), letters)
    names = [topology.new_name(letter + ending) for letter in letters]
    parts, fresh = list(topology.parts), topology.new_nodes()
    for side, site in enumerate(sites, start=1):
        if site.is_cut:
            old, new = site.nodes[0], next(fresh)
            parts = [part.moved(old, new) if part.name in site.parted else part for part in parts]
            spans = [(old, new)] * len(letters)
        else:
            chain = [site.nodes[0], *(next(fresh) for _ in letters[1:]), site.nodes[1]]
            spans = list(pairwise(chain))
        suffix = str(side) if len(sites) > 1 else ""
        parts += [Part(n + suffix, ends, (n,), role) for n, ends in zip(names, spans, strict=True)]
    return replace(topology, parts=tuple(parts)), names


def _place(topology: Topology, site: Site) -> str:
    if not site.is_cut:
        return "ground" if GROUND in site.nodes else "across"
    at_node = [part for part in topology.branches if site.nodes[0] in part.ends]
    return "lead" if len(site.parted) == len(at_node) else "cut"
