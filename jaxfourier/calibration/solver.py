"""Levenberg-Marquardt within bounds and joint constraints, built from Optimistix's parts.

Optimistix supplies the iteration and the trust region. Its damped Newton step knows no
constraints, so `ConstrainedDescent` takes its place.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import optimistix as optx
from jax import Array, lax

from ..kernels.elementary import precision

# Coordinates are logarithmic far from their origin, so this is a factor of about 4.5.
_LONGEST_STEP = 1.5
# A step covers at most this share of the way to a bound, until it is nearly there. Some
# bounds, such as no jumps, hide other parameters, and a long early step would be trapped.
_APPROACH, _NEARLY_THERE = 0.9, 0.02
_MOST_CORRECTIONS = 10
_IDLE_GAIN = 0.01
_FIRST_DAMPING = 0.01  # Times the cost.


class Stop(NamedTuple):
    """When a solve ends. These are data, so that changing them compiles nothing."""

    steps: Any  # Evaluations, the start included.
    gain: Any  # The share of the cost that is not worth another step.
    cost: Any  # A cost that is indistinguishable from 0.
    residuals: Any  # How many there are, so that the cost gives their variance.


class Outcome(NamedTuple):
    """The best point of a solve."""

    point: Any
    cost: Any  # The sum of squares; infinite if the start could not be evaluated.
    converged: Any
    steps: Any
    details: Any


class _Quadratic(NamedTuple):
    """The Gauss-Newton model of half the cost around `point`."""

    point: Array
    cost: Array
    gradient: Array
    hessian: Array
    slack: Array


def _dot(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")


class ConstrainedDescent(optx.AbstractDescent):
    """The damped Newton step that keeps `low <= x <= high` and `slacks(x) > 0`."""

    low: Array
    high: Array
    slacks: Callable[[Array], Array]

    def init(self, y: Array, f_info_struct: Any) -> _Quadratic:
        """Zeros of the right shapes."""
        slack = jnp.zeros_like(self.slacks(y))
        return _Quadratic(y, jnp.zeros(()), 0 * y, jnp.outer(y, 0 * y), slack)

    def query(self, y: Array, f_info: Any, state: _Quadratic) -> _Quadratic:
        """The local model at a newly accepted point."""
        residual, columns = f_info.residual, jax.vmap(f_info.jac.mv)(jnp.eye(len(y)))
        return _Quadratic(
            y,
            _dot(residual, residual),
            _dot(columns, residual),
            _dot(columns, columns.T),
            self.slacks(y),
        )

    def step(self, step_size: Array, state: _Quadratic) -> tuple[Array, Any]:
        """Minimise the damped model within the constraints' tangents, then allow for curvature."""
        count, eps = len(state.point), precision().eps
        identity = jnp.eye(count)
        # Damping that shrinks with the cost converges quadratically on an exact fit.
        size = jnp.trace(state.hessian) + state.cost + precision().tiny
        damping = jnp.maximum(_FIRST_DAMPING * state.cost / step_size / size, 16 * eps)
        hessian = state.hessian / size + damping * identity

        gaps = jnp.concatenate([state.point - self.low, self.high - state.point])
        room = jnp.where(gaps > _NEARLY_THERE, jnp.minimum(_APPROACH * gaps, _LONGEST_STEP), gaps)

        def correct(carried: Any) -> Any:
            tries, _, step, gradient = carried
            slack = self.slacks(state.point + step)
            normals = jax.jacfwd(self.slacks)(state.point + step)
            lengths = jnp.linalg.norm(normals, axis=1) + eps
            kept = jnp.clip(eps**0.45 * lengths, (1 - _APPROACH) * state.slack, state.slack)
            step += _minimise_quadratic(
                hessian,
                gradient,
                jnp.concatenate([identity, -identity, normals / lengths[:, None]]),
                jnp.concatenate([room + jnp.concatenate([step, -step]), (slack - kept) / lengths]),
            )
            step = jnp.clip(step, -room[:count], room[count:])
            # Later rounds have no gradient: they are Newton's steps back to the boundary.
            return (
                tries + 1,
                (self.slacks(state.point + step) > 0.99 * kept).all(),
                step,
                0 * gradient,
            )

        step = lax.while_loop(
            lambda carried: ~carried[1] & (carried[0] < _MOST_CORRECTIONS),
            correct,
            (jnp.int32(0), jnp.array(False), 0 * state.point, state.gradient / size),
        )[2]
        return step, optx.RESULTS.successful


