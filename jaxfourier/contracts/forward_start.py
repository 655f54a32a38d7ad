"""Calls and puts whose strike is set later."""

from collections.abc import Iterator
from typing import ClassVar

from ..core.arrays import compare
from ..core.validation import NON_NEGATIVE, Numbers, as_floats
from .base import Computation, Option, Rule


class ForwardStart(Option):
    """Pays at `maturity` the vanilla payoff struck at `strike` times the price at `start`.

    So a `strike` of 1 is at the money. Both times are years from now. Fields broadcast.
    """

    start: Numbers
    _computation: ClassVar[Computation] = Computation.LATER_RETURN
    _default_tol: ClassVar[float] = 1e-12

    def __init__(
        self, strike: Numbers, maturity: Numbers, is_call: Numbers, start: Numbers
    ) -> None:
        super().__init__(strike, maturity, is_call)
        self.start = as_floats("start", start)

    def _rules(self) -> Iterator[Rule]:
        start, maturity = self.start, self.maturity
        yield Rule("start", start, NON_NEGATIVE.contains(start), str(NON_NEGATIVE))
        yield Rule("start", start, compare(start, maturity) <= 0, "at most the maturity", maturity)
