"""Which engine prices which contract. The verbs ask here, and so know no contract's type."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from jax import Array

from ..contracts import Computation, Contract
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..market import Market, is_cash
from ..models.base import Model
from ..runtime.layout import Layout
from . import dated, escrow, knock_in, terminal
from .diagnosis import check_types
from .results import Valuation


class Engine(Protocol):
    """A module that values one kind of contract.

    Greeks come as rows: the fields of `Greeks`, then one for each of the model's numbers. So
    do a direct call's prices: the price, its error, and 1 if it is accurate.
    """

    def value(self, model: Model, market: Market, contract: Any, method: Method) -> Valuation:
        """Under a transformation."""

    def greeks(self, model: Model, market: Market, contract: Any, method: Method) -> Array:
        """Under a transformation."""

    def prepare(
        self, layout: Layout, market: Market, contract: Any, method: Method, with_greeks: bool
    ) -> Callable[[list[Any]], np.ndarray]:
        """A direct call, as a function of the numeric leaves of any such four arguments."""

    def prepare_batch(
        self, layout: Layout, market: Market, contract: Any, method: Method
    ) -> Callable[[np.ndarray], np.ndarray]:
        """A direct call for these contracts, as a function of models, one a row."""


ENGINES: dict[Computation, Any] = {
    Computation.TERMINAL: terminal,
    Computation.EXERCISE: dated,
    Computation.SURVIVAL: dated,
    Computation.KNOCK_IN: knock_in,
    Computation.ARITHMETIC_MEAN: dated,
    Computation.GEOMETRIC_MEAN: dated,
    Computation.LATER_RETURN: dated,
    Computation.SQUARED_RETURNS: dated,
}


def engine_for(market: Market, contract: Contract) -> Engine:
    """The engine for the computation that the contract needs."""
    engine = ENGINES[contract._computation]
    return escrow if engine is terminal and is_cash(market.dividend) else engine


def checked_method(
    model: Model, market: Market, contract: Contract, method: Method | None
) -> Method:
    """Check the arguments' types. With no method, give `Auto` at the contract's own tolerance."""
    if method is None and isinstance(contract, Contract):
        method = Auto(contract._default_tol)
    check_types(model, market, contract, method)
    return method  # type: ignore[return-value]
