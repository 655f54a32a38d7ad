"""Calls and puts that are exercised at maturity."""

from typing import ClassVar

import jax

from ..core.record import built_quickly
from ..core.validation import Numbers, as_flags
from .booking import Booking
from .terminal import Payoff, Replication, TerminalContract, Terms, sides


class Vanilla(TerminalContract):
    """Calls and puts."""

    is_call: ClassVar[Numbers]

    @property
    def _payoff(self) -> Payoff:
        return Payoff()

    def _in_general(self) -> TerminalContract:
        return jax.tree.unflatten(_EUROPEAN, [self.strike, self.maturity, self.is_call])

    def _replicate(self, terms: Terms) -> Replication:
        held = sides(self.is_call, terms)[1]
        return Replication(held, held * -terms.strike, 1.0)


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


_EUROPEAN = jax.tree.structure(European(1.0, 1.0, True))
