"""Reduces a market and terminal contracts to maturities and log-strikes, with no model."""

from typing import NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from ...core.validation import FINITE, NON_NEGATIVE, POSITIVE, Domain, Numbers, broadcast_shape
from ...kernels.elementary import log_ratio
from ...market import Market, accruals
from .chain import Chain
from .smile import Payoff


class Moneyness(NamedTuple):
    """What the market says of each contract. All fields have the contracts' shape."""

    strike: Array
    discount: Array  # exp(-rT)
    above: Array  # The strike is at or above the forward, so the call is out of the money.


class Replication(NamedTuple):
    """price = (shares + factor * the method's answer) * S exp(-qT) + cash * exp(-rT)."""

    shares: Numbers
    cash: Numbers
    factor: Numbers


class TerminalTerms(Protocol):
    """A payoff at maturity, as a pytree of fields that broadcast.

    Methods compute one thing: the undiscounted out-of-the-money option over the forward, as a
    function of k = ln(strike / forward), or a derivative of it in k.
    """

    @property
    def strike(self) -> Numbers: ...

    @property
    def maturity(self) -> Numbers: ...

    @property
    def _domain(self) -> Domain:
        """Of both."""

    @property
    def _payoff(self) -> Payoff:
        """Which derivative it needs."""

    def _replicate(self, moneyness: Moneyness) -> Replication:
        """It as a forward position, plus a multiple of that derivative."""


class VanillaTerms(NamedTuple):
    """Calls and puts. They share one program, whichever class they came from."""

    strike: Numbers
    maturity: Numbers
    is_call: Numbers

    @property
    def _domain(self) -> Domain:
        return NON_NEGATIVE

    @property
    def _payoff(self) -> Payoff:
        return Payoff()

    def _replicate(self, moneyness: Moneyness) -> Replication:
        held = sides(self.is_call, moneyness)[1]
        return Replication(held, held * -moneyness.strike, 1.0)


def sides(is_call: Numbers, moneyness: Moneyness) -> tuple[Array, Array]:
    """+1 for calls and -1 for puts, and that sign in the money but 0 out of it."""
    calls = jnp.broadcast_to(jnp.asarray(is_call) != 0, moneyness.above.shape)
    sign = jnp.where(calls, 1.0, -1.0)
    return sign, jnp.where(calls != moneyness.above, sign, 0)


class Reduction(NamedTuple):
    """Everything but the method's answer on the chain. The arrays broadcast to the chain's."""

    chain: Chain
    replication: Replication
    spot: Array
    asset: Array  # S exp(-qT)
    discount: Array  # exp(-rT)
    uncertain: Array  # False at maturity 0 and strike 0, which need no method.
    nan_if_invalid: Array  # NaN where an input is invalid, and 0 elsewhere.


def reduce(market: Market, contract: TerminalTerms, needs_carry: bool) -> Reduction:
    """Bad values, which cannot raise in compiled code, spoil only their own contracts."""
    shape = jnp.broadcast_shapes(
        *map(jnp.shape, jax.tree.leaves(contract)), broadcast_shape(**vars(market))
    )
    spot, bad_spot = _screen(market.spot, POSITIVE)
    strike, bad_strike = _screen(contract.strike, contract._domain)
    maturity, bad_maturity = _screen(contract.maturity, contract._domain)
    (interest, bad_rate), (dividends, bad_dividend) = (
        _screen(accrued, FINITE) for accrued in accruals(market, maturity)
    )

    def spread(value: Array) -> Array:
        return jnp.broadcast_to(value, shape)

    carry = jnp.subtract(*jnp.broadcast_arrays(interest, dividends))
    positive = spread(strike > 0)
    level = jnp.where(positive, spread(strike), spread(spot))
    log_strike = log_ratio(level, spread(spot)) - spread(carry)
    discount = spread(jnp.exp(-interest))
    replication = contract._replicate(
        Moneyness(spread(strike), discount, positive & (log_strike >= 0))
    )
    return Reduction(
        Chain(maturity, carry if needs_carry else None, log_strike),
        jax.tree.map(spread, replication),
        spread(spot),
        spread(spot) * spread(jnp.exp(-dividends)),
        discount,
        positive & spread(maturity > 0),
        spread(bad_spot + bad_strike + bad_maturity + bad_rate + bad_dividend),
    )


def _screen(value: Array, domain: Domain) -> tuple[Array, Array]:
    """A harmless stand-in for bad entries, and a term that is NaN at them and 0 elsewhere.

    The term depends on the value, so a bad entry's own derivative is NaN, and no other is.
    """
    valid = domain.contains(value)
    return jnp.where(valid, value, 1), value * jnp.where(valid, 0.0, jnp.nan)
