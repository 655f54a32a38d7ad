"""All the usual Greeks of a whole surface, from one pass over its maturities."""

import warnings
from typing import Any

import numpy as np
from jax import Array

from ..contracts import STEPPED, Contract
from ..core.arrays import namespace
from ..core.validation import AccuracyWarning
from ..engines.fourier.method import Method
from ..kernels.elementary import precision
from ..market import Market
from ..models.base import Model
from ..runtime.dispatch import to_device, traced
from ..runtime.layout import Layout
from .diagnosis import refuse_batches
from .direct import rows_now
from .engines import checked_method, engine_for
from .price import has_gaps, report_trouble
from .results import Greeks

_NEAR_EDGE = (
    "Their spot is too near a continuous barrier or an exercise boundary to resolve it. "
    "A Bermudan, or a barrier with monitoring dates, has a gamma everywhere"
)
_IN_FLOAT32 = "Float32 is too coarse to resolve it. Turn on jax_enable_x64"


@traced
def _traced_greeks(model: Model, market: Market, contract: Contract, method: Method) -> list[Array]:
    refuse_batches(model)
    return _fields(
        Layout.of(model), engine_for(market, contract).greeks(model, market, contract, method)
    )


def _fields(layout: Layout, rows: Any) -> list[Any]:
    """The fields of `Greeks`, then the model's leaves."""
    return [*rows[:5], *layout.cut(namespace(rows).moveaxis(rows[5:], 0, -1))]


def _unsure_gammas(price: Array, gamma: Array) -> int:
    return int((np.isnan(gamma) & ~np.isnan(price)).sum()) if has_gaps(gamma) else 0


def greeks(
    model: Model, market: Market, contract: Contract, method: Method | None = None
) -> Greeks:
    """The price, delta, gamma, theta, rho and every parameter sensitivity of each contract.

    Bad input raises as in `price`. A contract whose price misses the tolerance is NaN
    throughout, with a warning, and so is a Greek that does not exist.
    """
    arguments = model, market, contract, checked_method(model, market, contract, method)
    layout = Layout.of(model)
    if (rows := rows_now(arguments, with_greeks=True)) is not None:
        fields = list(map(to_device, _fields(layout, rows)))
    else:
        fields = _traced_greeks(*arguments)
    if has_gaps(fields[0]):
        report_trouble(None, *arguments, stacklevel=3)
    if contract._computation in STEPPED and (unsure := _unsure_gammas(fields[0], fields[2])):
        reason = _NEAR_EDGE if precision().bits == 64 else _IN_FLOAT32
        warnings.warn(
            f"gamma is NaN for {unsure} of {fields[0].size} contracts, whose other Greeks stand. "
            + reason,
            AccuracyWarning,
            stacklevel=2,
        )
    return Greeks(*fields[:5], layout.join(fields[5:]))  # type: ignore[call-arg]
