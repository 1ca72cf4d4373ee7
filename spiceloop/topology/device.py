"""What kind of part a network is, and how it is mounted between its ports."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data import diagnose, quantities
from spiceloop.data.recording import entry_names
from spiceloop.data.scattering import inverse, s_to_y
from spiceloop.data.target import Target
from spiceloop.errors import InputError

Kind = Literal["inductor", "capacitor", "resistor", "resonator", "line", "transformer"]
Mount = Literal["one-port", "series", "shunt", "windings"]

_LEAST_POINTS = 3
_PAIRINGS = ((0, 1, 2, 3), (0, 2, 1, 3), (0, 3, 1, 2))
# A coil over silicon is a line too, but of a higher impedance, and one that drifts.
_LINE_OHMS = (10.0, 85.0)
_LINE_DRIFT = 0.1
_NARROW_BAND = 3.0
_CLOSE_RESONANCES = 1.25
_NEARLY_SYMMETRIC = 0.01


@dataclass(frozen=True, eq=False)
class Device:
    target: Target
    """With every entry of S filled in."""
    kind: Kind
    mount: Mount
    order: tuple[int, ...]
    """The ports; a four-port's are listed winding by winding."""

    @property
    def omega(self) -> Reals:
        return 2 * np.pi * self.target.frequencies

    @cached_property
    def mirror(self) -> list[int]:
        """The port that each port becomes when the part is turned end for end."""
        if self.target.ports == 1:
            return [0]
        ports = range(self.target.ports)
        # A transformer may instead have two equal windings.
        turns = (
            [self.order[self.order.index(port) ^ turn] for port in ports] for turn in ports[1:]
        )
        return min(
            turns, key=lambda turn: max(_lopsidedness(self.target.s, turn), self.noise.mean())
        )

    @cached_property
    def noise(self) -> Reals:
        """The doubt in S at each point: its scatter, or how far it is from being reciprocal."""
        lopsided = diagnose.asymmetry(self.target) / 2
        return np.maximum(diagnose.noise_level(self.target), np.median(lopsided))

    def lopsidedness(self, s: Complexes) -> float:
        """The RMS of the part of S that no circuit with two equal sides can have."""
        return _lopsidedness(s, self.mirror)

    @cached_property
    def symmetric(self) -> bool:
        """Whether the two sides are equal within the noise."""
        noise = float(np.sqrt(np.mean(self.noise**2)))
        return self.target.ports > 1 and self.lopsidedness(self.target.s) <= 0.5 * noise + 1e-9

    @cached_property
    def nearly_symmetric(self) -> bool:
        slight = self.lopsidedness(self.target.s) < _NEARLY_SYMMETRIC
        return self.symmetric or (slight and self.target.ports > 1)

    @property
    def reciprocal_s(self) -> Complexes:
        return (self.target.s + self.target.s.swapaxes(1, 2)) / 2

    def impedances(self, s: Complexes) -> Complexes:
        """Z[frequency, winding, winding] of the part itself, without its mounting."""
        z0, unit = self.target.z0, np.eye(self.target.ports)
        with np.errstate(all="ignore"):
            if self.mount == "series":
                odd = _mode(s, -1)
                return (2 * z0 * (1 + odd) / (1 - odd))[:, None, None]
            if self.mount == "shunt":
                even = _mode(s, 1)
                return (z0 / 2 * (1 + even) / (1 - even))[:, None, None]
            if self.target.ports < 4:
                return z0 * (2 * inverse(unit - s) - unit)
            order = list(self.order)
            return quantities.differential_impedances(s_to_y(s, z0)[:, order][:, :, order])

    @cached_property
    def impedance(self) -> Complexes:
        """Of the part, or of its first winding."""
        return self.impedances(self.target.s)[:, 0, 0]

    @cached_property
    def resonances(self) -> Reals:
        """The angular frequencies at which the reactance changes sign, by more than the noise."""
        z, z0 = np.nan_to_num(self.impedance), self.target.z0
        in_s = np.abs(z.imag) * z0 / np.abs(z + z0) ** 2
        clear = (np.abs(z.imag) > np.abs(z.real)) & (in_s > 3 * self.noise)
        return self.omega[clear][1:][np.diff(z.imag[clear] > 0)]

    @cached_property
    def line_impedance(self) -> Reals:
        """The size of a two-port's image impedance."""
        even, odd = _mode(self.target.s, 1), _mode(self.target.s, -1)
        with np.errstate(all="ignore"):
            return self.target.z0 * np.sqrt(np.abs((1 + even) * (1 + odd) / (1 - even) / (1 - odd)))

    @cached_property
    def line_angle(self) -> Reals:
        """The phase by which a two-port's transmission lags, in radians."""
        return -np.unwrap(np.angle(self.reciprocal_s[:, 1, 0]))


def recognise(target: Target) -> Device:
    """Raises InputError for data that no passive part of a known kind can have made."""
    _refuse_unfit(target)
    target = _completed(target)
    if target.ports == 4:
        return _transformer(target)
    device = Device(target, "resistor", _mount(target), tuple(range(target.ports)))
    if target.ports == 2 and _is_line(device):
        return replace(device, kind="line", mount="series")
    if target.ports == 2 and _is_grounded_transformer(device):
        return replace(device, kind="transformer", mount="windings")
    return replace(device, kind=_kind(device))


