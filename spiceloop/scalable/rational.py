"""A rational Y that is stable, passive and reciprocal whatever its coefficients are.

    Y(s) = sum over the branches of  g^2 v v^T z(s) / 50 ohm,   s = j f / f_top

Each z is a positive-real function of order 0, 1 or 2 and v a real vector, so Re Y has no negative
eigenvalue at any frequency. The common denominator is the product of the branches' factors, as in
section IV-C of Ding et al. In SPICE, z is the impedance of one node, joined to the ports by
gyrators.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.circuit.load import circuit_from_text
from spiceloop.data.scattering import REFERENCE_OHMS
from spiceloop.engines.native.engine import NativeEngine
from spiceloop.scalable.family import Family

NAME = "sse_nn"
_LARGEST_RATIO = 4


@dataclass(frozen=True)
class Form:
    order: int
    coefficients: str
    z: Callable[..., Complexes]
    elements: str
    """Between the node {x} and ground, from the reference values {R}, {L} and {C}."""


FORMS = (
    Form(0, "", np.ones_like, "R{k} {x} 0 {R}"),
    Form(1, "", lambda s: s, "L{k} {x} 0 {L}"),
    Form(1, "a", lambda s, a: 1 / (s + a), "C{k} {x} 0 {C}\nR{k} {x} 0 <{R} / a{k}>"),
    Form(1, "a", lambda s, a: s / (s + a), "R{k} {x} 0 {R}\nL{k} {x} 0 <{L} / a{k}>"),
    Form(
        2,
        "abw",
        lambda s, a, b, w: (s + b) / ((s + a) * (s + b) + w * w),
        "C{k} {x} 0 {C}\nR{k} {x} 0 <{R} / a{k}>\n"
        "L{k} {x} {x}l <{L} / (w{k} * w{k})>\nRl{k} {x}l 0 <{R} * b{k} / (w{k} * w{k})>",
    ),
)


@dataclass(frozen=True)
class Branch:
    form: Form
    port: int
    """The entry of v that is 1."""

    def names(self, number: int, ports: int) -> list[str]:
        """Of g, the coefficients of z, and the other entries of v."""
        ratios = [f"v{number}_{port + 1}" for port in range(ports) if port != self.port]
        return [*(f"{letter}{number}" for letter in "g" + self.form.coefficients), *ratios]


def rational_family(branches: Sequence[Branch], ports: int, frequencies: Reals) -> Family:
    circuit = circuit_from_text(_template(branches, ports, frequencies), NAME)
    parameters = [circuit.stated[name] for name in circuit.free_names]
    nominal = np.array([p.nominal or 1.0 for p in parameters])
    return Family(circuit, NativeEngine(circuit, ports, nominal, workers=1), parameters, {})


def _template(branches: Sequence[Branch], ports: int, frequencies: Reals) -> str:
    omega, lowest = 2 * math.pi * float(frequencies[-1]), float(frequencies[0] / frequencies[-1])
    ranges = dict.fromkeys("ab", (1e-4 * lowest, 1e3)) | {
        "g": (1e-3 * lowest, 1e3),
        "w": (0.1 * lowest, 30),
        "v": (-_LARGEST_RATIO, _LARGEST_RATIO),
    }
    levels = {"R": REFERENCE_OHMS, "L": REFERENCE_OHMS / omega, "C": 1 / (REFERENCE_OHMS * omega)}
    lines = [f".subckt {NAME} {' '.join(f'p{port + 1}' for port in range(ports))}"]
    for k, branch in enumerate(branches, start=1):
        lines += ["*@fit {} {} {}".format(n, *ranges[n[0]]) for n in branch.names(k, ports)]
        lines.append(branch.form.elements.format(k=k, x=f"x{k}", **levels))
        for port in range(1, ports + 1):
            ratio = "" if port - 1 == branch.port else f" * v{k}_{port}"
            gyration = f"<g{k}{ratio} / {REFERENCE_OHMS}>"
            lines.append(f"Gi{k}_{port} 0 x{k} p{port} 0 {gyration}")
            lines.append(f"Go{k}_{port} p{port} 0 x{k} 0 {gyration}")
    return "\n".join([*lines, ".ends\n"]).replace("<", "{{ ").replace(">", " }}")
