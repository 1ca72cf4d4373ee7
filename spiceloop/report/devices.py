"""The quantities by which each kind of part is judged, for a model and its target."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.data import quantities as rf
from spiceloop.data.target import Target
from spiceloop.report.charts import (
    Axis,
    Chart,
    Trace,
    bulk_limits,
    charts,
    compared,
    frequency_axis,
)
from spiceloop.report.page import NOTHING, Block, joined, paragraph, table
from spiceloop.units import engineering

Quantity = Callable[[Complexes], Reals]
Impedances = Mapping[str, Callable[[Complexes], Complexes]]


def device_figures(target: Target, y: Complexes) -> Block:
    """L and Q, C, k, or gains with fT and fmax: whichever the target's behaviour calls for."""
    kind = rf.device_kind(target.s, target.y)
    return _FIGURES[kind](_Pair(target, y)) if kind else NOTHING


@dataclass(frozen=True)
class _Pair:
    target: Target
    y: Complexes

    @property
    def frequencies(self) -> Reals:
        return self.target.frequencies

    def chart(self, title: str, axis: Axis, quantities: Mapping[str, Quantity]) -> Chart:
        traces: list[Trace] = []
        for colour, (label, of) in enumerate(quantities.items()):
            traces += compared(self.frequencies, of(self.target.y), of(self.y), label, colour)
        if not axis.log and axis.unit != "dB":
            axis = replace(axis, limits=bulk_limits(*(trace.y for trace in traces)))
        return Chart(title, frequency_axis(self.frequencies), axis, traces)

    def table(self, figures: Mapping[str, Callable[[Complexes], str]]) -> Block:
        rows = [[name, of(self.y), of(self.target.y)] for name, of in figures.items()]
        return table(["", "Model", "Target"], rows, numeric=["Model", "Target"])


def _positive(quantity: Quantity) -> Quantity:
    """L, C and Q turn negative past the self-resonance, where they mean nothing."""
    return lambda z: np.where((values := quantity(z)) > 0, values, np.nan)


def _each(impedances: Impedances, quantity: Quantity) -> dict[str, Quantity]:
    def of(impedance: Callable[[Complexes], Complexes]) -> Quantity:
        return lambda y: quantity(impedance(y))

    return {label: of(impedance) for label, impedance in impedances.items()}


def _winding(number: int) -> Callable[[Complexes], Complexes]:
    return lambda y: rf.differential_impedances(y)[:, number, number]


def _inductor(pair: _Pair) -> Block:
    if pair.target.ports == 1:
        return _coils(pair, {"": rf.port_impedance})
    return _coils(pair, {"differential": _winding(0), "port 2 grounded": rf.port_impedance})


def _transformer(pair: _Pair) -> Block:
    k = pair.chart(
        "Coupling", Axis("k"), {"": lambda y: rf.coupling(rf.differential_impedances(y))}
    )
    return _coils(pair, {"ports 1-2": _winding(0), "ports 3-4": _winding(1)}, k)


def _coils(pair: _Pair, impedances: Impedances, *more: Chart) -> Block:
    f = pair.frequencies
    peaks = {
        f"Peak Q, {label}".rstrip(", "): lambda y, q=q: _peak(f, q(y))
        for label, q in _each(impedances, rf.quality).items()
    }
    henries = _positive(lambda z: rf.inductance(f, z))
    figures = charts(
        pair.chart("Inductance", Axis("L", "H"), _each(impedances, henries)),
        pair.chart("Quality factor", Axis("Q"), _each(impedances, _positive(rf.quality))),
        pair.chart("Resistance", Axis("Re Z", "Ω", log=True), _each(impedances, np.real)),
        *more,
    )
    return joined([pair.table(peaks), figures])


def _peak(frequencies: Reals, q: Reals) -> str:
    best = int(np.argmax(np.where(np.isfinite(q), q, -np.inf)))
    return f"{q[best]:.3g} at {engineering(float(frequencies[best]), 'Hz', 3)}"


def _capacitor(pair: _Pair) -> Block:
    f, series = pair.frequencies, {"": rf.series_impedance}
    farads = _positive(lambda z: rf.capacitance(f, z))
    figures = charts(
        pair.chart("Capacitance", Axis("C", "F"), _each(series, farads)),
        pair.chart("Quality factor", Axis("Q", log=True), _each(series, lambda z: -rf.quality(z))),
        pair.chart("Series resistance", Axis("Re Z", "Ω"), _each(series, np.real)),
        pair.chart("Impedance", Axis("|Z|", "Ω", log=True), _each(series, np.abs)),
    )
    return joined([_series_note(pair), figures])


def _resistor(pair: _Pair) -> Block:
    series = {"": rf.series_impedance}
    figures = charts(
        pair.chart("Resistance", Axis("Re Z", "Ω"), _each(series, np.real)),
        pair.chart("Reactance", Axis("Im Z", "Ω"), _each(series, np.imag)),
    )
    return joined([_series_note(pair), figures])


def _series_note(pair: _Pair) -> Block:
    return paragraph("Of the series branch, Z = −1 / Y21." if pair.target.ports == 2 else "")


def _transistor(pair: _Pair) -> Block:
    def in_hertz(find: Callable[[Reals, Complexes], float | None]) -> Callable[[Complexes], str]:
        return lambda y: engineering(f, "Hz", 3) if (f := find(pair.frequencies, y)) else "–"

    def gain(title: str, label: str, amplitude: Callable[[Complexes], Reals | Complexes]) -> Chart:
        chart = pair.chart(title, Axis(label, "dB"), {"": lambda y: rf.decibels(amplitude(y))})
        return replace(chart, x=replace(chart.x, log=True))

    limits = {"fT": in_hertz(rf.transit_frequency), "fmax": in_hertz(rf.oscillation_frequency)}
    note = paragraph(
        "fT is where |h21| falls to 1, and fmax where Mason's U does. Above the band they are "
        "extrapolated from its top octave at −20 dB a decade."
    )
    figures = charts(
        gain("Current gain", "|h21|", rf.current_gain),
        gain("Maximum gain", "MAG, or MSG", lambda y: np.sqrt(rf.maximum_gain(y))),
        gain("Unilateral gain", "|U|", lambda y: np.sqrt(np.abs(rf.unilateral_gain(y)))),
    )
    return joined([pair.table(limits), note, figures])


_FIGURES: Mapping[rf.DeviceKind, Callable[[_Pair], Block]] = {
    "inductor": _inductor,
    "capacitor": _capacitor,
    "resistor": _resistor,
    "transformer": _transformer,
    "transistor": _transistor,
}