def _refuse_unfit(target: Target) -> None:
    if target.ports not in (1, 2, 4):
        raise InputError(
            f"{target.name} has {target.ports} ports, and identify knows parts with one or two, "
            "and transformers with four. Choose ports with --ports, or write a template for "
            "spiceloop extract."
        )
    if len(target.frequencies) < _LEAST_POINTS:
        raise InputError(
            f"{target.name} has too few points to tell one circuit from another. Widen --band "
            f"to at least {_LEAST_POINTS}, or name the circuit with spiceloop extract."
        )
    remedy = (
        "identify builds passive, reciprocal circuits only. Check the calibration, narrow --band, "
        "or fit a template with a controlled source, as in: spiceloop extract fet FILE"
    )
    if diagnose.is_active(target):
        gain = 20 * np.log10(diagnose.largest_gain(target).max())
        raise InputError(f"{target.name} is active, with up to {gain:.1f} dB of gain, and {remedy}")
    if diagnose.is_non_reciprocal(target):
        raise InputError(
            f"{target.name} is non-reciprocal: its forward and reverse transmission differ by up "
            f"to {diagnose.asymmetry(target).max():.2g}, and {remedy}"
        )


def _completed(target: Target) -> Target:
    """What was not measured follows from reciprocity and, failing that, from symmetry."""
    s = np.where(target.measured, target.s, target.s.swapaxes(1, 2))
    known, notices = target.measured | target.measured.T, target.notices
    if target.measured.all():
        return target
    if target.ports == 2 and not known.all():
        s, known = np.where(known, s, s[:, ::-1, ::-1]), known | known[::-1, ::-1]
        notices += (f"{target.name} was driven at one port only, and is taken to be symmetric.",)
    if not known.all():
        raise InputError(
            f"{target.name} lacks {entry_names(~known)}, without which the kind of part cannot be "
            "told. Measure them, or name the circuit with spiceloop extract."
        )
    return replace(target, s=s, y=s_to_y(s, target.z0), measured=known, notices=notices)


def _lopsidedness(s: Complexes, mirror: list[int]) -> float:
    both_ways = s + s.swapaxes(1, 2)
    return float(np.sqrt(np.mean(np.abs(both_ways - both_ways[:, mirror][:, :, mirror]) ** 2))) / 4


def _mode(s: Complexes, sign: int) -> Complexes:
    """A two-port's reflection when both ports are driven alike (+1) or in opposition (-1)."""
    return (s[:, 0, 0] + s[:, 1, 1] + sign * (s[:, 0, 1] + s[:, 1, 0])) / 2


def _mount(target: Target) -> Mount:
    """A part in series leaves the even mode open, and one in shunt shorts the odd mode."""
    if target.ports == 1:
        return "one-port"
    low = target.s[: len(target.s) // 2 + 1]
    closed, unshorted = np.abs(_mode(low, 1) - 1).mean(), np.abs(_mode(low, -1) + 1).mean()
    return "series" if closed <= unshorted else "shunt"


def _is_line(device: Device) -> bool:
    s, angle, omega = device.target.s, device.line_angle, device.omega
    if np.abs(s[0, 1, 0]) < 0.5 or np.median(np.abs(s[:, 1, 0])) < 0.1:
        return False
    turned = angle[-1] - angle[0]
    if turned > np.pi:
        steady = np.interp(omega, omega[[0, -1]], angle[[0, -1]])
        return bool(np.abs(angle - steady).max() < _LINE_DRIFT * turned)
    ohms = device.line_impedance[omega >= omega[-1] / 10]
    typical = np.median(ohms)
    even = np.median(np.abs(ohms - typical)) < _LINE_DRIFT * typical
    insulated = np.median(np.abs(_mode(s, 1))) > 0.8
    return bool(turned > 0 and even and insulated and _LINE_OHMS[0] < typical < _LINE_OHMS[1])


def _is_grounded_transformer(device: Device) -> bool:
    """Two windings, each from a port to ground, are not one coil that both ports share."""
    z = replace(device, mount="windings").impedances(device.target.s)[: len(device.omega) // 4 + 1]
    own, mutual = np.minimum(z[:, 0, 0].imag, z[:, 1, 1].imag), z[:, 1, 0]
    resistance = np.minimum(z[:, 0, 0].real, z[:, 1, 1].real)
    with np.errstate(all="ignore"):
        k = np.abs(mutual.imag) / np.sqrt(np.abs(z[:, 0, 0].imag * z[:, 1, 1].imag))
        coupled = (own > 0) & (k > 0.05) & (np.abs(mutual.real) < 0.2 * resistance)
    return bool(coupled.mean() > 0.7)


def _kind(device: Device) -> Kind:
    z, omega, turns = np.nan_to_num(device.impedance), device.omega, device.resonances
    narrow = len(turns) and omega[-1] < _NARROW_BAND * omega[0]
    if narrow or np.any(turns[1:2] < _CLOSE_RESONANCES * turns[:1]):
        return "resonator"
    if np.median(z.imag[:3] + np.abs(z.real[:3])) < 0:
        return "capacitor"
    reactive = z.imag[np.abs(z.imag) > np.abs(z.real)]
    if len(reactive) >= len(z) / 10 and np.median(reactive[:3]) > 0:
        return "inductor"
    return "capacitor" if len(reactive) > len(z) * 2 / 3 else "resistor"


def _transformer(target: Target) -> Device:
    """The windings are the pairs of ports that conduct best at the lowest frequencies."""
    conduction = np.abs(target.s[:3]).mean(axis=0)
    order = max(_PAIRINGS, key=lambda p: conduction[p[0], p[1]] * conduction[p[2], p[3]])
    device = Device(target, "transformer", "windings", order)
    z = device.impedances(target.s)[: len(target.s) // 2 + 1]
    if np.mean((z[:, 0, 0].imag > 0) & (z[:, 1, 1].imag > 0)) < 0.3:
        raise InputError(
            f"{target.name} does not behave as two windings, and a transformer is the only "
            "four-port that identify knows. Narrow --band to below its self-resonance, choose "
            "one or two ports with --ports, or write a template for spiceloop extract."
        )
    return device
