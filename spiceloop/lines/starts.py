"""Ranges and starting values, from the survey.

A line many wavelengths long has a minimum for every wrong count of turns, so a search must begin
with nearly the right phase. Given its corner frequencies, each model is linear in its other
values, and one non-negative linear solve matches it to the surveyed propagation constant.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from spiceloop.arrays import Complexes
from spiceloop.circuit.parameters import Parameter
from spiceloop.data.scattering import REFERENCE_OHMS
from spiceloop.lines.foster import non_negative_fit
from spiceloop.lines.models import UNITS, LineModel, series, shunt
from spiceloop.lines.response import LAUNCH_UNITS, OFFSET
from spiceloop.lines.survey import Survey

Start = dict[str, float]

_ROOM = 4.0
# Much above this, a wide-band Debye dielectric has a negative C at the highest frequencies.
_LARGEST_TANGENT = 0.15
_SERIES = ("R", "R0", "Rs", "L")


def line_starts(model: LineModel, found: Survey, length: float) -> list[Start]:
    """For each choice of corners, about the typical impedance and about the point-by-point one."""
    flat = np.full(len(found.frequencies), found.impedance, complex)
    corners = list(_corners(model, float(found.frequencies[-1])))
    starts = [_solved(model, found, length, flat, chosen) for chosen in corners]
    if np.ptp(found.impedances.real):
        return [*starts, _solved(model, found, length, found.impedances, corners[0])]
    # No reflection says how the loss divides between the conductors and the dielectric.
    return [*starts, *(_loss_shifted(starts[0], shift) for shift in (-0.8, -0.4, 0.4, 0.8))]


def line_parameters(model: LineModel, found: Survey, starts: Sequence[Start]) -> list[Parameter]:
    """A loss runs from zero to several times what would explain all the loss that was seen."""
    low, top = float(found.frequencies[0]), float(found.frequencies[-1])
    z0, slowness = found.impedance, found.slowness
    loss = 2 * _ROOM * max(float(found.gamma.real.max()), 1e-4 * float(found.gamma.imag.max()))
    losses = {
        **dict.fromkeys(["R", "R0"], loss * z0),
        **dict.fromkeys(["G", "G0"], loss / z0),
        "Rs": loss * z0 / top**0.5,
        "Gd": _ROOM * loss / z0 / top,
        "Csub": _ROOM**2 * slowness / z0,
    }
    ranges = {name: (0.0, high) for name, high in losses.items()} | {
        "L": (slowness * z0 / _ROOM**2, slowness * z0 * _ROOM),
        "C": (slowness / z0 / _ROOM**2, slowness / z0 * _ROOM),
        "tand": (0.0, _LARGEST_TANGENT),
        "fgd": (top / 100, top * 1000),
        "fsub": (max(low / 3, top / 1e4), top * 3),
        "fr": (top, top * 1e4),
        "fm": (1.2 * top, top * 100),
    }
    for name in {*losses, "L", "C"} & set(model.names):
        seen = [start[name] for start in starts]
        ranges[name] = min(ranges[name][0], min(seen) / 2), max(ranges[name][1], 2 * max(seen))
    return [Parameter(name, *ranges[name], UNITS[name], inferred=True) for name in model.names]


def launch_parameters(found: Survey, lengths: Sequence[float], spare: float) -> list[Parameter]:
    """`spare` is the delay that both launches together are thought to have."""
    lumped, spare = _lumped_delay(found, max(lengths)), max(spare, 0.0)
    highs = {
        "Tlaunch": max(spare, 2 * found.launch_delay) + lumped,
        "Couter": 2 * lumped / REFERENCE_OHMS,
        "Rlaunch": REFERENCE_OHMS / 2,
        "Llaunch": 2 * lumped * REFERENCE_OHMS,
        "Cinner": 2 * lumped / REFERENCE_OHMS,
    }
    offsets = -0.9 * min(lengths), 2 * (spare + lumped) / found.slowness
    return [
        *(Parameter(n, 0.0, highs[n], unit, inferred=True) for n, unit in LAUNCH_UNITS.items()),
        Parameter(OFFSET, *offsets, "m", inferred=True),
    ]


def launch_starts(found: Survey, length: float, spare: float) -> list[Start]:
    """The spare delay as more of the line, as a connector, and with a pad's L and C."""
    nothing = dict.fromkeys(LAUNCH_UNITS, 0.0)
    pad = _lumped_delay(found, length) / 8
    padded = nothing | {
        "Couter": pad / 2 / REFERENCE_OHMS,
        "Llaunch": pad * REFERENCE_OHMS,
        "Cinner": pad / 2 / REFERENCE_OHMS,
    }
    starts = []
    for launch, left in ((nothing, spare), (padded, spare - 2 * pad)):
        for delay in dict.fromkeys([found.launch_delay, max(left, 0.0) / 2]):
            starts.append(launch | {"Tlaunch": delay, OFFSET: (left - 2 * delay) / found.slowness})
    return starts


