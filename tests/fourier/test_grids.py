"""The grid methods' prices. One node count and one chain shape mean one compile a model."""

import math

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from benchmarks.paper import baseline
from benchmarks.paper.published import BATES, BSM, FINE_STEP, VG1, VG3
from jaxfourier.kernels.cumulants import cumulants
from jaxfourier.study.tuning import Trials
from jaxfourier.study.variants import VARIANTS, Variant

from .. import reference
from ..cases import MARKET, black_scholes

N = 4096
AT_ANY_STRIKE = [label for label in VARIANTS if label != "FFT"]
each_method = pytest.mark.parametrize("label", VARIANTS)


def grid(label, limit=800.0, width=18.0, n=N):
    return VARIANTS[label].on_grid(n, width if label == "COS-OPT" else limit)


def six(strikes, maturities):
    return jf.Call(np.array(strikes, float), np.c_[list(maturities)])


def on_host(model, market, contract, method):
    """The same formula without a compile. A test below ties it to `price`."""
    return Trials(model, market, contract, 0.0).prices(method)


@each_method
@pytest.mark.parametrize(
    ("case", "maturities"), [(BSM, (0.1, 1.0)), (BATES, (0.1, 1.0)), (VG1, (1.0, 1.0))]
)
@pytest.mark.quick_only("case0")
def test_the_papers_prices_to_ten_decimals(label, case, maturities):
    contract, expected = six(case.strikes, maturities), [case.calls[t] for t in maturities]
    for column, strike in enumerate(case.strikes):
        # A limit that puts this strike on the FFT's grid.
        turn = 2 * math.pi / (abs(math.log(strike / case.market.spot)) or 1)
        method = grid(label, limit=turn * round(700 / turn) if label == "FFT" else 800.0)
        errors = jf.price(case.model, case.market, contract, method) - np.array(expected)
        assert abs(errors[:, column]).max() < 1e-10


@each_method
def test_a_coarse_grid_gives_exactly_the_formula(label):
    contract, method = six((30.5, 50, 70.5), (0.001, 1.0)), grid(label, 12_000.0, width=2.0)
    found = jf.price(BSM.model, BSM.market, contract, method)
    np.testing.assert_allclose(on_host(BSM.model, BSM.market, contract, method), found, atol=1e-11)
    explicit = Variant(type(method), BSM.variant(label).settings).on_grid(N, 12_000.0)
    for t, row in zip((0.001, 1.0), found, strict=True):
        plain = baseline.pricer(
            method if label == "COS-OPT" else explicit, BSM.model, BSM.market, t
        )
        np.testing.assert_allclose(row, plain(contract.strike), rtol=0, atol=1e-9)
    if label not in ("DPD", "DPD-OPT"):
        exact = black_scholes(50.0, contract.strike, contract.maturity, 0.05, 0.0, 0.25)
        assert abs(found - exact).max() > 1e-3


def test_short_dated_variance_gamma_converges_as_the_paper_describes():
    def error(label, n):
        return VG1.trials([0.1]).error(VG1.variant(label).on_grid(n, 12 if "COS" in label else 6e4))

    assert error("COS-OPT", 2**11) < 5e-5
    assert error("DPD-OPT", 2**11) > 1
    assert error("CM-OPT", 2**16) > 1e-4
    for label in ("AT-OPT", "CM-OPT"):
        assert error(label, 2**18) < 5e-10
    assert 1e-6 < error("DPD-OPT", 2**18) < 1e-5


@pytest.mark.parametrize("method", [jf.CarrMadan(2**19, 2**19 * FINE_STEP), jf.COS(2**18, 10.0)])
@pytest.mark.slow
def test_set_three_with_the_defaults(method):
    found = jf.price(VG3.model, VG3.market, six(VG3.strikes, (0.1, 1.0)), method)
    np.testing.assert_allclose(found, [VG3.calls[0.1], VG3.calls[1.0]], rtol=0, atol=1e-10)


