"""Compiled arithmetic on the rows of a work array [row, lane].

A complex number takes two rows, the real part first, and is named by the first. Rows are indexed
rather than sliced, since every slice costs a reference count.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit, uint64

from spiceloop.arrays import Reals

LANES = 128

_Function = TypeVar("_Function", bound=Callable[..., Any])


def compiled(function: _Function, called_from_python: bool = False) -> _Function:
    options = {
        "nogil": True,
        "error_model": "numpy",
        "fastmath": {"contract"},
        "no_cfunc_wrapper": True,
        "no_cpython_wrapper": not called_from_python,  # wrappers take as long to compile as loops
    }
    try:
        return cast(_Function, njit(cache=called_from_python, **options)(function))
    except RuntimeError:  # nowhere to keep compiled code
        return cast(_Function, njit(**options)(function))


@compiled
def set_row(work: Reals, row: int, value: float) -> None:
    for k in range(LANES):
        work[row, k] = value


@compiled
def subtract_product(work: Reals, out: int, a: int, b: int) -> None:
    """out -= a * b"""
    for k in range(LANES):
        real = work[a, k] * work[b, k] - work[a + 1, k] * work[b + 1, k]
        imag = work[a, k] * work[b + 1, k] + work[a + 1, k] * work[b, k]
        work[out, k] -= real
        work[out + 1, k] -= imag


@compiled
def multiply(work: Reals, out: int, b: int) -> None:
    """out *= b"""
    for k in range(LANES):
        real = work[out, k] * work[b, k] - work[out + 1, k] * work[b + 1, k]
        work[out + 1, k] = work[out, k] * work[b + 1, k] + work[out + 1, k] * work[b, k]
        work[out, k] = real


@compiled
def difference(work: Reals, out: int, a: int, b: int) -> None:
    """out = a - b"""
    for part in range(2):
        for k in range(LANES):
            work[out + part, k] = work[a + part, k] - work[b + part, k]


@compiled
def spread(work: Reals, row: int, table: Reals, source: int, first: int, points: int) -> None:
    """Give each lane its candidate's number from table[source, candidate].

    `first` is the tile's first point and `points` the number of frequencies. Lanes past the last
    point repeat the last candidate.
    """
    candidate, point = divmod(first, points)
    start = 0
    while start < LANES:
        stop = min(start + points - point, LANES)
        value = table[source, min(candidate, table.shape[1] - 1)]
        for k in range(uint64(start), uint64(stop)):
            work[row, k] = value
        start, candidate, point = stop, candidate + 1, 0
