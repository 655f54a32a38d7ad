"""Attari's single integral."""

from collections.abc import Callable

from jax import Array

from ....core.arrays import namespace
from ..checks import Law
from .portable import characteristic, trig_sum
from .quadrature import Quadrature, off_zero, over_iw


class Attari(Quadrature):
    """Both probabilities of `DeltaProbability` in one integral (AT-OPT).

    It uses the trapezoid rule on `n` frequencies from 0 to `limit`, and needs the
    characteristic function for real arguments only. The integrand decays faster than the
    probabilities', but its pole at w = i calls for short steps.
    """

    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        xp = namespace(t)
        step, w, weight = self._rule(t)
        phi = characteristic(model, off_zero(w) + 0j, t)
        integral = trig_sum((phi + over_iw(phi, w)) * (weight / (1 + w * w)))
        return lambda k: 1 - xp.exp(k) * (0.5 + integral(step * k) - weight[0] * k)
