"""The slow, safe solve of single points at which the planned pivots lost digits."""

import numpy as np

from spiceloop.arrays import Complexes, Reals
from spiceloop.engines.native.elimination import cells, index_table
from spiceloop.engines.native.stamps import Equations

_LARGEST_DENSE = 80


class PivotedSolver:
    """LAPACK with partial pivoting on small circuits, and SuperLU on large ones."""

    def __init__(self, equations: Equations) -> None:
        self._ports, self._size = equations.ports, equations.size
        stamps = [
            (*cell, i, sign) for i, term in enumerate(equations.terms) for cell, sign in cells(term)
        ]
        self._rows, self._columns, self._terms, self._signs = index_table(stamps, 4).T
        self.points_at_once = max(1, 2**18 // min(self._size, _LARGEST_DENSE) ** 2)

    def solve(self, terms: Complexes) -> tuple[Complexes, Complexes, Complexes]:
        """Y[point, port, port], then the direct and adjoint unknowns [point, unknown, port].

        The ports are driven through 1 V sources with branch currents of their own, as in ngspice,
        which leaves the solver free to pivot on any row. The last unknown stands for ground.
        """
        ports, size = self._ports, self._size
        pins, sources = np.arange(ports), size + np.arange(ports)
        rows = np.concatenate([self._rows, pins, sources])
        columns = np.concatenate([self._columns, sources, pins])
        links = np.broadcast_to(np.repeat([-1.0, -1.0], ports), (len(terms), 2 * ports))
        values = np.concatenate([terms[:, self._terms] * self._signs, links], axis=1)
        drive = np.zeros((size + ports, ports))
        drive[sources, pins] = -1
        solver = _solve_dense if size <= _LARGEST_DENSE else _solve_sparse
        direct = solver(values, rows, columns, drive)
        adjoint = solver(values, columns, rows, drive)
        y = direct[:, size:].copy()
        direct[:, size] = adjoint[:, size] = 0
        return y, direct[:, : size + 1], adjoint[:, : size + 1]


def _solve_dense(
    values: Complexes, rows: np.ndarray, columns: np.ndarray, drive: Reals
) -> Complexes:
    matrices = np.zeros((len(values), len(drive), len(drive)), complex)
    np.add.at(matrices.transpose(1, 2, 0), (rows, columns), values.T)
    drives = np.broadcast_to(drive, (len(values), *drive.shape))
    solution = np.full(drives.shape, np.nan, complex)
    with np.errstate(all="ignore"):
        regular = np.isfinite(np.linalg.slogdet(matrices)[1])
    solution[regular] = np.linalg.solve(matrices[regular], drives[regular])
    return solution


def _solve_sparse(
    values: Complexes, rows: np.ndarray, columns: np.ndarray, drive: Reals
) -> Complexes:
    from scipy.sparse import csc_matrix
    from scipy.sparse.linalg import splu

    solution = np.full((len(values), *drive.shape), np.nan, complex)
    for point in np.flatnonzero(np.isfinite(values).all(axis=1)):
        matrix = csc_matrix((values[point], (rows, columns)), shape=(len(drive),) * 2)
        try:
            solution[point] = splu(matrix).solve(drive.astype(complex))
        except RuntimeError:  # exactly singular
            continue
    return solution
