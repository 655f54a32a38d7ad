"""Barriers, Asians, forward starts and variance swaps."""

import jax
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import hyp1f1
from scipy.stats import norm

import jaxfourier as jf

from ..cases import black_scholes
from .support import (
    BLACK,
    FELLER,
    HESTON,
    KOU,
    MARKET,
    RATE,
    SIGMA,
    SPOT,
    STRIKES,
    YIELD,
    continuous_knock_out,
    heston_paths,
    lognormal,
    price,
)

MODELS = [pytest.param(model, id=type(model).__name__) for model in (BLACK, KOU, FELLER)]
SIDES = np.array([[True], [False]])
TERMS = STRIKES, 1.0, SIDES


@pytest.mark.quick_only("BlackScholes")
@pytest.mark.parametrize("model", MODELS)
def test_barriers_keep_their_order(model):
    vanilla = price(jf.European(*TERMS), model)
    # Watched only at maturity, a knock-in is a sum of digitals, which another engine prices.
    cash, shares = (
        price(jf.Digital([85, 125], 1.0, [False, True], pays), model) for pays in ("cash", "asset")
    )
    beyond = [shares[1] - STRIKES * cash[1], STRIKES * cash[0] - shares[0]]
    expected = np.array(beyond) + 2 * (np.exp(-RATE) - cash.sum())
    np.testing.assert_allclose(
        price(jf.Barrier(*TERMS, 85, 125, "in", 1, 2), model), expected, atol=2e-6
    )
    far = price(jf.Barrier(*TERMS, 1e-6, 1e6, dates=4), model)
    np.testing.assert_allclose(far, vanilla, atol=1.1e-6)
    by_dates = [price(jf.Barrier(*TERMS, 85, dates=n), model, tol=1e-4) for n in (2, 8, None)]
    assert (np.diff([vanilla, *by_dates], axis=0) < 0).all()


@pytest.mark.quick_only("BlackScholes")
@pytest.mark.parametrize("model", MODELS)
def test_means_and_later_starts_have_the_vanilla_as_a_limit(model):
    vanilla = price(jf.European(*TERMS), model)
    for average, error in (("arithmetic", 1.1e-6), ("geometric", 2e-10)):
        np.testing.assert_allclose(price(jf.Asian(*TERMS, 1, average), model), vanilla, atol=error)
    at_once = price(jf.ForwardStart(STRIKES / SPOT, 1, SIDES, 0), model)
    np.testing.assert_allclose(at_once, vanilla, atol=2e-10)
    gap = price(jf.Asian(*TERMS, 6), model) - price(jf.Asian(*TERMS, 6, "geometric"), model)
    assert (gap[0] > 0).all()
    assert (gap[1] < 0).all()


@pytest.mark.parametrize(
    ("is_call", "lower", "upper", "rebate"),
    [(True, 90, None, 0), (False, None, 108, 3), (True, 80, 130, 1), (True, 99.95, None, 0)],
)
def test_continuous_barriers_agree_with_the_method_of_images(is_call, lower, upper, rebate):
    expected = [continuous_knock_out(k, 1, is_call, lower, upper, rebate) for k in STRIKES]
    found = price(jf.Barrier(STRIKES, 1, is_call, lower, upper, rebate=rebate))
    np.testing.assert_allclose(found, expected, atol=1e-3)


@pytest.mark.parametrize("is_call", [True, False])
def test_a_knock_in_agrees_with_the_integral_over_its_first_date(is_call):
    """On the second of two dates it is a Black-Scholes payoff, cut at the barrier if not yet in."""
    lower, rebate, strike = 92.0, 1.5, 97.0
    drift, width = (RATE - YIELD - SIGMA**2 / 2) / 2, SIGMA * np.sqrt(0.5)

    def given_first(z):
        mean = np.log(SPOT) + 2 * drift + width * z
        vanilla = lognormal(mean, width**2, strike, is_call)
        if mean - drift <= np.log(lower):
            return vanilla * norm.pdf(z)
        hit = norm.cdf((np.log(lower) - mean) / width)
        below = 0 if is_call else lognormal(mean, width**2, lower, False) + (strike - lower) * hit
        return (below + rebate * (1 - hit)) * norm.pdf(z)

    edge = (np.log(lower / SPOT) - drift) / width
    expected = np.exp(-RATE) * quad(given_first, -12, 12, points=[edge], epsabs=1e-11)[0]
    found = price(jf.Barrier(strike, 1.0, is_call, lower, None, "in", 2, rebate))
    assert found == pytest.approx(expected, abs=1e-6)


