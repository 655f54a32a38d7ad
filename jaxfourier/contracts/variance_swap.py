"""The realised variance of log returns."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np
from jax import Array

from ..core.validation import POSITIVE, Numbers
from ..engines.dated.terms import Terms, Today
from ..engines.fourier.method import Method
from ..engines.legs import Leg
from ..engines.moments import SquaredReturns
from ..market import Market
from .base import Rule
from .booking import DATES, Booking
from .dated import DatedOption, as_dates, date_rules


class _FairVariance(Terms):
    def is_settled(self, today: Today) -> bool:
        return False

    def settled_value(self, today: Today) -> Array:
        return 0 * today.spot


class VarianceSwap(DatedOption):
    """What `variance_swap` prices. Its value is the fair strike, so it has none of its own."""

    dates: Numbers | None
    _default_tol: ClassVar[float] = 1e-5  # Nothing is refined, so any that float32 allows.
    _booking = Booking(
        "variance swap",
        "var(?:iance)? ?swap",
        columns=(DATES,),
        arguments=lambda row: {"dates": row.dates},
        strike="none",
        passed_dates="refused",
        price_is="its fair variance",
        is_exact=True,
    )

    def __init__(self, maturity: Numbers, dates: Numbers | None) -> None:
        super().__init__(0.0, POSITIVE.convert("maturity", maturity), True)
        self.dates = None if dates is None else as_dates(dates)

    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        terms = _FairVariance(self.strike, self.maturity)
        return (self._leg(terms, market, method, SquaredReturns()),)

    def _rules(self) -> Iterator[Rule]:
        yield Rule("maturity", self.maturity, self.maturity > 0, "> 0")
        if self.dates is not None:
            yield from date_rules(self.dates, self.maturity)
            last = self.dates[-1] if np.ndim(self.dates) else 1
            yield Rule("the last of dates", last, last > 0, "> 0")
