"""The rules by which loops that depend on the data are differentiated and mapped."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxfourier.kernels.linear import TransposePair, linear_map, times_step, value_or_slope
from jaxfourier.kernels.rows import derivative_order, differentiable

from ..cases import interpreted

RNG = np.random.default_rng(0)
MATRIX, VECTOR = RNG.normal(size=(3, 2)), RNG.normal(size=2)
PRODUCT = TransposePair(lambda v, a: jnp.sin(a) @ v, lambda w, a: w @ jnp.sin(a))


def mapped(vector, matrix):
    return jnp.cos(linear_map(PRODUCT, (3,), vector, matrix))


def plain(vector, matrix):
    return jnp.cos(jnp.sin(matrix) @ vector)


def assert_alike(found, expected):
    jax.tree.map(lambda x, y: np.testing.assert_allclose(x, y, 1e-12, 1e-13), found, expected)


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: f,
        jax.jacrev,
        lambda f: jax.jacfwd(f, (0, 1)),
        lambda f: jax.jacfwd(jax.jacrev(f), (0, 1)),
        lambda f: jax.jacrev(jax.jacrev(f), (0, 1)),
        lambda f: lambda v, a: jax.vmap(f, (1, None))(jnp.outer(v, v), a),
        lambda f: lambda v, a: jax.vmap(jax.jacrev(f), (None, 0))(v, jnp.stack([a, -2 * a])),
    ],
)
def test_a_linear_map_transforms_as_its_formula_does(transform):
    assert_alike(*(interpreted(transform(f))(VECTOR, MATRIX) for f in (mapped, plain)))


def test_reverse_mode_goes_by_the_rule_s_own_transpose():
    marked = PRODUCT._replace(backward=lambda w, a: 7 * PRODUCT.backward(w, a))

    def total(vector):
        return jax.linear_transpose(lambda v: linear_map(marked, (3,), v, MATRIX), vector)(
            jnp.ones(3)
        )

    assert_alike(interpreted(total)(VECTOR)[0], 7 * np.sin(MATRIX).sum(axis=0))


def test_a_slope_of_nan_spoils_only_the_steps_that_meet_it():
    slope, step = np.array([np.nan, np.nan, 2.0]), np.array([0.0, 1.0, 3.0])
    assert_alike(interpreted(times_step)(slope, step), np.array([0, np.nan, 6]))


def test_a_traced_flag_chooses_the_value_or_the_slope():
    choose = interpreted(lambda flag: value_or_slope(jnp.sin, VECTOR, flag))
    assert_alike([choose(False), choose(True)], [np.sin(VECTOR), np.cos(VECTOR)])


def series(shared, rows, terms):
    """shared[0] exp(shared[1] row), by a loop of as many terms as each row needs."""

    def add(n, state):
        return state[0] + jnp.where(n < terms, state[1], 0), state[1] * shared[1] * rows / (n + 1)

    start = jnp.zeros_like(rows), jnp.ones_like(rows)
    return shared[0] * lax.fori_loop(0, terms.max().astype(int), add, start)[0]


def search(shared, rows, _):
    terms = 30 + jnp.ceil(4 * abs(shared[1] * rows))
    return series(shared, rows, terms), terms


def looped(shared, rows):
    return differentiable(search, series)(shared, rows, jnp.ones_like(rows))[0]


def closed(shared, rows):
    return shared[0] * jnp.exp(shared[1] * rows)


@pytest.mark.parametrize(
    "transform",
    [
        lambda f: jax.jacfwd(f, (0, 1)),
        lambda f: jax.jacrev(f, (0, 1)),
        lambda f: jax.hessian(f, (0, 1)),
        lambda f: jax.jacrev(jax.jacrev(f, 1)),
        lambda f: lambda s, r: jax.vmap(jax.jacrev(f), (0, None))(jnp.outer(s, s), r),
        lambda f: lambda s, r: jax.vmap(jax.jacrev(f), (None, 0))(s, jnp.outer(s, r)),
    ],
)
def test_rows_that_loop_have_the_derivatives_of_their_closed_form(transform):
    point = np.array([1.5, 0.7]), np.array([0.1, -1.0, 2.0])
    assert_alike(*(interpreted(transform(f))(*point) for f in (looped, closed)))


def test_the_order_counts_the_derivatives_that_move_a_value():
    def order(x, y):
        return derivative_order(x) * x * x * y / 2

    def along(function, *steps):
        return lambda x, y: jax.jvp(function, (x, y), steps)[1]

    assert along(along(order, 1.0, 0.0), 1.0, 0.0)(1.0, 1.0) == 2
    assert along(order, 0.0, 1.0)(1.0, 1.0) == 0
