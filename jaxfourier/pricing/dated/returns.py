"""Forward starts and geometric Asians: European options on a weighted sum of log returns.

Each makes a model of that sum, and `Auto` prices it as it does any other.
"""

import abc
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...contracts import European
from ...engines.dated.trades import Rows, Shared
from ...engines.fourier.auto import Tolerances
from ...engines.fourier.method import Method
from ...engines.stepping.timeline import ROOM
from ...kernels.linear import value_or_slope
from ...kernels.rows import tabulate
from ...market import Market
from ...models.base import Model
from ...models.dynamics import Periods, decompose, joint_log_cf, joint_rebound
from .. import terminal
from ..results import Valuation

Underlying = Callable[[Shared, Rows], tuple[Model, Callable[[Rows], tuple[Array, Array]]]]
"""From a group's first row: the model, and today's values of each row's underlying and strike."""


class _Combination(Model):
    """A weighted sum of a model's log returns. It has its own times, so `t` is never used."""

    model: Model

    @abc.abstractmethod
    def _periods(self, u: Array) -> Periods:
        """With each one's share of the frequency."""

    def log_cf(self, u: Array, t: Array) -> Array:
        return joint_log_cf(self.model, self._periods(u))

    def rebound(self, u: Array, t: Array) -> Array | None:
        return joint_rebound(self.model, self._periods(u))


class LaterReturn(_Combination):
    """The return from `start` to `end`, with the share at `start` as the numeraire."""

    start: Array
    end: Array

    def _periods(self, u: Array) -> Periods:
        def period(number: Array) -> tuple[Array, Array, Array]:
            times = jnp.stack([0 * self.start, self.start, self.end])
            return times[number - 1], times[number], jnp.where(number == 1, -1j, u)

        return Periods(jnp.int32(2), period)

    def moment_range(self, t: Array) -> tuple[Any, Any]:
        """A variance that is still to be drawn makes moments explode sooner."""
        has_state = decompose(self.model).variances
        return super().moment_range(t) if has_state else self.model.moment_range(self.end)


class GeometricMean(_Combination):
    """The mean of ln(price / forward) over the fixings, less `log_mean` for a mean of 1."""

    terms: Shared
    maturity: Array
    log_mean: Array

    def _periods(self, u: Array) -> Periods:
        terms = self.terms

        def period(number: Array) -> tuple[Array, Array, Array]:
            weight = (terms.count - number + 1) / (terms.count + terms.past_count)
            start, end = (terms.date(self.maturity, number - back) for back in (1, 0))
            return start, end, weight * u

        return Periods(terms.count.astype(jnp.int32), period)

    def log_cf(self, u: Array, t: Array) -> Array:
        """ln E[exp(i u X)]."""
        return super().log_cf(u, t) - 1j * self.log_mean * u

    def rebound(self, u: Array, t: Array) -> Array | None:
        """That of the sum, whose drift is no matter."""
        return super().rebound(u, t)

    def moment_range(self, t: Array) -> tuple[Any, Any]:
        """It has every moment that the last price has."""
        return self.model.moment_range(self.maturity)


def later_return(shared: Shared, lead: Rows) -> tuple[Model, Callable[[Rows], tuple[Array, Array]]]:
    """The `Underlying` of a forward start."""
    asset = shared.retained(lead, lead.maturity)
    cash = shared.discount(lead, lead.maturity) * jnp.exp(shared.carry(lead, lead.start))
    model = LaterReturn(shared.model, lead.start, lead.maturity)
    return model, lambda rows: (rows.spot * asset, rows.strike * rows.spot * cash)


def geometric_mean(
    shared: Shared, lead: Rows
) -> tuple[Model, Callable[[Rows], tuple[Array, Array]]]:
    """The `Underlying` of a geometric Asian."""

    def carry(index: Array) -> Array:
        carried = shared.carry(lead, shared.date(lead.maturity, index + 1))
        return jnp.where(index < shared.count, carried, 0)

    dates = shared._replace(model=None, rates=None, yields=None, cash=None, past_total=0.0)
    raw = GeometricMean(shared.model, dates, lead.maturity, jnp.zeros(()))
    log_mean = raw.log_cf(jnp.array([-1j]), lead.maturity)[0].real
    fixings, discount = shared.count + shared.past_count, shared.discount(lead, lead.maturity)
    known = shared.past_total + tabulate(carry, shared.count, ROOM, 64).sum()

    def values(rows: Rows) -> tuple[Array, Array]:
        forward = jnp.exp((known + shared.count * jnp.log(rows.spot)) / fixings + log_mean)
        return discount * forward, discount * rows.strike

    return GeometricMean(shared.model, dates, lead.maturity, log_mean), values


class _TracedAuto(Method):
    tolerances: Tolerances

    def _scheme(self) -> Tolerances:
        return self.tolerances


def _pricer(
    underlying: Underlying, has_rtol: bool, shared: Shared, rows: Rows
) -> Callable[[Array], Valuation]:
    model, values = underlying(shared, rows.first())
    tol, rtol = lax.stop_gradient((shared.tol, shared.rtol))
    method = _TracedAuto(Tolerances(tol, rtol if has_rtol else None))

    def at(spot: Array) -> Valuation:
        asset, cash = values(rows._replace(spot=spot))
        market = jax.tree.unflatten(_MARKET, [asset, jnp.zeros(()), jnp.zeros(())])
        contract = jax.tree.unflatten(_EUROPEAN, [cash, jnp.ones(()), rows.sign > 0])
        return terminal.value(model, market, contract, method)

    return at


def search(
    underlying: Underlying, has_rtol: bool, shared: Shared, rows: Rows, used: Array
) -> tuple[Valuation, tuple[()]]:
    """A group's prices. There is no plan to keep."""
    return _pricer(underlying, has_rtol, shared, rows)(rows.spot), ()


def repeat(
    underlying: Underlying,
    has_rtol: bool,
    shared: Shared,
    rows: Rows,
    used: Array,
    plan: tuple[()],
    by_spot: Array | bool,
) -> Array:
    """The prices again, or their deltas."""
    at = _pricer(underlying, has_rtol, shared, rows)
    return value_or_slope(lambda spot: at(spot).price, rows.spot, by_spot)


_MARKET = jax.tree.structure(Market(1.0))
_EUROPEAN = jax.tree.structure(European(1.0, 1.0, True))
