"""The seeds for a four-port transformer, whichever ports its windings are on."""

from itertools import combinations

from spiceloop.topology.device import Device
from spiceloop.topology.graph import GROUND, Part, Topology


def transformer_seeds(device: Device, coupling: float) -> list[Topology]:
    """A lumped one, and one in halves. Windings start at their dotted ends, so k is positive."""
    first, second, third, fourth = device.order
    ends = {"pri": (first, second), "sec": (third, fourth) if coupling > 0 else (fourth, third)}
    pins = {side: [f"p{port + 1}" for port in ports] for side, ports in ends.items()}
    alike = device.nearly_symmetric and device.mirror[first] != second
    lumped, halved = [], []
    for side, (start, end) in pins.items():
        own = "w" if alike else side
        lumped += [
            Part(f"R{side}", (start, side), (f"R{own}",)),
            Part(f"L{side}", (side, end), (f"L{own}",)),
            *(Part(f"Cox{pin[1:]}", (pin, GROUND), (f"Cox{own}",)) for pin in (start, end)),
        ]
        halved += [*_half(side, own, 1, start), *_half(side, own, 2, end)]
    lumped.append(Part("Kps", ("Lpri", "Lsec"), ("k",)))
    halved += [Part(f"Kps{n}", (f"Lpri{n}", f"Lsec{n}"), ("k",)) for n in (1, 2)]
    halved.append(Part("Cmid", ("pri", "sec"), ("Cmid",)))
    between = _between_windings(device)
    return [
        Topology(4, (*lumped, *between), "lumped windings"),
        Topology(4, (*halved, *between), "half windings"),
    ]


def _half(side: str, own: str, number: int, pin: str) -> list[Part]:
    """From a pin to the winding's centre, with skin effect, and the substrate under the pin."""
    outer, inner, under = f"{side}{number}a", f"{side}{number}b", f"sub{pin[1:]}"
    spans = {
        "R": (pin, outer),
        "Rsk": (outer, inner),
        "Lsk": (outer, inner),
        "L": (inner, side) if number == 1 else (side, inner),
        "Cox": (pin, under),
        "Rsi": (under, GROUND),
    }
    return [Part(f"{stem}{side}{number}", ends, (stem + own,)) for stem, ends in spans.items()]


def _between_windings(device: Device) -> list[Part]:
    """A capacitor from each end of one winding to each end of the other; mirror images are tied."""
    mirror = device.mirror if device.nearly_symmetric else list(range(4))
    parts = []
    for a, b in combinations(range(4), 2):
        if (a in device.order[:2]) != (b in device.order[:2]):
            c, d = min([a, b], sorted([mirror[a], mirror[b]]))
            ends = f"p{a + 1}", f"p{b + 1}"
            parts.append(Part(f"C{a + 1}{b + 1}", ends, (f"C{c + 1}{d + 1}",)))
    return parts
