"""Fits, each checked by a route of its own: QuantLib, SciPy, a closed form or the true model."""

import dataclasses
import os
import re
from pathlib import Path

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize

import jaxfourier as jf
from jaxfourier.calibration.problem import objective
from jaxfourier.calibration.search import programs
from jaxfourier.core.settings import enable_x64

MARKET = jf.Market(100.0, 0.03, 0.01)
MATURITY, STRIKE = np.repeat([0.05, 0.25, 0.5, 1.0, 2.0], 9), np.tile(np.linspace(70, 130, 9), 5)
HESTON = jf.Heston(v0=0.05, kappa=2.0, theta=0.07, sigma=0.7, rho=-0.6)
NOISE = 0.002 * np.random.default_rng(0).standard_normal(45)
CHAINS = os.environ.get("JAXFOURIER_CHAINS")
needs_chains = pytest.mark.skipif(not CHAINS, reason="JAXFOURIER_CHAINS is not set")


def vols_of(model):
    contract = jf.European(STRIKE, MATURITY, STRIKE >= 100)
    prices = jf.price(model, MARKET, contract, jf.Auto(rtol=1e-9))
    return np.array(jf.implied_vol(prices, MARKET, contract))


def quoted(vols, half_spread=None, keep=slice(None)):
    given = {"implied_vol": vols}
    if half_spread is not None:
        given = {"bid_vol": vols - half_spread, "ask_vol": vols + half_spread}
    given = {name: np.broadcast_to(value, 45)[keep] for name, value in given.items()}
    return jf.Quotes(STRIKE[keep], MATURITY[keep], market=MARKET, **given)


def numbers(model):
    return np.array(jax.tree.leaves(model))


def scipy_fit(vols, build, start, **options):
    """Finite differences through the public pricer."""
    tight = {"xtol": 1e-12, "ftol": 1e-12, "diff_step": 1e-6, "x_scale": "jac"}
    return optimize.least_squares(lambda x: vols_of(build(*x)) - vols, start, **tight, **options)


@pytest.fixture(scope="module")
def exact():
    return vols_of(HESTON)


@pytest.fixture(scope="module")
def noisy_fit(exact):
    return jf.calibrate(HESTON, quoted(exact + NOISE, half_spread=0.002))


@pytest.mark.slow
def test_random_heston_surfaces_are_recovered_from_the_class():
    low, high = [0.005, 0.2, 0.01, 0.1, -0.95], [0.4, 8.0, 0.4, 1.8, 0.6]
    truths = np.random.default_rng(1).uniform(low, high, (20, 5))
    fits = jf.calibrate(jf.Heston, [quoted(vols_of(jf.Heston(*truth))) for truth in truths])
    np.testing.assert_allclose([numbers(fit.model) for fit in fits], truths, rtol=1e-5)
    assert {fit.status for fit in fits} == {"converged"}


def test_optimum_and_standard_errors_agree_with_scipy(exact, noisy_fit):
    peer = scipy_fit(exact + NOISE, jf.Heston, numbers(HESTON))
    errors = np.sqrt(np.diag(np.linalg.inv(peer.jac.T @ peer.jac)) * 2 * peer.cost / (45 - 5))
    assert (abs(numbers(noisy_fit.model) - peer.x) < 0.01 * errors).all()
    np.testing.assert_allclose(list(noisy_fit.standard_errors.values()), errors, rtol=1e-3)


def test_figures_are_those_of_the_returned_model(exact, noisy_fit):
    misses = vols_of(noisy_fit.model) - exact - NOISE
    np.testing.assert_allclose(noisy_fit.residuals, 100 * misses, atol=1e-6)
    assert noisy_fit.rmse == pytest.approx(100 * np.sqrt(np.mean(misses**2)))
    assert 0 < noisy_fit.within_bid_ask == np.mean(abs(misses) <= 0.002) < 1
    assert noisy_fit.feller is False
    assert "Feller's condition does not hold" in str(noisy_fit)
    assert re.search(r"kappa +\d\.\d+ +0\.\d+", str(noisy_fit))


