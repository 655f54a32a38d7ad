"""Richardson's extrapolation of prices on ever more dates, to those on every instant."""

import jax.numpy as jnp
from jax import Array

POWERS = 3
"""Of the step, that are removed from the error."""
MOST_DOUBLINGS = 12

# The error is the largest of three measures, since at any one strike one of them may be 0. These
# are their weights, found by measurement.
_LAST_CHANGE, _LOWER_ORDER_CHANGE, _EARLIER_CHANGE = 2.5, 1.0, 0.3
_NO_POWER = 50.0  # So high that removing it changes nothing.


def weights(powers: Array, top: Array) -> Array:
    """The weight of each number of doublings, up to `top`, that removes these powers."""
    found = (jnp.arange(MOST_DOUBLINGS + 1) == top).astype(float)
    for power in powers:
        found += (found - jnp.append(found[1:], 0)) / (2**power - 1)
    return found


def combine(weights: Array, prices: Array) -> Array:
    """Prices as (..., doublings, contract). Those with no weight may be anything."""
    return jnp.where(weights[:, None] != 0, weights[:, None] * prices, 0).sum(axis=-2)


def error(powers: Array, top: Array, prices: Array) -> Array:
    """How far the extrapolation has moved with the last doublings."""

    def change(powers: Array, top: Array) -> Array:
        return abs(combine(weights(powers, top) - weights(powers, top - 1), prices))

    to_first_order = jnp.where(powers[:2] < 1.1, powers[:2], _NO_POWER)
    measures = (
        _LAST_CHANGE * change(powers, top),
        _LOWER_ORDER_CHANGE * change(powers[:2], top),
        _EARLIER_CHANGE * change(to_first_order, top - 1),
    )
    return jnp.stack(measures).max(axis=0)
