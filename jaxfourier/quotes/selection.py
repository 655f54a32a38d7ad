"""From every option in a table to the quotes that are worth fitting."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..market import Market
from .arbitrage import without_stale
from .chain import Chain
from .curves import forward_and_discount, intrinsic, time_value
from .forwards import build_market, parity_pairs, request_gaps
from .inversion import invert
from .layout import find_layout
from .options import Options, Report, flag
from .premiums import Premiums
from .rates import read_rate_file
from .records import Records
from .snapshot import read_chain
from .table import Table

_SNAPSHOT_SECONDS = 1800
_SHORTEST = 1e-7  # Years: three seconds.
_LEAST_TIME_VALUE = 0.1  # Of the price: about one standard deviation in the money.
_PLAUSIBLE_VOLS = (1e-3, 20.0)
_MARGIN = 1e-6  # Of a bound, so that rounding decides nothing in either precision.
_TINY = 1e-14  # Of the forward: a price below it is a pricer's rounding error.


def _usable(chain: Chain, premiums: Premiums, options: Options, report: Report) -> Chain:
    """Live, properly quoted options, one of each, by maturity, strike and type."""
    incomplete = ~(chain.strike > _TINY) | np.isnan(chain.maturity)
    if not np.isnan(chain.is_call).all() and premiums.kind != "vols" and not options.option_type:
        incomplete |= np.isnan(chain.is_call)
    chain = chain.without(incomplete, "no strike, expiry or type", report)
    chain = chain.without(chain.maturity < _SHORTEST, "expired", report)
    if premiums.two_sided:
        chain = chain.without(~(chain.bid > 0), "no bid", report)
        chain = chain.without(~(chain.ask > 0), "no ask", report)
        chain = chain.without(chain.bid > chain.ask, "crossed", report)
    else:
        chain = chain.without(~(chain.mid > 0), "no quote", report)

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
    return chain.without(chain.repeats("maturity", "strike", "is_call"), "duplicate", report)


def _coins_to_prices(chain: Chain, market: Market) -> Chain:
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


def _check_call_forwards(chain: Chain, market: Market, report: Report) -> None:
    """With calls alone, the deepest of the first expiry still show where spot was."""
    first = chain.take((chain.maturity == chain.maturity[0]) & (chain.is_call == 1))
    forward, discount = forward_and_discount(market, first.maturity)
    deep = first.mid / discount - (forward - first.strike) < 0.05 * (forward - first.strike)
    if deep.sum() >= 3 and chain.maturity[0] < 0.1:
        implied = (first.strike + first.mid / discount)[deep] / forward[deep]
        if abs((ratio := np.median(implied)) - 1) > 0.003:
            report.note(
                f"Deep in-the-money calls imply a spot near {market.spot * ratio:.5g}, not "
                f"{market.spot:g}. If spot and quotes are of different times, pass {flag('spot')}."
            )


def _worth_fitting(chain: Chain, market: Market, are_vols: bool, report: Report) -> Chain:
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


def select(tables: list[Table], options: Options, report: Report) -> dict[str, Any]:
    """The arguments of `Quotes` for the options in these tables."""
    records = Records(find_layout(tables, options, report), options, report)
    if not len(records):
        raise report.error("there is a header but no quotes")
    chain, premiums, moment = read_chain(records)
    chain = _usable(chain, premiums, options, report)
    if premiums.kind == "prices" and premiums.two_sided and len(chain) and not report.needs:
        typed = not np.isnan(chain.is_call).any()
        chain = without_stale(chain, report) if typed else chain
    pairs = parity_pairs(chain) if premiums.kind == "prices" else []
    if len(chain):
        request_gaps(chain, pairs, premiums.kind, options, report)
    report.require_complete()
    _require_some(chain, report)

    rate = options.rate
    if options.rate_file is not None:
        rate = read_rate_file(options.rate_file, moment, options, report)
    market = build_market(chain, pairs, rate, options, report)
    forward, _ = forward_and_discount(market, chain.maturity)
    if (chain.strike > 5 * forward).all() or (chain.strike < forward / 5).all():
        raise report.error(
            f"strikes run from {chain.strike.min():g} to {chain.strike.max():g}, far from the "
            f"spot of {market.spot:g}: check {flag('spot')} or pass {flag('strike_scale')}"
        )
    if premiums.kind == "coins":
        chain = _coins_to_prices(chain, market)
    elif premiums.kind == "prices" and not pairs:
        _check_call_forwards(chain, market, report)
    are_vols = premiums.kind == "vols"
    chain = _worth_fitting(chain, market, are_vols, report)
    _require_some(chain, report)
    names = ("implied_vol", "bid_vol", "ask_vol") if are_vols else ("price", "bid", "ask")
    values = (chain.mid, chain.bid, chain.ask) if premiums.two_sided else (chain.mid,)
    contracts = {"strike": chain.strike, "maturity": chain.maturity, "is_call": chain.is_call == 1}
    return {**contracts, "market": market, **dict(zip(names, values, strict=False))}


def _require_some(chain: Chain, report: Report) -> None:
    if not len(chain):
        reasons = ", ".join(f"{count} {reason}" for reason, count in report.dropped.items())
        hint = f": check {flag('date')}" if "expired" in report.dropped else ""
        raise report.error(f"no usable quotes are left ({reasons}){hint}")
