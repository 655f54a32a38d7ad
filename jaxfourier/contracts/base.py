"""What a contract is: its terms, their rules, and the legs that engines value."""

import abc
from collections.abc import Iterable
from typing import ClassVar, NamedTuple

import numpy as np

from ..core.arrays import namespace
from ..core.record import PlainRecord
from ..core.validation import NON_NEGATIVE, Domain, Numbers, broadcast_shape, is_traced
from ..engines.fourier.method import Method
from ..engines.legs import Leg
from ..market import Market, accruals
from .booking import Booking


class Rule(NamedTuple):
    """What a term must keep to. It raises if concrete, and makes prices NaN if traced."""

    name: str
    value: Numbers
    holds: Numbers
    text: str  # Follows "it must be".
    limit: Numbers = None  # The other term that the text names.
    is_shared: bool = False  # A list, which spoils every contract.

    @property
    def is_kept(self) -> Numbers:
        """By each contract."""
        return namespace(self.holds).all(self.holds) if self.is_shared else self.holds

    def check(self) -> None:
        """Raise ValueError for the first concrete entry that breaks the rule."""
        if is_traced(self.holds) or np.all(self.holds):
            return
        shape = np.shape(self.holds)
        index = np.unravel_index(np.argmin(self.holds), shape)
        value, limit = (
            np.broadcast_to(x, shape)[index] if shape and x is not None else x
            for x in (self.value, self.limit)
        )
        place = f"[{', '.join(map(str, index))}]" if shape and np.shape(self.value) == shape else ""
        bound = "" if limit is None else f", {limit}"
        raise ValueError(
            f"{self.name}{place} = {value} is not valid: it must be {self.text}{bound}"
        )


class Contract(PlainRecord):
    """Base class of contracts. Numeric fields broadcast as in NumPy."""

    strike: Numbers
    maturity: Numbers
    _default_tol: ClassVar[float]
    _domain: ClassVar[Domain] = NON_NEGATIVE
    _least_price: ClassVar[float | None] = None  # What rounding may not take a price below.
    _booking: ClassVar[Booking]  # Of those in `BOOKABLE`.

    def __init__(self, strike: Numbers, maturity: Numbers) -> None:
        vars(self).update(
            strike=NON_NEGATIVE.convert("strike", strike),
            maturity=NON_NEGATIVE.convert("maturity", maturity),
        )

    def __check_init__(self) -> None:
        broadcast_shape(**self._terms())
        for rule in self._rules():
            rule.check()

    def _terms(self) -> dict[str, Numbers]:
        """The fields that broadcast."""
        return vars(self)

    def _rules(self) -> Iterable[Rule]:
        """Those beyond the domain of the strike and the maturity."""
        return ()

    @abc.abstractmethod
    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        """Its parts, or a ValueError if it cannot be priced in this market by this method.

        Numbers are NumPy's in a direct call and JAX's otherwise, and must not decide which legs.
        """

    def _scale(self, market: Market) -> Numbers:
        """What the tolerance of a sum of legs is a share of."""
        interest, dividends = accruals(market, self.maturity)
        xp = namespace(self.maturity)
        return xp.maximum(market.spot * xp.exp(-dividends), self.strike * xp.exp(-interest))
