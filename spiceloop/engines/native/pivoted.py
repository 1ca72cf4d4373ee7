"""The slow, safe solve of single points at which the planned pivots lost digits."""

import contextlib

import numpy as np

from spiceloop.arrays import Complexes, Integers
from spiceloop.engines.native.elimination import cells, index_table
from spiceloop.engines.native.stamps import Equations

_LARGEST_DENSE = 80


class PivotedSolver:
    """LAPACK with partial pivoting on small circuits, and SuperLU on large ones.

    The ports are driven by 1 V sources with branch currents of their own, as in ngspice, which
    leaves the solver free to pivot on any row.
    """

    def __init__(self, equations: Equations) -> None:
        self._size, ports = equations.size, equations.ports
        stamps = [
            (*cell, index, sign)
            for index, term in enumerate(equations.terms)
            for cell, sign in cells(term)
        ]
        unit = len(equations.terms)
        stamps += [(port, self._size + port, unit, -1) for port in range(ports)]
        stamps += [(self._size + port, port, unit, -1) for port in range(ports)]
        rows, columns, self._terms, self._signs = index_table(sorted(stamps), 4).T
        self._cell_starts = np.flatnonzero(np.diff(rows * 2**32 + columns, prepend=-1))
        self._rows, self._columns = rows[self._cell_starts], columns[self._cell_starts]
        self._drive = -np.eye(self._size + ports, ports, -self._size, complex)
        self.points_at_once = max(1, 2**18 // min(self._size, _LARGEST_DENSE) ** 2)

    def solve(self, terms: Complexes, transposed: bool = False) -> tuple[Complexes, Complexes]:
        """From terms[point, term]: Y, and the unknowns [point, unknown, port] with ground last."""
        stamped = np.column_stack([terms, np.ones(len(terms))])[:, self._terms] * self._signs
        values = np.add.reduceat(stamped, self._cell_starts, axis=1)
        places = (self._columns, self._rows) if transposed else (self._rows, self._columns)
        solver = self._solve_dense if self._size <= _LARGEST_DENSE else self._solve_sparse
        solution = solver(values, places)
        y = solution[:, self._size :].copy()
        solution[:, self._size] = 0
        return y, solution[:, : self._size + 1]

    def _solve_dense(self, values: Complexes, places: tuple[Integers, Integers]) -> Complexes:
        matrices = np.zeros((len(values), len(self._drive), len(self._drive)), complex)
        matrices[:, places[0], places[1]] = values
        with contextlib.suppress(np.linalg.LinAlgError):
            return np.asarray(np.linalg.solve(matrices, self._drive[None]), complex)
        solution = np.full((len(values), *self._drive.shape), np.nan, complex)
        for point, matrix in enumerate(matrices):
            with contextlib.suppress(np.linalg.LinAlgError):
                solution[point] = np.linalg.solve(matrix, self._drive)
        return solution

    def _solve_sparse(self, values: Complexes, places: tuple[Integers, Integers]) -> Complexes:
        from scipy.sparse import csc_matrix
        from scipy.sparse.linalg import splu

        solution = np.full((len(values), *self._drive.shape), np.nan, complex)
        for point in np.flatnonzero(np.isfinite(values).all(axis=1)):
            matrix = csc_matrix((values[point], places), shape=(len(self._drive),) * 2)
            with contextlib.suppress(RuntimeError):  # exactly singular
                solution[point] = splu(matrix).solve(self._drive)
        return solution
