"""One synthetic chain, written in the layouts of many vendors.

Prices come from Black's formula in plain Python, so every reader's answer is known.
"""

import csv
import io
import json
import math
import zipfile
from datetime import UTC, date, datetime, timedelta
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

TODAY = date(2024, 3, 14)
SPOT, RATE, DIVIDEND = 5000.0, 0.05, 0.015
DAYS = (8, 36, 99, 281)
STRIKES = tuple(range(4600, 5401, 100))


def forward(maturity):
    return SPOT * math.exp((RATE - DIVIDEND) * maturity)


def smile(strike, maturity):
    k = math.log(strike / SPOT)
    return 0.25 - 0.02 * maturity - 0.3 * k + 0.8 * k * k


def black(forward, strike, maturity, vol, is_call):
    """Undiscounted."""
    total, sign = vol * math.sqrt(maturity), 1 if is_call else -1
    d = math.log(forward / strike) / total + total / 2
    up, down = (math.erfc(-sign * x / math.sqrt(2)) / 2 for x in (d, d - total))
    return sign * (forward * up - strike * down)


class Option(NamedTuple):
    days: int
    strike: int
    is_call: bool
    hours: float = 0

    maturity = property(lambda o: (o.days + o.hours / 24) / 365)
    expiry = property(lambda o: TODAY + timedelta(o.days))
    vol = property(lambda o: smile(o.strike, o.maturity))
    letter = property(lambda o: "C" if o.is_call else "P")
    word = property(lambda o: "Call" if o.is_call else "Put")
    bid = property(lambda o: round(o.price - 0.1, 8))
    ask = property(lambda o: round(o.price + 0.1, 8))
    put = property(lambda o: o._replace(is_call=False))

    @property
    def price(self):
        value = black(forward(self.maturity), self.strike, self.maturity, self.vol, self.is_call)
        return math.exp(-RATE * self.maturity) * value

    def occ(self, root="SPXW"):
        return f"{root}{self.expiry:%y%m%d}{self.letter}{self.strike * 1000:08d}"


OPTIONS = [Option(d, k, call) for d in DAYS for k in STRIKES for call in (True, False)]
CALLS = OPTIONS[::2]


def before_the_close(hours, options=OPTIONS):
    """Quoted in New York's summer time, which has ended by December."""
    return [o._replace(hours=hours + (o.expiry.month == 12)) for o in options]


def assert_true_surface(quotes, count=None, tolerance=1e-7, whole_days=True):
    """Where the quotes are prices, the vols are right only if the hours are."""
    assert len(quotes) == (count or len(CALLS))
    assert set(np.round(quotes.maturity * 365, 9 if whole_days else 0)) <= set(DAYS)
    expected = [smile(*point) for point in zip(quotes.strike, quotes.maturity, strict=True)]
    np.testing.assert_allclose(quotes.implied_vol, expected, rtol=0, atol=tolerance)


def as_csv(rows, separator=","):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    return text.getvalue()


def table(header, cells, options=OPTIONS, above=(), below=(), separator=","):
    return as_csv([*above, header.split(","), *map(cells, options), *below], separator)


def plain(options=OPTIONS, day="%Y-%m-%d", number=str, separator=",", **rest):
    def cells(o):
        dates = TODAY.strftime(day), o.expiry.strftime(day)
        return [*dates, o.word, *map(number, (o.strike, o.bid, o.ask, SPOT))]

    return table(
        "date,expiry,type,strike,bid,ask,spot", cells, options, separator=separator, **rest
    )


def cboe(date_line='"Date: March 14, 2024, 4:15 PM EDT",Bid: 4990,Ask: 5010', hours=0):
    def half(o):
        return [o.occ(), 0, 0, o.bid, o.ask, 7, 0, 0.5, 0, 11]

    side = "Last Sale,Net,Bid,Ask,Volume,IV,Delta,Gamma,Open Interest"
    return f"\nSome Index,Last: 5000,Change:  -1.5\n{date_line}\n" + table(
        f"Expiration Date,Calls,{side},Strike,Puts,{side}",
        lambda o: [f"{o.expiry:%a %b %d %Y}", *half(o), f"{o.strike:.2f}", *half(o.put)],
        before_the_close(hours, CALLS),
    )


