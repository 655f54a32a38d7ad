"""Implied volatility and the normalised Black formula, against mpmath."""

import itertools

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.core.settings import enable_x64
from jaxfourier.engines.black.formula import black_price, black_vega
from jaxfourier.engines.black.inverse import black_total_vol, log_ratio

EPS = np.finfo(float).eps
COUNT = 600  # One shape for most tests, so one compilation.


@pytest.fixture(autouse=True)
def _many_digits():
    with mp.workdps(60):
        yield


def black(vol, spot, strike, maturity=1, rate=0, dividend=0, is_call=True):
    """The price and its vega."""
    vol, spot, strike, maturity, rate, dividend = map(
        mp.mpmathify, (vol, spot, strike, maturity, rate, dividend)
    )
    asset, cash = spot * mp.exp(-dividend * maturity), strike * mp.exp(-rate * maturity)
    total, sign = vol * mp.sqrt(maturity), 1 if is_call else -1
    d1 = mp.log(asset / cash) / total + total / 2
    price = sign * (asset * mp.ncdf(sign * d1) - cash * mp.ncdf(sign * (d1 - total)))
    return price, asset * mp.npdf(d1) * mp.sqrt(maturity)


def reference(*columns):
    return np.array([black(*row) for row in np.broadcast(*columns)], float).T


def invert(*columns):
    price, spot, strike, maturity, rate, dividend, is_call = (
        np.resize(column, COUNT) for column in np.broadcast_arrays(*columns)
    )
    market, contract = jf.Market(spot, rate, dividend), jf.European(strike, maturity, is_call)
    return np.asarray(jf.implied_vol(price, market, contract))[: np.broadcast(*columns).size]


def draw(seed, smallest, largest, deepest):
    """Total vols, and log strikes from the money out to `deepest` standard deviations."""
    rng = np.random.default_rng(seed)
    s = np.exp(rng.uniform(np.log(smallest), np.log(largest), COUNT))
    depth = deepest * rng.random(COUNT) ** rng.choice([1, 3, 12], COUNT)
    depth[::20] = 0
    return s, depth * s * rng.choice([-1, 1], COUNT)


@pytest.mark.parametrize(("smallest", "largest"), [(1e-10, 1e-3), (1e-3, 0.5), (0.5, 14)])
def test_out_of_the_money_to_the_last_digits(smallest, largest):
    vol, k = draw(0, smallest, largest, 36 if largest < 1 else 20)
    strike = 100 * np.exp(k)
    price, vega = reference(vol, 100.0, strike, 1, 0, 0, k >= 0)
    found = invert(price, 100.0, strike, 1, 0, 0, k >= 0)
    assert np.all(abs(found - vol) <= EPS * (10 * vol + price / vega))


def test_every_side_with_rates_is_as_accurate_as_the_price():
    rng = np.random.default_rng(1)
    total, k = draw(2, 0.01, 3, 6)
    maturity, (rate, dividend) = rng.uniform(0.01, 10, COUNT), rng.uniform(-0.02, 0.1, (2, COUNT))
    vol, strike = total / np.sqrt(maturity), 50 * np.exp(k + (rate - dividend) * maturity)
    inputs = 50.0, strike, maturity, rate, dividend, rng.random(COUNT) < 0.5
    price, vega = reference(vol, *inputs)
    in_the_money = inputs[-1] != (k >= 0)
    rounding = np.where(in_the_money, 4 * np.maximum(50, strike) / vega, 0) + 10 * vol / total
    assert np.all(abs(invert(price, *inputs) - vol) <= EPS * (10 * vol + rounding))


@pytest.mark.parametrize("spot", [1e-5, 1.0, 1e12])
def test_prices_of_1e_minus_300(spot):
    strike = spot * np.array([1e-30, 0.5, 1 - 1e-9, 1 + 1e-9, 1.1, 1e30])
    vol = invert(1e-300, spot, strike, 1, 0, 0, strike > spot)
    for one, level in zip(vol, strike, strict=True):
        price, vega = black(one, spot, level, is_call=level > spot)
        assert abs(price - mp.mpf(1e-300)) / vega < 4 * EPS * one