def gamma_by_images(lower):
    bumped = [
        continuous_knock_out(90, 1, True, lower, None, spot=SPOT + h) for h in (-0.02, 0, 0.02)
    ]
    return np.diff(bumped, 2)[0] / 0.02**2


@pytest.mark.slow
def test_gamma_beside_a_continuous_barrier_is_right_or_withheld():
    lower = np.array([90, 98, 99, 99.3, 99.95])
    with pytest.warns(jf.AccuracyWarning, match="gamma is NaN for 1 of 5"):
        greeks = jf.greeks(BLACK, MARKET, jf.Barrier(90, 1, True, lower))
    np.testing.assert_allclose(greeks.gamma[:4], [gamma_by_images(x) for x in lower[:4]], atol=5e-4)
    assert np.isnan(greeks.gamma[4])
    assert np.isfinite(greeks.delta).all()


@pytest.mark.slow
def test_a_second_derivative_by_the_spot_is_refined_like_gamma():
    def value(spot):
        return jf.price(BLACK, jf.Market(spot, RATE, YIELD), jf.Barrier(90, 1, True, 99.3))

    assert jax.grad(jax.grad(value))(SPOT) == pytest.approx(gamma_by_images(99.3), abs=5e-4)


def test_a_spot_beyond_a_continuous_barrier_has_knocked():
    assert price(jf.Barrier(90, 1, True, 100, rebate=2)) == pytest.approx(2 * np.exp(-RATE))
    knocked_in = price(jf.Barrier(90, 1, True, upper=95, knock="in", rebate=2))
    assert knocked_in == pytest.approx(float(black_scholes(SPOT, 90, 1, RATE, YIELD, SIGMA)))
    assert price(jf.Barrier(90, 1, True, 101, dates=4)) > 1


def test_a_geometric_mean_is_lognormal_on_any_dates_and_curve():
    times, past = np.array([0.1, 0.15, 0.6, 0.9]), np.array([95.0, 103.0])
    market = jf.Market(SPOT, jf.Curve([0.3, 1], [0.01, 0.06]), YIELD)
    logs = np.log(market.forward(times)) - SIGMA**2 * times / 2
    variance = SIGMA**2 * np.minimum.outer(times, times).sum() / 36
    expected = np.exp(-0.06) * lognormal(
        (logs.sum() + np.log(past).sum()) / 6, variance, *TERMS[::2]
    )
    found = price(jf.Asian(*TERMS, times, "geometric", past), market=market)
    np.testing.assert_allclose(found, expected, atol=1e-10)


def test_past_fixings_can_make_exercise_certain():
    times = np.arange(1, 5) / 4
    mean = (600 + (SPOT * np.exp((RATE - YIELD) * times)).sum()) / 6
    found = price(jf.Asian(90, 1, [True, False], 4, past=[300, 300]))
    np.testing.assert_allclose(found, [np.exp(-RATE) * (mean - 90), 0], atol=1e-9)
    assert price(jf.Asian(90, 1, True, [], past=[95, 105])) == pytest.approx(10 * np.exp(-RATE))


def test_a_forward_start_is_a_shorter_option_and_implies_its_vol():
    later = jf.ForwardStart(STRIKES / SPOT, 1.5, True, 0.5)
    expected = np.exp(-YIELD * 0.5) * black_scholes(SPOT, STRIKES, 1, RATE, YIELD, SIGMA)
    np.testing.assert_allclose(price(later), expected, atol=1e-10)
    np.testing.assert_allclose(jf.implied_vol(price(later), MARKET, later), SIGMA, atol=1e-10)


