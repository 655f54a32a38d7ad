"""A fit as a function of the quoted vols, against bumping them and fitting again."""

import pickle
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf

from .test_calibration import (
    CHAINS,
    HESTON,
    NOISE,
    needs_chains,
    numbers,
    quoted,
    scipy_fit,
    vols_of,
)

DIRECTION = np.random.default_rng(3).standard_normal(45)


@pytest.fixture(scope="module")
def vols():
    """With residuals large enough for the Gauss-Newton Hessian to be wrong."""
    return vols_of(HESTON) + 5 * NOISE


def test_black_scholes_gives_each_of_n_vols_an_nth(vols):
    fit = jf.calibrate(jf.BlackScholes, quoted(vols))
    np.testing.assert_allclose(jax.grad(lambda x: fit.refit(x).sigma)(vols), 1 / 45, rtol=1e-6)
    assert fit.refit(vols + 0.01).sigma == pytest.approx(fit.model.sigma + 0.01, abs=1e-6)
    assert pickle.loads(pickle.dumps(fit)).refit(vols).sigma == pytest.approx(
        fit.model.sigma, 1e-14
    )


OPTIONS = {
    "plain": {},
    "vega": {"weights": "vega"},
    "weights": {"weights": np.linspace(0.2, 2, 45)},
    "price": {"errors": "price"},
    "cauchy": {"loss": "cauchy"},
    "fixed": {"fixed": {"kappa": 3.0}},
    "bound": {"bounds": {"rho": (-0.4, 0.0)}},
    "feller": {"feller": True},
}


@pytest.mark.slow
@pytest.mark.parametrize("name", OPTIONS)
def test_the_derivative_is_that_of_fitting_again(vols, name):
    fit = jf.calibrate(jf.Heston, quoted(vols), **OPTIONS[name])
    found = numbers(jax.jvp(fit.refit, [vols], [DIRECTION])[1])
    up, down = (
        numbers(jf.calibrate(jf.Heston, quoted(vols + step * DIRECTION), **OPTIONS[name]).model)
        for step in (5e-4, -5e-4)
    )
    np.testing.assert_allclose(found, (up - down) / 1e-3, rtol=0.02, atol=0.02)
    np.testing.assert_allclose(numbers(fit.refit(vols + 5e-4 * DIRECTION)), up, rtol=1e-3)


@pytest.mark.slow
def test_hubers_derivative_agrees_with_scipy(vols):
    """The bumps are small, so that no error crosses the loss's corner."""
    fit = jf.calibrate(jf.Heston, quoted(vols), loss="huber", loss_scale=0.7)
    start, huber = numbers(fit.model), {"loss": "huber", "f_scale": 0.007}
    up, down = (scipy_fit(vols + x * DIRECTION, jf.Heston, start, **huber) for x in (2e-5, -2e-5))
    found = numbers(jax.jvp(fit.refit, [vols], [DIRECTION])[1])
    np.testing.assert_allclose(found, (up.x - down.x) / 4e-5, rtol=0.01, atol=0.005)


@pytest.mark.slow
def test_scenarios_under_jit_and_a_second_derivative(vols):
    fit = jf.calibrate(jf.Heston, quoted(vols))
    scenarios = np.stack([vols + 0.02, -vols, 0.9 * vols])
    found = numbers(jax.jit(jax.vmap(fit.refit))(scenarios)).T
    assert np.isnan(found[1]).all()
    for row in (0, 2):
        expected = numbers(jf.calibrate(jf.Heston, quoted(scenarios[row])).model)
        np.testing.assert_allclose(found[row], expected, rtol=1e-3)

    slope = jax.grad(lambda step: fit.refit(vols + step * DIRECTION).sigma)
    np.testing.assert_allclose(jax.grad(slope)(0.0), (slope(1e-4) - slope(-1e-4)) / 2e-4, rtol=0.01)


@needs_chains
@pytest.mark.slow
@pytest.mark.parametrize("kind", [jf.Heston, jf.Bates])
def test_dax_buckets_agree_with_bumping(kind):
    quotes = jf.read_quotes(Path(CHAINS) / "dax.csv")
    fit, spot = jf.calibrate(kind, quotes), float(quotes.market.spot)
    contracts = (
        jf.Call(spot, 1.0),
        jf.Digital(1.1 * spot, 0.5, True),
        jf.Barrier(spot, 1.0, True, 0.8 * spot, dates=4),
    )

    def values(model):
        return jnp.stack([jf.price(model, fit.market, x, jf.Auto(1e-7)) for x in contracts])

    def bumped(index, step):
        vols = quotes.implied_vol + step * (np.arange(len(quotes)) == index)
        moved = jf.Quotes(quotes.strike, quotes.maturity, implied_vol=vols, market=fit.market)
        return values(jf.calibrate(fit.model, moved).model)

    buckets = jax.jacrev(lambda vols: values(fit.refit(vols)))(quotes.implied_vol)
    for index in range(len(quotes)):
        expected = (bumped(index, 0.002) - bumped(index, -0.002)) / 0.004
        assert (abs(buckets[:, index] - expected) < 0.01 * abs(buckets).max(axis=1)).all()


@pytest.mark.slow
def test_what_has_no_derivative_says_so(vols):
    with pytest.raises(ValueError, match="not converged"):
        jf.calibrate(HESTON, quoted(vols), max_steps=1).refit(vols)
    with pytest.raises(ValueError, match=r"unidentified|well-defined"):
        jf.calibrate(jf.Heston, quoted(vols, keep=slice(18, 27))).refit(vols[18:27])
    with pytest.raises(ValueError, match=r"shape \(44,\).*each of the 45 quotes"):
        jf.calibrate(jf.BlackScholes, quoted(vols)).refit(vols[1:])
    with pytest.raises(ValueError, match="refit"):
        jax.grad(lambda x: jf.calibrate(HESTON, jf.Quotes([90, 100], 1, implied_vol=x)))(vols[:2])
