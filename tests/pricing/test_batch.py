import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxfourier as jf

from ..cases import MARKET, ROOT, black_scholes

GRID = jf.Call(np.array([90.0, 100.0, 110.0]), np.c_[[0.5, 2.0]])


def closed_form(sigma):
    return black_scholes(100.0, GRID.strike, GRID.maturity, 0.03, 0.01, sigma[:, None, None])


def test_chunks_cover_an_uneven_batch_and_report_progress():
    sigma, seen = np.linspace(0.05, 0.9, 1077), []
    found = jf.price_batch(jf.BlackScholes(sigma), MARKET, GRID, progress=lambda *a: seen.append(a))
    np.testing.assert_allclose(found, closed_form(sigma), rtol=0, atol=1e-10)
    assert len(seen) > 2
    assert seen == sorted(seen)
    assert seen[-1] == (1077, 1077)


def test_an_invalid_model_spoils_only_its_own_row():
    sigma = np.array([0.2, -0.1, np.nan, 0.3])
    with pytest.warns(jf.AccuracyWarning, match=r"2 of 4 models .* index 1: .* sigma = -0.1"):
        found = np.array(jf.price_batch(jf.BlackScholes(sigma), MARKET, GRID))
    assert np.isnan(found[1:3]).all()
    np.testing.assert_allclose(found[[0, 3]], closed_form(sigma[[0, 3]]), rtol=0, atol=1e-10)


@pytest.mark.slow
def test_gradients_with_a_shared_field():
    def total(first, second):
        models = jf.Sum(jf.BlackScholes(first), jf.BlackScholes(second))
        return jf.price_batch(models, MARKET, GRID).sum()

    sigma = np.array([0.1, 0.2, 0.3])
    found = jax.grad(total, (0, 1))(sigma, 0.1)
    expected = jax.grad(lambda a, b: closed_form((a**2 + b**2) ** 0.5).sum(), (0, 1))(sigma, 0.1)
    np.testing.assert_allclose(np.append(*found), np.append(*expected), rtol=1e-10)


def test_batch_axes_must_agree():
    with pytest.raises(ValueError, match=r"v0 has 2, kappa has 3"):
        jf.price_batch(jf.Heston([1, 2], [1, 2, 3], 1, 1, 0), MARKET, GRID)
    with pytest.raises(ValueError, match=r"none has one"):
        jf.price_batch(jf.BlackScholes(0.2), MARKET, GRID)
    assert jf.price_batch(jf.BlackScholes([]), MARKET, GRID).shape == (0, 2, 3)


def run_workers(*argument_lists):
    command = [sys.executable, "-m", "tests.pricing.sharded_worker"]
    options = {"cwd": ROOT, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    workers = [subprocess.Popen(command + arguments, **options) for arguments in argument_lists]
    try:
        return [worker.communicate(timeout=300)[0] for worker in workers]
    finally:
        for worker in workers:
            worker.kill()


@pytest.mark.slow
def test_four_devices():
    (output,) = run_workers([])
    assert "agreed" in output, output


@pytest.mark.slow
def test_two_processes_on_loopback():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = str(probe.getsockname()[1])
    for output in run_workers([port, "0"], [port, "1"]):
        assert "agreed" in output, output
