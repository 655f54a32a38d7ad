"""Black-Scholes' early exercise premium, roughly and quickly, for a search over rates."""

import jax.numpy as jnp
from jax import Array

from ...runtime.elementwise import Elementwise
from ..black.formula import black_price
from . import equation

_RESOLUTION = equation.Resolution(nodes=6, inner=8, outer=20, iterations=5)


def _premium(
    spot: Array,
    strike: Array,
    maturity: Array,
    sign: Array,
    rate: Array,
    dividend: Array,
    vol: Array,
) -> Array:
    """The American price less the European. With two exercise boundaries it is taken as 0."""
    option = equation.FlatOption(spot, strike, maturity, sign, rate, dividend)
    put = equation.UnitPut.of(option, vol)
    american = equation.value(put, equation.solve(put, _RESOLUTION), option, _RESOLUTION)
    asset, cash = spot * jnp.exp(-dividend * maturity), strike * jnp.exp(-rate * maturity)
    time_value = asset * black_price(jnp.log(cash / asset), put.deviation)
    premium = american - time_value - jnp.maximum(sign * (asset - cash), 0)
    return jnp.where(put.is_european | put.has_two_boundaries, 0, jnp.maximum(premium, 0))


rough_premium = Elementwise(_premium)
