"""Chains of American options, priced here on a tree."""

import os
from pathlib import Path

import numpy as np
import pytest

import jaxfourier as jf

from ..contracts.support import SIGMA, tree
from .test_layouts import LAYOUTS

CHAINS = os.environ.get("JAXFOURIER_CHAINS")


def chain(rate, dividend=0.0, cash=(), maturities=(0.5, 1.0, 2.0)):
    rows = [(k, t, side) for t in maturities for k in range(80, 125, 5) for side in (True, False)]
    prices = np.array([tree(*row, rate, dividend, cash, steps=400) for row in rows])
    strike, maturity, is_call = map(np.array, zip(*rows, strict=True))
    types = np.where(is_call, "call", "put")
    return {"strike": strike, "maturity": maturity, "type": types, "price": prices.round(3)}


def rates(quotes, maturity):
    return -np.log(quotes.market.discount(maturity)) / maturity


@pytest.mark.parametrize("exercise", [None, "american"])
def test_parity_allows_for_early_exercise(exercise):
    quotes = jf.read_quotes(LAYOUTS / "american_parity.csv", exercise=exercise)
    np.testing.assert_allclose(rates(quotes, quotes.maturity), 0.04, atol=0.003)
    np.testing.assert_allclose(quotes.implied_vol, 0.25, atol=0.003)
    assert "American" in " ".join(quotes.notes)


def test_the_user_can_insist_on_european():
    quotes = jf.read_quotes(LAYOUTS / "american_parity.csv", exercise="european")
    assert rates(quotes, quotes.maturity).max() < 0


def test_a_style_column_gives_rates_yields_and_european_prices():
    columns = chain(0.05, 0.02)
    quotes = jf.Quotes(columns | {"style": ["American"] * len(columns["price"])}, spot=100)
    np.testing.assert_allclose(rates(quotes, 2.0), 0.05, atol=1e-3)
    np.testing.assert_allclose(quotes.market.forward(2.0), 100 * np.exp(0.06), rtol=1e-3)
    assert jf.calibrate(jf.BlackScholes, quotes).model.sigma == pytest.approx(SIGMA, abs=5e-4)


def test_an_unknown_style_changes_no_european_quote():
    columns = {"strike": [95, 105], "maturity": [1, 1], "type": ["put", "call"], "price": [4, 7]}
    plain, styled = (
        jf.Quotes(columns | more, spot=100, rate=0.05) for more in ({}, {"style": ["Weekly"] * 2})
    )
    np.testing.assert_array_equal(styled.implied_vol, plain.implied_vol)
    assert "neither American nor European" in " ".join(styled.notes)


@pytest.mark.slow
def test_cash_dividends_are_allowed_for():
    cash = [(0.25, 1.5), (0.75, 1.5)]
    dividends = jf.Dividends(*np.transpose(cash))
    columns = chain(0.05, cash=cash, maturities=(0.5, 1.0))
    quotes = jf.Quotes(columns, spot=100, rate=0.05, dividend=dividends, exercise="american")
    np.testing.assert_allclose(quotes.implied_vol, SIGMA, atol=1e-3)


def test_a_rate_that_the_quotes_leave_open_is_asked_for():
    columns = chain(0.05, maturities=(0.03,))
    columns |= {"bid": (columns["price"] - 0.1).clip(0), "ask": columns.pop("price") + 0.1}
    with pytest.raises(ValueError, match="rate="):
        jf.Quotes(columns, spot=100, exercise="american")
    with pytest.raises(ValueError, match="exercise 'asian'"):
        jf.Quotes(columns, spot=100, exercise="asian")


@pytest.mark.skipif(not CHAINS, reason="JAXFOURIER_CHAINS is not set")
def test_a_real_chain_gives_the_rate_of_treasury_bills():
    quotes = jf.read_quotes(Path(CHAINS) / "thinkorswim_spy.csv")
    assert rates(quotes, 1.0) == pytest.approx(0.054, abs=0.01)
