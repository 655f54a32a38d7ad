"""Fitting models that hold arrays or another model."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.calibration.problem import pieces
from jaxfourier.calibration.problem.objective import Details, ModelFamily, Options
from jaxfourier.calibration.problem.space import make_space
from jaxfourier.calibration.problem.target import make_target
from jaxfourier.calibration.search.multistart import search
from jaxfourier.calibration.search.starts import Starts
from jaxfourier.calibration.solver import Outcome, Quadratic
from jaxfourier.runtime.layout import Layout

from ..cases import HESTON, MARKET

EXPIRIES = np.array([0.1, 0.4, 1.0])
STEPS = jf.PiecewiseHeston(0.03, EXPIRIES[:-1], 2.0, [0.03, 0.06, 0.05], [0.9, 0.6, 0.5], -0.7)


def quotes_from(model, expiries=EXPIRIES, noise=0.0):
    maturity = expiries[:, None]
    strike = 100 * np.exp(0.2 * np.sqrt(maturity) * np.linspace(-2, 1.2, 9))
    contract = jf.European(strike, maturity, strike > 100)
    vols = np.array(jf.implied_vol(jf.price(model, MARKET, contract), MARKET, contract))
    vols += noise * np.random.default_rng(0).normal(size=vols.shape)
    return jf.Quotes(strike, maturity, implied_vol=vols, market=MARKET)


def test_break_points_are_expiries():
    many = np.repeat(np.arange(1.0, 49), 2)
    assert pieces.break_points(jf.ForwardVarianceHeston, many).tolist() == [*range(1, 48)]
    assert pieces.break_points(jf.PiecewiseHeston, many).tolist() == [*range(4, 48, 4)]
    assert pieces.break_points(jf.PiecewiseHeston, np.ones(3)).size == 0


def test_an_arrays_name_stands_for_its_entries_and_break_points_stay():
    space = make_space(STEPS, {"kappa": 1, "theta": [1, 2, 3], "sigma[1]": 4}, {"rho": (-0.8, 0)})
    limits = dict(zip(space.names, zip(space.box.lower, space.box.upper, strict=True), strict=True))
    held = {name: low for name, (low, high) in limits.items() if low == high}
    assert list(held.values()) == [0.1, 0.4, 1, 1, 1, 1, 2, 3, 4]
    assert {limits[f"rho[{at}]"] for at in range(3)} == {(-0.8, 0)}
    with pytest.raises(ValueError, match="theta has 2 values, but needs one, or all 3"):
        make_space(STEPS, {"theta": [1, 2]}, None)


def test_only_steps_within_a_field_cost_anything():
    layout, misfit = Layout.of(STEPS), Quadratic(3.0, jnp.zeros(13), jnp.zeros((13, 13)))
    level = jnp.array([9.0, 1, 2, *np.repeat([1.0, 2, 3, 4], 3)])
    assert pieces.regularised(layout, misfit, level, 20).cost == pytest.approx(3)
    stepped = pieces.regularised(layout, misfit, level.at[5].add(2), 20)
    assert stepped.cost == pytest.approx(3 * (1 + 4 / 10))
    np.testing.assert_allclose(stepped.gradient[3:7], [0, -0.6, 0.6, 0], atol=1e-12)


@pytest.mark.slow
def test_piecewise_heston_from_the_class():
    exact, noisy = jf.calibrate(
        jf.PiecewiseHeston, [quotes_from(STEPS), quotes_from(HESTON, 2 * EXPIRIES, noise=0.002)]
    )
    assert exact.model.times.tolist() == [0.1, 0.4]
    assert exact.rmse < 1e-3
    assert noisy.model.times.tolist() == [0.2, 0.8]
    assert noisy.rmse < 0.25
    for steps in (noisy.model.kappa, noisy.model.theta, noisy.model.sigma):
        assert steps.max() < 2.5 * steps.min()

    # No quote sees the last piece.
    beyond = jf.calibrate(jf.PiecewiseHeston, noisy.quotes, fixed={"times": [0.5, 5.0]}).model
    assert beyond.theta[2] == pytest.approx(beyond.theta[1], rel=0.05)


@pytest.mark.slow
def test_a_forward_variance_curve_is_recovered_from_the_class():
    truth = jf.ForwardVarianceHeston(EXPIRIES[:-1], [0.02, 0.04, 0.05], 0.5, 0.4, -0.7, 0.12)
    fit = jf.calibrate(jf.ForwardVarianceHeston, quotes_from(truth))
    assert fit.rmse < 1e-4
    np.testing.assert_allclose(fit.model.variance, truth.variance, rtol=1e-3)
    assert fit.model.hurst == pytest.approx(0.12, abs=1e-3)


def test_a_scouted_point_that_fails_on_all_quotes_is_moved_towards_its_start():
    strike, maturity = np.linspace(80, 120, 30), np.linspace(0.1, 2, 20)[:, None]
    quotes = jf.Quotes(strike, maturity, implied_vol=np.full((20, 30), 0.2), market=MARKET)
    target, space = (
        make_target(quotes, None, Options(0, 0, 1)),
        make_space(jf.BlackScholes, None, None),
    )
    family = ModelFamily(Layout.of(jf.BlackScholes(0.2)))
    steps = search(target, Starts(family, space, [], [np.zeros(1)], 1), 9)

    def solve(problem):
        is_scout = len(problem.rows.vol) < 600 and problem.stop.steps > 1
        point = np.ones(1) if is_scout else problem.start
        cost = np.inf if point > 0.8 and not is_scout else 1.0
        return Outcome(point, cost, True, 1, Details(point, *[None] * 4))

    def drive(problems):
        while True:
            problems = steps.send(list(map(solve, problems)))

    with pytest.raises(StopIteration) as end:
        drive(next(steps))
    assert (end.value.value.cost, *end.value.value.point) == (1, pytest.approx(0.7))
