"""Direct calls. What follows from the arguments' classes and shapes is worked out once."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..market import check_dividends
from ..runtime.dispatch import signature
from ..runtime.layout import Layout
from ..runtime.mappings import holds_programs
from .diagnosis import refuse_batches
from .engines import checked_method, engine_for
from .results import Valuation, result_shape

_MOST_ROUTES = 512


class _Route(NamedTuple):
    run: Callable[[list[Any]], np.ndarray]
    shape: tuple[int, ...]


_routes: dict[Any, _Route] = {}
holds_programs(_routes.clear)


def rows_now(arguments: tuple[Any, ...], with_greeks: bool = False) -> np.ndarray | None:
    """The engine's rows for a model, a market, contracts and a method, each in the prices' shape.

    None if the call is being traced.
    """
    if (found := signature(arguments)) is None:
        return None
    key, leaves = found
    if (route := _routes.get((key, with_greeks))) is None:
        if len(_routes) >= _MOST_ROUTES:
            _routes.clear()
        route = _routes[key, with_greeks] = _find_route(arguments, with_greeks)
    rows = route.run(leaves)
    return rows.reshape(len(rows), *route.shape)


def _find_route(arguments: tuple[Any, ...], with_greeks: bool) -> _Route:
    model, market, contract, method = arguments
    method = checked_method(model, market, contract, method)
    refuse_batches(model)
    check_dividends(market, contract.maturity)  # Before the wait for a compile.
    run = engine_for(market, contract).prepare(
        Layout.of(model), market, contract, method, with_greeks
    )
    return _Route(run, result_shape(market, contract))


def value_now(*arguments: Any) -> Valuation | None:
    """The prices in NumPy arrays, or None if the call is being traced."""
    if (rows := rows_now(arguments)) is None:
        return None
    return Valuation(rows[0], rows[1], rows[2] != 0)
