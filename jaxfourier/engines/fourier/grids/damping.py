"""Carr and Madan's damped call, which `CarrMadan` and the three FFTs invert."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....core.arrays import namespace
from ....core.validation import POSITIVE
from ....kernels.elementary import precision
from ....models.base import Model
from ....runtime.dispatch import traced
from ..checks import Law
from .portable import characteristic, reciprocal
from .quadrature import Quadrature
from .settings import positive_number, screened

_CANDIDATES = (1.75, 1.25, 0.9, 0.65)  # For alpha=None, which takes the largest that is safe.
# The sum cancels down from E[(S / F)^(alpha + 1)], so this loses under two digits.
_LARGEST_LOG_MOMENT = 4.0


class Damped(Quadrature):
    """A method that inverts the transform of exp(alpha k) times the call."""

    alpha: float | None

    def __init__(self, n: int, limit: float, alpha: float | None = None) -> None:
        super().__init__(n, limit)
        self.alpha = None if alpha is None else positive_number("alpha", alpha)

    def _terms(self, model: Law, t: Array) -> tuple[Array, Array, Callable[..., Array]]:
        """The step h, terms c_n, and the call from k and Re sum_n c_n exp(-i n h k)."""
        xp = namespace(t)
        step, w, weight = self._rule(t)
        alpha = xp.asarray(_damping(model, t, self.alpha), float)
        phi = characteristic(model, w - 1j * (alpha + 1), t)
        terms = weight * phi * reciprocal((alpha + 1j * w) * (alpha + 1 + 1j * w))
        # A negative alpha has crossed a pole, whose residue is the forward.
        residue = xp.where(alpha < 0, 1.0, 0.0)
        return step, terms, lambda k, damped: residue + xp.exp(-alpha * k) * damped

    def _has_finite_terms(self, model: Model, maturities: Array) -> bool:
        """If so, the model and the settings are not the cause of a NaN."""
        on_host = jax.tree.map(float, self)
        with np.errstate(all="ignore"):
            return all(np.isfinite(on_host._terms(model, t)[1]).all() for t in maturities.tolist())

    def _explain_nan(self, model: Model, maturities: Array) -> None:
        super()._explain_nan(model, maturities)
        if self.alpha is None:
            return
        POSITIVE.check("alpha", self.alpha)
        highest, log_moments = map(np.asarray, _moments(model, maturities, self.alpha + 1))
        start = f"alpha = {self.alpha} is not valid for this {type(model).__name__} at maturity"
        cure = "Lower it, or leave alpha=None for a safe value"
        if (highest <= self.alpha + 1).any():
            worst = np.argmin(highest)
            raise ValueError(
                f"{start} {maturities[worst]:g}: the moment of order alpha + 1 must be finite, "
                f"which needs alpha < {highest[worst] - 1:.6g}. {cure}"
            )
        if (huge := log_moments > 0.9 * np.log(precision().max)).any():
            raise ValueError(
                f"{start} {maturities[np.argmax(huge)]:g}: the moment of order alpha + 1 "
                f"overflows. {cure}"
            )


@traced
def _moments(model: Model, maturities: Array, order: Array) -> tuple[Array, Array]:
    """At each maturity, the order at which moments end, and the log of this one."""

    def one(t: Array) -> tuple[Array, Array]:
        log_moment = model.log_cf(-1j * order[None], t)[0].real
        return jnp.asarray(model.moment_range(t)[1], float), log_moment

    return lax.map(one, maturities)


@traced
def _damping(model: Law, t: Array, alpha: Array | None) -> Array:
    """The alpha to use: NaN for one beyond the moments, and a safe one for None."""
    model, t = lax.stop_gradient((model, t))
    highest = model.moment_range(t)[1] - 1
    if alpha is not None:
        return jnp.where(alpha < highest, screened(alpha), jnp.nan)
    # The step's error falls with the distance to the nearest singularity: the pole at
    # alpha = 0, or the end of the moments. Between the poles, -1/2 suits every model.
    candidates = jnp.array(_CANDIDATES)
    log_moments = model.log_cf(-1j * (candidates + 1), t).real
    safe = (2 * candidates <= highest) & (log_moments <= _LARGEST_LOG_MOMENT)
    return jnp.where(safe, candidates, -0.5).max()
