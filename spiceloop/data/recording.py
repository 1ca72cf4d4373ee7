"""Network data as a file states them, and their conversion to a target.

Every parameter set and wave definition is a list of N states of the network, each a column of
port voltages and currents. Y and the 50 ohm S both follow from those columns in one step, so a
through at 75 ohm, which has neither Y nor Z, is converted as exactly as anything else.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from spiceloop.arrays import Complexes, Integers, Mask, Reals
from spiceloop.data.scattering import REFERENCE_OHMS, inverse
from spiceloop.data.target import Target
from spiceloop.errors import InputError
from spiceloop.units import engineering

# Instruments write -999 dB or the like for an entry that they did not measure.
_NOTHING = 1e-30
# A Y this many times 1/50 ohm is the rounding error of a singular matrix, not data.
_ROUNDING_LEVEL = 1e11


@dataclass(frozen=True)
class Mode:
    """One row of a mixed-mode matrix: `d` or `c` of two ports, or `s` of one, counted from 0."""

    kind: str
    ports: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Recording:
    """What a reader found, in the file's order of frequencies."""

    origin: str
    """The file, as messages name it."""
    frequencies: Reals
    values: Complexes
    """[frequency, row, column], in ohm and siemens where they have a unit."""
    kind: str = "s"
    """s, y, z, h or g."""
    references: Complexes | float = REFERENCE_OHMS
    """Broadcast to [frequency, port]."""
    waves: str = "power"
    """power, pseudo or traveling. They differ only at complex references."""
    modes: tuple[Mode, ...] = ()
    measured: Mask | None = None
    """[row, column], where the file leaves entries out."""
    y: Complexes | None = None
    """Y, where the source holds it beside its S."""
    lines: Integers | None = None
    """The line on which each point starts."""
    label: str = ""
    """What tells this network from the others in its file."""
    bias: Mapping[str, float] = field(default_factory=dict)
    notices: tuple[str, ...] = ()

    def place(self, point: int) -> str:
        """Where a point stands, to open a message with."""
        if self.lines is None:
            return f"{self.origin}, point {point + 1}"
        return f"{self.origin}, line {self.lines[point]}"


def gives_voltage(kind: str, ports: int) -> Mask:
    """For each row of a Y, Z, H or G matrix, whether it yields a voltage or a current."""
    return np.array(
        {"y": [False] * ports, "z": [True] * ports}.get(kind, [kind == "h", kind == "g"])
    )


def to_target(recording: Recording, name: str) -> Target:
    """The 50 ohm S and the Y of a recording whose points are in order."""
    measured = _measured_entries(recording)
    if not measured.all():
        return _partial_target(recording, name, measured)
    voltages, currents = _states(recording)
    with np.errstate(all="ignore"):
        if recording.kind == "s" and _is_plain(recording, REFERENCE_OHMS):
            s = recording.values
        else:
            drops = REFERENCE_OHMS * currents
            s = (voltages - drops) @ inverse(voltages + drops)
        y = recording.values if recording.kind == "y" and not recording.modes else recording.y
        if y is None:
            y = without_noise(currents @ inverse(voltages))
    finite = finite_points(s)
    if not finite.all():
        raise InputError(
            f"{recording.place(int(finite.argmin()))}: these values have no S-parameters at "
            "50 ohm. Check them and the reference impedances, or leave the point out with --band."
        )
    return Target(
        name, recording.frequencies, s, y, measured, bias=recording.bias, notices=recording.notices
    )


def without_noise(y: Complexes) -> Complexes:
    """`y` with NaN at the points where it came from inverting a singular matrix."""
    exists = np.abs(y).max(axis=(1, 2), keepdims=True) < _ROUNDING_LEVEL / REFERENCE_OHMS
    return np.where(exists, y, complex(np.nan, np.nan))


def finite_points(values: Complexes) -> Mask:
    """For each frequency, whether all its values are finite."""
    return np.asarray(np.isfinite(values).reshape(len(values), -1).all(axis=1))


