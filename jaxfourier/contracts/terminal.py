"""Payoffs that depend only on the price at maturity.

Methods compute one thing: the undiscounted out-of-the-money option over the forward, as
a function of k = ln(strike / forward), or a derivative of it in k. A contract names the
derivative that it needs, and says how its price follows from the answer.
"""

import abc
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp

from ..engines.fourier.smile import Payoff
from .base import Computation, Contract


class Terms(NamedTuple):
    """What the market says of each contract. All fields have the contracts' shape."""

    strike: Any
    discount: Any  # exp(-rT)
    above: Any  # The strike is at or above the forward, so the call is out of the money.


class Replication(NamedTuple):
    """price = (shares + factor * the method's answer) * S exp(-qT) + cash * exp(-rT)."""

    shares: Any
    cash: Any
    factor: Any


class TerminalContract(Contract):
    """Base class of the contracts that one transform prices."""

    _computation: ClassVar[Computation] = Computation.TERMINAL
    _default_tol: ClassVar[float] = 1e-12

    @property
    @abc.abstractmethod
    def _payoff(self) -> Payoff:
        """Which derivative of the out-of-the-money price the contract needs."""

    def _in_general(self) -> "TerminalContract":
        """The same contracts in the class that shares their program. Further fields come last."""
        return self

    @abc.abstractmethod
    def _replicate(self, terms: Terms) -> Replication:
        """The contract as a forward position, plus a multiple of that derivative."""


def sides(is_call: Any, terms: Terms) -> tuple[Any, Any]:
    """+1 for calls and -1 for puts, and that sign in the money but 0 out of it."""
    calls = jnp.broadcast_to(jnp.asarray(is_call) != 0, terms.above.shape)
    sign = jnp.where(calls, 1.0, -1.0)
    return sign, jnp.where(calls != terms.above, sign, 0)
