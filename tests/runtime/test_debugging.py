"""Valid calls work under the switches that users turn on to debug their own models."""

import contextlib
import functools

import jax
import numpy as np
import pytest

import jaxfourier as jf

from ..cases import HESTON, MARKET, ROOT

STRIKES, BLACK = np.array([90.0, 100.0, 110.0]), jf.BlackScholes(0.2)
PUT, PRICES = jf.Put(STRIKES, 1.0), np.array([3.0, 7.0, 13.0])
BARRIER = jf.Barrier(STRIKES, 1.0, True, lower=80.0, knock="in", dates=4)


class Own(jf.LevyModel):
    sigma: float

    def exponent(self, u):
        return -0.5 * self.sigma**2 * u * u


def fit():
    quotes = jf.Quotes(STRIKES, 1.0, implied_vol=[0.22, 0.2, 0.19], spot=100.0)
    return jf.calibrate(BLACK, quotes)


def refitted(fit, vols):
    return fit.refit(vols).sigma


def total(contract, *method):
    return lambda model: jf.price(model, MARKET, contract, *method).sum()


DIRECT = {
    "price": lambda: jf.price(HESTON, MARKET, PUT),
    "own model": lambda: jf.price(Own(0.2), MARKET, PUT),
    "greeks": lambda: jf.greeks(HESTON, MARKET, PUT).gamma,
    "grid": lambda: jf.price_with_error(BLACK, MARKET, PUT, jf.COS(64, 10.0))[0],
    "batch": lambda: jf.price_batch(jf.BlackScholes(STRIKES / 500), MARKET, PUT),
    "barrier": lambda: jf.price(BLACK, MARKET, BARRIER),
    "implied vol": lambda: jf.implied_vol(PRICES, MARKET, PUT),
    "American vol": lambda: jf.implied_vol(PRICES, MARKET, jf.American(STRIKES, 1.0, False)),
    "quotes": lambda: jf.read_quotes(ROOT / "jaxfourier/cli/synthetic_chain.csv").implied_vol,
    "fit": lambda: fit().model.sigma,
}
TRANSFORMED = {
    "grad": lambda: jax.grad(total(PUT))(HESTON).sigma,
    "grid's grad": lambda: jax.grad(total(PUT, jf.COS(64, 10.0)))(HESTON).sigma,
    "barrier's grad": lambda: jax.grad(total(BARRIER))(BLACK).sigma,
    "jit": lambda: jax.jit(jax.grad(total(PUT)))(Own(0.2)).sigma,
    "vmap": lambda: jax.vmap(total(PUT))(jf.BlackScholes(STRIKES / 500)),
    "vol's grad": lambda: jax.grad(lambda x: jf.implied_vol(x, MARKET, PUT).sum())(PRICES),
    "refit": lambda: jax.grad(functools.partial(refitted, fit()))(STRIKES / 500),
    "tune": lambda: jf.tune(jf.CarrMadan, HESTON, MARKET, PUT, 1e-6).n,
}


@contextlib.contextmanager
def debugging():
    with (
        jax.debug_nans(True),
        jax.debug_infs(True),
        jax.numpy_dtype_promotion("strict"),
        jax.numpy_rank_promotion("raise"),
    ):
        yield


def check(call):
    with debugging():
        found = call()
    np.testing.assert_allclose(found, call(), rtol=1e-9)


@pytest.mark.usefixtures("both_ways")
@pytest.mark.parametrize("name", DIRECT)
def test_a_direct_call(name):
    check(DIRECT[name])


@pytest.mark.slow
@pytest.mark.parametrize("name", TRANSFORMED)
def test_a_transformed_call(name):
    check(TRANSFORMED[name])
