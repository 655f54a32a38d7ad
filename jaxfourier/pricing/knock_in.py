"""The engine for knock-ins: the vanilla option, less the paths that survive."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..contracts import Barrier, European
from ..core.arrays import constant, namespace
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..kernels.elementary import precision
from ..market import Market, accruals
from ..models.base import Model
from ..runtime.layout import Layout
from . import dated, terminal
from .results import Valuation, result_shape, through_batch

_EUROPEAN = jax.tree.structure(European(1.0, 1.0, True))


def _vanilla(xp: Any, market: Market, contract: Barrier, method: Any) -> tuple[European, Auto]:
    strike = xp.broadcast_to(contract.strike, result_shape(market, contract))
    finest = min(method.tol, 1e-12 if precision().bits == 64 else 5e-6)
    fields = strike, contract.maturity, contract.is_call
    return jax.tree.unflatten(_EUROPEAN, fields), Auto(max(1e-4 * method.tol, finest))


def _add(market: Market, contract: Barrier, method: Any, *parts: Valuation) -> Valuation:
    price, error = (parts[0][field] + parts[1][field] for field in (0, 1))
    xp = namespace(price)
    interest, dividends = accruals(market, contract.maturity)
    scale = xp.maximum(market.spot * xp.exp(-dividends), contract.strike * xp.exp(-interest))
    accurate = (error <= method.tol * scale) & xp.isfinite(price)
    if method.rtol is not None:
        accurate &= error <= method.rtol * price
    return Valuation(price - constant(xp.minimum(price, 0)), error, accurate)


def value(model: Model, market: Market, contract: Barrier, method: Method) -> Valuation:
    """Under a transformation."""
    rest = dated.value(model, market, contract, method)
    vanilla = terminal.value(model, market, *_vanilla(jnp, market, contract, method))
    return _add(market, contract, method, rest, vanilla)


def _add_greeks(rest: Any, vanilla: Any) -> Any:
    rows = rest + vanilla
    xp = namespace(rows)
    return xp.concatenate([rows[:1] - constant(xp.minimum(rows[:1], 0)), rows[1:]])


def greeks(model: Model, market: Market, contract: Barrier, method: Method) -> Array:
    """Under a transformation."""
    rest = dated.greeks(model, market, contract, method)
    return _add_greeks(
        rest, terminal.greeks(model, market, *_vanilla(jnp, market, contract, method))
    )


def prepare_batch(
    layout: Layout, market: Market, contract: Barrier, method: Method, with_greeks: bool = False
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from models, one a row, to the rows of their results, end to end."""
    rest = dated.prepare_batch(layout, market, contract, method, with_greeks)
    vanilla = terminal.prepare_batch(
        layout, market, *_vanilla(np, market, contract, method), with_greeks
    )

    def run(models: np.ndarray) -> np.ndarray:
        if with_greeks:
            return _add_greeks(rest(models), vanilla(models))
        shape = 3, len(models), *result_shape(market, contract)
        parts = (Valuation(*part(models).reshape(shape)) for part in (rest, vanilla))
        with np.errstate(all="ignore"):
            return np.reshape(_add(market, contract, method, *parts), (3, -1))

    return run


prepare = through_batch(prepare_batch)
