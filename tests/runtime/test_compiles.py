"""A direct call compiles once, whatever the shapes, sides, rates and tolerances that follow."""

import gc
import pickle
import sys
import threading
import tracemalloc
from pathlib import Path

import equinox as eqx
import jax
import numpy as np
import optax
import pytest
from scipy.stats import norm

import jaxfourier as jf
from jaxfourier.runtime import mappings, shortcuts
from jaxfourier.runtime.dispatch import to_device

from ..cases import MARKET, black_scholes
from .support import counting, nothing_compiled

MODEL, RNG = jf.BlackScholes(0.2), np.random.default_rng(0)
CURVE = jf.Market(100.0, jf.Curve([0.5, 2.0], [0.02, 0.03]), jf.Curve([1.0], [0.01]))


def chain(count):
    return RNG.uniform(70, 140, count), RNG.choice(np.geomspace(0.1, 3, 60), count)


def cases():
    """Markets and contracts of every shape, with the rate that each contract sees."""
    terms = [
        (100, 1.0),
        ([90, 100, 110], 1),
        (np.linspace(80, 120, 41), np.c_[[0.25, 0.5, 1, 2]]),
        (np.linspace(80, 120, 300)[:, None], np.array([0.25, 2.0])),
        (RNG.uniform(80, 120, (20, 250)), np.geomspace(0.1, 3, 20)[:, None]),
        (np.linspace(80, 120, 9000), 0.7),
        (100.0, np.linspace(0.1, 3, 333)),
        chain(311),
        chain(20_000),
    ]
    for strike, t in terms:
        sides = RNG.random(np.broadcast_shapes(np.shape(strike), np.shape(t))) < 0.5
        rate = np.interp(t, [0.5, 2], [0.01, 0.06]) / np.clip(t, 0.5, 2)
        yield MARKET, jf.Call(strike, t), 0.03
        yield CURVE, jf.Put(strike, t), rate
        yield jf.Market(100 + sides, rate, 0.01), jf.European(strike, t, sides), rate


def closed_form(market, contract, rate):
    spot, strike, t = market.spot, contract.strike, contract.maturity
    width = 0.2 * np.sqrt(t)
    asset, cash = spot * np.exp(-0.01 * t), strike * np.exp(-rate * t)
    d1, sign = np.log(asset / cash) / width + width / 2, np.where(contract.is_call, 1, -1)
    price = sign * (asset * norm.cdf(sign * d1) - cash * norm.cdf(sign * (d1 - width)))
    return price, asset * norm.pdf(d1) * np.sqrt(t), norm.pdf(d1 - width) / strike / width


def check(market, contract, rate):
    price, vega, density = closed_form(market, contract, rate)
    close = {"rtol": 0, "atol": 1e-9}
    np.testing.assert_allclose(jf.price(MODEL, market, contract), price, **close)
    found, error = map(np.asarray, jf.price_with_error(MODEL, market, contract, jf.Auto(1e-6)))
    assert (abs(found - price) <= error + 1e-13).all()
    np.testing.assert_allclose(jf.greeks(MODEL, market, contract).model.sigma, vega, **close)
    found = jf.density(MODEL, market, contract.strike, contract.maturity)
    np.testing.assert_allclose(found, density, **close)
    vol = np.asarray(jf.implied_vol(price, market, contract))
    np.testing.assert_allclose(vol[vega > 1e-3], 0.2, **close)
    batch = jf.price_batch(jf.BlackScholes(np.full(RNG.integers(2, 9), 0.2)), market, contract)
    np.testing.assert_allclose(np.asarray(batch)[-1], price, **close)
    assert np.isfinite(market.forward(contract.maturity)).all()


@pytest.mark.usefixtures("both_ways")
@pytest.mark.slow
def test_every_verb_on_every_shape():
    first, *others = cases()
    check(*first)
    with nothing_compiled():
        for case in others:
            check(*case)


@pytest.mark.usefixtures("both_ways")
@pytest.mark.slow
def test_calibration_from_one_quote_to_a_full_chain():
    def fit(count, market):
        quotes = jf.Quotes(*chain(count), implied_vol=0.25, market=market)
        assert jf.calibrate(jf.BlackScholes, quotes).model.sigma == pytest.approx(0.25)

    fit(5, MARKET)
    with nothing_compiled():
        for count in (1, 311, 12_000):
            fit(count, CURVE)


def test_the_count_sees_a_compile():
    with pytest.raises(AssertionError), nothing_compiled():
        jax.jit(lambda x: x + 1)(np.ones(7))


