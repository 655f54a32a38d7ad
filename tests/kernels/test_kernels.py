import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special

from jaxfourier.kernels import elementary, stencil, window
from jaxfourier.kernels.trig_sum import trig_sum

from ..reference import PI


@pytest.mark.parametrize(
    ("name", "exact", "largest"),
    [
        ("exp", np.exp, 1.5),
        ("expm1", lambda z: 2 * np.exp(z / 2) * np.sinh(z / 2), 1.5),
        ("log1p", lambda z: np.where(abs(z) < 1, 2 * np.arctanh(z / (2 + z)), np.log(1 + z)), 60),
        ("sqrt", np.sqrt, 60),
        ("reciprocal", np.reciprocal, 60),
    ],
)
def test_complex_functions_match_extended_precision(name, exact, largest):
    rng = np.random.default_rng(0)
    z = 10 ** rng.uniform(-30, largest, 4000) * np.exp(1j * rng.uniform(-np.pi, np.pi, 4000))
    with np.errstate(all="ignore"):
        expected = exact(z.astype(np.clongdouble)).astype(complex)
    np.testing.assert_allclose(jax.jit(getattr(elementary, name))(z), expected, rtol=2e-15)


@pytest.mark.parametrize("nodes", [1, 164, 5000])
def test_trig_sum_and_its_derivatives_match_the_direct_sum(nodes):
    rng = np.random.default_rng(nodes)
    n = np.arange(nodes)
    coefficients = (rng.normal(size=nodes) + 1j * rng.normal(size=nodes)) / (1 + n) ** 2
    angles = np.append(rng.uniform(-7, 7, 60), [0, 1e-9, np.pi, -np.pi])
    waves = np.exp(-1j * np.outer(angles.astype(np.longdouble) % (2 * PI), n))

    def slope(function):
        return lambda x: jax.jvp(function, (x,), (jnp.ones_like(x),))[1]

    @jax.jit
    def sums(coefficients, x):
        function = trig_sum(coefficients)
        return function(x), slope(function)(x), slope(slope(function))(x)

    for order, found in enumerate(sums(coefficients, angles)):
        terms = coefficients * (-1j * n) ** order
        # Rounding the angle costs each term its frequency in units of the last place.
        allowed = 1e-15 * (abs(terms) * (4 + n)).sum()
        assert abs(np.array(found) - (waves @ terms).real).max() <= allowed


def test_window_is_the_integral_of_a_kaiser_window():
    def kaiser(share):
        return special.i0(60 * np.sqrt(share * (1 - share)))

    shares = np.linspace(0, 1, 11)
    areas = np.array([integrate.quad(kaiser, 0, share, epsrel=1e-13)[0] for share in shares])
    np.testing.assert_allclose(window.rise(shares, 30.0), areas / areas[-1], rtol=0, atol=1e-13)


def test_a_second_derivative_on_a_fine_grid_holds_up_to_the_edges_of_a_cell():
    step = 1e-3
    values = jnp.cos(step * jnp.arange(64.0))[None]

    def read(x):
        return stencil.read(values, x[None] / step)[0, 0]

    x = step * (30 + np.array([0.001, 0.01, 0.5, 0.99, 0.999]))
    np.testing.assert_allclose(jax.vmap(jax.grad(jax.grad(read)))(x), -np.cos(x), atol=1e-7)


def test_resampling_follows_smooth_rows_on_and_between_the_nodes():
    step, rates = 0.1, np.array([[1.0], [2.0]])
    values = jnp.sin(rates * step * np.arange(80))
    x = step * np.append(np.random.default_rng(0).uniform(17, 62, 50), [17.0, 40.0, 62.0])
    found, slopes = jax.jvp(lambda x: stencil.resample(values, x / step), [x], [np.ones_like(x)])
    np.testing.assert_allclose(found, np.sin(rates * x), rtol=0, atol=1e-14)
    np.testing.assert_allclose(slopes, rates * np.cos(rates * x), rtol=0, atol=1e-12)