def test_the_summary_gives_the_largest_error_of_either_sign(noisy_fit):
    for sign in (1, -1):
        fit = dataclasses.replace(noisy_fit, residuals=sign * np.array([0.1, -0.75]))
        assert "largest error 0.75," in str(fit)


def test_fellers_condition_holds_up_to_twice_kappa_theta(exact):
    model = jf.Heston(0.05, 2.0, 0.0625, 0.5, -0.6)
    fit = jf.calibrate(model, quoted(exact), fixed=list(vars(model)))
    assert (fit.feller, "Feller's condition holds" in str(fit)) == (True, True)


@pytest.mark.slow
def test_fellers_condition_must_hold_in_every_factor(exact):
    model = jf.Sum(jf.Heston(0.05, 2.0, 0.07, 0.1, -0.6), HESTON)
    held = [f"factors[{i}].{name}" for i in (0, 1) for name in ("kappa", "theta", "sigma")]
    assert jf.calibrate(model, quoted(exact), max_steps=1, fixed=held).feller is False


@pytest.mark.slow
def test_shuffled_in_the_money_quotes_keep_their_order(exact):
    order = np.random.default_rng(2).permutation(45)
    quotes = jf.Quotes(
        STRIKE[order], MATURITY[order], implied_vol=exact[order], is_call=order % 2, market=MARKET
    )
    fit = jf.calibrate(jf.Heston, quotes)
    np.testing.assert_allclose(fit.price, quotes.price, atol=1e-6)
    np.testing.assert_allclose(fit.implied_vol, exact[order], atol=1e-8)
    assert fit.within_bid_ask is None


def test_vols_count_where_the_price_is_far_below_the_tolerance():
    truth = jf.Heston(0.01, 1.0, 0.02, 0.15, -0.5)
    quotes = quoted(vols_of(truth))
    assert quotes.price.min() < 1e-25
    fit = jf.calibrate(HESTON, quotes)
    assert abs(fit.residuals).max() < 1e-5
    np.testing.assert_allclose(numbers(fit.model), numbers(truth), rtol=1e-5)


@pytest.mark.slow
def test_fixed_values_and_bounds_are_kept_exactly(exact):
    fit = jf.calibrate(
        jf.Heston, quoted(exact), fixed={"kappa": 1.3}, bounds={"rho": (-0.55, None)}
    )
    assert (fit.model.kappa, fit.model.rho) == (1.3, -0.55)
    assert (fit.status, fit.on_bound) == ("on bound", ("rho",))
    assert "kappa" not in fit.standard_errors
    peer = scipy_fit(exact, lambda a, b, c: jf.Heston(a, 1.3, b, c, -0.55), [0.05, 0.07, 0.7])
    np.testing.assert_allclose(numbers(fit.model)[[0, 2, 3]], peer.x, rtol=1e-3)


def test_names_alone_keep_the_values_of_the_start(exact):
    fit = jf.calibrate(HESTON, quoted(exact + NOISE), fixed=list(vars(HESTON)))
    assert numbers(fit.model).tolist() == numbers(HESTON).tolist()
    assert (fit.status, fit.standard_errors) == ("converged", {})


def test_a_start_on_a_saddle_leaves_it(exact):
    fit = jf.calibrate(jf.Heston(0.04, 1.0, 0.04, 0.0, 0.0), quoted(exact))
    np.testing.assert_allclose(numbers(fit.model), numbers(HESTON), rtol=1e-5)


@pytest.mark.parametrize("keep", [slice(None), slice(18, 27), slice(4, 5)])
@pytest.mark.slow
def test_a_flat_surface_is_fitted_and_flagged(keep):
    fit = jf.calibrate(jf.Heston, quoted(0.2, keep=keep))
    assert fit.rmse < 1e-3
    assert fit.status != "converged"
    assert "kappa" in fit.unidentified + fit.on_bound + fit.runaway
    assert not np.isnan([*fit.parameters.values(), *fit.standard_errors.values()]).any()
    assert ("no more quotes than parameters" in str(fit)) == (len(fit.residuals) == 1)


