"""What the data alone say about the fit to come, in an engineer's words."""

import numpy as np

from spiceloop.arrays import Mask, Reals
from spiceloop.data.grid import span
from spiceloop.data.recording import entry_names
from spiceloop.data.target import Target
from spiceloop.units import engineering

# A calibrated analyser or a field solver errs by a few percent of full scale.
_S_ERROR = 0.05
# One point in twenty may be a glitch.
_GLITCHES = 0.05
# 1 + S this near to singular turns an error of 0.001 in S into 10 % of Y.
_NEAR_SINGULAR = 0.01


def largest_gain(target: Target) -> Reals:
    """The largest singular value of S at each point: above 1, the network gives out power."""
    return np.linalg.svd(target.s, compute_uv=False)[:, 0]


def asymmetry(target: Target) -> Reals:
    """The largest abs(Sij - Sji) at each point, over the pairs that were both measured."""
    both = target.measured & target.measured.T
    return np.abs((target.s - target.s.swapaxes(1, 2)) * both).max(axis=(1, 2))


def is_active(target: Target) -> bool:
    return _beyond_noise(largest_gain(target) - 1)


def is_non_reciprocal(target: Target) -> bool:
    return _beyond_noise(asymmetry(target))


def y_trouble(target: Target) -> str | None:
    """Why Y is unknown, does not exist or is ill-conditioned; None if it is usable throughout."""
    if not target.measured.all():
        return f"Y is unknown, because the data lack {entry_names(~target.measured)}"
    missing = ~np.isfinite(target.y).all(axis=(1, 2))
    if missing.any():
        return f"Y does not exist {_where(target, missing)}, as for {_example(target)}"
    margin = np.linalg.svd(np.eye(target.ports) + target.s, compute_uv=False)[:, -1]
    weak = margin < _NEAR_SINGULAR
    if weak.mean() > 0.5:
        return f"Y is ill-conditioned {_where(target, weak)}, as for {_example(target)}"
    return None


def passive_model_notices(target: Target) -> list[str]:
    """Why no circuit of resistors, inductors, capacitors and lines can match these data."""
    notices = []
    if is_active(target):
        gain = largest_gain(target)
        notices.append(
            f"{target.name} is active, with a gain of up to {20 * np.log10(gain.max()):.1f} dB at "
            f"{_frequency(target, gain)}, and a passive template cannot fit that. Use a template "
            "with a controlled source, or check the calibration."
        )
    if is_non_reciprocal(target):
        difference = asymmetry(target)
        notices.append(
            f"{target.name} is non-reciprocal: its forward and reverse transmission differ by up "
            f"to {difference.max():.2g} at {_frequency(target, difference)}, and a passive "
            "template makes them equal. Use a template with a controlled source, or check the "
            "calibration."
        )
    return notices


def swapped_port_notices(target: Target) -> list[str]:
    """A notice if a two-port passes signal from port 2 to port 1 rather than from 1 to 2."""
    if target.ports != 2 or not (target.measured[0, 1] and target.measured[1, 0]):
        return []
    reverse, forward = np.abs(target.s[:, 0, 1]), np.abs(target.s[:, 1, 0])
    backwards, forwards = (
        np.mean((one > 1.5 * other) & (one - other > _S_ERROR))
        for one, other in ((reverse, forward), (forward, reverse))
    )
    if backwards <= max(2 * forwards, 2 * _GLITCHES):
        return []
    point = int((reverse - forward).argmax())
    return [
        f"The ports of {target.name} look swapped: its gain is from port 2 to port 1 (|S12| = "
        f"{reverse[point]:.3g} and |S21| = {forward[point]:.3g} at "
        f"{_frequency(target, reverse - forward)}). If port 1 should be the input, use --ports 2,1."
    ]


def _beyond_noise(excess: Reals) -> bool:
    return bool(np.mean(excess > _S_ERROR) > _GLITCHES)


def _frequency(target: Target, values: Reals) -> str:
    """Where `values` peak."""
    return engineering(float(target.frequencies[values.argmax()]), "Hz")


def _where(target: Target, points: Mask) -> str:
    if points.all():
        return "over the whole band"
    return f"at {points.sum()} of {len(points)} points ({span(target.frequencies[points])})"


def _example(target: Target) -> str:
    return "a short circuit" if target.ports == 1 else "a through or a shunt part"
