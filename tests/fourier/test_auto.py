"""The default method's accuracy, and the honesty of its error estimate."""

import jax
import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxfourier as jf

from .. import reference
from ..cases import EDGE_CASES, NAMES, STRESS, nine, rows_of, scale, unpack
from ..published import FIGURES

UNIT = jf.Market(1.0)
WIDE_STRIKES = np.array([1e-8, 1e-3, 0.5, 0.99, 1.0, 1.002, 2.0, 100.0, 1e4])
HOUR = 1 / 8760


def trusted(model, market, contract, tol=1e-12):
    """Prices whose error estimate is within the tolerance."""
    prices, errors = map(np.asarray, jf.price_with_error(model, market, contract, jf.Auto(tol)))
    assert (errors <= tol * scale(market, contract)).all()
    return prices


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.usefixtures("both_ways")
def test_stress_set_and_edge_cases(name):
    for row in rows_of(name, STRESS + EDGE_CASES):
        model, market, calls = unpack(row)
        error = abs(trusted(model, market, calls) - np.resize(row["call"], 9))
        assert (error <= 1e-12 * scale(market, calls)).all(), row


@pytest.mark.slow
def test_the_default_under_jit():
    price = jax.jit(jf.price)
    for row in rows_of("Bates"):
        model, market, calls = unpack(row)
        assert (
            abs(price(model, market, calls) - np.array(row["call"])) <= 1e-12 * scale(market, calls)
        ).all()


@pytest.mark.parametrize("name", NAMES)
def test_fresh_draws_against_the_slow_reference(name):
    rng = np.random.default_rng(2)
    for t in np.geomspace(1e-4, 3 if name in ("Bates", "Merton") else 30, 6):
        params = reference.draw(name, rng)
        strikes = np.exp(0.3 * np.sqrt(t) * rng.normal(size=9) * np.geomspace(0.01, 3, 9))
        found = trusted(getattr(jf, name)(**params), UNIT, nine(strikes, t))
        error = abs(found - reference.calls(name, params, t, np.log(strikes)))
        assert (error <= 1e-12 * np.maximum(1, strikes)).all(), (params, t)


@pytest.mark.usefixtures("both_ways")
def test_published_calls_and_puts():
    figures = [figure for figure in FIGURES if figure.kind in ("call", "put")]
    assert len(figures) > 80
    for figure in figures:
        option = nine([figure.strike], figure.maturity, figure.kind == "call")
        error = abs(trusted(figure.model, figure.market, option) - figure.value)
        assert (error <= figure.tolerance + 1e-12 * scale(figure.market, option)).all(), figure


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=25, deadline=None, derandomize=True, database=None)
@given(seed=st.integers(0, 2**32), t=st.floats(1e-4, 30), units=st.floats(1e-6, 1e6))
@pytest.mark.quick_only("Heston")
def test_prices_are_free_of_arbitrage(name, seed, t, units):
    rng = np.random.default_rng(seed)
    model = getattr(jf, name)(**reference.draw(name, rng))
    market = jf.Market(100.0, rng.uniform(-0.01, 0.08), rng.uniform(0, 0.05))
    strikes = 100 * np.exp(np.sort(rng.normal(size=9)) * np.sqrt(t) * rng.uniform(0.05, 1))
    calls, puts = (trusted(model, market, nine(strikes, t, side)) for side in (True, False))
    asset, cash = 100 * np.exp(-market.dividend * t), strikes * np.exp(-market.rate * t)
    slack = 2e-12 * np.maximum(asset, cash)

    assert (abs(calls - puts - (asset - cash)) <= slack).all()
    assert min(calls.min(), puts.min()) >= 0
    assert (calls <= asset + slack).all()
    assert (calls >= asset - cash - slack).all()
    assert (np.diff(calls) <= slack[1:]).all()
    share = np.diff(strikes)[1:] / (strikes[2:] - strikes[:-2])
    assert (calls[1:-1] <= share * calls[:-2] + (1 - share) * calls[2:] + slack[2:]).all()

    rescaled = jf.Market(100 * units, market.rate, market.dividend)
    assert (abs(trusted(model, rescaled, nine(strikes * units, t)) / units - calls) <= slack).all()
    among_others = trusted(model, market, nine([strikes[4], *100 * WIDE_STRIKES[:8]], t))
    assert abs(among_others[0] - calls[4]) <= slack[4]


def heston(v0, kappa, sigma, rho):
    return {"v0": v0, "kappa": kappa, "theta": 0.04, "sigma": sigma, "rho": rho}


def merton(sigma, intensity, mean, std):
    return {"sigma": sigma, "jump_intensity": intensity, "jump_mean": mean, "jump_std": std}


