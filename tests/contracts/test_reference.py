"""The reference prices, and the honesty of the error estimate."""

import itertools
import json

import numpy as np
import pytest

import jaxfourier as jf

from ..cases import ROOT, scale
from .support import BLACK, FELLER, HESTON, KOU, MARKET, STRIKES

CASES = json.loads((ROOT / "tests/data/paths.json").read_text("utf-8"))
GAMMA, NIG = jf.VarianceGamma(0.12, 0.2, -0.14), jf.NIG(15.0, -5.0, 0.5)
UNEVEN = [0.001, 0.002, 0.3, 0.31, 0.9]


def built(case):
    model, contract = (
        getattr(jf, case[part]["type"])(**case[part]["parameters"])
        for part in ("model", "contract")
    )
    return model, jf.Market(**case["market"]), contract


@pytest.mark.quick_only("BlackScholes")
@pytest.mark.parametrize("name", sorted({case["model"]["type"] for case in CASES}))
@pytest.mark.usefixtures("both_ways")
def test_each_price_is_within_its_estimate_and_that_within_the_tolerance(name):
    for case in (case for case in CASES if case["model"]["type"] == name):
        model, market, contract = built(case)
        for tol in (1e-4, contract._default_tol):
            found, error = jf.price_with_error(model, market, contract, jf.Auto(tol))
            assert abs(found - case["value"]) <= error + case["tolerance"], (case["id"], tol)
            assert error <= tol * scale(market, contract), (case["id"], tol)


HARD = {
    "spot beside the boundary": (KOU, MARKET, jf.American(np.arange(118.0, 130), 1, False)),
    "variance, beside the boundary": (FELLER, MARKET, jf.American(np.arange(108.0, 120), 1, False)),
    "variance, calls": (HESTON, jf.Market(100, 0.02, 0.06), jf.American(STRIKES - 10, 1, True)),
    "two boundaries": (KOU, jf.Market(100, -0.005, -0.03), jf.American(STRIKES + 15, 2, False)),
    "daily exercise": (NIG, MARKET, jf.Bermudan(STRIKES, 1, False, 252)),
    "uneven exercise": (FELLER, MARKET, jf.Bermudan(STRIKES, 1, False, UNEVEN)),
    "a hair from a continuous barrier": (KOU, MARKET, jf.Barrier(STRIKES, 1, True, 99.9)),
    "a hair from a daily barrier": (NIG, MARKET, jf.Barrier(STRIKES, 1, True, 99.99, dates=252)),
    "daily variance gamma": (GAMMA, MARKET, jf.Barrier(STRIKES, 0.5, True, 98, dates=126)),
    "uneven monitoring": (FELLER, MARKET, jf.Barrier(STRIKES, 1, False, 85, 120, dates=UNEVEN)),
    "uneven fixings": (GAMMA, MARKET, jf.Asian(STRIKES, 1, True, UNEVEN)),
    "Black-Scholes, long": (BLACK, jf.Market(100, 0.12, 0.01), jf.American(STRIKES, 20, False)),
}


@pytest.mark.quick_only("Black-Scholes")
@pytest.mark.parametrize("name", HARD)
def test_the_estimate_covers_the_distance_to_a_tighter_price(name):
    tightest = HARD[name][2]._default_tol / 10
    best, least = jf.price_with_error(*HARD[name], jf.Auto(tightest))
    for tol in (1e-3, 1e-4, 1e-5):
        found, error = jf.price_with_error(*HARD[name], jf.Auto(tol))
        assert (abs(found - best) <= error + least).all(), tol
        # An estimate that is merely huge would cover anything.
        assert tol < 1e-3 or (error <= tol * scale(*HARD[name][1:])).all()


@pytest.mark.slow
def test_single_asians_under_variance_gamma_are_within_loose_tolerances():
    rng, strikes = np.random.default_rng(0), np.linspace(70, 140, 15)
    for dates in (1, 2, 3, 5, 12, 52):
        model = jf.VarianceGamma(*rng.uniform([0.05, 0.05, -0.3], [0.4, 0.8, 0]))
        maturity = np.exp(rng.uniform(-3, 1.5))
        best, least = jf.price_with_error(model, MARKET, jf.Asian(strikes, maturity, True, dates))
        for at, tol in itertools.product(range(15), (1e-4, 1e-6)):
            asian = jf.Asian(strikes[at], maturity, True, dates)
            found, error = jf.price_with_error(model, MARKET, asian, jf.Auto(tol))
            assert abs(found - best[at]) <= max(error, tol * scale(MARKET, asian)) + least[at]


def test_a_tolerance_out_of_reach_warns():
    with pytest.warns(jf.AccuracyWarning):
        jf.price(BLACK, MARKET, jf.Barrier(100, 1, True, 90), jf.Auto(1e-13))
