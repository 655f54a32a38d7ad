"""Layouts and spellings: the same chain must come out of every file."""

import bz2
import gzip
import lzma
import re

import numpy as np
import pytest

from jaxfourier import read_quotes
from jaxfourier.books.files import read_book_file

from . import lookalikes as fake
from .conftest import MARKET, refusal
from .lookalikes import CALLS, DAYS, OPTIONS, SPOT, STRIKES, assert_true_surface, plain, zipped


@pytest.mark.parametrize("vendor", fake.VENDORS)
@pytest.mark.parametrize("case", [str, str.upper, str.lower])
def test_vendor(write, vendor, case):
    text, options = fake.VENDORS[vendor]
    quotes = read_quotes(write(case(text)), **options)
    assert_true_surface(quotes, whole_days=False)
    forwards = np.array([fake.forward(t) for t in quotes.maturity])
    assert (quotes.is_call == (quotes.strike >= forwards)).all()
    assert (np.lexsort((quotes.strike, quotes.maturity)) == np.arange(len(quotes))).all()


@pytest.mark.parametrize("vendor", ["cboe", "old cboe", "yfinance", "barchart", "orats", "polygon"])
def test_spot_is_found(write, vendor):
    text, options = fake.VENDORS[vendor]
    assert read_quotes(write(text), **options).market.spot == SPOT


def test_nse_takes_its_expiry_from_the_name_and_says_so(write):
    path = write(fake.nse(), "option-chain-ED-INDEX-19-Apr-2024.csv")
    quotes = read_quotes(path, date="2024-03-14")
    assert_true_surface(quotes, len(STRIKES))
    assert "file's name" in " ".join(quotes.notes)
    renamed = write(fake.nse(), "chain-14-Mar-2024.csv")
    assert "expiry=" in refusal(renamed, date="2024-03-14")
    for expiry in ("2024-04-19", "36d", 36 / 365):
        assert_true_surface(read_quotes(renamed, date=fake.TODAY, expiry=expiry), len(STRIKES))


