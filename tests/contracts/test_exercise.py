"""American and Bermudan options, and cash dividends."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import norm

import jaxfourier as jf

from ..cases import black_scholes
from .support import (
    BLACK,
    FELLER,
    KOU,
    MARKET,
    RATE,
    SIGMA,
    SPOT,
    STRIKES,
    YIELD,
    lognormal,
    price,
    tree,
)

MODELS = [pytest.param(model, id=type(model).__name__) for model in (BLACK, KOU, FELLER)]
CASH = [(0.25, 2.0), (0.75, 3.0), (1.25, 2.0)]
PAYING = jf.Market(SPOT, RATE, jf.Dividends(*np.transpose(CASH)))


@pytest.mark.quick_only("BlackScholes")
@pytest.mark.parametrize("model", MODELS)
def test_more_rights_are_worth_more(model):
    rng = np.random.default_rng(1)
    for is_call in (True, False):
        market = jf.Market(SPOT, *rng.uniform(0, 0.08, 2))
        terms = rng.uniform(60, 150, 12), rng.uniform(0.2, 2), is_call
        contracts = [jf.European(*terms), *(jf.Bermudan(*terms, n) for n in (1, 3, 12))]
        european, once, *more = (price(contract, model, market) for contract in contracts)
        american = price(jf.American(*terms), model, market, 1e-4)
        np.testing.assert_allclose(once, european, atol=1.5e-6)
        assert (np.diff([once, *more], axis=0) > -3e-6).all()
        assert (american > more[-1] - 1.5e-2).all()
        assert (american >= (1 if is_call else -1) * (SPOT - terms[0])).all()


@pytest.mark.quick_only("BlackScholes")
@pytest.mark.parametrize("model", MODELS)
def test_a_call_without_dividends_is_european(model):
    american, european = (
        price(kind(STRIKES, 1, True), model, jf.Market(SPOT, RATE))
        for kind in (jf.American, jf.European)
    )
    np.testing.assert_allclose(american, european, atol=1e-3)


def test_two_dates_agree_with_quadrature():
    def at_first_date(z):
        drift = RATE - YIELD - SIGMA**2 / 2
        x = np.log(SPOT) + drift * 0.3 + SIGMA * np.sqrt(0.3) * z
        waiting = np.exp(-RATE * 0.7) * lognormal(x + drift * 0.7, SIGMA**2 * 0.7, 110, False)
        return np.exp(-RATE * 0.3) * max(waiting, 110 - np.exp(x)) * norm.pdf(z)

    expected = quad(at_first_date, -9, 9, epsabs=1e-10, limit=200)[0]
    # Maturity is a date, whether or not it is listed.
    for dates in ([0.3, 1], [0.3]):
        assert price(jf.Bermudan(110, 1, False, dates)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("strike", "is_call", "rate", "dividend"),
    [(110, False, 0.05, 0.02), (90, True, 0.02, 0.07), (125, False, -0.005, -0.04)],
)
def test_americans_agree_with_a_tree(strike, is_call, rate, dividend):
    found = price(jf.American(strike, 1, is_call), market=jf.Market(SPOT, rate, dividend))
    assert found == pytest.approx(tree(strike, 1, is_call, rate, dividend), abs=2e-3)


@pytest.mark.parametrize("is_call", [True, False])
def test_cash_dividends_agree_with_a_tree(is_call):
    expected = [tree(strike, 1, is_call, RATE, cash=CASH) for strike in STRIKES]
    found = price(jf.American(STRIKES, 1, is_call), market=PAYING)
    np.testing.assert_allclose(found, expected, atol=3e-3)


def test_cash_dividends_come_out_of_a_europeans_spot():
    escrowed = SPOT - sum(amount * np.exp(-RATE * time) for time, amount in CASH[:2])
    expected = black_scholes(escrowed, STRIKES, 1.0, RATE, 0.0, SIGMA)
    np.testing.assert_allclose(price(jf.Call(STRIKES, 1), market=PAYING), expected, atol=1e-10)


def test_cash_dividends_survive_the_model_file(tmp_path):
    jf.save_model(tmp_path / "model.json", BLACK, PAYING)
    found = jf.load_model(tmp_path / "model.json")[1].dividend
    assert (type(found), list(zip(found.times, found.amounts, strict=True))) == (jf.Dividends, CASH)


def test_a_flat_curve_is_its_rate():
    curved = jf.Market(SPOT, jf.Curve([0.5, 2], [RATE, RATE]), jf.Curve([1], [YIELD]))
    puts = jf.American(STRIKES, 1, False)
    np.testing.assert_allclose(price(puts, market=curved), price(puts), atol=1.1e-3)


def test_maturity_zero_and_a_date_today_give_the_payoff():
    assert list(price(jf.American(STRIKES, 0, False))) == [0, 0, 10]
    assert list(price(jf.Bermudan(STRIKES, 0, True, 4))) == [10, 0, 0]
    assert price(jf.Bermudan(200, 1, False, [0, 0.5])) == 100


@pytest.mark.slow
def test_implied_vols_return_the_models_and_differentiate():
    rng = np.random.default_rng(2)
    maturity, vol = rng.uniform(0.05, 3, 40), 0.3
    strike = SPOT * np.exp(0.1 * np.sqrt(maturity) * rng.normal(size=40))
    chain = jf.American(strike, maturity, rng.random(40) < 0.5)
    for market, contracts in ((MARKET, chain), (PAYING, jf.American(STRIKES, 1, False))):
        prices = price(contracts, jf.BlackScholes(vol), market)
        np.testing.assert_allclose(jf.implied_vol(prices, market, contracts), vol, atol=1e-4)
    put = jf.American(105.0, 1.0, False)
    slope = jax.grad(lambda value: jf.implied_vol(value, MARKET, put))(price(put))
    up, down = (price(put, jf.BlackScholes(SIGMA + step)) for step in (1e-3, -1e-3))
    assert slope == pytest.approx(2e-3 / (up - down), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("model", MODELS)
def test_american_gamma_is_smooth_across_strikes(model):
    gamma = jf.greeks(model, MARKET, jf.American(np.linspace(90, 105, 31), 1, False)).gamma
    assert (gamma > 0).all()
    assert abs(np.diff(gamma, 3)).max() < 1e-3 * gamma.max()


@pytest.mark.slow
def test_a_stepped_gamma_holds_near_the_exercise_boundary():
    near = jf.American(np.array([118.0, 120.0, 122.0, 124.0, 125.0]), 1, False)
    stepped = jf.greeks(jf.Kou(SIGMA, 0.0, 0.3, 40.0, 12.0), MARKET, near).gamma
    # Black-Scholes has a solver of its own, on the boundary's integral equation.
    np.testing.assert_allclose(stepped, jf.greeks(BLACK, MARKET, near).gamma, rtol=3e-3)
    assert (stepped > 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("twin", "farthest_gap", "rtol"),
    [
        (jf.Kou(SIGMA, 0.0, 0.3, 40.0, 12.0), 0.035, 0.04),
        (jf.Heston(SIGMA**2, 1.5, SIGMA**2, 0.01, 0.0), 0.05, 0.08),
    ],
    ids=["Kou", "Heston"],
)
def test_gamma_at_the_exercise_boundary_is_right_or_withheld(twin, farthest_gap, rtol):
    strikes = np.arange(120, 131, 0.05)
    puts = jf.American(strikes, 1, False)
    expected = np.asarray(jf.greeks(BLACK, MARKET, puts).gamma)
    with pytest.warns(jf.AccuracyWarning, match="gamma is NaN .* exercise boundary"):
        greeks = jf.greeks(twin, MARKET, puts)
    gap = np.log(strikes[expected > 0].max() / strikes) / SIGMA
    is_given = np.isfinite(greeks.gamma)
    assert is_given[abs(gap) > farthest_gap].all()
    is_judged = is_given & (abs(gap) > 0.005)  # The boundary's own place is no surer.
    np.testing.assert_allclose(
        greeks.gamma[is_judged], expected[is_judged], atol=rtol * expected.max()
    )
    assert np.isfinite(greeks.delta).all()


@pytest.mark.slow
def test_a_pure_jump_gamma_rises_to_the_exercise_boundary():
    strikes = np.arange(119, 121.16, 0.05)
    with pytest.warns(jf.AccuracyWarning, match="gamma is NaN"):
        greeks = jf.greeks(
            jf.NIG(15.0, -5.0, 0.5), jf.Market(SPOT, 0.05, 0.01), jf.American(strikes, 1, False)
        )
    gamma = np.asarray(greeks.gamma)
    given = gamma[np.isfinite(gamma) & (greeks.price > strikes - SPOT)]
    assert len(given) > 25
    assert (np.diff(given) > 0).all()
