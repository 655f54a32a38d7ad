"""Calls and puts that are knocked out or in."""

import math
from collections.abc import Iterator
from typing import Literal

import equinox as eqx

from ..core.arrays import compare
from ..core.validation import NON_NEGATIVE, Numbers, as_floats, unknown_name
from .base import Computation, Option, Rule
from .dates import as_dates, date_rules


class Barrier(Option):
    """Pays the vanilla payoff unless (`knock="out"`), or only if (`"in"`), a barrier is reached.

    That is when the price is at or below `lower`, or at or above `upper`, on one of `dates`;
    or at any time, now included, if `dates` is None. Otherwise it pays `rebate`, at maturity.
    `dates` is a count of equally spaced dates, the last at maturity and none today, or a list of
    times in years. The other numbers broadcast, and a `lower` of 0 or an infinite `upper` is none.
    """

    lower: Numbers | None
    upper: Numbers | None
    knock: Literal["out", "in"] = eqx.field(static=True)
    dates: Numbers | None
    rebate: Numbers

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers,
        is_call: Numbers,
        lower: Numbers | None = None,
        upper: Numbers | None = None,
        knock: Literal["out", "in"] = "out",
        dates: Numbers | None = None,
        rebate: Numbers = 0,
    ) -> None:
        super().__init__(strike, maturity, is_call)
        if lower is None and upper is None:
            raise ValueError(
                "lower = None and upper = None is not valid: a Barrier needs one barrier or both"
            )
        if not isinstance(knock, str) or knock not in ("out", "in"):
            raise ValueError(unknown_name("knock", str(knock), ("out", "in")))
        self.lower = None if lower is None else as_floats("lower", lower)
        self.upper = None if upper is None else as_floats("upper", upper)
        self.knock = knock
        self.dates = None if dates is None else as_dates(dates)
        self.rebate = as_floats("rebate", rebate)

    @property
    def _computation(self) -> Computation:  # type: ignore[override]
        return Computation.KNOCK_IN if self.knock == "in" else Computation.SURVIVAL

    @property
    def _default_tol(self) -> float:  # type: ignore[override]
        return 1e-5 if self.dates is None else 1e-8

    def _rules(self) -> Iterator[Rule]:
        lower = 0.0 if self.lower is None else self.lower
        upper = math.inf if self.upper is None else self.upper
        yield Rule("lower", lower, NON_NEGATIVE.contains(lower), str(NON_NEGATIVE))
        yield Rule("upper", upper, upper > 0, "> 0")
        yield Rule("lower", lower, compare(lower, upper) < 0, "below upper", upper)
        yield Rule("rebate", self.rebate, NON_NEGATIVE.contains(self.rebate), str(NON_NEGATIVE))
        if self.dates is not None:
            yield from date_rules(self.dates, self.maturity)
