"""A market and contracts as flat rows, in NumPy for a direct call and in JAX otherwise."""

import functools
from typing import Any, NamedTuple

import numpy as np

from ...contracts import Computation, Option
from ...core.arrays import constant
from ...core.validation import NON_NEGATIVE, POSITIVE
from ...engines.dated.trades import Ramps, Rows, Shared
from ...engines.fourier.auto import Auto
from ...engines.fourier.method import Method
from ...market import Market, is_cash, is_curve
from ...models.base import Model
from ...models.dynamics import decompose, is_black_scholes
from ...models.variation import has_variation
from ...runtime.layout import Layout
from ..results import result_shape

TRANSFORMS = (Computation.GEOMETRIC_MEAN, Computation.LATER_RETURN)


class Recipe(NamedTuple):
    """What is compiled."""

    model: Layout
    computation: str
    has_boundary: bool  # Whether the quick route for Black-Scholes is compiled too.
    has_rtol: bool


def recipe_for(layout: Layout, market: Market, contract: Option, method: Method) -> Recipe:
    """Or a ValueError, if these cannot be priced together."""
    model, computation = layout.build(np.zeros(layout.size)), contract._computation
    name = type(contract).__name__
    if not isinstance(method, Auto):
        raise ValueError(
            f"{type(method).__name__} prices only payoffs at maturity, and not a {name} contract. "
            "Use Auto, or give no method"
        )
    if is_cash(market.dividend) and computation is not Computation.EXERCISE:
        raise ValueError(
            f"{name} contracts cannot be priced with cash Dividends. Give a yield or a Curve"
        )
    _refuse_model(model, contract)
    has_boundary = computation is Computation.EXERCISE and is_black_scholes(model)
    has_rtol = computation in TRANSFORMS and method.rtol is not None
    return Recipe(layout, computation.name, has_boundary, has_rtol)


def _refuse_model(model: Model, contract: Any) -> None:
    """Raise ValueError unless the model's paths are known, and few enough to step through."""
    dynamics, what = decompose(model), f"{type(contract).__name__} contracts"
    is_swap = contract._computation is Computation.SQUARED_RETURNS
    if is_swap and contract.dates is None:
        unknown = [x for x in dynamics.others if not has_variation(x)]
        dynamics = dynamics._replace(others=tuple(unknown))
    steps = not is_swap and contract._computation not in TRANSFORMS
    if dynamics.others:
        raise ValueError(
            f"{what} cannot be priced under {type(dynamics.others[0]).__name__}: they depend on "
            "how the model moves between dates, which its log_cf does not say. Use a Levy model, "
            "Heston, Bates, PiecewiseHeston or a Sum of these. If your own model has independent "
            "increments, subclass LevyModel and write only its exponent"
        )
    if steps and len(dynamics.variances) > 1:
        raise ValueError(
            f"{what} cannot be priced under a Sum with {len(dynamics.variances)} variance factors. "
            "They allow one, plus any Levy models"
        )


def unpack(xp: Any, market: Market, contract: Any, method: Any) -> tuple[Shared, Rows, Any]:
    """The shared terms but for the model, the rows, and 1 for each row that is valid."""
    shape, rate, dividend = result_shape(market, contract), market.rate, market.dividend
    terms = {name: x for name, x in contract._terms().items() if name in Rows._fields}
    rows = Rows(
        spot=market.spot,
        sign=xp.where(contract.is_call, 1.0, -1.0),
        rate=0.0 if is_curve(rate) else rate,
        dividend=0.0 if is_curve(dividend) or is_cash(dividend) else dividend,
        **{name: value for name, value in terms.items() if value is not None},
    )
    holds = [xp.all(rule.holds) if rule.is_shared else rule.holds for rule in contract._rules()]
    holds += [POSITIVE.contains(rows.spot), *map(NON_NEGATIVE.contains, rows[1:3])]

    def flat(field: Any) -> Any:
        return None if field is None else xp.broadcast_to(xp.asarray(field, float), shape).ravel()

    dates, past = getattr(contract, "dates", None), xp.asarray(getattr(contract, "past", ()), float)
    is_listed = np.ndim(dates) == 1 and len(dates) > 0  # type: ignore[arg-type]
    count = 0 if dates is None else dates if np.ndim(dates) == 0 else len(dates)
    if contract._computation is Computation.GEOMETRIC_MEAN:
        past = xp.log(xp.where(past > 0, past, 1))
    times = xp.asarray(dates) if is_listed else xp.zeros(1)
    steps = constant(xp.diff(times, prepend=0.0))
    tolerances = method._scheme()
    shared = Shared(
        model=None,
        rates=Ramps.of(xp, rate) if is_curve(rate) else None,
        yields=Ramps.of(xp, dividend) if is_curve(dividend) else None,
        cash=dividend if is_cash(dividend) and len(dividend.times) else None,
        dates=times,
        count=count,
        is_listed=is_listed,
        shortest=xp.where(steps > 0, steps, 1e6).min(),
        longest=steps.max(),
        is_continuous=dates is None,
        knocks_in=contract._computation is Computation.KNOCK_IN,
        past_count=len(past),
        past_total=past.sum(),
        tol=tolerances.tol,
        rtol=tolerances.rtol or 0.0,
    )
    shared = shared._replace(is_flat=all(x is None for x in shared[1:4]))
    return shared, Rows(*map(flat, rows)), functools.reduce(xp.multiply, map(flat, holds))
