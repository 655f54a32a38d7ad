"""The Riccati equation of a square-root process, which Heston and its relatives share."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.validation import Numbers
from ...kernels import elementary as fast
from ...kernels.fusion import keep


def heston_riccati(
    u: Array, kappa: Numbers, sigma: Numbers, rho: Numbers, t: Numbers, start: Numbers = 0.0
) -> tuple[Array, Array]:
    """D and its integral over `t` years, for Heston's variance v and log return X.

    E[exp(i u X + start v_t)] = exp(D v_0 + kappa theta integral). The arguments broadcast,
    `u` and `start` are complex, and any of `kappa`, `sigma` and `t` may be 0.
    """
    source, speed, discriminant = heston_terms(u, kappa, sigma, rho)
    return riccati(source, speed, 0.5 * sigma**2, discriminant, t, start)


def heston_terms(u: Array, kappa: Numbers, sigma: Numbers, rho: Numbers) -> tuple[Array, ...]:
    """The source, speed and discriminant of Heston's equation."""
    iu = 1j * jnp.asarray(u)
    # Arranged so that nothing cancels as |rho| reaches 1.
    spread = sigma * (sigma - 2 * kappa * rho) - sigma**2 * (1 - rho) * (1 + rho) * iu
    return 0.5 * iu * (iu - 1), kappa - rho * sigma * iu, kappa**2 + iu * spread


def riccati(
    source: Array,
    speed: Numbers,
    curvature: Numbers,
    discriminant: Array,
    t: Numbers,
    start: Numbers = 0.0,
) -> tuple[Array, Array]:
    """Solve D' = source - speed D + curvature D^2 from `start`, for D(t) and its integral.

    `discriminant` is speed^2 - 4 source curvature, which the caller can form more accurately.
    """
    # D - start solves an equation of the same kind, with the same discriminant.
    rise = t * (source - start * (speed - curvature * start))
    terms = t * (speed - 2 * curvature * start) + 0j, -t * curvature * rise, t * t * discriminant
    mean, end = unit_riccati(*keep(jnp.broadcast_arrays(*terms)))
    return start + rise * end, t * (start + rise * mean)


@jax.custom_jvp
def unit_riccati(b: Array, g: Array, discriminant: Array) -> Array:
    """Solve f' = 1 - b f - g f^2 from f(0) = 0, for the mean of f on [0, 1] and f(1)."""
    radius = 0.01 if jnp.finfo(b.dtype).bits == 64 else 0.2
    small = fast.squared_modulus(b) ** 2 + fast.squared_modulus(discriminant) < radius**4
    far = _closed_form(jnp.where(small, 1, b), g, jnp.where(small, 1, discriminant))

    def mended() -> Array:
        return jnp.where(small[None], _series(jnp.where(small, b, 0), jnp.where(small, g, 0)), far)

    return lax.cond(small.any(), mended, lambda: far)


@unit_riccati.defjvp
def _unit_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    # The three arguments have two degrees of freedom, so two passes serve every parameter.
    b, one = primals[0], jnp.ones_like(primals[0])
    seeds = jnp.stack([one, 0 * one]), jnp.stack([-b / 2, one / 4]), jnp.stack([0 * one, one])
    along = jax.vmap(lambda *seed: jax.jvp(unit_riccati.fun, primals, seed), out_axes=(None, 0))
    value, (by_b, by_discriminant) = along(*seeds)
    return value, by_b * tangents[0][None] + by_discriminant * tangents[2][None]


def _closed_form(b: Array, g: Array, discriminant: Array) -> Array:
    """On the branch that stays continuous in u, and with no division by sigma."""
    d = fast.sqrt(discriminant)
    aligned = (b * d.conj()).real >= 0
    # The solution is even in d. Near u = -i only the other sign avoids 0 / 0.
    flipped = ~aligned & (fast.squared_modulus(g) < 1e-6 * fast.squared_modulus(discriminant))
    d = keep(jnp.where(flipped, -d, d))
    decay = keep(-fast.expm1(-d) * fast.reciprocal(d))
    # (b + d) (d - b) = 4 g gives whichever of the two would cancel.
    aligned |= flipped
    root = jnp.where(aligned, 2, 0.5 * (d - b)) * fast.reciprocal(jnp.where(aligned, b + d, g))
    y = keep(-g * root * decay)
    mean = root * (1 - decay * keep(fast.log1p_ratio(y)))
    return jnp.stack([mean, decay * fast.reciprocal(1 + y)])


