"""Carr and Madan's fast Fourier transform."""

from collections.abc import Callable
from typing import ClassVar

import numpy as np
from jax import Array

from ....core.arrays import constant, namespace
from ....kernels.elementary import precision
from ....models.base import Model
from ..checks import Law
from .damping import Damped
from .portable import cis, keep
from .settings import screened


class FFTRule(Damped):
    """The FFT's nodes: a step of limit / n, and half weight on the first alone."""

    _powers_of_two: ClassVar[bool] = True

    def _rule(self, t: Array) -> tuple[Array, Array, Array]:
        xp = namespace(t)
        step, index = screened(self.limit) / self.n, xp.arange(self.n, dtype=float)
        return step, step * index, xp.where(index == 0, 0.5, 1.0) * (step / np.pi)


class FFT(FFTRule):
    """`CarrMadan`'s integral by one FFT, on `n` log-strikes centred on spot.

    Frequencies are `limit / n` apart and log-strikes `2 pi / limit` apart. Between them the
    log of the call is interpolated linearly, so only a larger `limit` helps a strike that
    is off the grid. A strike beyond the grid is an error. `alpha` is as in `CarrMadan`.
    """

    _needs_carry: ClassVar[bool] = True
    _least_n: ClassVar[int] = 4

    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        assert carry is not None
        xp, middle = namespace(t), self.n // 2
        step, terms, undamp = self._terms(model, t)
        spacing = 2 * np.pi / (self.n * step)
        # Bin m holds the strike m steps above spot; negative m count from the end.
        damped = keep(xp.fft.fft(terms * cis(xp.arange(self.n) * (step * carry))).real)

        def calls(k: Array) -> Array:
            position = (k + carry) / spacing
            inside = abs(position + middle - (self.n - 1) / 2) <= (self.n - 1) / 2 + 1e-6
            nearest = xp.round(xp.where(inside, position, 0))
            knots = [
                undamp(m * spacing - carry, damped[m.astype(int) % self.n])
                for m in (nearest - 1, nearest, nearest + 1)
            ]
            return xp.where(inside, _interpolate(knots, position - nearest), np.nan)

        return calls

    def _explain_nan(self, model: Model, maturities: Array) -> None:
        super()._explain_nan(model, maturities)
        if self._has_finite_terms(model, maturities):
            low, high = np.array([-(self.n // 2), (self.n - 1) // 2]) * 2 * np.pi / self.limit
            raise ValueError(
                f"a strike is outside the grid of {self!r}: ln(strike / spot) must be from "
                f"{low:.4g} to {high:.4g}. Raise n, or use CarrMadan"
            )


def _interpolate(knots: list[Array], offset: Array) -> Array:
    """Exponentially from the middle of three knots; linearly if noise left one at or below 0."""
    xp = namespace(offset)
    on_knot = abs(offset) < float(precision().eps) ** 0.6

    def line(left: Array, centre: Array, right: Array) -> Array:
        slope = xp.where(offset < 0, centre - left, right - centre)
        slope = xp.where(on_knot, (right - left) / 2, slope)
        # A line has no curvature to give gamma or a density. This term, whose value and
        # slope are both 0, lends it the grid's.
        bend = (left - 2 * centre + right) / 2 * (offset - constant(offset)) ** 2
        return centre + offset * slope + bend

    positive = (knots[0] > 0) & (knots[1] > 0) & (knots[2] > 0)
    logs = [xp.log(xp.where(positive, knot, 1)) for knot in knots]
    return xp.where(positive, xp.exp(line(*logs)), line(*knots))
