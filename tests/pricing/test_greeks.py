"""Derivatives, digitals and densities."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxfourier as jf

from .. import reference
from ..cases import HESTON, MARKET, NAMES, altered, black_scholes, nine, rows_of, unpack
from ..published import FIGURES

UNIT = jf.Market(1.0)
STRIKES = np.array([0.01, 0.5, 0.8, 0.95, 1.0, 1.05, 1.3, 2.0, 50.0])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.quick_only("Heston")
def test_delta_and_gamma_on_the_stress_set(name):
    for row in rows_of(name):
        greeks = jf.greeks(*unpack(row))
        delta, gamma = np.array(row["delta"], float), np.array(row["gamma"], float)
        assert np.isfinite(greeks.gamma).all()
        assert np.nanmax(abs(greeks.delta - delta)) < 1e-9, row
        assert np.nanmax(abs(greeks.gamma - gamma) / np.maximum(gamma, 1 / row["spot"])) < 1e-7, row


def slope(function, x, step=1e-5):
    """A fourth-order forward difference, which also works at a lower bound."""
    weights = np.array([-25, 48, -36, 16, -3]) / 12
    return sum(w * function(x + n * step) for n, w in enumerate(weights)) / step


def assert_sensitivities(name, params, t, nudged=None):
    greeks = jf.greeks(getattr(jf, name)(**params), UNIT, nine(STRIKES, t))
    params = params | (nudged or {})

    def calls(t=t, **changes):
        return reference.calls(name, params | changes, t, np.log(STRIKES))

    for key, value in params.items():
        expected = slope(lambda x, key=key: calls(**{key: x}), value)
        np.testing.assert_allclose(getattr(greeks.model, key), expected, atol=2e-9, err_msg=key)
    np.testing.assert_allclose(greeks.theta, -slope(calls, t), atol=2e-9)


TYPICAL = {
    "BlackScholes": {"sigma": 0.2},
    "Heston": vars(HESTON),
    "Bates": vars(HESTON) | {"jump_intensity": 0.1, "jump_mean": -0.1, "jump_std": 0.15},
    "Merton": {"sigma": 0.15, "jump_intensity": 0.4, "jump_mean": -0.2, "jump_std": 0.1},
    "Kou": {"sigma": 0.15, "jump_intensity": 2, "p_up": 0.3, "eta_up": 20, "eta_down": 7},
    "NIG": {"alpha": 15, "beta": -5, "delta": 0.5},
    "CGMY": {"C": 0.3, "G": 4, "M": 9, "Y": 0.7},
    "VarianceGamma": {"sigma": 0.12, "nu": 0.6, "theta": -0.14},
}


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.quick_only("Heston")
def test_parameter_sensitivities_match_differences(name):
    assert_sensitivities(name, TYPICAL[name], 0.25)


@pytest.mark.parametrize(
    ("name", "edge"),
    [
        ("Heston", {"sigma": 0}),
        ("Heston", {"kappa": 0}),
        ("Heston", {"rho": -1}),
        ("Merton", {"jump_intensity": 0, "sigma": 0.02}),
        ("Merton", {"jump_std": 0}),
        ("Kou", {"jump_intensity": 0, "sigma": 0.02}),
        ("Kou", {"p_up": 0, "eta_up": 2}),
    ],
)
@pytest.mark.quick_only("Heston")
def test_parameter_sensitivities_at_the_edges(name, edge):
    # The textbook formulas divide by these zeros.
    nudged = {key: 1e-13 for key, value in edge.items() if value == 0}
    assert_sensitivities(name, TYPICAL[name] | edge, 0.25, nudged)


def test_heston_with_neither_reversion_nor_noise_has_black_scholes_sensitivities():
    found = jf.greeks(jf.Heston(0.04, 0, 0.09, 0, -0.7), UNIT, nine(STRIKES, 2.0)).model
    by_variance = jax.jacfwd(lambda v: black_scholes(1.0, STRIKES, 2.0, 0, 0, jnp.sqrt(v)))(0.04)
    np.testing.assert_allclose(found.v0, by_variance, atol=1e-10)
    np.testing.assert_allclose(found.kappa, by_variance * (0.09 - 0.04), atol=1e-10)
    # To first order in sigma, correlation adds rho v t / 2 times the variance's vanna.
    d2 = -np.log(STRIKES) / np.sqrt(0.08) - np.sqrt(0.02)
    np.testing.assert_allclose(
        found.sigma, by_variance * 0.7 * 0.04 * d2 / np.sqrt(0.08), atol=1e-10
    )


@pytest.mark.parametrize("power", [0.0, 1.0])
@pytest.mark.slow
def test_cgmy_sensitivity_to_y_at_its_limits(power):
    params = TYPICAL["CGMY"] | {"Y": power}
    found = jf.greeks(jf.CGMY(**params), UNIT, nine(STRIKES, 1.0)).model.Y
    prices = [
        reference.calls("CGMY", params | {"Y": power + step}, 1, np.log(STRIKES))
        for step in np.array([-2, -1, 1, 2]) / 1024
    ]
    np.testing.assert_allclose(found, np.array([1, -8, 8, -1]) @ prices * 1024 / 12, atol=1e-9)


@pytest.mark.slow
def test_gamma_at_an_infinite_peak_is_nan():
    # With theta = -sigma^2 / 2 the peak is exactly at the forward.
    greeks = jf.greeks(jf.VarianceGamma(0.5, 0.5, -0.125), UNIT, nine([1.0, 1.01], 0.05))
    assert np.isnan(greeks.gamma[0])
    assert np.isfinite([greeks.price[0], greeks.gamma[1]]).all()


def test_greeks_beside_a_sharp_peak_survive_a_noisy_formula():
    params, t = {"C": 0.0174, "G": 2.55, "M": 3.27, "Y": 0.632}, 0.00243
    greeks = jf.greeks(jf.CGMY(**params), UNIT, nine([1.0], t))
    below, at, above = reference.calls("CGMY", params, t, np.log1p([-1e-8, 0, 1e-8]))
    assert greeks.gamma[0] == pytest.approx((below - 2 * at + above) / 1e-16, rel=1e-4)


def test_published_greeks():
    figures = [figure for figure in FIGURES if figure.kind.startswith("call_")]
    assert len(figures) == 18
    for figure in figures:
        greeks = jf.greeks(figure.model, figure.market, nine([figure.strike], figure.maturity))
        found = {"call_delta": greeks.delta, "call_gamma": greeks.gamma}
        assert abs(found.get(figure.kind, greeks.model.sigma)[0] - figure.value) < figure.tolerance


def test_published_implied_vols():
    figures = [figure for figure in FIGURES if figure.kind == "implied_vol"]
    assert len(figures) == 14
    for figure in figures:
        option = jf.European(figure.strike, figure.maturity, figure.strike >= 100)
        price = jf.price(figure.model, figure.market, option, jf.Auto(rtol=1e-9))
        assert abs(jf.implied_vol(price, figure.market, option) - figure.value) < figure.tolerance


def by_fourier(x):
    return jf.price(jf.BlackScholes(x[5]), jf.Market(x[0], x[3], x[4]), jf.Call(x[1], x[2]))


@pytest.mark.parametrize("second", [jax.hessian, lambda f: jax.jacrev(jax.jacrev(f))])
@pytest.mark.slow
def test_second_derivatives_in_every_field(second):
    found, expected = jax.jit(second(by_fourier)), jax.jit(jax.hessian(lambda x: black_scholes(*x)))
    for x in ([100, 90, 0.5, 0.03, 0.01, 0.2], [100, 100, 1, 0.02, 0.02, 0.3]):
        x = jnp.array(x, float)
        np.testing.assert_allclose(found(x), expected(x), rtol=1e-9, atol=1e-10)


def test_greeks_of_a_flat_chain_on_a_curve_match_the_closed_form():
    strikes, maturities = np.array([90.0, 100.0, 110.0, 0.0]), np.array([0.7, 2.0, 0.7, 1.0])
    curve = jf.Curve([0.5, 3.0], [0.01, 0.04])

    def put(spot, later, bump, sigma):
        t = maturities + later
        rate = (0.005 + (t - 0.5) * 0.046) / t + bump
        call = black_scholes(spot, strikes + 1e-9, t, rate, 0.01, sigma)
        return call - spot * jnp.exp(-0.01 * t) + strikes * jnp.exp(-rate * t)

    found = jf.greeks(
        jf.BlackScholes(0.2), jf.Market(100, curve, 0.01), jf.Put(strikes, maturities)
    )
    delta, by_maturity, rho, vega = jax.jacfwd(put, (0, 1, 2, 3))(100.0, 0.0, 0.0, 0.2)
    gamma = jax.hessian(put)(100.0, 0.0, 0.0, 0.2)
    np.testing.assert_allclose(
        [found.delta, found.gamma, found.theta, found.rho, found.model.sigma],
        [delta, gamma, -by_maturity, rho, vega],
        atol=2e-9,
    )


@pytest.mark.slow
def test_a_gradient_is_a_model_and_is_not_validated():
    calls = nine(100 * STRIKES, 1.0)
    gradient = jax.grad(lambda model: -jf.price(model, MARKET, calls).sum())(HESTON)
    assert isinstance(gradient, jf.Heston)
    assert gradient.v0 < 0
    expected = [-leaf.sum() for leaf in jax.tree.leaves(jf.greeks(HESTON, MARKET, calls).model)]
    np.testing.assert_allclose(jax.tree.leaves(gradient), expected, rtol=1e-10)
    invalid = jax.grad(lambda model: -jf.price(model, MARKET, calls).sum())(
        altered(HESTON, rho=-1.5)
    )
    assert np.isnan(jax.tree.leaves(invalid)).all()


@pytest.mark.parametrize(("sigma", "t"), [(0.2, 0.1), (0.01, 1e-4), (1.5, 20.0)])
@pytest.mark.slow
def test_digitals_and_density_match_the_lognormal(sigma, t):
    model, width = jf.BlackScholes(sigma), sigma * np.sqrt(t)
    z = np.linspace(-9, 9, 19)
    levels = np.exp(np.clip(z * width, -12, 12))
    d2 = -np.log(levels) / width - width / 2
    is_call = np.arange(19) % 2 == 0
    sign = np.where(is_call, 1, -1)

    cash = jf.price(model, UNIT, jf.Digital(levels, t, is_call))
    assert (abs(cash - stats.norm.cdf(sign * d2)) < 1e-12 * np.maximum(1, 1 / levels)).all()
    asset = jf.price(model, UNIT, jf.Digital(levels, t, is_call, pays="asset"))
    assert (abs(asset - stats.norm.cdf(sign * (d2 + width))) < 1e-12 * np.maximum(1, levels)).all()
    of_log = jf.density(model, UNIT, levels, t) * levels
    allowed = 1e-12 * np.maximum(1, 1 / levels) * max(1, 0.4 / width)
    assert (abs(of_log - stats.norm.pdf(d2) / width) < allowed).all()


def test_published_digital():
    (figure,) = (figure for figure in FIGURES if figure.kind == "cash_or_nothing_call")
    digital = jf.Digital(np.full(19, figure.strike), figure.maturity, np.full(19, True))
    found = 120 * jf.price(figure.model, figure.market, digital)[0]
    assert abs(found - figure.value) < figure.tolerance


@pytest.mark.slow
def test_density_and_digital_are_what_gamma_and_delta_imply_on_the_stress_set():
    for row in rows_of("VarianceGamma"):
        model, market, calls = unpack(row)
        asset = jf.price(model, market, jf.Digital(calls.strike, calls.maturity, pays="asset"))
        np.testing.assert_allclose(asset / market.spot, row["delta"], rtol=0, atol=1e-11)
        density = jf.density(model, market, calls.strike, calls.maturity)
        gamma = density * (calls.strike / market.spot) ** 2 * np.exp(-market.rate * calls.maturity)
        np.testing.assert_allclose(gamma, row["gamma"], rtol=1e-8, atol=1e-9 / market.spot)