def test_one_expiry_does_not_identify_a_term_structure(exact):
    fit = jf.calibrate(jf.Heston, quoted(exact, keep=slice(18, 27)))
    assert fit.rmse < 1e-3
    assert {"v0", "kappa", "theta"} & set(fit.unidentified)
    assert "Not identified" in str(fit)
    assert "With one expiry" in str(fit)


@pytest.mark.slow
def test_a_parameter_that_runs_away_is_named():
    # Only infinitely fast reversion keeps a v0 that is held too high out of a flat surface.
    held = {"v0": 0.09, "theta": 0.04, "sigma": 0.0, "rho": 0.0}
    fit = jf.calibrate(jf.Heston, quoted(0.2), fixed=held)
    assert (fit.status, fit.runaway) == ("runaway", ("kappa",))


def test_running_out_of_steps_is_reported(exact):
    fit = jf.calibrate(jf.Heston(0.3, 0.5, 0.3, 0.2, 0.3), quoted(exact), max_steps=3)
    assert (fit.status, fit.converged, fit.steps) == ("not converged", False, 3)
    assert "still improving after 3 steps" in str(fit)


def test_a_batch_equals_single_fits_and_survives_a_hopeless_surface(exact, noisy_fit):
    hopeless = jf.Quotes([90.0, 110.0], 1e6, implied_vol=0.001, spot=100.0)
    batch = [noisy_fit.quotes, hopeless, quoted(exact, keep=slice(30))]
    calls = []
    fits = jf.calibrate(HESTON, batch, progress=lambda *counts: calls.append(counts))
    assert fits[0].parameters == noisy_fit.parameters
    assert [fit.status for fit in fits] == ["converged", "not converged", "converged"]
    assert calls == [(0, 3), (1, 3), (2, 3), (3, 3)]
    with pytest.raises(ValueError, match="No start could price"):
        jf.calibrate(HESTON, hopeless)


def test_progress_from_a_class_rises_to_its_total(noisy_fit):
    calls = []
    jf.calibrate(jf.Heston, noisy_fit.quotes, progress=lambda *counts: calls.append(counts))
    assert calls == [(done, 10) for done in range(11)]


def test_new_values_sizes_and_options_compile_nothing(exact, noisy_fit):
    versions = programs._solve._versions.cache_info().misses
    options = {"weights": "bid-ask", "errors": "price", "loss": "huber", "fixed": {"kappa": 2}}
    fit = jf.calibrate(jf.Heston, quoted(exact, 0.01, slice(9, None)), **options)
    assert programs._solve._versions.cache_info().misses == versions
    np.testing.assert_allclose(numbers(fit.model), numbers(HESTON), rtol=1e-5)


@pytest.mark.slow
def test_a_large_surface_is_scouted_thinly_and_finished_in_full():
    # Heston with no vol of variance has the total variance of its mean path.
    maturity = np.geomspace(0.05, 3, 40).repeat(3)
    vols = np.sqrt(0.09 - 0.05 * -np.expm1(-1.5 * maturity) / (1.5 * maturity))
    quotes = jf.Quotes(np.tile([90, 100, 110], 40), maturity, implied_vol=vols, market=MARKET)
    fit = jf.calibrate(jf.Heston, quotes, fixed={"sigma": 0, "rho": 0})
    np.testing.assert_allclose(numbers(fit.model)[:3], [0.04, 1.5, 0.09], rtol=1e-6)