def old_cboe():
    def half(o):
        month = chr(ord("A" if o.is_call else "M") + o.expiry.month - 1)
        name = f"{o.expiry:%y %b} {o.strike:.2f} (SPX{o.expiry:%y%d}{month}{o.strike}-E)"
        return [name, 0.0, 0.0, o.bid, o.ask, 3, 12]

    side = "Last Sale,Net,Bid,Ask,Vol,Open Int"
    # All but the first end on a third Friday, and settle at 9:30.
    calls = [o._replace(hours=o.hours - 6.5 * (o.days > 8)) for o in before_the_close(1.95, CALLS)]
    return "SPX (SOME INDEX),5000.00,+7.24,\nMar 14 2024 @ 14:03 ET,\n" + table(
        f"Calls,{side},Puts,{side},", lambda o: [*half(o), *half(o.put), ""], calls
    )


def nse():
    return table(
        ",OI,IV,LTP,BID QTY,BID,ASK,ASK QTY,STRIKE,BID QTY,BID,ASK,ASK QTY,LTP,IV,OI,",
        lambda o: [
            *["", "1,41,495", "-", "-", 50, f"{o.bid:,}", f"{o.ask:,}", 50, f"{o.strike:,.2f}"],
            *[50, o.put.bid, o.put.ask, "1,000", "-", 20.5, 16, ""],
        ],
        [o for o in CALLS if o.days == 36],
        above=[["CALLS", "", "PUTS"]],
    )


def deribit():
    """Quoted in coins at 08:00 UTC, the hour of expiry, while the index drifts."""
    stamp = int(datetime(2024, 3, 14, 8, tzinfo=UTC).timestamp() * 1000)

    def cells(o):
        drift = 1 + 0.001 * (o.strike - 5000) / 400
        future = forward(o.maturity) * drift
        coins = black(future, o.strike, o.maturity, o.vol, o.is_call) / future
        name = f"ETH-{o.expiry.day}{o.expiry:%b%y}-{o.strike}-{o.letter}".upper()
        return [future, stamp, 0.0, name, SPOT * drift, "[]", coins - 1e-5, coins + 1e-5, 99.0]

    header = "underlying_price,timestamp,interest_rate,instrument_name,index_price,bids"
    return table(f"{header},best_bid_price,best_ask_price,mark_iv", cells, OPTIONS * 2)


def nasdaq():
    rows = [["Exp. Date", "Last", "Bid", "Ask", "Strike", "Last", "Bid", "Ask"]]
    for o in CALLS:
        rows += [[f"{o.expiry:%B %d, %Y}"]] * (o.strike == STRIKES[0])
        rows += [[f"{o.expiry:%b %d}", "--", o.bid, o.ask, o.strike, "--", o.put.bid, o.put.ask]]
    return as_csv(rows)


def polygon():
    nanoseconds = int(datetime(2024, 3, 14, 19, tzinfo=UTC).timestamp()) * 10**9
    results = [
        {
            "day": {"close": 1.0},
            "details": {
                "contract_type": o.word.lower(),
                "expiration_date": str(o.expiry),
                "strike_price": o.strike,
                "ticker": f"O:{o.occ()}",
            },
            "last_quote": {"bid": o.bid, "ask": o.ask, "last_updated": nanoseconds},
            "underlying_asset": {"price": SPOT, "ticker": "I:SPX"},
        }
        for o in before_the_close(1)
    ]
    return json.dumps({"status": "OK", "results": results})


def sections(heading):
    return "".join(
        f"{heading.format(TODAY + timedelta(days))}\n"
        + table(
            "Type,Strike,Bid,Ask",
            lambda o: [o.letter, o.strike, o.bid, o.ask],
            [o for o in OPTIONS if o.days == days],
        )
        for days in DAYS
    )


def by_symbol(spell):
    return table("Instrument,Bid,Ask", lambda o: [spell(o), o.bid, o.ask]), {"date": TODAY}


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


