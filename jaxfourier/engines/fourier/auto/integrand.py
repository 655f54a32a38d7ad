"""The integrand on a horizontal line, with one column for each derivative.

With s = 1 - a - iu, a price over the forward is the integral over u > 0 of
Re[exp(k s) cf(u - ia) / (s (s - 1))] / pi, plus the residues of the poles at s = 0 and 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels import elementary as fast
from ....kernels.fusion import keep
from ..checks import Law
from ..columns import LOG_STRIKE, Column, partials, product_rule
from ..costly import Factors
from ..smile import Smile
from .work import Line, Tail, Work

PROBES = 16  # Moments tried on each side of the line. Together they fill one tile.
# No distribution's transform exceeds its value at u = 0. Re log_cf may seem to by this much.
MOST_LEVEL = 0.01
_ERROR_SHARES = 8  # Each source of error may take one such share of the tolerance.
_DENSITY_MARGIN = 1e4  # On `tol` times a density's peak, where rounding dominates.
# A derivative's integrand has not begun to decay if it keeps this share over half a tile, while
# Re log_cf is still above this level. Both were found by measurement.
_FLAT_SHARE, _FLAT_LEVEL = 0.99, -10


def central_line(smile: Smile) -> Line:
    """Midway between the poles, where every model's function exists."""
    # The moments are probed from 0.35 to about 150 beyond each pole.
    distances = np.tile(0.35 * 1.5 ** np.arange(PROBES), (2, 1))
    return Line(0.5, 0.0, smile.scheme.tol, jnp.array([0.0, 1.0]), jnp.asarray(distances, float))


class Values(NamedTuple):
    """The integrand at some nodes."""

    u: Array
    values: Array  # (columns, nodes), with exp(-iu centre) / pi included.
    factors: Array  # `values` without the characteristic function and that phase.
    log_cf: Array
    noise: Array  # The relative error of rounding and interpolation, in units of the precision.


