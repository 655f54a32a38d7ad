"""Which columns hold the quotes, and whether they are prices, vols or coins."""

from typing import NamedTuple

import numpy as np

from ...core.keywords import keyword
from ...tables.cells import alphanumeric
from ..conventions.roles import QUOTE_ROLES
from ..layout.columns import assignments
from ..layout.records import Records
from .smiles import CLEAR_TREND, Smiles, smiles, trend
from .units import read_vols

_TRADES = {"last", "settlement"}
_SOURCES = (
    ["bid", "ask"],
    ["bid_vol", "ask_vol"],
    ["price"],
    ["settlement"],
    ["implied_vol"],
    ["last"],
)
_POSSIBLE_VOLS = (0.01, 300)  # A smile's median, as a decimal or in percent.
_STEEP = 4  # Values are steep if their top is this many times their bottom.
_SLOPING, _STEEP_IF_SLOPING = 0.1, 1.5  # With such a slope in the strike, this ratio is enough.
_WIDEST_SMILE = 5  # A grid whose values typically span a greater ratio may hold prices.
_OPPOSED = -0.5  # Below it, the product of the calls' and puts' trends shows opposite ways.


class Premiums(NamedTuple):
    """What each option is quoted at."""

    kind: str  # "prices", "vols" or "coins"
    mid: np.ndarray
    bid: np.ndarray  # NaN throughout where the file has no spreads.
    ask: np.ndarray
    two_sided: bool
    are_trades: bool  # Last or settlement prices, which mean little if nothing traded.


def _could_be_vols(curves: Smiles, is_call: np.ndarray) -> bool:
    """Prices climb or fall steeply across strikes. Vols stay of one size, and often turn."""
    if not curves:
        return False
    verdicts = []
    for strikes, values in curves:
        slopes = np.diff(values) / np.diff(strikes)
        low, middle, high = np.quantile(values, [0.05, 0.5, 0.95])
        one_way = abs(np.sign(slopes).mean()) > CLEAR_TREND
        tent = np.isnan(is_call).all() and 0 < values.argmax() < len(values) - 1
        steep = high > (_STEEP_IF_SLOPING if np.abs(slopes).max() > _SLOPING else _STEEP) * low
        is_possible = _POSSIBLE_VOLS[0] < middle < _POSSIBLE_VOLS[1]
        verdicts.append(is_possible and not ((one_way or tent) and steep))
    return bool(np.mean(verdicts) > 0.5)


def _choose(records: Records, typed: bool) -> list[str]:
    """The best source of quotes: spreads before single values, and last trades last of all."""
    stated, report = records.hints.values or "", records.report
    sources = list(_SOURCES)
    if own := records.vendor.quotes:
        sources[:0] = [list(own), list(own[:1])]
    if "vols" in stated or not (stated or typed or "implied_vol" not in records):
        sources.sort(key=lambda roles: "vol" not in roles[0])
    elif stated:
        sources.sort(key=lambda roles: "vol" in roles[0])
    named = {meaning.role for meaning, _ in assignments(records.hints)}
    sources.sort(key=named.isdisjoint)
    present = [roles for roles in sources if all(role in records for role in roles)]
    if not present:
        header = ", ".join(filter(None, records.schema.header))
        raise report.error(
            f"found no bid and ask, price or implied vol among the columns ({header:.200}): give "
            f"them by name or position, as in {keyword('columns', 'price=NAME', 'bid=3,ask=4')}"
        )
    roles = next((each for each in present if (records.numbers(each[-1]) > 0).any()), present[0])
    if roles != present[0]:
        empty, used = records.name(present[0][-1]), records.name(roles[-1])
        report.note(f"Column {empty!r} has no quotes, so {used!r} is used.")
    elif ("bid" in records) != ("ask" in records) and not named:
        cure = keyword("columns", "bid=NAME,ask=NAME")
        report.warn(f"Only one of bid and ask was found, so neither is used; see {cure}.")
    return roles


def _are_coins(records: Records, role: str, values: np.ndarray) -> bool:
    """By the vendor's convention, unless the file shows that the premiums were converted."""
    currencies = {text.upper() for text in set(records.texts("currency"))}
    is_dollars = "usd" in alphanumeric(records.name(role)) or currencies <= {"USDC", "USDT"}
    # No call is worth more than one coin.
    is_beyond = (values > 0).any() and np.median(values[values > 0]) >= 1
    return records.vendor.premium == "coins" and not (is_dollars or is_beyond)


def read_premiums(
    records: Records, strike: np.ndarray, maturity: np.ndarray, is_call: np.ndarray
) -> Premiums:
    hints, report = records.hints, records.report
    roles = _choose(records, hints.option_type is not None or not np.isnan(is_call).all())
    columns = [records.numbers(role) for role in roles]
    names = " and ".join(repr(records.name(role)) for role in roles)
    sides = [(strike[at], maturity[at], columns[-1][at]) for at in (is_call == 1, is_call != 1)]
    curves = [curve for side in sides for curve in smiles(*side)]
    kind, is_grid = (hints.values or "").removeprefix("percent-"), records.schema.grid_labels
    if "vol" in roles[0] and not (kind and is_grid):
        if kind not in ("", "vols"):
            raise report.error(f"the file has only vols: leave out {keyword('values')}")
        kind = "vols"
        if is_grid and curves and np.median([v.max() / v.min() for _, v in curves]) > _WIDEST_SMILE:
            report.need("the grid may hold prices, not vols", "values", "prices", "vols")
    elif not kind:
        kind = "prices"
        # Only prices fall with strike on one side as they rise on the other.
        opposed = trend(*sides[0]) * trend(*sides[1]) < _OPPOSED
        if _are_coins(records, roles[0], np.where(np.isnan(strike), np.nan, columns[-1])):
            kind = "coins"
            report.note(f"{names} are read as coins per option; see {keyword('values')}.")
        elif records.percent_signs(roles[0]).any() or (
            not opposed and _could_be_vols(curves, is_call)
        ):
            kind = "vols"  # So as not to ask for what only prices need.
            report.need(f"{names} look more like vols than prices", "values", "vols", "prices")
    if kind == "vols":
        columns = read_vols(records, roles)
    if roles == ["last"]:
        report.note(f"The quotes are last trades ({names}), which may be stale.")
    elif alphanumeric(names) == "price" and (records.lenient_numbers("volume") == 0).any():
        cure = keyword("columns", f"last={records.name('price')}")
        report.note(f"Some options have no volume. If the prices are trades, {cure} drops them.")
    if len(columns) == 1:
        absent = np.full(len(strike), np.nan)
        # Beside nothing but such prices, a file's vols are theirs.
        sources = (
            {role for role in QUOTE_ROLES if role in records} if "vol" in roles[0] else set(roles)
        )
        traded = sources - {"implied_vol"}
        return Premiums(kind, columns[0], absent, absent, False, set() < traded <= _TRADES)
    *mid, bid, ask = columns
    return Premiums(kind, mid[0] if mid else (bid + ask) / 2, bid, ask, True, False)
