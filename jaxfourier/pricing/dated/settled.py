"""The prices that need no model: expired, knocked, fully fixed, or exercised now."""

import jax.numpy as jnp
from jax import Array

from ...contracts import Computation
from ...engines.dated.trades import Rows, Shared


def is_settled(computation: Computation, shared: Shared, rows: Rows) -> Array:
    """Whether nothing that matters is still random."""
    match computation:
        case Computation.SURVIVAL | Computation.KNOCK_IN:
            is_over = acts_now(shared) & _is_beyond(rows)
        case Computation.ARITHMETIC_MEAN | Computation.GEOMETRIC_MEAN:
            is_over = shared.count == shared.has_today
        case Computation.LATER_RETURN:
            is_over = rows.start == rows.maturity
        case _:
            is_over = jnp.array(False)
    return is_over | (rows.maturity == 0)


def acts_now(shared: Shared) -> Array:
    """Whether the contract can be exercised or knocked today."""
    return (shared.is_continuous > 0) | shared.has_today


def _is_beyond(rows: Rows) -> Array:
    return (rows.spot <= rows.lower) | (rows.spot >= rows.upper)


def settled_price(computation: Computation, shared: Shared, rows: Rows) -> Array:
    """The price of a settled contract. As in stepping, a knock-in's is less the vanilla option."""
    discount, fixings = shared.discount(rows, rows.maturity), shared.count + shared.past_count
    match computation:
        case Computation.SURVIVAL | Computation.KNOCK_IN:
            out = jnp.where(_is_beyond(rows), discount * rows.rebate, rows.payoff(rows.spot))
            return jnp.where(shared.knocks_in > 0, discount * rows.rebate - out, out)
        case Computation.ARITHMETIC_MEAN:
            return discount * rows.payoff((shared.past_total + shared.count * rows.spot) / fixings)
        case Computation.GEOMETRIC_MEAN:
            weight = shared.count / fixings
            return discount * rows.payoff(jnp.exp(shared.past_total / fixings) * rows.spot**weight)
        case Computation.LATER_RETURN:
            return rows.spot * shared.retained(rows, rows.maturity) * rows.payoff(jnp.ones(()))
    return rows.payoff(rows.spot)
