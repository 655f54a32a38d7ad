"""The expected quadratic variation of ln S, for models whose moves between dates are not known."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from .cir_clock import CIRClock
from .dynamics import author
from .rough.rough_variance import RoughVariance
from .volatility.bns import BNS
from .volatility.schobel_zhu import SchobelZhu
from .volatility.svcj import SVCJ
from .volatility.three_halves import ThreeHalves


def mean_and_variance(log_cf: Callable[[Array], Array]) -> tuple[Array, Array]:
    """Of X. A price that can jump to 0 has neither, and its variance is NaN."""

    def with_slope(u: Array) -> tuple[Array, Array]:
        return jax.jvp(log_cf, [u], [jnp.ones_like(u)])

    zero = jnp.zeros(1, complex)
    (level, slope), (_, curvature) = jax.jvp(with_slope, [zero], [jnp.ones_like(zero)])
    return slope[0].imag, jnp.where(level[0].real > -1e-6, -curvature[0].real, jnp.nan)


def _integrated_mean(start: Any, speed: Any, source: Any, t: Array) -> Array:
    """The integral of m, where dm/dt = source - speed m."""
    x = speed * t
    safe = jnp.where(x > 1e-3, x, 1)
    series = 1 / 2 - x / 6 + x**2 / 24 - x**3 / 120
    bend = jnp.where(x > 1e-3, (safe + jnp.expm1(-safe)) / safe**2, series)
    return t * (start + (source - speed * start) * t * bend)


def _without_jumps(model: Any, t: Array) -> Array:
    """By Ito's formula it is -2 E[X]."""
    zero = jnp.zeros(1, complex)
    return -2 * jax.jvp(lambda u: model.log_cf(u, t), [zero], [jnp.ones_like(zero)])[1][0].imag


def _svcj(model: SVCJ, t: Array) -> Array:
    source = model.kappa * model.theta + model.jump_intensity * model.variance_jump
    shared = model.jump_slope * model.variance_jump
    square = (model.jump_mean + shared) ** 2 + model.jump_std**2 + shared**2
    return _integrated_mean(model.v0, model.kappa, source, t) + model.jump_intensity * t * square


def _bns(model: BNS, t: Array) -> Array:
    intensity = model.shape * model.decay
    jumps = 2 * intensity * t * (model.leverage / model.rate) ** 2
    return _integrated_mean(model.v0, model.decay, intensity / model.rate, t) + jumps


def _on_a_clock(model: CIRClock, t: Array) -> Array:
    _, yearly = mean_and_variance(lambda u: model.process.log_cf(u, jnp.ones(())))
    return yearly * _integrated_mean(model.y0, model.kappa, model.kappa * model.theta, t)


_FORMULAS: dict[type, Callable[[Any, Array], Array]] = {
    **dict.fromkeys((SchobelZhu, ThreeHalves, RoughVariance), _without_jumps),
    SVCJ: _svcj,
    BNS: _bns,
    CIRClock: _on_a_clock,
}


def has_variation(model: Any) -> bool:
    """Whether `quadratic_variation` knows this factor."""
    return author(model) in _FORMULAS


def quadratic_variation(model: Any, t: Array) -> Array:
    """Its mean, up to time t."""
    return _FORMULAS[author(model)](model, t)
