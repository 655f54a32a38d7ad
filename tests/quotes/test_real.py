"""Real vendors' files, when JAXFOURIER_CHAINS names their folder."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxfourier import read_quotes
from jaxfourier.books.files import read_book_file
from jaxfourier.quotes import forward_and_discount

FOLDER = Path(os.environ.get("JAXFOURIER_CHAINS", ""))
pytestmark = pytest.mark.skipif(not FOLDER.name, reason="JAXFOURIER_CHAINS is not set")

# The keywords that the file needs, the options in it, and the expiries with usable quotes.
FILES = {
    "cboe_2011_spx.csv": ({}, 2 * 960, 15),
    "cboe_2022_spx_quotedata.csv": ({}, 2 * 9835, 48),
    "yfinance_spx.csv": ({"rate": 0.037}, 1507, 22),
    "optionmetrics_spx.csv": ({}, 2072, 3),
    "deribit_btc.csv": ({}, 976, 8),
    "option-chain-ED-NIFTY-30-May-2024.csv": ({"date": "2024-05-03"}, 2 * 90, 1),
    "spx_implied_vol_20230215.csv": ({"values": "vols"}, 7423, 48),
    "volgrid_sx5e.xlsx": ({"spot": 2770, "rate": 0}, 161 * 7, 7),
    "semicolon_spx.csv": ({"spot": 4520, "rate": 0, "option_type": "call"}, 642, 7),
    "dax.csv": ({}, 104, 8),
    "cboe_2025_spy.csv": ({}, 2 * 1858, 11),
    "thinkorswim_spy.csv": ({}, 2 * 4069, 30),
}


def read(name, **more):
    return read_quotes(FOLDER / name, **FILES[name][0], **more)


@pytest.mark.parametrize("name", FILES)
def test_every_option_is_accounted_for(name):
    needed, options, expiries = FILES[name]
    quotes = read(name)
    assert len(quotes) + sum(quotes.dropped.values()) == options
    assert len(np.unique(quotes.maturity)) == expiries
    lowest = 0.09 if "spy" in name else 0.1
    assert lowest < quotes.implied_vol.min() < quotes.implied_vol.max() < 4
    if needed:
        with pytest.raises(ValueError, match="pass ") as caught:
            read_quotes(FOLDER / name)
        assert all(f"{keyword}=" in str(caught.value) for keyword in needed)


@pytest.mark.parametrize(
    ("name", "lowest", "highest"),
    [
        ("cboe_2011_spx.csv", 0, 0.015),
        ("cboe_2022_spx_quotedata.csv", 0.005, 0.04),
        ("optionmetrics_spx.csv", 0, 0.01),
    ],
)
def test_parity_gives_the_rates_of_the_day_and_smiles_without_a_step(name, lowest, highest):
    quotes = read(name)
    rates = quotes.market.rate.zero_rates
    assert lowest < rates.min() <= rates.max() < highest
    # A wrong forward would part the puts' vols from the calls' where they meet.
    for put in np.flatnonzero(~quotes.is_call[:-1] & quotes.is_call[1:]):
        near = slice(put - 3, put + 5)
        strike = quotes.strike[near] / quotes.strike[put] - 1
        terms = np.column_stack([quotes.is_call[near], np.vander(strike, 3)])
        step = np.linalg.lstsq(terms, quotes.implied_vol[near])[0][0]
        assert abs(step) < np.mean((quotes.ask_vol - quotes.bid_vol)[near]) / 2


def test_prices_match_the_vol_files_own():
    quotes = read("spx_implied_vol_20230215.csv")
    file = pd.read_csv(FOLDER / "spx_implied_vol_20230215.csv").dropna(subset="Bid")
    forward, _ = forward_and_discount(quotes.market, quotes.maturity)
    np.testing.assert_allclose(forward, file.Fwd, rtol=1e-13)
    calls = (quotes.bid + quotes.ask) / 2 + np.maximum(forward - quotes.strike, 0)
    np.testing.assert_allclose(calls, file.CallMid, atol=1e-3)


def test_coin_prices_give_the_exchanges_own_vols():
    quotes = read("deribit_btc.csv")
    file = pd.read_csv(FOLDER / "deribit_btc.csv").drop_duplicates("instrument_name")
    week = np.flatnonzero((abs(quotes.maturity * 365 - 7.55) < 0.1) & ~quotes.is_call)
    names = [f"BTC-19FEB21-{strike:.0f}-P" for strike in quotes.strike[week]]
    assert len(names) > 20
    expected = file.set_index("instrument_name").bid_iv[names] / 100
    np.testing.assert_allclose(quotes.bid_vol[week], expected, atol=0.01)


def test_companion_rates_and_contracts():
    quotes = read("optionmetrics_spx.csv", rate_file=FOLDER / "optionmetrics_zero_rates.csv")
    assert quotes.market.rate.zero_rates[0] == pytest.approx(0.0010228)
    contracts, file = read_book_file(FOLDER / "dax.csv"), pd.read_csv(FOLDER / "dax.csv")
    for name in ("strike", "maturity", "rate", "spot"):
        np.testing.assert_allclose(getattr(contracts, name), file[name], rtol=1e-13)
