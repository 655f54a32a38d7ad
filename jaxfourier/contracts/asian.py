"""Calls and puts on an average price."""

import functools
from collections.abc import Iterator
from typing import ClassVar, Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..core.arrays import namespace
from ..core.validation import POSITIVE, Numbers, as_floats, unknown_name
from ..engines.dated.schedule import MOST_DATES, Schedule, count_of
from ..engines.dated.terms import Today, vanilla
from ..engines.dated.trades import Trades
from ..engines.fourier.method import Method
from ..engines.legs import Leg
from ..engines.returns import Period, ReturnTerms, Transform, Underlying, WeightedReturns
from ..engines.stepping.summing import SUMMING, OptionOnSum, SummingTerms
from ..kernels.rows import tabulate
from ..market import Market
from .base import Rule
from .booking import DATES, Arguments, Booking, BookRow, TermColumn
from .dated import DatedOption, as_dates, date_rules


def _from_book(row: BookRow) -> Arguments:
    past = row.lists.get("past", ())
    # One whose fixings are all past says so with 0 dates.
    if row.dates is None and not (past and "dates" in row.written):
        raise row.lacks_dates("Asian")
    average = row.words.get("average", "arithmetic")
    return {"dates": row.dates or (), "average": average, "past": past}


class _Arithmetic(SummingTerms):
    sign: Numbers
    fixings: Numbers  # How many there are, those that are past included.
    past_total: Numbers

    def at_maturity(self) -> OptionOnSum:
        return OptionOnSum(
            self.fixings * self.strike - self.past_total, self.sign, 1 / self.fixings
        )


class _LogMean(WeightedReturns):
    """The mean of ln(price / forward) over the fixings, less `drift` to give it a forward of 1."""

    schedule: Schedule
    maturity: Array
    fixings: Array
    drift: Array

    @property
    def _count(self) -> Array:
        return self.schedule.size.astype(jnp.int32)

    def _period(self, number: Array, u: Array) -> Period:
        """A return counts once for each fixing that comes after it."""
        start, end = (self.schedule.date(self.maturity, number - back) for back in (1, 0))
        return Period(start, end, (self.schedule.size - number + 1) / self.fixings * u)

    def _drift(self) -> Array:
        return self.drift

    def moment_range(self, t: Array) -> tuple[Numbers, Numbers]:
        """It has every moment that the last price has."""
        return self.model.moment_range(self.maturity)


class _Geometric(ReturnTerms):
    fixings: Numbers  # How many there are, those that are past included.
    past_total: Numbers  # Of their logarithms.

    def is_settled(self, today: Today) -> Array:
        return today.schedule.size == today.schedule.has_today

    def settled_value(self, today: Today) -> Array:
        mean = jnp.exp(self.past_total / self.fixings) * today.spot ** (
            today.schedule.size / self.fixings
        )
        return today.discount(self.maturity) * vanilla(self.strike, self.sign).pays(mean)

    def underlying(self, lead: Trades) -> Underlying:
        count, discount = lead.schedule.size, lead.discount(self.maturity)
        law = functools.partial(_LogMean, lead.model, lead.schedule, self.maturity, self.fixings)
        drift = law(jnp.zeros(())).log_cf(jnp.array([-1j]), self.maturity)[0].real

        def carry(index: Array) -> Array:
            return jnp.where(index < count, lead.carry(lead.date(index + 1)), 0)

        carried = tabulate(carry, count, MOST_DATES, 64).sum()

        def values(trades: Trades) -> tuple[Array, Array]:
            known = trades.terms.past_total + carried + count * jnp.log(trades.spot)
            return discount * jnp.exp(known / self.fixings + drift), discount * trades.terms.strike

        return Underlying(law(drift), values)


class Asian(DatedOption):
    """Pays at `maturity` the vanilla payoff on the mean of the prices on `dates` and of `past`.

    `average` is `"arithmetic"` or `"geometric"`, and `past` lists the fixings already seen.
    `dates` is a count of equally spaced dates, the last at maturity and none today, or a list
    of times in years. The other numbers broadcast as in NumPy.
    """

    dates: Numbers
    average: Literal["arithmetic", "geometric"] = eqx.field(static=True)
    past: Numbers
    _lists: ClassVar[tuple[str, ...]] = ("dates", "past")
    _booking = Booking(
        "asian",
        "asian|average (?:price|rate)",
        words={"average": {"arithmetic": "arith(?:metic)?", "geometric": "geom?(?:etric)?"}},
        word_headers="(?:average|averaging|avg|mean)(?:type|kind|method)|averaging",
        suggestions=("arithmetic", "geometric"),
        columns=(
            DATES,
            TermColumn(
                "past",
                "prices",
                "past|fixingssofar"
                "|(?:past|known|previous|prior|realised|realized|historical)(?:fixings?|prices)",
            ),
        ),
        arguments=_from_book,
        passed_dates="fixed",
        example={"dates": "4"},
    )

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers,
        is_call: Numbers,
        dates: Numbers,
        average: Literal["arithmetic", "geometric"] = "arithmetic",
        past: Numbers = (),
    ) -> None:
        super().__init__(strike, maturity, is_call)
        if not isinstance(average, str) or average not in ("arithmetic", "geometric"):
            raise ValueError(unknown_name("average", str(average), ("arithmetic", "geometric")))
        fixings = as_floats("past", past)
        if np.ndim(fixings) > 1:
            raise ValueError(f"past has shape {fixings.shape}, but must be one list of prices")
        self.dates = as_dates(dates)
        self.average = average
        self.past = namespace(fixings).ravel(fixings)
        has_no_dates = np.size(self.dates) == 0 or (type(self.dates) is int and self.dates == 0)
        if has_no_dates and len(self.past) == 0:
            raise ValueError(
                f"dates = {dates!r} is not valid: an Asian needs a fixing, in dates or in past"
            )

    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        xp, past = namespace(self.past), self.past
        terms = self.strike, self.maturity, self._sign, count_of(self.dates) + len(past)
        if self.average == "arithmetic":
            return (self._leg(_Arithmetic(*terms, past.sum()), market, method, SUMMING),)
        logarithms = xp.log(xp.where(past > 0, past, 1))
        return (self._leg(_Geometric(*terms, logarithms.sum()), market, method, Transform()),)

    @property
    def _default_tol(self) -> float:  # type: ignore[override]
        return 1e-12 if self.average == "geometric" else 1e-8

    def _rules(self) -> Iterator[Rule]:
        yield Rule("past", self.past, POSITIVE.contains(self.past), str(POSITIVE), is_shared=True)
        yield from date_rules(self.dates, self.maturity, least=0 if len(self.past) else 1)
