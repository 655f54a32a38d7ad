"""Reverse mode for models with many numbers, and NaN that is masked out."""

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.core.settings import enable_x64

from ..cases import MARKET, black_scholes, interpreted
from ..models.textbook import NeuralVariance

STRIKES, MATURITIES = np.array([60.0, 95.0, 100.0, 130.0]), np.array([0.3, 1.7, 0.3, 0.0])
WEIGHTS = np.array([1.0, -2.0, 0.5, 3.0])


class Pieces(jf.Model):
    """A variance for each piece of two years, and a chance of default."""

    variances: jax.Array
    hazard: float

    def variance(self, t):
        count = len(self.variances)
        return self.variances @ jnp.clip(t - 2 * jnp.arange(count) / count, 0, 2 / count)

    def log_cf(self, u, t):
        return -0.5 * u * (u + 1j) * self.variance(t) + self.hazard * t * (1j * u - 1)


def pieces(count):
    return Pieces(0.04 + 0.02 * jnp.sin(jnp.arange(count)), 0.03)


def loss(model, spot, method=None):
    prices = jf.price(model, jf.Market(spot), jf.Put(STRIKES, MATURITIES), method)
    return (jnp.asarray(WEIGHTS, float) * prices**2).sum()


def exact_loss(model, spot):
    strikes, t = STRIKES[:3], MATURITIES[:3]
    sigma = jnp.sqrt(jax.vmap(model.variance)(t) / t)
    puts = black_scholes(spot, strikes, t, getattr(model, "hazard", 0), 0, sigma) - spot + strikes
    return (WEIGHTS * jnp.append(puts, 130 - spot) ** 2).sum()


def assert_same(found, expected, tolerance=1e-9):
    for one, other in zip(jax.tree.leaves(found), jax.tree.leaves(expected), strict=True):
        np.testing.assert_allclose(one, other, rtol=tolerance, atol=tolerance)


@pytest.mark.parametrize(
    "method",
    [
        None,
        *(pytest.param(m, marks=pytest.mark.slow) for m in (jf.Auto(rtol=1e-9), jf.COS(128, 10.0))),
    ],
)
def test_the_gradient_matches_the_closed_form(method):
    run = interpreted if method is None else jax.jit
    found = run(jax.grad(loss, (0, 1)))(pieces(1000), 100.0, method)
    assert_same(found, jax.jit(jax.grad(exact_loss, (0, 1)))(pieces(1000), 100.0))


@pytest.mark.slow
def test_the_program_does_not_grow_with_the_parameters():
    def lines(count):
        return jax.jit(jax.grad(loss)).lower(pieces(count), 100.0).as_text().count("\n")

    assert lines(10_000) < 1.02 * lines(20)


@pytest.mark.slow
def test_forward_mode_hessians_and_batches_of_gradients():
    model = pieces(9)
    assert_same(jax.jacfwd(loss)(model, 100.0), jax.jacfwd(exact_loss)(model, 100.0))
    assert_same(jax.hessian(loss)(model, 100.0), jax.hessian(exact_loss)(model, 100.0), 1e-7)
    models = jax.tree.map(lambda x: jnp.stack([x, 2 * x]), model)
    found, expected = (
        jax.grad(lambda m, f=f: jax.vmap(f, (0, None))(m, 100.0).sum())(models)
        for f in (loss, exact_loss)
    )
    assert_same(found, expected)


@pytest.mark.slow
def test_a_network_s_weights():
    model = NeuralVariance(eqx.nn.MLP(1, 1, 16, 2, jnp.tanh, key=jax.random.key(1)))
    assert_same(*(eqx.filter_jit(eqx.filter_grad(f))(model, 100.0) for f in (loss, exact_loss)))


@pytest.mark.slow
def test_it_agrees_with_columns_through_the_bands_and_at_an_edge():
    parts = jf.VarianceGamma(0.12, 0.6, -0.14), jf.CGMY(0.02, 4, 9, 0.2), jf.Kou(0, 0, 0.3, 20, 3)
    model, calls = jf.Sum(*parts), jf.Call([80, 100, 100.7, 101, 125], 0.05)
    found = jax.grad(lambda model: jf.price(model, MARKET, calls).sum())(model)
    assert_same(found, jax.tree.map(jnp.sum, jf.greeks(model, MARKET, calls).model), 1e-8)


@pytest.mark.slow
def test_an_invalid_model_that_is_masked_out_spoils_no_shared_gradient():
    def total(sigmas, spot, add):
        def one(sigma):
            return jf.price(jf.BlackScholes(sigma), jf.Market(spot), jf.Call(100.0, 1.0))

        prices = jax.vmap(one)(sigmas)
        return jnp.where(add, prices.sum(), jnp.nansum(prices))

    gradient, sigmas = jax.jit(jax.grad(total, (0, 1))), jnp.array([0.2, -0.1])
    delta, vega = jax.grad(black_scholes, (0, 5))(100.0, 100.0, 1.0, 0, 0, 0.2)
    assert_same(gradient(sigmas, 100.0, False), (np.array([vega, 0]), delta))
    assert np.isnan(np.append(*gradient(sigmas, 100.0, True))).tolist() == [False, True, True]


@pytest.mark.slow
def test_side_by_side_with_smiles_of_any_length(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    model, strikes, t = pieces(12), np.linspace(70, 130, 50), np.array([0.5, 1.5])

    def exact(model):
        sigma = jnp.sqrt(jax.vmap(model.variance)(t) / t)[:, None]
        return black_scholes(100.0, strikes, t[:, None], model.hazard, 0, sigma).sum()

    def total(model):
        return jf.price(model, jf.Market(100.0), jf.Call(strikes, t[:, None])).sum()

    assert_same(jax.jit(jax.grad(total))(model), jax.grad(exact)(model))


def test_the_adjoint_traces_in_float32():
    with enable_x64(False):
        gradient = jax.jit(jax.grad(lambda model: loss(model, 100.0, jf.Auto(1e-5))))
        found = gradient.lower(pieces(12)).out_info  # `eval_shape` would not reach the adjoint.
    assert (found.variances.shape, found.variances.dtype) == ((12,), np.float32)
