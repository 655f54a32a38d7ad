"""One process can go from double precision to single, as a test of a GPU's numbers does."""

import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.core.settings import enable_x64

from ..cases import HESTON, MARKET

STRIKES, LOOSE = np.array([90.0, 100.0, 110.0]), jf.Auto(1e-4)
BLACK, PUT = jf.BlackScholes(0.2), jf.Put(STRIKES, 1.0)
BERMUDAN, AMERICAN = jf.Bermudan(STRIKES, 1.0, False, 3), jf.American(STRIKES, 1.0, False)


def fit():
    return jf.calibrate(BLACK, jf.Quotes(STRIKES, 1.0, implied_vol=[0.22, 0.2, 0.19], spot=100.0))


def pricing(model, contract, method=LOOSE):
    return lambda: jf.price(model, MARKET, contract, method)


CALLS = {
    "fit": lambda: 100 * fit().model.sigma,
    "refit": lambda: 100 * fit().refit(STRIKES / 500).sigma,
    "greeks": lambda: 100 * jf.greeks(HESTON, MARKET, PUT, LOOSE).delta,
    "rough": pricing(jf.RoughHeston(0.04, 1.5, 0.05, 0.4, -0.6, 0.2), PUT),
    "three halves": pricing(jf.ThreeHalves(0.04, 20.0, 0.05, 5.0, -0.7), PUT),
    "grid": pricing(HESTON, PUT, jf.FFT(1024, 200.0)),
    "Bermudan": pricing(HESTON, BERMUDAN),
    "American": pricing(BLACK, AMERICAN),
    "barrier": pricing(HESTON, jf.Barrier(STRIKES, 1.0, True, lower=80.0, dates=3)),
    "Asian": pricing(BLACK, jf.Asian(STRIKES, 1.0, True, 3)),
    "American vol": lambda: 100 * jf.implied_vol([3.0, 7.0, 13.0], MARKET, AMERICAN),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.quick_only("greeks")
def test_single_precision_after_double(name, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", "never")
    monkeypatch.setenv("JAXFOURIER_CACHE", "off")
    expected = CALLS[name]()
    with enable_x64(False):
        np.testing.assert_allclose(CALLS[name](), expected, atol=0.02)
