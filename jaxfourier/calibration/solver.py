"""Levenberg-Marquardt within bounds and joint constraints, with a classical trust region."""

from collections.abc import Callable
from typing import Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from ..core.arrays import ArrayT, EitherArray, Scalar
from ..kernels.elementary import precision

_Details = TypeVar("_Details")

# Coordinates are logarithmic far from their origin, so this is a factor of about 4.5.
_LONGEST_STEP = 1.5
# A step covers at most this share of the way to a bound, until it is nearly there. Some
# bounds, such as no jumps, hide other parameters, and a long early step would be trapped.
_APPROACH, _NEARLY_THERE = 0.9, 0.02
_MOST_CORRECTIONS = 10  # Of a step that a curved constraint leaves outside,
_CORRECTED = 0.99  # until each slack is this share of the one that was aimed for.
_IDLE_GAIN = 0.01  # In variances of one residual: a gain that is lost in the noise.
# The slope along a step is level if it promises this share of sqrt(curvature * cost).
_LEVEL = 0.01
_LOW_TRUST = 1e-3  # Below it, the damping alone may be why a step promises little.
_FIRST_DAMPING = 0.01  # Times the cost.
# The shares of its promised gain that a step must deliver to be kept, and to be lengthened.
_ACCEPTABLE, _GOOD = 0.01, 0.5
_SHRINK, _GROW = 0.15, 4.0


class Stop(NamedTuple):
    """When a solve ends. These are data, so that changing them compiles nothing."""

    steps: Scalar  # Evaluations, the start included.
    gain: Scalar  # The share of the cost that is not worth another step.
    cost: Scalar  # A cost that is indistinguishable from 0.
    residuals: Scalar  # How many there are, so that the cost gives their variance.
    # The share of its whole move by which the point may still be off. By default, any.
    resolution: Scalar = 1e3


class Outcome(NamedTuple, Generic[ArrayT, _Details]):
    """The best point of a solve."""

    point: ArrayT
    cost: Scalar  # The sum of squares; infinite if the start could not be evaluated.
    converged: bool | Array
    steps: int | Array
    details: _Details


class Quadratic(NamedTuple):
    """The Gauss-Newton model at a point: r.r, J.r and J.J, for residuals r and Jacobian J."""

    cost: Array
    gradient: Array
    hessian: Array


class Region(NamedTuple):
    """The points with `lower <= x <= upper` and `slacks(x) > 0`."""

    lower: EitherArray
    upper: EitherArray
    slacks: Callable[[Array], EitherArray]


class _State(NamedTuple, Generic[_Details]):
    point: Array
    model: Quadratic
    step: Array  # To the next trial.
    trust: Array  # The inverse of the damping.
    evaluations: Array
    at_rest: Array
    converged: Array
    details: _Details  # Of the last trial,
    is_current: Array  # and whether that is `point`.


class _Correction(NamedTuple):
    tries: Array
    is_inside: Array
    step: Array
    gradient: Array


class _ActiveSet(NamedTuple):
    tries: Array
    has_changed: Array
    step: Array
    active: Array


def dot(left: EitherArray, right: EitherArray) -> Array:
    """A matrix product with every digit, which an accelerator does not give by default."""
    return jnp.matmul(left, right, precision="highest")


def _descend(region: Region, point: Array, model: Quadratic, trust: Array) -> Array:
    """Minimise the damped model within the constraints' tangents, then allow for curvature."""
    count, eps = len(point), precision().eps
    identity, slack_now = jnp.eye(count), region.slacks(point)
    # Damping that shrinks with the cost converges quadratically on an exact fit.
    size = jnp.trace(model.hessian) + model.cost + precision().tiny
    damping = jnp.maximum(_FIRST_DAMPING * model.cost / trust / size, 16 * eps)
    hessian = model.hessian / size + damping * identity

    gaps = jnp.concatenate([point - region.lower, region.upper - point])
    allowed = jnp.where(gaps > _NEARLY_THERE, jnp.minimum(_APPROACH * gaps, _LONGEST_STEP), gaps)

    def correct(last: _Correction) -> _Correction:
        step = last.step
        slack = region.slacks(point + step)
        normals = jax.jacfwd(region.slacks)(point + step)
        lengths = jnp.linalg.norm(normals, axis=1) + eps
        # A constraint is approached as a bound is, and never to within rounding of its boundary.
        kept = jnp.clip(eps**0.45 * lengths, (1 - _APPROACH) * slack_now, slack_now)
        step += _minimise_quadratic(
            hessian,
            last.gradient,
            jnp.concatenate([identity, -identity, normals / lengths[:, None]]),
            jnp.concatenate([allowed + jnp.concatenate([step, -step]), (slack - kept) / lengths]),
        )
        step = jnp.clip(step, -allowed[:count], allowed[count:])
        tries = last.tries + 1
        is_inside = jnp.all(region.slacks(point + step) > _CORRECTED * kept)
        # Later rounds have no gradient: they are Newton's steps back to the boundary.
        return _Correction(tries, is_inside, step, 0 * last.gradient)

    return lax.while_loop(
        lambda last: ~last.is_inside & (last.tries < _MOST_CORRECTIONS),
        correct,
        _Correction(jnp.int32(0), jnp.array(False), 0 * point, model.gradient / size),
    ).step


