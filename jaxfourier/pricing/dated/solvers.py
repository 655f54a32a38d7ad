"""The ways to price a group of rows, and which of them each computation tries."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ...contracts import Computation
from ...engines.boundary import equation as boundary
from ...engines.dated.trades import Rows, Shared
from ...engines.fourier.checks import check_formula
from ...engines.stepping import average, barrier, exercise, refinement
from ...kernels.elementary import precision
from ...kernels.linear import value_or_slope
from ...kernels.rows import tabulate
from ...models.base import is_built_in
from ..results import Valuation
from . import realised, returns
from .terms import Recipe


class Solver(NamedTuple):
    """Each function takes the shared terms and the rows. A group's also takes how many are used."""

    accepts: Callable[..., Any]
    keys: Callable[..., list[Array]]  # What a group has in common, beyond maturity and rates.
    search: Callable[..., tuple[Valuation, Any]]  # The prices, and the plan that gave them.
    repeat: Callable[..., Array]  # From the plan: the prices, or if asked the deltas.


def _judged(shared: Shared, rows: Rows, price: Array, error: Array) -> Valuation:
    return Valuation(price, error, error <= shared.allowed(rows, price))


def _stepping(kind: Any) -> Solver:
    def search(shared: Shared, rows: Rows, used: Array) -> tuple[Valuation, Any]:
        price, error, plan = refinement.search(kind, shared, rows, used)
        if not is_built_in(shared.model):
            price = jnp.where(check_formula(shared.model, rows.maturity[0]).passed, price, jnp.nan)
        return _judged(shared, rows, price, error + 0 * price), plan

    return Solver(lambda *_: True, kind.keys, search, functools.partial(refinement.repeat, kind))


def has_one_boundary(shared: Shared, rows: Rows) -> Array:
    """Whether a row under Black-Scholes suits the boundary's equation."""
    is_simple = (shared.is_continuous > 0) & (shared.is_flat > 0) & (rows.strike > 0)
    return is_simple & ~boundary.Put.of(rows, jnp.ones(())).has_two_boundaries


def _along_boundary(
    shared: Shared,
    rows: Rows,
    used: Array,
    plan: Any = (),
    by_spot: Array | bool = False,
    resolution: boundary.Resolution = boundary.FINE,
) -> Array:
    put = boundary.Put.of(jax.tree.map(lambda field: field[:1], rows), shared.model.sigma)
    depth = boundary.solve(put, resolution)

    def read(index: Array) -> Array:
        some = jax.tree.map(lambda field: field[index], rows)

        def price(spot: Array) -> Array:
            return boundary.value(put, depth, some._replace(spot=spot), resolution)

        return value_or_slope(price, some.spot, by_spot)

    return tabulate(read, used, len(rows.spot), 32)


def _search_boundary(shared: Shared, rows: Rows, used: Array) -> tuple[Valuation, Any]:
    coarse, fine = (
        _along_boundary(shared, rows, used, resolution=resolution)
        for resolution in (boundary.COARSE, boundary.FINE)
    )
    # The two may cross, so a little is allowed in any case.
    error = 2 * abs(fine - coarse) + max(2e-10, 16 * precision().eps) * shared.scale(rows)
    return _judged(shared, rows, fine, error), ()


_BOUNDARY = Solver(has_one_boundary, lambda _, rows: [rows.sign], _search_boundary, _along_boundary)


def _transform(underlying: returns.Underlying, has_rtol: bool) -> Solver:
    search = functools.partial(returns.search, underlying, has_rtol)
    repeat = functools.partial(returns.repeat, underlying, has_rtol)
    return Solver(lambda *_: True, lambda _, rows: [rows.start], search, repeat)


def _search_variance(shared: Shared, rows: Rows, used: Array) -> tuple[Valuation, Any]:
    variance = realised.fair_variance(shared, rows)
    return Valuation(variance, 0 * variance, variance >= 0), ()


_VARIANCE = Solver(
    lambda *_: True,
    lambda *_: [],
    _search_variance,
    lambda shared, rows, *_, by_spot: realised.fair_variance(shared, rows),
)


def solvers_for(recipe: Recipe) -> list[Solver]:
    """Each takes the rows that those before it could not price to the tolerance."""
    match Computation[recipe.computation]:
        case Computation.EXERCISE:
            return [*[_BOUNDARY] * recipe.has_boundary, _stepping(exercise)]
        case Computation.ARITHMETIC_MEAN:
            return [_stepping(average)]
        case Computation.GEOMETRIC_MEAN:
            return [_transform(returns.geometric_mean, recipe.has_rtol)]
        case Computation.LATER_RETURN:
            return [_transform(returns.later_return, recipe.has_rtol)]
        case Computation.SQUARED_RETURNS:
            return [_VARIANCE]
    return [_stepping(barrier)]
