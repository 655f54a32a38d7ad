"""Fang and Oosterlee's cosine expansion."""

from collections.abc import Callable
from typing import ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....core.arrays import namespace
from ....core.validation import POSITIVE, unknown_name
from ....kernels.cumulants import cumulants
from ....kernels.elementary import precision
from ....models.base import Model
from ....runtime.dispatch import traced
from ..checks import Law
from .base import GridMethod
from .portable import characteristic, cis, keep, trig_sum
from .settings import node_count, positive_number, screened


class COS(GridMethod):
    """The density as `n` cosines on an interval, integrated against the payoff (COS-OPT).

    The interval is c1 +- `width` sqrt(c2 + sqrt|c4|) for the cumulants c of the log return;
    `cumulants=2` leaves out c4. It is common to all strikes, which may lie outside it, and
    counts as a constant under differentiation. The put is expanded and the call follows by
    parity; `payoff="call"` expands the call, which loses digits on a wide interval.
    """

    n: int = eqx.field(static=True)
    width: float
    payoff: Literal["put", "call"] = eqx.field(static=True)
    cumulants: Literal[2, 4] = eqx.field(static=True)
    _range: ClassVar[str] = "width"

    def __init__(
        self,
        n: int,
        width: float,
        payoff: Literal["put", "call"] = "put",
        cumulants: Literal[2, 4] = 4,
    ) -> None:
        self.n = node_count(n, self._least_n)
        self.width = positive_number("width", width)
        if payoff not in ("put", "call"):
            raise ValueError(unknown_name("payoff", str(payoff), ("put", "call")))
        if cumulants not in (2, 4):
            raise ValueError(f"cumulants = {cumulants!r} is not valid: it must be 2 or 4")
        self.payoff, self.cumulants = payoff, cumulants

    def _calls(self, model: Law, t: Array, carry: Array | None) -> Callable[[Array], Array]:
        xp = namespace(t)
        mean, spread = xp.asarray(_mean_and_spread(model, t, self.cumulants), float)
        length = 2 * screened(self.width) * spread
        low, high = mean - length / 2, mean + length / 2

        # The density's cosine coefficients over 1 + u^2. The constant term is kept apart.
        index = xp.arange(self.n, dtype=float)
        u = index * (np.pi / length)
        cosines = (characteristic(model, u + 0j, t) * cis(-u * low)).real * (2 / length)
        weights = keep(xp.where(index == 0, 0, cosines / (1 + u * u)))
        waves = trig_sum(weights * (1j * (1 / xp.where(index == 0, 1, u)) - 1))

        # The payoff is integrated from the strike to one end of the interval.
        is_put = self.payoff == "put"
        end, at_end = (low, weights) if is_put else (high, weights * (1 - 2 * (index % 2)))
        boundary = xp.exp(end) * at_end.sum()

        def calls(strike: Array) -> Array:
            # No mass lies outside the interval, so there the price is linear in the strike.
            k = xp.where(strike < low, low, xp.where(strike > high, high, strike))
            flat = (xp.expm1(end - k) - (end - k)) / length
            option = xp.exp(k) * (flat + waves((k - low) * (np.pi / length))) + boundary
            if is_put:
                below = strike < low
                return xp.where(below, 0, option) - xp.expm1(xp.where(below, strike, k))
            return xp.where(strike > high, 0, option + (xp.exp(k) - xp.exp(strike)))

        return calls

    def _explain_nan(self, model: Model, maturities: Array) -> None:
        POSITIVE.check("width", self.width)


@traced
def _mean_and_spread(model: Law, t: Array, count: Array) -> Array:
    model, t = lax.stop_gradient((model, t))
    first, second, fourth = cumulants(lambda p: model.log_cf(-1j * p, t))
    spread = jnp.sqrt(abs(second) + jnp.where(count == 4, jnp.sqrt(abs(fourth)), 0))
    # A law with no variance still needs an interval.
    return keep(jnp.stack([first, jnp.maximum(spread, 8 * precision().eps)]))