SPELLINGS = {
    **{module.__name__: module.compress(plain().encode()) for module in (gzip, bz2, lzma)},
    "zip": zipped(**{"data/chain.csv": plain(), "__MACOSX/._chain.csv": "x"}),
    **{
        name: plain(above=[["Société Générale"]]).encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252")
    },
    **{repr(mark): plain(separator=mark) for mark in "\t;| "},
    **{
        day: plain(day=day)
        for day in (
            *("%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y%m%d", "%d-%b-%y", "%d%b%Y", "%Y/%m/%d"),
            *("%A, %B %d, %Y", "%Y-%m-%dT00:00:00Z", "%Y-%m-%d 16:00:00-04:00", "%Y年%m月%d日"),
        )
    },
    "crlf": plain().replace("\n", "\r\n"),
    "cr": plain().replace("\n", "\r"),
    "decimal commas": plain(number=fake.german, separator=";"),
    "quoted decimal commas": plain(number=fake.german),
    "thousands": plain(number=lambda x: f"${x:,}"),
    "swiss": plain(number=lambda x: f"{x:,}".replace(",", "'")),
    "narrow spaces": plain(number=lambda x: fake.german(x).replace(".", "\u202f"), separator=";"),
    "exponents": plain(number=lambda x: f"{x:.12E}"),
    "padding": plain().replace(",", " , "),
    "empty rows": plain().replace("\n", "\n\n,,,,,,\n"),
    "titles": plain(above=[["Quotes by strike", "", ""], [], ["Rows", 72]], below=[["Total", 72]]),
    "units and a fence": "```csv\n" + plain().replace("spot\n", "spot\n,,,$,$,$,$\n") + "```",
    "totals": plain(below=[["Total", "", "", 360000, 1, 2, 3], ["Downloaded on 2024-03-15"]]),
    "semicolons in text": "".join(f'{line},"a;b"\n' for line in plain().split()).replace(
        '"a;b"', "note", 1
    ),
    "separator line": "sep=;\n" + plain(separator=";"),
    "repeated header": plain(OPTIONS[:30]) + plain(OPTIONS[30:]),
    "reversed": plain(OPTIONS[::-1]),
    "workbook": fake.workbook(
        {
            "About": [["Nothing here"]],
            "Chain": [["date", "expiry", "type", "strike", "bid", "ask", "spot"]]
            + [[45365, 45365 + o.days, o.word, o.strike, o.bid, o.ask, SPOT] for o in OPTIONS],
        }
    ),
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spelling_changes_nothing(write, spelling):
    clean, other = read_quotes(write(plain())), read_quotes(write(SPELLINGS[spelling]))
    for name in ("strike", "maturity", "is_call", "bid", "ask", "implied_vol"):
        np.testing.assert_array_equal(getattr(other, name), getattr(clean, name))
    assert other.dropped == clean.dropped


def grid(corner, strike=str, time=lambda days: days / 365, vol=lambda v: v, transpose=False):
    rows = [[corner, *map(time, DAYS)]]
    rows += [[strike(k), *(vol(fake.smile(k, d / 365)) for d in DAYS)] for k in STRIKES]
    return [list(row) for row in zip(*rows, strict=True)] if transpose else rows


GRIDS = {
    "strikes down": grid("K\\T"),
    "strikes across": grid("T\\K", transpose=True),
    "no corner": grid(""),
    "no corner, across": grid("", transpose=True),
    "misleading corner": grid("T/K"),
    "tenors": grid("Strike", time="{}D".format),
    "tenors down": grid("Tenor", time="{} days".format, transpose=True),
    "days": grid("Days", time=str, transpose=True),
    "dates": grid("", time=lambda days: fake.Option(days, 0, True).expiry),
    "percent vols": grid("", vol=lambda v: 100 * v),
    "percent signs": grid("", strike=lambda k: f"{k / 50}%", vol=lambda v: f"{100 * v}%"),
    "atm": grid("", strike=lambda k: "ATM" if k == SPOT else f"{k / 50}%", transpose=True),
    "fractions": grid("K\\T", strike=lambda k: k / SPOT),
    "with forwards": [
        [*row, "Forward" if row[0] == "T" else fake.forward(row[0])]
        for row in grid("T", transpose=True)
    ],
    "titled": [["Index vols"], ["Spot", SPOT], *grid("K\\T"), ["Source: a desk"]],
}


@pytest.mark.parametrize("name", GRIDS)
def test_grid(write, name):
    path = write(fake.as_csv(GRIDS[name]))
    assert_true_surface(read_quotes(path, date=fake.TODAY, **MARKET))


def test_offset_grid_in_a_workbook_with_zeros_for_gaps(write):
    rows = [[None, *row] for row in grid("K\\T", strike=lambda k: k / SPOT)]
    rows[1][2:] = [0] * len(DAYS)
    quotes = read_quotes(write(fake.workbook({"Vols": rows}), "grid.xlsx"), **MARKET)
    assert_true_surface(quotes, len(CALLS) - len(DAYS))
    assert quotes.dropped == {"no quote": len(DAYS)}


def test_grids_that_cannot_be_read_are_refused(write):
    assert "delta" in refusal(write("Tenor,25DP,ATM,25DC\n1M,9,8,9\n3M,9,8,9\n"), **MARKET)
    assert "'n/a'" in refusal(write("K\\T,1,n/a,2,3\n5000,0.2,0.2,0.2,0.2\n"), **MARKET)
    assert "K/F" in refusal(write("T,Moneyness (K/F),IV\n1,0.9,0.2\n"), **MARKET)
    assert "which edge" in refusal(write(",0.9,1.1\n1,0.2,0.2\n1.5,0.2,0.2\n"), **MARKET)
    prices = [["K\\T", 8 / 365], *([o.strike, o.price] for o in CALLS[: len(STRIKES)])]
    assert "values=" in refusal(write(fake.as_csv(prices)), **MARKET)


def test_everything_missing_is_listed_at_once(write):
    path = write(
        fake.table("Strike,Bid,Ask,Expiry", lambda o: [o.strike, o.bid, o.ask, o.expiry], CALLS)
    )
    message = refusal(path)
    for keyword in ("date", "option_type", "spot", "rate"):
        assert f"{keyword}=" in message
    assert "--" not in message.removeprefix(str(path))
    given = {"date": fake.TODAY, **MARKET}
    shallow = [o for o in CALLS if o.put.price > 0.1 * o.price]  # Parity: the put is time value.
    assert_true_surface(read_quotes(path, option_type="call", **given), len(shallow))
    assert "does not fit" in refusal(path, option_type="put", **given)


@pytest.mark.parametrize("scale", [1, 100])
def test_vols_under_bid_and_ask_must_be_confirmed(write, scale):
    def cells(o):
        vols = scale * (o.vol - 0.01), scale * (o.vol + 0.01)
        return [f"{o.expiry:%Y%m%d}", o.maturity, o.strike, *vols, fake.forward(o.maturity)]

    path = write(fake.table("Expiry,Texp,Strike,Bid,Ask,Fwd", cells, CALLS))
    assert re.findall("[a-z_]+=", refusal(path)) == ["values="]
    quotes = read_quotes(path, values="vols")
    assert_true_surface(quotes)
    np.testing.assert_allclose(quotes.ask_vol - quotes.bid_vol, 0.02)


@pytest.mark.parametrize("options", [OPTIONS, CALLS], ids=["both types", "calls"])
def test_percent_vols_are_not_taken_for_prices_of_the_same_size(write, options):
    def cells(o):
        return [o.days, o.strike / 50, o.letter, 100 * o.vol - 1, 100 * o.vol + 1]

    path = write(fake.table("Days,Strike,Type,Bid,Ask", cells, options))
    assert "values=" in refusal(path, spot=100, rate=0)


def test_day_or_month_first(write):
    path = write(plain(day="%y-%m-%d"))
    assert "date_order=" in refusal(path)
    assert_true_surface(read_quotes(path, date_order="ymd"))
    path = write("date,expiry,strike,iv\n01/02/2024,05/04/2024,5000,0.2\n")
    assert "date_order=" in refusal(path, **MARKET)
    assert read_quotes(path, date_order="dmy", **MARKET).maturity == [64 / 365]
    assert read_quotes(path, date_order="mdy", **MARKET).maturity == [123 / 365]
    assert "date=" in refusal(path, date="01/02/2024", **MARKET)


def test_several_quote_dates(write):
    path = write(plain() + plain().replace("2024-03-14", "2024-03-13"))
    assert "2024-03-13, 2024-03-14" in refusal(path)
    assert "date=" in refusal(path, date="2024-03-12")
    quotes = read_quotes(path, date="2024-03-14")
    assert_true_surface(quotes)
    assert quotes.dropped["other quote date"] == len(OPTIONS)


def test_several_underlyings_and_sheets(write):
    rows = [["symbol", "bid", "ask"]] + [
        [o.occ(r), o.bid, o.ask] for r in ("SPX", "RUT") for o in OPTIONS
    ]
    path = write(fake.as_csv(rows))
    assert "underlying=" in refusal(path, date=fake.TODAY)
    assert_true_surface(read_quotes(path, date=fake.TODAY, underlying="rut"))
    path = write(fake.workbook({"A": grid("K\\T", vol=lambda v: 0.5), "B": grid("K\\T")}))
    assert "sheet=" in refusal(path, **MARKET)
    assert_true_surface(read_quotes(path, sheet="B", **MARKET))


def test_ambiguous_units_and_numbers(write):
    path = write("strike,expiry,iv\n5000,30,0.2\n5000,60,0.2\n")
    assert "time_unit=" in refusal(path, **MARKET)
    assert list(read_quotes(path, time_unit="months", **MARKET).maturity) == [2.5, 5]
    path = write("strike;maturity\n1,250;1\n")
    assert "decimal=" in refusal(path, read_book_file)
    assert read_book_file(path, decimal=",").strike == [1.25]
    assert read_book_file(path, decimal=".").strike == [1250]
    assert "pass 0.05" in refusal(path, rate=5)


def test_unknown_names_can_be_assigned(write):
    path = write(plain().replace("strike,bid,ask", "lösen,köp,sälj"))
    assert "columns=" in refusal(path)
    assert_true_surface(read_quotes(path, columns="strike=lösen,bid=köp,ask=sälj"))
    assert "unknown column 'nope'" in refusal(path, columns={"strike": "lösen", "bid": "nope"})


def test_rate_file_in_percent_for_the_quote_date(write):
    rates = "date,days,rate\n20240313,30,1\n20240314,7,5\n20240314,400,5\n"
    quotes = read_quotes(write(plain()), rate_file=write(rates, "rates.csv"))
    assert quotes.market.rate == 0.05
    assert_true_surface(quotes)
    stale = write(rates.replace("0314", "0312"), "rates.csv")
    assert "no rates for the quote date" in refusal(write(plain()), rate_file=stale)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        (plain([]), "no quotes"),
        ("a,b\n1,2\n", "no header"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), "not a text table"),
        (b"PK\x03\x04 cut short", "damaged"),
        (gzip.compress(plain().encode())[:-20], "damaged"),
        (zipped(), "no table"),
        ("<!DOCTYPE html><p>Sign in", "web page"),
        ('{"results": [{"strike": 1', "JSON"),
        (plain().replace(",4700,", ",47OO,", 1), "line 4, column 'strike': '47OO'"),
        (plain().replace(",4700,", ",4,700,", 1), "line 4 has 8 cells"),
        (plain().replace(",4700,", ',"4700,', 1), "line 4 .* quotation mark"),
        (plain().replace("2024-03-22", "2024-02-30", 1), "line 2, column 'expiry'"),
        (plain().replace("2024-03-14", "2025-03-14"), "72 expired"),
        (plain().replace(",5000.0", ",50.0"), "spot is 50"),
        (plain().replace("Call", "p").replace("Put", "c"), "swapped"),
        ("strike,expiry,iv\n100,202406,0.2\n", "'202406' is over 500 years"),
    ],
    ids=range(17),
)
def test_bad_file(write, content, cause):
    assert re.search(cause, refusal(write(content)))
