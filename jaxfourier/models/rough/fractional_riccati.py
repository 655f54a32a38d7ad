"""Solves F = 1 - b f - g f^2 on [0, 1], where f is the fractional integral of F from f(0) = 0.

It collocates on all of [0, 1] at once, by Newton's method, and takes more nodes until the
polynomial's last coefficients are small enough. Derivatives follow from the equation itself.
Arrays have a lane for each equation on their last axis.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero
from jax.scipy.special import gammaln

from ...kernels import elementary as fast
from ...kernels import fractional
from ...kernels.barycentric import cardinals
from ...kernels.fractional import per_lane
from ...kernels.fusion import keep
from ...kernels.lanes import approximate_inverse, contract

NODE_COUNTS = (12, 24, 36, 64)
_MOST_STEPS = 24
_SLOW = 0.1  # A step that leaves more than this share of the error calls for a new inverse.
# Relative errors, found by measurement.
_FIRST_GOAL, _LOOSEST_GOAL = 1e-5, 1e-9  # Of Newton's method, on the fewest nodes and on more.
_GOOD_START = 2e-3  # A coarser solution within this is the next one's start.
_CONVERGED = 1e-3  # If Newton's method ends further off than this, it has found no solution.
_DIVERGING = 0.02  # A change beyond this, after half as many steps as nodes, ends the search.


class Equation(NamedTuple):
    """The coefficients, the order of the fractional integral, and where the results are wanted."""

    b: Array
    g: Array
    order: Array
    ends: Array | None  # The times up to which F and f are integrated. None stands for 1.


class _Solution(NamedTuple):
    level: Array  # A place in NODE_COUNTS.
    slope: Array  # F at that level's nodes, followed by zeros.
    inaccuracy: Array  # Roughly its relative error, or infinity if it is no solution at all.
    integrals: Array  # (F or f, ends, lanes)
    errors: Array
    rounding: Array  # It adds to `errors`, and more nodes do not lessen it.


class _Iterate(NamedTuple):
    slope: Array
    f: Array
    change: Array  # Of f in the last step, over its size.
    unsettled: Array  # The relative change that all further steps are expected to make.
    steps: Array


_Inputs = tuple[_Solution, Array, Equation]  # Of `_with_derivatives`.


def integrals(
    equation: Equation, lacks: Callable[[Array, Array], Array] | None
) -> tuple[Array, Array]:
    """The integrals of F and f up to each end, and estimates of their errors.

    `lacks(integrals, errors)` says whether more nodes are wanted. None takes the fewest.
    The error is infinite where there is no solution, as beyond an explosion.
    """
    fixed = lax.stop_gradient(equation)
    sharpness = jnp.maximum(fast.squared_modulus(fixed.b), 4 * _size(fixed.g))
    stretch = keep(fractional.stretch_for(jnp.sqrt(sharpness)))
    levels = 1 if lacks is None else len(NODE_COUNTS)
    found = _solve(fixed, stretch, 0, None)
    for level in range(1, levels):
        finer = functools.partial(_solve, fixed, stretch, level)
        curable = jnp.where(found.errors < 2 * found.rounding, 0, found.errors)
        assert lacks is not None
        found = lax.cond(lacks(found.integrals, curable), finer, lambda same: same, found)
    return _with_derivatives(levels, found, stretch, equation), found.errors + found.rounding


def _size(z: Array) -> Array:
    return abs(z.real) + abs(z.imag)


def _solve(equation: Equation, stretch: Array, level: int, coarse: _Solution | None) -> _Solution:
    """Collocate on this level's nodes, from the coarser level's solution where that is good."""
    count, eps = NODE_COUNTS[level], fast.precision().eps
    nodes = fractional.basis(count)
    envelope = per_lane(nodes.envelope, stretch)
    matrix = keep(per_lane(fractional.integral(count, equation.order), stretch))
    start = _one_implicit_step(equation, per_lane(nodes.z, stretch))
    goal: Array | float = _FIRST_GOAL
    if coarse is not None:
        old = fractional.basis(NODE_COUNTS[level - 1])
        values = fast.scale(coarse.slope[: len(old.x)], per_lane(1 / old.envelope, stretch))
        values = contract(jnp.asarray(cardinals(old.x, nodes.x), float)[..., None], values[:, None])
        inherited = keep(fast.scale(values, envelope))
        is_known = coarse.inaccuracy < _GOOD_START
        start = jnp.where(is_known, contract(matrix, inherited[:, None]), start)
        # Newton's error need only be well below what the nodes will leave.
        goal = jnp.where(is_known, jnp.minimum(0.01 * coarse.inaccuracy**2, _LOOSEST_GOAL), 0)
    last = _newton(equation, matrix, start, jnp.maximum(goal, 4 * eps))
    fine, is_sound = _with_errors(equation, stretch, level, envelope, last)
    if coarse is not None:
        # Rarely, a small pivot spoils a lane that fewer nodes had solved.
        kept = coarse._replace(slope=inherited)
        lanes = (jnp.where(is_sound, *pair) for pair in zip(fine[1:], kept[1:], strict=True))
        fine = _Solution(fine.level, *lanes)
    return fine._replace(slope=jnp.pad(fine.slope, ((0, NODE_COUNTS[-1] - count), (0, 0))))


def _with_errors(
    equation: Equation, stretch: Array, level: int, envelope: Array, last: _Iterate
) -> tuple[_Solution, Array]:
    """Integrate Newton's result, and estimate its error. Also says which lanes converged."""
    count, eps = NODE_COUNTS[level], fast.precision().eps
    both = keep(jnp.stack([last.slope, last.f], axis=1))
    found, mass, reach = _integrate(equation, stretch, both)

    # The last Legendre coefficients, as a share of the polynomial. What F lacks, f lacks too.
    polynomial = fast.scale(both, 1 / envelope[:, None])
    to_highest = jnp.asarray(fractional.basis(count).highest, float)
    highest = contract(to_highest[..., None, None], polynomial[:, None])
    tail, size = _size(highest).sum(axis=0), _size(polynomial).max(axis=0)
    share = (tail / size).max(axis=0)

    # The first term is the quadrature's, whose nodes cancel most of the tail, but less of it
    # short of the last node. The factors are several times the largest that were measured.
    weight = mass * (0.02 / count**2 + 0.01 * share) + reach * (0.04 / count)
    errors = weight * (share * size)[:, None] + _size(found) * last.unsettled
    is_sound = last.unsettled < _CONVERGED
    errors = jnp.where(is_sound, errors, jnp.inf + 0 * _size(equation.b + equation.g))
    inaccuracy = jnp.where(is_sound, share * (0.02 / count**2 + 0.01 * share), jnp.inf)
    place, rounding = jnp.int32(level), 2 * eps * mass * size[:, None]
    return _Solution(place, last.slope, inaccuracy, found, errors, rounding), is_sound