DATED = {"date": TODAY}
VENDORS = {
    "plain": (plain(), {}),
    "cboe": (cboe(), {}),
    "cboe, date with at": (cboe('"Date: March 14, 2024 at 9:05 PM EDT",Bid: 1,,,'), {}),
    "cboe, day first": (cboe("Date: 14 March 2024 at 07:34 GMT-4,Bid: 4990", 8 + 26 / 60), {}),
    "cboe, unquoted date": (cboe("Date: March 14, 2024, 4:15 PM EDT,Bid: 4990"), {}),
    "old cboe": (old_cboe(), {}),
    "deribit": (deribit(), {}),
    "nasdaq": (nasdaq(), DATED),
    "polygon": (polygon(), {}),
    "yfinance": (
        table(
            ",contractSymbol,lastTradeDate,strike,lastPrice,bid,ask,impliedVolatility,"
            "ticker,spotPrice,timetoMaturity",
            lambda o: [
                *[0, o.occ(), f"2024-01-{o.strike // 200} 19:37:33+00:00", o.strike, 9.0],
                *[o.bid, o.ask, 1e-5, "^SPX", SPOT, o.days],
            ],
        ),
        {},
    ),
    "optionmetrics": (
        table(
            "date,exdate,cp_flag,strike_price,best_bid,best_offer,exercise_style",
            lambda o: [
                20240314,
                f"{o.expiry:%Y%m%d}",
                o.letter,
                o.strike * 1000,
                o.bid,
                o.ask,
                "E",
            ],
        ),
        {},
    ),
    "barchart": (
        table(
            "Symbol,Price~,Exp Date,Type,Strike,Moneyness,Bid,Mid,Ask,Latest,IV,Time",
            lambda o: [
                *["$SPX", "5,000.00", f"{o.expiry:%m/%d/%y}", o.word, f"{o.strike:,.2f}", "+1.2%"],
                *[o.bid, 1, o.ask, "N/A", "21.5%", "03/13/24"],
            ],
            below=[["Downloaded from a vendor as of 03-14-2024 03:10pm CDT"]],
        ),
        DATED,
    ),
    "orats": (
        table(
            "ticker,stkPx,expirDate,yte,strike,cVolu,cBidPx,cValue,cAskPx,pBidPx,pValue,pAskPx,"
            "cBidIv,iRate,divRate,trade_date",
            lambda o: [
                *["SPX", SPOT, f"{o.expiry:%m/%d/%Y}", o.maturity, o.strike, 3, o.bid, 1, o.ask],
                *[o.put.bid, 1, o.put.ask, 0.2, RATE, 0, "3/14/2024"],
            ],
            CALLS,
        ),
        {},
    ),
    "optionsdx": (
        table(
            "[QUOTE_DATE], [UNDERLYING_LAST], [EXPIRE_DATE], [DTE], [C_BID], [C_ASK], [STRIKE],"
            " [P_BID], [P_ASK], [STRIKE_DISTANCE]",
            lambda o: [
                TODAY,
                SPOT,
                o.expiry,
                o.days,
                o.bid,
                o.ask,
                o.strike,
                o.put.bid,
                o.put.ask,
                1,
            ],
            CALLS,
        ),
        {},
    ),
    "tradier": (
        table(
            "symbol,description,type,last,bid,ask,underlying,strike,trade_date,bid_date,"
            "expiration_date,option_type,root_symbol",
            lambda o: [
                *[o.occ(), f"SPX {o.expiry:%b %d %Y} ${o.strike}.00 {o.word}", "option", ""],
                *[o.bid, o.ask, "SPX", o.strike, 1700000000000 + o.strike * 10**6, 1710442800000],
                *[o.expiry, o.word.lower(), "SPXW"],
            ],
            before_the_close(1),
        ),
        {},
    ),
    "interactive brokers": (
        table(
            "symbol,lastTradeDateOrContractMonth,strike,right,bid,ask,undPrice",
            lambda o: ["SPX", f"{o.expiry:%Y%m%d}", o.strike, o.letter, o.bid, o.ask, SPOT],
        ),
        DATED,
    ),
    "eurex": (
        table(
            "Verfall,Typ,Basispreis,Geld,Brief",
            lambda o: [f"{o.expiry:%d.%m.%Y}", o.word, *map(german, (o.strike, o.bid, o.ask))],
            above=[["Optionen auf einen Index"], ["Datum", "14.03.2024"]],
            separator=";",
        ),
        {},
    ),
    "puts on the left": (
        table(
            "DTE,Bid,Ask,Strike,Bid.1,Ask.1",
            lambda o: [o.days, o.put.bid, o.put.ask, o.strike, o.bid, o.ask],
            CALLS,
        ),
        {},
    ),
    "call and put columns": (
        table("T,K,Call,Put", lambda o: [o.maturity, o.strike, o.price, o.put.price], CALLS),
        {},
    ),
    "sections": (sections("{}"), DATED),
    "labelled sections": (sections("Expiry,{}"), DATED),
    "merged expiry cells": (
        table(
            "Expiry,Strike,Bid (Call),Ask (Call),Bid (Put),Ask (Put)",
            lambda o: [
                *[o.expiry if o.strike == STRIKES[0] else "", o.strike],
                *[o.bid, o.ask, o.put.bid, o.put.ask],
            ],
            CALLS,
        ),
        DATED,
    ),
    "merged frames with exchange codes": (
        table(
            "Maturity (weeks),bid_x,BX,ask_x,strike,bid_y,ask_y",
            lambda o: [o.days / 7, o.bid, "C", o.ask, o.strike, o.put.bid, o.put.ask],
            CALLS,
            above=[["Put/call ratio", 1.2]],
        ),
        {},
    ),
    "signs for types": (
        table("T,K,type,price", lambda o: [o.maturity, o.strike, 2 * o.is_call - 1, o.price]),
        {},
    ),
    "occ with spaces": by_symbol(lambda o: o.occ("SPX   ")),
    "thinkorswim": by_symbol(lambda o: f".SPXW{o.expiry:%y%m%d}{o.letter}{o.strike}"),
    "bloomberg": by_symbol(lambda o: f"SPX US {o.expiry:%m/%d/%y} {o.letter}{o.strike} Index"),
    "trader workstation": by_symbol(lambda o: f"SPX {o.expiry:%b%d'%y} {o.strike} {o.word}"),
    "broker statement": by_symbol(lambda o: f"SPX {o.expiry:%d%b%y} {o.strike} {o.letter}"),
    "schwab": by_symbol(lambda o: f"SPX {o.expiry:%m/%d/%Y} {o.strike}.00 {o.letter}"),
}


