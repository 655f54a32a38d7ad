"""From every option in a table to the quotes that are worth fitting."""

from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from ...core.keywords import keyword
from ...market import Market
from ..curves import forward_and_discount, intrinsic, invert, time_value
from ..decoding.table import Table
from ..hints import Hints, Report
from ..interpreting.board import Board
from ..interpreting.premiums import Premiums
from ..interpreting.rates import read_rate_file
from ..interpreting.records import Records
from ..interpreting.schema import find_schema
from ..interpreting.snapshot import read_board
from . import american, checks
from .arbitrage import without_stale
from .forwards import build_market, coin_forwards, parity_pairs, request_gaps

_SNAPSHOT_SECONDS = 1800
_SHORTEST = 1e-7  # Years: three seconds.
_LEAST_TIME_VALUE = 0.1  # Of the price: about one standard deviation in the money.
_PLAUSIBLE_VOLS = (1e-3, 20.0)
_MARGIN = 1e-6  # Of a bound, so that rounding decides nothing in either precision.
_TINY = 1e-14  # Of the forward: a price below it is a pricer's rounding error.


def _usable(board: Board, premiums: Premiums, hints: Hints, report: Report) -> Board:
    """Live, properly quoted options, one of each, by maturity, strike and type."""
    incomplete = ~(board.strike > _TINY) | np.isnan(board.maturity)
    if not np.isnan(board.is_call).all() and premiums.kind != "vols" and not hints.option_type:
        incomplete |= np.isnan(board.is_call)
    board = board.without(incomplete, "no strike, expiry or type", report)
    board = board.without(board.maturity < _SHORTEST, "expired", report)
    if premiums.two_sided:
        board = board.without(~(board.bid > 0), "no bid", report)
        board = board.without(~(board.ask > 0), "no ask", report)
        board = board.without(board.bid > board.ask, "crossed", report)
    else:
        board = board.without(~(board.mid > 0), "no quote", report)
    if premiums.are_trades:
        # A price with no trade behind it is an old one, or the exchange's model.
        activity = next((a for a in (board.volume, board.open_interest) if (a > 0).any()), None)
        if activity is not None:
            board = board.without(~(activity > 0), "not traded", report)
        elif (board.volume == 0).any():
            report.warn("None of these options traded, so their prices may be a model's.")

    # Roots that share a date settle at different hours, so their smiles must not be mixed.
    board = board.take(np.lexsort((board.root, board.maturity)))
    starts = ~board.repeats("maturity")
    other_root = board.root != board.root[starts][np.cumsum(starts) - 1]
    if other_root.any():
        report.note("Where two roots share an expiry, the file's commoner root is kept.")
    board = board.without(other_root, "duplicate", report)
    age = (board.time.max(initial=0) - board.time) // _SNAPSHOT_SECONDS
    spread = np.nan_to_num(board.ask - board.bid)
    board = board.take(np.lexsort((spread, age, board.is_call, board.strike, board.maturity)))
    repeats = board.repeats("maturity", "strike", "is_call")
    checks.repeats_against_each_other(board, repeats, report)
    return board.without(repeats, "duplicate", report)


def _coins_to_prices(board: Board, market: Market) -> Board:
    """A price in coins is an undiscounted price over the forward of its own moment.

    Each keeps its implied vol as it moves to the market's one forward for its expiry.
    """
    forward, discount = forward_and_discount(market, board.maturity)
    own = forward * np.where(board.spot > 0, board.spot / market.spot, 1)
    is_call, strike = board.is_call == 1, board.strike
    coins = np.stack([board.mid, board.bid, board.ask])
    vols = invert(coins * own - intrinsic(own, strike, is_call), own, strike, board.maturity)
    inside = (vols > 0) & np.isfinite(vols)
    moved = time_value(forward, strike, np.where(inside, vols, 0) * np.sqrt(board.maturity))
    moved += intrinsic(forward, strike, is_call)
    mid, bid, ask = discount * np.where(inside, moved, coins * forward)
    return replace(board, mid=mid, bid=np.minimum(bid, mid), ask=np.maximum(ask, mid))


