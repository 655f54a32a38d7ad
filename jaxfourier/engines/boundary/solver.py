"""The quick route for Americans: under Black-Scholes, with flat rates and one boundary."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from ...kernels.elementary import precision
from ...kernels.linear import value_or_slope
from ...kernels.rows import tabulate
from ...models.base import dynamics_of
from ...models.dynamics import Dynamics
from ..dated.solver import Solver, Wanted, judged
from ..dated.trades import Trades
from ..legs import Valuation
from . import equation
from .equation import FlatOption, Resolution, UnitPut

ROWS_AT_A_TIME = 32
# Of the scale. The two resolutions' prices may cross, so this much error is always allowed for.
_LEAST_ERROR = 2e-10


def option_of(trades: Trades) -> FlatOption:
    """From terms with a strike and a sign."""
    terms = trades.terms
    return FlatOption(
        trades.spot, terms.strike, terms.maturity, terms.sign, trades.rate, trades.dividend
    )


@dataclass(frozen=True)
class Boundary(Solver[tuple[()]]):
    """Prices the right to take a vanilla payoff at any time."""

    def for_call(self, dynamics: Dynamics, has_rtol: bool) -> "Boundary | None":
        """Only for a geometric Brownian motion."""
        return None if dynamics.volatility is None else self

    def accepts(self, trades: Trades) -> Array | bool:
        """The rows that suit the boundary's equation."""
        is_simple = (trades.schedule.is_continuous > 0) & (trades.curves.is_flat > 0)
        if is_simple is False:
            return False
        put = UnitPut.of(option_of(trades), jnp.ones(()))
        return is_simple & (trades.terms.strike > 0) & ~put.has_two_boundaries

    def keys(self, trades: Trades) -> list[Array]:
        """One boundary serves every strike of a side."""
        return [trades.terms.sign]

    def search(self, trades: Trades, used: Array) -> tuple[Valuation, tuple[()]]:
        """The error is twice the distance between two resolutions."""
        coarse, fine = (_prices(trades, used, x, False) for x in (equation.COARSE, equation.FINE))
        least = max(_LEAST_ERROR, 16 * precision().eps) * trades.scale()
        return judged(trades, fine, 2 * abs(fine - coarse) + least), ()

    def replay(self, trades: Trades, used: Array, choice: tuple[()], wanted: Wanted) -> Array:
        """At the finer resolution."""
        return _prices(trades, used, equation.FINE, wanted.delta)


def _prices(trades: Trades, used: Array, resolution: Resolution, delta: Array | bool) -> Array:
    put = UnitPut.of(
        option_of(trades.take(slice(1))), jnp.asarray(dynamics_of(trades.model).volatility)
    )
    depth = equation.solve(put, resolution)

    def read(index: Array) -> Array:
        some = option_of(trades.take(index))

        def price(spot: Array) -> Array:
            return equation.value(put, depth, some._replace(spot=spot), resolution)

        return value_or_slope(price, some.spot, delta)

    return tabulate(read, used, len(trades.spot), ROWS_AT_A_TIME)
