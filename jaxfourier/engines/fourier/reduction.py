"""Reduces a market and terminal contracts to maturities and log-strikes, with no model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...contracts import TerminalContract, Terms
from ...contracts.terminal import Replication
from ...core.validation import FINITE, POSITIVE, Domain
from ...kernels.elementary import log_ratio
from ...market import Market, accruals
from ...pricing.results import result_shape
from .chain import Chain


class Reduction(NamedTuple):
    """Everything but the method's answer on the chain. The arrays broadcast to the chain's."""

    chain: Chain
    replication: Replication
    spot: Array
    asset: Array  # S exp(-qT)
    discount: Array  # exp(-rT)
    uncertain: Array  # False at maturity 0 and strike 0, which need no method.
    poison: Array  # NaN where an input is invalid, and 0 elsewhere.


def reduce(market: Market, contract: TerminalContract, needs_carry: bool) -> Reduction:
    """Bad values, which cannot raise in compiled code, spoil only their own contracts."""
    shape = result_shape(market, contract)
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
    replication = contract._replicate(Terms(spread(strike), discount, positive & (log_strike >= 0)))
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