@dataclass(frozen=True)
class Integrand:
    """One maturity of one model, on one line."""

    smile: Smile
    work: Work

    @property
    def line(self) -> Line:
        """The line of integration."""
        return central_line(self.smile) if self.work.line is None else self.work.line

    @property
    def columns(self) -> tuple[Column, ...]:
        """The derivatives that are wanted."""
        return self.smile.task.columns

    @property
    def strike_orders(self) -> np.ndarray:
        """How often each column is differentiated by log-strike."""
        return np.array([column.count(LOG_STRIKE) for column in self.columns])

    @property
    def model_columns(self) -> list[Column]:
        """The distinct derivatives of the model that the columns need, the value first."""
        return list(dict.fromkeys(map(_of_model, self.columns)))

    @property
    def model_rows(self) -> np.ndarray:
        """Each column's place in `model_columns`."""
        places = {column: at for at, column in enumerate(self.model_columns)}
        return np.array([places[_of_model(column)] for column in self.columns])

    @property
    def targets(self) -> Array:
        """What each source of error may cost each column. A derivative gives up two digits."""
        loss = 100.0 if fast.precision().bits == 64 else 10.0
        return self.line.tol / _ERROR_SHARES * jnp.array([loss ** len(x) for x in self.columns])

    @property
    def unit_residues(self) -> tuple[np.ndarray, np.ndarray]:
        """Each column's multiples of 1 and of exp(k) in the intrinsic value."""
        payoff = self.smile.task.payoff
        own = self.strike_orders == [len(column) for column in self.columns]
        at_zero = own * (self.strike_orders + payoff.cash == 0) * (-1.0) ** payoff.asset
        return at_zero[:, None], own[:, None] * (1.0 - payoff.asset)

    @property
    def residues(self) -> tuple[np.ndarray, np.ndarray | Array]:
        """The residues at s = 0 and 1: `unit_residues`, unless a chance of default moves them."""
        at_zero, at_one = self.unit_residues
        if self.work.survival is None:
            return at_zero, at_one
        return at_zero, self.work.survival[:, None] * (1.0 - self.smile.task.payoff.asset)

    def log_strike(self, block: Array | int) -> Array:
        """One block of strikes, over the forward given that the price does not jump to 0."""
        checks = self.smile.inspection.checks
        return self.smile.log_strike(block) + (0.0 if checks is None else checks.log_survival)

    def relative_derivatives(self, log_of: Callable[..., Array]) -> tuple[Array, Array]:
        """Each column's model derivative of exp(f) over exp(f), and f = log_of(model, t)."""
        columns = list(map(_of_model, self.columns))
        ratios, (value,) = self._relative(columns, lambda model, t: (log_of(model, t),))
        return ratios, value

    def _relative(self, columns: list[Column], log_of: Callable[..., tuple]) -> tuple[Array, tuple]:
        """`relative_derivatives`, where `log_of` gives a tuple that starts with f."""

        def relative(shifts: dict[int, Array]) -> tuple[Array, tuple]:
            found = log_of(*self.smile.model(shifts))
            # exp(change), where the change is zero but its derivatives are not.
            change = found[0] - lax.stop_gradient(found[0])
            return fast.polynomial(series, change) if shifts else jnp.ones_like(change), found

        series = [1 / math.factorial(n) for n in range(max(map(len, columns)) + 1)]
        return partials(relative, columns)

    def solve(self, z: Array, tol: Array) -> tuple[Array, Array]:
        """The rows of the costly factors' interpolant, and their solvers' error."""
        ratios, (value, error) = self._relative(
            self.model_columns, lambda model, t: Factors.of(model).solve(z, t, tol)
        )
        return keep((ratios.at[0].set(value), error))

    def _interpolated(self, z: Array) -> tuple[Array, Array, Array]:
        """`relative_derivatives` of log_cf with the costly factors interpolated, and the error."""
        rows, error = self.work.interpolant.at(z)
        exponent = jnp.where(self.work.request.last == 0, self.work.interpolant.moments, rows[0])
        ratios = rows.at[0].set(1)
        if Factors.of(self.smile.model()[0]).cheap:
            others, (rest,) = self._relative(
                self.model_columns, lambda model, t: (Factors.of(model).rest(z, t),)
            )
            ratios, exponent = product_rule(self.model_columns, ratios, others), exponent + rest
        return ratios[self.model_rows], exponent, error

    def sample(self, z: Array, centre: Array) -> Values:
        """Evaluate at the complex frequencies `z`, for log-strikes measured from `centre`."""
        is_sound, u, order = None, z.real, -z.imag
        if self.work.scan is not None:
            is_sound, u = u <= self.work.scan.cutoff, jnp.minimum(u, self.work.scan.cutoff)
        z = lax.complex(u, -order)
        if self.work.interpolant is None:
            ratios, exponent = self.relative_derivatives(lambda model, t: log_cf(model, z, t))
            floor: Array | int = 2
        else:
            ratios, exponent, error = self._interpolated(z)
            floor = 2 + error / fast.precision().eps
        exponent = keep(exponent - self.line.log_moment)
        # A formula that is no distribution's gives NaN, which ends the work at once.
        level = jnp.where(exponent.real < MOST_LEVEL, exponent.real, jnp.nan)
        phase = fast.exp(lax.complex(level, exponent.imag - u * centre))
        phase = keep(phase if is_sound is None else jnp.where(is_sound, phase, 0))

        s = lax.complex(1 - order, -u)
        factors = keep(ratios * self.by_strike(keep(transform(self.smile, s)), s))
        # Rounding in an exponent is a relative error in its exponential.
        size = modulus(exponent) + abs(u * centre) + jnp.abs(self.line.log_moment)
        return Values(u, factors * phase[None, :], factors, exponent, floor + size / 4)

    def by_strike(self, base: Array, s: Array) -> Array:
        """For each column, `base` times s once for each derivative in log-strike."""
        rows = base[None, :]
        for count in range(self.strike_orders.max()):
            base *= s
            rows = jnp.where(self.strike_orders[:, None] > count, base[None, :], rows)
        return rows

    def poles(self, period: Array, log_strike: Array, root: Array) -> Array:
        """The residues and their periodic images, given root = exp(log_strike / 2)."""
        at_zero, at_one = self.residues
        images, above = 1 / jnp.expm1(period / 2), log_strike >= 0
        poles = at_zero * (images + above)[None] + at_one * (root * root * (images + ~above))[None]
        return jnp.where(self.line.is_central, poles, 0)

    def bound_tail(self, samples: Values, limit: Array) -> Tail:
        """Bound the integral beyond `limit`, from the last few nodes before it.

        If the characteristic function's modulus does not grow, the rest of a vanilla's
        integral is at most its last value times `limit`.
        """
        u, level = samples.u[-4:], samples.log_cf[-4:].real
        factors = modulus(samples.factors[:, -4:])
        model, t = self.smile.model()
        rebound = model.rebound(lax.complex(u, jnp.full_like(u, -self.line.order)), t)
        if rebound is None:
            rebound = jnp.maximum(self.work.scan.highest_beyond(limit) - level, 0)
        rebound = jnp.broadcast_to(jnp.asarray(rebound, float), u.shape)
        if self.work.scan is not None:
            limit = jnp.minimum(limit, self.work.scan.cutoff)
        bounds = 2 * limit * factors * jnp.exp(level + rebound)[None, :]
        if self.work.interpolant is not None:
            # No later tile will look closer to the cutoff than this one's last node does.
            bounds = jnp.where(self.is_cut(limit), bounds[:, -1:], bounds)
        if any(self.columns):
            # A derivative's integrand may be tiny, and yet level for a very long way.
            is_level = factors[:, -1:] > _FLAT_SHARE * modulus(samples.factors[:, -16:-15])
            is_open = is_level & (level[-1] > _FLAT_LEVEL)
            is_open &= np.array([[bool(c)] for c in self.columns])
            bounds = jnp.where(is_open, jnp.maximum(bounds, 2 * self.targets[:, None]), bounds)
        return Tail(bounds.max(axis=1), (bounds * jnp.minimum(rebound, 1)[None, :]).max(axis=1))

    def is_cut(self, limit: Array) -> Array | bool:
        """Whether a grid that reaches `limit` has passed the point where the formula fails."""
        return self.work.scan is not None and limit >= self.work.scan.cutoff

    def is_complete(self, tail: Tail, limit: Array) -> Array:
        """Whether no higher frequency is needed, or can be had."""
        return (tail.total <= self.targets).all() | self.is_cut(limit)

    def errors(self, error: Array, mass: Array | float) -> Array:
        """Rows for `Estimate.errors`. Unbounded columns are judged against their peak."""
        is_density = self.smile.task.payoff.cash * self.smile.task.payoff.asset
        tol, is_value = self.smile.scheme.tol, np.arange(len(self.columns)) == 0
        shares = jnp.where(is_value, _DENSITY_MARGIN * tol * is_density, jnp.sqrt(tol) / 100)
        return jnp.concatenate([error[:is_density], jnp.maximum(error - shares * mass, 0)])[:, None]


def _of_model(column: Column) -> Column:
    return tuple(variable for variable in column if variable != LOG_STRIKE)


def log_cf(model: Law, z: Array, t: Array) -> Array:
    """The model's formula, as an array like `z`."""
    return jnp.asarray(model.log_cf(z, t), z.dtype)


def transform(smile: Smile, s: Array) -> Array:
    """The payoff's transform, over pi."""
    payoff = smile.task.payoff
    poles = (1 if payoff.cash else s) * (1 if payoff.asset else s - 1)
    return fast.reciprocal(math.pi * poles + jnp.zeros_like(s))


def phase_advance(values: Array) -> Array:
    """A number whose argument is the turn from node to node, at the end of a grid.

    That turn says at which log-strike the still higher frequencies are concentrated.
    """
    last = values[0, -8:]
    turns = last[1::2] * last[::2].conj()
    return (turns[0] + turns[1]) + (turns[2] + turns[3])


def modulus(z: Array) -> Array:
    """|z| to within a factor of 1.09, from above, without a square that could underflow."""
    x, y = abs(z.real), abs(z.imag)
    return jnp.maximum(x, y) + 0.42 * jnp.minimum(x, y)  # Just above sqrt(2) - 1, for x = y.
