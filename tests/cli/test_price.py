"""`jaxfourier price`, against the paper, published vols and the Black-Scholes formulas."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

import jaxfourier as jf
from jaxfourier.books import book

from .support import BLACK_SCHOLES, run

# Crisostomo's Bates case, with the misprints corrected.
PAPER = [40.19137151011503, 1.481791104833262, 0.00006887408597929340]
PAPER += [41.90305064590839, 6.757775452492585, 0.005880388178639159]


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def black_scholes(strike, maturity, spot=50.0, rate=0.05, dividend=0.0, sign=1, vol=0.25):
    strike, maturity = np.asarray(strike), np.asarray(maturity)
    asset, cash = spot * np.exp(-dividend * maturity), strike * np.exp(-rate * maturity)
    total = vol * np.sqrt(maturity)
    d1 = np.log(asset / cash) / total + total / 2
    return sign * (asset * norm.cdf(sign * d1) - cash * norm.cdf(sign * (d1 - total)))


def test_the_demo_is_the_papers_case_to_ten_decimals():
    status, out, err = run("price")
    assert status == 0
    assert [line.split()[-1] for line in out.splitlines()[-6:]] == [f"{p:.10f}" for p in PAPER]
    assert "paper's Bates case" in err


def test_csv_and_json_keep_every_digit():
    prices = run("price --format json").column("price")
    np.testing.assert_allclose(prices, PAPER, rtol=0, atol=1e-11)
    header, *rows = run("price --format csv").cells()
    assert header == ["maturity", "strike", "type", "price"]
    assert [float(row[-1]) for row in rows] == prices


def test_the_files_name_chooses_the_format():
    assert run("price -o a.json").out == run("price -o b.CSV").out == ""
    assert Path("a.json").read_text("utf-8") == run("price --format json").out
    assert Path("b.CSV").read_text("utf-8") == run("price --format csv").out
    assert sorted(os.listdir()) == ["a.json", "b.CSV"]


def test_a_grid_of_puts():
    flags = "--dividend 0.02 --option-type put --strikes 30,45:55:5 --maturities 0.1:0.3:0.1"
    outcome = run(f"price {BLACK_SCHOLES} {flags} --format json")
    strikes, maturities = outcome.column("strike"), outcome.column("maturity")
    assert (strikes, maturities[::4], outcome.err) == ([30, 45, 50, 55] * 3, [0.1, 0.2, 0.3], "")
    expected = black_scholes(strikes, maturities, dividend=0.02, sign=-1)
    np.testing.assert_allclose(outcome.column("price"), expected, rtol=0, atol=1e-10)


def test_a_long_chain_is_cut_and_put_back_in_order(monkeypatch):
    monkeypatch.setattr(book, "_MOST_IN_A_GROUP", 128)
    outcome = run(f"price {BLACK_SCHOLES} --strikes 1:100:1 --maturities 2,0.5,1 --format json")
    expected = black_scholes(np.tile(np.arange(1, 101), 3), np.repeat([2, 0.5, 1], 100))
    np.testing.assert_allclose(outcome.column("price"), expected, rtol=0, atol=1e-10)


def test_the_demo_never_enters_a_run_in_silence():
    own = run("price --model BlackScholes -p sigma=0.25 --spot 50 --strikes 50 --format json")
    np.testing.assert_allclose(own.column("price"), black_scholes(50, [0.1, 1], rate=0), 1e-11)
    assert "--rate" in own.err
    assert "--maturities" in own.err
    mixed = run("price --strikes 90 --rate 0.01 -p rho=-0.5")
    assert "model is the paper's Bates case, but for --param" in mixed.err
    assert "market is the paper's: spot 100, dividend 0" in mixed.err
    assert "rho=-0.5" in mixed.out


def test_greeks():
    (row,) = run(
        f"price {BLACK_SCHOLES} --strikes 50 --maturities 1 --greeks --format json"
    ).records()
    d1, d2, cash = 0.325, 0.075, 50 * np.exp(-0.05)
    expected = {
        "delta": norm.cdf(d1),
        "gamma": norm.pdf(d1) / 12.5,
        "theta": -6.25 * norm.pdf(d1) - 0.05 * cash * norm.cdf(d2),
        "rho": cash * norm.cdf(d2),
        "d_sigma": 50 * norm.pdf(d1),
    }
    assert {name: row[name] for name in expected} == pytest.approx(expected, rel=1e-9)


def test_vols_are_right_in_both_wings_or_empty():
    flags = "--strikes 0,1e-9,10,50,200 --maturities 0,0.1 --implied-vol --format json"
    outcome = run(f"price {BLACK_SCHOLES} {flags}")
    vols, prices = outcome.column("implied_vol"), outcome.column("price")
    assert vols[:7] == [None] * 7
    assert vols[7:] == pytest.approx([0.25] * 3, abs=1e-9)
    assert prices[-1] == pytest.approx(black_scholes(200, 0.1), rel=1e-8, abs=0)
    assert prices[:5] == pytest.approx([50, 50, 40, 0, 0], abs=1e-8)
    assert "Left empty in 7 of 10 rows" in outcome.err


def test_an_explicit_grid_shows_its_error():
    outcome = run(f"price {BLACK_SCHOLES} --method attari --grid n=64,limit=40 --format json")
    exact = black_scholes(outcome.column("strike"), outcome.column("maturity"))
    assert max(map(abs, outcome.column("error"))) > 1e-4
    np.testing.assert_allclose(outcome.column("error"), outcome.column("price") - exact, atol=1e-10)


def test_a_grid_is_tuned_under_the_papers_name():
    outcome = run(f"price {BLACK_SCHOLES} --method COS-OPT --tol 1e-6 --format json")
    exact = black_scholes(outcome.column("strike"), outcome.column("maturity"))
    assert 1e-9 < abs(outcome.column("price") - exact).max() <= 1e-6
    assert "Tuned to an error of 1e-06 (see --tol): cos n=" in outcome.err


def test_a_file_gives_contracts_and_market_and_keeps_its_columns():
    Path("book.csv").write_text(
        "id,Strike,maturity,type,spot,rate,price\n007,45,1,P,50,0.05,old\nb,60,0.5,C,55,0.01,\n",
        "utf-8",
    )
    first, second = run("price book.csv -m black-scholes -p sigma=0.25 --format json").records()
    assert first["price"] == pytest.approx(black_scholes(45, 1, sign=-1), abs=1e-10)
    assert second["price"] == pytest.approx(black_scholes(60, 0.5, 55, 0.01), abs=1e-10)
    kept = {"id": "007", "strike": 45, "type": "put", "spot": 50, "input_price": "old"}
    assert {name: first[name] for name in kept} == kept

    flagged = run("price book.csv -m black-scholes -p sigma=0.25 --spot 52 --format json")
    assert flagged.column("price")[1] == pytest.approx(black_scholes(60, 0.5, 52, 0.01), abs=1e-10)
    assert flagged.column("input_spot") == ["50", "55"]
    assert "spot from the flags, rate from book.csv" in flagged.err


def test_text_stays_text():
    texts = ["=1+1", "@SUM(A1)", "-2+3", "+cmd", "-2.5", "[bold]x[/oops]", "a\x1b[2Jb"]
    Path("book.csv").write_text(
        "strike,maturity,@memo\n" + "".join(f"50,1,{t}\n" for t in texts), "utf-8"
    )
    header, *rows = run(f"price book.csv {BLACK_SCHOLES} --format csv").cells()
    assert header[2] == "'@memo"
    assert [row[2] for row in rows[:6]] == ["'" + text for text in texts[:4]] + texts[4:6]
    assert run(f"price book.csv {BLACK_SCHOLES} --format json").column("@memo")[:6] == texts[:6]
    table = run(f"price book.csv {BLACK_SCHOLES}").out
    assert "[bold]x[/oops]" in table
    assert "\x1b" not in table


def test_a_file_with_no_rows_gives_no_rows():
    Path("book.csv").write_text("strike,maturity\n", "utf-8")
    assert run(f"price book.csv {BLACK_SCHOLES} --format json").records() == []


def test_a_model_file_and_changes_to_it():
    jf.save_model("fit.json", jf.BlackScholes(0.25), jf.Market(50, 0.05))
    stored = run("price --model-file fit.json --maturities 1 --format json")
    np.testing.assert_allclose(stored.column("price"), black_scholes([30, 50, 70], 1), atol=1e-10)
    moved = run("price --model-file fit.json -p sigma=0.4 --spot 60 --strikes 50 --format json")
    expected = black_scholes(50, [0.1, 1], spot=60, vol=0.4)
    np.testing.assert_allclose(moved.column("price"), expected, atol=1e-10)
    assert "sigma = -1.0" in run("price --model-file fit.json -p sigma=-1").error()
    assert "not --model heston" in run("price --model-file fit.json --model heston").error()


def test_relative_strikes_take_the_model_files_spot():
    jf.save_model("fit.json", jf.BlackScholes(0.25), jf.Market(50, 0.05))
    Path("grid.csv").write_text(
        "K\\T,0.5,1,2\n" + "".join(f"{k},.2,.2,.2\n" for k in (0.8, 1, 1.2)), "utf-8"
    )
    strikes = run("price grid.csv --model-file fit.json --format json").column("strike")
    assert sorted(set(strikes)) == [40, 50, 60]


@pytest.mark.slow
def test_a_sum_of_models():
    flags = "--model black-scholes+black_scholes --spot 50 --rate 0.05 --strikes 50 --format json"
    outcome = run(f"price {flags} -p factors[0].sigma=0.15,factors[1].sigma=0.2")
    np.testing.assert_allclose(outcome.column("price"), black_scholes(50, [0.1, 1]), atol=1e-10)
    assert "Give the full name" in run(f"price {flags} -p sigma=0.2").error()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model hestn", "Did you mean 'heston'? Choose from: bates, bilateral-gamma"),
        ("--model [red]", "unknown model '[red]'"),
        ("--model heston -p v0=0.04", "needs --param kappa=X,theta=X,sigma=X,rho=X"),
        ("-p kapa=1", "Did you mean 'kappa'?"),
        ("-p rho=-1.5", "rho = -1.5 is not valid"),
        ("-p rho", "takes name=value"),
        ("-p rho=0,rho=1", "twice"),
        ("-p rho=nan", "finite number"),
        ("-m variance-gamma -p sigma=1,nu=2,theta=0.5 --spot 1", "is not valid: it needs"),
        ("-m black-scholes -p sigma=0.2", "Give --spot"),
        ("--spot -1", "spot = -1.0"),
        ("--spot ten", "--spot"),
        ("--rate nan", "rate = nan"),
        ("--dividend -1 --maturities 2000", "overflow"),
        ("--strikes 90,-5", "strike = -5.0"),
        ("--strikes 120:80:5", "first:last:step"),
        ("--strikes 4,000", "thousands separators"),
        ("--strikes ,", "is empty"),
        ("--strikes 0:1e300:1e-300", "limit of 1,000,000"),
        ("--strikes 1:200000:1 --greeks", "limit of 250,000"),
        ("--method cos --grid n=1000000,width=9 --greeks", "1,000,000 nodes"),
        ("--strikes 1:20000:1 --method cos", "limit of 20,000"),
        ("--strikes 1:2000:1 --maturities 1:1000:1", "2,000,000 contracts"),
        ("--method coss", "Did you mean 'cos'?"),
        ("--grid n=64", "needs a --method"),
        ("--method cos --grid n=64", "also needs width"),
        ("--method cos --grid n=64,with=9", "Did you mean 'width'?"),
        ("--method cos --grid n=1e12,width=9", "limit"),
        ("--method cos --grid n=64,width=9 --tol 1e-3", "--tol cannot be used"),
        ("--method cos --grid width=wide", "width = 'wide'"),
        ("--method cos --rtol 1e-3", "only with --method auto"),
        ("--method carr-madan --grid n=64,limit=40,alpha=500", "alpha"),
        ("--tol 0", "tol = 0.0"),
        ("--tol 1e-18", "out of reach"),
        ("--format xml", "json"),
        ("--strks 90", "--strikes"),
        ("--date 2024-01-01", "none was given"),
        ("missing.csv", "missing.csv: No such file"),
        ("--model-file missing.json", "missing.json: No such file"),
        ("--model-file book.csv", "not valid JSON"),
        ("book.csv", "book.csv has no spot price. Give --spot"),
        ("book.csv --strikes 90", "--strikes cannot be used"),
        ("book.csv --spot 1 --option-type put", "gives each contract's type"),
        ("book.csv --spot 1 -o ./book.csv", "would overwrite"),
        ("-o no/where.csv", "folder does not exist"),
        ("-o . --format csv", "is a folder"),
        ("-o out.xlsx", "give --format"),
    ],
)
def test_bad_input_is_one_line(flags, message):
    Path("book.csv").write_text("strike,maturity,type\n50,1,call\n", "utf-8")
    assert message in run(f"price {flags}").error()
    assert os.listdir() == ["book.csv"]


@pytest.mark.slow
def test_a_missed_tolerance_fails_and_leaves_the_old_file():
    Path("out.json").write_text("old", "utf-8")
    # Jumps of one size and no diffusion: the law is a comb.
    comb = "-p v0=0,theta=0,jump_std=0,jump_intensity=3 --rate 0 --strikes 100"
    assert "miss --tol 1e-12" in run(f"price {comb} -o out.json").error()
    assert (os.listdir(), Path("out.json").read_text("utf-8")) == (["out.json"], "old")


@pytest.mark.skipif("JAXFOURIER_CHAINS" not in os.environ, reason="needs the real quote files")
def test_the_dax_file():
    dax = Path(os.environ["JAXFOURIER_CHAINS"], "dax.csv")
    assert run("price -m black-scholes -p sigma=0.25 -o dax.json", dax).status == 0
    maturity, strike, _, rate, spot = np.loadtxt(dax, delimiter=",", skiprows=1).T
    prices = [row["price"] for row in json.loads(Path("dax.json").read_text("utf-8"))]
    assert len(prices) == 104
    np.testing.assert_allclose(prices, black_scholes(strike, maturity, spot, rate), atol=1e-8)
