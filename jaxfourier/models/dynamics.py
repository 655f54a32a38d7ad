"""How a model moves between dates, which its characteristic function alone does not say."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .base import LevyModel, Model
from .levy.black_scholes import BlackScholes
from .levy.merton import Merton
from .sum import Sum
from .volatility.bates import Bates
from .volatility.heston import Heston
from .volatility.piecewise_heston import PiecewiseHeston
from .volatility.riccati import heston_riccati


class SquareRoot(NamedTuple):
    """Heston's variance. The last four fields have a value for each interval between `breaks`."""

    v0: Array
    breaks: Array
    kappa: Array
    theta: Array
    sigma: Array
    rho: Array

    @classmethod
    def of(cls, model: Any) -> "SquareRoot":
        """From a `Heston` or a `PiecewiseHeston`."""
        breaks = jnp.asarray(getattr(model, "times", ()), float)
        fields = (getattr(model, name) for name in cls._fields[2:])
        return cls(model.v0, breaks, *(jnp.broadcast_to(x, len(breaks) + 1) for x in fields))

    def piece(self, time: Array) -> Array:
        """The interval that begins at or before each time."""
        return (self.breaks <= time[..., None]).sum(axis=-1)

    def overlaps(self, start: Array, end: Array) -> Array:
        """How long each interval lasts between two times."""
        index, first, last = jnp.arange(len(self.kappa)), self.piece(start), self.piece(end)
        opens = jnp.where(index == first, start, jnp.append(0.0, self.breaks))
        closes = jnp.where(index == last, end, jnp.append(self.breaks, 0.0))
        return jnp.where((first <= index) & (index <= last), closes - opens, 0)

    def carry_back(self, u: Array, start: Array, end: Array, later: Array) -> tuple[Array, Array]:
        """a and b in E[exp(i u (X_end - X_start) + later v_end)] = exp(a + b v_start)."""
        lengths = self.overlaps(start, end)

        def earlier(back: Array | int, state: tuple[Array, Array]) -> tuple[Array, Array]:
            piece = self.piece(end) - back
            kappa, theta, sigma, rho = (field[piece] for field in self[2:])
            of_v, integral = heston_riccati(u, kappa, sigma, rho, lengths[piece], state[1])
            return state[0] + kappa * theta * integral, of_v

        pieces = self.piece(end) - self.piece(start) + 1 if len(self.breaks) else 1
        return lax.fori_loop(0, pieces, earlier, (jnp.zeros_like(later), later))


class Dynamics(NamedTuple):
    """A model's independent factors, by what they remember."""

    levy: tuple[Model, ...] = ()  # Nothing: their increments are independent and stationary.
    variances: tuple[Model, ...] = ()  # A `SquareRoot` variance.
    others: tuple[Model, ...] = ()

    def exponent(self, u: Array) -> Array:
        """A year's log_cf of the Levy factors."""
        year, u = jnp.ones(()), jnp.asarray(u, complex)
        return sum((factor.log_cf(u, year) for factor in self.levy), jnp.zeros_like(u))


def author(model: Model, method: str = "log_cf") -> type:
    """The class whose formula a model uses. One that replaces a formula says nothing of paths."""
    return next(kind for kind in type(model).__mro__ if method in vars(kind))


def decompose(model: Any) -> Dynamics:
    """Sort a model's factors."""
    kind = author(model)
    if kind is Sum:
        groups = zip(*map(decompose, model.factors), strict=True)
        return Dynamics(*(sum(group, ()) for group in groups))
    if kind is Bates:
        variance = _unchecked(_HESTON, model.v0, model.kappa, model.theta, model.sigma, model.rho)
        jumps = _unchecked(_MERTON, 0.0, model.jump_intensity, model.jump_mean, model.jump_std)
        return Dynamics((jumps,), (variance,))
    if kind in (Heston, PiecewiseHeston):
        return Dynamics(variances=(model,))
    is_levy = issubclass(kind, LevyModel | Merton) and kind.__module__.startswith("jaxfourier.")
    return Dynamics(levy=(model,)) if is_levy else Dynamics(others=(model,))


class Periods(NamedTuple):
    """Periods that adjoin from now, numbered from 1."""

    size: Array
    get: Callable[[Array], tuple[Array, Array, Array]]  # One's start, end and frequencies.


def joint_log_cf(model: Model, periods: Periods) -> Array:
    """ln E[exp(i sum u (X_end - X_start))], over the periods."""
    count, period = periods
    dynamics = decompose(model)
    processes = [SquareRoot.of(factor) for factor in dynamics.variances]

    def earlier(back: Array, state: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
        start, end, u = period(count - back)
        moved = [p.carry_back(u, start, end, b) for p, b in zip(processes, state[1], strict=True)]
        constant = state[0] + (end - start) * dynamics.exponent(u)
        return sum((a for a, _ in moved), constant), [b for _, b in moved]

    zero = jnp.zeros(jnp.shape(period(count)[2]), complex)
    constant, of_v = lax.fori_loop(0 * count, count, earlier, (zero, [zero] * len(processes)))
    return sum((b * p.v0 for p, b in zip(processes, of_v, strict=True)), constant)


def joint_rebound(model: Model, periods: Periods) -> Array | None:
    """The total of `Model.rebound` over the periods. A variance has none."""

    def of_period(number: Array) -> list[Any]:
        start, end, u = periods.get(number)
        return [jnp.zeros(u.shape), *(x.rebound(u, end - start) for x in decompose(model).levy)]

    zero, *last = of_period(periods.size)
    if any(rebound is None for rebound in last):
        return None
    return lax.fori_loop(jnp.int32(0), periods.size, lambda n, x: x + sum(of_period(n + 1)), zero)


def is_black_scholes(model: Model) -> bool:
    """Whether the price is a geometric Brownian motion by its class."""
    return author(model) is BlackScholes and author(model, "exponent") is BlackScholes


def _unchecked(structure: Any, *values: Any) -> Model:
    return jax.tree.unflatten(structure, values)


_HESTON = jax.tree.structure(Heston(0.0, 0.0, 0.0, 0.0, 0.0))
_MERTON = jax.tree.structure(Merton(0.0, 0.0, 0.0, 0.0))
