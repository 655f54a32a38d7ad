"""What can be shown of GPU use without one: single precision, and lowering for CUDA."""

import re

import jax
import numpy as np
import pytest

import jaxfourier as jf
from benchmarks.batch import HARD, random_models
from benchmarks.counts import count
from jaxfourier.core.settings import enable_x64

from ..cases import HESTON, MARKET, NAMES, black_scholes, rows_of, scale, unpack

GRID = jf.Call(np.linspace(60, 140, 7), np.c_[[0.0, 0.002, 0.5, 4.0]])


@pytest.fixture
def accelerator(monkeypatch):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")


def cuda_program(function, *arguments):
    return jax.jit(function).trace(*arguments).lower(lowering_platforms=("cuda",)).as_text()


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_single_precision_on_the_stress_set(name):
    with enable_x64(False):
        for row in rows_of(name):
            model, market, calls = unpack(row)
            found = jf.price(model, market, calls, jf.Auto(tol=1e-5))
            assert found.dtype == np.float32
            assert (abs(np.array(found) - row["call"]) <= 1e-5 * scale(market, calls)).all(), row


def test_the_default_in_single_precision_names_both_cures():
    with enable_x64(False), pytest.raises(ValueError, match=r"jax_enable_x64.*tol=1e-05"):
        jf.price(HESTON, MARKET, GRID)


@pytest.mark.usefixtures("accelerator")
@pytest.mark.parametrize(
    "function",
    [
        jax.value_and_grad(lambda model: jf.price(model, MARKET, GRID, jf.Auto(1e-5)).sum()),
        lambda model: jf.price(model, MARKET, jf.Call([90, 99], [1, 2]), jf.Auto(1e-5, 1e-3)),
        lambda model: jf.price_batch(
            jax.tree.map(lambda x: x * np.ones(3), model), MARKET, GRID, jf.Auto(1e-5)
        ),
    ],
    ids=["gradient", "flat chain with rtol", "batch"],
)
def test_auto_lowers_for_cuda(function):
    with enable_x64(False):
        program = cuda_program(function, HESTON)
    assert "stablehlo.while" in program
    assert "xla_cpu" not in program
    assert "callback" not in program
    assert "f64" not in program
    assert not re.search(r"stablehlo.dot_general(?!.*HIGHEST, HIGHEST)", program)


@pytest.mark.usefixtures("accelerator")
@pytest.mark.slow
def test_side_by_side_smiles_give_the_same_prices():
    rng = np.random.default_rng(0)
    chain = jf.Call(
        rng.uniform(60, 140, 3000), rng.choice([0, *np.geomspace(0.01, 3, 70), *[1] * 30], 3000)
    )
    for contract in (GRID, chain):
        expected = black_scholes(
            100.0, contract.strike, contract.maturity + 1e-30, 0.03, 0.01, 0.01
        )
        found = jf.price(jf.BlackScholes(0.01), MARKET, contract)
        np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)


@pytest.mark.slow
def test_batches_bands_and_wings_side_by_side(monkeypatch):
    models = jf.VarianceGamma(
        np.array([0.1, 0.2, -0.1]), np.array([0.05, 0.9, 0.3]), -0.1 * np.ones(3)
    )
    chain = jf.Call([100.0, 160.0, 100.0, 70.0, 90.0], [0.02, 0.02, 1.0, 0.0, 0.3])

    def prices():
        return jax.vmap(jf.price, (0, None, None, None))(models, MARKET, chain, jf.Auto(rtol=1e-8))

    expected = prices()
    assert np.isnan(expected).all(axis=1).tolist() == [False, False, True]
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    np.testing.assert_allclose(prices(), expected, rtol=2e-8)


@pytest.mark.slow
def test_a_hard_model_holds_up_no_others():
    table = random_models(96)
    table[5] = HARD
    arguments = jf.Heston(*table.T), MARKET, GRID
    (in_turn, expected), (together, found) = (
        count(jf.price_batch, arguments, x) for x in (False, True)
    )
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-10)
    assert together.evaluations <= 1.5 * in_turn.evaluations
    assert together.steps < in_turn.steps / 3
