"""What a contract is: its terms, and the kind of computation that prices it."""

import enum
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ..core.record import PlainRecord
from ..core.validation import NON_NEGATIVE, Domain, Numbers, as_flags, broadcast_shape, is_traced
from .booking import Booking


class Computation(enum.Enum):
    """What must be known of the price to value a contract. `pricing.engines` has one of each."""

    TERMINAL = "its distribution at maturity"
    EXERCISE = "its steps from date to date, backward"
    SURVIVAL = "its steps from date to date, forward"
    KNOCK_IN = "those steps, and its distribution at maturity"
    ARITHMETIC_MEAN = "the distribution of its sum over dates"
    GEOMETRIC_MEAN = "the distribution of its product over dates"
    LATER_RETURN = "the distribution of its return between two dates"
    SQUARED_RETURNS = "the first two moments of its returns"


BARRIERS = Computation.SURVIVAL, Computation.KNOCK_IN
STEPPED = *BARRIERS, Computation.EXERCISE, Computation.ARITHMETIC_MEAN


class Rule(NamedTuple):
    """What a term must keep to. It raises if concrete, and makes prices NaN if traced."""

    name: str
    value: Any
    holds: Any
    text: str  # Follows "it must be".
    limit: Any = None  # The other term that the text names.
    is_shared: bool = False  # A list, which spoils every contract.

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
    _computation: ClassVar[Computation]
    _default_tol: ClassVar[float]
    _domain: ClassVar[Domain] = NON_NEGATIVE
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

    def _terms(self) -> dict[str, Any]:
        """The fields that broadcast."""
        return vars(self)

    def _rules(self) -> Iterable[Rule]:
        """Those beyond the domain of the strike and the maturity."""
        return ()


class Option(Contract):
    """Base class of the calls and puts that depend on the price before maturity."""

    is_call: Numbers

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers) -> None:
        super().__init__(strike, maturity)
        self.is_call = as_flags("is_call", is_call)

    def _terms(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("dates", "past")}
