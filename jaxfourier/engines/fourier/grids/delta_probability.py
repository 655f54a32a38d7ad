"""Heston's delta-probability decomposition."""

from collections.abc import Callable

import equinox as eqx
import jax
from jax import Array, lax

from ....core.arrays import namespace
from ....core.validation import as_flags
from ..checks import Law
from .portable import characteristic, cis, trig_sum
from .quadrature import Quadrature, off_zero, over_iw


class DeltaProbability(Quadrature):
    """The call as S P1 - K P2, each probability by Gil-Pelaez inversion (DPD-OPT).

    It uses the trapezoid rule on `n` frequencies from 0 to `limit`. It takes the longest
    steps of any quadrature here, but its integrands decay the slowest. `per_strike=True`
    is the plain DPD, which evaluates the model afresh for every strike: the same prices,
    far more slowly.
    """

    per_strike: bool = eqx.field(static=True)

    def __init__(self, n: int, limit: float, per_strike: bool = False) -> None:
        super().__init__(n, limit)
        self.per_strike = bool(as_flags("per_strike", per_strike))

    def _block_width(self, usual: int) -> int:
        # Here a block's spare places would cost as much as its strikes.
        return 1 if self.per_strike else usual

    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        xp = namespace(t)
        step, w, weight = self._rule(t)

        def terms(w: Array) -> Array:
            u = xp.stack([off_zero(w) - 1j, off_zero(w) + 0j])
            return weight[None] * over_iw(characteristic(model, u, t), w)

        def call(k: Array, integrals: Array) -> Array:
            rest = 0.5 - weight[0] * k
            return rest + integrals[..., 0] - xp.exp(k) * (rest + integrals[..., 1])

        def alone(k: Array) -> Array:
            # Nodes that seem to depend on the strike keep XLA from hoisting the model.
            own = terms(w + 0 * lax.stop_gradient(k))
            return call(k, (own * cis(-w * k)[None]).real.sum(axis=-1))

        if self.per_strike and isinstance(t, jax.Array):
            return lambda k: lax.map(alone, k)
        integrals = trig_sum(terms(w))
        return lambda k: call(k, integrals(step * k))
