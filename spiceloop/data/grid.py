"""A file's frequencies made into one rising, positive sweep within a band."""

import math
from dataclasses import replace

import numpy as np

from spiceloop import limits
from spiceloop.arrays import Integers, Reals
from spiceloop.data.recording import Recording
from spiceloop.errors import InputError
from spiceloop.units import engineering

# Frequencies this close are the same one, rounded in another unit.
_SAME_FREQUENCY = 1e-9
_HIGHEST_HERTZ = 1e15
# Steps this alike are equal but for the digits that the file keeps.
_EVEN = 0.01


def span(frequencies: Reals) -> str:
    """`100 MHz to 20 GHz`."""
    low, high = (engineering(float(end), "Hz") for end in (frequencies.min(), frequencies.max()))
    return low if len(frequencies) == 1 else f"{low} to {high}"


def grid_kind(frequencies: Reals) -> str:
    """How the points are spaced, in words."""
    steps, ratios = np.diff(frequencies), np.diff(np.log10(frequencies))
    if not len(steps):
        return "one point"
    if np.allclose(steps, steps.mean(), rtol=_EVEN):
        return f"linear, in steps of {engineering(float(steps.mean()), 'Hz')}"
    if np.allclose(ratios, ratios.mean(), rtol=_EVEN):
        return f"logarithmic, {1 / ratios.mean():.3g} points a decade"
    changes = np.count_nonzero(~np.isclose(steps[1:], steps[:-1], rtol=_EVEN))
    kind = "piecewise linear" if changes < len(steps) / 3 else "irregular"
    return f"{kind}, in steps of {span(steps)}"


def check_size(origin: str, ports: int, points: int = 0) -> None:
    """Refuse a network that is over the limits."""
    if ports > limits.PORTS:
        raise InputError(
            f"{origin} has {ports} ports, over the limit of {limits.PORTS}. Export fewer ports."
        )
    if points > limits.POINTS:
        raise InputError(
            f"{origin} has {points:,} points, over the limit of {limits.POINTS:,}. "
            "Export fewer points."
        )


def one_sweep(recording: Recording, band: tuple[float, float] = (0, math.inf)) -> Recording:
    """The recording's points in the band, sorted, without 0 Hz and without repeats."""
    check_size(recording.origin, recording.values.shape[-1], len(recording.frequencies))
    _check_frequencies(recording)
    frequencies, points = np.unique(recording.frequencies, return_index=True)
    _refuse_several_sweeps(recording, points)
    notices = []
    if (np.diff(recording.frequencies) < 0).any():
        notices.append("the frequencies are not in rising order, and were sorted")
    if repeats := len(recording.frequencies) - len(points):
        notices.append(f"{repeats} of the points repeat a frequency; the first of each is used")
    if frequencies[0] == 0 and band[0] == 0:
        notices.append("the point at 0 Hz is left out of the fit")
    low, high = band[0] * (1 - _SAME_FREQUENCY), band[1] * (1 + _SAME_FREQUENCY)
    points = points[(frequencies > 0) & (frequencies >= low) & (frequencies <= high)]
    if not len(points):
        raise InputError(
            f"{recording.origin} has no point in the band: its data cover {span(frequencies)}. "
            "Change --band, and give it a unit, as in 1GHz:20GHz."
        )
    references = np.broadcast_to(recording.references, recording.values.shape[:2])
    return replace(
        recording,
        frequencies=recording.frequencies[points],
        values=recording.values[points],
        references=references[points],
        y=None if recording.y is None else recording.y[points],
        lines=None if recording.lines is None else recording.lines[points],
        notices=(*recording.notices, *(f"{recording.origin}: {text}." for text in notices)),
    )


def _check_frequencies(recording: Recording) -> None:
    frequencies = recording.frequencies
    impossible = ~((frequencies >= 0) & (frequencies <= _HIGHEST_HERTZ))
    if impossible.any():
        point = int(impossible.argmax())
        raise InputError(
            f"{recording.place(point)}: {frequencies[point]:g} Hz is not a possible frequency. "
            "Check the number, and the frequency unit that the file states."
        )
    if not frequencies.any():
        raise InputError(
            f"{recording.origin} has no point above 0 Hz. Export a sweep over frequency."
        )


def _refuse_several_sweeps(recording: Recording, distinct: Integers) -> None:
    steps = np.diff(recording.frequencies)
    if (steps > 0).all():
        return
    _, first, which = np.unique(recording.frequencies, return_index=True, return_inverse=True)
    conflicts = (recording.values != recording.values[first[which]]).any(axis=(1, 2))
    # The segments of one sweep may share their end points, and little else.
    if conflicts.sum() > len(distinct) / 4:
        point = int(conflicts.argmax())
        raise InputError(
            f"{recording.place(point)}: {engineering(recording.frequencies[point], 'Hz')} comes "
            "again with other values, so there are several sweeps in one file (or the "
            "frequencies lost digits). Export each sweep to its own file."
        )
    # Sweeps on different grids share no frequency, but zigzag once they are merged.
    if (steps < 0).any() and _travel(recording, distinct) > 3 * _travel(recording, slice(None)):
        raise InputError(
            f"{recording.place(int((steps < 0).argmax()) + 1)}: the frequencies start again "
            "with other values, so there are several sweeps in one file. Export each sweep "
            "to its own file."
        )


def _travel(recording: Recording, points: Integers | slice) -> float:
    return float(np.abs(np.diff(recording.values[points], axis=0)).sum())
