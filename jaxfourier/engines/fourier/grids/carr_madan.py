"""Carr and Madan's integral, summed at the strikes themselves."""

from collections.abc import Callable

from jax import Array

from ..checks import Law
from .damping import Damped
from .portable import trig_sum


class CarrMadan(Damped):
    """The inverse transform of the call damped by strike^alpha (CM-OPT).

    It uses the trapezoid rule on `n` frequencies from 0 to `limit`, and needs the shortest
    range of any quadrature here. `alpha` is positive, and E[S^(alpha + 1)] must be finite.
    None means 1.75 where the moments allow it by a wide margin, and otherwise a safe
    value, chosen for each maturity.
    """

    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        step, terms, undamp = self._terms(model, t)
        damped = trig_sum(terms)
        return lambda k: undamp(k, damped(step * k))
