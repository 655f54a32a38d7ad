"""Terminal contracts under a transformation. All numbers are floats in JAX arrays."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ...contracts import TerminalContract
from ...core.devices import on_accelerator
from ...engines.fourier.derivatives import invert
from ...engines.fourier.formulas import VALUE, greek_columns, greek_rows, valuation, where_certain
from ...engines.fourier.method import Inversion, Method
from ...engines.fourier.reduction import Reduction, reduce
from ...engines.fourier.smile import Task
from ...kernels.fusion import one_kernel
from ...market import Market, forward_rate
from ...models.base import Model, is_valid
from ...runtime.layout import Layout, ravel
from ..results import Valuation


def value(model: Model, market: Market, contract: TerminalContract, method: Method) -> Valuation:
    """Price the contracts."""
    return valuation(*_invert(model, market, contract, method, VALUE), method._scheme().rtol)


def greeks(model: Model, market: Market, contract: TerminalContract, method: Method) -> Array:
    """The rows of their Greeks."""
    columns = greek_columns(Layout.of(model).size, method._needs_carry)
    reduction, found = _invert(model, market, contract, method, columns)
    rates = [forward_rate(x, reduction.chain.maturity) for x in (market.rate, market.dividend)]
    return greek_rows(reduction, found, columns, method._scheme().rtol, rates)


def _invert(
    model: Model, market: Market, contract: TerminalContract, method: Method, columns: Any
) -> tuple[Reduction, Inversion]:
    (layout, leaves), (scheme, settings) = Layout.split(model), Layout.split(method._scheme())
    task = Task(layout, scheme, contract._payoff, columns, on_accelerator())
    reduction = one_kernel(lambda: reduce(market, contract, method._needs_carry))()
    found = invert(task, leaves, ravel(settings), reduction.chain)
    return reduction, where_certain(reduction, found, jnp.where(is_valid(model), 0.0, jnp.nan))
