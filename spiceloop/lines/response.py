"""The two-port of a line between two like launches.

It is symmetric, so each half is worked out twice: cut open in the middle, and shorted there.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data.scattering import REFERENCE_OHMS
from spiceloop.lines.models import Values, series, shunt, wave

LAUNCH_UNITS = {"Tlaunch": "s", "Couter": "F", "Rlaunch": "Ω", "Llaunch": "H", "Cinner": "F"}
"""From the port inwards: a 50 ohm delay, then a pi of C, R + L and C."""
OFFSET = "offset"
"""Metres of line that every target has beyond its stated length; it may be negative."""
STRETCH = "stretch"
"""A target's true length over its stated one."""

# In nepers. A lossless line has no Y where it is a whole number of half waves long.
_LEAST_LOSS = 1e-8


def line_y(frequencies: Reals, **values: Any) -> Complexes:
    """Y[..., frequency, port, port] of `length` metres, with launches if `values` holds them."""
    gamma, impedance = wave(series(frequencies, values), shunt(frequencies, values))
    return between_launches(frequencies, values, gamma * true_length(values), impedance)


def true_length(values: Values) -> Any:
    return values["length"] * values.get(STRETCH, 1.0) + values.get(OFFSET, 0.0)


def between_launches(
    frequencies: Reals, values: Values, exponent: Complexes, impedance: Complexes
) -> Complexes:
    """Y of a line whose waves fall by exp(-exponent), with the launches in `values`."""
    through = np.exp(-_LEAST_LOSS - exponent)
    ratio = (1 - through) / (1 + through)
    even, odd = ratio / impedance, 1 / (ratio * impedance)
    if has_launches(values):
        launch = _launch(frequencies, values)
        even, odd = launch(even), launch(odd)
    y = np.empty((*even.shape, 2, 2), complex)
    y[..., 0, 0] = y[..., 1, 1] = (even + odd) / 2
    y[..., 0, 1] = y[..., 1, 0] = (even - odd) / 2
    return y


def has_launches(values: Values) -> bool:
    return "Tlaunch" in values


def without_launches(values: Values) -> dict[str, Any]:
    return {name: v for name, v in values.items() if name not in (*LAUNCH_UNITS, OFFSET)}


def behind_launch(frequencies: Reals, values: Values, admittance: Complexes) -> Complexes:
    """The load that gives this admittance at the port: the inverse of a launch."""
    s = 2j * np.pi * frequencies
    y = _delayed(admittance, -np.tan(s.imag * values["Tlaunch"])) - s * values["Couter"]
    return y / (1 - y * (values["Rlaunch"] + s * values["Llaunch"])) - s * values["Cinner"]


def _launch(frequencies: Reals, values: Values) -> Callable[[Complexes], Complexes]:
    s = 2j * np.pi * frequencies
    inner, outer = s * values["Cinner"], s * values["Couter"]
    arm, tangent = values["Rlaunch"] + s * values["Llaunch"], np.tan(s.imag * values["Tlaunch"])

    def at_port(load: Complexes) -> Complexes:
        y = load + inner
        return _delayed(y / (1 + y * arm) + outer, tangent)

    return at_port


def _delayed(y: Complexes, tangent: Reals) -> Complexes:
    return (y + 1j / REFERENCE_OHMS * tangent) / (1 + 1j * REFERENCE_OHMS * tangent * y)
