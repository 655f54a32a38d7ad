"""Calls and puts on an average price."""

from collections.abc import Iterator
from typing import Literal

import equinox as eqx
import numpy as np

from ..core.arrays import namespace
from ..core.validation import POSITIVE, Numbers, as_floats, unknown_name
from .base import Computation, Option, Rule
from .booking import DATES, Arguments, Booking, BookRow, TermColumn
from .dates import as_dates, date_rules


def _from_book(row: BookRow) -> Arguments:
    past = row.lists.get("past", ())
    # One whose fixings are all past says so with 0 dates.
    if row.dates is None and not (past and "dates" in row.written):
        raise row.lacks_dates("Asian")
    average = row.words.get("average", "arithmetic")
    return {"dates": row.dates or (), "average": average, "past": past}


class Asian(Option):
    """Pays at `maturity` the vanilla payoff on the mean of the prices on `dates` and of `past`.

    `average` is `"arithmetic"` or `"geometric"`, and `past` lists the fixings already seen.
    `dates` is a count of equally spaced dates, the last at maturity and none today, or a list
    of times in years. The other numbers broadcast as in NumPy.
    """

    dates: Numbers
    average: Literal["arithmetic", "geometric"] = eqx.field(static=True)
    past: Numbers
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

    @property
    def _computation(self) -> Computation:  # type: ignore[override]
        is_geometric = self.average == "geometric"
        return Computation.GEOMETRIC_MEAN if is_geometric else Computation.ARITHMETIC_MEAN

    @property
    def _default_tol(self) -> float:  # type: ignore[override]
        return 1e-12 if self.average == "geometric" else 1e-8

    def _rules(self) -> Iterator[Rule]:
        yield Rule("past", self.past, POSITIVE.contains(self.past), str(POSITIVE), is_shared=True)
        yield from date_rules(self.dates, self.maturity, least=0 if len(self.past) else 1)
