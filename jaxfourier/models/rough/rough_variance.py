"""What the two rough Heston models share: log_cf from the fractional Riccati equation."""

import abc
import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...core.devices import on_accelerator
from ...core.validation import Numbers
from ...kernels import elementary as fast
from ...kernels.fusion import keep
from ...kernels.lanes import contract
from ..base import Model
from ..dynamics import Dynamics
from ..variation import variation_without_jumps
from .fractional_riccati import Equation, integrals


class Loadings(NamedTuple):
    """log_cf is the sum of the integrals of `slope` D^a h + `level` h from 0 to each of `ends`.

    Here a = hurst + 1/2, and h solves Heston's Riccati equation with D^a for the derivative.
    """

    slope: Array
    level: Array
    ends: Array | None = None  # In years. None stands for the maturity alone.


class RoughVariance(Model):
    """A variance driven through the kernel t^(hurst - 1/2) / Gamma(hurst + 1/2)."""

    @abc.abstractmethod
    def _loadings(self, t: Array) -> Loadings:
        """How the model's variance enters."""

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t). It is NaN where the solver fails."""
        value, error = _solve(self, u, t, None)
        is_usable = error <= math.sqrt(fast.precision().eps) * _leeway(value)
        return value + jnp.where(is_usable, 0, jnp.nan)

    def log_cf_with_error(self, u: Array, t: Array, tol: Numbers) -> tuple[Array, Array]:
        """`log_cf` on as many nodes as `tol` needs, and an estimate of its error."""
        return _solve(self, u, t, tol)

    def _dynamics(self) -> Dynamics:
        return Dynamics.opaque(self, functools.partial(variation_without_jumps, self.log_cf))

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The orders at which the solver finds no explosion: a little inside the true ends."""
        model, t = lax.stop_gradient((self, t))
        poles, sides = jnp.array([[0.0], [1.0]]), jnp.array([[-1.0], [1.0]])

        def narrow(turn: Array, inside: Array) -> Array:
            step = 1.5 / 17**turn
            trials = inside + step * jnp.arange(1, 17)
            value, error = _solve(model, -1j * (poles + sides * jnp.exp(trials)), t, math.inf)
            is_finite = error <= 1e-4 * abs(value)
            return inside + step * jnp.where(is_finite, 16, jnp.arange(16)).min(1, keepdims=True)

        log_distance = lax.fori_loop(0, 2, narrow, jnp.full((2, 1), -9.0))
        low, high = (poles + sides * jnp.where(log_distance > -9, jnp.exp(log_distance), 0))[:, 0]
        return low, high

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0


def _leeway(log_cf: Array) -> Array:
    """The error in log_cf that matters as much as a unit does near u = 0."""
    return (1 + abs(log_cf.real) + abs(log_cf.imag)) * jnp.exp(jnp.clip(-log_cf.real, 0, 60))


def _solve(model: RoughVariance, u: Array, t: Array, tol: Numbers | None) -> tuple[Array, Array]:
    """With no `tol`, as accurately as rounding in the characteristic function allows."""
    kappa, sigma, rho, hurst = (vars(model)[name] for name in ("kappa", "sigma", "rho", "hurst"))
    t, order = jnp.asarray(t, float), jnp.asarray(hurst + 0.5, float)
    slope, level, ends = model._loadings(t)
    # Time is in units of t, and h in units of t^order times the equation's source.
    unit = t**order
    weights = t * jnp.stack([slope, level * unit]).reshape(-1, 1)
    takes_fewest = isinstance(tol, float) and tol == math.inf

    def one_tile(u: Array, allowed: Array) -> tuple[Array, Array]:
        iu = 1j * u
        source = 0.5 * iu * (iu - 1)

        def combine(
            weights: Array, source: Array, found: Array, errors: Array
        ) -> tuple[Array, Array]:
            value = source * contract(weights, found.reshape(len(weights), -1))
            sizes = abs(lax.stop_gradient(weights))
            errors = jnp.where(sizes == 0, 0, errors.reshape(len(weights), -1))
            return value, jnp.where(
                source == 0, 0, abs(lax.stop_gradient(source)) * contract(sizes, errors)
            )

        def lacks(found: Array, errors: Array) -> Array:
            value, error = combine(*lax.stop_gradient((weights, source)), found, errors)
            rounding = 16 * fast.precision().eps * (_leeway(value) if tol is None else abs(value))
            return ((error > allowed) & ~(error < rounding)).any()

        b, g = keep((unit * (kappa - rho * sigma * iu), -0.5 * (sigma * unit) ** 2 * source))
        equation = Equation(b, g, order, None if ends is None else ends / t)
        return combine(weights, source, *integrals(equation, None if takes_fewest else lacks))

    shape, width = jnp.shape(u), 1024 if on_accelerator() else 32
    allowed = lax.stop_gradient(jnp.full(shape, 0.0 if tol is None else tol, float))
    lanes = jnp.ravel(jnp.asarray(u, complex)), allowed.ravel()
    if allowed.size < 2 * width:
        found = one_tile(*lanes)
    else:
        tiles = [jnp.pad(x, (0, -x.size % width), "edge").reshape(-1, width) for x in lanes]
        found = lax.map(lambda tile: one_tile(*tile), tiles)
    return jax.tree.map(lambda x: x.ravel()[: allowed.size].reshape(shape), found)
