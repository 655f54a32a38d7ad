"""What a column holds, judged by its name and a sample of its cells."""

import re
from collections.abc import Callable
from typing import NamedTuple

from ...tables.cells import alphanumeric, is_number
from ...tables.dates import is_time_of_day, parse_tenor, possible_dates
from .option_words import is_type
from .symbols import parse_symbol

_VOL = "(?:iv|ivm|ivol|impl?(?:ied)?vol(?:atility|s)?|vols?|volatility|sigma|implizitevolatilitat)"
_PRICE = "(?:price|prc|px|pr|quote|premium|kurs|preis)?"
_WHEN = "(?:eod|1545|close)?"
_BID = "(?:bid1?|geld|achat|compra|denaro)"
_ASK = "(?:ask1?|offer|brief|vente|venta|lettera)"
_UNIT = "(?:in)?(?:years?|yrs?|y|months?|m|weeks?|(?:calendar|business|trading)?days?|d)?"
_UNDERLYING = "(?:active)?(?:underlying|underlier|undl?|stock|stk|under)(?:asset)?"
_EXPIRY = "(?:expiry|expiration|expire|expires|expir|exp|maturity|mat)"
STYLE_HEADERS = (
    "(?:exercise|exer|ex|option|contract)?style|exer(?:cise)?(?:type)?|ausubungsart|ea|ae"
)

# Patterns match the name in lower case without punctuation. Earlier ones are preferred.
_NAMES = {
    "strike": (
        f"(?:opt(?:ion)?)?(?:strikes?|strk|exercise){_PRICE}|strikelevel|basispreis|ausubungspreis"
        "|prixdexercice|preciodeejercicio",
        "k|x",
    ),
    "moneyness": ("(?:spot)?moneyness|ks0?|relativestrike|strike(?:pct|percent|spot)",),
    "expiry": (
        f"(?:opt(?:ion)?)?{_EXPIRY}(?:date|dt|day|time|timestamp|datetime)?|exdate|expiries"
        "|verfall(?:s?datum|stag|stermin)?|falligkeit|echeance|vencimiento|scadenza"
        "|lasttradedateorcontractmonth|lasttradingday",
    ),
    "maturity": (
        f"(?:t|tau|texp|ttm|tte|(?:time|years?|yrs|days?|months?)(?:to|until|till)?{_EXPIRY}"
        f"|{_EXPIRY}|maturities|tenor|term|(?:rest)?laufzeit){_UNIT}|yte|yearfrac(?:tion)?",
        "dte|dtm|days|daysleft|years|months|weeks",
        "time",
    ),
    "type": (
        "(?:option|opt|optn|contract)?(?:type|typ|tp|right|kind)|(?:cp|pc|callput|putcall|callorput"
        "|putorcall)(?:flag|ind|indicator|type)?",
        "side|flag|class|option|art",
    ),
    "is_call": ("iscall|call",),
    "bid": (f"(?:best|px|closing)?{_BID}{_PRICE}{_WHEN}",),
    "ask": (f"(?:best|px|closing)?{_ASK}{_PRICE}{_WHEN}",),
    "bid_vol": (f"{_BID}{_VOL}|{_VOL}{_BID}|ivb",),
    "ask_vol": (f"{_ASK}{_VOL}|{_VOL}{_ASK}|iva",),
    "price": (
        f"(?:px)?mid(?:point)?{_PRICE}",
        f"mark{_PRICE}|(?:option|opt|market|mkt)(?:price|value|premium)",
        "price|premium|prix|preis|precio|prezzo",
        "value",
    ),
    "settlement": (f"(?:daily|px)?settle?(?:ment|m)?{_PRICE}|abrechnungspreis",),
    "last": (
        f"(?:px)?(?:last|latest)(?:sale|traded?)?{_PRICE}|ltp",
        f"(?:day)?clos(?:e|ing){_PRICE}",
    ),
    "implied_vol": (
        f"(?:mid|mark|market|mkt|bs|black)?(?!vols?$){_VOL}(?:mid)?{_WHEN}",
        "vols?",
    ),
    "spot": (
        "indexprice",
        f"{_UNDERLYING}(?:price|px|last|lastprice|close|value|spot|level|mid){_WHEN}",
        f"spot{_PRICE}|s0|s|{_UNDERLYING}|index(?:level|value)|basiswert",
    ),
    "forward": (f"(?:impl|implied|atm)?(?:forward|fwd|futures?){_PRICE}|f",),
    "rate": ("(?:interest|riskfree|zero|i|int|rf|discount)?rates?|r|rf|riskfree|zins(?:satz)?",),
    "discount": ("discount(?:factor)?|df",),
    "dividend": ("(?:dividend|div)(?:yield|rate)|q", "dividend|div"),
    "date": (
        "(?:quote|valuation|val|value|pricing|asof|snapshot|data|observation|business|act|bid)"
        "(?:date|dt|datetime)|asof",
        "date|datum|fecha|(?:trade|trad|trading)(?:date|dt)",
        "(?:quote|creation|snapshot)?(?:timestamp|datetime)|(?:quote|snapshot)time|lastupdated",
        "time|ts",
    ),
    "time": ("(?:quote|snapshot)?time(?:eod)?|uhrzeit",),
    "symbol": ("(?:contract|option|occ)?symbol|instrument(?:name)?",),
    "underlying": (
        f"{_UNDERLYING}(?:symbol|ticker)?|(?:option)?root(?:symbol)?|tradingclass",
        "ticker|symbol|actsymbol",
    ),
    "style": (STYLE_HEADERS,),
    "is_american": ("(?:is)?american|earlyexercise",),
    "is_morning": ("amsettle(?:ment|d)",),
    "currency": ("(?:quote|premium|settle|settlement)(?:currency|ccy|coin)",),
    "volume": ("(?:total|traded|day|trade|stats)?volume|(?:contracts|qty)traded|umsatz",),
    "open_interest": ("open(?:interest|int)|oi",),
    "delta": ("delta",),
}
# Failing those, a name that has one of these in it, and nothing that makes it something else.
_STEMS = {"bid": "bid", "ask": "(?<![bmt])ask|offer", "forward": "forward|fwd", "expiry": "expir"}
_QUALIFIER = re.compile(
    "siz|sz|qty|quant|amount|amt|count|num|time|date|exch|venue|code|cond|iv|vol|ch[ga]|spread|und"
    "|stock|spot|index|point|pts|rate|yield|yld|money|delta|ratio|open|high|low|prev|lot|depth"
    "|orders?|[2-9]$"
)
LOOSE_RANK = 7  # Of a name that only contains a stem, so that any full match comes first.
ROLES = tuple(_NAMES)
_PATTERNS = [
    (role, rank, re.compile(pattern))
    for role, patterns in _NAMES.items()
    for rank, pattern in enumerate(patterns)
]
QUOTE_ROLES = ("bid", "ask", "bid_vol", "ask_vol", "price", "settlement", "implied_vol", "last")
# Those that a row with a call and a put has twice.
SIDED_ROLES = (*QUOTE_ROLES, "symbol", "volume", "open_interest", "delta")
STRIKE_ROLES = frozenset({"strike", "moneyness", "symbol"})  # Any of them gives a strike.
_REMARK = re.compile(
    r"(?<=\S)\s*(\((?!call|put|bid|ask)[^()]*\)|\[[^\[\]]*\])|[._][\dxy]$|[\s_](pct|percent|usd[ct]?|eur)$"
)
_GROUP = re.compile(r"^(details|greeks|last_quote|quote)[._](?=bid|ask|mid|last_up|str|exp|con)")