def test_set_three_with_the_papers_choices():
    trials = VG3.trials([1.0])
    assert trials.error(jf.CarrMadan(N, N * FINE_STEP, alpha=0.45)) < 1e-10
    assert trials.error(jf.CarrMadan(N, N * FINE_STEP, alpha=0.8)) == pytest.approx(0.21, rel=0.05)
    assert trials.error(jf.COS(N, 22.0, payoff="call")) > 1e-2


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("Heston", {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.6, "rho": -0.7}),
        ("Heston", {"v0": 0.04, "kappa": 1e-4, "theta": 0.05, "sigma": 0.1, "rho": 0.5}),
        ("Merton", {"sigma": 0.2, "jump_intensity": 1.0, "jump_mean": -0.1, "jump_std": 0.2}),
        # Its moment of order 2.75 is about e^170.
        ("Merton", {"sigma": 0.2, "jump_intensity": 1.0, "jump_mean": 0.0, "jump_std": 1.2}),
        ("Kou", {"sigma": 0.2, "jump_intensity": 2, "p_up": 0.3, "eta_up": 9, "eta_down": 6}),
        ("NIG", {"alpha": 9.0, "beta": -3.0, "delta": 0.6}),
        ("CGMY", {"C": 0.5, "G": 5.0, "M": 8.0, "Y": 0.9}),
    ],
)
@pytest.mark.slow
def test_every_method_with_other_models(name, parameters):
    model, contract = getattr(jf, name)(**parameters), six((70, 100, 150), (0.7, 0.7))
    k = np.log(contract.strike / 100) - 0.02 * 0.7
    expected = 100 * math.exp(-0.007) * np.array(reference.calls(name, parameters, 0.7, k), float)
    for label in AT_ANY_STRIKE:
        found = on_host(model, MARKET, contract, grid(label, 400.0, n=2**13))
        np.testing.assert_allclose(found[0], expected, rtol=0, atol=1e-9, err_msg=label)
    at_spot = on_host(model, MARKET, contract, grid("FFT", 400.0, n=2**13))[0, 1]
    assert at_spot == pytest.approx(expected[1], abs=1e-9)


@pytest.mark.parametrize(("kappa", "sigma"), [(0.0, 0.0), (2.0, 0.0), (1e-9, 1e-13), (2.0, 1e-13)])
def test_heston_as_sigma_and_kappa_vanish(kappa, sigma):
    share = -math.expm1(-kappa) / kappa if kappa else 1.0
    contract = six((70, 100, 150), (1.0, 1.0))
    volatility = math.sqrt(0.09 - 0.05 * share)
    expected = black_scholes(100.0, contract.strike, 1.0, 0.03, 0.01, volatility)
    for label in AT_ANY_STRIKE:
        found = on_host(jf.Heston(0.04, kappa, 0.09, sigma, -0.5), MARKET, contract, grid(label))
        np.testing.assert_allclose(found[0], expected, rtol=0, atol=1e-10, err_msg=label)


def test_kahl_and_jaeckels_ten_year_call():
    # Kahl and Jaeckel (2005), Not-so-complex logarithms in the Heston model.
    model, contract = jf.Heston(0.16, 1.0, 0.16, 2.0, -0.8), six((200, 200, 200), (10.0, 10.0))
    for label in AT_ANY_STRIKE:
        found = on_host(model, jf.Market(100.0), contract, grid(label, 100.0, 10.0))
        assert found[0, 0] == pytest.approx(4.95212, abs=2e-5), label


def test_lewiss_heston_calls():
    # Alan Lewis, Heston reference prices (financepress.com 2019-02-15), set 1.
    expected = [26.774758743998854, 16.070154917028834, 9.024913483457836]
    model, market = jf.Heston(0.04, 4.0, 0.25, 1.0, -0.5), jf.Market(100.0, 0.01, 0.02)
    for label in AT_ANY_STRIKE:
        found = on_host(model, market, six((80, 100, 120), (1.0, 1.0)), grid(label, 400.0))
        np.testing.assert_allclose(found[0], expected, rtol=0, atol=1e-11, err_msg=label)


class Gaussian(jf.Model):
    variance: float

    def log_cf(self, u, t):
        return -0.5 * self.variance * t * u * (u + 1j)


@pytest.mark.parametrize("label", ["DPD-OPT", "CM-OPT", "COS-OPT"])
@pytest.mark.quick_only("COS")
def test_a_model_with_only_log_cf(label):
    contract = six((70, 100, 150), (0.1, 2.0))
    expected = black_scholes(100.0, contract.strike, contract.maturity, 0.03, 0.01, 0.2)
    found = jf.price(Gaussian(0.04), MARKET, contract, grid(label))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


class LogStable(jf.LevyModel):
    """Carr and Wu's model, which has no negative moments and no variance."""

    def exponent(self, u):
        return 0.05 * (1j * u + 1e-300) ** 1.8


