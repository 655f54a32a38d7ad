import jax
import numpy as np
import pytest

import jaxfourier as jf
from benchmarks.paper.published import BATES, BSM, VG1, VG3
from jaxfourier.core.settings import enable_x64
from jaxfourier.study import tuning
from jaxfourier.study.tuning import GridSearch, Trials
from jaxfourier.study.variants import VARIANTS, range_of

from ..cases import black_scholes
from ..fourier.test_grids import on_host, six
from ..fourier.test_grids_jax import TRACES, Counted

CALLS = six(BSM.strikes, (0.1, 1.0))
EXACT = np.array([BSM.calls[0.1], BSM.calls[1.0]])


def error(method):
    return abs(on_host(BSM.model, BSM.market, CALLS, method) - EXACT).max()


@pytest.mark.parametrize(("kind", "tol"), [(jf.COS, 1e-10), (jf.FractionalFFT, 1e-4)])
def test_the_tuned_method_meets_the_tolerance(kind, tol):
    method = jf.tune(kind, BSM.model, BSM.market, CALLS, tol)
    assert type(method) is kind
    assert tol / 100 < abs(jf.price(BSM.model, BSM.market, CALLS, method) - EXACT).max() <= tol


@pytest.mark.parametrize("label", VARIANTS)
@pytest.mark.parametrize("tol", [1e-2, 1e-6])
def test_neither_fewer_nodes_nor_a_shorter_range_will_do(label, tol):
    kind, settings = variant = VARIANTS[label]
    variant = variant._replace(settings=settings | ({"span": 1.0} if label == "FRFT" else {}))
    method = GridSearch(kind, BSM.trials([0.1, 1.0]), tol, variant.settings).run()
    n, reach = method.n, range_of(method)
    assert error(method) <= tol
    assert error(variant.on_grid(n // 2 if kind._powers_of_two else n - 1, reach)) > tol
    shorter = float(f"{0.98 * reach:.3g}")
    assert max(error(variant.on_grid(n, shorter)), error(variant.on_grid(4096, shorter))) > tol


@pytest.mark.parametrize("label", ["DPD-OPT", "AT-OPT", "CM-OPT", "COS-OPT"])
def test_the_range_does_not_rely_on_errors_that_cancel(label):
    variant, trials = VARIANTS[label], BATES.trials([0.1, 1.0])
    method = GridSearch(variant.kind, trials, 1e-4, {}).run()
    assert trials.error(variant.on_grid(16 * method.n, range_of(method))) <= 1e-4


@pytest.mark.parametrize("label", ["DPD-OPT", "AT-OPT", "CM-OPT", "COS-OPT"])
def test_the_search_is_near_the_best_of_all_grids(label):
    variant, trials = VARIANTS[label], BSM.trials([0.1, 1.0])
    method = GridSearch(variant.kind, trials, 1e-6, {}).run()
    ranges = range_of(method) * np.geomspace(0.5, 2, 60)
    assert min(trials.error(variant.on_grid(int(0.9 * method.n), r)) for r in ranges) > 1e-6


def test_a_given_range_gives_the_papers_minimum_n():
    method = jf.tune(jf.CarrMadan, BSM.model, BSM.market, CALLS, 5e-5, limit=77, alpha=1.75)
    assert (method.n, method.limit, method.alpha) == (98, 77.0, 1.75)


def test_trials_are_not_compiled():
    trials = Trials(Counted(0.0625), BSM.market, CALLS, EXACT)
    TRACES.clear()
    assert GridSearch(jf.Attari, trials, 1e-8, {}).run().n > 100
    assert len(TRACES) <= 2  # The checks on a user's formula, and the one size of chunk.


@pytest.mark.parametrize("pays", ["cash", "asset"])
def test_digitals(pays):
    puts = jf.Digital(CALLS.strike, CALLS.maturity, is_call=False, pays=pays)
    width = 0.25 * np.sqrt(puts.maturity)
    d2 = (np.log(50 / puts.strike) + 0.05 * puts.maturity) / width - width / 2
    cash = np.exp(-0.05 * puts.maturity) * jax.scipy.special.ndtr(-d2)
    exact = cash if pays == "cash" else 50 * jax.scipy.special.ndtr(-d2 - width)
    method = GridSearch(jf.COS, Trials(BSM.model, BSM.market, puts, exact), 1e-8, {}).run()
    assert abs(jf.price(BSM.model, BSM.market, puts, method) - exact).max() <= 1e-8


@pytest.mark.slow
def test_a_flat_chain_with_its_own_rates_and_an_expired_contract():
    strike, maturity = np.array([0, 45, 50, 55, 60.0]), np.array([1, 0, 0.5, 0.5, 2])
    rate = np.array([0.01, 0.01, 0.02, 0.03, 0.04])
    exact = black_scholes(50.0, strike + 1e-300, maturity + 1e-300, rate, 0.0, 0.25)
    trials = Trials(BSM.model, jf.Market(50.0, rate), jf.Call(strike, maturity), exact)
    method = GridSearch(jf.FFT, trials, 1e-3, {}).run()
    assert abs(jf.price(*trials.problem, method) - exact).max() <= 1e-3


@pytest.mark.slow
def test_single_precision():
    with enable_x64(False):
        method = jf.tune(jf.COS, BSM.model, BSM.market, CALLS, 1e-2)
        with pytest.raises(ValueError, match=r"out of reach.*jax_enable_x64"):
            jf.tune(jf.COS, BSM.model, BSM.market, CALLS, 1e-8)
    assert error(method) <= 1e-2


def test_a_tolerance_out_of_reach():
    with pytest.raises(ValueError, match="1e-18 is out of reach: the reference"):
        jf.tune(jf.COS, BSM.model, BSM.market, CALLS, 1e-18)
    with pytest.raises(ValueError, match=r"out of reach for Attari.* n = 32768 and limit = 5\. "):
        jf.tune(jf.Attari, BSM.model, BSM.market, CALLS, 1e-4, limit=5.0)


@pytest.mark.slow
def test_a_slowly_falling_error_is_out_of_reach():
    with pytest.raises(ValueError, match="out of reach for DeltaProbability"):
        GridSearch(jf.DeltaProbability, VG1.trials([0.1]), 1e-13, {}).run()


def test_a_setting_that_does_not_suit_the_model_is_named():
    with pytest.raises(ValueError, match="needs alpha < 1"):
        GridSearch(jf.CarrMadan, VG3.trials([1.0]), 1e-4, {"alpha": 1.75}).run()


def test_bad_input():
    problem = BSM.model, BSM.market, CALLS
    with pytest.raises(TypeError, match="a class with a grid"):
        jf.tune(jf.COS(64, 10.0), *problem, 1e-4)
    with pytest.raises(TypeError, match="a class with a grid"):
        jf.tune(jf.Auto, *problem, 1e-4)
    with pytest.raises(TypeError, match="chooses n"):
        jf.tune(jf.COS, *problem, 1e-4, n=64)
    with pytest.raises(ValueError, match=r"tol = -1\.0"):
        jf.tune(jf.COS, *problem, -1.0)
    with pytest.raises(ValueError, match="width = -1"):
        jf.tune(jf.COS, *problem, 1e-4, width=-1)
    with pytest.raises(ValueError, match="nothing to tune on"):
        jf.tune(jf.COS, *problem[:2], six(BSM.strikes, (0.0, 0.0)), 1e-4)
    with pytest.raises(ValueError, match="cannot run under jit"):
        jax.jit(lambda model: jf.tune(jf.COS, model, *problem[1:], 1e-4))(BSM.model)


def test_the_compiled_method_has_the_last_word(monkeypatch):
    def rounded_by(error):
        monkeypatch.setattr(tuning, "price", lambda *given: trials.prices(given[-1]) + error)
        return tuning.smallest(jf.COS, trials, 1e-6, {})

    trials = BSM.trials([0.1, 1.0])
    assert trials.error_of(trials.prices(rounded_by(8e-7)) + 8e-7) <= 1e-6
    with pytest.raises(ValueError, match="rounding leaves an error of 2"):
        rounded_by(2.5e-6)