def _minimise_quadratic(hessian: Array, gradient: Array, normals: Array, room: Array) -> Array:
    """The least gradient.d + d.hessian.d / 2 with normals.d >= -room, by active sets."""
    eps = precision().eps

    def exchange(carried: Any) -> Any:
        tries, _, _, active = carried
        rows = jnp.where(active[:, None], normals, 0)
        system = jnp.block([[hessian, rows.T], [rows, jnp.diag(jnp.where(active, -eps, 1))]])
        wanted = jnp.concatenate([gradient, jnp.where(active, room, 0)])
        step, pull = jnp.split(jnp.linalg.solve(system, -wanted), [len(gradient)])
        # One change at a time, since changing all at once can cycle.
        crossing = jnp.where(active, 0, _dot(normals, step) + room)
        holding_back = jnp.where(active, pull, 0)
        release, crossed = holding_back.max() > 0, crossing.min() < -eps
        change = jnp.where(release, holding_back.argmax(), crossing.argmin())
        return tries + 1, release | crossed, step, active ^ (jnp.arange(len(room)) == change)

    return lax.while_loop(
        lambda carried: carried[1] & (carried[0] < 2 * len(room) + 4),
        exchange,
        (jnp.int32(0), jnp.array(True), 0 * gradient, jnp.zeros(len(room), bool)),
    )[2]


class LevenbergMarquardt(optx.AbstractGaussNewton):
    """Stops when the next step promises too little, which saves evaluating that step."""

    descent: ConstrainedDescent
    search: optx.ClassicalTrustRegion
    stop: Stop
    rtol: float
    atol: float
    norm: Callable[[Any], Array]
    verbose: Callable[..., None]

    def __init__(self, descent: ConstrainedDescent, stop: Stop) -> None:
        self.descent, self.stop = descent, stop
        self.search = optx.ClassicalTrustRegion(
            high_cutoff=0.5, high_constant=4.0, low_constant=0.15
        )
        # Optimistix requires these, but `terminate` replaces the test that uses them.
        self.rtol, self.atol, self.norm, self.verbose = 0.0, 0.0, optx.max_norm, lambda **_: None

    def progress(self, state: Any) -> tuple[Array, Array]:
        """Whether the search has come to rest, and whether that is at a minimum."""
        local = state.descent_state
        step = state.y_eval - local.point
        promised = -_dot(step, 2 * local.gradient + _dot(local.hessian, step))
        small = (abs(promised) <= self.stop.gain * local.cost) | ~jnp.isfinite(local.cost)
        exact = local.cost <= self.stop.cost
        # Along a valley that the data cannot resolve, chasing gains far below the noise
        # only leads to absurd parameters.
        variance, curvature = (
            local.cost / self.stop.residuals,
            _dot(step, _dot(local.hessian, step)),
        )
        adrift = (curvature < variance * _dot(step, step)) & (abs(promised) < _IDLE_GAIN * variance)
        small |= adrift
        # Heavy damping also makes the promise small. Against a wall of prices that cannot
        # be computed it is all that does, and the slope along the step stays steep.
        level = abs(promised) <= 0.01 * jnp.sqrt(curvature * local.cost)
        free = state.search_state.step_size > 1e-3
        rounding = local.cost * precision().eps ** 0.5 <= self.stop.cost
        return small | exact, exact | (small & (level | free | rounding))

    def terminate(
        self, fn: Any, y: Array, args: Any, options: Any, state: Any, tags: Any
    ) -> tuple[Array, Any]:
        """At rest, or out of steps."""
        done = self.progress(state)[0] | (state.num_steps >= self.stop.steps)
        return done & ~state.first_step, optx.RESULTS.successful


def minimise(
    linearise: Callable[[Array], tuple[Array, Array, Any]],
    descent: ConstrainedDescent,
    start: Array,
    stop: Stop,
) -> Outcome:
    """Minimise a sum of squares, given `linearise(x) -> (residuals, Jacobian, details)`.

    Residuals are NaN where `x` is not usable. `linearise` is compiled just once.
    """
    once = jax.jit(linearise)

    def residuals(point: Array, _: None) -> tuple[Array, Any]:
        centre = lax.stop_gradient(point)
        values, jacobian, details = once(centre)
        return values + _dot(jacobian, point - centre), details

    solver = LevenbergMarquardt(descent, stop)
    shape, details_shape = jax.eval_shape(residuals, start, None)
    tags: frozenset[object] = frozenset()

    # Stepped by hand, to read the last point's details and local model from the state.
    def advance(carried: tuple[Array, Any]) -> tuple[Array, Any]:
        point, state = carried[0], eqx.combine(carried[1], static)
        point, state, _ = solver.step(residuals, point, None, {}, state, tags)
        return point, eqx.filter(state, eqx.is_array)

    def unfinished(carried: tuple[Array, Any]) -> Array:
        return ~solver.terminate(residuals, carried[0], None, {}, carried[1], tags)[0]

    first = solver.init(residuals, start, None, {}, shape, details_shape, tags)
    dynamic, static = eqx.partition(first, eqx.is_array)
    point, state = lax.while_loop(unfinished, advance, (start, dynamic))
    cost = state.descent_state.cost
    usable = jnp.isfinite(cost)
    converged = usable & solver.progress(state)[1]
    return Outcome(point, jnp.where(usable, cost, jnp.inf), converged, state.num_steps, state.aux)