def test_cos_without_cumulants():
    contract = six((70, 100, 150), (1.0, 1.0))
    expected = on_host(LogStable(), MARKET, contract, jf.CarrMadan(N, 200.0, 1.0))
    errors = [
        abs(on_host(LogStable(), MARKET, contract, jf.COS(2**14, width)) - expected).max()
        for width in (10.0, 1000.0)
    ]
    assert errors[1] < 1e-4 < errors[0] < 0.1


def test_the_default_alpha_is_the_papers_where_moments_allow():
    contract = six(BATES.strikes, (0.1, 1.0))
    coarse = [jf.CarrMadan(200, 400.0, alpha) for alpha in (None, 1.75, 1.5)]
    default, same, other = (on_host(BATES.model, BATES.market, contract, m) for m in coarse)
    assert (default == same).all()
    assert abs(default - other).max() > 0.1


def test_the_default_alpha_with_almost_no_moments_above_one():
    parameters = {"sigma": 0.2, "jump_intensity": 0.01, "p_up": 0.1, "eta_up": 1.01, "eta_down": 6}
    contract = six((70, 100, 150), (1.0, 1.0))
    expected = reference.calls("Kou", parameters, 1.0, np.log(contract.strike / 100))
    found = on_host(jf.Kou(**parameters), jf.Market(100.0), contract, grid("CM-OPT", 200.0))
    np.testing.assert_allclose(found[0] / 100, np.array(expected, float), rtol=0, atol=1e-12)


@pytest.mark.parametrize("label", ["CM-OPT", "COS-OPT"])
def test_a_huge_variance(label):
    contract = six((1, 50, 1e4), (30.0, 400.0))
    method = grid(label, limit=20.0, width=8.0)
    expected = black_scholes(50.0, contract.strike, contract.maturity, 0.0, 0.0, 1.0)
    found = jf.price(jf.BlackScholes(1.0), jf.Market(50.0), contract, method)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("payoff", ["put", "call"])
@pytest.mark.parametrize("sigma", [0.0, 0.05])
@pytest.mark.slow
def test_cos_at_strikes_outside_its_interval(payoff, sigma):
    strikes = np.geomspace(1e-6, 1e6, 401)
    market, contract = jf.Market(50.0, 0.05), jf.Call(strikes, 0.01)
    found = jf.price(jf.BlackScholes(sigma), market, contract, jf.COS(64, 10.0, payoff))
    expected = black_scholes(50.0, strikes, 0.01, 0.05, 0.0, sigma + 1e-30)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-11)


def test_cumulants_match_variance_gammas_closed_form():
    sigma, nu, theta = 1.0, 0.2, 1.5
    found = cumulants(lambda p: -jnp.log(1 - nu * p * (theta + sigma**2 * p / 2)) / nu)
    fourth = 3 * (sigma**4 * nu + 2 * theta**4 * nu**3 + 4 * sigma**2 * theta**2 * nu**2)
    np.testing.assert_allclose(found, [theta, sigma**2 + nu * theta**2, fourth], rtol=1e-10)
    assert cumulants(lambda p: 0.02 * p * (p - 1))[2] == 0


@each_method
def test_maturity_zero_and_strike_zero(label):
    found = jf.price(BSM.model, BSM.market, six((0, 40, 60), (0.0, 1.0)), grid(label))
    np.testing.assert_allclose(found[0], [50, 10, 0], atol=1e-13)
    assert found[1, 0] == 50


def test_an_empty_chain():
    assert jf.price(BSM.model, BSM.market, jf.Call([], 1.0), grid("FFT")).shape == (0,)


def test_a_shuffled_flat_chain_of_calls_and_puts():
    random = np.random.default_rng(1)
    strike, is_call = random.uniform(60, 150, 200), random.random(200) < 0.5
    maturity = random.choice([0.05, 0.3, 1.0, 4.0], 200)
    calls = black_scholes(100.0, strike, maturity, 0.03, 0.01, 0.25)
    parity = 100 * np.exp(-0.01 * maturity) - strike * np.exp(-0.03 * maturity)
    found = jf.price(BSM.model, MARKET, jf.European(strike, maturity, is_call), jf.COS(64, 9.0))
    np.testing.assert_allclose(found, calls - ~is_call * parity, rtol=0, atol=1e-11)
