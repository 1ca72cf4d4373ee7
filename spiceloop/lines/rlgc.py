"""A line's properties per metre, against frequency."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.lines.models import LIGHT, Values, series, shunt, wave

_DECIBELS_A_NEPER = 20 / np.log(10)


@dataclass(frozen=True, eq=False)
class Rlgc:
    """In SI units, per metre. NaN where a value is unknown."""

    frequency: Reals
    gamma: Complexes
    """The propagation constant."""
    z0: Complexes
    """The characteristic impedance."""

    @classmethod
    def of(cls, frequencies: Reals, values: Values) -> Self:
        return cls(frequencies, *wave(series(frequencies, values), shunt(frequencies, values)))

    @property
    def R(self) -> Reals:
        return self._rounded(self.gamma * self.z0).real

    @property
    def L(self) -> Reals:
        """With the inductance inside the conductors, which the skin effect adds."""
        return (self.gamma * self.z0).imag / (2 * np.pi * self.frequency)

    @property
    def G(self) -> Reals:
        return self._rounded(self._shunt).real

    @property
    def C(self) -> Reals:
        return self._shunt.imag / (2 * np.pi * self.frequency)

    @property
    def eps_eff(self) -> Reals:
        """The square of the speed of light over the phase velocity."""
        return (self.gamma.imag * LIGHT / (2 * np.pi * self.frequency)) ** 2

    @property
    def loss_db(self) -> Reals:
        return self.gamma.real * _DECIBELS_A_NEPER

    def mirrored(self, reference: float) -> Self:
        """The other line with this S21: its Z0 is reference^2 / Z0."""
        return type(self)(self.frequency, self.gamma, reference**2 / self.z0)

    def columns(self) -> dict[str, Reals]:
        """Under their names in result.json and rlgc.csv."""
        names = ("frequency", "R", "L", "G", "C", "eps_eff", "loss_db")
        impedance = {"z0_re": self.z0.real, "z0_im": self.z0.imag}
        return {name: getattr(self, name) for name in names} | impedance

    def to_json(self) -> dict[str, list[float | None]]:
        return {
            name: np.where(np.isfinite(column), column, np.array(None)).tolist()
            for name, column in self.columns().items()
        }

    @property
    def _shunt(self) -> Complexes:
        with np.errstate(invalid="ignore"):
            return self.gamma / self.z0

    @staticmethod
    def _rounded(immittance: Complexes) -> Complexes:
        """No loss stays no loss, and does not come out as a tiny negative one."""
        lossless = np.abs(immittance.real) < 1e-14 * np.abs(immittance.imag)
        return np.where(lossless, 1j * immittance.imag, immittance)


def csv_text(tables: dict[str, Rlgc]) -> str:
    """Tables on the same frequencies, side by side. Each key is the prefix of its columns."""
    columns = {"frequency": next(iter(tables.values())).frequency} | {
        prefix + name: column
        for prefix, table in tables.items()
        for name, column in table.columns().items()
        if name != "frequency"
    }
    rows = np.column_stack(list(columns.values())).tolist()
    lines = (
        ",".join(f"{cell:.12g}" if math.isfinite(cell) else "" for cell in row) for row in rows
    )
    return "\n".join([",".join(columns), *lines]) + "\n"