class TestObjectives:
    """With one flat vol, each objective is a location estimate that needs no pricer."""

    vols = 0.2 + 5 * NOISE + 0.15 * (np.arange(45) % 9 == 3)
    half_spread = np.linspace(0.002, 0.02, 45)

    def sigma(self, **options):
        quotes = quoted(self.vols, self.half_spread)
        return jf.calibrate(jf.BlackScholes, quotes, **options).model.sigma

    def least(self, cost):
        found = optimize.minimize_scalar(cost, bounds=(0.15, 0.3), options={"xatol": 1e-10})
        return pytest.approx(found.x, abs=2e-5)

    def test_the_default_is_the_mean(self):
        assert self.sigma() == pytest.approx(self.vols.mean(), abs=2e-5)

    def test_weights_multiply_squared_errors(self):
        weights = np.arange(45) % 4
        expected = np.average(self.vols, weights=weights)
        assert self.sigma(weights=weights) == pytest.approx(expected, abs=2e-5)

    def test_bid_ask_weights(self):
        expected = np.average(self.vols, weights=self.half_spread**-2)
        assert self.sigma(weights="bid-ask") == pytest.approx(expected, abs=2e-5)

    @pytest.mark.parametrize("weights", [None, "bid-ask"])
    def test_price_errors(self, weights):
        market = quoted(self.vols, self.half_spread)
        scale = market.ask - market.bid if weights else 1
        expected = self.least(lambda x: (((quoted(x).price - market.price) / scale) ** 2).sum())
        assert self.sigma(errors="price", weights=weights) == expected

    @pytest.mark.parametrize(
        ("loss", "formula"),
        [
            ("huber", lambda z: np.where(z < 1, z**2, 2 * z - 1)),
            ("cauchy", lambda z: np.log1p(z**2)),
        ],
    )
    def test_robust_losses(self, loss, formula):
        expected = self.least(lambda x: formula(abs(x - self.vols) / 0.02).sum())
        assert self.sigma(loss=loss, loss_scale=2) == expected

    @pytest.mark.slow
    def test_side_by_side_solves_give_the_same(self, monkeypatch):
        monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
        fits = jf.calibrate(jf.BlackScholes, [quoted(self.vols), quoted(0.3)], starts=2)
        expected = [self.vols.mean(), 0.3]
        assert [fit.model.sigma for fit in fits] == pytest.approx(expected, abs=2e-5)


class TextbookHeston(jf.Model):
    """Declares nothing, so nothing but its formula says that |rho| <= 1."""

    v0: float
    kappa: float
    theta: float
    sigma: float
    rho: float

    def log_cf(self, u, t):
        b = self.kappa - 1j * self.rho * self.sigma * u
        d = jnp.sqrt(b * b + self.sigma**2 * u * (u + 1j))
        g, decay = (b - d) / (b + d), jnp.exp(-d * t)
        mean = self.kappa * self.theta * ((b - d) * t - 2 * jnp.log((1 - g * decay) / (1 - g)))
        return (mean + self.v0 * (b - d) * (1 - decay) / (1 - g * decay)) / self.sigma**2


@pytest.mark.slow
def test_a_user_model_that_declares_nothing(exact):
    fit = jf.calibrate(TextbookHeston, quoted(exact))
    np.testing.assert_allclose(numbers(fit.model), numbers(HESTON), rtol=1e-5)
    assert fit.feller is None
    with pytest.raises(ValueError, match="No start could price"):
        jf.calibrate(TextbookHeston(0.04, 2.0, 0.04, 0.5, 1.2), quoted(exact))


class Steps(jf.Model):
    """One vol before half a year and another after, within a circle."""

    vols: jax.Array = jf.parameter(0.0)
    switch: float = eqx.field(static=True)

    def log_cf(self, u, t):
        early = jnp.minimum(t, self.switch)
        return -0.5 * u * (u + 1j) * (self.vols[0] ** 2 * early + self.vols[1] ** 2 * (t - early))

    def constraints(self):
        return {"|vols| < 0.3": 0.09 - (self.vols**2).sum()}


