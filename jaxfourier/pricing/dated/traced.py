"""Dated contracts under a transformation."""

import jax
import jax.numpy as jnp
from jax import Array

from ...contracts import Option
from ...engines.dated.trades import Rows, Shared
from ...engines.fourier.method import Method
from ...market import Market
from ...models.base import Model
from ...runtime.dispatch import as_working_floats
from ...runtime.layout import Layout
from ...runtime.mappings import make_room
from ..results import Valuation, result_shape
from . import slopes, solving
from .terms import Recipe, recipe_for, unpack


def arrange(
    model: Model, market: Market, contract: Option, method: Method
) -> tuple[Recipe, Shared, Rows, Array]:
    """The arguments of `solving`. What cannot apply to these contracts is not compiled."""
    make_room()
    layout, leaves = Layout.split(model)
    recipe = recipe_for(layout, market, contract, method)
    shared, rows, valid = unpack(jnp, market, contract, method)
    has_boundary = recipe.has_boundary and shared.is_continuous and shared.is_flat
    shared = as_working_floats(shared._replace(model=leaves))
    return recipe._replace(has_boundary=has_boundary), shared, rows, valid


def value(model: Model, market: Market, contract: Option, method: Method) -> Valuation:
    """Price the contracts."""
    arguments, shape = arrange(model, market, contract, method), result_shape(market, contract)
    if 0 in shape:
        return Valuation(jnp.zeros(shape), jnp.zeros(shape), jnp.ones(shape, bool))
    return jax.tree.map(lambda field: field.reshape(shape), solving.valuation(*arguments))


def greeks(model: Model, market: Market, contract: Option, method: Method) -> Array:
    """The rows of their Greeks."""
    arguments, shape = arrange(model, market, contract, method), result_shape(market, contract)
    if 0 in shape:
        return jnp.zeros((5 + arguments[0].model.size, *shape))
    return slopes.greek_rows(*arguments).reshape(-1, *shape)
