"""S(f, x) as a sum of multinomials in the geometry x, with weights per frequency."""

from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np

from spiceloop.arrays import Complexes, Integers, Reals
from spiceloop.data.grid import span
from spiceloop.errors import InputError
from spiceloop.scalable.multinomials import (
    Basis,
    as_rows,
    choose_basis,
    compressed,
    legendre_products,
)
from spiceloop.scalable.space import Space
from spiceloop.scalable.sweep import Sweep, resampled

_FOLDS = 10
_FEW_SAMPLES = 40


@dataclass(frozen=True, eq=False)
class PolynomialModel:
    kind: ClassVar[str] = "polynomial"

    space: Space
    frequencies: Reals
    exponents: Integers
    """[term, column]"""
    weights: Complexes
    """[term, frequency, port, port]"""

    @classmethod
    def on(cls, basis: Basis, sweep: Sweep) -> Self:
        weights = np.ascontiguousarray(basis.legendre_weights(as_rows(sweep.s))).view(complex)
        shaped = weights.reshape(-1, *sweep.s.shape[1:])
        return cls(basis.space, sweep.frequencies, basis.exponents, shaped)

    @property
    def ports(self) -> int:
        return self.weights.shape[-1]

    @property
    def structure(self) -> str:
        scales = np.where(self.space.logarithmic, "log ", "")
        axes = zip(self.exponents.max(axis=0), scales, self.space.columns, strict=True)
        degrees = ", ".join(f"{degree} in {scale}{name}" for degree, scale, name in axes)
        return f"{len(self.exponents)} multinomials, of degree {degrees}"

    def s(self, geometry: Reals, frequencies: Reals) -> Complexes:
        """[geometry, frequency, port, port]"""
        low, high = self.frequencies[0], self.frequencies[-1]
        if frequencies.min() < low * (1 - 1e-6) or frequencies.max() > high * (1 + 1e-6):
            raise InputError(
                f"A polynomial model has no values outside its band, {span(self.frequencies)}. "
                "Ask within it, or fit an ec-nn or sse-nn model."
            )
        terms = legendre_products(self.space.inputs(geometry), self.exponents)
        s = np.tensordot(terms, self.weights, axes=1)
        return resampled(self.frequencies, s.swapaxes(0, 1), frequencies).swapaxes(0, 1)


def fit_polynomial(sweep: Sweep) -> PolynomialModel:
    basis = choose_basis(sweep.columns, sweep.geometry, compressed(sweep.s))
    return PolynomialModel.on(basis, sweep)


def cross_validated(sweep: Sweep, rng: np.random.Generator) -> Complexes:
    """Each sample's S from a model that saw it neither in its fit nor in its choice of order."""
    folds = len(sweep) if len(sweep) <= _FEW_SAMPLES else _FOLDS
    fold_of = rng.permutation(len(sweep)) % folds
    predicted = np.empty_like(sweep.s)
    for fold in range(folds):
        unseen = fold_of == fold
        rest = sweep.only(~unseen)
        # The scale may be logarithmic only where the samples left out are positive too.
        shift = np.where(sweep.geometry.min(axis=0) > 0, 0, rest.geometry.min(axis=0))
        shifted = Sweep(rest.columns, rest.files, rest.geometry - shift, rest.frequencies, rest.s)
        model = fit_polynomial(shifted)
        predicted[unseen] = model.s(sweep.geometry[unseen] - shift, sweep.frequencies)
    return predicted
