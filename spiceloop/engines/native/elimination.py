"""The sparse elimination, planned once for a circuit and replayed for every candidate."""

import heapq
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from spiceloop.arrays import Complexes, Integers
from spiceloop.engines.native.stamps import GROUND, Equations, Term

# A pivot is at least this share of the largest entry in its column (threshold pivoting).
_THRESHOLD = 0.01

Cell = tuple[int, int]


class SingularError(Exception):
    """No value of the parameters gives the circuit a Y."""


class Plan(NamedTuple):
    """Index arrays for the kernel. An entry is one stored cell of the matrix.

    The ports' block holds the first entries, in row order.
    """

    ports: int
    unknowns: int
    stamp_starts: Integers
    """[entry + 1]: where each entry's rows of `stamps` begin."""
    stamps: Integers
    """[stamp, (term, sign)]"""
    watched: Integers
    """[entry]: 1 for the pivots and the ports' block, where cancellation is looked for."""
    pivots: Integers
    """[step + 1, (entry, row, column, start in lower, start in upper, start in updates)]"""
    lower: Integers
    """[cell under a pivot, (entry, row)]"""
    upper: Integers
    """[cell beside a pivot, (entry, column)]"""
    updates: Integers
    """For each step, lower cell and upper cell, the entry that their product is taken from."""


def cells(term: Term) -> Iterator[tuple[Cell, int]]:
    """The cells that a term adds to, with its sign in each."""
    for row, row_sign in zip(term.rows, (1, -1), strict=True):
        for column, column_sign in zip(term.columns, (1, -1), strict=True):
            if GROUND not in (row, column):
                yield (row, column), row_sign * column_sign


def plan_elimination(equations: Equations, typical: Complexes) -> Plan:
    """Choose pivots by Markowitz's rule on `typical`, the terms' values at a typical point."""
    ports = equations.ports
    entries = {(row, column): row * ports + column for row, column in np.ndindex(ports, ports)}
    stamps: dict[int, list[tuple[int, int]]] = {}
    matrix = _ActiveMatrix(equations.size, ports)
    for index, (term, value) in enumerate(zip(equations.terms, typical.tolist(), strict=True)):
        for cell, sign in cells(term):
            stamps.setdefault(entries.setdefault(cell, len(entries)), []).append((index, sign))
            matrix.add(*cell, sign * value)
    pivots = []
    updates: list[int] = []
    lower: list[tuple[int, int]] = []
    upper: list[tuple[int, int]] = []
    for row, column, rows, columns in matrix.eliminate():
        pivots.append((entries[row, column], row, column, len(lower), len(upper), len(updates)))
        lower += [(entries[r, column], r) for r in rows]
        upper += [(entries[row, c], c) for c in columns]
        updates += [entries.setdefault((r, c), len(entries)) for r in rows for c in columns]
    watched = np.zeros(len(entries), np.int64)
    watched[[*range(ports * ports), *(pivot[0] for pivot in pivots)]] = 1
    pivots.append((0, 0, 0, len(lower), len(upper), len(updates)))
    by_entry = [stamps.get(entry, []) for entry in range(len(entries))]
    return Plan(
        ports=ports,
        unknowns=equations.size,
        stamp_starts=np.cumsum([0, *map(len, by_entry)], dtype=np.int64),
        stamps=index_table([stamp for listed in by_entry for stamp in listed], 2),
        watched=watched,
        pivots=index_table(pivots, 6),
        lower=index_table(lower, 2),
        upper=index_table(upper, 2),
        updates=np.array(updates, np.int64),
    )


def index_table(rows: list, width: int) -> Integers:
    """Always the same array type, even when empty, so that the kernel compiles only once."""
    return np.array(rows, np.int64).reshape(len(rows), width)


class _ActiveMatrix:
    """The part of the matrix that is still to be eliminated."""

    def __init__(self, size: int, ports: int) -> None:
        self._ports = ports
        self._rows: list[dict[int, complex]] = [{} for _ in range(size)]
        self._columns: list[set[int]] = [set() for _ in range(size)]

    def add(self, row: int, column: int, value: complex) -> None:
        self._rows[row][column] = self._rows[row].get(column, 0) + value
        self._columns[column].add(row)

    def eliminate(self) -> Iterator[tuple[int, int, list[int], list[int]]]:
        """Each pivot's row and column, with the other rows and columns that it touches."""
        left = set(range(self._ports, len(self._rows)))
        queue = [self._best_in(column) for column in sorted(left)]
        heapq.heapify(queue)
        while left:
            choice = heapq.heappop(queue)
            _, row, column = choice
            if column not in left:
                continue
            if (current := self._best_in(column)) != choice:
                heapq.heappush(queue, current)
                continue
            left.remove(column)
            rows, columns = self._eliminate_with(row, column)
            yield row, column, rows, columns
            for other in left.intersection(columns):
                heapq.heappush(queue, self._best_in(other))

    def _best_in(self, column: int) -> tuple[tuple[bool, int, float], int, int]:
        sizes = {row: abs(self._rows[row][column]) for row in self._columns[column]}
        largest = max(sizes.values(), default=0.0) or 1.0

        def rank(row: int) -> tuple[bool, int, float]:
            small = sizes[row] < _THRESHOLD * largest
            fill = (len(self._rows[row]) - 1) * (len(sizes) - 1)
            return small, 0 if small else fill, -sizes[row] / largest

        choices = [(rank(row), row, column) for row in sizes if row >= self._ports]
        if not choices:
            raise SingularError
        return min(choices)

    def _eliminate_with(self, row: int, column: int) -> tuple[list[int], list[int]]:
        beside = self._rows[row]
        pivot = beside.pop(column)
        if pivot == 0:
            raise SingularError
        rows = sorted(self._columns[column] - {row})
        for other in beside:
            self._columns[other].remove(row)
        for below in rows:
            multiplier = self._rows[below].pop(column) / pivot
            for other, value in beside.items():
                self.add(below, other, -multiplier * value)
        return rows, sorted(beside)