def _minimise_quadratic(hessian: Array, gradient: Array, normals: Array, slack: Array) -> Array:
    """The d with the least gradient.d + d.hessian.d / 2 and normals.d >= -slack, by active sets."""
    eps = precision().eps

    def exchange(last: _ActiveSet) -> _ActiveSet:
        # The KKT system, with the active constraints as equalities.
        active = last.active
        rows = jnp.where(active[:, None], normals, 0)
        system = jnp.block([[hessian, rows.T], [rows, jnp.diag(jnp.where(active, -eps, 1))]])
        wanted = jnp.concatenate([gradient, jnp.where(active, slack, 0)])
        step, multipliers = jnp.split(jnp.linalg.solve(system, -wanted), [len(gradient)])
        # One change at a time, since changing all at once can cycle.
        crossing = jnp.where(active, 0, dot(normals, step) + slack)
        holding_back = jnp.where(active, multipliers, 0)
        release, crossed = holding_back.max() > 0, crossing.min() < -eps
        change = jnp.where(release, holding_back.argmax(), crossing.argmin())
        return _ActiveSet(
            last.tries + 1, release | crossed, step, active ^ (jnp.arange(len(slack)) == change)
        )

    return lax.while_loop(
        lambda last: last.has_changed & (last.tries < 2 * len(slack) + 4),
        exchange,
        _ActiveSet(jnp.int32(0), jnp.array(True), 0 * gradient, jnp.zeros(len(slack), bool)),
    ).step


def _progress(
    model: Quadratic, step: Array, moved: Array, trust: Array, stop: Stop
) -> tuple[Array, Array]:
    """Whether the search has come to rest, and whether that is at a minimum.

    It is judged by what the next step promises, which saves evaluating that step.
    """
    promised, curvature = _promise(model, step)
    small = (abs(promised) <= stop.gain * model.cost) | ~jnp.isfinite(model.cost)
    exact = model.cost <= stop.cost
    # Along a valley that the data cannot resolve, chasing gains far below the noise
    # only leads to absurd parameters.
    variance = model.cost / stop.residuals
    is_idle = (curvature < variance * dot(step, step)) & (abs(promised) < _IDLE_GAIN * variance)
    # After a small change in the quotes, all that there is to gain is small.
    noise = precision().eps ** 0.75 * model.cost
    goal = jnp.maximum(stop.resolution**2 * _promise(model, moved + step)[1], noise)
    is_resolved = ~(abs(promised) > goal)
    # Heavy damping also makes the promise small. Against a wall of prices that cannot
    # be computed it is all that does, and the slope along the step stays steep.
    level = abs(promised) <= _LEVEL * jnp.sqrt(curvature * model.cost)
    rounding = model.cost * precision().eps ** 0.5 <= stop.cost
    is_minimum = exact | ((small | is_idle) & (level | (trust > _LOW_TRUST) | rounding))
    return (small & is_resolved) | is_idle | exact, is_minimum


def _promise(model: Quadratic, step: Array) -> tuple[Array, Array]:
    """By how much the model says that the cost falls, and its curvature along the step."""
    curvature = dot(step, dot(model.hessian, step))
    return -2 * dot(step, model.gradient) - curvature, curvature


def minimise(
    linearise: Callable[[Array, _Details], tuple[Quadratic, _Details]],
    region: Region,
    start: Array,
    stop: Stop,
    details: _Details,
    first_step: EitherArray | float = 0.0,
) -> Outcome[Array, _Details]:
    """Minimise a sum of squares, given `linearise(x, details) -> (model, details)`.

    The cost is NaN where `x` is not usable. The details pass from each call to the next, so
    that they can be written in place. `linearise` is compiled just once. The first point that
    is tried is `start + first_step`.
    """

    def advance(state: _State[_Details]) -> _State[_Details]:
        # After a rejected last trial, one more evaluation restores the best point's details.
        is_first, is_closing = state.evaluations == 0, state.at_rest
        trial = jnp.where(is_closing, state.point, state.point + state.step)
        found, details = linearise(trial, state.details)

        gained, promised = state.model.cost - found.cost, _promise(state.model, state.step)[0]
        accepted = is_first | is_closing | (gained >= _ACCEPTABLE * promised)
        is_good = ~is_first & (promised > 0) & (gained > _GOOD * promised)
        trust = state.trust * jnp.where(accepted, jnp.where(is_good, _GROW, 1), _SHRINK)
        point, model = jax.tree.map(
            lambda new, old: jnp.where(accepted, new, old),
            (trial, found),
            (state.point, state.model),
        )
        step, evaluations = _descend(region, point, model, trust), state.evaluations + ~is_closing
        at_rest, converged = _progress(model, step, point - start, trust, stop)
        at_rest |= is_closing | (evaluations >= stop.steps)
        converged = jnp.where(is_closing, state.converged, converged)
        return _State(point, model, step, trust, evaluations, at_rest, converged, details, accepted)

    zeros, false = jnp.zeros_like(start), jnp.array(False)
    blank = Quadratic(jnp.zeros(()), zeros, jnp.outer(zeros, zeros))
    step = zeros + first_step
    first = _State(start, blank, step, jnp.ones(()), jnp.int32(0), false, false, details, false)
    last = lax.while_loop(lambda state: ~(state.at_rest & state.is_current), advance, first)
    usable = jnp.isfinite(last.model.cost)
    cost = jnp.where(usable, last.model.cost, jnp.inf)
    return Outcome(last.point, cost, usable & last.converged, last.evaluations, last.details)
