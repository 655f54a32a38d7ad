"""The base of the contracts that depend only on the price at maturity."""

import abc
import functools
from typing import ClassVar

from ..engines.fourier.engine import FOURIER
from ..engines.fourier.method import Method
from ..engines.fourier.reduction import TerminalTerms
from ..engines.legs import Leg
from ..market import Market, escrow_slopes, escrowed, is_cash
from .base import Contract


class TerminalContract(Contract):
    """One transform prices it. Cash dividends only lower its spot."""

    _default_tol: ClassVar[float] = 1e-12

    @abc.abstractmethod
    def _at_maturity(self) -> TerminalTerms:
        """What it pays."""

    def _legs(self, market: Market, method: Method) -> tuple[Leg, ...]:
        if not is_cash(cash := market.dividend):
            return (Leg(FOURIER, self._at_maturity(), market, method),)
        lowered = escrowed(market, cash, self.maturity)
        slopes = functools.partial(escrow_slopes, market, cash, self.maturity)
        return (Leg(FOURIER, self._at_maturity(), lowered, method, spot_slopes=slopes),)
