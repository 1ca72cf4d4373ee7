"""Choosing among the biases of a file: `vb=0.85`, `vb=0.8:0.9`, `vb=0.8,0.85`."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from spiceloop.data.recording import Recording, listing
from spiceloop.errors import InputError, suggest
from spiceloop.units import parse_value

Select = str | Sequence[str] | Mapping[str, float | str]

# Files keep six digits or so of a bias.
_SAME_BIAS = 2e-6
_NAME = re.compile(r"(?:^|[\s,;]+)([^\s,;=]+)\s*=")
_HOW = "Write it like vb=0.85, vb=0.8:0.9 (a range) or vb=0.8,0.85 (a list)."


@dataclass(frozen=True)
class _Interval:
    text: str
    low: float
    high: float

    def holds(self, value: float) -> bool:
        slack = _SAME_BIAS * abs(value) + 1e-15
        return self.low - slack <= value <= self.high + slack


def select_biases(recordings: Sequence[Recording], select: Select | None) -> list[Recording]:
    """Those that meet every condition. Conditions on one name add up, like a list."""
    chosen = list(recordings)
    origin, names = chosen[0].origin, {name.lower(): name for name in chosen[0].bias}
    for written, intervals in _conditions(select).items():
        if (name := names.get(written)) is None:
            raise InputError(
                f"{origin} has no bias named '{written}'. {suggest(written, names.values())}"
            )
        values = sorted({recording.bias[name] for recording in chosen})
        for interval in intervals:
            if not any(map(interval.holds, values)):
                raise InputError(
                    f"{origin} has no bias with {name}={interval.text}"
                    + (" among those selected. " if len(chosen) < len(recordings) else ". ")
                    + _offer(name, values, interval)
                )
        chosen = [r for r in chosen if any(interval.holds(r.bias[name]) for interval in intervals)]
    return chosen


def _offer(name: str, values: Sequence[float], wanted: _Interval) -> str:
    if len(values) <= 8:
        return f"Choose from {listing([f'{value:.7g}' for value in values])}."
    end = wanted.low if math.isfinite(wanted.low) else wanted.high
    nearest = min(values, key=lambda value: abs(value - end))
    return f"The nearest is {name}={nearest:.7g}; they run from {values[0]:g} to {values[-1]:g}."


def _conditions(select: Select | None) -> dict[str, list[_Interval]]:
    if isinstance(select, Mapping):
        select = [f"{name}={_spelled(value)}" for name, value in select.items()]
    conditions: dict[str, list[_Interval]] = {}
    for text in [select] if isinstance(select, str) else select or ():
        before, *pieces = _NAME.split(str(text).strip())
        if before or not pieces:
            raise InputError(f"--select '{text}' is not a condition. {_HOW}")
        for name, values in zip(pieces[::2], pieces[1::2], strict=True):
            intervals = [_interval(name, value.strip()) for value in values.split(",")]
            conditions.setdefault(name.lower(), []).extend(intervals)
    return conditions


def _spelled(value: object) -> str:
    return ",".join(map(str, value)) if isinstance(value, list) else str(value)


def _interval(name: str, text: str) -> _Interval:
    low, colon, high = (part.strip() for part in text.partition(":"))
    try:
        if not colon:
            return _Interval(text, parse_value(text), parse_value(text))
        ends = parse_value(low) if low else -math.inf, parse_value(high) if high else math.inf
    except InputError:
        raise InputError(f"--select {name}: '{text}' is not a number or a range. {_HOW}") from None
    # A sweep of negative voltages is naturally written from the larger to the smaller.
    return _Interval(text, min(ends), max(ends))
