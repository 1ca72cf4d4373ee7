"""A first look at the targets, from which the ranges and the starts of a fit are taken."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data.target import Target
from spiceloop.errors import InputError
from spiceloop.lines import closed_form
from spiceloop.lines.closed_form import Passage
from spiceloop.lines.models import LIGHT

_POINTS = 400
_AUDIBLE = 0.01
"""Beyond the last point at which this share of the strongest wave arrives, phase may be noise."""
_RIPPLE_DELAYS = (0.95, 6.0)


@dataclass(frozen=True, eq=False)
class Survey:
    frequencies: Reals
    gamma: Complexes
    impedances: Complexes
    """Point by point; the typical one where that is unknown."""
    impedance: float
    """The typical size of Z0."""
    spare_delay: float
    """What the targets have beyond their lengths' worth: that of both launches."""
    passages: tuple[Passage, ...]
    """None where the targets hold no phase."""
    launch_delay: float = 0.0
    """From a port to where the line's reflection arises."""

    @property
    def slowness(self) -> float:
        """Seconds a metre."""
        return _delay(self.frequencies, self.gamma)

    @property
    def permittivity(self) -> float:
        return (self.slowness * LIGHT) ** 2


def survey(targets: Sequence[Target], lengths: Sequence[float], launches: bool) -> Survey:
    found = _survey(targets, lengths, launches)
    if not launches:
        return found
    # A connector's delay turns the reflections of a mismatched line, which misleads the first look.
    most = max(found.spare_delay, 0) + 1 / (2 * float(found.frequencies[-1]))
    ends = targets[int(np.argmin(lengths))], targets[int(np.argmax(lengths))]
    delay = closed_form.launch_delay(*ends, most)
    if not delay:
        return found
    found = _survey([_advanced(target, delay) for target in targets], lengths, launches)
    return replace(found, spare_delay=found.spare_delay + 2 * delay, launch_delay=delay)


def _advanced(target: Target, delay: float) -> Target:
    """With its ports moved inwards. Only S is kept up to date."""
    return replace(
        target, s=target.s * np.exp(4j * np.pi * delay * target.frequencies)[:, None, None]
    )


def _survey(targets: Sequence[Target], lengths: Sequence[float], launches: bool) -> Survey:
    longest = int(np.argmax(lengths))
    target, length = _audible(targets[longest]), lengths[longest]
    if not all(map(closed_form.has_phase, targets)):
        return _from_ripple(target, length, None, ())
    passages = tuple(map(closed_form.passage, targets, lengths))
    gamma = closed_form.propagation(passages, target.frequencies, launches)
    known = np.isfinite(gamma)
    if known.sum() < 3:
        raise InputError(
            "The targets share no band, so their lengths cannot be compared. Fit them apart, or "
            "with --no-launches."
        )
    target, gamma = target.at(known), gamma[known]
    frequencies = target.frequencies
    _check_delay(_delay(frequencies, gamma), targets, launches)
    spare = _delay(frequencies, passages[longest].at(frequencies) - gamma * length)
    if not closed_form.has_reflection(target):
        return _from_ripple(target, length, gamma, passages, spare)
    impedances = closed_form.impedance(target, frequencies, {})
    typical = _typical_impedance(impedances, gamma * length)
    impedances = np.where(np.isfinite(impedances) & (impedances != 0), impedances, typical)
    return Survey(frequencies, gamma, impedances, typical, spare, passages)


def _audible(target: Target) -> Target:
    size = np.abs(closed_form.transmission(target))
    last = max(np.flatnonzero(size >= _AUDIBLE * size.max())[-1], 2)
    return target.at(np.unique(np.linspace(0, last, _POINTS).astype(int)))


def _delay(frequencies: Reals, exponent: Complexes) -> float:
    omega = 2 * np.pi * frequencies
    return float(omega @ exponent.imag / (omega @ omega))


def _check_delay(slowness: float, targets: Sequence[Target], launches: bool) -> None:
    if slowness > 0:
        return
    if launches:
        raise InputError(
            "The longer line has the shorter delay. Give the lengths in the order of the targets: "
            f"{', '.join(target.name for target in targets)}."
        )
    raise InputError(
        f"The phase of S21 in {targets[0].name} does not fall with frequency, as a line's does. "
        "Check the ports, and that no port extension has removed the line's delay."
    )


def _typical_impedance(impedances: Complexes, exponent: Complexes) -> float:
    """A weighted median. Z0 shows best at odd quarter waves, and launches spoil the later ones."""
    usable = np.isfinite(impedances) & (impedances != 0)
    if not usable.any():
        return 50.0
    sizes, exponent = np.abs(impedances[usable]), exponent[usable]
    weights = np.abs(1 - np.exp(-2 * exponent)) ** 2 / (1 + np.abs(exponent))
    order = np.argsort(sizes)
    cumulative = np.cumsum(weights[order])
    return float(sizes[order][np.searchsorted(cumulative, cumulative[-1] / 2)])


def _from_ripple(
    target: Target,
    length: float,
    gamma: Complexes | None,
    passages: tuple[Passage, ...],
    spare_delay: float = 0.0,
) -> Survey:
    """From ln abs(S21) = ln(1 - r^2) - loss + r^2 exp(-2 loss) cos(2 lag), r being the mismatch.

    Of the two impedances with that mismatch, this takes the lower.
    """
    frequencies = target.frequencies
    level = np.log(np.maximum(np.abs(closed_form.transmission(target)), 1e-15))
    if gamma is None:
        shortest, longest = np.array(_RIPPLE_DELAYS) * length / LIGHT
        count = int(min(32 * longest * frequencies[-1], 5000)) + 50
        lags = 2 * np.pi * frequencies * np.linspace(shortest, longest, count)[:, None]
    else:
        # The echoes ripple the phase too.
        powers = np.vander(np.sqrt(frequencies / frequencies[-1]), 4)[:, :3]
        gamma = 1j * powers @ np.linalg.lstsq(powers, gamma.imag, rcond=None)[0]
        lags = gamma.imag[None] * length + 2 * np.pi * frequencies * spare_delay
    trend = np.linalg.qr(np.vander(frequencies / frequencies[-1], 2))[0]
    ripples = np.cos(2 * lags)
    varying = ripples - ripples @ trend @ trend.T
    power = np.maximum(np.sum(varying**2, axis=1), 1e-30)
    best = int(np.argmax(varying @ level / np.sqrt(power)))
    depth = float(np.clip(varying[best] @ level / power[best], 1e-4, 1))
    smooth = trend @ (trend.T @ (level - depth * ripples[best]))
    ratio = depth * np.exp(-2 * smooth.mean())  # r^2 / (1 - r^2)^2
    squared = min(1 + (1 - np.sqrt(1 + 4 * ratio)) / (2 * ratio), 0.9)
    typical = float(target.z0 * (1 - np.sqrt(squared)) / (1 + np.sqrt(squared)))
    loss = np.maximum(np.log(1 - squared) - smooth, 0) / length
    gamma = loss + 1j * (lags[best] / length if gamma is None else gamma.imag)
    impedances = np.full(len(frequencies), typical, complex)
    return Survey(frequencies, gamma, impedances, typical, spare_delay, passages)
