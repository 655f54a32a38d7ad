"""Models that `Auto` samples at few frequencies, and interpolates."""

import equinox as eqx
import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.core.settings import enable_x64
from jaxfourier.engines.fourier.columns import product_rule
from jaxfourier.kernels import fractional
from jaxfourier.kernels.lanes import approximate_inverse
from jaxfourier.models.rough.fractional_riccati import NODE_COUNTS

from .. import reference
from ..cases import HESTON, MARKET, black_scholes, interpreted, scale
from ..models import equations

ROUGH = jf.RoughHeston(0.04, 0.3, 0.05, 0.4, -0.7, 0.1)
CURVE = jf.ForwardVarianceHeston([0.1, 0.5], [0.02, 0.04, 0.05], 0.5, 0.4, -0.7, 0.1)
CALLS = jf.Call([80.0, 100.0, 115.0], np.c_[[0.05, 0.7]])
K = np.log(CALLS.strike / 100) - 0.02 * CALLS.maturity
ASSET = 100 * np.exp(-0.01 * CALLS.maturity)


def expected(calls_at):
    return ASSET * np.array([calls_at(t, k) for (t,), k in zip(CALLS.maturity, K, strict=True)])


class Solved(jf.Model):
    """Black-Scholes as a solver might give it, with a bias that it admits and a kink."""

    sigma: float
    bias: float = 0.0
    kink: float = 0.0

    def log_cf(self, u, t):
        extra = self.bias + self.kink * jnp.maximum(u.real - 4.0, 0) / (1 + u.real**2)
        return -0.5 * (self.sigma**2 + extra) * t * u * (u + 1j)

    def log_cf_with_error(self, u, t, tol):
        return self.log_cf(u, t), 0.5 * abs(self.bias * t * u * (u + 1j))


def test_a_users_solver_and_its_interpolation_are_in_the_estimate():
    exact = black_scholes(100.0, CALLS.strike, CALLS.maturity, 0.03, 0.01, 0.2)
    np.testing.assert_allclose(jf.price(Solved(0.2), MARKET, CALLS), exact, rtol=0, atol=1e-11)

    price, error = jf.price_with_error(Solved(0.2, bias=1e-7), MARKET, CALLS)
    assert abs(price - exact).max() > 1e-6
    assert (abs(price - exact) <= error).all()
    assert error.max() < 1e-4
    with pytest.warns(jf.AccuracyWarning):
        jf.price(Solved(0.2, bias=1e-7), MARKET, CALLS)

    _, error = jf.price_with_error(Solved(0.2, kink=1e-4), MARKET, CALLS)
    assert error.min() > 1e-10


class Counted(jf.Model):
    heston: jf.Heston
    note: object = eqx.field(static=True)
    costly = True

    def log_cf(self, u, t):
        jax.debug.callback(self.note, u)
        return self.heston.log_cf(u, t)


@pytest.mark.slow
def test_a_costly_model_is_evaluated_at_few_frequencies():
    fields, sizes = {**vars(HESTON), "v0": 0.005, "sigma": 1.5, "rho": -0.9}, []
    model = Counted(jf.Heston(**fields), lambda u: sizes.append(u.size))
    found = jf.price(model, MARKET, CALLS)
    exact = expected(lambda t, k: reference.calls("Heston", fields, t, k))
    np.testing.assert_array_less(abs(found - exact), 1e-12 * scale(MARKET, CALLS))
    assert 0 < sum(sizes) <= 2 * 250


def test_a_new_formula_does_not_inherit_its_parents_solver():
    class Jumpy(jf.RoughHeston):
        def log_cf(self, u, t):
            return 2 * super().log_cf(u, t)

    assert (jf.RoughHeston.costly, Solved.costly, Jumpy.costly) == (True, True, False)
    assert Jumpy.log_cf_with_error is jf.Model.log_cf_with_error


