"""From every option in a table to the quotes that are worth fitting."""

from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ...core.keywords import keyword
from ...market import Market
from ...tables.report import Report
from ...tables.table import Table
from ..curves import forward_and_discount, intrinsic, invert, time_value
from ..fields.chain import OptionChain
from ..fields.premiums import Premiums
from ..fields.rates import read_rate_file
from ..fields.snapshot import read_snapshot
from ..hints import Hints
from ..layout.records import Records
from ..layout.schema import find_schema
from . import american, checks
from .arbitrage import without_stale
from .forwards import ask_for_missing, build_market, coin_forwards, parity_pairs

_SNAPSHOT_SECONDS = 1800  # Quotes this close in time are as fresh as each other.
_SHORTEST = 1e-7  # Years: three seconds.
_LEAST_TIME_VALUE = 0.1  # Of the price: about one standard deviation in the money.
_PLAUSIBLE_VOLS = (1e-3, 20.0)  # Beyond them lie the stand-ins that feeds send for no vol.
_MARGIN = 1e-6  # Of a bound, so that rounding decides nothing in either precision.
_TINY = 1e-14  # Of the forward: a price below it is a pricer's rounding error.


def _usable(chain: OptionChain, premiums: Premiums, hints: Hints, report: Report) -> OptionChain:
    """Live, properly quoted options, one of each, by maturity, strike and type."""
    incomplete = ~(chain.strike > _TINY) | np.isnan(chain.maturity)
    if not np.isnan(chain.is_call).all() and premiums.kind != "vols" and not hints.option_type:
        incomplete |= np.isnan(chain.is_call)
    chain = chain.without(incomplete, "no strike, expiry or type", report)
    chain = chain.without(chain.maturity < _SHORTEST, "expired", report)
    if premiums.two_sided:
        chain = chain.without(~(chain.bid > 0), "no bid", report)
        chain = chain.without(~(chain.ask > 0), "no ask", report)
        chain = chain.without(chain.bid > chain.ask, "crossed", report)
    else:
        chain = chain.without(~(chain.mid > 0), "no quote", report)
    if premiums.are_trades:
        # A price with no trade behind it is an old one, or the exchange's model.
        activity = next((a for a in (chain.volume, chain.open_interest) if (a > 0).any()), None)
        if activity is not None:
            chain = chain.without(~(activity > 0), "not traded", report)
        elif (chain.volume == 0).any():
            report.warn("None of these options traded, so their prices may be a model's.")

    # Roots that share a date settle at different hours, so their smiles must not be mixed.
    chain = chain.take(np.lexsort((chain.root, chain.maturity)))
    starts = ~chain.repeats("maturity")
    other_root = chain.root != chain.root[starts][np.cumsum(starts) - 1]
    if other_root.any():
        report.note("Where two roots share an expiry, the file's commoner root is kept.")
    chain = chain.without(other_root, "duplicate", report)
    age = (chain.time.max(initial=0) - chain.time) // _SNAPSHOT_SECONDS
    spread = np.nan_to_num(chain.ask - chain.bid)
    chain = chain.take(np.lexsort((spread, age, chain.is_call, chain.strike, chain.maturity)))
    repeats = chain.repeats("maturity", "strike", "is_call")
    checks.repeats_against_each_other(chain, repeats, report)
    return chain.without(repeats, "duplicate", report)


def _coins_to_prices(chain: OptionChain, market: Market) -> OptionChain:
    """A price in coins is an undiscounted price over the forward of its own moment.

    Each keeps its implied vol as it moves to the market's one forward for its expiry.
    """
    forward, discount = forward_and_discount(market, chain.maturity)
    own = forward * np.where(chain.spot > 0, chain.spot / market.spot, 1)
    is_call, strike = chain.is_call == 1, chain.strike
    coins = np.stack([chain.mid, chain.bid, chain.ask])
    vols = invert(coins * own - intrinsic(own, strike, is_call), own, strike, chain.maturity)
    inside = (vols > 0) & np.isfinite(vols)
    moved = time_value(forward, strike, np.where(inside, vols, 0) * np.sqrt(chain.maturity))
    moved += intrinsic(forward, strike, is_call)
    mid, bid, ask = discount * np.where(inside, moved, coins * forward)
    return replace(chain, mid=mid, bid=np.minimum(bid, mid), ask=np.maximum(ask, mid))