def test_variance_swaps_agree_with_closed_forms():
    drift = RATE - YIELD - SIGMA**2 / 2
    assert jf.variance_swap(BLACK, MARKET, 2, 8) == pytest.approx(SIGMA**2 + drift**2 / 4, 1e-12)
    maturity = np.array([0.1, 1, 5])
    expected = 0.05 + 0.01 * np.expm1(-1.5 * maturity) / (1.5 * maturity)
    np.testing.assert_allclose(jf.variance_swap(FELLER, MARKET, maturity), expected, rtol=1e-11)


@pytest.mark.slow
def test_a_variance_swap_with_many_dates_nears_the_continuous_one():
    maturity = np.array([0.1, 1, 5])
    expected = 0.05 + 0.01 * np.expm1(-1.5 * maturity) / (1.5 * maturity)
    found = jf.variance_swap(FELLER, MARKET, maturity, 9999)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def _mean_reverting(start, speed, level):
    return lambda t: level + (start - level) * np.exp(-speed * t)


def _three_halves(t):
    """1 / v is a square-root process, of speed 20 * 0.05 and drift 20 + 5^2."""
    scale = 25 * -np.expm1(-t) / 4
    return hyp1f1(1, 3.6, -np.exp(-t) / (0.08 * scale)) / (scale * 5.2)


VARIANCE_RATES = {
    jf.ThreeHalves(0.04, 20.0, 0.05, 5.0, -0.7): _three_halves,
    jf.SchobelZhu(0.3, 2.0, 0.2, 0.3, -0.5): lambda t: (
        _mean_reverting(0.3, 2, 0.2)(t) ** 2 + _mean_reverting(0, 4, 0.09 / 4)(t)
    ),
    jf.RoughHeston(0.09, 1.5, 0.04, 0.4, -0.6, 0.5): _mean_reverting(0.09, 1.5, 0.04),
    # Jumps of -0.1 - Z, with Z of mean 0.05, have a mean square of 0.15^2 + 0.1^2 + 0.05^2.
    jf.SVCJ(0.04, 2.0, 0.05, 0.5, -0.6, 0.8, -0.1, 0.1, 0.05, -1.0): lambda t: (
        _mean_reverting(0.04, 2, 0.07)(t) + 0.8 * 0.035
    ),
    jf.BNS(0.04, 1.5, 1.2, 20.0, -2.0): lambda t: _mean_reverting(0.04, 1.5, 0.06)(t) + 1.8 * 0.02,
    jf.CIRClock(BLACK, 2.0, 1.0, 0.5, 0.7): _mean_reverting(0.08, 1, 0.02),
}


@pytest.mark.slow
@pytest.mark.parametrize("model", VARIANCE_RATES, ids=lambda model: type(model).__name__)
def test_further_models_have_a_continuous_variance_swap(model):
    expected = quad(VARIANCE_RATES[model], 0, 2)[0] / 2
    assert jf.variance_swap(model, MARKET, 2.0) == pytest.approx(expected, rel=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("model", [HESTON, FELLER], ids=["Heston", "Feller"])
def test_heston_agrees_with_simulated_paths(model):
    times = np.arange(1, 13) / 12
    paths = heston_paths(model, times)
    is_alive, returns = (paths > 90).all(axis=0), np.diff(np.log(paths / SPOT), axis=0, prepend=0)
    payoffs = [
        (jf.Barrier(100, 1, True, 90, dates=12), is_alive * (paths[-1] - 100)),
        (jf.Barrier(100, 1, False, 90, knock="in", dates=12), ~is_alive * (100 - paths[-1])),
        (jf.Asian(100, 1, True, 12), paths.mean(axis=0) - 100),
        (jf.Asian(100, 1, False, 12, "geometric"), 100 - np.exp(np.log(paths).mean(axis=0))),
        (jf.ForwardStart(1, 1, True, 0.5), paths[-1] - paths[5]),
    ]
    samples = [(price(c, model), np.exp(-RATE) * np.maximum(gain, 0)) for c, gain in payoffs]
    samples.append((jf.variance_swap(model, MARKET, 1, 12), (returns**2).sum(axis=0)))
    for found, sample in samples:
        assert abs(found - sample.mean()) < 4 * sample.std() / np.sqrt(len(sample))
