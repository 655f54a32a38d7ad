"""The models beyond the stress set, against the equations that define them."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.models.base import parameters

from ..cases import HESTON, ROOT, altered, interpreted, scale
from . import equations

CASES = json.loads((ROOT / "tests/data/models.json").read_text("utf-8"))
ROUGH = (jf.RoughHeston, jf.ForwardVarianceHeston)
CLOSED = [kind for kind in equations.EQUATIONS if kind not in ROUGH]
POINTS = np.add.outer([0, 1e-4, 0.4, 3, 11, 60], [0, -0.5j, -1j]).ravel()
UNIT_MARKET = jf.Market(1.0, 0.0, 0.0)

log_cf = interpreted(lambda model, u, t: model.log_cf(u, t))
moment_range = interpreted(lambda model, t: model.moment_range(t))
with_error, traced_with_error = jax.jit(jf.price_with_error), interpreted(jf.price_with_error)


def by_name(kinds):
    return pytest.mark.parametrize("kind", kinds, ids=lambda kind: kind.__name__)


def build(node):
    fields = {k: build(v) if isinstance(v, dict) else v for k, v in node["parameters"].items()}
    if node["type"] == "Sum":
        return jf.Sum(*map(build, fields["factors"]))
    return getattr(jf, node["type"])(**fields)


def draws(kind, count):
    rng = np.random.default_rng(15)
    maturities = rng.permutation(np.geomspace(1 / 365, 10, count)).tolist()
    return [(plain(equations.draw(kind, rng)), t) for t in maturities]


def plain(model):
    return jax.tree.map(lambda x: x if np.ndim(x) else float(x), model)


def five(strikes, maturity, is_call=True):
    """One shape, so that a model compiles once."""
    return jf.European(np.resize(np.array(strikes, float), 5), maturity, np.resize(is_call, 5))


def assert_same_function(found, expected, tol):
    """Whatever the branch of the logarithm."""
    gap = abs(np.expm1(np.asarray(found) - expected))
    np.testing.assert_array_less(gap, tol * (1 + abs(expected)))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(name, marks=[pytest.mark.slow] * (getattr(jf, name) in ROUGH))
        for name in sorted({case["model"]["type"] for case in CASES})
    ],
)
@pytest.mark.usefixtures("both_ways")
def test_reference_prices(name):
    for case in (case for case in CASES if case["model"]["type"] == name):
        market, terms = jf.Market(**case["market"]), case["contract"]["parameters"]
        contract = five(terms["strike"], terms["maturity"], terms["is_call"])
        price, error = jf.price_with_error(build(case["model"]), market, contract)
        allowed = 1e-12 * scale(market, contract)
        assert (error <= allowed).all(), case["id"]
        assert (abs(price - case["value"]) <= allowed + case["tolerance"]).all(), case["id"]


@by_name(equations.EQUATIONS)
@pytest.mark.quick_only("SVCJ")
def test_random_prices_are_within_their_estimates(kind):
    compared = 0
    for model, t in draws(kind, 4 if kind in ROUGH else 12):
        # A closed form is checked below, and is far quicker than its equations.
        formula = equations.rough if kind in ROUGH else in_tiles
        k = np.sqrt(0.04 * t) * np.array([-3, -1, 0, 0.5, 2])
        expected = equations.calls(lambda u, m=model, t=t, f=formula: f(m, u, t), k)
        traced = with_error if kind in ROUGH else traced_with_error
        price, error = traced(model, UNIT_MARKET, five(np.exp(k), t))
        assert (error <= 1e-12 * np.maximum(1, np.exp(k))).all(), (model, t)
        if expected is not None:
            compared += 1
            assert (abs(price - expected) <= error + 1e-14 * np.exp(abs(k))).all(), (model, t)
    assert compared >= 2


def in_tiles(model, u, t):
    tiles = np.resize(u, (-(-len(u) // len(POINTS)), len(POINTS)))
    return np.concatenate([log_cf(model, tile, t) for tile in tiles])[: len(u)]


@by_name(CLOSED)
def test_closed_forms_solve_their_equations(kind):
    for model, t in draws(kind, 6):
        assert_same_function(log_cf(model, POINTS, t), equations.log_cf(model, POINTS, t), 1e-12)


@pytest.mark.slow
@by_name([kind for kind in CLOSED if kind is not jf.HullWhite])
def test_closed_forms_hold_up_to_their_last_moments(kind):
    for model, t in draws(kind, 6):
        low, high = np.clip(moment_range(model, t), -30, 30)
        u = POINTS.real - 1j * np.resize([0.9 * low, 0.1 + 0.9 * high], len(POINTS))
        assert_same_function(log_cf(model, u, t), equations.log_cf(model, u, t), 1e-11)


@pytest.mark.slow
@by_name([kind for kind in CLOSED if kind is not jf.HullWhite])
def test_declared_moments_end_where_the_formula_stops_being_analytic(kind):
    model, t = draws(kind, 3)[0][0], 1.3
    found = interpreted(jf.Model.moment_range)(model, t)
    np.testing.assert_allclose(moment_range(model, t), found, rtol=5e-3)


@pytest.mark.slow
@by_name(CLOSED)
def test_closed_forms_differentiate_twice(kind):
    for model, t in draws(kind, 3):
        direction = jax.tree.map(lambda x: np.cos(1e3 * np.asarray(x)) * x, (model, t))
        point = jax.tree.map(np.asarray, (model, t))
        _, first, second = derivatives(point, direction, 0.0)
        (down, down_slope, _), (up, up_slope, _) = (
            derivatives(point, direction, step) for step in (-1e-5, 1e-5)
        )
        np.testing.assert_allclose(first, (up - down) / 2e-5, rtol=1e-5, atol=1e-8)
        np.testing.assert_allclose(second, (up_slope - down_slope) / 2e-5, rtol=1e-5, atol=1e-7)


@interpreted
def derivatives(point, direction, step):
    def along(step):
        model, t = jax.tree.map(lambda x, dx: x + step * dx, point, direction)
        return jnp.exp(model.log_cf(POINTS, t))

    def slope(step):
        return jax.jvp(along, (step,), (1.0,))

    (value, first), (_, second) = jax.jvp(slope, (step,), (1.0,))
    return value, first, second


H = vars(HESTON)
BATES = jf.Bates(**H, jump_intensity=0.7, jump_mean=-0.1, jump_std=0.2)
NIG = jf.NIG(9.0, -4.0, 0.4)


@pytest.mark.parametrize(
    ("model", "limit"),
    [
        (jf.PiecewiseHeston(**H, times=[0.1, 0.7, 3.0]), HESTON),
        (jf.PiecewiseHeston(0.04, [0.1, 0.7, 3.0], 0, 0.3, 0, 0), jf.BlackScholes(0.2)),
        (jf.SVCJ(**vars(BATES), variance_jump=0.0, jump_slope=-2.0), BATES),
        (jf.SchobelZhu(0.2, 1.5, 0.0, 0.3, -0.7), jf.Heston(0.04, 3.0, 0.03, 0.6, -0.7)),
        (jf.SchobelZhu(0.2, 0.0, 0.5, 0.0, 0.0), jf.BlackScholes(0.2)),
        (jf.BNS(0.04, 0.0, 1.0, 9.0, -1.0), jf.BlackScholes(0.2)),
        (jf.ThreeHalves(0.04, 0.0, 0.1, 1e-8, 0.0), jf.BlackScholes(0.2)),
        (jf.CIRClock(NIG, 1.0, 2.0, 1.0, 0.0), NIG),
        (jf.BilateralGamma(4.0, 10.0, 4.0, 10.0), jf.VarianceGamma(0.08**0.5, 0.25, 0.0)),
        (jf.HullWhite(0.0, 0.1), jf.BlackScholes(0.1 * 1.3 / 3**0.5)),
    ],
    ids=lambda model: type(model).__name__,
)
def test_limits_are_the_simpler_models(model, limit):
    expected = equations.reference.log_cf(type(limit).__name__, vars(limit), POINTS, 1.3)
    assert_same_function(log_cf(model, POINTS, 1.3), expected, 1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("kappa", "sigma", "rho"), [(1.5, 0.6, -0.7), (0, 1, -0.99), (1, 0, 0)])
def test_hurst_one_half_is_heston(kappa, sigma, rho):
    fields = {**H, "kappa": float(kappa), "sigma": float(sigma), "rho": float(rho)}
    for t in (1 / 365, 1.0, 10.0):
        k = np.sqrt(0.04 * t) * np.array([-3, -1, 0, 0.5, 2])
        # The textbook formula divides by sigma.
        expected = equations.reference.calls("Heston", fields | {"sigma": sigma or 1e-12}, t, k)
        price, _ = with_error(jf.RoughHeston(**fields, hurst=0.5), UNIT_MARKET, five(np.exp(k), t))
        np.testing.assert_array_less(abs(price - expected), 1e-12 * np.maximum(1, np.exp(k)))


@pytest.mark.slow
def test_a_rough_price_that_the_solver_cannot_reach_is_flagged():
    fields = {"v0": 0.003, "kappa": 0.0, "theta": 0.04, "sigma": 4.0, "rho": -0.99}
    k = np.array([-0.5, -0.2, 0, 0.02, 0.1])
    price, error = with_error(
        jf.RoughHeston(**fields, hurst=0.5), UNIT_MARKET, five(np.exp(k), 10.0)
    )
    assert error[2] > 1e-12
    assert (abs(price - equations.reference.calls("Heston", fields, 10.0, k)) <= error).all()


@pytest.mark.slow
def test_invalid_rough_models_give_nan_under_jit():
    model = jf.RoughHeston(**H, hurst=0.1)
    for fields in ({"hurst": 0.6}, {"hurst": 0.0}, {"sigma": np.nan}):
        assert np.isnan(with_error(altered(model, **fields), UNIT_MARKET, five(1, 1.0))[0]).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jf.RoughHeston(**H, hurst=0.6), r"hurst = 0.6 .* >= 0.01 and <= 0.5"),
        (lambda: jf.RoughHeston(**H, hurst=0), r"hurst = 0.0 .* >= 0.01"),
        (lambda: jf.ForwardVarianceHeston([1], [0.1, 0.1], 0, 1, 0, -0.1), r"hurst = -0.1"),
        (lambda: jf.ForwardVarianceHeston([1], [0.1, -0.1], 0, 1, 0, 0.1), r"variance\[1\] = -0.1"),
        (lambda: jf.ForwardVarianceHeston([1, 2], [0.1, 0.1], 0, 1, 0, 0.1), r"one more value"),
        (lambda: jf.PiecewiseHeston(**H, times=[1, 0.5]), r"times\[1\] = 0.5 .* increasing"),
        (lambda: jf.PiecewiseHeston(**H, times=[1, 1]), r"times\[1\] = 1.0 .* increasing"),
        (lambda: jf.PiecewiseHeston(**H, times=[0, 1]), r"times\[0\] = 0.0 .* > 0"),
        (lambda: jf.PiecewiseHeston(0.1, [1], [1, 2], [1], 1, 0), r"theta has length 1.* length 2"),
        (lambda: jf.PiecewiseHeston(0.1, [1], 1, 1, 1, [0, 2]), r"rho\[1\] = 2.0"),
        (lambda: jf.ThreeHalves(0.1, 0.1, 0.1, 1, 0.9), r"rho=0.9.* sigma\^2 / 2 >= 0.*martingale"),
        (lambda: jf.SVCJ(**vars(BATES), variance_jump=0.5, jump_slope=2), r"variance_jump < 1"),
        (lambda: jf.BNS(0.1, 1, 1, 2, 2), r"leverage < rate"),
        (lambda: jf.Meixner(2, 2, 1), r"alpha \+ beta < pi"),
        (lambda: jf.BilateralGamma(1, 1, 1, 1), r"rate_up = 1.0 .* > 1"),
        (lambda: jf.CIRClock(HESTON, 1, 1, 1, 1), r"process = Heston.* Levy"),
        (lambda: jf.CIRClock(0.2, 1, 1, 1, 1), r"process = 0.2 .* Levy"),
        (
            lambda: jf.price(jf.CIRClock(NIG, [1, 2], 1, 1, 1), UNIT_MARKET, five(1, 1)),
            "price_batch",
        ),
    ],
)
def test_bad_parameters_are_named_with_their_rule(build, message):
    with pytest.raises(ValueError, match=message):
        build()


def test_a_three_halves_model_on_the_boundary_is_a_martingale():
    model = jf.ThreeHalves(0.1, 0.4, 0.1, 1.0, 0.9)
    assert_same_function(log_cf(model, POINTS, 1.3), equations.log_cf(model, POINTS, 1.3), 1e-12)


@by_name(equations.EQUATIONS)
def test_the_model_file_restores_every_bit(kind, tmp_path):
    model = jf.Sum(draws(kind, 1)[0][0], NIG)
    jf.save_model(tmp_path / "model.json", model, UNIT_MARKET)
    loaded = jf.load_model(tmp_path / "model.json")[0]
    assert jax.tree.structure(loaded) == jax.tree.structure(model)
    assert np.array_equal(*(np.hstack(jax.tree.leaves(each)) for each in (loaded, model)))


def test_arrays_are_shared_by_a_batch():
    batch = jf.PiecewiseHeston([0.1, 0.2, 0.3], [1, 2], np.ones((3, 3)), [0.1, 0.2, 0.3], 1, 0)
    assert [np.shape(getattr(batch, name)) for name in parameters(type(batch))] == [
        (3,),
        (3, 2),
        *[(3, 3)] * 4,
    ]
    assert batch.theta[1].tolist() == [0.1, 0.2, 0.3]