def _one_implicit_step(equation: Equation, z: Array) -> Array:
    """f, if F were constant up to each node. Poorer starts find wrong roots as rho nears -1."""
    step = z * jnp.exp(-gammaln(1 + equation.order))
    linear, g = 1 + fast.scale(equation.b, step), equation.g
    # Where f grows faster and faster, that step explodes too soon. Newton does well from below.
    grows = g.real < 0.02 * fast.squared_modulus(equation.b)
    linear = jnp.where(grows, lax.complex(jnp.maximum(linear.real, 0.5), linear.imag), linear)
    g = jnp.where(g.real < 0, 1j * g.imag, g)
    root = fast.sqrt(linear * linear + fast.scale(g, 4 * step**2))
    return fast.scale(fast.reciprocal(linear + root), 2 * step)


def _approximate_solver(matrix: Array, damping: Array) -> Callable[[Array], Array]:
    """Roughly solves x + damping * (matrix @ x) = y, for y of shape (nodes, columns, lanes)."""
    identity = jnp.eye(len(matrix))[..., None]
    scaling = keep(fast.reciprocal(1 + fast.scale(damping, jnp.diagonal(matrix).T)))
    inverse = approximate_inverse(
        jnp.where(identity, 1, fast.scale((scaling * damping)[None], matrix))
    )

    def solve(y: Array) -> Array:
        scaled = keep((scaling[:, None] * y).astype(inverse.dtype))
        return contract(inverse[:, :, None], scaled[:, None]).astype(y.dtype)

    return solve


