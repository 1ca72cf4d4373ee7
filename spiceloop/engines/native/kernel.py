"""The compiled part: one kernel, driven by index arrays, serves every circuit.

A tile holds `LANES` consecutive (candidate, frequency) points. Each stored cell is a row of real
parts and a row of imaginary parts over those lanes, so every inner loop is a plain vector loop.
"""

import numpy as np
from numba import njit

from spiceloop.arrays import Complexes, Integers, Mask, Reals
from spiceloop.engines.native.elimination import Plan

LANES = 64

# A sum this much smaller than its terms has lost too many digits, and its point is done again.
_CANCELLED = 1e-5

_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
try:
    _compiled = njit(cache=True, **_OPTIONS)
    _compiled(lambda: None)
except RuntimeError:  # nowhere to keep compiled code
    _compiled = njit(**_OPTIONS)


@_compiled
def _fill(
    plan: Plan,
    shapes: Integers,
    table: Reals,
    omega: Reals,
    first: int,
    terms: Reals,
    cell: Reals,
    mass: Reals,
) -> None:
    """The matrix for the tile that starts at point `first`. table[0, 1] are coefficient, delay."""
    owner = np.empty(LANES, np.uint64)
    w = np.empty(LANES)
    candidate, point = divmod(first, len(omega))
    for k in range(LANES):
        owner[k], w[k] = candidate, omega[point]
        if point + 1 < len(omega):
            point += 1
        elif candidate + 1 < table.shape[2]:  # spare lanes repeat the last point
            candidate, point = candidate + 1, 0
    for term in range(len(shapes)):
        coefficient, real, imag = table[0, term], terms[0, term], terms[1, term]
        if shapes[term] == 0:
            for k in range(LANES):
                real[k] = coefficient[owner[k]]
        elif shapes[term] == 1:
            for k in range(LANES):
                imag[k] = coefficient[owner[k]] * w[k]
        else:
            for k in range(LANES):
                angle = w[k] * table[1, term, owner[k]]
                real[k] = coefficient[owner[k]] * np.cos(angle)
                imag[k] = -coefficient[owner[k]] * np.sin(angle)
    for entry in range(len(plan.watched)):
        for k in range(LANES):
            cell[0, entry, k] = cell[1, entry, k] = mass[entry, k] = 0.0
        for stamp in range(plan.stamp_starts[entry], plan.stamp_starts[entry + 1]):
            term, sign = plan.stamps[stamp, 0], float(plan.stamps[stamp, 1])
            for part in range(2):
                if shapes[term] != 1 - part:
                    total, added, size = cell[part, entry], terms[part, term], mass[entry]
                    for k in range(LANES):
                        total[k] += sign * added[k]
                        size[k] += abs(added[k])


@_compiled
def _subtract_product(out: Reals, o: int, left: Reals, a: int, right: Reals, b: int) -> None:
    """out[o] -= left[a] * right[b], in every lane."""
    out_re, out_im = out[0, o], out[1, o]
    a_re, a_im, b_re, b_im = left[0, a], left[1, a], right[0, b], right[1, b]
    for k in range(LANES):
        real = a_re[k] * b_re[k] - a_im[k] * b_im[k]
        imag = a_re[k] * b_im[k] + a_im[k] * b_re[k]
        out_re[k] -= real
        out_im[k] -= imag


@_compiled
def _multiply(out: Reals, o: int, right: Reals, b: int) -> None:
    """out[o] *= right[b], in every lane."""
    out_re, out_im, b_re, b_im = out[0, o], out[1, o], right[0, b], right[1, b]
    for k in range(LANES):
        real = out_re[k] * b_re[k] - out_im[k] * b_im[k]
        out_im[k] = out_re[k] * b_im[k] + out_im[k] * b_re[k]
        out_re[k] = real


@_compiled
def _eliminate(plan: Plan, cell: Reals, mass: Reals, doubt: Reals) -> None:
    """LU in place, pivots left inverted. `doubt` counts the cancellations in each lane."""
    for k in range(LANES):
        doubt[k] = 0.0
    for step in range(len(plan.pivots) - 1):
        pivot, update = plan.pivots[step, 0], plan.pivots[step, 5]
        real, imag, size = cell[0, pivot], cell[1, pivot], mass[pivot]
        for k in range(LANES):
            doubt[k] += 0.0 if abs(real[k]) + abs(imag[k]) > _CANCELLED * size[k] else 1.0
            scale = 1.0 / (real[k] * real[k] + imag[k] * imag[k])
            real[k] *= scale
            imag[k] *= -scale
        for below in range(plan.pivots[step, 3], plan.pivots[step + 1, 3]):
            _multiply(cell, plan.lower[below, 0], cell, pivot)
            for beside in range(plan.pivots[step, 4], plan.pivots[step + 1, 4]):
                entry = plan.updates[update]
                update += 1
                _subtract_product(
                    cell, entry, cell, plan.lower[below, 0], cell, plan.upper[beside, 0]
                )
                if plan.watched[entry]:
                    real, imag, size = cell[0, entry], cell[1, entry], mass[entry]
                    for k in range(LANES):
                        size[k] = max(size[k], abs(real[k]) + abs(imag[k]))
    for port in range(plan.ports):
        entry = port * (plan.ports + 1)
        real, imag, size = cell[0, entry], cell[1, entry], mass[entry]
        for k in range(LANES):
            doubt[k] += 0.0 if abs(real[k]) + abs(imag[k]) >= _CANCELLED * size[k] else 1.0


