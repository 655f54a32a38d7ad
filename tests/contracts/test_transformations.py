"""Contracts with dates under jit, vmap and grad, in batches, and under users' models."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.core.settings import enable_x64

from ..runtime.support import nothing_compiled
from ..runtime.test_accelerators import cuda_program
from .support import BLACK, FELLER, HESTON, KOU, MARKET, RATE, SPOT, STRIKES, YIELD, price

CONTRACTS = {
    "Bermudan": lambda t: jf.Bermudan(STRIKES, t, False, 6),
    "Barrier": lambda t: jf.Barrier(STRIKES, t, True, 85, 140, "in", 6, 1.0),
    "Asian": lambda t: jf.Asian(STRIKES, t, True, 6, past=[98.0]),
    "geometric": lambda t: jf.Asian(STRIKES, t, False, 6, "geometric"),
    "ForwardStart": lambda t: jf.ForwardStart(STRIKES / SPOT, t, True, t - 0.6),
}


def differences(function, at, step):
    """The first and second derivatives, to fourth order."""
    values = np.array([function(at + step * n) for n in range(-2, 3)]).T
    return values @ [1, -8, 0, 8, -1] / (12 * step), values @ [-1, 16, -30, 16, -1] / (12 * step**2)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"),
    [*((name, KOU) for name in CONTRACTS), ("Bermudan", FELLER), ("Barrier", FELLER)],
    ids=lambda x: x if isinstance(x, str) else type(x).__name__,
)
def test_greeks_agree_with_differences(name, model):
    def value(spot=SPOT, rate=RATE, t=1.0, sigma=model.sigma):
        changed = type(model)(**vars(model) | {"sigma": sigma})
        return price(CONTRACTS[name](t), changed, jf.Market(spot, rate, YIELD))

    found = jf.greeks(model, MARKET, CONTRACTS[name](1.0))
    expected = [
        *differences(value, SPOT, 0.25),
        -differences(lambda t: value(t=t), 1.0, 0.01)[0],
        differences(lambda rate: value(rate=rate), RATE, 0.002)[0],
        differences(lambda sigma: value(sigma=sigma), model.sigma, 0.002)[0],
    ]
    actual = [found.delta, found.gamma, found.theta, found.rho, found.model.sigma]
    np.testing.assert_allclose(actual, expected, rtol=2e-4, atol=2e-5)


CONTINUOUS = {
    "barrier": lambda t: jf.Barrier(STRIKES, t, False, 80, 130, rebate=1.0),
    "american": lambda t: jf.American(STRIKES, t, False),
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "model"), [("barrier", KOU), ("american", KOU), ("american", HESTON)], ids=range(3)
)
def test_continuous_greeks_agree_with_differences(name, model):
    field, at = next(iter(vars(model).items()))  # What sets the diffusion.

    def value(spot=SPOT, rate=RATE, t=1.0, level=at):
        changed, market = type(model)(**vars(model) | {field: level}), jf.Market(spot, rate, YIELD)
        return jf.price_with_error(changed, market, CONTINUOUS[name](t), jf.Auto(2e-6))[0]

    found = jf.greeks(model, MARKET, CONTINUOUS[name](1.0))
    pairs = [
        *zip((found.delta, found.gamma), differences(value, SPOT, 1.0), strict=True),
        (found.theta, -differences(lambda t: value(t=t), 1.0, 0.05)[0]),
        (found.rho, differences(lambda rate: value(rate=rate), RATE, 0.005)[0]),
        (getattr(found.model, field), differences(lambda x: value(level=x), at, at / 10)[0]),
    ]
    for actual, expected in pairs:
        np.testing.assert_allclose(actual, expected, atol=3e-3 * abs(expected).max())


@pytest.mark.slow
@pytest.mark.parametrize("name", ["barrier", "volatility"])
def test_second_derivatives_under_jit(name):
    def value(x):
        if name == "barrier":
            return jf.price(BLACK, MARKET, jf.Barrier(100.0, 1.0, True, 425 * x, dates=12))
        return jf.price(jf.BlackScholes(x), MARKET, jf.Bermudan(110.0, 1.0, False, 12))

    found = jax.jit(jax.value_and_grad(jax.grad(value)))(0.2)
    np.testing.assert_allclose(found, differences(value, 0.2, 1e-3), rtol=1e-3)


@pytest.mark.slow
def test_a_bad_row_spoils_neither_its_neighbours_nor_the_gradient():
    def values(sigma, lower):
        return jf.price(jf.BlackScholes(sigma), MARKET, jf.Barrier(100, 1, True, lower, dates=4))

    def total(sigma):
        prices = jax.vmap(values, (None, 0))(sigma, jnp.array([90.0, -1.0]))
        return prices[0], prices

    slope, prices = jax.jit(jax.grad(total, has_aux=True))(0.2)
    np.testing.assert_allclose(prices, [values(0.2, 90), np.nan])
    assert slope == pytest.approx(differences(lambda x: values(x, 90), 0.2, 1e-3)[0], rel=1e-5)


@pytest.mark.parametrize("name", CONTRACTS)
def test_a_batch_is_its_models_one_by_one(name):
    sigmas, contract = np.array([0.15, 0.3]), CONTRACTS[name](1.0)
    expected = [price(contract, jf.BlackScholes(sigma)) for sigma in sigmas]
    found = jf.price_batch(jf.BlackScholes(sigmas), MARKET, contract)
    np.testing.assert_allclose(found, expected, atol=1e-12)


def test_new_shapes_dates_and_curves_compile_nothing():
    price(jf.Bermudan(100, 1, False, 4))
    curved = jf.Market(90, jf.Curve([1, 2], [0.01, 0.03]), jf.Dividends([0.3], [1.0]))
    with nothing_compiled():
        price(jf.Bermudan(np.linspace(80, 120, 300), np.c_[[1, 2]], True, [0.2, 0.5]))
        price(jf.American(STRIKES, 0.5, [True, False, True]), market=curved, tol=1e-4)


class OwnJumps(jf.LevyModel):
    sigma: float

    def exponent(self, u):
        jump = 0.3 * 40 / (40 - 1j * u) + 0.7 * 12 / (12 + 1j * u)
        return -(self.sigma**2) * u**2 / 2 + 3 * (jump - 1)


PIECES = jf.PiecewiseHeston(0.04, [0.4], [2.0] * 2, [0.04] * 2, [0.3] * 2, [-0.6] * 2)
SAME = {
    "a user's": (OwnJumps(0.1), KOU),
    "equal pieces": (PIECES, HESTON),
    "a sum": (
        jf.Sum(HESTON, jf.Merton(0.0, 0.5, -0.1, 0.1)),
        jf.Bates(*vars(HESTON).values(), 0.5, -0.1, 0.1),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", SAME)
def test_one_model_written_in_two_ways(name):
    found, expected = (price(CONTRACTS["Bermudan"](1.0), model) for model in SAME[name])
    np.testing.assert_allclose(found, expected, atol=2e-6)


@pytest.mark.slow
def test_unequal_pieces_are_stepped_through_in_order():
    model = jf.PiecewiseHeston(0.04, [0.4], [2.0, 0.7], [0.02, 0.1], [0.3, 0.6], [-0.6, 0.1])
    vanilla = price(jf.Call(STRIKES, 1), model, jf.Market(SPOT, RATE))
    for contract in (jf.Bermudan(STRIKES, 1, True, 3), jf.Barrier(STRIKES, 1, True, 1e-6, dates=3)):
        np.testing.assert_allclose(
            price(contract, model, jf.Market(SPOT, RATE)), vanilla, atol=2e-6
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", CONTRACTS)
def test_single_precision_is_within_its_estimate(name):
    expected = price(CONTRACTS[name](1.0), KOU)
    with enable_x64(False):
        found, error = jf.price_with_error(KOU, MARKET, CONTRACTS[name](1.0), jf.Auto(1e-4))
    assert found.dtype == np.float32
    assert (abs(np.array(found) - expected) <= np.minimum(np.array(error), 1.1e-2)).all()


@pytest.mark.slow
def test_a_gamma_that_rounding_swamps_is_withheld():
    bermudan, american = jf.Bermudan(STRIKES, 1, False, 6), jf.American(STRIKES, 1, False)
    for model, contract in ((KOU, bermudan), (BLACK, american)):
        expected = np.array(jf.greeks(model, MARKET, contract).gamma)
        with enable_x64(False):
            found = jf.greeks(model, MARKET, contract, jf.Auto(2e-4)).gamma
        np.testing.assert_allclose(found, expected, rtol=0.02)
    with enable_x64(False), pytest.warns(jf.AccuracyWarning, match="gamma is NaN.*enable_x64"):
        greeks = jf.greeks(KOU, MARKET, american, jf.Auto(2e-4))
    assert np.isnan(greeks.gamma).all()
    assert np.isfinite(greeks.delta).all()


@pytest.mark.quick_only("Bermudan")
@pytest.mark.parametrize("name", CONTRACTS)
def test_gradients_lower_for_cuda(name, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    gradient = jax.grad(lambda model: jf.price(model, MARKET, CONTRACTS[name](1.0)).sum())
    program = cuda_program(gradient, HESTON)
    assert "stablehlo.while" in program
    assert not [word for word in ("xla_cpu", "lapack", "callback") if word in program]
