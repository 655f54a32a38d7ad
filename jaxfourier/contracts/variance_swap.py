"""The realised variance of log returns."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from ..core.validation import POSITIVE, Numbers
from .base import Computation, Option, Rule
from .booking import DATES, Booking
from .dates import as_dates, date_rules


class VarianceSwap(Option):
    """What `variance_swap` prices. Its value is the fair strike, so it has none of its own."""

    dates: Numbers | None
    _computation: ClassVar[Computation] = Computation.SQUARED_RETURNS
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

    def _rules(self) -> Iterator[Rule]:
        yield Rule("maturity", self.maturity, self.maturity > 0, "> 0")
        if self.dates is not None:
            yield from date_rules(self.dates, self.maturity)
            last = self.dates[-1] if np.ndim(self.dates) else 1
            yield Rule("the last of dates", last, last > 0, "> 0")
