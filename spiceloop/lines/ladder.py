"""A fitted line as a chain of passive sections, as many as the band needs.

A plain LC ladder's phase error falls with the square of a section's length, and a line six
wavelengths long would need over a thousand. A section here is a quadratic spectral element:

    --+-- 7L/16 --+-- 7L/16 --+--       the two inductors coupled by 1/7
     C/6         2C/3        C/6

whose error falls with the fourth power. The shunt losses hang on its middle node, and the series
losses lie between the sections.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data.scattering import y_to_s
from spiceloop.lines.foster import Foster, foster
from spiceloop.lines.models import Branch, Values, series, shunt, shunt_branch, wave
from spiceloop.lines.response import OFFSET, between_launches

COUPLING = 1 / 7
MOST_SECTIONS = 2000
GOOD_ENOUGH = 5e-3
"""The RMS error in S within which the export counts as the fitted model."""

_NETWORK_ERROR = 3e-4
_SECTION_ERROR = 7e-4
_CHEAP_SECTIONS = 200
_POINTS = 300
_LOWEST_SHARE = 1e-3
_OUT_OF_BAND = 0.2
_RESONANCE, _Q = 3.0, 10.0
_LEAST_OHMS = 1e-4
"""Without it, a lossless line between two voltage sources has no operating point."""


@dataclass(frozen=True, eq=False)
class Ladder:
    """All per metre."""

    series: Foster
    shunt: Foster
    end_capacitance: float
    """At each end of a section; the middle node has the rest."""
    sections: int

    def y(self, frequencies: Reals, length: float, launches: Values) -> Complexes:
        """What a circuit simulator makes of it, from the two halves of one section."""
        s, step = 2j * np.pi * frequencies, length / self.sections
        inductive, end = s * self.series.slope * step, s * self.end_capacitance * step
        middle = (s * self.shunt.slope + self.shunt.losses(frequencies)) * step - 2 * end
        loss = self.series.losses(frequencies) * step / 2
        with np.errstate(all="ignore"):
            arms = 2 / middle + inductive * 3 / 8, inductive / 2
            even, odd = (1 / (loss + 1 / (end + 1 / arm)) for arm in arms)
            impedance = np.sqrt(1 / (even * odd))
            exponent = 2 * self.sections * np.arctanh(even * impedance)
            return between_launches(frequencies, launches, exponent, impedance)

    def error(self, frequencies: Reals, length: float, values: Values) -> float:
        """The RMS error in S against the model that `values` describes."""
        gamma, impedance = wave(series(frequencies, values), shunt(frequencies, values))
        exact = between_launches(frequencies, values, gamma * length, impedance)
        return rms_between(self.y(frequencies, length, values), exact)


def rms_between(first: Complexes, second: Complexes) -> float:
    """Of two Y: the RMS difference in S; infinite if either is missing."""
    error = float(np.sqrt(np.mean(np.abs(y_to_s(first) - y_to_s(second)) ** 2)))
    return error if math.isfinite(error) else math.inf


def design(values: Values, band: tuple[float, float], length: float) -> Ladder:
    """A ladder for lines up to `length`, and up to twice that where it costs little."""
    ladder = _networks(values, band, length)
    frequencies = np.linspace(*band, _POINTS)
    needed = _sections(ladder, frequencies, length, _SECTION_ERROR)
    roomy = _sections(ladder, frequencies, 2 * length, GOOD_ENOUGH / 2)
    return replace(ladder, sections=max(needed, min(roomy, _CHEAP_SECTIONS)))


def longest_length(
    ladder: Ladder, values: Values, band: tuple[float, float], known: float
) -> float:
    """The stated length up to which the ladder is good enough; 0 if it is not at `known`."""
    frequencies, longest = np.linspace(*band, _POINTS), 0.0
    for length in known * 1.05 ** np.arange(60):
        if ladder.error(frequencies, length + values.get(OFFSET, 0.0), values) > GOOD_ENOUGH:
            break
        longest = float(length)
    return longest


def lossless_sections(radians: float) -> int:
    """A section of x radians errs by x^5 / 2880 in phase, and by about x^4 / 500 in impedance."""
    return math.ceil(radians / min(0.5, (2880 * _NETWORK_ERROR / max(radians, 1e-9)) ** 0.25))


def _networks(values: Values, band: tuple[float, float], length: float) -> Ladder:
    """The band is continued downwards, where a step spends its tail."""
    low, top = band
    wide = np.geomspace(min(max(low, _LOWEST_SHARE**2 * top), _LOWEST_SHARE * top), top, _POINTS)
    frequencies = np.r_[wide, np.linspace(max(low, wide[0]), top, _POINTS)]
    z, y = series(frequencies, values), shunt(frequencies, values)
    gamma, impedance = wave(z, y)
    # An error matters as far along the line as the wave gets.
    reach = length / (1 + gamma.real * length) * np.where(frequencies < low, _OUT_OF_BAND, 1) / 2
    smaller, larger = sorted([abs(impedance[-1]), 50.0])
    ohms, siemens = (float(part(np.zeros(1), values)[0].real) for part in (series, shunt))
    along = foster(frequencies, z, reach / smaller, max(ohms, _LEAST_OHMS / length), _NETWORK_ERROR)
    branch, own = shunt_branch(values), []
    if branch and np.abs(branch.admittance(frequencies) * reach * larger).max() > _NETWORK_ERROR:
        y, own = y - branch.admittance(frequencies), [branch]
    # Any passive loss makes C fall with frequency. A resonance above the band holds it up again.
    resonators = [Branch(1.0, _Q * _RESONANCE * top, _RESONANCE * top)] if "Gd" in values else []
    across = foster(frequencies, y, reach * larger, siemens, _NETWORK_ERROR, resonators)
    across = replace(across, branches=[*across.branches, *own])
    # The loss branches add capacitance in the middle, so the ends get a sixth of the whole.
    whole = float(shunt(np.array([top]), values)[0].imag) / (2 * np.pi * top)
    return Ladder(along, across, min(whole / 6, 0.45 * across.slope), 1)


def _sections(ladder: Ladder, frequencies: Reals, length: float, tolerance: float) -> int:
    s = 2j * np.pi * frequencies
    gamma, impedance = wave(
        ladder.series.losses(frequencies) + s * ladder.series.slope,
        ladder.shunt.losses(frequencies) + s * ladder.shunt.slope,
    )
    exact = between_launches(frequencies, {}, gamma * length, impedance)
    count = max(2, math.ceil(np.abs(gamma).max() * length / 1.5))
    while count < MOST_SECTIONS:
        if (
            rms_between(replace(ladder, sections=count).y(frequencies, length, {}), exact)
            < tolerance
        ):
            return count
        count = math.ceil(1.05 * count)
    return MOST_SECTIONS
