"""Mixed books, single contracts from flags, and `jaxfourier risk`."""

import json
from pathlib import Path

import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.cli.quotes import SYNTHETIC_CHAIN

from ..contracts.support import MARKET, SIGMA, continuous_knock_out, price, tree
from ..quotes.test_layouts import LAYOUTS
from .support import run

BLACK = "-m black-scholes -p sigma=0.2 --spot 100 --rate 0.05"
BOOK = {
    "barrier,call,100,1,12,90,out,1,,": jf.Barrier(100, 1, True, 90, dates=12, rebate=1),
    "european,call,100,1,,,,,,": jf.Call(100, 1),
    "american,put,110,1,,,,,,": jf.American(110, 1, False),
    "asian,call,100,1,0.25;0.5;1,,,,98;101,": jf.Asian(
        100, 1, True, [0.25, 0.5, 1], past=[98, 101]
    ),
    "bermudan,put,110,2,quarterly,,,,,": jf.Bermudan(110, 2, False, 8),
    "barrier,put,95,0.5,12,85,out,,,": jf.Barrier(95, 0.5, False, 85, dates=12),
    "down and in,put,100,1,,80,,,,": jf.Barrier(100, 1, False, 80, knock="in"),
    "forward start,call,1.1,1,,,,,,0.5": jf.ForwardStart(1.1, 1, True, 0.5),
    "digital,put,95,0.5,,,,,,": jf.Digital(95, 0.5, False),
}
HEADER = "contract,type,strike,maturity,dates,lower,knock,rebate,past,start"


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_book(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("book.csv").write_text("\n".join([HEADER, *BOOK, "variance swap,,,1,,,,,,"]), "utf-8")


def test_a_mixed_book_is_priced_in_its_order():
    found = run(f"price book.csv {BLACK} --dividend 0.02 --format json").column("price")
    np.testing.assert_allclose(found, [*map(price, BOOK.values()), SIGMA**2], atol=1e-12)


@pytest.mark.slow
def test_a_mixed_book_has_greeks_under_a_model_file():
    jf.save_model("fit.json", jf.BlackScholes(SIGMA), MARKET)
    found = run("price book.csv --model-file fit.json --greeks --format json").column("d_sigma")
    up, down = (
        np.array([price(x, jf.BlackScholes(SIGMA + step), tol=1e-6) for x in BOOK.values()])
        for step in (1e-3, -1e-3)
    )
    np.testing.assert_allclose(found, [*(up - down) / 2e-3, 2 * SIGMA], rtol=2e-3, atol=1e-3)


def test_flags_and_a_style_column_price_one_contract():
    def priced(flags, *files):
        return run(f"price {BLACK} {flags} --format json", *files).column("price")[0]

    american = priced("", LAYOUTS / "book_american.csv")
    assert american == pytest.approx(tree(120, 2, False, 0.05), abs=2e-3)
    terms = "--strikes 100 --maturities 1"
    paying = priced(f"{terms} --style american --dividends 6M:4")
    assert paying == pytest.approx(tree(100, 1, True, 0.05, cash=[(0.5, 4)]), abs=3e-3)
    barrier = priced(f"{terms} --dividend 0.02 --upper 130 --rebate 1")
    assert barrier == pytest.approx(continuous_knock_out(100, 1, True, None, 130, 1), abs=1e-3)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("price --contract asian", "needs dates"),
        ("price --lower 120 --upper 90", "below upper"),
        ("price --style american --method cos", "European"),
        ("price --dividends 0.5", "WHEN:AMOUNT"),
        ("price --dividends 0.5:1 --dividend 0.01", "--dividend is a yield"),
        ("price book.csv --spot 100 --dates 4", "--dates cannot be used"),
        ("compare book.csv --spot 100", "line 2: compare takes only European"),
        ("risk book.csv", "quotes are missing"),
        ("calibrate --maturity 5:", "65 quotes, with maturity 0.1 to 2"),
    ],
)
def test_a_bad_request_names_its_flag_or_line(line, message):
    assert message in run(line).error()


@pytest.mark.slow
def test_a_selected_fit_is_kept_for_scripts():
    outcome = run("calibrate --maturity 0.4: --weights vega --format json --residuals fit.csv")
    summary = json.loads(outcome.out)
    assert (summary["status"], summary["expiries"]) == ("converged", 3)
    assert len(Path("fit.csv").read_text("utf-8").splitlines()) == summary["quotes"] + 1


@pytest.mark.slow
def test_risk_shares_a_black_scholes_vega_among_the_quotes():
    Path("held.csv").write_text("strike,maturity,type,quantity\n100,1,call,-3\n", "utf-8")
    line = "risk -m black-scholes held.csv"
    found = run(line, SYNTHETIC_CHAIN, "--format", "json", "--plot", "risk.png").column("vega")
    fit = jf.calibrate(jf.BlackScholes, jf.read_quotes(SYNTHETIC_CHAIN))
    vega = jf.greeks(fit.model, fit.market, jf.Call(100, 1)).model.sigma
    np.testing.assert_allclose(found, -3 * vega / 100 / 65, rtol=1e-5)
    assert Path("risk.png").read_bytes().startswith(b"\x89PNG")
    total = run(line, SYNTHETIC_CHAIN).out.split()[-1]
    assert float(total) == pytest.approx(sum(found), abs=1e-3)


def test_risk_names_the_books_own_flags_and_leaves_its_cells_alone():
    Path("held.csv").write_text("strike,maturity,cap\n100,1,--date\n", "utf-8")
    message = run("risk held.csv", SYNTHETIC_CHAIN).error()
    assert "'--date' is a term" in message
    assert "--book-columns cap=none" in message
