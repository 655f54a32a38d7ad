"""Prices, errors and Greeks from a method's answer.

A price is a forward position plus a multiple of that answer.
"""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array, lax

from ...kernels.elementary import precision
from ...kernels.linear import times_step
from ..legs import Sensitivities, Valuation, withhold
from .columns import CARRY, LOG_STRIKE, MATURITY, Column
from .method import Inversion
from .reduction import Reduction

VALUE: tuple[Column, ...] = ((),)
_UNDERFLOW = 1e4  # Times the smallest float. A price below it has no digits to be right in.


def greek_columns(numbers: int, needs_carry: bool) -> tuple[Column, ...]:
    """What `sensitivities` needs of a model with this many numbers."""
    moving = [LOG_STRIKE, MATURITY, *([CARRY] if needs_carry else []), *range(numbers)]
    return ((), (LOG_STRIKE, LOG_STRIKE), *((variable,) for variable in moving))


def where_certain(reduction: Reduction, found: Inversion, nan_if_invalid: Array) -> Inversion:
    """Blank the answer at maturity or strike 0, though an invalid model spoils even those."""
    columns = jnp.where(reduction.uncertain[None], found.columns, nan_if_invalid)
    return Inversion(
        columns, *(None if x is None else jnp.where(reduction.uncertain, x, 0) for x in found[1:])
    )


@jax.custom_jvp
def _product(factor: Array, answer: Array) -> Array:
    return factor * answer


@_product.defjvp
def _product_jvp(
    primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    # A NaN answer that the caller masks out must not reach the gradient of a shared spot.
    return _product(*primals), times_step(primals[1], tangents[0]) + primals[0] * tangents[1]


def valuation(reduction: Reduction, found: Inversion, rtol: Array | float | None) -> Valuation:
    """The price, its error in price units, and whether the tolerances were met."""
    shares, cash, factor = reduction.replication
    position, unit = shares * reduction.asset + cash * reduction.discount, factor * reduction.asset
    # At the money, rounding can leave -1e-16. Remove it and keep the slope.
    position -= lax.stop_gradient(jnp.minimum(position, 0))
    price = position + reduction.nan_if_invalid + _product(unit, found.columns[0])
    accurate = jnp.isfinite(price)
    if found.error is None:
        return Valuation(price, jnp.full_like(price, jnp.nan), accurate)
    error, info = abs(unit) * found.error, precision()
    accurate &= found.missed == 0
    if rtol is not None:
        accurate &= error <= rtol * abs(price) + _UNDERFLOW * info.tiny
    error += 2 * info.eps * (abs(price) + jnp.where((shares == 0) & (cash == 0), 0, abs(unit)))
    return Valuation(price, lax.stop_gradient(error), accurate)


def sensitivities(
    reduction: Reduction,
    found: Inversion,
    columns: tuple[Column, ...],
    rtol: Array | float | None,
    forward_rates: Sequence[Array],
) -> Sensitivities:
    """By the chain rule through k = ln(K / S) - r T + q T."""
    slopes = dict(zip(columns, found.columns, strict=True))
    answer, by_strike, by_carry = slopes[()], slopes[LOG_STRIKE,], slopes.get((CARRY,), 0.0)
    (shares, cash, factor), asset, spot = reduction.replication, reduction.asset, reduction.spot
    (price, _, accurate), unit = valuation(reduction, found, rtol), factor * asset
    maturity, rate, dividend = (
        jnp.broadcast_to(x, price.shape) for x in (reduction.chain.maturity, *forward_rates)
    )

    by_log_spot = shares * asset + unit * (answer - by_strike)
    by_interest = unit * (by_carry - by_strike) - cash * reduction.discount
    by_dividends = -by_log_spot - unit * by_carry
    rows = [
        price,
        by_log_spot / spot,
        unit * (slopes[LOG_STRIKE, LOG_STRIKE] - by_strike) / spot / spot,
        -(unit * slopes[MATURITY,] + by_interest * rate + by_dividends * dividend),
        by_interest * maturity,
        *(unit * slope for column, slope in slopes.items() if column and column[0] >= 0),
    ]
    return Sensitivities.from_table(withhold(accurate[None], jnp.stack(rows)))