HARD = {
    "Heston": [
        (heston(0.04, 1.5, 0.6, -1), 1),
        (heston(0.04, 1.5, 0.6, 1), 50),
        (heston(0.001, 0.1, 3, 1), 0.1),
        (heston(0.001, 0.1, 3, -1), HOUR),
        (heston(0, 0.5, 2, 0.9), 50),
    ],
    "Merton": [
        (merton(1e-3, 1, -0.2, 0), 0.25),
        (merton(1e-2, 3, 0.1, 0), HOUR),
        (merton(1e-3, 2, -0.3, 0), 50),
        (merton(1e-5, 1, -0.2, 1e-3), 1),
        (merton(0, 1, -0.2, 0.1), 1),
    ],
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.quick_only("Heston")
def test_hard_inputs_meet_every_tolerance(name):
    for params, t in HARD[name]:
        expected = reference.calls(name, params, t, np.log(WIDE_STRIKES))
        for tol in (1e-4, 1e-8, 1e-12):
            found = trusted(getattr(jf, name)(**params), UNIT, nine(WIDE_STRIKES, t), tol)
            assert (abs(found - expected) <= tol * np.maximum(1, WIDE_STRIKES)).all(), (params, tol)


@pytest.mark.slow
def test_a_tolerance_out_of_reach_is_never_passed_in_silence():
    # Fixed jumps and no diffusion put the price on a lattice, whose transform never decays.
    params = merton(0, 1, -0.2, 0)
    atom = np.exp(-0.2 - np.expm1(-0.2))
    model, calls = jf.Merton(**params), nine([atom, 0.9, 1.1], 1.0)
    prices, errors = jf.price_with_error(model, UNIT, calls)
    wrong = abs(prices - reference.calls("Merton", params, 1, np.log(calls.strike)))
    assert wrong[0] > 1e-12
    assert (wrong <= errors).all()
    assert (errors < 1e-4).all()

    with pytest.warns(jf.AccuracyWarning, match=r"may be off by .* looser tolerance") as caught:
        np.testing.assert_array_equal(jf.price(model, UNIT, calls), prices)
    assert caught[0].filename == __file__
    assert np.isnan(jax.jit(jf.price)(model, UNIT, calls)).all()


def test_variance_gamma_at_its_singular_peak():
    params = {"sigma": 0.12, "nu": 0.5, "theta": -0.14}
    peak = 0.01 * np.log1p(0.5 * (0.14 - 0.12**2 / 2)) / 0.5
    k = peak + np.array([0, 1e-15, -1e-12, 1e-10, -1e-8, 1e-6, -1e-5, 1e-4, 0.01])
    found = trusted(jf.VarianceGamma(**params), UNIT, nine(np.exp(k), 0.01))
    assert abs(found - reference.calls("VarianceGamma", params, 0.01, k)).max() < 1e-12


def test_relative_accuracy_on_spanderens_prices():
    figures = [f for f in FIGURES if "Spanderen" in f.source and f.value > 1e-30]
    assert len(figures) == 16
    for figure in figures:
        option = jf.European(figure.strike, figure.maturity, figure.kind == "call")
        found = jf.price(figure.model, figure.market, option, jf.Auto(rtol=1e-9))
        assert abs(found / figure.value - 1) < 1e-9, figure


def test_relative_accuracy_beside_a_moment_explosion():
    params = heston(0.0055, 1.2, 2.4, -0.26) | {"theta": 0.56} | merton(2.4, 1.6, 0.09, 0.034)
    put = jf.European(np.exp(-0.4), 0.026, False)
    found = jf.price(jf.Bates(**params), UNIT, put, jf.Auto(rtol=1e-9))
    z = np.arange(0, 20_000, 0.2) + 35j
    terms = np.exp(reference.log_cf("Bates", params, z, 0.026) - 0.4 * (1 - 1j * z)) / (
        z * (z + 1j)
    )
    assert found == pytest.approx(-np.trapezoid(terms.real, dx=0.2) / np.pi, rel=1e-9, abs=0)


@pytest.mark.parametrize("sigma", [1e-4, 0.05, 2.0])
def test_relative_accuracy_far_into_both_wings(sigma):
    strikes = np.exp(sigma * np.linspace(-32, 36, 35))
    maturities = np.resize([1.0, 1.5], 35)
    option = jf.European(strikes, maturities, strikes >= 1)
    found = jf.price(jf.BlackScholes(sigma), UNIT, option, jf.Auto(rtol=1e-10))
    with mpmath.workdps(40):
        for price, strike, t in zip(np.array(found), strikes, maturities, strict=True):
            sign, width = 1 if strike >= 1 else -1, sigma * mpmath.sqrt(t)
            d1 = width / 2 - mpmath.log(strike) / width
            exact = sign * (mpmath.ncdf(sign * d1) - strike * mpmath.ncdf(sign * (d1 - width)))
            assert abs(price / exact - 1) < 1e-10


@pytest.mark.parametrize("tol", [0, -1e-6, float("nan"), 1, [1e-6]])
def test_bad_tolerances_are_refused(tol):
    with pytest.raises(ValueError, match="tol"):
        jf.Auto(tol)
