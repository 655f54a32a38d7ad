"""Calls and puts whose strike is set later."""

from collections.abc import Iterator
from typing import ClassVar

from ..core.arrays import compare
from ..core.validation import NON_NEGATIVE, Numbers, as_floats
from .base import Computation, Option, Rule
from .booking import Arguments, Booking, BookRow, TermColumn, TermError


def _from_book(row: BookRow) -> Arguments:
    if "start" not in row.numbers:
        raise TermError(row.source, "needs a start")
    if row.numbers["start"] < 0:
        problem = "has started, so write it as a European with the strike that was set"
        raise TermError("start", problem)
    return {"start": row.numbers["start"]}


class ForwardStart(Option):
    """Pays at `maturity` the vanilla payoff struck at `strike` times the price at `start`.

    So a `strike` of 1 is at the money. Both times are years from now. Fields broadcast.
    """

    start: Numbers
    _computation: ClassVar[Computation] = Computation.LATER_RETURN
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
        vol_accuracy=1e-8,
    )

    def __init__(
        self, strike: Numbers, maturity: Numbers, is_call: Numbers, start: Numbers
    ) -> None:
        super().__init__(strike, maturity, is_call)
        self.start = as_floats("start", start)

    def _rules(self) -> Iterator[Rule]:
        start, maturity = self.start, self.maturity
        yield Rule("start", start, NON_NEGATIVE.contains(start), str(NON_NEGATIVE))
        yield Rule("start", start, compare(start, maturity) <= 0, "at most the maturity", maturity)
