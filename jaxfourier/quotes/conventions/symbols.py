"""Option symbols that spell out expiry, strike and type."""

import re
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple

from ...tables.dates import parse_date

_STRIKE = r"(?P<strike>\d+(?:[.D]\d+)?)"  # Deribit writes 0.625 as 0d625.
_TYPE = r"(?P<type>[CP])(?:ALL|UT|E)?"
_ROOT = r"(?P<root>[A-Z][A-Z0-9]{0,9}?)"
_FORMATS = {
    # SPXW  240621C05000000, O:SPX240621C05000000, and without the zero in front
    "occ": rf"(?:O:|[.^-])?{_ROOT}[ -]*(?P<date>\d{{6}})(?P<type>[CP])"
    r"(?P<strike>\d{7,8})(?:\.\w+)?",
    # .SPXW240621C5000
    "short": rf"[.-]?{_ROOT} ?(?P<date>\d{{6}}){_TYPE}{_STRIKE}",
    # 11 Jan 1075.00 (SPXW1128A1075-E)
    "cboe": rf"(?:\d\d(?:\d\d)? [A-Z]{{3}} (?:\d\d )?(?P<full>[\d.]+) )?\(?(?P<root>[A-Z]+)"
    rf"(?P<date>\d{{4}})(?P<type>[A-X]){_STRIKE}(?:-\w)?\)?",
    # BTC-5MAR21-37500-C, BTC-USD-210305-37500-C
    "coin": rf"(?P<root>\w+)(?:-USD\w*)?-(?P<date>\d\d?[A-Z]{{3}}\d\d|(?:20)?\d{{6}})-{_STRIKE}"
    r"-(?P<type>[CP])(?:-USD\w)?",
    # SPX US 06/21/24 C5000 Index
    "bloomberg": rf"{_ROOT} (?:[A-Z]{{2}} )?(?P<date>\d\d?/\d\d?/\d\d) {_TYPE} ?{_STRIKE}(?: \w+)?",
    # SPX Jun21'24 5000 CALL, SPX 21JUN24 5000 C, SPX|20240621|5000.00C
    "spelled": rf"{_ROOT}(?: \(\w+\))?[ |_](?P<date>[\w ,'/-]{{6,20}}?)[ |_]\$?{_STRIKE}W?"
    rf"[ |_]?{_TYPE}(?: \(?[A-Z@]+\)?)?",
}
_PATTERNS = {name: re.compile(pattern) for name, pattern in _FORMATS.items()}


class Symbol(NamedTuple):
    root: str
    expiry: datetime
    strike: float
    is_call: bool


@lru_cache(maxsize=1024)
def _expiry(form: str, date: str, letter: str) -> datetime:
    if form == "cboe":
        return datetime(2000 + int(date[:2]), (ord(letter) - ord("A")) % 12 + 1, int(date[2:]))
    # Slashed dates in symbols follow the American order on every market.
    return parse_date("20" + date if len(date) == 6 and date.isdigit() else date, "mdy")


def parse_symbol(text: str) -> Symbol | None:
    """The contract that a tidy cell names, or None."""
    text = " ".join(text.upper().split()) if len(text) < 80 else ""
    for form, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(text):
            try:
                expiry = _expiry(form, match["date"], match["type"])
                strike = float(match.groupdict().get("full") or match["strike"].replace("D", "."))
            except ValueError:
                continue
            is_call = match["type"] <= "L" if form == "cboe" else match["type"] == "C"
            strike /= 1000 if form == "occ" else 1
            return Symbol(match["root"], expiry, strike, is_call)
    return None


def family(root: str) -> str:
    """The underlying behind a root: SPX for SPXW, SPXPM and ^SPX, NDX for NDXP."""
    name = re.sub(r"^(I:|[$^._])| .*", "", root.upper())
    return re.sub(r"^(SPX|NDX|RUT|VIX|XSP|DJX|OEX|XEO)(W|P|PM|Q)$", r"\1", name)
