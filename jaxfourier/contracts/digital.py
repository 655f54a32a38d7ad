"""Digital options, and the density: the first and second derivatives of a call by its strike."""

from typing import ClassVar, Literal, Self

import equinox as eqx
import jax.numpy as jnp

from ..core.validation import POSITIVE, Domain, Numbers, as_flags, unknown_name
from ..engines.fourier.reduction import Moneyness, Replication, sides
from ..engines.fourier.smile import Payoff
from .booking import Booking, TermColumn
from .terminal import TerminalContract


class Digital(TerminalContract):
    """Pays one unit of cash, or one share, at `maturity`, in years.

    A call pays if S > strike, and a put otherwise. The cash call is exp(-rT) times the
    probability of exercise, and the asset call is S exp(-qT) times that probability
    under the share measure. Fields broadcast as in NumPy.
    """

    is_call: Numbers
    pays: Literal["cash", "asset"] = eqx.field(static=True)
    _booking = Booking(
        "digital",
        "digital|binary",
        words={"pays": {"cash": "cash or nothing", "asset": "asset or nothing"}},
        word_headers="pays",
        columns=(TermColumn("payout", "amount", "(?:cash|digital)?payout|cash(?:amount|payoff)"),),
        arguments=lambda row: {"pays": row.words.get("pays", "cash")},
        scaled_by="payout",
    )

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers,
        is_call: Numbers = True,
        pays: Literal["cash", "asset"] = "cash",
    ) -> None:
        super().__init__(strike, maturity)
        self.is_call = as_flags("is_call", is_call)
        if pays not in ("cash", "asset"):
            raise ValueError(unknown_name("payment", str(pays), ("cash", "asset")))
        self.pays = pays

    def _at_maturity(self) -> Self:
        return self

    @property
    def _payoff(self) -> Payoff:
        return Payoff(cash=1) if self.pays == "cash" else Payoff(asset=1)

    def _replicate(self, moneyness: Moneyness) -> Replication:
        sign, held = sides(self.is_call, moneyness)
        if self.pays == "asset":
            return Replication(abs(held), 0.0, -sign)
        strike = jnp.where(moneyness.strike > 0, moneyness.strike, 1)
        return Replication(0.0, abs(held), -sign / strike)


class Density(TerminalContract):
    """The risk-neutral density of S at `strike`: the call's second derivative, undiscounted."""

    _domain: ClassVar[Domain] = POSITIVE

    def __init__(self, level: Numbers, maturity: Numbers) -> None:
        super().__init__(POSITIVE.convert("level", level), POSITIVE.convert("maturity", maturity))

    def _at_maturity(self) -> Self:
        return self

    @property
    def _payoff(self) -> Payoff:
        return Payoff(cash=1, asset=1)

    def _replicate(self, moneyness: Moneyness) -> Replication:
        return Replication(0.0, 0.0, 1 / moneyness.discount / moneyness.strike / moneyness.strike)