def _worth_fitting(
    chain: OptionChain, market: Market, are_vols: bool, report: Report
) -> OptionChain:
    """Out-of-the-money quotes; and where an expiry has only calls or only puts, a few more."""
    forward, discount = forward_and_discount(market, chain.maturity)
    above = chain.strike >= forward
    is_call = np.where(np.isnan(chain.is_call), above, chain.is_call == 1)
    chain = replace(chain, is_call=is_call.astype(float))
    floor = intrinsic(forward, chain.strike, is_call)
    expiry = np.unique(chain.maturity, return_inverse=True)[1]
    one_type = (np.bincount(expiry, is_call) % np.bincount(expiry) == 0)[expiry]
    if are_vols:
        wanted = (is_call == above) | one_type
        sound = (chain.mid > _PLAUSIBLE_VOLS[0]) & (chain.mid < _PLAUSIBLE_VOLS[1])
    else:
        lowest = np.fmin(chain.bid, chain.mid) / discount
        highest = np.fmax(chain.ask, chain.mid) / discount
        shallow = one_type & (is_call != above) & (floor < (1 - _LEAST_TIME_VALUE) * lowest)
        wanted = (is_call == above) | shallow
        ceiling = np.where(is_call, forward, chain.strike) * (1 - _MARGIN)
        sound = (highest > floor * (1 - _MARGIN) + _TINY * forward) & (highest < ceiling)
        if (shallow & sound).any():
            report.note(
                "Where an expiry has only calls or only puts, those in the money are kept "
                f"if {_LEAST_TIME_VALUE:.0%} of their price is time value."
            )
    chain = chain.without(~sound, "outside the bounds", report)
    return chain.without(~wanted[sound], "in the money", report)


class Selection(NamedTuple):
    """The options that are kept, with their market and the moment of their quotes."""

    chain: OptionChain
    market: Market
    moment: datetime | None
    are_vols: bool
    two_sided: bool


def select(tables: list[Table], hints: Hints, report: Report) -> Selection:
    """Read the options, drop the unusable, find their market, and keep those worth fitting."""
    records = Records(find_schema(tables, hints, report), hints, report)
    if not len(records):
        raise report.error("there is a header but no quotes")
    chain, premiums, moment = read_snapshot(records)
    chain = _usable(chain, premiums, hints, report)
    if premiums.kind == "prices" and premiums.two_sided and len(chain) and not report.needs:
        typed = not np.isnan(chain.is_call).any()
        chain = without_stale(chain, report) if typed else chain
    chain = coin_forwards(chain, report) if premiums.kind == "coins" else chain
    pairs = parity_pairs(chain) if premiums.kind == "prices" else []
    if len(chain):
        ask_for_missing(chain, pairs, premiums.kind, hints, report)
    report.require_complete()
    _require_some(chain, report)

    rate = hints.rate
    if hints.rate_file is not None:
        rate = read_rate_file(hints.rate_file, moment, hints, report)
    exercise = None
    if premiums.kind == "prices":
        exercise = american.allow_for(chain, pairs, rate, hints, report)
        pairs, rate = (pairs, rate) if exercise is None else (exercise.pairs, exercise.rate)
    elif american.is_stated(chain, hints) and premiums.kind == "coins":
        raise report.error("prices in coins can be read only as European")
    elif american.is_stated(chain, hints):
        report.note("The options are American, and their vols are taken to allow for that.")
    market = build_market(chain, pairs, rate, hints, report)
    checks.strikes_against_spot(chain, market, report)
    if premiums.kind == "coins":
        chain = _coins_to_prices(chain, market)
    elif premiums.kind == "prices" and not pairs:
        checks.calls_against_spot(chain, market, report)
    are_vols = premiums.kind == "vols"
    chain = _worth_fitting(chain, market, are_vols, report)
    if exercise is not None and len(chain):
        chain = american.as_european(chain, market, exercise.spot, hints, report)
    _require_some(chain, report)
    chain = replace(chain, file_vol=np.where(are_vols, np.nan, chain.file_vol))
    return Selection(chain, market, moment, are_vols, premiums.two_sided)


def _require_some(chain: OptionChain, report: Report) -> None:
    if not len(chain):
        reasons = ", ".join(f"{count} {reason}" for reason, count in report.dropped.items())
        hint = f": check {keyword('date')}" if "expired" in report.dropped else ""
        raise report.error(f"no usable quotes are left ({reasons}){hint}")