def test_tiny_prices_at_the_money():
    price = np.array([1e-300, 1e-160, 1e-20])
    np.testing.assert_allclose(
        invert(price, 1, 1, 1, 0, 0, True), price * np.sqrt(2 * np.pi), 2e-15
    )


def test_one_digit_below_the_upper_bound():
    price = np.nextafter(1, 0)
    exact = 2 * mp.sqrt(2) * mp.erfinv(price)
    assert invert(price, 1, 1, 1, 0, 0, True)[0] == pytest.approx(float(exact), rel=1e-15)


def test_no_volatility_is_nan_and_leaves_its_neighbours():
    calls = [-1, 0, 19.999, 20, 100, 101, np.inf, np.nan, 25]
    puts = [-1e-300, 0, 80, 81, -np.inf, 5]
    vols = invert(calls + puts, 100, 80, 1, 0, 0, np.arange(15) < 9)
    assert np.flatnonzero(~np.isnan(vols)).tolist() == [8, 14]
    assert float(black(vols[8], 100, 80)[0]) == pytest.approx(25, rel=1e-15)
    assert np.isnan(invert([25, 99], 100, [80, 0], [0, 1], 0, 0, True)).all()


def test_two_steps_converge_everywhere():
    rng = np.random.default_rng(3)
    s = 10 ** np.append(rng.uniform(-12, 0, 100_000), rng.uniform(-1, 1.5, 100_000))
    d = rng.choice([-1, 1], s.size) * 37 * rng.random(s.size) ** 4
    k = np.maximum(s * (d + s / 2), 0)
    price = jax.jit(black_price)(k, s)
    usable = np.asarray((price > 1e-300) & (price < 1 - 1e-9))
    error = abs(jax.jit(black_total_vol)(k, price) - s)
    assert np.all((error <= EPS * (20 * s + 4 * price / black_vega(k, s)))[usable])


def test_normalised_price_and_vega():
    s, k = draw(4, 1e-8, 20, 12)
    exact = [black(one, 1, mp.exp(x), is_call=x >= 0) for one, x in zip(s, k, strict=True)]
    price, vega = np.array(exact, float).T
    allowed = EPS * (12 + 3 * (abs(k) / s + s / 2) ** 2)
    assert np.all(abs(jax.jit(black_price)(k, s) / price - 1) <= allowed)
    assert np.all(abs(black_vega(k, s) / vega - 1) <= allowed)


@pytest.mark.parametrize("k", [-0.3, 0.0, 0.4])
def test_normalised_derivatives(k):
    def exact(x, s):
        return black(s, 1, mp.exp(x), is_call=k >= 0)[0]

    slopes = [float(mp.diff(exact, (k, 0.2), order)) for order in ((1, 0), (0, 1))]
    np.testing.assert_allclose(_price_slopes(k, 0.2), slopes, 1e-13)
    inverse = _vol_slopes(k, float(exact(k, 0.2)))
    np.testing.assert_allclose(inverse, [-slopes[0] / slopes[1], 1 / slopes[1]], 1e-13)


_price_slopes = jax.jit(jax.grad(black_price, (0, 1)))
_vol_slopes = jax.jit(jax.grad(black_total_vol, (0, 1)))


def test_log_ratio():
    a = np.array([1e300, 1e-300, 1 + 1e-15, 3.0, 1.49, 0.67, 1.7e308])
    b = np.array([1e-300, 1e300, 1.0, 3.0, 1.0, 1.0, 1.6e308])
    exact = [float(mp.log(mp.mpf(top) / bottom)) for top, bottom in zip(a, b, strict=True)]
    np.testing.assert_allclose(jax.jit(log_ratio)(a, b), exact, 3 * EPS)


def _vol(inputs, is_call):
    price, spot, strike, maturity, rate, dividend = inputs
    market = jf.Market(spot, rate, dividend)
    return jf.implied_vol(price, market, jf.European(strike, maturity, is_call))


_derivatives = jax.jit(
    lambda *at: (jax.jacfwd(_vol)(*at), jax.grad(_vol)(*at), jax.hessian(_vol)(*at))
)


