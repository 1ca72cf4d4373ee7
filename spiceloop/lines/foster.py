"""A passive network of positive elements for a line's impedance or admittance per metre."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.lines.models import Branch

_CORNER_RATIOS = (6.0, 4.0, 2.5)
_HIGHEST_CORNER = 6.0
"""In units of the highest frequency."""


@dataclass(frozen=True, eq=False)
class Foster:
    """constant + s * slope + the branches.

    As an admittance: G, C and the branches, in parallel. As an impedance it is the dual: R, L and
    for each branch an inductor beside a resistor, all in series.
    """

    constant: float
    slope: float
    branches: Sequence[Branch]

    def losses(self, frequencies: Reals) -> Complexes:
        """All but the slope's part."""
        start: Complexes = np.full(len(frequencies), self.constant, complex)
        return sum((branch.admittance(frequencies) for branch in self.branches), start)


def foster(
    frequencies: Reals,
    wanted: Complexes,
    weights: Reals,
    at_dc: float,
    tolerance: float,
    resonators: Sequence[Branch] = (),
) -> Foster:
    """With the fewest branches that keep the RMS of weights * error within `tolerance`.

    Failing that, as for a model that is not causal, with as many as still help.
    """
    highest, s = _HIGHEST_CORNER * frequencies.max(), 2j * np.pi * frequencies
    span, rest = np.log(highest / frequencies.min()), (wanted - at_dc) * weights
    grids = [highest * ratio ** -np.arange(span / np.log(ratio)) for ratio in _CORNER_RATIOS]
    offers = [[], *([*(Branch(1.0, f) for f in grid.tolist()), *resonators] for grid in grids)]
    tried: list[tuple[float, Foster]] = []
    for offered in offers:
        rows: Complexes = np.column_stack([s, *(b.admittance(frequencies) for b in offered)])
        rows *= weights[:, None]
        # Each branch is repeated in every section, so one that does next to nothing is not kept.
        kept = _rms(rows * non_negative_fit(rows, rest)) > tolerance / 2
        kept[0] = True
        sizes = np.zeros(len(kept))
        sizes[kept] = non_negative_fit(rows[:, kept], rest)
        slope, *others = sizes.tolist()
        branches = [replace(b, capacitance=c) for b, c in zip(offered, others, strict=True) if c]
        # A ladder needs some L and C, even where the band does not show them.
        slope = max(slope, 1e-9 * float(np.abs(wanted / s).min()))
        tried.append((float(_rms(rows @ sizes - rest)), Foster(at_dc, slope, branches)))
        if tried[-1][0] <= tolerance:
            break
    least = max(1.1 * min(error for error, _ in tried), tolerance)
    return next(network for error, network in tried if error <= least)


def non_negative_fit(rows: Complexes, wanted: Complexes) -> Reals:
    """The real x >= 0 that brings rows @ x nearest to `wanted`."""
    from scipy.optimize import nnls

    matrix, vector = np.vstack([rows.real, rows.imag]), np.r_[wanted.real, wanted.imag]
    scales, size = np.linalg.norm(matrix, axis=0) + 1e-300, np.linalg.norm(vector) + 1e-300
    return nnls(matrix / scales, vector / size, maxiter=100 * len(scales))[0] * size / scales


def _rms(values: Complexes) -> Reals:
    return np.sqrt(np.mean(np.abs(values) ** 2, axis=0))
