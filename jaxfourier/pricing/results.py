"""What an engine gives back."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from ..contracts import Contract
from ..core.arrays import namespace
from ..core.record import Record
from ..core.validation import broadcast_shape
from ..market import Market
from ..runtime.layout import Layout


def result_shape(market: Market, contract: Contract) -> tuple[int, ...]:
    """The shape of the prices, or a ValueError that lists the shapes that clash."""
    return broadcast_shape(**contract._terms(), **vars(market))


class Valuation(NamedTuple):
    """Prices, NaN where an input is invalid, and what the method knows of their accuracy."""

    price: Any
    error: Any  # None or NaN if the method gives no estimate.
    accurate: Any


class Greeks(Record):
    """Prices and their derivatives, each in the shape of the prices.

    `delta` and `gamma` are by spot. `theta` is the change a year as time passes, so minus
    the derivative by maturity. `rho` is per 1.00 of the interest rate; a curve moves in
    parallel. `model` has the model's own fields, each holding the derivative by that
    parameter: `greeks.model.sigma` is the Black-Scholes vega, per 1.00 of volatility.
    """

    price: Array
    delta: Array
    gamma: Array
    theta: Array
    rho: Array
    model: Any


def withhold(accurate: Any, values: Any) -> Any:
    """NaN where a value is not accurate. Adding it leaves the other gradients alone."""
    return values + namespace(values).where(accurate, 0.0, float("nan"))


def through_batch(prepare_batch: Callable[..., Any]) -> Callable[..., Any]:
    """An engine's `prepare`, from a `prepare_batch` that also takes `with_greeks`."""

    def prepare(
        layout: Layout, market: Market, contract: Any, method: Any, with_greeks: bool
    ) -> Callable[[list[Any]], np.ndarray]:
        terms, count = jax.tree.structure((market, contract, method)), len(layout.shapes)

        def run(leaves: list[Any]) -> np.ndarray:
            model = np.concatenate([(), *leaves[:count]], axis=None, dtype=float)
            arguments = jax.tree.unflatten(terms, leaves[count:])
            return prepare_batch(layout, *arguments, with_greeks)(model[None])

        return run

    return prepare
