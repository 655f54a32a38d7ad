"""Calls and puts that may be exercised before maturity."""

from collections.abc import Iterator
from typing import ClassVar

from jax import Array

from ..core.validation import Numbers
from ..engines.boundary.implied import AmericanVol, Quoted
from ..engines.boundary.solver import Boundary
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..engines.legs import Leg
from ..engines.stepping.stopping import STOPPING, StoppingTerms
from ..kernels.elementary import precision
from ..market import Market
from ..runtime.runner import Engine
from .base import Rule
from .booking import DATES, Arguments, Booking, BookRow
from .dated import DatedOption, as_dates, date_rules


class _Exercise(StoppingTerms):
    def on_exercise(self, time: Array) -> tuple[Numbers, Numbers]:
        """A call gives the strike for a share, and a put a share for the strike."""
        return -self.sign, self.sign


class _EarlyExercise(DatedOption):
    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        terms = _Exercise(self.strike, self.maturity, self._sign)
        return (self._leg(terms, market, method, Boundary(), STOPPING),)


class American(_EarlyExercise):
    """Pays the vanilla payoff at a time of the holder's choice, from now to `maturity`, in years.

    It is a call where `is_call` is true and a put elsewhere. Fields broadcast as in NumPy.
    """

    _default_tol: ClassVar[float] = 1e-5
    _booking = Booking(
        "american",
        "amer(?:ican)?",
        abbreviations={"a": "american", "am": "american"},
        vol_accuracy=1e-3,
    )

    def _inversion(self, price: Numbers, market: Market) -> tuple[Engine, Quoted]:
        (leg,) = self._legs(market, Auto(1e-6 if precision().bits == 64 else 1e-5))
        return AmericanVol(), Quoted(leg, price)


def _bermudan_from_book(row: BookRow) -> Arguments:
    if row.dates is None:
        raise row.lacks_dates("Bermudan")
    return {"dates": row.dates}


class Bermudan(_EarlyExercise):
    """Pays the vanilla payoff on one of `dates`, or at `maturity`, as the holder chooses.

    `dates` is a count of equally spaced dates, the last at maturity and none today, or a list
    of times in years. The other fields broadcast as in NumPy.
    """

    dates: Numbers
    _default_tol: ClassVar[float] = 1e-8
    _booking = Booking(
        "bermudan",
        "bermud(?:an|a)?",
        abbreviations={"b": "bermudan"},
        columns=(DATES,),
        arguments=_bermudan_from_book,
        example={"dates": "4"},
    )

    def __init__(
        self, strike: Numbers, maturity: Numbers, is_call: Numbers, dates: Numbers
    ) -> None:
        super().__init__(strike, maturity, is_call)
        self.dates = as_dates(dates)

    def _rules(self) -> Iterator[Rule]:
        return date_rules(self.dates, self.maturity)
