"""The verbs that turn a model, a market, contracts and a method into prices."""

import warnings

import jax
import numpy as np
from jax import Array

from ..contracts import Contract, Density, VarianceSwap
from ..core.arrays import constant
from ..core.settings import usual_settings
from ..core.validation import AccuracyWarning, Numbers, is_traced
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..engines.legs import Valuation, withhold
from ..kernels.elementary import precision
from ..market import Market
from ..models.base import Model
from ..runtime.dispatch import to_device, to_host
from .diagnosis import describe_misses, raise_for_bad_input
from .valuation import method_for, value

_FINEST_IN_FLOAT32 = 1e-5
_withhold = jax.jit(withhold)


def report_trouble(
    valuation: Valuation | None,
    model: Model,
    market: Market,
    contract: Contract,
    method: Method | None,
    stacklevel: int,
) -> None:
    """Raise or warn about a direct call that missed its tolerance."""
    arguments = to_host((model, market, contract, method_for(contract, method)))
    raise_for_bad_input(*arguments)
    found: Valuation = jax.device_get(valuation or value(*arguments))
    if not found.accurate.all():
        warnings.warn(describe_misses(found, *arguments), AccuracyWarning, stacklevel)


def has_gaps(prices: Array) -> bool:
    """Whether concrete prices hold a NaN."""
    return not is_traced(prices) and bool(np.isnan(prices).any())


def _price(model: Model, market: Market, contract: Contract, method: Method | None) -> Array:
    found = value(model, market, contract, method)
    if type(found.price) is not np.ndarray and is_traced(found.price):
        with usual_settings():
            return _withhold(found.accurate, found.price)
    if np.count_nonzero(found.accurate) < found.accurate.size:
        report_trouble(found, model, market, contract, method, stacklevel=4)
    return to_device(found.price)


def price(model: Model, market: Market, contract: Contract, method: Method | None = None) -> Array:
    """Today's prices, in the units of spot, in the shape that all the fields broadcast to.

    With no method, it is `Auto` at the contract's own tolerance, 1e-12 for European ones.
    Called directly, it raises ValueError for bad input, and gives an `AccuracyWarning`
    if a tolerance cannot be met. Under jit, vmap or grad, those prices are NaN instead.
    """
    return _price(model, market, contract, method)


def price_with_error(
    model: Model, market: Market, contract: Contract, method: Method | None = None
) -> tuple[Array, Array]:
    """The method's best prices and a bound on their absolute errors, in price units.

    A missed tolerance shows only in the error. For a method with an explicit grid, the
    error is measured against `Auto`.
    """
    prices, errors, _ = value(model, market, contract, method)
    if method is not None and not method._scheme()._estimates_error:
        finest = Auto(contract._default_tol if precision().bits == 64 else _FINEST_IN_FLOAT32)
        fixed = jax.tree.map(
            lambda x: constant(x) if is_traced(x) else x, (model, market, contract)
        )
        reference = value(*fixed, finest)
        errors = abs(constant(prices) - reference.price) + reference.error
    if has_gaps(prices):
        raise_for_bad_input(model, market, contract, method_for(contract, method))
    return to_device(prices), to_device(errors)


def density(
    model: Model, market: Market, level: Numbers, maturity: Numbers, method: Method | None = None
) -> Array:
    """The risk-neutral density of the price at `level`, `maturity` years from now.

    It is per unit of price, so it integrates to 1 over `level`, less any chance of a jump to
    0. Both arguments must be positive, and broadcast as in NumPy. Errors are handled as in `price`.
    """
    return _price(model, market, Density(level, maturity), method)


def variance_swap(
    model: Model, market: Market, maturity: Numbers, dates: Numbers | None = None
) -> Array:
    """The fair strike of a variance swap, as a variance a year: 0.04 for a volatility of 20%.

    It is the expected sum of squared log returns, from now to the first of `dates` and from each
    to the next, over the time that they cover. `dates` is a count of equally spaced dates or a
    list of times in years, and None is the continuous limit. Errors are handled as in `price`.
    """
    return _price(model, market, VarianceSwap(maturity, dates), None)
