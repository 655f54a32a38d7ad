"""A formula that has changed is never priced by the program of the old one."""

import dataclasses
import functools
import sys
import types
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import jaxfourier as jf
from jaxfourier.runtime.layout import Layout

from ..cases import black_scholes
from .support import in_a_new_process, nothing_compiled

MARKET, CALL = jf.Market(100.0), jf.Call(100.0, 1.0)
VOL = 0.2


def exact(vol):
    return pytest.approx(float(black_scholes(100.0, 100.0, 1.0, 0, 0, vol)), abs=1e-9)


def model_reading(read, **attributes):
    class Own(jf.Model):
        scale: float

        def log_cf(self, u, t):
            return -0.5 * t * (self.scale * read()) ** 2 * u * (u + 1j)

    for name, value in attributes.items():
        setattr(Own, name, value)
    return Own(1.0)


@dataclasses.dataclass(slots=True)
class Settings:
    vol: float = 0.2

    def read(self):
        return self.vol


def ways_to_read():
    """Each gives 0.2, and then 0.4 after its change."""
    slots, method, argument, bound = (Settings() for _ in range(4))
    space, series, table = types.SimpleNamespace(vol=0.2), pd.Series({"vol": 0.2}), np.full(99, 0.2)
    nested, cached = [{1: 0.2}], functools.cache(lambda: VOL)

    def default(vol=0.2):
        return vol

    def called_back():
        vol = VOL
        return jax.pure_callback(lambda: np.float64(vol), jax.ShapeDtypeStruct((), float))

    def set_global(patch):
        patch.setitem(globals(), "VOL", 0.4)
        cached.cache_clear()

    def set_vol(owner):
        return lambda patch: patch.setattr(owner, "vol", 0.4)

    return {
        "global": (lambda: VOL, set_global),
        "cached function": (cached, set_global),
        "callback": (called_back, set_global),
        "slots": (lambda: slots.vol, set_vol(slots)),
        "method": (method.read, set_vol(method)),
        "helper's argument": (lambda: Settings.read(argument), set_vol(argument)),
        "partial": (functools.partial(getattr, bound, "vol"), set_vol(bound)),
        "namespace": (lambda: space.vol, set_vol(space)),
        "default": (default, lambda patch: patch.setattr(default, "__defaults__", (0.4,))),
        "series": (lambda: series["vol"], lambda _: series.update({"vol": 0.4})),
        "array in place": (lambda: jnp.asarray(table)[50], lambda _: table.put(50, 0.4)),
        "nested": (lambda: nested[0][1], lambda patch: patch.setitem(nested[0], 1, 0.4)),
    }


@pytest.mark.parametrize("way", ways_to_read())
def test_a_value_that_the_formula_reads_is_part_of_its_identity(way, monkeypatch):
    read, change = ways_to_read()[way]
    model = model_reading(read)
    before = Layout.of(model)
    assert Layout.of(type(model)(2.0)) == before
    change(monkeypatch)
    assert Layout.of(model) != before


@pytest.mark.usefixtures("both_ways")
def test_an_edit_as_by_autoreload_changes_the_price():
    class Own(jf.Model):
        def log_cf(self, u, t):
            return -0.5 * t * 0.2**2 * u * (u + 1j)

    assert jf.price(Own(), MARKET, CALL) == exact(0.2)
    Own.log_cf.__code__ = (lambda self, u, t: -0.5 * t * 0.4**2 * u * (u + 1j)).__code__
    assert jf.price(Own(), MARKET, CALL) == exact(0.4)


def tuned(model):
    return jf.price(model, MARKET, CALL, jf.tune(jf.COS, model, MARKET, CALL, 1e-10))


VERBS = {
    "batch": lambda model: jf.price_batch(type(model)(np.ones(2)), MARKET, CALL)[0],
    "greeks": lambda model: jf.greeks(model, MARKET, CALL).price,
    "in a sum": lambda model: jf.price(jf.Sum(model, jf.BlackScholes(0.0)), MARKET, CALL),
    "new jit": lambda model: jax.jit(lambda x: jf.price(x, MARKET, CALL))(model),
    "tuned": tuned,
}


@pytest.mark.quick_only("batch")
@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_follows_the_change(verb, monkeypatch):
    model = model_reading(lambda: VOL)
    for vol in (0.2, 0.4, 0.2):
        monkeypatch.setitem(globals(), "VOL", vol)
        assert VERBS[verb](model) == exact(vol)


@pytest.mark.slow
def test_a_fit_follows_the_change(monkeypatch):
    quotes = jf.Quotes([90.0, 100.0, 110.0], 1.0, implied_vol=0.3, spot=100.0)
    model = model_reading(lambda: VOL)
    for vol in (0.2, 0.4):
        monkeypatch.setitem(globals(), "VOL", vol)
        assert abs(jf.calibrate(model, quotes).model.scale) == pytest.approx(0.3 / vol)


def test_the_other_methods_and_a_rule_for_derivatives_count_too(monkeypatch):
    @jax.custom_jvp
    def square(x):
        return x * x

    square.defjvp(lambda x, steps: (square(*x), 10 * VOL * x[0] * steps[0]))
    models = [
        model_reading(lambda: 0.2, moment_range=lambda self, t: (-VOL, 1 + VOL)),
        model_reading(lambda: 0.2, rebound=lambda self, u, t: VOL),
        model_reading(lambda: 0.2, constraints=lambda self: {"rule": self.scale - VOL}),
        model_reading(lambda: 0.2, log_cf=lambda self, u, t: -square(self.scale) * u * (u + 1j)),
    ]
    before = list(map(Layout.of, models))
    monkeypatch.setitem(globals(), "VOL", 0.4)
    assert all(Layout.of(model) != old for model, old in zip(models, before, strict=True))


def test_a_frozen_formula_is_not_traced_again():
    reads = []
    model = model_reading(lambda: reads.append(1) or 0.2, frozen_formula=True)
    jf.price(model, MARKET, CALL)
    reads.clear()
    with nothing_compiled():
        assert jf.price(model, MARKET, CALL) == exact(0.2)
    assert not reads


MERTON = "jf.price(jf.Merton(0.2, 1.0, -0.1, 0.2), jf.Market(100.0), jf.Call(100.0, 1.0))"


def test_a_patched_built_in_model_is_priced_as_it_stands():
    def price():
        return jf.price(jf.Merton(0.2, 1.0, -0.1, 0.2), MARKET, CALL)

    with_jumps = price()
    assert with_jumps > 11
    with mock.patch.object(sys.modules[jf.Merton.__module__], "normal_jumps", return_value=0.0):
        assert price() == exact(0.2)
    assert price() == with_jumps


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["never", "always"])
def test_a_patch_does_not_reach_later_processes(mode, tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_CACHE", str(tmp_path / "store"))
    monkeypatch.setenv("JAXFOURIER_COMPILE", mode)
    patch = "import sys; sys.modules[jf.Merton.__module__].normal_jumps = lambda *_: 0.0\n"
    patched, later, again = (
        float(in_a_new_process(f"{first}print({MERTON})").communicate()[0])
        for first in (patch, "", patch)
    )
    assert [patched, again] == [exact(0.2)] * 2
    assert later > 11