class FirstVol(jf.Model):
    vols: jax.Array

    def log_cf(self, u, t):
        return -0.5 * u * (u + 1j) * self.vols[0] ** 2 * t


@pytest.mark.slow
def test_a_sum_with_array_fields_and_a_binding_joint_constraint():
    def term_structure(first, second):
        early = np.minimum(MATURITY, 0.5)
        return np.sqrt(0.1**2 + (first**2 * early + second**2 * (MATURITY - early)) / MATURITY)

    start = jf.Sum(jf.BlackScholes(0.5), Steps(np.array([0.05, 0.2]), 0.5))
    vols = term_structure(0.3, 0.25)
    fit = jf.calibrate(start, quoted(vols), fixed={"sigma": 0.1}, starts=3)
    angle = optimize.minimize_scalar(
        lambda a: ((term_structure(0.3 * np.cos(a), 0.3 * np.sin(a)) - vols) ** 2).sum(),
        bounds=(0, 1.5),
    ).x
    found = fit.model.factors[1]
    np.testing.assert_allclose(found.vols, 0.3 * np.array([np.cos(angle), np.sin(angle)]), 1e-3)
    assert found.constraints()["|vols| < 0.3"] > 0
    assert fit.on_bound == ("factors[1].vols[0]", "factors[1].vols[1]")
    assert fit.status == "on bound"
    assert "|vols| < 0.3" in str(fit)


@pytest.mark.slow
def test_a_levy_model_beside_its_constraint():
    truth = jf.NIG(alpha=4.0, beta=-3.8, delta=0.15)
    fit = jf.calibrate(jf.NIG, quoted(vols_of(truth)))
    np.testing.assert_allclose(numbers(fit.model), numbers(truth), rtol=1e-5)


@pytest.mark.slow
def test_single_precision():
    with enable_x64(False):
        fit = jf.calibrate(jf.BlackScholes, quoted(0.25 + NOISE))
    assert fit.model.sigma == pytest.approx(0.25 + NOISE.mean(), abs=1e-4)
    assert fit.converged
    assert "float32" in str(fit)


