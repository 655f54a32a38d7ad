"""Bytes that the releases wrote, with the reprs and prices that they gave."""

import pickle
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import jaxfourier as jf

from ..cases import ROOT, interpreted

RELEASED = ROOT / "tests/data/released_b7afd6e.pickle"


@pytest.fixture(scope="module")
def stored():
    return pickle.loads(RELEASED.read_bytes())


def test_every_object_opens_whole(stored):
    assert {name: repr(stored[name]) for name in stored["reprs"]} == stored["reprs"]
    assert stored["quotes"].implied_vol.tolist() == [0.22, 0.2, 0.19]
    assert "BlackScholes fitted to 3 quotes" in repr(stored["fit"])


def test_they_price_as_they_did(stored):
    for market, expected in zip(stored["markets"], stored["prices"], strict=True):
        for contract, prices in zip(stored["contracts"], expected, strict=True):
            found = jf.price(stored["heston"], market, contract)
            np.testing.assert_allclose(found, prices, rtol=0, atol=1e-10)


@pytest.fixture(scope="module")
def e166bd6():
    return pickle.loads((ROOT / "tests/data/released_e166bd6.pickle").read_bytes())


class TestReleaseE166bd6:
    def test_every_object_opens_whole(self, e166bd6):
        assert {name: repr(e166bd6[name]) for name in e166bd6["reprs"]} == e166bd6["reprs"]

    def test_every_model_has_the_law_that_it_had(self, e166bd6):
        def log_cf(model):
            return model.log_cf(jnp.array([1.5 - 0.5j]), 0.7)[0]

        found = [interpreted(log_cf)(model) for model in e166bd6["models"]]
        np.testing.assert_allclose(found, e166bd6["log_cfs"], rtol=1e-11)

    def test_every_contract_prices_as_it_did(self, e166bd6):
        for (market, contract), expected in zip(e166bd6["trades"], e166bd6["prices"], strict=True):
            found = jf.price(e166bd6["model"], market, contract)
            np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)

    def test_its_model_files_open(self, e166bd6, tmp_path):
        for text, expected in e166bd6["files"]:
            (tmp_path / "model.json").write_text(text, "utf-8")
            assert repr(tuple(jf.load_model(tmp_path / "model.json"))) == expected

    @pytest.mark.slow
    def test_a_fit_can_be_repeated(self, e166bd6):
        assert e166bd6["fit"].refit([0.3, 0.3, 0.33]).sigma == pytest.approx(0.31, abs=1e-5)

    def test_a_fit_opens_before_the_package_is_imported(self, e166bd6):
        script = (
            "import pickle; file = open('tests/data/released_e166bd6.pickle', 'rb');"
            "print(pickle.load(file)['fit'])"
        )
        printed = subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True)
        assert printed == f"{e166bd6['fit']}\n"


def test_a_method_opens_before_the_package_is_imported():
    script = "import pickle; print(pickle.loads(b'cjaxfourier.methods.cos\\nCOS\\n.').__name__)"
    assert subprocess.check_output([sys.executable, "-c", script], cwd=ROOT, text=True) == "COS\n"


@pytest.mark.parametrize(
    "former",
    [
        "methods.attari.Attari",
        "methods.carr_madan.CarrMadan",
        "methods.cos.COS",
        "methods.delta_probability.DeltaProbability",
        "methods.fft.FFT",
        "methods.fractional_fft.FractionalFFT",
        "methods.strike_adjusted_fft.StrikeAdjustedFFT",
        "sensitivities.Greeks",
        "validation.AccuracyWarning",
    ],
)
def test_a_class_that_has_moved_opens_by_its_former_name(former):
    module, _, name = former.rpartition(".")
    assert pickle.loads(f"cjaxfourier.{module}\n{name}\n.".encode()) is getattr(jf, name)
