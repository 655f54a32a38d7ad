"""All the usual Greeks of a whole surface, from one pass over its maturities."""

import warnings

import numpy as np
from jax import Array

from ..contracts import Contract, TerminalContract
from ..core.arrays import namespace
from ..core.record import Record, built_quickly
from ..core.settings import usual_settings
from ..core.validation import AccuracyWarning, Numbers
from ..engines.fourier.method import Method
from ..kernels.elementary import precision
from ..market import Market
from ..models.base import Model
from ..runtime.dispatch import to_device
from ..runtime.layout import Layout
from .price import has_gaps, report_trouble
from .valuation import sensitivities

_NEAR_EDGE = (
    "Their spot is too near a continuous barrier or an exercise boundary to resolve it. "
    "A Bermudan, or a barrier with monitoring dates, has a gamma everywhere"
)
_IN_FLOAT32 = "Float32 is too coarse to resolve it. Turn on jax_enable_x64"


@built_quickly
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
    model: Numbers


def greeks(
    model: Model, market: Market, contract: Contract, method: Method | None = None
) -> Greeks:
    """The price, delta, gamma, theta, rho and every parameter sensitivity of each contract.

    Bad input raises as in `price`. A contract whose price misses the tolerance is NaN
    throughout, with a warning, and so is a Greek that does not exist.
    """
    found = sensitivities(model, market, contract, method)
    if has_gaps(found.price):
        report_trouble(None, model, market, contract, method, stacklevel=3)
    if not isinstance(contract, TerminalContract) and has_gaps(found.gamma):
        _warn_of_gamma(np.isnan(found.gamma) & ~np.isnan(found.price))
    layout = Layout.outline(model)
    with usual_settings():
        by_field = layout.cut(namespace(found.by_model).moveaxis(found.by_model, 0, -1))
    fields = found.price, found.delta, found.gamma, found.theta, found.rho
    return Greeks(*map(to_device, fields), layout.join(list(map(to_device, by_field))))  # type: ignore[call-arg]


def _warn_of_gamma(is_unsure: np.ndarray) -> None:
    if is_unsure.any():
        warnings.warn(
            f"gamma is NaN for {is_unsure.sum()} of {is_unsure.size} contracts, whose other Greeks "
            f"stand. {_NEAR_EDGE if precision().bits == 64 else _IN_FLOAT32}",
            AccuracyWarning,
            stacklevel=3,
        )