def test_the_product_rule():
    columns = [(), (0,), (1,), (0, 0), (0, 1)]

    def exponential(*rates):
        return jnp.array([[np.prod([rates[at] for at in column])] for column in columns])

    found = product_rule(columns, exponential(2.0, 3.0), exponential(5.0, -7.0))
    np.testing.assert_allclose(found, exponential(7.0, -4.0))


def test_lanes_are_inverted_each_by_itself():
    noise = np.random.default_rng(0).normal(size=(2, 3, 8, 8))
    matrices = np.eye(8) + 0.1 * (noise[0] + 1j * noise[1])
    found = jax.jit(approximate_inverse)(np.moveaxis(matrices, 0, -1))
    np.testing.assert_allclose(np.moveaxis(found, -1, 0), np.linalg.inv(matrices), atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0.5, 0.51, 0.77, 1.0])
def test_fractional_integrals_of_a_layer(order):
    count = NODE_COUNTS[-1]
    z, sharpness = fractional.basis(count).z, np.expm1(fractional.STRETCHES)
    matrix = np.array(fractional.integral(count, jnp.array(order)))
    found = np.einsum("jc,jc->c", matrix[:, -1], 1 / (1 + sharpness * z))
    for value, rate in zip(found, sharpness, strict=True):
        with mpmath.workdps(40):
            edges = [0, *np.geomspace(1e-12, 1, 13)]
            exact = mpmath.quad(
                lambda s, r=rate: (1 - s) ** (order - 1) / (1 + r * s**order), edges
            )
        assert value == pytest.approx(float(exact / mpmath.gamma(order)), rel=3e-13)


def moved(model, direction, step):
    return jax.tree.map(lambda x, dx: x + step * dx, model, direction)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", [ROUGH, jf.Sum(CURVE, jf.Merton(0.0, 2.0, -0.1, 0.02))], ids=["rough", "curve + jumps"]
)
def test_prices_and_greeks_agree_with_the_equations_and_with_differences(model):
    def log_cf(u, t):
        if model is ROUGH:
            return equations.rough(ROUGH, u, t)
        jumps = reference.log_cf("Merton", vars(model.factors[1]), u, t)
        return equations.rough(CURVE, u, t) + jumps

    def prices(model=model, spot=100.0, shift=0.0):
        contract = jf.Call(CALLS.strike, CALLS.maturity + shift)
        return np.array(jf.greeks(model, jf.Market(spot, 0.03, 0.01), contract).price)

    def slope(function, step):
        values = [function(n * step) for n in (-2, -1, 1, 2)]
        return np.tensordot([1, -8, 8, -1], values, 1) / (12 * step)

    greeks = jf.greeks(model, MARKET, CALLS)
    exact = expected(lambda t, k: equations.calls(lambda u: log_cf(u, t), k))
    np.testing.assert_array_less(abs(greeks.price - exact), 1e-12 * scale(MARKET, CALLS))
    np.testing.assert_allclose(greeks.delta, slope(lambda h: prices(spot=100 + h), 0.01), atol=1e-8)
    np.testing.assert_allclose(greeks.theta, -slope(lambda h: prices(shift=h), 1e-4), atol=1e-6)
    gamma = (prices(spot=100.01) - 2 * prices() + prices(spot=99.99)) / 1e-4
    np.testing.assert_allclose(greeks.gamma, gamma, atol=2e-6)

    (leaves, structure), found = jax.tree.flatten(model), jax.tree.leaves(greeks.model)
    for at, leaf in enumerate(leaves):
        for index in np.ndindex(np.shape(leaf)):
            direction = [np.zeros(np.shape(x)) for x in leaves]
            direction[at][index] = np.asarray(leaf)[index]
            along = jax.tree.unflatten(structure, direction)
            difference = slope(lambda h, d=along: prices(moved(model, d, h)), 1e-3)
            change = found[at][(..., *index)] * direction[at][index]
            np.testing.assert_allclose(change, difference, atol=2e-8)