@pytest.mark.usefixtures("both_ways")
def test_threads_do_not_share_their_input():
    strikes, found = np.linspace(80, 120, 500), {}

    def work(sigma):
        found[sigma] = [
            jf.price(jf.BlackScholes(sigma), MARKET, jf.Call(strikes, 1)) for _ in range(50)
        ]

    threads = [threading.Thread(target=work, args=(sigma,)) for sigma in (0.1, 0.2, 0.3)]
    for action in (threading.Thread.start, threading.Thread.join):
        list(map(action, threads))
    assert len(found) == 3
    for sigma, prices in found.items():
        expected = black_scholes(100.0, strikes, 1.0, 0.03, 0.01, sigma)
        assert abs(np.array(prices) - np.array(expected)).max() < 1e-10


def test_results_are_ordinary_arrays_with_or_without_the_shortcut(monkeypatch):
    values = np.arange(6.0).reshape(2, 3).T
    quick = to_device(values)
    assert shortcuts.placer((3, 2), np.float64, None) is not jax.device_put
    monkeypatch.delattr("jaxlib.xla_client.batched_device_put")
    monkeypatch.delattr("jaxlib.xla_client.make_cpu_client")
    assert shortcuts.placer.__wrapped__((3, 2), np.float64, None) is jax.device_put
    assert shortcuts.inline_cpu.__wrapped__() is None
    monkeypatch.undo()
    assert (quick.devices(), quick.committed) == ({jax.devices()[0]}, False)
    np.testing.assert_array_equal(quick + 1, values + 1)


def test_a_direct_call_is_told_from_a_traced_one_without_jax_s_trace_state(monkeypatch):
    for home in (jax.core, jax.extend.core):
        monkeypatch.setattr(home, "get_opaque_trace_state", None, raising=False)
    is_tracing, inside = shortcuts._tracing_test.__wrapped__(), []
    jax.make_jaxpr(lambda: inside.append(is_tracing()))()
    assert [is_tracing(), *inside] == [False, True]


@pytest.mark.parametrize("verb", [jf.price, jf.price_with_error, jf.greeks])
def test_a_small_result_keeps_no_padded_buffer_alive(verb):
    def call():
        return verb(MODEL, MARKET, jf.Call([90.0, 100.0, 110.0], 1.0))

    call()
    tracemalloc.start()
    kept = [call() for _ in range(16)]
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 10_000 * len(kept)


def test_an_optax_step_from_plain_floats_compiles_once():
    optimiser, model = optax.adam(1e-3), jf.Heston(0.09, 2, np.float64(0.05), 0.6, -0.7)

    @jax.jit
    def step(model, state):
        gradient = jax.grad(lambda x: (x.v0 * x.kappa * x.theta + x.sigma * x.rho) ** 2)(model)
        updates, state = optimiser.update(gradient, state)
        return optax.apply_updates(model, updates), state

    state = model, optimiser.init(model)
    with counting() as compiles:
        for _ in range(4):
            state = step(*state)
    assert len(compiles) == 1
    assert repr(model) == "Heston(v0=0.09, kappa=2.0, theta=0.05, sigma=0.6, rho=-0.7)"
    assert type(pickle.loads(pickle.dumps(model)).v0) is float
    assert jax.tree.leaves(eqx.filter(model, eqx.is_array)) == []


@pytest.mark.parametrize(
    "model", [MODEL, jf.Heston(0.04, 1.5, 0.05, 0.6, -0.7)], ids=["flat", "Heston"]
)
def test_auto_is_requested_as_one_kernel(model):
    lowered = jax.jit(jf.price).lower(model, MARKET, jf.Call([90.0, 100.0], 1.0))
    assert "xla_cpu_small_call" in lowered.as_text()


@pytest.mark.slow
def test_the_request_takes_effect():
    compiled = jax.jit(jf.price).lower(MODEL, MARKET, jf.Call([90.0, 100.0], 1.0)).compile()
    entry = compiled.as_text().rpartition("\nENTRY")[2]
    assert "xla_cpu_small_call" in entry
    assert " while(" not in entry


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="the limit is Linux's")
def test_programs_are_released_before_mappings_run_out(monkeypatch):
    def count():
        return Path("/proc/self/maps").read_bytes().count(b"\n")

    monkeypatch.setenv("JAXFOURIER_COMPILE", "always")
    put = jf.Bermudan(110.0, 1.0, False, 4)
    expected, before = jf.price(MODEL, MARKET, put), count()
    with monkeypatch.context() as patch:
        patch.setattr(mappings, "_is_crowded", lambda: True)
        jax.jit(jf.price).trace(MODEL, MARKET, put)
    assert count() < before - 300
    assert jf.price(MODEL, MARKET, put) == expected