def entry_names(entries: Mask, letter: str = "S") -> str:
    """`S11 and S21` for those entries of a [row, column] mask."""
    comma = "," if len(entries) > 9 else ""
    return listing([f"{letter}{i + 1}{comma}{j + 1}" for j, i in np.argwhere(entries.T)])


def listing(words: Sequence[str], most: int = 8) -> str:
    """`a, b and c`, cut short after `most` words."""
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most} more"
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def _measured_entries(recording: Recording) -> Mask:
    ports = recording.values.shape[-1]
    measured = np.ones((ports, ports), bool)
    if recording.measured is not None:
        measured &= recording.measured
    if recording.kind == "s" and ports == 2 and recording.y is None and not recording.modes:
        # A one-path analyser drives one port only, and fills the other's column with zeros.
        driven = (np.abs(recording.values) > _NOTHING).any(axis=(0, 1))
        if driven.any():
            measured &= driven
    return measured


def _is_plain(recording: Recording, ohms: float) -> bool:
    return not recording.modes and bool(np.all(recording.references == ohms))


def _partial_target(recording: Recording, name: str, measured: Mask) -> Target:
    z0 = float(np.ravel(recording.references)[0].real)
    if recording.kind != "s" or not _is_plain(recording, z0):
        raise InputError(
            f"{recording.origin} lacks {entry_names(~measured, recording.kind.upper())}, so it "
            "cannot be converted. Export every entry, or S-parameters at one real reference."
        )
    notice = (
        f"{name} holds no data for {entry_names(~measured)}, so Y is unknown. --objective s "
        f"(the default then) fits {entry_names(measured)} only"
        + ("." if z0 == REFERENCE_OHMS else f", at the file's {engineering(z0, 'ohm')}.")
    )
    return Target(
        name,
        recording.frequencies,
        np.where(measured, recording.values, 0),
        np.full_like(recording.values, complex(np.nan, np.nan)),
        measured,
        z0,
        recording.bias,
        tuple(dict.fromkeys((*recording.notices, notice))),
    )


def _states(recording: Recording) -> tuple[Complexes, Complexes]:
    """Voltages and currents [frequency, port, state] at the single-ended ports."""
    values = recording.values
    identity = np.eye(values.shape[-1])
    if recording.kind == "s":
        voltages, currents = _wave_states(values, _row_references(recording), recording.waves)
    else:
        rows = gives_voltage(recording.kind, len(identity))[:, None]
        voltages, currents = np.where(rows, values, identity), np.where(rows, identity, values)
    if not recording.modes:
        return voltages, currents
    # Power is the same in both descriptions, so currents transform by the transpose.
    mixing = _mode_voltages(recording.modes)
    return np.linalg.inv(mixing) @ voltages, mixing.T @ currents


def _row_references(recording: Recording) -> Complexes:
    references = np.broadcast_to(recording.references, recording.values.shape[:2]).astype(complex)
    if not recording.modes:
        return references
    factors = np.array([{"d": 2, "c": 0.5, "s": 1}[m.kind] for m in recording.modes], complex)
    return references[:, [mode.ports[0] for mode in recording.modes]] * factors


def _wave_states(s: Complexes, references: Complexes, waves: str) -> tuple[Complexes, Complexes]:
    """The states in which one unit wave enters each port in turn."""
    incident, z = np.eye(s.shape[-1]), references[:, :, None]
    with np.errstate(all="ignore"):
        if waves == "power":
            root = np.sqrt(z.real)
            return (z.conj() * incident + z * s) / root, (incident - s) / root
        scale = np.abs(z) / np.sqrt(z.real) if waves == "pseudo" else np.sqrt(z)
        return scale * (incident + s), scale * (incident - s) / z


def _mode_voltages(modes: Sequence[Mode]) -> Reals:
    """The matrix that gives each mode's voltage from those of the ports."""
    weights = {"d": [1.0, -1.0], "c": [0.5, 0.5], "s": [1.0]}
    matrix = np.zeros((len(modes), len(modes)))
    for row, mode in enumerate(modes):
        matrix[row, list(mode.ports)] = weights[mode.kind]
    return matrix
