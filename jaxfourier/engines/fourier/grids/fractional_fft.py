"""Chourdakis's fractional FFT."""

import math
from collections.abc import Callable
from typing import ClassVar

import numpy as np
from jax import Array

from ....core.arrays import namespace
from ....core.validation import POSITIVE
from ....models.base import Model
from ..checks import Law
from .damping import Damped
from .portable import cis, keep
from .settings import positive_number, screened

_STENCIL = 8  # The grid points through which a strike is interpolated.


class FractionalFFT(Damped):
    """`CarrMadan`'s sum on `n` log-strikes whose spacing does not depend on the frequencies.

    The grid covers ln(strike / forward) from `-span` to `span`, and a strike beyond it is an
    error. Between its points the damped call is interpolated through the nearest eight.
    It costs three FFTs of twice the size. `n`, `limit` and `alpha` are as in `CarrMadan`.
    """

    span: float
    _least_n: ClassVar[int] = _STENCIL

    def __init__(self, n: int, limit: float, alpha: float | None = None, span: float = 3.0) -> None:
        super().__init__(n, limit, alpha)
        self.span = positive_number("span", span)

    @classmethod
    def _suited_to(cls, log_strike: np.ndarray) -> dict[str, float]:
        # A tenth beyond the farthest strike, and 0.1 more, rounded up to one decimal.
        return {"span": math.ceil(11 * abs(log_strike).max() + 1) / 10}

    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        xp, span = namespace(t), screened(self.span)
        step, terms, undamp = self._terms(model, t)
        spacing = 2 * span / (self.n - 1)
        damped = keep(_fractional_transform(terms, step * spacing).real)

        def calls(k: Array) -> Array:
            inside = abs(k) <= span
            values = _interpolate(damped, xp.where(inside, (k + span) / spacing, 0))
            return xp.where(inside, undamp(k, values), np.nan)

        return calls

    def _explain_nan(self, model: Model, maturities: Array) -> None:
        super()._explain_nan(model, maturities)
        POSITIVE.check("span", self.span)
        if self._has_finite_terms(model, maturities):
            raise ValueError(
                f"a strike is outside the grid of {self!r}: |ln(strike / forward)| must be at "
                f"most span = {self.span}. Raise span, or use CarrMadan"
            )


def _fractional_transform(terms: Array, angle: Array) -> Array:
    """sum_j terms[j] exp(-i angle j m), for n values of m centred on 0, by Bluestein's chirps."""
    xp, n = namespace(terms), len(terms)
    size, middle = 1 << (2 * n - 2).bit_length(), (n - 1) / 2

    def chirp(index: Array) -> Array:
        return cis(0.5 * angle * index * index)

    # 2 j m = j^2 + m^2 - (m - j)^2 makes the sum a convolution.
    j, lag = xp.arange(n, dtype=float), xp.arange(size, dtype=float)
    kernel = chirp(xp.where(lag < n, lag, lag - size) - middle)
    spectrum = xp.fft.fft(terms * chirp(j).conj(), size) * xp.fft.fft(kernel)
    return xp.fft.ifft(spectrum)[:n] * chirp(j - middle).conj()


def _interpolate(values: Array, position: Array) -> Array:
    """Lagrange's polynomial through the grid points around each position."""
    xp = namespace(position)
    first = xp.clip(xp.floor(position).astype(int) - (_STENCIL // 2 - 1), 0, len(values) - _STENCIL)
    gaps = [position - first - point for point in range(_STENCIL)]

    def term(point: int) -> Array:
        others = [other for other in range(_STENCIL) if other != point]
        scaled = values[first + point] * (1 / math.prod(point - other for other in others))
        return math.prod((gaps[other] for other in others), start=scaled)

    return keep(sum(map(term, range(_STENCIL))))