def _series(b: Array, g: Array) -> Array:
    """As a Taylor series in time, for where kappa t and sigma u t both vanish."""
    b, g = b[None], g[None]
    return fast.polynomial([fast.polynomial(row, b) for row in _taylor_table(b.ndim)], g)


@functools.cache
def _taylor_table(ndim: int, order: int = 7) -> list[np.ndarray]:
    """For each power j of g, the coefficients of b^i in the mean of f and in f(1)."""
    # Each term of f is terms[j, i] g^j b^i t^powers[j, i].
    terms = np.zeros((order // 2 + 1, order + 1))
    powers = 1 + 2 * np.arange(len(terms))[:, None] + np.arange(order + 1)
    for j, i in np.ndindex(terms.shape):
        square = (terms[:j, : i + 1] * terms[:j, : i + 1][::-1, ::-1]).sum()
        terms[j, i] = ((i == j == 0) - (terms[j, i - 1] if i else 0) - square) / powers[j, i]
    table = np.stack([terms / (powers + 1), terms], axis=-1)
    table = table.reshape(table.shape + (1,) * (ndim - 1))
    return [row[: order + 1 - 2 * j] for j, row in enumerate(table)]


def explosion_time(source: Array, speed: Numbers, curvature: Numbers) -> Array:
    """When the real solution from 0 becomes infinite (Andersen and Piterbarg)."""
    product = 4 * source * curvature
    root = jnp.sqrt(abs(speed**2 - product)) + 1e-18
    real_roots = jnp.where(speed < 0, jnp.log1p(2 * root * (root - speed) / product), jnp.inf)
    time = jnp.where(speed**2 >= product, real_roots, 2 * jnp.arctan2(root, -speed)) / root
    return jnp.where(product > 0, time, jnp.inf)


def moment_coefficient(
    p: Array, kappa: Numbers, sigma: Numbers, rho: Numbers, t: Numbers, start: Numbers = 0.0
) -> Array:
    """D of `heston_riccati` at u = -i p, in real arithmetic. It is infinite once it explodes."""
    speed, curvature = kappa - rho * sigma * p, 0.5 * sigma**2
    source = 0.5 * p * (p - 1) - start * (speed - curvature * start)
    speed -= 2 * curvature * start
    discriminant = speed**2 - 4 * source * curvature
    half = 0.5 * t * jnp.sqrt(abs(discriminant)) + 1e-18
    cotangent = half / jnp.where(discriminant >= 0, jnp.tanh(half), jnp.tan(half))
    end = start + source * t / (cotangent + 0.5 * speed * t)
    is_finite = (explosion_time(source, speed, curvature) > t) & jnp.isfinite(end)
    return jnp.where(is_finite, end, jnp.inf)


def finite_moments(is_finite: Callable[[Array], Array]) -> tuple[Array, Array]:
    """The ends of the interval of orders that pass the test, by bisection outside [0, 1]."""

    def order(log_distance: Array) -> Array:
        return jnp.array([0.0, 1.0]) + jnp.array([-1.0, 1.0]) * jnp.exp(log_distance)

    def halve(step: Array, inside: Array) -> Array:
        trial = inside + 26 * 0.5**step
        return jnp.where(is_finite(order(trial)), trial, inside)

    low, high = order(lax.fori_loop(0, 40, halve, jnp.full(2, -36.0, float)))
    return low, high


def heston_moments(kappa: Numbers, sigma: Numbers, rho: Numbers, t: Array) -> tuple[Array, Array]:
    """The orders whose moments explode at `t`."""
    kappa, sigma, rho, t = lax.stop_gradient((kappa, sigma, rho, t))
    return finite_moments(
        lambda p: explosion_time(0.5 * p * (p - 1), kappa - rho * sigma * p, 0.5 * sigma**2) > t
    )
