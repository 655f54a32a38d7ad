"""The expected square of log returns, from the first two moments of each factor's."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array, lax

from ..models.base import dynamics_of
from ..models.dynamics import Dynamics
from ..models.variation import mean_and_variance
from .dated.solver import Solver, Wanted
from .dated.trades import Trades
from .legs import Valuation


@dataclass(frozen=True)
class SquaredReturns(Solver[tuple[()]]):
    """The mean of their sum, from date to date, for each year that they cover. It is exact."""

    def refusal(self, dynamics: Dynamics, is_continuous: bool) -> str | None:
        """With no dates it is enough to know a factor's quadratic variation."""
        unknown = (x for x in dynamics.others if not (is_continuous and x.quadratic_variation))
        return super().refusal(dynamics._replace(others=tuple(unknown)), is_continuous)

    def search(self, trades: Trades, used: Array) -> tuple[Valuation, tuple[()]]:
        """There is nothing to choose."""
        variance = self.replay(trades, used, (), Wanted())
        return Valuation(variance, 0 * variance, variance >= 0), ()

    def replay(self, trades: Trades, used: Array, choice: tuple[()], wanted: Wanted) -> Array:
        """For one group."""
        lead, dynamics = trades.take(0), dynamics_of(trades.model)
        drift, levy_variance = mean_and_variance(dynamics.exponent)
        periods = jnp.maximum(trades.schedule.size, 1).astype(jnp.int32)

        def add_period(
            number: Array, so_far: tuple[Array, list[Array]]
        ) -> tuple[Array, list[Array]]:
            start, end = lead.date(number), lead.date(number + 1)
            moves = [
                x.move(state, start, end)
                for x, state in zip(dynamics.factors, so_far[1], strict=True)
            ]
            mean = lead.carry(end) - lead.carry(start) + drift * (end - start)
            square = (mean + sum(x.mean for x in moves)) ** 2 + sum(x.variance for x in moves)
            variation = sum(x.quadratic_variation for x in moves)
            square = jnp.where(trades.schedule.is_continuous > 0, variation, square)
            return so_far[0] + square + levy_variance * (end - start), [x.state for x in moves]

        today = jnp.zeros(()), [factor.moments_today() for factor in dynamics.factors]
        total = lax.fori_loop(jnp.int32(0), periods, add_period, today)[0]
        total += sum(x.quadratic_variation(lead.maturity) for x in dynamics.others)  # type: ignore[misc]
        return jnp.broadcast_to(total / lead.date(periods), trades.spot.shape)
