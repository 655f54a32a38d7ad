"""Calls and puts that are exercised at maturity."""

from typing import ClassVar

from ..core.record import built_quickly
from ..core.validation import Numbers, as_flags
from ..engines.black.implied import BLACK_VOL, BlackQuote
from ..engines.fourier.reduction import VanillaTerms
from ..market import Market
from ..runtime.runner import Engine
from .booking import Booking
from .terminal import TerminalContract


class Vanilla(TerminalContract):
    """Calls and puts."""

    is_call: ClassVar[Numbers]

    def _at_maturity(self) -> VanillaTerms:
        return VanillaTerms(self.strike, self.maturity, self.is_call)

    def _inversion(self, price: Numbers, market: Market) -> tuple[Engine, BlackQuote]:
        return BLACK_VOL, BlackQuote.of(price, market, self.strike, self.maturity, self.is_call)


@built_quickly
class Call(Vanilla):
    """Pays max(S - strike, 0) at `maturity`, in years. Fields broadcast as in NumPy."""

    is_call = True


@built_quickly
class Put(Vanilla):
    """Pays max(strike - S, 0) at `maturity`, in years. Fields broadcast as in NumPy."""

    is_call = False


@built_quickly
class European(Vanilla):
    """A `Call` where `is_call` is true and a `Put` elsewhere. Fields broadcast as in NumPy."""

    is_call: Numbers  # type: ignore[misc]
    _booking = Booking(
        "european",
        "euro(?:pean)?|vanilla|plain|standard",
        abbreviations=dict.fromkeys(("e", "eu", "eur"), "european"),
        vol_accuracy=1e-8,
    )

    def __init__(self, strike: Numbers, maturity: Numbers, is_call: Numbers) -> None:
        super().__init__(strike, maturity)
        vars(self)["is_call"] = as_flags("is_call", is_call)
