"""A contract's prices or Greeks, as the sum of its legs'. Every verb that prices comes here."""

import functools
import operator

import jax

from ..contracts import Contract
from ..core.arrays import constant, namespace
from ..core.validation import Numbers, broadcast_shape, is_traced
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..engines.legs import Leg, Sensitivities, Valuation
from ..market import Market, check_dividends
from ..models.base import Model
from ..runtime.runner import Run, Runnable
from .diagnosis import check_types, refuse_batches

_auto = functools.cache(Auto)


def method_for(contract: Contract, method: Method | None) -> Method:
    """With no method, `Auto` at the contract's own tolerance."""
    return _auto(contract._default_tol) if method is None else method


def result_shape(market: Market, contract: Contract) -> tuple[int, ...]:
    """The shape of the prices, or a ValueError that lists the shapes that clash."""
    return broadcast_shape(**contract._terms(), **vars(market))


def check_arguments(
    model: Model, market: Market, contract: Contract, method: Method | None
) -> None:
    """Raise for what is wrong with their classes and shapes, before any wait for a program."""
    check_types(model, market, contract, method)
    refuse_batches(model)
    result_shape(market, contract)
    if not any(map(is_traced, jax.tree.leaves((market, contract)))):
        check_dividends(market, contract.maturity)


def _value(run: Run, market: Market, contract: Contract, method: Method | None) -> Valuation:
    method = method_for(contract, method)
    legs = contract._legs(market, method)
    if len(legs) == 1 and legs[0].weight == 1:
        found = run(legs[0].engine, legs[0])
    else:
        parts = [run(leg.engine, leg) for leg in legs]
        found = _total(legs, parts, contract._scale(market), method)
    if contract._least_price is None:
        return found
    return found._replace(price=_at_least(contract._least_price, found.price))


def _total(
    legs: tuple[Leg, ...], parts: list[Valuation], scale: Numbers, method: Method
) -> Valuation:
    """The tolerance is that of the whole, whatever each leg was asked for."""
    price = sum(leg.weight * part.price for leg, part in zip(legs, parts, strict=True))
    error = sum(abs(leg.weight) * part.error for leg, part in zip(legs, parts, strict=True))
    accurate = namespace(price).isfinite(price)
    if isinstance(method, Auto):
        accurate &= error <= method.tol * scale
        accurate &= True if method.rtol is None else error <= method.rtol * price
    return Valuation(price, error, accurate)


def _sensitivities(
    run: Run, market: Market, contract: Contract, method: Method | None
) -> Sensitivities:
    legs = contract._legs(market, method_for(contract, method))
    parts = [_of_leg(leg, run(leg.engine.for_greeks(), leg)) for leg in legs]
    found = functools.reduce(functools.partial(jax.tree.map, operator.add), parts)
    if contract._least_price is None:
        return found
    return found._replace(price=_at_least(contract._least_price, found.price))


def _of_leg(leg: Leg, found: Sensitivities) -> Sensitivities:
    """If time and the rate also move the leg's spot, they act through its delta."""
    if leg.spot_slopes is not None:
        by_time, by_rate = leg.spot_slopes()
        theta, rho = found.theta + by_time * found.delta, found.rho + by_rate * found.delta
        found = found._replace(theta=theta, rho=rho)
    return found if leg.weight == 1 else Sensitivities(*(leg.weight * x for x in found))


def _at_least(least: float, price: Numbers) -> Numbers:
    """It keeps its slopes."""
    return price - constant(namespace(price).minimum(price - least, 0))


value = Runnable(_value, check_arguments)
"""From a model, a market, a contract and a method or None, to a `Valuation`."""
sensitivities = Runnable(_sensitivities, check_arguments)
"""From the same four to `Sensitivities`."""
