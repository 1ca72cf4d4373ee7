"""The models of a line: its series impedance and shunt admittance per metre."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.errors import InputError, suggest

Values = Mapping[str, Any]
"""By name: numbers, or columns [candidate, 1]."""

LIGHT = 299_792_458.0

DEBYE_REFERENCE = 1e9
"""The frequency at which a Debye dielectric has the capacitance C and the loss tangent tand."""
_DEBYE_CORNERS = (1e3, 1e12)
# Well below the resonance only share / fm^2 shows, so the share is not fitted.
_MODAL_SHARE = 0.25

UNITS = {
    **dict.fromkeys(["R", "R0"], "Ω/m"),
    **dict.fromkeys(["G", "G0"], "S/m"),
    **dict.fromkeys(["C", "Csub"], "F/m"),
    **dict.fromkeys(["fgd", "fr", "fm", "fsub"], "Hz"),
    "L": "H/m",
    "Rs": "Ω/(m·sqrt(Hz))",
    "Gd": "S/(m·Hz)",
    "tand": "",
}


@dataclass(frozen=True)
class LineModel:
    name: str
    description: str
    names: tuple[str, ...]
    causal: bool = True


CONSTANT = LineModel("constant", "constant R, L, G and C", ("R", "L", "G", "C"))
DISPERSIVE = LineModel(
    "dispersive",
    "skin effect, and the dielectric loss of Zhang et al. with a constant C",
    ("R0", "Rs", "L", "G0", "Gd", "fgd", "C"),
    causal=False,
)
DEBYE = LineModel(
    "debye",
    "skin effect and a causal wide-band Debye dielectric",
    ("R0", "Rs", "L", "G0", "C", "tand"),
)
MODAL = LineModel(
    "modal",
    "skin effect, a wide-band Debye dielectric, and a mode that slows and leaks with frequency",
    (*DEBYE.names, "fm", "fr"),
)
SUBSTRATE = LineModel(
    "substrate",
    "skin effect, a wide-band Debye dielectric, and a conducting substrate",
    (*DEBYE.names, "Csub", "fsub"),
)
MODELS = {model.name: model for model in (CONSTANT, DISPERSIVE, DEBYE, MODAL, SUBSTRATE)}


@dataclass(frozen=True, eq=False)
class Branch:
    """C, R and L in series, across the line. R sets the corner and L the resonance, in hertz."""

    capacitance: Any
    corner: Any
    resonance: Any = np.inf

    def admittance(self, frequencies: Reals) -> Complexes:
        lag = 1 - (frequencies / self.resonance) ** 2 + 1j * (frequencies / self.corner)
        return self.capacitance * (2j * np.pi * frequencies) / lag


def find_model(name: str) -> LineModel | None:
    """None for `auto`."""
    if name.lower() not in ("auto", *MODELS):
        raise InputError(f"There is no line model '{name}'. {suggest(name, ['auto', *MODELS])}")
    return MODELS.get(name.lower())


def series(frequencies: Reals, values: Values) -> Complexes:
    """R + jwL, with the skin effect of Zhang et al. (2004), equation 2."""
    z = values.get("R", values.get("R0", 0.0)) + values["L"] * (2j * np.pi * frequencies)
    return z + values["Rs"] * ((1 + 1j) * np.sqrt(frequencies)) if "Rs" in values else z


def shunt(frequencies: Reals, values: Values) -> Complexes:
    """G + jwC, with whichever terms `values` holds."""
    s = 2j * np.pi * frequencies
    y = values.get("G", values.get("G0", 0.0)) + values["C"] * s
    if "Gd" in values:  # Zhang et al. (2004), equation 1
        y = y + values["Gd"] * frequencies / np.sqrt(1 + (frequencies / values["fgd"]) ** 2)
    if "tand" in values:
        y = y + values["C"] * values["tand"] * (s * debye_shape(frequencies))
    if "fm" in values:  # the branch's capacitance is a part of C
        y = y - _MODAL_SHARE * values["C"] * s
    branch = shunt_branch(values)
    return y + branch.admittance(frequencies) if branch else y


def debye_shape(frequencies: Reals) -> Complexes:
    """Djordjevic and Sarkar's permittivity, shifted and scaled to be -j at the reference."""
    low, high = _DEBYE_CORNERS
    shape = np.log((high + 1j * frequencies) / (low + 1j * frequencies))
    reference = np.log((high + 1j * DEBYE_REFERENCE) / (low + 1j * DEBYE_REFERENCE))
    return (shape - reference.real) / -reference.imag


def shunt_branch(values: Values) -> Branch | None:
    """Below its resonance a branch's capacitance rises with frequency, as a microstrip's does.

    Without an inductor it falls, as over a conducting substrate.
    """
    if "fm" in values:
        return Branch(_MODAL_SHARE * values["C"], values["fr"], values["fm"])
    return Branch(values["Csub"], values["fsub"]) if "Csub" in values else None


def wave(z: Complexes, y: Complexes) -> tuple[Complexes, Complexes]:
    """The propagation constant and the characteristic impedance."""
    # The root of z / y stays clear of the branch cut, on which a lossless z * y lies.
    impedance = np.sqrt(z / y)
    return impedance * y, impedance
