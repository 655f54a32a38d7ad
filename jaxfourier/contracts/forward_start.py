"""Calls and puts whose strike is set later."""

from collections.abc import Iterator
from typing import ClassVar, Self

import equinox as eqx
import jax.numpy as jnp
from jax import Array

from ..core.arrays import compare, namespace
from ..core.validation import NON_NEGATIVE, Numbers, as_floats
from ..engines.black.implied import BLACK_VOL, BlackQuote
from ..engines.dated.terms import Today, vanilla
from ..engines.dated.trades import Trades
from ..engines.fourier.method import Method
from ..engines.legs import Leg
from ..engines.returns import Period, ReturnTerms, Transform, Underlying, WeightedReturns
from ..market import Market, accruals, is_cash
from ..models.base import dynamics_of
from ..runtime.runner import Engine
from .base import Rule
from .booking import Arguments, Booking, BookRow, TermColumn, TermError
from .dated import DatedOption


def _from_book(row: BookRow) -> Arguments:
    if "start" not in row.numbers:
        raise TermError(row.source, "needs a start")
    if row.numbers["start"] < 0:
        problem = "has started, so write it as a European with the strike that was set"
        raise TermError("start", problem)
    return {"start": row.numbers["start"]}


class _LaterReturn(WeightedReturns):
    """The return from `start` to `end`, with the share at `start` as the numeraire."""

    start: Array
    end: Array

    @property
    def _count(self) -> Array:
        return jnp.int32(2)

    def _period(self, number: Array, u: Array) -> Period:
        times = jnp.stack([0 * self.start, self.start, self.end])
        return Period(times[number - 1], times[number], jnp.where(number == 1, -1j, u))

    def moment_range(self, t: Array) -> tuple[Numbers, Numbers]:
        """A variance that is still to be drawn makes moments explode sooner."""
        has_state = dynamics_of(self.model).factors
        return super().moment_range(t) if has_state else self.model.moment_range(self.end)


class _StruckLater(ReturnTerms):
    start: Numbers

    def own_times(self) -> list[Array]:
        return [self.start]

    def aged(self, time: Array) -> Self:
        start = jnp.where(self.start > 0, self.start - time, 0)
        return eqx.tree_at(lambda terms: terms.start, super().aged(time), start)

    def is_settled(self, today: Today) -> Array:
        return self.start == self.maturity

    def settled_value(self, today: Today) -> Array:
        payoff = vanilla(self.strike, self.sign).pays(jnp.ones(()))
        return today.spot * today.retained(self.maturity) * payoff

    def underlying(self, lead: Trades) -> Underlying:
        share = lead.retained(self.maturity)
        share_at_start = lead.discount(self.maturity) * jnp.exp(lead.carry(self.start))
        return Underlying(
            _LaterReturn(lead.model, self.start, self.maturity),
            lambda x: (x.spot * share, x.terms.strike * x.spot * share_at_start),
        )


class ForwardStart(DatedOption):
    """Pays at `maturity` the vanilla payoff struck at `strike` times the price at `start`.

    So a `strike` of 1 is at the money. Both times are years from now. Fields broadcast.
    """

    start: Numbers
    _default_tol: ClassVar[float] = 1e-12
    _booking = Booking(
        "forward start",
        "forward ?start(?:ing)?|fwd ?start",
        columns=(
            TermColumn(
                "start",
                "time",
                "(?:forward|fwd)?start(?:date|time|years)?"
                "|strike(?:set|reset)?date|reset(?:date|time)",
            ),
        ),
        arguments=_from_book,
        strike="share",
        example={"start": "0.5"},
        vol_accuracy=1e-8,
    )

    def __init__(
        self, strike: Numbers, maturity: Numbers, is_call: Numbers, start: Numbers
    ) -> None:
        super().__init__(strike, maturity, is_call)
        self.start = as_floats("start", start)

    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        terms = _StruckLater(self.strike, self.maturity, self._sign, self.start)
        return (self._leg(terms, market, method, Transform()),)

    def _inversion(self, price: Numbers, market: Market) -> tuple[Engine, BlackQuote]:
        """It is worth as much as an option today on the shares that grow into one by the start."""
        if is_cash(market.dividend):
            raise ValueError("a ForwardStart has no implied vol with cash Dividends. Give a yield")
        xp, is_valid = namespace(self.maturity), NON_NEGATIVE.contains(self.start)
        start = xp.where(is_valid, self.start, 0.0)
        interest, dividends = accruals(market, start)
        whole = BlackQuote.of(price, market, self.strike, self.maturity, self.is_call)
        spot = market.spot * xp.exp(-dividends)
        return BLACK_VOL, whole._replace(
            spot=spot,
            strike=self.strike * spot,
            maturity=xp.where(is_valid, self.maturity - start, -1.0),
            interest=whole.interest - interest,
            dividends=whole.dividends - dividends,
        )

    def _rules(self) -> Iterator[Rule]:
        start, maturity = self.start, self.maturity
        yield Rule("start", start, NON_NEGATIVE.contains(start), str(NON_NEGATIVE))
        yield Rule("start", start, compare(start, maturity) <= 0, "at most the maturity", maturity)
