"""`jaxfourier calibrate` and `jaxfourier compare`."""

import os
from pathlib import Path

import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.cli.quotes import SYNTHETIC_CHAIN

from .support import BLACK_SCHOLES, run

SYNTHETIC = {"v0": 0.04, "kappa": 1.5, "theta": 0.06, "sigma": 0.6, "rho": -0.7}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.slow
def test_the_demo_recovers_its_model_and_price_uses_the_fit():
    outcome = run("calibrate --output fit.json --plot fit.png")
    assert outcome.status == 0, outcome.err
    assert "synthetic chain (not market data): kept 65 quotes" in outcome.out
    assert "65 in the money" in outcome.out
    assert "put-call parity" in outcome.err
    assert Path("fit.png").read_bytes().startswith(b"\x89PNG")
    assert vars(jf.load_model("fit.json")[0]) == pytest.approx(SYNTHETIC, rel=0.01)

    rows = run("price --model-file fit.json --format json", SYNTHETIC_CHAIN).records()
    assert len(rows) == 130
    for row in rows:
        assert float(row[f"{row['type']}_bid"]) <= row["price"] <= float(row[f"{row['type']}_ask"])


def test_fit_options_take_effect():
    start = "-p v0=0.05,theta=0.05,sigma=0.5,rho=-0.3 --fixed kappa=3 --bounds rho=-0.5:,sigma=:2"
    outcome = run(f"calibrate {start} --weights bid-ask --errors price --loss huber -o fit.json")
    model = jf.load_model("fit.json")[0]
    assert (model.kappa, model.rho) == (3, -0.5)
    assert "on bound" in outcome.out
    assert "not converged" in run("calibrate --model-file fit.json --max-steps 1").out


def test_reading_flags_reach_the_reader():
    # The name is neither Rich's markup nor Matplotlib's.
    name = "[red]$a^^$.csv"
    Path(name).write_text(SYNTHETIC_CHAIN.read_text("utf-8").replace("strike", "Hurdle"), "utf-8")
    flags = "--columns strike=Hurdle --rate 0.0301 -o fit.json --plot fit.svg"
    outcome = run(f"calibrate {name} {flags}")
    assert f"Read {name}: kept 65 quotes" in outcome.out, outcome.err
    assert jf.load_model("fit.json")[1].discount(1.0) == pytest.approx(np.exp(-0.0301), rel=1e-12)


def test_compare():
    flags = "--method cos,CM-OPT --tol 1e-6 --plot errors.png --format json"
    cos, carr_madan = run(f"compare {BLACK_SCHOLES} {flags}").records()
    assert (cos["method"], carr_madan["method"]) == ("COS-OPT", "CM-OPT")
    assert max(cos["error"], carr_madan["error"]) <= 1e-6
    assert cos["n"] < carr_madan["n"]
    assert cos["microseconds"] > 0
    assert Path("errors.png").read_bytes().startswith(b"\x89PNG")
    grid = f"--method cos --grid n={cos['n']},width={cos['range']}"
    errors = run(f"price {BLACK_SCHOLES} {grid} --format json").column("error")
    assert max(map(abs, errors)) == pytest.approx(cos["error"], abs=1e-9)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("calibrate --model bats", "Did you mean 'bates'?"),
        ("calibrate --fixed kapa=1", "Did you mean 'kappa'?"),
        ("calibrate --bounds rho=0", "low:high"),
        ("calibrate --bounds rho=0.5:0", "hold no number"),
        ("calibrate -p v0=0.04", "needs --param kappa=X"),
        ("calibrate --loss-scale 2", "needs --loss huber"),
        ("calibrate --starts 0", "starts = 0"),
        ("calibrate --spot 100", "none was given"),
        ("calibrate missing.csv", "missing.csv: No such file"),
        ("calibrate quotes.csv", "--spot"),
        ("calibrate quotes.csv -o quotes.csv", "would overwrite"),
        ("calibrate -o fit.png --plot fit.png", "would overwrite"),
        ("calibrate --plot no/fit.png", "folder does not exist"),
        ("calibrate --plot fit.docx", ".png"),
        ("compare --method coss", "Did you mean 'cos'?"),
        ("compare --strikes 1:20000:1", "limit of 20,000"),
        ("compare --tol -1", "tol = -1.0"),
        ("compare --plot no/errors.png", "folder does not exist"),
    ],
)
def test_bad_input_is_one_line(line, message):
    Path("quotes.csv").write_text("strike,maturity,vol\n90,1,0.2\n100,1,0.2\n", "utf-8")
    assert message in run(line).error()
    assert os.listdir() == ["quotes.csv"]
