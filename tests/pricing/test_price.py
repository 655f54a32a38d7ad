"""Shapes, input types, edge contracts, bad input and compiling."""

import subprocess
import sys
from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfourier as jf

from ..cases import HESTON, MARKET, ROOT, altered, black_scholes, interpreted

MODEL = jf.BlackScholes(0.2)
RNG = np.random.default_rng(3)


@pytest.mark.parametrize(
    ("spot", "strike", "maturity"),
    [
        (100.0, np.linspace(80, 120, 4)[:, None], np.array([0.5, 1.0, 2.0])),
        (np.array([90.0, 110.0])[:, None, None], np.array([95.0, 99.0]), np.c_[[0.1, 1.0, 3.0]]),
        (
            RNG.uniform(90, 110, 700),
            RNG.uniform(80, 120, 700),
            RNG.choice([0.1, 1, 1 + 2e-16], 700),
        ),
        (np.c_[[90.0, 110.0]], 100.0, RNG.uniform(0.1, 2, 70)),
    ],
    ids=["maturities last", "three axes", "flat chain", "scenarios of a chain"],
)
def test_fields_broadcast(spot, strike, maturity):
    rate = 0.02 + 0.01 * maturity
    found = jf.price(MODEL, jf.Market(spot, rate, 0.01), jf.Call(strike, maturity))
    expected = black_scholes(spot, strike, maturity, rate, 0.01, 0.2)
    assert found.shape == expected.shape
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


def test_curves_have_constant_forward_rates_between_their_points():
    market = jf.Market(100, jf.Curve([1, 2], [0.01, 0.03]), dividend=0.02)
    accrued = np.array([0, 0.005, 0.01, 0.035, 0.06, 0.12])
    times = np.array([0, 0.5, 1, 1.5, 2, 4])
    np.testing.assert_allclose(market.discount(times), np.exp(-accrued), rtol=1e-15)
    np.testing.assert_allclose(market.forward(times), 100 * np.exp(accrued - 0.02 * times))


def test_expired_and_zero_strike_contracts():
    chain = jf.European([90, 110, 110, 0], [0, 0, 0, 2], [True, True, False, True])
    prices, errors = jf.price_with_error(MODEL, MARKET, chain)
    np.testing.assert_allclose(prices, [10, 0, 10, 100 * np.exp(-0.02)], rtol=1e-15)
    assert (errors < 1e-13).all()
    digitals = jf.Digital([90, 100, 100, 0], [0, 0, 0, 2], [True, True, False, True])
    np.testing.assert_allclose(jf.price(MODEL, MARKET, digitals), [1, 0, 1, np.exp(-0.06)])


