"""The verbs that turn a model, a market, contracts and a method into prices."""

import functools
import warnings
from typing import Any

import jax
import numpy as np
from jax import Array

from ..contracts import Contract, Density, VarianceSwap
from ..core.arrays import constant
from ..core.settings import usual_settings
from ..core.validation import AccuracyWarning, Numbers, is_traced
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..kernels.elementary import precision
from ..market import Market
from ..models.base import Model
from ..runtime.dispatch import to_device, to_host, traced
from .diagnosis import describe_misses, raise_for_bad_input, refuse_batches
from .direct import rows_now, value_now
from .engines import checked_method, engine_for
from .results import Valuation, withhold


@traced
def trusted_prices(model: Model, market: Market, contract: Contract, method: Method) -> Array:
    """Prices under a transformation, NaN where they miss the tolerance."""
    valuation = _traced_value(model, market, contract, method)
    return withhold(valuation.accurate, valuation.price)


def _traced_value(model: Model, market: Market, contract: Contract, method: Method) -> Valuation:
    refuse_batches(model)
    return engine_for(market, contract).value(model, market, contract, method)


def _with_error(
    value: Any, model: Model, market: Market, contract: Contract, method: Method
) -> Any:
    """The error of a method that estimates none is its distance from `Auto`."""
    valuation = value(model, market, contract, method)
    if valuation is None or method._scheme()._estimates_error:
        return valuation
    finest = Auto(max(contract._default_tol, 0 if precision().bits == 64 else 1e-5))
    terms = jax.tree.map(lambda x: constant(x) if is_traced(x) else x, (model, market, contract))
    reference = value(*terms, finest)
    return valuation._replace(
        error=abs(constant(valuation.price) - reference.price) + reference.error
    )


_value = traced(_traced_value)
_traced_with_error = traced(functools.partial(_with_error, _traced_value))


def report_trouble(
    valuation: Valuation | None,
    model: Model,
    market: Market,
    contract: Contract,
    method: Method | None,
    stacklevel: int,
) -> None:
    """Raise or warn about a direct call that missed its tolerance."""
    arguments = to_host((model, market, contract, checked_method(model, market, contract, method)))
    raise_for_bad_input(*arguments)
    valuation = jax.device_get(valuation or value_now(*arguments) or _value(*arguments))
    if not valuation.accurate.all():
        warnings.warn(describe_misses(valuation, *arguments), AccuracyWarning, stacklevel)


def has_gaps(prices: Array) -> bool:
    """Whether concrete prices hold a NaN."""
    return not is_traced(prices) and bool(np.isnan(prices).any())


def _price(model: Model, market: Market, contract: Contract, method: Method | None) -> Array:
    if (rows := rows_now((model, market, contract, method))) is not None:
        if np.count_nonzero(rows[2]) < rows[2].size:
            valuation = Valuation(rows[0], rows[1], rows[2] != 0)
            report_trouble(valuation, model, market, contract, method, stacklevel=4)
        return to_device(rows[0])
    arguments = model, market, contract, checked_method(model, market, contract, method)
    valuation = _value(*arguments)
    if is_traced(valuation.price):
        with usual_settings():
            return withhold(valuation.accurate, valuation.price)
    if not valuation.accurate.all():
        report_trouble(valuation, *arguments, stacklevel=4)
    return valuation.price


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
    arguments = model, market, contract, checked_method(model, market, contract, method)
    if valuation := _with_error(value_now, *arguments):
        prices, errors = to_device(valuation.price), to_device(valuation.error)
    else:
        prices, errors, _ = _traced_with_error(*arguments)
    if has_gaps(prices):
        raise_for_bad_input(*arguments)
    return prices, errors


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
