"""The columns of a book that say what each contract pays."""

import math

import pytest

from jaxfourier.quotes import read_contracts
from jaxfourier.quotes.payoffs import Payoff

from .conftest import refusal


def book(header, *rows):
    return "\n".join([f"strike,maturity,{header}", *(f"100,1,{row}" for row in rows), ""])


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("type,Exercise Style", "put,European", "put,American"),
        ("type,exercise", "put,E", "put,a"),
        ("type,Product", "put,Vanilla", "put,American option"),
        ("type,is_american", "put,false", "put,true"),
        ("cp,type", "P,European", "P,AMERICAN"),
        ("type,note", "PE,", "PA,"),
        ("type,note", "European Put,", "American Put,"),
        ("type,E/A", "put,E", "put,A"),
    ],
)
def test_each_spelling_of_early_exercise(write, header, first, second):
    found = read_contracts(write(book(header, first, second)))
    assert [payoff.kind for payoff in found.payoffs] == ["european", "american"]
    assert not found.is_call.any()


def test_a_style_above_a_book_is_its_rows(write):
    found = read_contracts(write("Exercise style: American\nstrike,maturity\n100,1\n"))
    assert found.payoffs[0].kind == "american"


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("style,Exercise dates", "Bermudan,0.25;0.5;1", Payoff("bermudan", "", (0.25, 0.5, 1))),
        ("style,dates", "bermudan,3M 6M", Payoff("bermudan", "", (0.25, 0.5))),
        ("Barrier Type,Barrier", "Down-and-Out,80", Payoff("barrier", "out", lower=80)),
        (
            "Product,Barrier level,Rebate",
            "UpAndIn,120,2",
            Payoff("barrier", "in", None, (), 0, 120, 2),
        ),
        ("lower,upper,monitoring", "80,120,weekly", Payoff("barrier", "out", 52, (), 80, 120)),
        ("knock,upper,monitoring", "in,120,continuous", Payoff("barrier", "in", upper=120)),
        (
            "contract,fixings,past",
            "asian,12,98;99.5",
            Payoff("asian", "arithmetic", 12, (98, 99.5)),
        ),
        ("average,dates", "geometric,monthly", Payoff("asian", "geometric", 12)),
        ("payoff,payout", "binary,10", Payoff("digital", "cash", payout=10)),
        ("contract,lower,rebate,start", "european,0,0,0", Payoff()),
        ("desk,lower", "Asian,", None),
    ],
)
def test_terms_as_people_write_them(write, header, row, expected):
    (found,) = read_contracts(write(book(header, row))).payoffs or [None]
    assert (found and found[:-1]) == (expected and expected[:-1])


def test_calendar_dates_count_from_the_books_own(write):
    text = (
        "date,expiry,strike,contract,dates\n2025-01-01,2026-01-01,90,asian,2025-03-15;2026-01-01\n"
    )
    assert read_contracts(write(text)).payoffs[0].dates == pytest.approx((0.2, 1))


def test_a_side_and_a_multiplier_make_the_quantity(write):
    found = read_contracts(
        write(book("Qty,Buy/Sell,Multiplier", "2,Buy,100", "3,Sell,10", ",Buy,1"))
    )
    assert list(found.quantity) == pytest.approx([200, -30, math.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("contract", "lookback", "'lookback' cannot be priced"),
        ("style", "Canary", "unknown word 'canary'"),
        ("style", "Bermudan", "needs dates"),
        ("contract", "barrier", "needs a level"),
        ("style,barrier", "american,90", "belongs to a barrier contract"),
        ("contract,dates", "european,12", "this one is european"),
        ("knock,lower", "up and out,90", "needs just upper"),
        ("type,cap", "call,20", "is a term that cannot be priced"),
        ("contract,start", "forward start,0.5", "a share of the price"),
        ("lower,dates", "abc,4", "'abc'"),
    ],
)
def test_a_column_that_changes_a_payoff_is_never_ignored(write, header, row, message):
    found = refusal(write(book(header, row)), read_contracts)
    assert message in found
    assert "line 2" in found


def test_unless_the_user_says_to(write):
    assert not read_contracts(write(book("type,cap", "call,20")), columns="cap=none").payoffs
