"""Heston's model with parameters that change at break points."""

import jax.numpy as jnp
from jax import Array, lax

from ...core.validation import Numbers
from ..base import Model, parameter
from ..dynamics import Dynamics
from ..pieces import break_points, in_order, pieces, set_fields, time_left
from .riccati import finite_moments, heston_riccati, moment_coefficient
from .variance_factor import VarianceFactor


class PiecewiseHeston(Model):
    """`Heston`, with `kappa`, `theta`, `sigma` and `rho` constant between the break points `times`.

    Each has one more value than `times`: the first holds until `times[0]`, and the last for
    ever after `times[-1]`. One number stands for equal values. See Mikhailov and Nögel (2003).
    """

    v0: float = parameter(0.0, typical=(0.01, 0.25))
    times: Numbers = break_points()
    kappa: Numbers = pieces(0.0, typical=(0.3, 6.0))
    theta: Numbers = pieces(0.0, typical=(0.01, 0.25))
    sigma: Numbers = pieces(0.0, typical=(0.2, 1.5))
    rho: Numbers = pieces(-1.0, 1.0, typical=(-0.9, 0.3))

    def __init__(
        self,
        v0: float,
        times: Numbers,
        kappa: Numbers,
        theta: Numbers,
        sigma: Numbers,
        rho: Numbers,
    ) -> None:
        set_fields(self, v0=v0, times=times, kappa=kappa, theta=theta, sigma=sigma, rho=rho)

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)] for X = ln(S_t / F_t), a piece at a time back from maturity."""

        def earlier(state: tuple[Array, Array], piece: Array) -> tuple[tuple[Array, Array], None]:
            kappa, theta, sigma, rho, length = piece

            def solve() -> tuple[Array, Array]:
                of_v, integral = heston_riccati(u, kappa, sigma, rho, length, state[0])
                return of_v, state[1] + kappa * theta * integral

            return lax.cond(length <= 0, lambda: state, solve), None

        zero = jnp.zeros(jnp.shape(u), complex)
        (of_v, constant), _ = lax.scan(earlier, (zero, zero), self._until(t), reverse=True)
        return constant + of_v * self.v0

    def constraints(self) -> dict[str, Numbers]:
        """The break points are in order."""
        return in_order(self.times)

    def moment_range(self, t: Array) -> tuple[Array, Array]:
        """The orders whose moments explode in some piece before `t`."""
        table = lax.stop_gradient(self._until(t))

        def is_finite(p: Array) -> Array:
            def earlier(of_v: Array, piece: Array) -> tuple[Array, None]:
                kappa, _, sigma, rho, length = piece
                return moment_coefficient(p, kappa, sigma, rho, length, of_v), None

            return jnp.isfinite(lax.scan(earlier, 0 * p, table, reverse=True)[0])

        return finite_moments(is_finite)

    def rebound(self, u: Array, t: Array) -> float:
        """The modulus only falls."""
        return 0.0

    def _until(self, t: Array) -> Array:
        """A row for each piece: its parameters, and how much of it lies before `t`."""
        left = time_left(self.times, t)
        lengths = left - jnp.append(left[1:], 0.0)
        return jnp.stack([self.kappa, self.theta, self.sigma, self.rho, lengths], axis=1)

    def _dynamics(self) -> Dynamics:
        coefficients = self.kappa, self.theta, self.sigma, self.rho
        return Dynamics(factors=(VarianceFactor(self.v0, self.times, coefficients, self.log_cf),))
