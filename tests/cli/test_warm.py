"""`jaxfourier warm`."""

import pytest

from jaxfourier.cli import warm_jobs
from jaxfourier.contracts import BOOKABLE

from ..runtime.support import in_a_new_process
from .support import run


@pytest.mark.parametrize("contract", BOOKABLE, ids=lambda kind: kind.__name__)
def test_every_contract_has_an_example(contract):
    assert type(warm_jobs._example(contract._booking.name)) is contract


@pytest.mark.parametrize(
    ("flags", "message"),
    [("--model hestn", "Did you mean 'heston'"), ("--contract barier", "Did you mean 'barrier'")],
)
def test_a_wrong_name_is_refused_before_any_work(flags, message):
    assert message in run(f"warm {flags}").error()


def test_it_needs_a_store(monkeypatch):
    monkeypatch.setenv("JAXFOURIER_CACHE", "off")
    assert "JAXFOURIER_CACHE" in run("warm").error()


@pytest.mark.slow
def test_a_later_process_neither_traces_nor_compiles(tmp_path, monkeypatch):
    monkeypatch.setenv("JAXFOURIER_CACHE", str(tmp_path / "store"))
    warm = "from jaxfourier.cli import run; run('warm -m black-scholes --calibrate'.split())"
    assert "black-scholes: european Greeks" in in_a_new_process(warm).communicate()[0]
    service = """
from tests.runtime.support import nothing_compiled
model, market = jf.BlackScholes(0.3), jf.Market(90.0, 0.01)
surface = jf.Put(np.linspace(80, 120, 100), np.c_[1:6])
with nothing_compiled():
    vols = jf.implied_vol(jf.greeks(model, market, surface).price, market, surface)
    jf.price(model, market, surface, jf.Auto(1e-8))
    quotes = jf.Quotes(surface.strike, surface.maturity, implied_vol=vols, market=market)
    print(round(jf.calibrate(jf.BlackScholes, quotes).model.sigma, 6))
"""
    assert in_a_new_process(service).communicate()[0] == "0.3\n"