def _lumped_delay(found: Survey, length: float) -> float:
    """The most that a launch's L and C can add and still pass the top of the band."""
    return min(1.5 / (2 * np.pi * float(found.frequencies[-1])), found.slowness * length)


def _loss_shifted(start: Start, shift: float) -> Start:
    factors = dict.fromkeys(["R", "R0", "Rs"], 1 + shift)
    factors |= dict.fromkeys(["G", "G0", "Gd", "tand"], 1 - shift)
    return {name: value * factors.get(name, 1) for name, value in start.items()}


def _corners(model: LineModel, top: float) -> Iterator[Start]:
    if "fgd" in model.names:
        yield from ({"fgd": top * factor} for factor in (10, 1, 0.2))
    elif "fm" in model.names:
        for corner, resonance in ((1000, 10), (100, 4), (20, 2)):
            yield {"fr": top * corner, "fm": top * resonance}
    elif "fsub" in model.names:
        yield from ({"fsub": top * factor} for factor in (0.5, 0.1, 0.02))
    else:
        yield {}


def _solved(
    model: LineModel, found: Survey, length: float, impedance: Complexes, corners: Start
) -> Start:
    """Near Z0 = `impedance`, gamma is (Z / Z0 + Y Z0) / 2, and their difference reflects."""
    names = [name for name in model.names if name not in corners]
    terms = np.array([_term(name, found, impedance, corners) for name in names]).T / 2
    signs = np.array([1 if name in _SERIES else -1 for name in names])
    exponent = found.gamma * length
    arriving = np.exp(-np.maximum(exponent.real, 0))
    reflecting = np.abs(1 - np.exp(-2 * exponent)) / (2 * np.abs(exponent) + 1e-30)
    rows = np.concatenate([terms * arriving[:, None], terms * signs * reflecting[:, None]])
    wanted = np.concatenate([found.gamma * arriving, np.zeros(len(exponent))])
    start = dict(zip(names, non_negative_fit(rows, wanted).tolist(), strict=True))
    start["L"] = max(start["L"], 1e-2 * found.slowness * found.impedance)
    start["C"] = max(start["C"], 1e-2 * found.slowness / found.impedance)
    if "tand" in start:
        start["tand"] /= start["C"]
    return start | corners


def _term(name: str, found: Survey, impedance: Complexes, corners: Start) -> Complexes:
    """What one unit of a value adds to Z / Z0 or to Y Z0. For tand, one unit of C * tand."""
    frequencies = found.frequencies
    if name in _SERIES:
        return series(frequencies, {"L": 0.0, name: 1.0}) / impedance
    base = corners | {"C": 1.0 if name == "tand" else 0.0}
    return impedance * (shunt(frequencies, base | {name: 1.0}) - shunt(frequencies, base))
