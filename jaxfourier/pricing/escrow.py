"""The engine for payoffs at maturity with cash dividends, which only lower the spot."""

from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array

from ..contracts import TerminalContract
from ..core.arrays import compare, namespace
from ..engines.fourier.method import Method
from ..market import Market, forward_rate, present_values
from ..models.base import Model
from ..runtime.layout import Layout
from . import terminal
from .results import Valuation, result_shape, through_batch


def _escrowed(market: Any, contract: TerminalContract) -> Market:
    paid = present_values(market.dividend, market.rate, contract.maturity).sum(axis=0)
    return market._with(spot=compare(market.spot, paid), dividend=namespace(paid).zeros(()))


def _through_escrow(market: Any, contract: TerminalContract, rows: Any) -> Any:
    """Time and the rate also move the escrowed spot, and so act through delta."""
    xp, values = namespace(rows), present_values(market.dividend, market.rate, contract.maturity)
    times = xp.reshape(market.dividend.times, (-1, *[1] * (values.ndim - 1)))
    by_time = -(values * forward_rate(market.rate, times)).sum(axis=0)
    moves = xp.stack([by_time * rows[1], (values * times).sum(axis=0) * rows[1]])
    return xp.concatenate([rows[:3], rows[3:5] + moves, rows[5:]])


def value(model: Model, market: Market, contract: TerminalContract, method: Method) -> Valuation:
    """Under a transformation."""
    return terminal.value(model, _escrowed(market, contract), contract, method)


def greeks(model: Model, market: Market, contract: TerminalContract, method: Method) -> Array:
    """Under a transformation."""
    rows = terminal.greeks(model, _escrowed(market, contract), contract, method)
    return _through_escrow(market, contract, rows)


def prepare_batch(
    layout: Layout,
    market: Market,
    contract: TerminalContract,
    method: Method,
    with_greeks: bool = False,
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from models, one a row, to the rows of their results, end to end."""
    run = terminal.prepare_batch(layout, _escrowed(market, contract), contract, method, with_greeks)
    if not with_greeks:
        return run
    shape = 5 + layout.size, *result_shape(market, contract)
    return lambda model: _through_escrow(market, contract, run(model).reshape(shape))


prepare = through_batch(prepare_batch)
