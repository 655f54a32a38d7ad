"""The grid methods under JAX's transformations, and with bad input."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf
from benchmarks.paper.published import BATES, BSM, VG3
from jaxfourier.core.settings import enable_x64
from jaxfourier.study.variants import VARIANTS

from ..cases import HESTON, MARKET, altered, black_scholes
from .test_grids import Gaussian, N, each_method, grid, on_host, six

STRIKES = np.array([80.0, 100.0, 125.0])


@pytest.mark.parametrize("label", [label for label in VARIANTS if label != "FFT-SA"])
@pytest.mark.quick_only("FRFT")
def test_first_and_second_derivatives(label):
    method = grid(label, 40_000.0, n=2**17) if label == "FFT" else grid(label, 100.0, 10.0, 1024)

    def ours(x):
        market, contract = jf.Market(x[0], x[1], 0.01), jf.Call(STRIKES, x[2])
        return jf.price(jf.BlackScholes(x[3]), market, contract, method).sum()

    def exact(x):
        return black_scholes(x[0], STRIKES, x[2], x[1], 0.01, x[3]).sum()

    def gradient_and_gamma(function):
        def with_spot(spot):
            return function([spot, 0.03, 0.7, 0.25])

        both = jax.jit(lambda x: (jax.grad(function)(x), jax.grad(jax.grad(with_spot))(x[0])))
        return np.append(*both(np.array([100.0, 0.03, 0.7, 0.25])))

    # The FFT's slopes are those of its interpolation.
    close = 1e-3 if label == "FFT" else 1e-9
    np.testing.assert_allclose(gradient_and_gamma(ours), gradient_and_gamma(exact), rtol=close)


@pytest.mark.slow
def test_hestons_gradient_through_cos_as_kappa_vanishes():
    model, contract = altered(HESTON, kappa=1e-3, sigma=0.2), jf.Call(STRIKES, 0.5)
    found = jax.grad(lambda m: jf.price(m, MARKET, contract, jf.COS(1024, 16.0)).sum())(model)
    for name, value in vars(model).items():
        moved = [altered(model, **{name: value + step}) for step in (1e-6, -1e-6)]
        up, down = (on_host(m, MARKET, contract, grid("AT-OPT")).sum() for m in moved)
        assert getattr(found, name) == pytest.approx((up - down) / 2e-6, rel=1e-6, abs=1e-6)


def test_digitals_and_the_density():
    method, width = jf.Attari(1024, 100.0), 0.25
    d2 = (np.log(100 / STRIKES) + 0.02) / width - width / 2
    cash = jf.price(BSM.model, MARKET, jf.Digital(STRIKES, 1.0), method)
    np.testing.assert_allclose(cash, np.exp(-0.03) * jax.scipy.special.ndtr(d2), atol=1e-12)
    density = jf.density(BSM.model, MARKET, STRIKES, 1.0, method)
    np.testing.assert_allclose(density, jax.scipy.stats.norm.pdf(d2) / STRIKES / width, atol=1e-12)


@each_method
@pytest.mark.quick_only("COS")
def test_single_precision(label):
    expected = np.array(black_scholes(100.0, STRIKES, 1.0, 0.03, 0.01, 0.25))
    with enable_x64(False):
        method = grid(label, 1000.0, n=2048) if label == "FFT" else grid(label, 40.0, 8.0, 128)
        found = jf.price(BSM.model, MARKET, jf.Call(STRIKES, 1.0), method)
    assert found.dtype == np.float32
    assert abs(np.array(found) - expected).max() < (2e-3 if label == "FFT" else 2e-4)


@each_method
def test_the_gradient_lowers_for_cuda_with_no_loop_over_nodes(label, monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    contract = six(STRIKES, (0.5, 1.0))
    with enable_x64(False):
        total = jax.value_and_grad(lambda m: jf.price(m, MARKET, contract, grid(label)).sum())
        traced = jax.jit(total).trace(jf.BlackScholes(0.31))
        program = traced.lower(lowering_platforms=("cuda",)).as_text()
    assert "callback" not in program
    assert "f64" not in program
    assert all("HIGHEST" in line for line in re.findall(r"stablehlo.dot_general.*", program))
    # The plain DPD loops over its three strikes.
    assert ("stablehlo.while" in program) == (label == "DPD")
    assert set(re.findall(r"length=(\d+)", str(traced.jaxpr))) <= {"3"}


class Marked(jf.Model):
    """Has the only `erf` in a program, so that its evaluations can be found there."""

    def log_cf(self, u, t):
        return -0.02 * t * u * (u + 1j) * jax.lax.erf(50 + u.real)


@pytest.mark.parametrize("per_strike", [True, False])
def test_only_the_plain_dpd_evaluates_the_model_in_a_loop_over_strikes(per_strike):
    method = jf.DeltaProbability(37, 60.0, per_strike)
    calls = jax.jit(lambda t, k: method._calls(Marked(), t, None)(k))
    program = calls.lower(1.0, np.zeros(5)).compile().as_text()
    blocks = dict(re.findall(r"^(?:ENTRY )?(%\S+) \(.*?\{\n(.*?)^\}", program, re.M | re.S))
    looped, waiting = set(), re.findall(r"body=(%[\w.-]+)", program)
    while waiting:
        looped.add(name := waiting.pop())
        waiting += set(re.findall(r"%[\w.-]+", blocks[name])) & blocks.keys() - looped
    marked = {name for name, text in blocks.items() if " erf(" in text}
    assert marked
    assert marked <= looped if per_strike else not marked & looped


TRACES = []


class Counted(Gaussian):
    frozen_formula = True  # So that only a program traces it.

    def log_cf(self, u, t):
        TRACES.append(u.shape)
        return super().log_cf(u, t)


@pytest.mark.parametrize(
    "methods",
    [
        (jf.COS(32, 8.0), jf.COS(32, 9)),
        (jf.FractionalFFT(32, 30.0, 1.0), jf.FractionalFFT(32, np.float32(40), 2, span=1.0)),
    ],
)
def test_new_values_never_recompile(methods):
    first = jf.price(Counted(0.04), MARKET, jf.Call(STRIKES, 1.0), methods[0])
    assert TRACES
    TRACES.clear()
    second = jf.price(Counted(0.09), jf.Market(90), jf.Call([70, 80, 90], 2), methods[1])
    assert not TRACES
    assert abs(first - second).min() > 0.1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jf.COS(1, 10.0), "n = 1 is not valid"),
        (lambda: jf.COS(64.5, 10.0), "whole number"),
        (lambda: jf.COS("64", 10.0), "whole number"),
        (lambda: jf.COS(np.nan, 10.0), "n = nan"),
        (lambda: jf.Attari(10**12, 10.0), "limit of 4,194,304"),
        (lambda: jf.FractionalFFT(4, 10.0), "from 8"),
        (lambda: jf.COS(64, -1.0), "width = -1.0 .* > 0"),
        (lambda: jf.COS(64, 10.0, payoff="cal"), "Did you mean 'call'"),
        (lambda: jf.COS(64, 10.0, cumulants=3), "2 or 4"),
        (lambda: jf.Attari(64, np.inf), "limit = inf"),
        (lambda: jf.Attari(64, [1.0, 2.0]), "one number"),
        (lambda: jf.FFT(64, 10.0, alpha=0), "alpha = 0.0 .* > 0"),
        (lambda: jf.FractionalFFT(64, 10.0, span=np.nan), "span = nan"),
        (lambda: jf.DeltaProbability(64, 10.0, per_strike="yes"), "True or False"),
        (lambda: jax.jit(lambda n: jf.COS(n, 10.0))(64), "not traced"),
    ],
)
def test_bad_settings_are_refused(build, message):
    with pytest.raises(ValueError, match=message):
        build()


@pytest.mark.slow
def test_an_alpha_beyond_the_moments():
    method = jf.CarrMadan(256, 100.0, alpha=1.75)
    with pytest.raises(ValueError, match=r"alpha = 1\.75 .* needs alpha < 1\. "):
        jf.price(VG3.model, VG3.market, jf.Call(90.0, 1.0), method)
    with pytest.raises(ValueError, match=r"alpha = 1\.75 .* overflows"):
        jf.price(jf.BlackScholes(5.0), MARKET, jf.Call(90.0, 30.0), method)


@pytest.mark.slow
def test_traced_an_alpha_spoils_only_the_maturities_whose_moments_explode():
    model, contract = jf.Heston(0.04, 0.5, 0.04, 1.0, 0.5), six(STRIKES, (0.2, 10.0))
    found = jax.jit(lambda m: jf.price(m, MARKET, contract, jf.CarrMadan(N, 800.0, 1.75)))(model)
    assert np.isnan(found[1]).all()
    expected = on_host(model, MARKET, contract, grid("AT-OPT"))[0]
    np.testing.assert_allclose(found[0], expected, atol=1e-9)


@pytest.mark.parametrize(
    ("build", "good"),
    [
        (lambda x: jf.COS(64, x), 9.0),
        (lambda x: jf.Attari(512, x), 50.0),
        (lambda x: jf.FFT(256, 50.0, x), 1.5),
    ],
)
def test_traced_bad_settings_give_nan(build, good):
    call = jax.vmap(lambda x: jf.price(BSM.model, BSM.market, jf.Call(50.0, 1.0), build(x)))
    found = call(jnp.array([good, -good, 0.0, np.nan]))
    assert found[0] == pytest.approx(BSM.calls[1.0][1], abs=1e-10)
    assert np.isnan(found[1:]).all()


@pytest.mark.parametrize("label", ["FFT", "FRFT"])
def test_a_strike_beyond_the_grid_does_not_wrap(label):
    method, contract = grid(label, 4000.0), six((1.0, 100, 1e4), (0.1, 1.0))
    with pytest.raises(ValueError, match="outside the grid"):
        jf.price(BATES.model, BATES.market, contract, method)
    found = on_host(BATES.model, BATES.market, contract, method)
    assert (np.isnan(found) == [True, False, True]).all()
