"""How the optimum moves with the quoted vols, by the implicit function theorem.

At the optimum the cost has no slope along any direction that the active constraints leave open.
That stays so as the vols move, which gives the move from the Lagrangian's full Hessian.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...core.arrays import EitherArray
from ...engines.black.inverse import black_total_vol
from ...engines.fourier.method import Inversion
from ...kernels.elementary import precision
from ..problem.objective import ModelFamily, Problem, price_floor, slacks, soften
from ..problem.pieces import step_penalty, structure
from ..problem.target import Weighting
from ..solver import dot
from ..thresholds import AT_LIMIT, LEAST_NOISE, NUDGE

_VAGUE = 10.0  # A standard error in the search's coordinates, far beyond "unidentified".
# The least cost of a residual by which a slope is divided. An exact fit has converged far
# enough, and its relative slope is only rounding.
_EXACT = 1e-6


class Sensitivity(NamedTuple):
    """How an optimum answers to the quotes, in the search's coordinates."""

    slopes: Array  # Of the optimum by each row's vol. NaN unless it is a well-defined minimum.
    tilt: Array  # The `Problem.tilt` that makes the point exactly the optimum.


def _cost(
    family: ModelFamily,
    problem: Problem[Array],
    weighting: Weighting,
    point: Array,
    found: Inversion,
) -> Callable[[Array, Array], Array]:
    """The cost as a function of the vols and, to second order, of a shift of the point."""
    moving, options = structure(family.layout).moving, problem.options
    first, second = np.triu_indices(len(moving))
    floor = lax.stop_gradient(price_floor(found))
    is_known = (found.columns[0] > floor) & jnp.isfinite(found.columns).all(axis=0)
    price = jnp.maximum(found.columns[0], floor)
    # Shares of the price, since far in the wings its own derivatives would overflow when squared.
    shares = jnp.where(is_known[None], found.columns[1:], 0) / price[None]
    slopes, curvatures = shares[: len(moving)], shares[len(moving) :]
    zero, one = jnp.zeros_like(price), jnp.ones_like(price)

    def cost(shift: Array, vol: Array) -> Array:
        rows = weighting.rows_at(problem.rows, vol)

        def losses(change: Array) -> Array:
            moved = price * (1 + change)
            implied = black_total_vol(rows.log_strike, moved) / jnp.sqrt(rows.maturity)
            errors = moved - rows.price if weighting.in_price else implied - rows.vol
            return soften(jnp.where(rows.weight > 0, rows.weight * errors, 0), options)[0] ** 2

        # Each row's loss by its own price, and then the chain rule through the prices.
        (loss, slope), (_, curvature) = jax.jvp(
            lambda x: jax.jvp(losses, [x], [one]), [zero], [one]
        )
        upper = jnp.zeros((len(moving),) * 2).at[first, second].set(dot(curvatures, slope))
        hessian = dot(slopes * curvature[None], slopes.T) + upper + jnp.triu(upper, 1).T
        step = (problem.box.values(point + shift) - problem.box.values(point))[moving]
        misfit = loss.sum() + dot(step, dot(slopes, slope) + dot(hessian, step) / 2)
        return misfit * step_penalty(family.layout, point + shift, problem.stop.residuals)[0]

    return cost


@functools.partial(jax.jit, static_argnums=0)
def sensitivity(
    family: ModelFamily,
    problem: Problem[Array],
    weighting: Weighting,
    point: Array,
    found: Inversion,
) -> Sensitivity:
    """At the problem's optimum, from the prices there with their first two derivatives."""
    cost, vol = _cost(family, problem, weighting, point, found), problem.rows.vol
    zero, eye = jnp.zeros_like(point), jnp.eye(len(point))
    least, gradient = jax.value_and_grad(cost)(zero, vol)

    def slack(shift: Array) -> EitherArray:
        return slacks(family, problem.box, point + shift)

    # The active constraints and bounds, the projection on their tangents, and their multipliers.
    is_held = (abs(point[None] - jnp.stack(problem.box.ends)) < AT_LIMIT).any(axis=0)
    normals = jnp.where(is_held[None], 0, jax.jacfwd(slack)(zero))
    lengths = jnp.linalg.norm(lax.stop_gradient(normals), axis=1) + precision().tiny
    is_active = slack(zero) < NUDGE * lengths
    active = jnp.vstack(
        [jnp.where(is_active[:, None], normals, 0) / lengths[:, None], eye * is_held]
    )
    inverse = jnp.linalg.pinv(active)
    tangent = eye - dot(inverse, active)
    multipliers = jnp.where(is_active, dot(gradient, inverse)[: len(lengths)] / lengths, 0)

    # The slope that the search left is taken out, lest it meet the coordinates' own curvature.
    leftover = dot(tangent, gradient)
    by_value = dot(leftover, jnp.linalg.pinv(jax.jacfwd(problem.box.values)(point)))

    def lagrangian(shift: Array) -> Array:
        held = dot(multipliers, slack(shift)) + dot(by_value, problem.box.values(point + shift))
        return cost(shift, vol) - held

    # Along the tangents, hessian . slopes = -mixed. Across them the point cannot move.
    hessian = jax.hessian(lagrangian)(zero)
    size = lax.stop_gradient(abs(hessian).max()) + 1
    reduced = dot(tangent, dot(hessian, tangent)) + size * (eye - tangent)
    mixed = jax.jacrev(jax.grad(cost), argnums=1)(zero, vol)
    slopes = -dot(tangent, jnp.linalg.solve(reduced, dot(tangent, mixed)))

    variance = jnp.maximum(least / problem.stop.residuals, LEAST_NOISE**2)
    is_sound = jnp.linalg.eigvalsh(lax.stop_gradient(reduced))[0] > 2 * variance / _VAGUE**2
    tilt = leftover / (least + _EXACT * problem.stop.residuals)
    return Sensitivity(slopes * jnp.where(is_sound, 1, jnp.nan), tilt)