def _worth_fitting(board: Board, market: Market, are_vols: bool, report: Report) -> Board:
    """Out-of-the-money quotes; and where an expiry has only calls or only puts, a few more."""
    forward, discount = forward_and_discount(market, board.maturity)
    above = board.strike >= forward
    is_call = np.where(np.isnan(board.is_call), above, board.is_call == 1)
    board = replace(board, is_call=is_call.astype(float))
    floor = intrinsic(forward, board.strike, is_call)
    expiry = np.unique(board.maturity, return_inverse=True)[1]
    one_type = (np.bincount(expiry, is_call) % np.bincount(expiry) == 0)[expiry]
    if are_vols:
        wanted = (is_call == above) | one_type
        sound = (board.mid > _PLAUSIBLE_VOLS[0]) & (board.mid < _PLAUSIBLE_VOLS[1])
    else:
        lowest = np.fmin(board.bid, board.mid) / discount
        highest = np.fmax(board.ask, board.mid) / discount
        shallow = one_type & (is_call != above) & (floor < (1 - _LEAST_TIME_VALUE) * lowest)
        wanted = (is_call == above) | shallow
        ceiling = np.where(is_call, forward, board.strike) * (1 - _MARGIN)
        sound = (highest > floor * (1 - _MARGIN) + _TINY * forward) & (highest < ceiling)
        if (shallow & sound).any():
            report.note(
                "Where an expiry has only calls or only puts, those in the money are kept "
                f"if {_LEAST_TIME_VALUE:.0%} of their price is time value."
            )
    board = board.without(~sound, "outside the bounds", report)
    return board.without(~wanted[sound], "in the money", report)


def select(
    tables: list[Table], hints: Hints, report: Report
) -> tuple[dict[str, Any], Board, datetime | None]:
    """The arguments of `Quotes` for the options in these tables, their board, and its date."""
    records = Records(find_schema(tables, hints, report), hints, report)
    if not len(records):
        raise report.error("there is a header but no quotes")
    board, premiums, moment = read_board(records)
    board = _usable(board, premiums, hints, report)
    if premiums.kind == "prices" and premiums.two_sided and len(board) and not report.needs:
        typed = not np.isnan(board.is_call).any()
        board = without_stale(board, report) if typed else board
    board = coin_forwards(board, report) if premiums.kind == "coins" else board
    pairs = parity_pairs(board) if premiums.kind == "prices" else []
    if len(board):
        request_gaps(board, pairs, premiums.kind, hints, report)
    report.require_complete()
    _require_some(board, report)

    rate = hints.rate
    if hints.rate_file is not None:
        rate = read_rate_file(hints.rate_file, moment, hints, report)
    exercise = None
    if premiums.kind == "prices":
        exercise = american.allow_for(board, pairs, rate, hints, report)
        pairs, rate = (pairs, rate) if exercise is None else exercise[:2]
    elif american.is_stated(board, hints) and premiums.kind == "coins":
        raise report.error("prices in coins can be read only as European")
    elif american.is_stated(board, hints):
        report.note("The options are American, and their vols are taken to allow for that.")
    market = build_market(board, pairs, rate, hints, report)
    checks.strikes_against_spot(board, market, report)
    if premiums.kind == "coins":
        board = _coins_to_prices(board, market)
    elif premiums.kind == "prices" and not pairs:
        checks.calls_against_spot(board, market, report)
    are_vols = premiums.kind == "vols"
    board = _worth_fitting(board, market, are_vols, report)
    if exercise is not None and len(board):
        board = american.as_european(board, market, exercise.spot, hints, report)
    _require_some(board, report)
    names = ("implied_vol", "bid_vol", "ask_vol") if are_vols else ("price", "bid", "ask")
    values = (board.mid, board.bid, board.ask) if premiums.two_sided else (board.mid,)
    contracts = {
        "strike": board.strike,
        "maturity": board.maturity,
        "is_call": board.is_call == 1,
    }
    arguments = {**contracts, "market": market, **dict(zip(names, values, strict=False))}
    return arguments, replace(board, file_vol=np.where(are_vols, np.nan, board.file_vol)), moment


def _require_some(board: Board, report: Report) -> None:
    if not len(board):
        reasons = ", ".join(f"{count} {reason}" for reason, count in report.dropped.items())
        hint = f": check {keyword('date')}" if "expired" in report.dropped else ""
        raise report.error(f"no usable quotes are left ({reasons}){hint}")