@pytest.mark.slow
def test_second_derivatives_of_the_price_by_hurst_and_sigma():
    def value(point):
        model = jf.RoughHeston(0.04, 0.3, 0.05, point[0], -0.7, point[1])
        return jf.price(model, MARKET, CALLS).sum()

    both = interpreted(jax.jacfwd(lambda x: (jax.grad(value)(x),) * 2, has_aux=True))
    point = np.array([0.4, 0.1])
    differences = [(both(point + h)[1] - both(point - h)[1]) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(both(point)[0], differences, rtol=1e-5, atol=1e-5)


@pytest.mark.slow
def test_the_solver_differentiates_twice():
    def value(point):
        model = jf.RoughHeston(0.04, 0.3, 0.05, point[0], -0.7, point[1])
        return jnp.exp(model.log_cf(np.array([1.0, 9.0]) - 0.5j, 0.7)).real.sum()

    both = jax.jit(jax.jacfwd(lambda x: (jax.grad(value)(x),) * 2, has_aux=True))
    point = np.array([0.4, 0.1])
    differences = [(both(point + h)[1] - both(point - h)[1]) / 2e-5 for h in 1e-5 * np.eye(2)]
    np.testing.assert_allclose(both(point)[0], differences, rtol=1e-6)


@pytest.mark.slow
def test_far_wings_have_relative_accuracy():
    wings = jf.European([30.0, 60.0, 125.0, 160.0], 0.05, [False, False, True, True])
    found, exact = (
        jf.price(model, MARKET, wings, jf.Auto(rtol=1e-8))
        for model in (jf.RoughHeston(**vars(HESTON), hurst=0.5), HESTON)
    )
    assert exact.min() < 1e-25
    np.testing.assert_allclose(found, exact, rtol=2e-8)


@pytest.mark.slow
@pytest.mark.parametrize("method", [jf.COS(1024, 16.0), jf.CarrMadan(4096, 800.0)], ids=repr)
def test_grid_methods_take_the_solver_as_it_is(method):
    exact = expected(lambda t, k: equations.calls(lambda u: equations.rough(ROUGH, u, t), k))
    np.testing.assert_allclose(jf.price(ROUGH, MARKET, CALLS, method), exact, atol=1e-6)


@pytest.mark.slow
def test_a_batch_of_curves_keeps_its_good_rows():
    variance = np.array([[0.02, 0.04, 0.05], [0.02, -0.01, 0.05], [0.03, 0.03, 0.03]])
    batch = jf.ForwardVarianceHeston(CURVE.times, variance, 0.5, 0.4, -0.7, [0.1, 0.1, 0.5])
    with pytest.warns(jf.AccuracyWarning, match=r"index 1.*variance\[1\]"):
        found = jf.price_batch(batch, MARKET, CALLS)
    heston = {"v0": 0.03, "kappa": 0.5, "theta": 0.03, "sigma": 0.4, "rho": -0.7}
    exact = expected(lambda t, k: reference.calls("Heston", heston, t, k))
    assert np.isnan(found).all(axis=(1, 2)).tolist() == [False, True, False]
    np.testing.assert_allclose(found[2], exact, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_single_precision_side_by_side(monkeypatch):
    exact = expected(lambda t, k: equations.calls(lambda u: equations.rough(ROUGH, u, t), k))
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    with enable_x64(False):
        found = jax.jit(jf.price)(ROUGH, MARKET, CALLS, jf.Auto(1e-5))
    assert found.dtype == np.float32
    np.testing.assert_array_less(abs(np.array(found) - exact), 1e-5 * scale(MARKET, CALLS))


@pytest.mark.slow
def test_every_new_formula_lowers_for_cuda(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    rng = np.random.default_rng(0)
    model = jf.Sum(*(equations.draw(kind, rng) for kind in equations.EQUATIONS))
    with enable_x64(False):
        function = jax.jit(lambda model: jf.greeks(model, MARKET, CALLS, jf.Auto(1e-5)))
        program = function.trace(model).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.while" in program
    assert [word for word in ("xla_cpu", "callback", "xf64") if word in program] == []