@pytest.mark.slow
def test_the_solve_lowers_for_cuda_with_one_pricer_and_no_host_callback(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    traces, linearise = [], objective._linearise
    monkeypatch.setattr(objective, "_linearise", lambda *a: traces.append(1) or linearise(*a))
    model = jf.Sum(HESTON, jf.VarianceGamma(0.1, 0.2, -0.1))
    bound = []
    monkeypatch.setattr(programs._solve, "bind", lambda *x: bound.extend(x) or 1 / 0)
    with pytest.raises(ZeroDivisionError):
        jf.calibrate(
            model, jf.Quotes(np.arange(90.0, 110), 1.0, implied_vol=0.2, spot=100.0), starts=2
        )
    sizes, numbers = bound[0], np.zeros(bound[1])
    assert sizes.together == 8
    solve = jax.jit(lambda numbers: programs._solve.function(sizes, numbers))
    text = solve.trace(numbers).lower(lowering_platforms=("cuda",))
    targets = set(re.findall(r"custom_call @(\w+)", text.as_text()))
    assert targets
    assert all(target.startswith("cu") for target in targets)
    assert "callback" not in text.as_text()
    assert len(traces) == 1


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("heston", {}, "model must be a model or a class"),
        (jf.Sum, {}, "does not say what its factors are"),
        (jf.Model, {}, "abstract"),
        (FirstVol, {}, "If a field is an array, pass a model"),
        (Steps, {}, "cannot be built from one number a field"),
        (jf.Heston, {"fixed": {"kapa": 1}}, "Did you mean 'kappa'"),
        (jf.Heston, {"fixed": {"rho": 2}}, "fixed rho = 2.0 is not valid"),
        (jf.Heston, {"fixed": {"rho": np.nan}}, "one number"),
        (jf.Heston, {"fixed": ["rho"]}, "a class has no rho"),
        (jf.Sum(HESTON, HESTON), {"fixed": {"rho": 0}}, r"factors\[0\].rho or factors\[1\].rho"),
        (jf.Heston, {"bounds": {"rho": (0.5, 0.1)}}, "hold no number"),
        (jf.Heston, {"bounds": {"rho": (2, 3)}}, "must be >= -1 and <= 1"),
        (jf.Heston, {"bounds": {"rho": 0.5}}, r"must be \(low, high\)"),
        (jf.Heston, {"bounds": {"rho": (0, 1)}, "fixed": {"rho": -0.5}}, "outside its bounds"),
        (jf.NIG, {"fixed": {"alpha": 2, "beta": -3}}, "no valid start.*beta > -alpha"),
        (jf.NIG(5, -3, 1), {"fixed": {"alpha": 2}}, "the start.*beta > -alpha"),
        (jf.Heston, {"weights": "bid-ask"}, "need bids and asks"),
        (jf.Heston, {"weights": "bidask"}, "Did you mean 'bid-ask'"),
        (jf.Heston, {"weights": [1, 2]}, "each of the 45"),
        (jf.Heston, {"weights": -np.ones(45)}, r"weights\[0\] = -1"),
        (jf.Heston, {"weights": np.zeros(45)}, "all 0"),
        (jf.Heston, {"errors": "iv"}, "Choose from: vol, price"),
        (jf.Heston, {"loss": "l1"}, "Choose from: squared, huber, cauchy"),
        (jf.Heston, {"loss_scale": 0}, "loss_scale = 0"),
        (jf.Heston, {"starts": 0}, "starts = 0"),
        (jf.Heston, {"max_steps": 2.5}, "max_steps = 2.5"),
        (jf.Heston, {"progress": True}, "progress must be a function"),
        (jf.Heston, {"quotes": "spx.csv"}, "Use read_quotes"),
    ],
)
def test_bad_input_is_named(model, options, message):
    with pytest.raises(ValueError, match=message):
        jf.calibrate(model, **{"quotes": quoted(0.2), **options})


def test_the_plot_shows_each_expiry_and_its_residuals(noisy_fit, tmp_path):
    figure = noisy_fit.plot(tmp_path / "fit.PNG", title=r"cost $\bad$")
    assert (tmp_path / "fit.PNG").read_bytes().startswith(b"\x89PNG")
    for smile, strip, rows in zip(
        figure.axes[:10:2], figure.axes[1:10:2], np.arange(45).reshape(5, 9), strict=True
    ):
        market, model = (line.get_ydata() for line in smile.lines)
        np.testing.assert_allclose(market, 100 * noisy_fit.quotes.implied_vol[rows])
        np.testing.assert_allclose(strip.lines[0].get_ydata(), model - market, atol=1e-12)
        ends = np.array(smile.collections[0].get_segments())[:, :, 1]
        np.testing.assert_allclose(ends, market[:, None] + [-0.2, 0.2], atol=1e-9)


def test_plot_errors_say_what_to_do(noisy_fit, tmp_path):
    with pytest.raises(ValueError, match=r"must end in one of .*\.png"):
        noisy_fit.plot(tmp_path / "fit.docx")


@needs_chains
@pytest.mark.parametrize(
    ("start", "quantlib"),
    [
        (jf.Heston(0.1, 1, 0.1, 0.5, -0.5), 177.24),
        (jf.Bates(0.0433, 1, 0.0433, 1, 0, 1.1098, -0.1285, 0.1702), 38.84),
    ],
)
@pytest.mark.quick_only("start0")
def test_dax_is_fitted_as_well_as_by_quantlib(start, quantlib):
    quotes = jf.read_quotes(Path(CHAINS) / "dax.csv")
    assert len(quotes) == 104
    for model in (start, type(start)):
        fit = jf.calibrate(model, quotes)
        assert quantlib - 0.01 <= (fit.residuals**2).sum() <= quantlib
        assert fit.status == "converged"
