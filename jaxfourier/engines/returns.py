"""A European option on the exponential of a weighted sum of log returns.

The sum is made a model of its own, and `Auto` prices it as it does any other.
"""

import abc
import dataclasses
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.validation import Numbers
from ..kernels.linear import value_or_slope
from ..market import Market
from ..models.base import Model, dynamics_of
from ..models.dynamics import Dynamics
from .dated.solver import Solver, Wanted
from .dated.terms import Terms
from .dated.trades import Trades
from .fourier.auto import Tolerances
from .fourier.engine import FOURIER
from .fourier.method import Method
from .fourier.reduction import VanillaTerms
from .legs import Leg, Valuation

_MARKET = jax.tree.structure(Market(1.0))


class Period(NamedTuple):
    """Whose log return enters the transform at this frequency."""

    start: Array
    end: Array
    frequency: Array


class WeightedReturns(Model):
    """The law of a weighted sum of a model's log returns. It has its own times, not `t`."""

    model: Model

    @property
    @abc.abstractmethod
    def _count(self) -> Array:
        """How many periods there are. They adjoin, from now."""

    @abc.abstractmethod
    def _period(self, number: Array, u: Array) -> Period:
        """One of them, numbered from 1, when the sum has the frequency `u`."""

    def _drift(self) -> Array | float:
        """What is taken from the sum, to make its exponential's mean 1."""
        return 0.0

    def log_cf(self, u: Array, t: Array) -> Array:
        """By the tower rule, from the last period back to the first."""
        dynamics, count = dynamics_of(self.model), self._count

        def earlier(back: Array, later: tuple[Array, list[Array]]) -> tuple[Array, list[Array]]:
            start, end, frequency = self._period(count - back, u)
            pairs = zip(dynamics.factors, later[1], strict=True)
            moved = [x.carry_back(frequency, start, end, loading) for x, loading in pairs]
            constant = later[0] + (end - start) * dynamics.exponent(frequency)
            return sum((a for a, _ in moved), constant), [b for _, b in moved]

        zero = jnp.zeros(jnp.shape(u), complex)
        start = zero, [zero] * len(dynamics.factors)
        constant, loadings = lax.fori_loop(0 * count, count, earlier, start)
        of_states = (b * x.today for x, b in zip(dynamics.factors, loadings, strict=True))
        return sum(of_states, constant) - 1j * self._drift() * u

    def rebound(self, u: Array, t: Array) -> Array | None:
        """The total of the Levy factors' over the periods. A state factor has none."""

        def of_period(number: Array) -> list[Numbers]:
            start, end, frequency = self._period(number, u)
            return [x.rebound(frequency, end - start) for x in dynamics_of(self.model).levy]

        if any(rebound is None for rebound in of_period(self._count)):
            return None
        zero = jnp.zeros(jnp.shape(u))
        return lax.fori_loop(jnp.int32(0), self._count, lambda n, x: sum(of_period(n + 1), x), zero)


class Underlying(NamedTuple):
    """What an option is written on."""

    law: WeightedReturns  # Of the logarithm of the underlying over its forward.
    values: Callable[[Trades], tuple[Array, Array]]  # Today's, of it and of each row's strike.


class ReturnTerms(Terms):
    """A call or a put on a product of powers of the price's returns."""

    sign: Numbers  # 1 for a call and -1 for a put.

    @abc.abstractmethod
    def underlying(self, lead: Trades) -> Underlying:
        """For a group, from its first row."""

    def own_times(self) -> list[Array]:
        """Any times among the terms that the underlying depends on."""
        return []


class _TracedAuto(Method):
    tolerances: Tolerances

    def _scheme(self) -> Tolerances:
        return self.tolerances


@dataclasses.dataclass(frozen=True)
class Transform(Solver[tuple[()]]):
    """Prices `ReturnTerms`."""

    has_rtol: bool = False

    def for_call(self, dynamics: Dynamics, has_rtol: bool) -> "Transform":
        """Relative accuracy takes further steps, which are compiled only if asked for."""
        return Transform(has_rtol)

    def keys(self, trades: Trades[ReturnTerms]) -> list[Array]:
        """A group has one underlying."""
        return trades.terms.own_times()

    def search(self, trades: Trades[ReturnTerms], used: Array) -> tuple[Valuation, tuple[()]]:
        """`Auto` differentiates by itself, so there is no choice to keep."""
        return self._by_spot(trades)(trades.spot), ()

    def replay(
        self, trades: Trades[ReturnTerms], used: Array, choice: tuple[()], wanted: Wanted
    ) -> Array:
        """The prices again, or their deltas."""
        value = self._by_spot(trades)
        return value_or_slope(lambda spot: value(spot).price, trades.spot, wanted.delta)

    def _by_spot(self, trades: Trades[ReturnTerms]) -> Callable[[Array], Valuation]:
        lead = trades.take(0)
        law, values = lead.terms.underlying(lead)
        tol, rtol = lax.stop_gradient(trades.tolerance)
        method = _TracedAuto(Tolerances(tol, rtol if self.has_rtol else None))

        def value(spot: Array) -> Valuation:
            asset, cash = values(trades._replace(spot=spot))
            market = jax.tree.unflatten(_MARKET, [asset, jnp.zeros(()), jnp.zeros(())])
            option = VanillaTerms(cash, jnp.ones(()), trades.terms.sign > 0)
            return FOURIER.trace(law, Leg(FOURIER, option, market, method))  # type: ignore[return-value]

        return value
