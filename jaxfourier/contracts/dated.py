"""The base of the contracts that depend on the price before maturity, and their dates."""

import functools
import operator
from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..core.arrays import namespace
from ..core.validation import NON_NEGATIVE, Numbers, as_flags, as_floats, is_traced
from ..engines.dated.engine import Dated, DatedTerms
from ..engines.dated.schedule import MOST_DATES, SAME_TIME
from ..engines.dated.solver import Solver
from ..engines.dated.terms import Terms
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..engines.legs import Leg
from ..market import Market, is_cash
from .base import Contract, Rule


class DatedOption(Contract):
    """Base class of such calls and puts."""

    is_call: Numbers
    _lists: ClassVar[tuple[str, ...]] = ("dates",)  # The fields that all the contracts share.
    _least_price: ClassVar[float | None] = 0.0

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers) -> None:
        super().__init__(strike, maturity)
        self.is_call = as_flags("is_call", is_call)

    @property
    def _sign(self) -> Numbers:
        """1 for a call and -1 for a put."""
        return namespace(self.is_call).where(self.is_call, 1.0, -1.0)

    def _terms(self) -> dict[str, Numbers]:
        return {name: value for name, value in vars(self).items() if name not in self._lists}

    def _leg(self, terms: Terms, market: Market, method: Method, *solvers: Solver) -> Leg:
        """These terms on the contract's dates, for the first of the solvers that can price them."""
        name = type(self).__name__
        if not isinstance(method, Auto):
            raise ValueError(
                f"{type(method).__name__} prices only payoffs at maturity, and not a {name} "
                "contract. Use Auto, or give no method"
            )
        if is_cash(market.dividend) and not terms.takes_cash_dividends:
            raise ValueError(
                f"{name} contracts cannot be priced with cash Dividends. Give a yield or a Curve"
            )
        with np.errstate(all="ignore"):
            is_valid = functools.reduce(operator.and_, (x.is_kept for x in self._rules()), True)
        inputs = DatedTerms(terms, getattr(self, "dates", None), is_valid)
        return Leg(Dated(name, solvers), inputs, market, method)


def as_dates(dates: Numbers) -> Numbers:
    """A count as an int, or times as an array."""
    if dates is None or isinstance(dates, bool | str):
        raise ValueError(f"dates = {dates!r} is not valid: it must be a count or a list of times")
    if isinstance(dates, range):
        dates = list(dates)
    converted = as_floats("dates", dates)
    if np.ndim(converted) > 1:
        raise ValueError(
            f"dates has shape {converted.shape}, but must be one count or one list of times in "
            "years, which all the contracts share"
        )
    if np.size(converted) > MOST_DATES:
        raise ValueError(f"dates has {len(converted):,} times, and the limit is {MOST_DATES:,}")
    is_whole = np.ndim(converted) == 0 and not is_traced(converted) and converted % 1 == 0
    return int(converted) if is_whole else converted


def date_rules(dates: Numbers, maturity: Numbers, least: int = 1) -> Iterator[Rule]:
    """What a count or a list of at least `least` dates must keep to."""
    if np.ndim(dates) == 0:
        is_count = (dates % 1 == 0) & (dates >= least) & (dates <= MOST_DATES)
        text = f"a whole number from {least} to {MOST_DATES:,}, or a list of times in years"
        yield Rule("dates", dates, is_count, text, is_shared=True)
    elif len(dates) == 0:
        yield Rule("dates", [], least == 0, "one date or more", is_shared=True)
    else:
        xp = namespace(dates)
        yield Rule("dates", dates, NON_NEGATIVE.contains(dates), str(NON_NEGATIVE), is_shared=True)
        is_later = xp.append(True, xp.diff(dates) > 0)
        yield Rule("dates", dates, is_later, "after the date before it", is_shared=True)
        slack = max(SAME_TIME, 2 * float(np.finfo(dates.dtype).eps))
        in_time = dates[-1] <= maturity * (1 + slack)
        yield Rule("the last of dates", dates[-1], in_time, "at most the maturity", maturity)