def test_an_empty_chain_gives_an_empty_result():
    assert jf.price(MODEL, MARKET, jf.Call([], [])).shape == (0,)
    assert jf.greeks(MODEL, MARKET, jf.Put(np.ones((0, 3)), 1)).gamma.shape == (0, 3)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jf.Market(0), r"spot = 0.0 .* > 0"),
        (lambda: jf.Market(100, np.nan), r"rate = nan"),
        (lambda: jf.Call([100, -5], 1), r"strike\[1\] = -5.0 .* >= 0"),
        (lambda: jf.Call(100, [[1, np.inf]]), r"maturity\[0, 1\] = inf"),
        (lambda: jf.Call(100, None), r"maturity = None"),
        (lambda: jf.Call(100, np.timedelta64(30, "D")), r"maturity .* real numbers"),
        (lambda: jf.Call(100 + 1j, 1), r"strike .* real numbers"),
        (lambda: jf.Call([1, 2, 3], [1, 2]), r"strike \(3,\), maturity \(2,\)"),
        (lambda: jf.European(100, 1, ["call", "put"]), r"is_call = 'call'"),
        (lambda: jf.European(100, 1, [1, -1]), r"is_call = -1"),
        (lambda: jf.Digital(100, 1, pays="stock"), r"'stock'.* cash, asset"),
        (lambda: jf.Curve([2, 1], [0, 0]), r"increasing"),
        (lambda: jf.Curve([1, 2], [0]), r"one length"),
        (lambda: jf.density(MODEL, MARKET, 100, 0), r"maturity = 0.0 .* > 0"),
        (lambda: jf.price(MODEL, jf.Market([1, 2]), jf.Call([1, 2, 3], 1)), r"spot \(2,\)"),
        (lambda: jf.price(jf.BlackScholes([1, 2]), MARKET, jf.Call(1, 1)), r"price_batch"),
        (lambda: jf.price(altered(MODEL, sigma=-1.0), MARKET, jf.Call(1, 1)), r"sigma = -1.0"),
        (lambda: jf.price(MODEL, altered(MARKET, spot=-1.0), jf.Call(1, 1)), r"spot = -1.0"),
        (lambda: jf.price(MODEL, MARKET, jf.Call(1, 1), jf.Auto(1e-17)), r"1e-17 .* ask for less"),
    ],
)
def test_bad_input_is_named_with_its_rule(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_arguments_out_of_order_are_named():
    with pytest.raises(TypeError, match=r"market must be .* not Call"):
        jf.price(HESTON, jf.Call(100, 1), MARKET)


def test_traced_bad_values_spoil_only_their_own_prices_and_gradients():
    def prices(sigma, spot, strike, maturity):
        return jf.price(jf.BlackScholes(sigma), jf.Market(spot), jf.Call(strike, maturity))

    spot = jnp.array([100.0, -1.0, 100.0, 100.0, 100.0])
    strike = jnp.array([90.0, 90.0, jnp.nan, 90.0, 90.0])
    maturity = jnp.array([1.0, 1.0, 1.0, -1.0, jnp.inf])
    good, vega = jax.value_and_grad(black_scholes, 5)(100.0, 90.0, 1.0, 0, 0, 0.2)

    each = interpreted(jax.vmap(prices, (0, None, None, None)))
    found = each(jnp.array([0.2, -0.2]), spot, strike, maturity)
    np.testing.assert_allclose(found, [[good] + 4 * [np.nan], 5 * [np.nan]], equal_nan=True)
    first = interpreted(jax.grad(lambda *a: prices(*a)[0], (0, 1)))(0.2, spot, strike, maturity)
    np.testing.assert_allclose(first[0], vega)
    assert np.isnan(first[1]).tolist() == [False, True, False, False, False]


def test_new_values_and_input_types_never_recompile():
    class Traced(jf.Model):
        frozen_formula = True  # So that only a program traces it.
        sigma: float
        traces: ClassVar[list] = []

        def log_cf(self, u, t):
            self.traces.append(u.shape)
            return -0.5 * t * self.sigma**2 * u * (u + 1j)

    jf.price(Traced(0.2), MARKET, jf.Call([90.0, 100.0, 110.0], [1.0, 1.0, 1.0]))
    first = len(Traced.traces)
    assert first > 0
    column = pd.Series([80, 100, 120], index=[7, 8, 9])
    for sigma, strike, maturity in [
        (1, column, (3, 1, 2)),
        (np.float32(0.5), jnp.asarray(column), np.array([0.5, 0.25, 0.5], np.float32)),
        (jnp.array(0.3), column.astype("Int64"), column / 100),
    ]:
        found = jf.price(Traced(sigma), jf.Market(100), jf.Call(strike, maturity))
        expected = black_scholes(
            100, column.to_numpy(), np.array(maturity, float), 0, 0, float(sigma)
        )
        np.testing.assert_allclose(found, expected, rtol=0, atol=2e-10)
    assert len(Traced.traces) == first


def test_contracts_do_not_share_the_callers_array():
    strikes = np.array([90.0, 100.0])
    call = jf.Call(strikes, 1.0)
    strikes[0] = -1
    assert call.strike[0] == 90


def test_importing_changes_no_setting_and_loads_no_heavy_library():
    script = """
import sys, jax
before = dict(jax.config.values)
from jaxfourier import *
assert all(jax.config.values[name] == value for name, value in before.items())
assert not {"matplotlib", "rich", "typer", "python_calamine", "pandas"} & sys.modules.keys()
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