@_compiled
def _substitute(plan: Plan, cell: Reals, port: int, direct: Reals, adjoint: Reals) -> None:
    """The unknowns with 1 V on `port`, and the adjoint unknowns of that port's current."""
    for unknown in range(plan.unknowns + 1):  # the last stands for ground
        for k in range(LANES):
            direct[0, unknown, k] = adjoint[0, unknown, k] = 1.0 if unknown == port else 0.0
            direct[1, unknown, k] = adjoint[1, unknown, k] = 0.0
    for step in range(len(plan.pivots) - 2, -1, -1):
        row, column = plan.pivots[step, 1], plan.pivots[step, 2]
        for beside in range(plan.pivots[step, 4], plan.pivots[step + 1, 4]):
            _subtract_product(
                direct, column, cell, plan.upper[beside, 0], direct, plan.upper[beside, 1]
            )
        _multiply(direct, column, cell, plan.pivots[step, 0])
        for below in range(plan.pivots[step, 3], plan.pivots[step + 1, 3]):
            _subtract_product(
                adjoint, row, cell, plan.lower[below, 0], adjoint, plan.lower[below, 1]
            )


@_compiled
def _add_slopes(
    links: Integers,
    slopes: Reals,
    table: Reals,
    omega: Reals,
    first: int,
    direct: Reals,
    adjoint: Reals,
    dy: Complexes,
) -> None:
    """dY[i, j] = adjoint_i^T dA direct_j, for each link from a parameter to a term."""
    ports = len(direct)
    for k in range(min(LANES, len(dy) * len(omega) - first)):
        candidate, point = divmod(first + k, len(omega))
        w = omega[point]
        for link in range(len(links)):
            term, shape, parameter, by_delay = (
                links[link, 0],
                links[link, 1],
                links[link, 2],
                links[link, 3],
            )
            slope = complex(slopes[link, candidate], 0.0)
            if shape == 1:
                slope *= complex(0.0, w)
            elif shape == 2:
                angle = w * table[1, term, candidate]
                slope *= complex(np.cos(angle), -np.sin(angle))
                if by_delay:
                    slope *= complex(0.0, -w * table[0, term, candidate])
            for i in range(ports):
                plus, minus = links[link, 4], links[link, 5]
                left = slope * complex(
                    adjoint[i, 0, plus, k] - adjoint[i, 0, minus, k],
                    adjoint[i, 1, plus, k] - adjoint[i, 1, minus, k],
                )
                plus, minus = links[link, 6], links[link, 7]
                for j in range(ports):
                    dy[candidate, parameter, point, i, j] += left * complex(
                        direct[j, 0, plus, k] - direct[j, 0, minus, k],
                        direct[j, 1, plus, k] - direct[j, 1, minus, k],
                    )


@_compiled
def solve(
    plan: Plan,
    shapes: Integers,
    table: Reals,
    omega: Reals,
    links: Integers,
    slopes: Reals,
    tiles: tuple[int, int],
    y: Reals,
    dy: Complexes,
    doubtful: Mask,
) -> None:
    """Fill y[point, port * port * 2], and dy if there are links, for a range of tiles."""
    terms = np.empty((2, len(shapes), LANES))
    cell = np.empty((2, len(plan.watched), LANES))
    mass = np.empty((len(plan.watched), LANES))
    doubt = np.empty(LANES)
    direct = np.empty((plan.ports if len(links) else 0, 2, plan.unknowns + 1, LANES))
    adjoint = np.empty(direct.shape)
    for tile in range(tiles[0], tiles[1]):
        first = tile * LANES
        _fill(plan, shapes, table, omega, first, terms, cell, mass)
        _eliminate(plan, cell, mass, doubt)
        lanes = min(LANES, len(y) - first)
        out, flags = y[first : first + lanes], doubtful[first : first + lanes]
        for entry in range(plan.ports * plan.ports):
            for k in range(lanes):
                out[k, 2 * entry] = cell[0, entry, k]
                out[k, 2 * entry + 1] = cell[1, entry, k]
        for k in range(lanes):
            flags[k] = doubt[k] > 0.0
        for port in range(len(direct)):
            _substitute(plan, cell, port, direct[port], adjoint[port])
        if len(links):
            _add_slopes(links, slopes, table, omega, first, direct, adjoint, dy)
