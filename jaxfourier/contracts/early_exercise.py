"""Calls and puts that may be exercised before maturity."""

from collections.abc import Iterator
from typing import ClassVar

from ..core.validation import Numbers
from .base import Computation, Option, Rule
from .booking import DATES, Arguments, Booking, BookRow
from .dates import as_dates, date_rules


class American(Option):
    """Pays the vanilla payoff at a time of the holder's choice, from now to `maturity`, in years.

    It is a call where `is_call` is true and a put elsewhere. Fields broadcast as in NumPy.
    """

    _computation: ClassVar[Computation] = Computation.EXERCISE
    _default_tol: ClassVar[float] = 1e-5
    _booking = Booking(
        "american",
        "amer(?:ican)?",
        abbreviations={"a": "american", "am": "american"},
        vol_accuracy=1e-3,
    )


def _bermudan_from_book(row: BookRow) -> Arguments:
    if row.dates is None:
        raise row.lacks_dates("Bermudan")
    return {"dates": row.dates}


class Bermudan(Option):
    """Pays the vanilla payoff on one of `dates`, or at `maturity`, as the holder chooses.

    `dates` is a count of equally spaced dates, the last at maturity and none today, or a list
    of times in years. The other fields broadcast as in NumPy.
    """

    dates: Numbers
    _computation: ClassVar[Computation] = Computation.EXERCISE
    _default_tol: ClassVar[float] = 1e-8
    _booking = Booking(
        "bermudan",
        "bermud(?:an|a)?",
        abbreviations={"b": "bermudan"},
        columns=(DATES,),
        arguments=_bermudan_from_book,
    )

    def __init__(
        self, strike: Numbers, maturity: Numbers, is_call: Numbers, dates: Numbers
    ) -> None:
        super().__init__(strike, maturity, is_call)
        self.dates = as_dates(dates)

    def _rules(self) -> Iterator[Rule]:
        return date_rules(self.dates, self.maturity)
