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

# Coordinates are logarithmic far from their origin, so this is a factor of about 4.5.
_LONGEST_STEP = 1.5
# A step covers at most this share of the way to a bound, until it is nearly there. Some
# bounds, such as no jumps, hide other parameters, and a long early step would be trapped.
_APPROACH, _NEARLY_THERE = 0.9, 0.02
_MOST_EXCHANGES = 16
_FIRST_DAMPING = 0.01  # Times the cost.


class Stop(NamedTuple):
    """When a solve ends. These are data, so that changing them compiles nothing."""

    steps: Array  # Evaluations, the start included.
    gain: Array  # The share of the cost that is not worth another step.
    cost: Array  # A cost that is indistinguishable from 0.


class Outcome(NamedTuple):
    """The best point of a solve."""

    point: Array
    cost: Array  # The sum of squares; infinite if the start could not be evaluated.
    converged: Array
    steps: Array
    details: Any


class _Quadratic(NamedTuple):
    """The Gauss-Newton model of half the cost around `point`."""

    point: Array
    cost: Array
    gradient: Array
    hessian: Array
    slack: Array
    normals: Array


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
        return _Quadratic(y, jnp.zeros(()), 0 * y, jnp.outer(y, 0 * y), slack, jnp.outer(slack, y))

    def query(self, y: Array, f_info: Any, state: _Quadratic) -> _Quadratic:
        """The local model at a newly accepted point."""
        residual, columns = f_info.residual, jax.vmap(f_info.jac.mv)(jnp.eye(len(y)))
        return _Quadratic(
            y,
            _dot(residual, residual),
            _dot(columns, residual),
            _dot(columns, columns.T),
            self.slacks(y),
            jax.jacfwd(self.slacks)(y),
        )

    def step(self, step_size: Array, state: _Quadratic) -> tuple[Array, optx.RESULTS]:
        """Minimise the damped model, exchanging active constraints until they settle."""
        count, eps = len(state.point), jnp.finfo(float).eps
        identity = jnp.eye(count)
        # Damping that shrinks with the cost converges quadratically on an exact fit.
        size = jnp.trace(state.hessian) + state.cost + jnp.finfo(float).tiny
        damping = jnp.maximum(_FIRST_DAMPING * state.cost / step_size / size, 16 * eps)
        hessian = state.hessian / size + damping * identity

        gaps = jnp.concatenate([state.point - self.low, self.high - state.point])
        room = jnp.where(gaps > _NEARLY_THERE, jnp.minimum(_APPROACH * gaps, _LONGEST_STEP), gaps)
        lengths = jnp.linalg.norm(state.normals, axis=1) + eps
        normals = jnp.concatenate([identity, -identity, state.normals / lengths[:, None]])
        margin = jnp.minimum(state.slack, eps**0.45 * lengths)
        kept = jnp.maximum((1 - _APPROACH) * state.slack, margin)

        def exchange(carried: tuple[Array, ...]) -> tuple[Array, ...]:
            tries, _, _, active, spare = carried
            rows = jnp.where(active[:, None], normals, 0)
            system = jnp.block([[hessian, rows.T], [rows, jnp.diag(jnp.where(active, -eps, 1))]])
            limits = jnp.concatenate([room, spare / lengths])
            wanted = jnp.concatenate([state.gradient / size, jnp.where(active, limits, 0)])
            step, pull = jnp.split(jnp.linalg.solve(system, -wanted), [count])
            # The true slack, not its tangent's, so that steps follow a curved boundary.
            excess = self.slacks(state.point + step) - kept
            crossed = jnp.concatenate([step < -room[:count], step > room[count:], excess < 0])
            now = jnp.where(active, pull <= 0, crossed)
            settled = (now == active).all() & (excess > -kept / 2).all()
            return tries + 1, settled, step, now, excess - _dot(state.normals, step)

        inactive = jnp.zeros(len(normals), bool)
        step = lax.while_loop(
            lambda carried: ~carried[1] & (carried[0] < _MOST_EXCHANGES),
            exchange,
            (jnp.int32(0), jnp.array(False), 0 * state.point, inactive, state.slack - kept),
        )[2]
        return jnp.clip(step, -room[:count], room[count:]), optx.RESULTS.successful


class LevenbergMarquardt(optx.AbstractGaussNewton):
    """Stops when the next step promises too little, which saves evaluating that step."""

    descent: ConstrainedDescent
    stop: Stop
    search: optx.ClassicalTrustRegion = eqx.field(
        default_factory=lambda: optx.ClassicalTrustRegion(
            high_cutoff=0.5, high_constant=4.0, low_constant=0.15
        )
    )
    rtol: float = 0.0
    atol: float = 0.0
    norm: Callable[[Any], Array] = optx.max_norm
    verbose: Callable[..., None] = lambda **_: None

    def progress(self, state: Any) -> tuple[Array, Array]:
        """Whether the search has come to rest, and whether that is at a minimum."""
        local = state.descent_state
        step = state.y_eval - local.point
        promised = -_dot(step, 2 * local.gradient + _dot(local.hessian, step))
        small = (abs(promised) <= self.stop.gain * local.cost) | (promised != promised)
        exact = local.cost <= self.stop.cost
        # Heavy damping also makes the promise small. Against a wall of prices that cannot
        # be computed it is all that does, and the slope along the step stays steep.
        curved = jnp.sqrt(_dot(step, _dot(local.hessian, step)) * local.cost)
        level = abs(promised) <= 0.01 * curved
        free = state.search_state.step_size > 1e-3
        rounding = local.cost * jnp.finfo(float).eps ** 0.5 <= self.stop.cost
        return small | exact, exact | (small & (level | free | rounding))

    def terminate(
        self, fn: Any, y: Array, args: Any, options: Any, state: Any, tags: Any
    ) -> tuple[Array, optx.RESULTS]:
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
    shapes = jax.eval_shape(residuals, start, None)
    tags: frozenset[object] = frozenset()

    # Stepped by hand, since `optx.least_squares` returns the details of the point before last.
    def advance(carried: tuple[Array, Any]) -> tuple[Array, Any]:
        point, state = carried[0], eqx.combine(carried[1], static)
        point, state, _ = solver.step(residuals, point, None, {}, state, tags)
        return point, eqx.filter(state, eqx.is_array)

    def unfinished(carried: tuple[Array, Any]) -> Array:
        return ~solver.terminate(residuals, carried[0], None, {}, carried[1], tags)[0]

    first = solver.init(residuals, start, None, {}, *shapes, tags)
    dynamic, static = eqx.partition(first, eqx.is_array)
    point, state = lax.while_loop(unfinished, advance, (start, dynamic))
    cost = state.descent_state.cost
    usable = jnp.isfinite(cost)
    converged = usable & solver.progress(state)[1]
    return Outcome(point, jnp.where(usable, cost, jnp.inf), converged, state.num_steps, state.aux)
