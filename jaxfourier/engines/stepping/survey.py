"""What the model says of a grid before it is used: the range to cover, and how fine to start."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from ...models.base import Model, dynamics_of, is_built_in
from ..fourier.auto.scan import scan

_DISTANCES = 0.03 * 1.75 ** np.arange(32)  # Of moments' orders from [0, 1].
_FREQUENCIES = 2.0 ** np.arange(-2, 30, 0.5)
_INSIDE = 0.999  # Orders stay within this share of the way to where the moments end.
_BROWNIAN_POWER = 1.95  # An exponent that grows faster than this power of u has a diffusion.


class Tails(NamedTuple):
    """Cumulant generating functions, at orders below 0 and above 1, for Chernoff's bounds."""

    distances: Array  # Every field is (side, order), with the left side first.
    whole: Array  # Over the contract's life. The bound holds for the path's extremes too.
    yearly: Array  # Over any short step, for each year of it.

    def reach(self, log_odds: Array, step: Array | None = None) -> Array:
        """How far down and up X goes but for odds of exp(-log_odds), weighted by exp(X / 2)."""
        cumulants = self.whole if step is None else jnp.fmin(self.whole, step * self.yearly)
        return jnp.minimum(((cumulants + log_odds) / (self.distances + 0.5)).min(1), 2 * log_odds)

    def plain_reach(self, log_odds: Array) -> Array:
        """How far by the odds of cash going down, and of shares going up. It may be infinite."""
        return ((self.whole + log_odds) / self.distances).min(axis=1)


class Decay(NamedTuple):
    """How fast the characteristic function falls, a year, along Im u = -1/2."""

    rate: Array  # At `_FREQUENCIES`, and never falling.
    size: Array  # The modulus of the exponent, drift included.
    cutoff: Array  # A user's formula is not to be trusted beyond this frequency.
    activity: Array  # The rate's power of u: 2 with a diffusion, and less with only jumps.
    brownian: Array  # A frequency at which only the Levy factors' diffusion counts, or 0 if none.

    def at(self, u: Array) -> Array:
        """The rate at or just below these frequencies."""
        return self.rate[_place(u)]

    def time_to_move(self, distance: Array) -> Array:
        """Roughly how soon the log-price has moved this far."""
        return 1 / self.size[_place(1 / distance)]

    def peak_width(self, time: Array) -> Array:
        """The deviation of a normal log-price whose characteristic function falls as soon."""
        place = jnp.minimum((time * self.rate < 0.5).sum(), len(_FREQUENCIES) - 1)
        u = jnp.asarray(_FREQUENCIES, float)[place]
        return jnp.sqrt(2 * jnp.fmin(time * abs(self.rate[place]), 1)) / u


def _place(u: Array) -> Array:
    place = 2 * jnp.log2(u / _FREQUENCIES[0])
    return jnp.clip(jnp.nan_to_num(place), 0, len(_FREQUENCIES) - 1).astype(jnp.int32)


class Survey(NamedTuple):
    """Of the model, for one group."""

    tails: Tails
    decay: Decay
    log_odds: Array  # What lies beyond the grid may have odds of exp(-log_odds).
    longest_step: Array  # Between the contract's own dates.


def read_model(model: Model, maturity: Array, step: Array, log_odds: Array) -> tuple[Tails, Decay]:
    """One evaluation serves for both. `step` is a typical time between dates."""
    dynamics, (low, high) = dynamics_of(model), model.moment_range(maturity)
    ends = jnp.minimum(_INSIDE * jnp.stack([-low, high - 1]).astype(float), 1e12)[:, None]
    distances = 1 / (jnp.asarray(1 / _DISTANCES, float) + 1 / ends)
    orders = jnp.array([[0.0], [1.0]]) + jnp.array([[-1.0], [1.0]]) * distances
    u = jnp.asarray(_FREQUENCIES, float)
    values = dynamics.exponent(jnp.append(-1j * orders, u - 0.5j))
    yearly, exponent = values[: orders.size].real.reshape(orders.shape), values[orders.size :]
    whole, levy_rate = maturity * yearly, -exponent.real
    for factor in dynamics.factors:
        whole += factor.log_cf(-1j * orders, maturity).real
        yearly += orders * (orders - 1) / 2 * factor.highest_variance(maturity, log_odds)
        exponent -= u**2 / 2 * factor.early_variance(step)

    # By Jensen's inequality they are positive, unless the price can jump to 0.
    is_sound = (whole > -1e-9 * distances) & (distances > 0)
    is_sound &= is_sound[:, :1]
    tails = Tails(distances, *(jnp.where(is_sound, abs(x), jnp.inf) for x in (whole, yearly)))

    cutoff = jnp.asarray(jnp.inf)
    if not is_built_in(model) and dynamics.levy:
        cutoff = scan(lambda u: step * dynamics.exponent(u - 0.5j)).cutoff
    rate = jnp.where(u <= cutoff, -exponent.real, jnp.inf)
    rate = jnp.minimum.accumulate(rate[::-1])[::-1]
    # The power of u is read over one octave, at a high frequency that can be trusted.
    top = jnp.minimum(_place(cutoff), len(u) - 8)
    power = jnp.nan_to_num(jnp.log2(levy_rate[top] / levy_rate[top - 2]))
    has_diffusion = power > _BROWNIAN_POWER
    activity = jnp.where(has_diffusion | bool(dynamics.factors), 2, jnp.maximum(power, 0))
    size = jnp.where(u <= cutoff, abs(exponent), jnp.inf)
    return tails, Decay(rate, size, cutoff, activity, jnp.where(has_diffusion, u[top], 0))