FORMATS = ("General", "0.00%", "0.0&quot;%&quot;", "0.0_%")


def workbook(sheets, merged=()):
    """The bytes of an xlsx file. A sheet is a list of rows, or its XML.

    A cell may be a pair: a number, and which of FORMATS it has.
    """

    def cell(value, row, column):
        place = f'r="{chr(65 + column)}{row}"'
        if isinstance(value, tuple):
            return f'<c {place} s="{value[1]}"><v>{value[0]}</v></c>'
        if value == "#REF!":
            return f'<c {place} t="e"><v>#REF!</v></c>'
        if isinstance(value, str):
            return f'<c {place} t="inlineStr"><is><t>{escape(value)}</t></is></c>'
        return "" if value is None else f"<c {place}><v>{value}</v></c>"

    def xml(rows):
        return "".join(
            f'<row r="{r}">{"".join(cell(value, r, c) for c, value in enumerate(row))}</row>'
            for r, row in enumerate(rows, 1)
        )

    relation = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"

    def relations(kind, targets):
        items = "".join(
            f'<Relationship Id="r{n}" Type="{relation}/{kind}" Target="{target}"/>'
            for n, target in enumerate(targets)
        )
        return f"<Relationships>{items}</Relationships>"

    pages = [f"worksheets/sheet{n}.xml" for n in range(len(sheets))]
    names = "".join(
        f'<sheet name="{s}" sheetId="{n + 1}" r:id="r{n}"/>' for n, s in enumerate(sheets)
    )
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("_rels/.rels", relations("officeDocument", ["xl/workbook.xml"]))
        archive.writestr("xl/_rels/workbook.xml.rels", relations("worksheet", pages))
        archive.writestr(
            "xl/workbook.xml", f'<workbook xmlns:r="{relation}"><sheets>{names}</sheets></workbook>'
        )
        for page, rows in zip(pages, sheets.values(), strict=True):
            body = rows if isinstance(rows, str) else xml(rows)
            ranges = "".join(f'<mergeCell ref="{cells}"/>' for cells in merged)
            body = f"<sheetData>{body}</sheetData><mergeCells>{ranges}</mergeCells>"
            archive.writestr(f"xl/{page}", f"<worksheet>{body}</worksheet>")
        codes = "".join(
            f'<numFmt numFmtId="{170 + n}" formatCode="{code}"/>' for n, code in enumerate(FORMATS)
        )
        styles = "".join(f'<xf numFmtId="{170 + n}"/>' for n in range(len(FORMATS)))
        archive.writestr(
            "xl/styles.xml",
            f"<styleSheet><numFmts>{codes}</numFmts><cellXfs>{styles}</cellXfs></styleSheet>",
        )
    return data.getvalue()


def zipped(**files):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return data.getvalue()