def _newton(equation: Equation, matrix: Array, start: Array, goal: Array) -> _Iterate:
    """Newton's method from a guess of f. Each inverse serves a few steps."""
    b, g = equation.b, equation.g

    def is_open(state: _Iterate) -> Array:
        # Beyond an explosion there is no solution to find.
        is_lost = (state.steps >= len(matrix) // 2) & (state.change > _DIVERGING)
        return (goal < state.unsettled) & ~is_lost & (state.steps < _MOST_STEPS)

    def invert_and_step(outer: _Iterate) -> _Iterate:
        damping = b + 2 * g * outer.f
        solve = _approximate_solver(matrix, damping)

        def step(old: _Iterate) -> _Iterate:
            residual = 1 - old.f * (b + g * old.f) - old.slope
            # The guess is not the integral of any F yet, so the first step is from F = 0.
            residual += jnp.where(old.steps == 0, damping * old.f, 0)
            slope = old.slope + solve(residual[:, None])[:, 0]
            f = contract(matrix, slope[:, None])
            change = _size(f - old.f).max(axis=0) / _size(f).max(axis=0)
            rate = jnp.where(change < old.change, change / old.change, 1)
            is_rounding = (change < fast.precision().eps ** 0.75) & (old.steps > 0)
            unsettled = jnp.where(is_rounding, 0, change * rate)
            return _Iterate(slope, f, change, unsettled, old.steps + 1)

        def is_quick(state: _Iterate) -> Array:
            is_slow = is_open(state) & (state.unsettled > _SLOW * state.change)
            return is_open(state).any() & ((state.steps < outer.steps + 3) | ~is_slow.any())

        return lax.while_loop(is_quick, step, outer)

    zero = 0 * _size(b + g)
    first = _Iterate(0 * start, start, zero, zero + 1, jnp.int32(0))
    return lax.while_loop(lambda state: is_open(state).any(), invert_and_step, first)


def _integrate(equation: Equation, stretch: Array, both: Array) -> tuple[Array, Array, Array]:
    """The integrals of (nodes, F or f, lanes), and two measures of the envelope that they span."""
    count, ends = len(both), equation.ends
    table = fractional.running_mean(count, equation.order, only_last=ends is None)
    means = contract(keep(per_lane(table, stretch))[:, :, None], both[:, None])
    envelope = jnp.asarray(fractional.basis(count).envelope, float)
    mass = per_lane((abs(table[:, -1]) * envelope).sum(axis=0), stretch)
    if ends is None:
        return means.swapaxes(0, 1), mass[None], jnp.zeros((1, 1))
    z = jnp.where(ends > 0, ends, 1) ** equation.order
    weights, envelope = fractional.interpolation(count, z)
    length = jnp.where(ends > 0, ends, 0)[:, None]
    found = contract(keep(per_lane(weights * length, stretch))[:, None], means[:, :, None])
    is_inside = ((ends > 0) & (ends < 1))[:, None]
    return found, mass * (length > 0), is_inside * (mass + per_lane(envelope * length, stretch))


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivatives(levels: int, found: _Solution, stretch: Array, equation: Equation) -> Array:
    return found.integrals


def _integrals_jvp(levels: int, primals: _Inputs, tangents: _Inputs) -> tuple[Array, Array]:
    # A lane's integral to one end has four arguments, so four passes serve every parameter.
    found, stretch, equation = primals
    steps = {
        name: step
        for name, step in tangents[2]._asdict().items()
        if step is not None and not isinstance(step, SymbolicZero)
    }

    def partials(count: int) -> Array:
        def along(seed: Array) -> Array:
            def moved(shifts: Array) -> Array:
                pairs = zip(steps, shifts, strict=True)
                new = equation._replace(**{name: getattr(equation, name) + x for name, x in pairs})
                both = _on_the_nodes(found.slope[:count], stretch, new.b, new.g, new.order)
                return _integrate(new, stretch, both)[0]

            return jax.jvp(moved, (jnp.zeros(len(steps)),), (seed,))[1]

        return jax.vmap(along)(jnp.eye(len(steps)))

    value = _with_derivatives(levels, *primals)
    if not steps:
        return value, jnp.zeros_like(value)
    branches = [functools.partial(partials, count) for count in NODE_COUNTS[:levels]]
    slopes = jnp.where(found.inaccuracy < jnp.inf, lax.switch(found.level, branches), 0)
    terms = (
        slope * (step[:, None] if name == "ends" else step)
        for slope, (name, step) in zip(slopes, steps.items(), strict=True)
    )
    return value, functools.reduce(jnp.add, terms)


_with_derivatives.defjvp(_integrals_jvp, symbolic_zeros=True)


@jax.custom_jvp
def _on_the_nodes(slope: Array, stretch: Array, b: Array, g: Array, order: Array) -> Array:
    """F and f, given the F that solves the equation."""
    matrix = keep(per_lane(fractional.integral(len(slope), order), stretch))
    return jnp.stack([slope, contract(matrix, slope[:, None])], axis=1)


@_on_the_nodes.defjvp
def _on_the_nodes_jvp(
    primals: tuple[Array, ...], tangents: tuple[Array, ...]
) -> tuple[Array, Array]:
    _, stretch, b, g, order = primals
    both = _on_the_nodes(*primals)
    slope, f = both[:, 0], both[:, 1]
    tables = jax.jvp(
        functools.partial(fractional.integral, len(f)), (order,), (jnp.ones_like(order),)
    )
    matrix, by_order = keep([per_lane(table, stretch) for table in tables])
    damping, direct = b + 2 * g * f, contract(by_order, slope[:, None])
    sources = -jnp.stack([f, f * f, damping * direct], axis=1)
    solve = _approximate_solver(*lax.stop_gradient((matrix, damping)))

    # Each round gains about six digits. The first serves no higher derivative.
    def refine(_: int, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        change = pair[0] + solve(sources - pair[0] - damping[:, None] * pair[1])
        return change, contract(matrix[:, :, None], change[:, None])

    of_slope, of_f = lax.fori_loop(0, 3, refine, (jnp.zeros_like(sources),) * 2)
    partials = jnp.stack([of_slope, of_f + direct[:, None] * np.array([[0], [0], [1]])], axis=1)
    terms = (partials[:, :, at] * step for at, step in enumerate(tangents[2:]))
    return both, jnp.asarray(sum(terms))
