"""Books of contracts: their rows, and the columns that say what each pays."""

import math

import equinox as eqx
import numpy as np
import pytest

import jaxfourier as jf
from jaxfourier.books.book import Book
from jaxfourier.books.files import read_book_file

from ..quotes import lookalikes as fake
from ..quotes.conftest import refusal
from ..quotes.lookalikes import plain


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
    found = read_book_file(write(book(header, first, second)))
    assert [terms.contract for terms in found.terms] == [jf.European, jf.American]
    assert not found.is_call.any()


def test_a_style_above_a_book_is_its_rows(write):
    found = read_book_file(write("Exercise style: American\nstrike,maturity\n100,1\n"))
    assert found.terms[0].contract is jf.American


CALL = [100], [1], [True]


def barrier(lower=0, upper=math.inf, rebate=0, **terms):
    return jf.Barrier(*CALL, [lower], [upper], rebate=[rebate], **terms)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("style,Exercise dates", "Bermudan,0.25;0.5;1", jf.Bermudan(*CALL, [0.25, 0.5, 1])),
        ("style,dates", "bermudan,3M 6M", jf.Bermudan(*CALL, [0.25, 0.5])),
        ("Barrier Type,Barrier", "Down-and-Out,80", barrier(lower=80)),
        ("Product,Barrier level,Rebate", "UpAndIn,120,2", barrier(upper=120, rebate=2, knock="in")),
        ("lower,upper,monitoring", "80,120,weekly", barrier(80, 120, dates=52)),
        ("knock,upper,monitoring", "in,120,continuous", barrier(upper=120, knock="in")),
        ("contract,trigger", "KO,90", barrier(lower=90)),
        ("contract,trigger", "KO,110", barrier(upper=110)),
        ("contract,fixings,past", "asian,12,98;99.5", jf.Asian(*CALL, 12, past=[98, 99.5])),
        ("average,dates", "geometric,monthly", jf.Asian(*CALL, 12, "geometric")),
        ("payoff,payout", "binary,10", jf.Digital(*CALL)),
        ("contract,lower,rebate,start", "european,0,0,0", jf.European(*CALL)),
        ("desk,lower", "Asian,", None),
    ],
)
def test_terms_as_people_write_them(write, header, row, expected):
    file = read_book_file(write(book(header, row)))
    assert (file.terms is None) == (expected is None)
    (group,) = Book.from_file(file, jf.Market(100), notes=[]).groups
    assert eqx.tree_equal(group.contract, expected or jf.European(*CALL))
    assert np.all(group.scale == (10 if "payout" in header else 1))


def test_calendar_dates_count_from_the_books_own(write):
    text = (
        "date,expiry,strike,contract,dates\n2025-01-01,2026-01-01,90,asian,2025-03-15;2026-01-01\n"
    )
    assert dict(read_book_file(write(text)).terms[0].shared)["dates"] == pytest.approx((0.2, 1))


def test_a_side_and_a_multiplier_make_the_quantity(write):
    found = read_book_file(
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
    found = refusal(write(book(header, row)), read_book_file)
    assert message in found
    assert "line 2" in found


def test_unless_the_user_says_to(write):
    assert not read_book_file(write(book("type,cap", "call,20")), columns="cap=none").terms


def test_contracts_keep_their_order_and_text(write):
    text = (
        "Desk list\nid;Strike;Maturity;Type;Spot;Rate\n007;110,5;1;P;100;3%\n=x;0;0;call;99;0,02\n"
    )
    contracts = read_book_file(write(text + "007;110,5;6M;P;100;3%\n"))
    assert contracts.header == ("id", "Strike", "Maturity", "Type", "Spot", "Rate")
    assert contracts.rows[1] == ["=x", "0", "0", "call", "99", "0,02"]
    assert list(contracts.strike) == [110.5, 0, 110.5]
    assert list(contracts.maturity) == [1, 0, 0.5]
    assert list(contracts.is_call) == [False, True, False]
    assert list(contracts.spot) == [100, 99, 100]
    assert list(contracts.rate) == [0.03, 0.02, 0.03]
    assert contracts.dividend is None


def test_contracts_whose_names_look_like_remarks_are_kept(write):
    text = "name,strike,maturity\nTotal,100,1\n#2,90,1\n"
    assert list(read_book_file(write(text)).strike) == [100, 90]
    assert "line 4" in refusal(write(text + "my trade,80,\n"), read_book_file)


def test_contracts_side_by_side_untyped_and_empty(write):
    both = read_book_file(write(fake.cboe()))
    assert list(zip(both.maturity.round(12), both.strike, both.is_call, strict=True)) == [
        (round(o.maturity, 12), o.strike, o.is_call) for o in fake.before_the_close(0)
    ]
    assert read_book_file(write("strike,maturity\n100,1\n")).is_call is None
    assert list(read_book_file(write("strike\n100\n90\n"), expiry="1Y").strike) == [100, 90]
    assert read_book_file(write("strike,maturity\n100,30\n")).maturity == [30]
    assert read_book_file(write("strike;maturity\n4.355E+03;0,5\n")).strike == [4355]
    for header in ("strike,maturity\n", "symbol\n", plain([])):
        empty = read_book_file(write(header))
        assert (len(empty), empty.maturity.shape, empty.rows) == (0, (0,), [])


@pytest.mark.parametrize("others", ["", "100,1,C,0.01\n" * 3])
@pytest.mark.parametrize(
    ("row", "place"),
    [
        ("abc,1,C,0", "'strike': 'abc'"),
        ("-5,1,C,0", "'strike': '-5'"),
        (",1,C,0", "'strike': ''"),
        ("inf,1,C,0", "'strike': 'inf'"),
        ("100,nan,C,0", "'maturity': 'nan'"),
        ("100,-1,C,0", "'maturity': '-1'"),
        ("100,soon,C,0", "'maturity': 'soon'"),
        ("100,1,straddle,0", "'type': 'straddle'"),
        ("100,1,C,high", "'rate': 'high'"),
        ("100,1,C,0.5", "'rate': '0.5' may be a decimal or a percentage"),
    ],
)
def test_bad_contract_names_line_column_and_value(write, row, place, others):
    path = write(f"strike,maturity,type,rate\n\n{row}\n{others}")
    assert f"line 3, column {place}" in refusal(path, read_book_file)


@pytest.mark.parametrize("name", ["Total", "TOTAL:", "Sum", "#7", "# two words", "Spot", "Date"])
def test_no_name_costs_a_book_its_row(write, name):
    text = f"name,strike,maturity,note,desk\na,90,1,,\n{name},100,1,,\nTotal,,,,12\n"
    assert list(read_book_file(write(text)).strike) == [90, 100]


@pytest.mark.parametrize(
    "row", ["#REF!,#REF!,#REF!", "#REF!,,", ",#NAME?,", "Total,100,", "see note,,1"]
)
def test_a_broken_row_of_a_book_is_an_error(write, row):
    assert "line 3, column" in refusal(
        write(f"name,strike,maturity\na,90,1\n{row}\n"), read_book_file
    )


def test_a_workbooks_errors_are_not_blanks(write):
    rows = [["strike", "maturity"], [90, 1], ["#REF!", "#REF!"]]
    assert "line 3, column 'maturity': '#REF!'" in refusal(
        write(fake.workbook({"A": rows})), read_book_file
    )


def test_a_books_dividend_may_be_cash(write):
    path = write("strike,maturity,dividend\n100,1,1.5\n")
    assert "rate_unit=" in refusal(path, read_book_file)
    assert read_book_file(path, rate_unit="percent").dividend == [0.015]