class Meaning(NamedTuple):
    """One way to understand a column's name."""

    role: str
    rank: int  # The lowest is preferred.
    side: bool | None  # True for calls, where the name says so.


def _matches(name: str, side: bool | None) -> list[Meaning]:
    return [
        Meaning(role, rank, side)
        for role, rank, pattern in _PATTERNS
        if (side is None or role in SIDED_ROLES) and pattern.fullmatch(name)
    ]


def meanings(header: str) -> list[Meaning]:
    """Every role that the name could stand for."""
    name = alphanumeric(_GROUP.sub("", _REMARK.sub("", header[:80].lower())))
    if name in ("call", "calls", "put", "puts"):
        return [Meaning("price", 9, name[0] == "c"), *_matches(name, None)]
    if found := _matches(name, None):
        return found
    for side in ("calls", "call", "puts", "put", "ce", "pe", "c", "p"):
        if name.startswith(side) and (found := _matches(name[len(side) :], side[0] == "c")):
            return found
        if name.endswith(side) and (found := _matches(name[: -len(side)], side[0] == "c")):
            return found
    stems = [role for role, stem in _STEMS.items() if re.search(stem, name)]
    if len(stems) != 1 or (stems != ["expiry"] and _QUALIFIER.search(name)):
        return []
    labelled = re.search("call|put", name) if stems[0] in SIDED_ROLES else None
    return [Meaning(stems[0], LOOSE_RANK, labelled[0] == "call" if labelled else None)]


BOOLEANS = {
    **dict.fromkeys(("true", "1", "1.0", "yes", "y", "t", "wahr", "vrai"), 1.0),
    **dict.fromkeys(("false", "0", "0.0", "-1", "-1.0", "no", "n", "f", "falsch", "faux"), 0.0),
}
_CONTENT: dict[str, Callable[[str], object]] = {
    "expiry": possible_dates,
    "date": possible_dates,
    "maturity": lambda text: (is_number(text) and not possible_dates(text)) or parse_tenor(text),
    "type": is_type,
    **dict.fromkeys(
        ("is_call", "is_american", "is_morning"), lambda text: text.lower() in BOOLEANS
    ),
    "time": is_time_of_day,
    "symbol": parse_symbol,
    "underlying": lambda text: not (is_number(text) or parse_symbol(text)),
    "style": lambda text: not (is_number(text) or possible_dates(text)),
    "currency": str.isalpha,
}


def cells_fit(role: str, sample: list[str]) -> bool:
    """Whether at least half of these non-blank cells suit the role."""
    test = _CONTENT.get(role, is_number)
    return 2 * sum(bool(test(cell)) for cell in sample) >= len(sample)


def time_unit(header: str) -> str | None:
    """The unit that the name of a maturity column states."""
    units = {
        "trading days": r"(business|trading|working|bus|bd)[ _]?days",
        "weeks": r"week|wks",
        "days": r"day|\bdt[em]\b|tage|jours|[(\[_ ]d\b",
        "months": r"month|monat|[(\[_ ]m\b",
        "years": r"year|yrs?\b|yte|jahre|[(\[_ ]y\b",
    }
    return next((unit for unit, sign in units.items() if re.search(sign, header.lower())), None)
