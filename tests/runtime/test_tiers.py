"""When a direct call is interpreted and when it is compiled, and what it shows meanwhile."""

import io
import signal
import subprocess
import sys
import time

import jax
import numpy as np
import pytest
from jax import lax

import jaxfourier as jf
from jaxfourier.runtime import program, progress
from jaxfourier.runtime.program import MOST_INTERPRETED, Executable, Program

from ..cases import HESTON, MARKET
from .support import counting, in_a_new_process


@pytest.fixture(autouse=True)
def _left_to_choose(monkeypatch):
    monkeypatch.delenv("JAXFOURIER_COMPILE")
    monkeypatch.setenv("JAXFOURIER_CACHE", "off")


def new(function=lambda x: 2 * x):
    return Program(lambda _, x: function(x)).bind(None, 3)


def compiles(executable, expected=2.0, **options):
    with counting() as events:
        np.testing.assert_allclose(executable(lambda: np.ones(3), **options), expected)
    return len(events)


def test_a_loop_of_small_calls_gets_compiled():
    executable = new()
    assert [compiles(executable) for _ in range(36)].index(1) == MOST_INTERPRETED


def test_a_large_call_compiles_at_once():
    assert compiles(new(), is_large=True)


def test_the_variable_forces_either_way(monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", "always")
    assert compiles(new())
    monkeypatch.setenv("JAXFOURIER_COMPILE", "never")
    executable = new()
    assert not any(compiles(executable, is_large=True) for _ in range(36))
    monkeypatch.setenv("JAXFOURIER_COMPILE", "yes")
    with pytest.raises(ValueError, match=r"JAXFOURIER_COMPILE = 'yes'.*always or never"):
        jf.price(HESTON, MARKET, jf.Call(100.0, 1.0))


@pytest.mark.parametrize("mode", ["auto", "never"])
def test_what_the_interpreter_does_not_know_is_compiled(mode, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", mode)
    executable = new(jax.scipy.special.i0e)
    assert [compiles(executable, np.i0(1.0) / np.e) for _ in range(2)] == [1, 0]


def test_a_run_that_takes_longer_than_a_compile_is_compiled(monkeypatch):
    monkeypatch.setattr(program, "_COMPILING", -1)
    assert compiles(new(lambda x: lax.fori_loop(0, 4, lambda _, y: 2 * y, x)), 16)


class Chosen(Exception):
    pass


def random_quotes(count):
    rng = np.random.default_rng(0)
    maturity = rng.choice([0.25, 0.5, 1, 2], count)
    return jf.Quotes(rng.uniform(80, 120, count), maturity, implied_vol=0.2, spot=100.0)


STRIKES = np.linspace(80, 120, 50)
JOBS = {
    "a chain": (False, lambda: jf.price(HESTON, MARKET, jf.Call(STRIKES, 1.0))),
    "a surface": (True, lambda: jf.price(HESTON, MARKET, jf.Call(STRIKES, np.c_[1:11]))),
    "many expiries": (True, lambda: jf.greeks(HESTON, MARKET, jf.Call(100.0, STRIKES / 50))),
    "a batch": (
        True,
        lambda: jf.price_batch(jf.BlackScholes(STRIKES / 500), MARKET, jf.Call(99, 1)),
    ),
    "barriers": (False, lambda: jf.price(HESTON, MARKET, jf.Barrier(STRIKES, 1, True, 80))),
    "a book": (True, lambda: jf.price(HESTON, MARKET, jf.American(100, STRIKES / 50, False))),
    "a small fit": (False, lambda: jf.calibrate(jf.Heston, random_quotes(100))),
    "a long search": (True, lambda: jf.calibrate(jf.Bates, random_quotes(100))),
    "a full chain": (True, lambda: jf.calibrate(HESTON, random_quotes(2000))),
}


@pytest.mark.parametrize("name", JOBS)
def test_which_jobs_are_large(name, monkeypatch):
    is_large, job = JOBS[name]
    usual = Executable._is_interpreted

    def stop(self, is_large, is_new_call):
        if self._build._function.func.__module__.startswith("jaxfourier.engines.black"):
            return usual(self, is_large, is_new_call)  # It only reads the quotes.
        raise Chosen(bool(is_large))

    def run_one(run, pack):
        return run(pack())

    monkeypatch.setattr(Executable, "_is_interpreted", stop)
    # Without the short cut of one that an earlier test has compiled.
    monkeypatch.setattr(
        Executable, "__call__", lambda self, pack, flag: self.map(run_one, [pack], flag)[0]
    )
    with pytest.raises(Chosen, match=str(is_large)):
        job()


def test_a_flagged_price_is_computed_once(monkeypatch):
    runs, usual = [], Executable.map
    monkeypatch.setenv("JAXFOURIER_COMPILE", "never")
    monkeypatch.setattr(Executable, "map", lambda *x: runs.append(1) or usual(*x))
    with pytest.warns(jf.AccuracyWarning):
        jf.price(jf.BlackScholes(0.2), MARKET, jf.Bermudan(40, 1, False, 2), jf.Auto(rtol=1e-13))
    assert len(runs) == 1


@pytest.mark.parametrize("mode", ["never", "always"])
@pytest.mark.parametrize("is_terminal", [True, False])
def test_a_long_call_shows_its_progress_on_a_terminal(mode, is_terminal, monkeypatch):
    stream, executable = io.StringIO(), new(lambda x: lax.fori_loop(0, 2, lambda _, y: y * y, x))
    stream.isatty = lambda: is_terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setenv("JAXFOURIER_COMPILE", mode)
    monkeypatch.setattr(progress, "PATIENCE", 1e9)
    compiles(executable, 1)
    assert not stream.getvalue()
    monkeypatch.setattr(progress, "PATIENCE", 0)
    executable.map(lambda run, _: time.sleep(0.01) or run(np.ones(3)), range(3))
    assert ("computing 0 of 3" in stream.getvalue()) == is_terminal
    assert stream.getvalue().endswith("  \r") == is_terminal


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="needs signals")
@pytest.mark.parametrize("during", ["compile", "run", "short runs"])
def test_ctrl_c_ends_a_call_that_would_take_many_minutes(during, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_COMPILE", "always")
    script = f"""
import signal; signal.signal(signal.SIGINT, signal.default_int_handler)
from jaxfourier.runtime.program import Program
def endless(_, x):
    for n in range({20_000 if during == "compile" else 0}):
        x = jax.lax.optimization_barrier(jax.lax.sin(x))
    if {during == "short runs"}:
        return jax.lax.fori_loop(0, 2_000_000, lambda _, x: jax.lax.sin(x), x)
    return jax.lax.while_loop(lambda x: x[0] < 2, jax.lax.sin, x)
lower = jax.stages.Traced.lower
jax.stages.Traced.lower = lambda self: (lower(self), print("lowered", flush=True))[0]
Program(endless).bind(None, 3).map(lambda run, _: run(np.ones(3)), range(10_000))
"""
    with in_a_new_process(script, stderr=subprocess.PIPE) as process:
        try:
            assert process.stdout.readline() == "lowered\n"
            time.sleep(1)
            process.send_signal(signal.SIGINT)
            assert "KeyboardInterrupt" in process.communicate(timeout=60)[1]
            assert process.returncode == -signal.SIGINT
        finally:
            process.kill()
