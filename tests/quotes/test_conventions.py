"""Units and hours: by the vendor, the header or the cell, and checked against the result."""

import json
import math
from datetime import date

import numpy as np
import pytest

from jaxfourier import Quotes, read_quotes
from jaxfourier.books.files import read_book_file

from . import lookalikes as fake
from .conftest import MARKET, refusal
from .lookalikes import (
    CALLS,
    OPTIONS,
    SPOT,
    STRIKES,
    TODAY,
    assert_true_surface,
    black,
    plain,
    table,
)
from .test_layouts import LAYOUTS


def warnings(quotes):
    return " ".join(note for note in quotes.notes if note.startswith("Warning: "))


@pytest.mark.parametrize("scale", [1, 1000], ids=["already divided", "thousandths"])
@pytest.mark.parametrize("symbol", ["", "IDX.AB", "IDX {0:%y%m%d}{1}{2}000"])
@pytest.mark.parametrize("size", [1, 10], ids=["index", "stock"])
def test_optionmetrics_strikes(write, scale, symbol, size):
    def cells(o):
        name = symbol.format(o.expiry, o.letter, o.strike // size)
        return [TODAY, name, o.expiry, o.letter, o.strike // size * scale]

    book = read_book_file(write(table("date,symbol,exdate,cp_flag,strike_price", cells)))
    assert list(book.strike) == [o.strike / size for o in OPTIONS]


def crypto(name, level, unit, stamp="2024-06-14 20:00:00", days=1.5, **more):
    """Options at 60% that end on 16 June at 08:00 UTC."""
    return json.dumps(
        [
            {
                "instrument_name": name.format(f"{strike:g}".replace(".", "d"), "PC"[is_call]),
                "mark_price": black(level, strike, days / 365, 0.6, is_call) / unit,
                "underlying_price": level,
                "timestamp": stamp,
                **more,
            }
            for strike in level * np.array([0.96, 0.98, 1, 1.02, 1.04])
            for is_call in (True, False)
        ]
    )


@pytest.mark.parametrize(
    "content",
    [
        crypto("BTC-16JUN24-{}-{}", 60000, 60000),
        crypto("BTC-16JUN24-{}-{}", 60000, 60000, quote_currency="USD"),
        crypto("BTC-16JUN24-{}-{}", 60000, 1),
        crypto("BTC-16JUN24-{}-{}", 60000, 60000, "2024-06-15T00:00:00Z", 4 / 3),
        crypto("BTC-16JUN24-{}-{}", 60000, 60000, "2024-06-14T22:00:00+02:00"),
        crypto("BTC-USD-240616-{}-{}", 60000, 60000),
        crypto("SOL-16JUN24-{}-{}", 25, 1, quote_currency="USDC"),
        crypto("SOL-16JUN24-{}-{}-USDT", 25, 1),
        crypto("SOL_USDC-16JUN24-{}-{}", 25, 1),
        crypto("SOL-240616-{}-{}", 25, 1),
        crypto("XRP_USDC-16JUN24-{}-{}", 0.625, 1),
    ],
    ids=range(11),
)
def test_crypto_premiums_and_hours(write, content):
    quotes = read_quotes(write(content))
    np.testing.assert_allclose(quotes.implied_vol, [0.6] * 5, atol=1e-6)
    assert not warnings(quotes)


def test_each_underlying_of_a_dump_has_its_own_convention(write):
    both = [crypto("BTC-16JUN24-{}-{}", 60000, 60000), crypto("SOL_USDC-16JUN24-{}-{}", 25, 1)]
    path = write(json.dumps([row for part in both for row in json.loads(part)]))
    for underlying in ("BTC", "SOL_USDC"):
        np.testing.assert_allclose(read_quotes(path, underlying=underlying).implied_vol, 0.6)


@pytest.mark.parametrize(
    ("header", "row", "options", "hours"),
    [
        ("symbol,timestamp", "SPXW240618C05000000,2024-06-17 10:00", {}, 30),
        ("symbol,timestamp", "SPXW240617C05000000,2024-06-17T14:00:00Z", {}, 6),
        ("symbol,timestamp", "SPXW240617C05000000,2024-06-17 09:00 CT", {}, 6),
        ("symbol,timestamp", "SPXW240618C05000000,2024-06-17 21:00 ET", {}, 24),
        ("symbol,timestamp", "SPXW240621C05000000,2024-06-20 10:00", {}, 30),
        ("symbol,timestamp", "SPX240621C05000000,2024-06-20 10:00", {}, 23.5),
        ("symbol,timestamp", "NDX250417C05000000,2025-04-16 10:00", {}, 23.5),
        ("symbol,timestamp", "SPXW241104C05000000,2024-11-01 16:00", {}, 73),
        ("symbol,timestamp", "SPXW240618C05000000,2024-06-17 21:00", {"date": "2024-06-17"}, 24),
        ("symbol,date,time", "SPXW240618C05000000,2024-06-17,10:00:00", {}, 30),
        ("symbol", "SPXW240618C05000000", {"date": "2024-06-17 10:00"}, 30),
        ("symbol", "SPX240621C05000000", {"date": "2024-06-20"}, 24),
        ("root,date,expiry", "SPX,2024-06-20 10:00,2024-06-21", {}, 23.5),
        ("ticker,date,expiry", "SPX,2024-06-19 10:00,2024-06-20", {}, 30),
        ("date,exdate,am_settlement", "20240620,20240621,1", {}, 17.5),
        ("date,expiry", "2024-06-17 10:00,2024-06-18 17:30", {}, 31.5),
        ("date,expiry", "2024-06-17 10:00,2024-06-18T17:30+02:00", {}, 31.5),
        ("date,expiry", "2024-06-17 10:00,2024-06-18", {"expiry_time": "13:00"}, 27),
        ("date,expiry", "2024-06-17T10:00Z,2024-06-18", {"expiry_time": "13:00 CET"}, 25),
        ("date,expiry", "2024-06-17 10:00,2024-06-18", {}, 24),
    ],
)
def test_hours_to_expiry(write, header, row, options, hours):
    path = write(f"{header},strike,iv\n{row},5000,0.2\n")
    quotes = read_quotes(path, **MARKET, **options)
    assert quotes.maturity * 365 * 24 == pytest.approx([hours])
    assert read_book_file(path, **options).maturity == quotes.maturity
    if (header, hours) == ("date,expiry", 24):
        assert "expiry_time='16:00'" in " ".join(quotes.notes)


def test_monthlies_and_weeklies_of_one_day_are_two_expiries(write):
    rows = "".join(f"{root}240621C05000000,0.2\n" for root in ("SPX", "SPXW"))
    quotes = read_quotes(write("symbol,iv\n" + rows), date="2024-06-20 10:00", **MARKET)
    assert quotes.maturity * 365 * 24 == pytest.approx([23.5, 30])


@pytest.mark.parametrize("header", ["{}", "{} (%)"])
@pytest.mark.parametrize(
    ("vol", "rate"), [((0.22, 1), (0.03, 1)), ((22, 2), (3, 2)), ("22%", "3%")]
)
def test_percent_cells(write, header, vol, rate):
    names = ["Moneyness", "Maturity", header.format("IV"), header.format("Rate")]
    path = write(
        fake.workbook({"Notes": [["Hello"]], "Vols": [names, [(0.9, 1), (1, 3), vol, rate]]})
    )
    quotes = read_quotes(path, spot=200)
    found = [*quotes.strike, *quotes.maturity, *quotes.implied_vol, quotes.market.rate]
    assert found == pytest.approx([180, 1, 0.22, 0.03])


def test_a_header_that_contradicts_its_vols_is_questioned(write):
    path = write("Strike,Maturity,IV (%)\n5000,1,0.22\n")
    assert "values='vols'|'percent-vols'" in refusal(path, **MARKET)
    assert read_quotes(path, values="vols", **MARKET).implied_vol == [0.22]
    assert read_quotes(path, values="percent-vols", **MARKET).implied_vol == pytest.approx(0.0022)


def test_only_cells_that_are_merged_are_filled(write):
    rows = [["Expiry", "Type", "Strike", "Spot"], ["3M", "Put", 90, 100]]
    rows += [[None, None, strike, None] for strike in (95, 100, 105, 110)]
    book = read_book_file(write(fake.workbook({"A": rows}, ["A2:A6", "B2:B6", "D2:D6"])))
    assert (list(book.maturity), list(book.spot), book.is_call.any()) == (
        [0.25] * 5,
        [100] * 5,
        False,
    )
    path = write(fake.workbook({"A": rows}, ["A2:A5", "B2:B6", "D2:D6"]))
    assert "line 6, column 'Expiry'" in refusal(path, read_book_file)


@pytest.mark.parametrize(
    ("content", "unit", "expected"),
    [
        ((LAYOUTS / "zero_rates_with_index.csv").read_text(encoding="utf-8"), None, 0.0011),
        ("Rate,Days,Date,Source\n0.11,7,2024-03-15,x\n", None, 0.0011),
        ("days,rate (%)\n7,0.05\n", None, 0.0005),
        ("days,rate\n7,0.05\n", None, 0.05),
        ("days,rate\n7,5\n", None, 0.05),
        (f"days,discount\n73,{math.exp(-0.01)}\n", None, 0.05),
        ("days,rate\n7,0.11\n", "percent", 0.0011),
        ("days,rate\n7,0.11\n", "decimal", 0.11),
        ("date,days,rate\n20240315,7,0.05\n", "percent", 0.0005),
    ],
    ids=range(9),
)
def test_the_unit_of_a_file_of_rates(write, content, unit, expected):
    path, rates = write("strike,days,iv\n100,7,0.2\n"), write(content, "rates.csv")
    given = {"spot": 100, "date": date(2024, 3, 15), "rate_file": rates}
    if unit:
        assert "rate_unit='decimal'|'percent'" in refusal(path, **given)
    market = read_quotes(path, rate_unit=unit, **given).market
    assert -math.log(market.discount(7 / 365)) * 365 / 7 == pytest.approx(expected)


def test_a_rate_that_is_given_needs_no_unit_for_the_files(write):
    path = write("strike,days,iv,rate\n100,7,0.2,0.2\n")
    assert "line 2, column 'rate'" in refusal(path, spot=100)
    assert read_quotes(path, spot=100, rate=0.01).market.rate == 0.01


@pytest.mark.parametrize(("name", "terms"), [("Tenor", (1, 2, 3)), ("Maturity", (1, 3, 6, 9))])
def test_whole_numbers_that_may_be_months_are_questioned(write, name, terms):
    path = write(f"strike,{name},iv\n" + "".join(f"5000,{term},0.2\n" for term in terms))
    assert "time_unit=" in refusal(path, **MARKET)
    assert read_quotes(path, time_unit="months", **MARKET).maturity[0] == 1 / 12


def test_a_grid_that_may_be_in_percent_of_spot_is_questioned(write):
    path = write("Tenor,80,90,100,110,120\n3M,0.2,0.2,0.2,0.2,0.2\n")
    assert "strike_scale=1|1.5" in refusal(path, spot=150, rate=0)
    assert read_quotes(path, spot=150, rate=0, strike_scale=1.5).strike[2] == 150


@pytest.mark.parametrize(
    "header",
    [
        "TradDt,XpryDt,OptnTp,StrkPric,SttlmPric,TtlTradgVol",
        "Date,Expiry,Type,Strike,Settle,Volume",
        "Date,Expiry,Type,Strike,Close,Open Interest",
    ],
)
def test_options_that_never_traded_are_dropped(write, header):
    def cells(o):
        is_traded = o.strike != 5200
        return [TODAY, o.expiry, o.letter, o.strike, o.price * (2 - is_traded), 9 * is_traded]

    quotes = read_quotes(write(table(header, cells)))
    assert_true_surface(quotes, len(CALLS) - 4)
    assert quotes.dropped["not traded"] == 8


def frame(options=OPTIONS, **more):
    names = ("strike", "maturity", "is_call", "bid", "ask")
    columns = {name: [getattr(o, name) for o in options] for name in names}
    return columns | {name: list(map(cell, options)) for name, cell in more.items()}


@pytest.mark.parametrize(
    ("columns", "options", "warning"),
    [
        (frame(iv=lambda o: 100 * o.vol, forward=lambda o: fake.forward(o.maturity)), MARKET, ""),
        (frame(iv=lambda o: o.vol * (1.2 if o.days == 8 else 1)), {}, "At 1 of 4 expiries"),
        (frame(), {"spot": 1.01 * SPOT}, "dividend yield of 47% a year"),
        (frame(), {"rate": 0.0005}, "put-call parity gives 5.00%"),
        (frame(CALLS), {"spot": SPOT, "rate": 0.3, "dividend": 0.265}, "30.0% is unusual"),
        (frame(forward=lambda o: SPOT), {"spot": SPOT}, "columns='forward=none'"),
        (frame(maturity=lambda o: o.maturity / 365), {"rate": 0.05}, "Vols at the money"),
        (frame(CALLS, maturity=lambda o: 0.5), MARKET, "appear twice"),
    ],
    ids=range(8),
)
def test_the_result_is_checked_against_itself(columns, options, warning):
    found = warnings(Quotes(columns, **options))
    assert warning in found
    assert bool(found) == bool(warning)


def test_the_remedies_in_warnings_work():
    assert not warnings(Quotes(frame(forward=lambda o: SPOT), columns="forward=none"))
    spot = warnings(Quotes(frame(), spot=1.01 * SPOT)).rpartition("spot=")[2].rstrip(".")
    assert not warnings(Quotes(frame(), spot=float(spot)))


def test_an_unfamiliar_forward_is_used_and_noted(write):
    def cells(o):
        return [o.maturity, o.strike, o.vol, fake.forward(o.maturity), 12.5]

    quotes = read_quotes(write(table("T,K,IV,Synthetic Fwd,Fwd Points", cells, CALLS)), rate=0.05)
    np.testing.assert_allclose(quotes.price, [min(o.price, o.put.price) for o in CALLS], rtol=1e-9)
    assert "'Synthetic Fwd' is read as the forward" in " ".join(quotes.notes)


def test_optionmetrics_short_symbols_alone(write):
    path = write("secid,date,best_offer,symbol\n1,2024-03-14,1,F 240419C12500\n")
    assert read_book_file(path).strike == [12.5]


def test_coins_without_forwards_take_them_from_parity(write):
    def cells(o):
        coins = black(fake.forward(o.maturity), o.strike, o.maturity, o.vol, o.is_call)
        return [
            f"BTC-USD-{o.expiry:%y%m%d}-{o.strike}-{o.letter}",
            coins / fake.forward(o.maturity),
        ]

    assert_true_surface(read_quotes(write(table("instId,markPx", cells)), date=TODAY))


def test_vols_of_untraded_closes_are_dropped_and_spreads_in_brackets_found():
    columns = frame(CALLS, iv=lambda o: o.vol, close=lambda o: o.price, volume=lambda o: o.days - 8)
    del columns["bid"], columns["ask"]
    assert Quotes(columns, **MARKET).dropped == {"not traded": len(STRIKES)}
    columns |= {
        "IV (Bid)": np.array(columns["iv"]) - 0.01,
        "IV (Ask)": np.array(columns["iv"]) + 0.01,
    }
    quotes = Quotes(columns, **MARKET)
    np.testing.assert_allclose(quotes.ask_vol - quotes.bid_vol, [0.02] * len(CALLS))


def test_a_time_chooses_among_a_days_snapshots(write):
    rows = "".join(f"SPXW240618C05000000,2024-06-17 {h}:00,0.{h}\n" for h in (10, 12, 15))
    quotes = read_quotes(write("symbol,timestamp,iv\n" + rows), date="2024-06-17 12:00", **MARKET)
    assert [*quotes.implied_vol, *quotes.maturity * 365 * 24] == pytest.approx([0.12, 28])


def test_spots_far_apart_are_several_underlyings(write):
    assert "several underlyings" in refusal(
        write(plain() + plain(OPTIONS[:2]).replace(",4600,", ",46,").replace(",5000.0", ",50"))
    )
