"""The conventions of known vendors and exchanges. To add one, add a declaration."""

import re
from collections.abc import Iterable, Mapping
from datetime import time
from typing import NamedTuple

from ...tables.cells import alphanumeric


class Vendor(NamedTuple):
    """How a source is recognised, and what its files leave unsaid. None is unknown.

    Columns are named in lower case, without spaces or punctuation.
    """

    name: str = ""
    columns: str | None = None  # A file has any two of these,
    pattern: str | None = None  # or this pattern, in upper case, starts a cell or a title's word.
    roles: Mapping[str, str] = {}  # By column.
    quotes: tuple[str, ...] | None = None  # The roles of mid, bid and ask.
    premium: str | None = None  # "prices", or "coins" of the underlying.
    strike_scale: float | None = None
    vol_unit: str | None = None
    rate_unit: str | None = None
    date_order: str | None = None
    zone: str | None = None
    expires: time | None = None  # In that zone.
    closes: time | None = None  # None for a market that never does.
    morning: Mapping[str, time] = {}  # The roots whose monthly options settle at the open.


_COIN = r"-(\d\d?[A-Z]{3}\d\d|\d{6,8})-[\d.D]+-[CP]"
_US_ROOTS = r"[$^]?(SPX|XSP|NDX|RUT|VIX|DJX|OEX|XEO)[WP]?$|(SPY|QQQ|IWM)$"

# A file takes each convention from the first that it matches and that declares it.
VENDORS = (
    Vendor(
        "jaxfourier",
        "maturityyears midimpliedvol",
        quotes=("implied_vol", "bid_vol", "ask_vol"),
        vol_unit="stated",
    ),
    Vendor(
        "OptionMetrics",
        "strikeprice exdate cpflag bestoffer secid optionid implvolatility",
        strike_scale=0.001,
        vol_unit="decimal",
    ),
    Vendor(
        "OptionMetrics",
        "strikepriceoftheoptiontimes1000 expirationdateoftheoption",
        roles={
            "thedateofthisprice": "date",
            "ccallpput": "type",
            "strikepriceoftheoptiontimes1000": "strike",
            "highestclosingbidacrossallexchanges": "bid",
            "lowestclosingaskacrossallexchanges": "ask",
        },
        strike_scale=0.001,
    ),
    Vendor("Cboe", "lastsale net", roles={"vol": "volume"}, vol_unit="decimal", date_order="mdy"),
    Vendor("thinkorswim", "bx ax lx", date_order="mdy", zone="America/New_York"),
    Vendor("Barchart", pattern="PRICE~$", roles={"price~": "spot"}, date_order="mdy"),
    Vendor("Yahoo", "contractsymbol inthemoney lasttradedate", vol_unit="decimal"),
    Vendor(
        "NSE",
        "expirydt strikepr optiontyp xprydt strkpric chnginoi ltp ceunderlyingvalue "
        "peunderlyingvalue",
        roles={
            "xprydt": "expiry",
            "strkpric": "strike",
            "sttlmpric": "settlement",
            "clspric": "last",
            "undrlygpric": "spot",
            "tckrsymb": "underlying",
            "contracts": "volume",
            "ttltradgvol": "volume",
            "opnintrst": "open_interest",
        },
        vol_unit="percent",
        date_order="dmy",
        zone="Asia/Kolkata",
        expires=time(15, 30),
        closes=time(15, 30),
    ),
    Vendor("Bybit", "bid1price ask1price bid1iv ask1iv", premium="prices", vol_unit="decimal"),
    Vendor("Deribit", "instrumentname markiv", vol_unit="percent"),
    Vendor("crypto", pattern=rf"[\w-]*(USD[CT]|_UM){_COIN}|\w+{_COIN}-USD", premium="prices"),
    Vendor(
        "OKX",
        pattern=rf"\w+-USD{_COIN}",
        roles={"idxpx": "spot"},
        premium="coins",
        vol_unit="decimal",
    ),
    Vendor("Deribit", pattern=r"(BTC|ETH|SOL)-\d\d?[A-Z]{3}\d\d-\d+-[CP]", premium="coins"),
    # On crypto exchanges an option's underlying is the future of its expiry.
    Vendor("crypto", "indexprice underlyingprice", roles={"underlyingprice": "forward"}),
    Vendor(
        "crypto",
        pattern=rf"[\w-]+{_COIN}",
        roles={"underlyingprice": "forward"},
        zone="UTC",
        expires=time(8),
    ),
    Vendor(
        "US",
        "bx ax lx lastsale net secid exdate cpflag",
        rf"(O:|\.)?[A-Z]+ *\d{{6}}[CP]\d|\([A-Z]+\d{{4}}[A-X]\d|E[SD]?T\b|{_US_ROOTS}",
        zone="America/New_York",
        expires=time(16),
        closes=time(16),
        morning=dict.fromkeys(("SPX", "NDX", "RUT", "DJX", "VIX"), time(9, 30)),
    ),
)
ZERO_CURVE = Vendor("OptionMetrics", "date days rate", rate_unit="percent")


def recognise(header: list[str], texts: Iterable[str]) -> Vendor:
    """The conventions for a file with this header, and these titles and sample cells."""
    names, lines = set(map(alphanumeric, header)), "\n".join(text[:200].upper() for text in texts)
    known = Vendor()
    for vendor in reversed(VENDORS):
        pattern = rf"(?:^|(?<=[\dM] ))(?:{vendor.pattern})"
        is_found = vendor.pattern and re.search(pattern, lines, re.M)
        if is_found or len(names.intersection((vendor.columns or "").split())) > 1:
            declared = {field: value for field, value in vendor._asdict().items() if value}
            known = known._replace(**declared)._replace(roles={**known.roles, **vendor.roles})
    return known