@pytest.mark.parametrize("is_call", [True, False])
@pytest.mark.parametrize(("vol", "strike"), [(0.3, 80.0), (0.3, 100.0), (2.5, 130.0)])
def test_derivatives_in_every_input(vol, strike, is_call):
    terms = (100.0, strike, 0.75, 0.03, 0.03)
    at = (float(black(vol, *terms, is_call)[0]), *terms)

    def exact(price, *terms):
        root = mp.mpf(vol)
        for _ in range(4):
            value, vega = black(root, *terms, is_call)
            root -= (value - price) / vega
        return root

    def derivative(*axes):
        return float(mp.diff(exact, at, [axes.count(axis) for axis in range(6)], h=mp.mpf(1e-15)))

    forward, reverse, hessian = _derivatives(jnp.array(at), is_call)
    first = [derivative(axis) for axis in range(6)]
    np.testing.assert_allclose([forward, reverse], [first, first], 1e-12)
    for axes in itertools.combinations_with_replacement(range(6), 2):
        assert hessian[axes] == pytest.approx(derivative(*axes), rel=1e-10, abs=1e-15)


def test_derivative_in_the_far_wing():
    price, vega = black(0.02, 100, 200)
    assert price < 1e-250
    slopes = _derivatives(jnp.array([float(price), 100, 200, 1, 0, 0]), True)[1]
    assert slopes[0] == pytest.approx(float(1 / vega), rel=1e-11)
    assert slopes[3] == pytest.approx(-0.01, rel=1e-14)


def test_a_bad_entry_leaves_shared_gradients_alone():
    def total(shared, price, strike):
        spot, maturity, rate = shared
        return jnp.nansum(jf.implied_vol(price, jf.Market(spot, rate), jf.Call(strike, maturity)))

    gradient, shared = jax.jit(jax.grad(total)), jnp.array([100, 1, 0.02])
    good = gradient(shared, jnp.full(4, 10.0), jnp.full(4, 100.0))
    mixed = gradient(shared, jnp.array([10, 200, jnp.nan, 10]), jnp.array([100.0, 100, 100, -1]))
    np.testing.assert_allclose(mixed, good / 4, 1e-14)


def test_float32():
    vol, k = draw(5, 1e-3, 6, 9)
    strike = (100 * np.exp(k)).astype(np.float32).astype(float)
    price, vega = reference(vol, 100.0, strike, 1, 0, 0, k >= 0)
    with enable_x64(False):
        found = invert(price, 100.0, strike, 1, 0, 0, k >= 0)
    assert found.dtype == np.float32
    allowed = np.finfo(np.float32).eps * (10 * vol + price / vega)
    assert np.all((abs(found - vol) <= allowed)[price > 1e-37])


def test_lists_grids_curves_and_empty_chains():
    market = jf.Market(100, jf.Curve([1, 2], [0.01, 0.03]))
    prices = [
        [float(black(0.25, 100, strike, years, rate, is_call=False)[0]) for strike in (90, 110)]
        for years, rate in ((1, 0.01), (2, 0.03))
    ]
    with jax.numpy_rank_promotion("raise"), jax.numpy_dtype_promotion("strict"):
        vols = jf.implied_vol(prices, market, jf.Put([90, 110], [[1], [2]]))
    np.testing.assert_allclose(vols, np.full((2, 2), 0.25), 1e-14)
    assert jf.implied_vol([], market, jf.Call([], 1)).shape == (0,)


def test_bad_arguments_are_named():
    market, call = jf.Market(100), jf.Call([90, 100], 1)
    with pytest.raises(ValueError, match=r"price \(3,\), strike \(2,\)"):
        jf.implied_vol([1, 2, 3], market, call)
    with pytest.raises(ValueError, match="price = 'ten'"):
        jf.implied_vol("ten", market, call)
    with pytest.raises(TypeError, match="Call, Put or European"):
        jf.implied_vol(0.5, market, jf.Digital(100, 1))
    with pytest.raises(TypeError, match="market must be"):
        jf.implied_vol(5, call, market)


def test_lowers_for_cuda_without_callbacks():
    traced = jax.jit(jax.value_and_grad(_vol)).trace(jnp.ones(6), True)
    assert "callback" not in traced.lower(lowering_platforms=("cuda",)).as_text()
