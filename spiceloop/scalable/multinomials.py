"""Multinomials that are orthonormal on the samples, and the choice of their order."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.scalable.space import Space

_HIGHEST_DEGREE = 24
_MOST_TERMS = 600
_DEPENDENT = 1e-6
# A higher order has to earn its terms.
_WORTHWHILE = 0.98


@dataclass(frozen=True, eq=False)
class Basis:
    """The multinomials up to a degree in each parameter, on the samples of `space`."""

    space: Space
    degrees: tuple[int, ...]

    @cached_property
    def _orthonormal(self) -> tuple[Integers, Reals]:
        exponents = np.array(sorted(_exponents(self.degrees, 1.0), key=sum))
        products = legendre_products(self.space.inputs(self.space.samples), exponents)
        kept, values = _orthonormalised(products)
        return exponents[kept], values

    @property
    def exponents(self) -> Integers:
        """[term, column]"""
        return self._orthonormal[0]

    @property
    def values(self) -> Reals:
        """[sample, term], with orthonormal columns."""
        return self._orthonormal[1]

    @cached_property
    def freedom(self) -> Reals:
        """One minus each sample's leverage: near zero, the fit follows it whatever it holds."""
        return np.maximum(1 - (self.values**2).sum(axis=1), 0)

    def residuals(self, data: Reals) -> Reals:
        return data - self.values @ (self.values.T @ data)

    def left_out_errors(self, data: Reals) -> Reals:
        """The error at each sample of a fit to all the others, in closed form."""
        errors = np.linalg.norm(self.residuals(data), axis=1)
        return np.where(self.freedom > 1e-9, errors / np.maximum(self.freedom, 1e-9), np.inf)

    def legendre_weights(self, data: Reals) -> Reals:
        """The fit's weights, for terms that can be evaluated anywhere: `legendre_products`."""
        products = legendre_products(self.space.inputs(self.space.samples), self.exponents)
        return np.linalg.solve(self.values.T @ products, self.values.T @ data)

    def neighbours(self) -> Iterator["Basis"]:
        """The bases one degree up or down, in one parameter or in all."""
        varying = self.space.varying.astype(int)
        for step in (varying, *np.diag(varying)):
            for degrees in (self.degrees + step, self.degrees - step):
                if step.any() and degrees.min() >= 0 and self._affordable(degrees):
                    yield replace(self, degrees=tuple(degrees.tolist()))

    def _affordable(self, degrees: Integers) -> bool:
        most = min(_MOST_TERMS, 3 * len(self.space.samples))
        terms = zip(range(most + 1), _exponents(tuple(degrees), 1.0), strict=False)
        return degrees.max() <= _HIGHEST_DEGREE and sum(1 for _ in terms) <= most


def legendre_products(inputs: Reals, exponents: Integers) -> Reals:
    """[point, term]: the product over the columns of each one's Legendre polynomial."""
    products = np.ones((len(inputs), len(exponents)))
    for values, degrees in zip(inputs.T, exponents.T, strict=True):
        products *= np.polynomial.legendre.legvander(values, degrees.max())[:, degrees]
    return products


def as_rows(s: Complexes) -> Reals:
    """One row of real numbers a sample."""
    return np.ascontiguousarray(s, complex).reshape(len(s), -1).view(float)


def compressed(s: Complexes) -> Reals:
    """Few numbers a sample, such that the norm of any mix of the rows is its RMS of abs(S)."""
    rows = as_rows(s) / math.sqrt(s[0].size)
    return np.transpose(np.linalg.qr(rows.T, mode="r")) if rows.shape[1] > len(rows) else rows


def choose_basis(
    columns: tuple[str, ...],
    geometry: Reals,
    data: Reals,
    score: Callable[[Basis], float] | None = None,
) -> Basis:
    """The degree and the scale of each parameter with the least leave-one-out error."""
    judge = score or (lambda basis: float(np.linalg.norm(basis.left_out_errors(data))))
    floor = 1e-12 * float(np.linalg.norm(data))
    scores: dict[tuple[bytes, tuple[int, ...]], float] = {}

    def rating(basis: Basis) -> float:
        key = (basis.space.logarithmic.tobytes(), basis.degrees)
        if key not in scores:
            # Of exact fits, the one with the fewest terms wins.
            scores[key] = max(judge(basis), floor * len(basis.exponents))
        return scores[key]

    def descend(best: Basis) -> Basis:
        while True:
            rival = min([best, *best.neighbours(), *_rescaled(best)], key=rating)
            if not rating(rival) < _WORTHWHILE * rating(best):
                return best
            best = rival

    spaces = Space.linear(columns, geometry), Space.log_where_positive(columns, geometry)
    return min((descend(_best_even(space, rating)) for space in spaces), key=rating)


def _orthonormalised(products: Reals) -> tuple[list[int], Reals]:
    """Gram-Schmidt, dropping each term that the samples cannot tell from the lower ones."""
    samples, terms = products.shape
    least = _DEPENDENT * math.sqrt(samples)
    if terms <= samples:
        values, triangle = np.linalg.qr(products)
        if np.abs(np.diagonal(triangle)).min() > least:
            return list(range(terms)), values
    rows = np.zeros((terms, samples))
    kept: list[int] = []
    for term, column in enumerate(products.T):
        earlier = rows[: len(kept)]
        for _ in range(2):
            column = column - (earlier @ column) @ earlier
        if (norm := np.linalg.norm(column)) > least:
            rows[len(kept)] = column / norm
            kept.append(term)
    return kept, rows[: len(kept)].T


def _best_even(space: Space, rating: Callable[[Basis], float]) -> Basis:
    """The best of the bases with one degree for all parameters."""
    best = basis = Basis(space, (0,) * len(space.columns))
    # Even and odd functions gain only from every other degree.
    while max(basis.degrees) < max(best.degrees) + 3:
        higher = next(basis.neighbours(), basis)
        if sum(higher.degrees) <= sum(basis.degrees):
            break
        basis = higher
        best = basis if rating(basis) < _WORTHWHILE * rating(best) else best
    return best


def _rescaled(basis: Basis) -> Iterator[Basis]:
    for column in np.flatnonzero(basis.space.varying & (basis.space.low > 0)):
        yield replace(basis, space=basis.space.with_scale_swapped(int(column)))


def _exponents(degrees: tuple[int, ...], room: float) -> Iterator[tuple[int, ...]]:
    """All with sum(exponent / (degree + 1)) < 1: for equal degrees, all up to that total degree."""
    if not degrees:
        yield ()
        return
    for exponent in range(degrees[0] + 1):
        if (left := room - exponent / (degrees[0] + 1)) > 1e-9:
            yield from ((exponent, *rest) for rest in _exponents(degrees[1:], left))
