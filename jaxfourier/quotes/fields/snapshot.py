"""One underlying at one moment: a table's options as an `OptionChain`."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np

from ...core.keywords import keyword
from ...tables.dates import has_time
from ..conventions.symbols import family
from ..hints import CHOICES
from ..layout.records import Records
from .chain import OptionChain
from .maturities import Dates, given_date, read_expiries, read_maturities, read_quote_dates
from .option_types import read_styles, read_types
from .premiums import Premiums, read_premiums
from .rates import read_discounting
from .smiles import CLEAR_TREND, trend
from .spots import read_forwards, read_spots
from .strikes import read_strikes
from .underlyings import read_roots, read_symbols
from .units import read_rates

_LONGEST_DOWNLOAD = 3600  # Seconds.


class Snapshot(NamedTuple):
    """The options, how they are quoted, and when."""

    chain: OptionChain
    premiums: Premiums
    moment: datetime | None


def _seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _some(items: list[str]) -> str:
    return ", ".join(items if len(items) <= 5 else [*items[:3], "...", items[-1]])


def _on_underlying(records: Records, roots: list[str]) -> np.ndarray:
    families = {root: family(root) for root in set(roots)}
    names, wanted = sorted(set(families.values()) - {""}), records.hints.underlying
    if wanted is None:
        if len(names) > 1:
            problem = f"{len(names)} underlyings ({_some(names)})"
            raise records.report.error(f"{problem}: choose one with {keyword('underlying')}")
        return np.ones(len(roots), bool)
    chosen = {root for root, name in families.items() if wanted.upper() in (root, name)}
    if not chosen:
        found = _some(names) or "none"
        raise records.report.error(
            f"{keyword('underlying', wanted)} is not among the file's: {found}"
        )
    return np.array([root in chosen for root in roots], bool)


def _on_date(
    records: Records, dates: Dates, wanted: np.ndarray
) -> tuple[datetime | None, np.ndarray]:
    """The moment of the quotes, and which options belong to it."""
    report, given = records.report, given_date(records, "date")
    moments = sorted(
        {day for day, keep in zip(dates, wanted, strict=True) if day and keep}, key=_seconds
    )
    days = sorted({moment.date() for moment in moments})
    chosen = np.ones(len(dates), bool)
    # A download that runs past midnight is still one snapshot.
    if len(days) > 1 and _seconds(moments[-1]) - _seconds(moments[0]) > _LONGEST_DOWNLOAD:
        if given is None or given.date() not in days:
            listed = _some([str(day) for day in days])
            report.need(f"{len(days)} quote dates ({listed})", "date", str(days[-1]))
        day = given.date() if given and given.date() in days else days[-1]
        chosen = np.array([moment is not None and moment.date() == day for moment in dates])
        moments = [moment for moment in moments if moment.date() == day]
    own = moments[-1] if moments else None
    if given and own and has_time(given) and given.date() == own.date():
        # Among a day's snapshots, the user's time leaves out the later ones.
        until = _seconds(given.replace(tzinfo=own.tzinfo and (given.tzinfo or own.tzinfo))) + 60
        if _seconds(moments[0]) <= until:
            chosen &= [moment is None or _seconds(moment) <= until for moment in dates]
    if given and own and given.date() != own.date() and not report.needs:
        report.note(f"The file is dated {own:%Y-%m-%d}; maturities count from {given:%Y-%m-%d}.")
    if given and (own is None or has_time(given) or given.date() != own.date()):
        return given, chosen
    return own, chosen


def _settle_types(records: Records, chain: OptionChain, are_vols: bool) -> OptionChain:
    """Fill in the types that the file leaves out. Vols need none."""
    stated, report = records.hints.option_type, records.report
    unknown = np.isnan(chain.is_call)
    if stated and not unknown.any():
        report.note(f"The file gives each option's type, so {keyword('option_type')} is unused.")
    elif unknown.all() and not are_vols:
        slope = trend(chain.strike, chain.maturity, chain.mid)
        looks = "call" if slope < -CLEAR_TREND else "put" if slope > CLEAR_TREND else None
        hint = f"prices {'fall' if slope < 0 else 'rise'} with strike, as those of {looks}s do"
        if stated is None:
            column = "" if looks else f"name its column with {keyword('columns', 'type=NAME')}"
            problem = "no option type" + (f" ({hint})" if looks else "")
            report.need(problem, "option_type", *CHOICES["option_type"], otherwise=column)
        elif looks and stated not in (looks, "otm"):
            raise report.error(f"{keyword('option_type', stated)} does not fit: {hint}")
    if stated in ("call", "put"):
        chain = replace(chain, is_call=np.where(unknown, stated == "call", chain.is_call))
    for label, is_call, wrong, sign in (
        () if are_vols else (("calls", 1, "rise", 1), ("puts", 0, "fall", -1))
    ):
        side = chain.take(chain.is_call == is_call)
        if sign * trend(side.strike, side.maturity, side.mid) > CLEAR_TREND:
            raise report.error(
                f"the prices of the {label} {wrong} with strike, so calls and puts are swapped "
                f"or these are not prices: correct the file or pass {keyword('values', 'vols')}"
            )
    return chain


def read_snapshot(records: Records) -> Snapshot:
    """The options of the chosen underlying and date. What is lacking goes to the report."""
    hints, report, vendor = records.hints, records.report, records.vendor
    symbols = read_symbols(records)
    roots = read_roots(records, symbols)
    on_underlying = _on_underlying(records, roots)
    expiries = read_expiries(records, symbols)
    dates = read_quote_dates(records, expiries)
    moment, on_date = _on_date(records, dates, on_underlying)
    spot, chosen = read_spots(records), on_underlying & on_date
    strike = read_strikes(records, symbols, spot)
    maturity = read_maturities(records, expiries, [moment] * len(records), roots)
    wanted = np.where(chosen, strike, np.nan)
    is_call = read_types(records, symbols, wanted, maturity)
    premiums = read_premiums(records, wanted, maturity, is_call)

    unread, file_vol = np.full(len(records), np.nan), records.lenient_numbers("implied_vol")
    has_rate = hints.rate is not None or hints.rate_file is not None
    ranks = {root: rank for rank, (root, _) in enumerate(Counter(roots).most_common())}
    seconds = {day: _seconds(day) for day in set(dates) if day}
    chain = OptionChain(
        strike=strike,
        maturity=maturity,
        is_call=is_call,
        is_american=read_styles(records),
        mid=premiums.mid,
        bid=premiums.bid,
        ask=premiums.ask,
        spot=spot,
        forward=read_forwards(records, maturity),
        rate=unread if has_rate else read_discounting(records, maturity),
        dividend=read_rates(records, "dividend") if hints.dividend is None else unread,
        # Whole numbers under the name Vol are volumes.
        file_vol=unread
        if records.name("implied_vol").lower() == "vol" and not np.nansum(file_vol % 1)
        else file_vol,
        volume=records.lenient_numbers("volume"),
        open_interest=records.lenient_numbers("open_interest"),
        root=np.array([ranks[root] for root in roots]),
        time=np.array([seconds[day] if day else 0.0 for day in dates]),
    )
    report.drop("other underlying", int((~on_underlying).sum()))
    report.drop("other quote date", int((on_underlying & ~on_date).sum()))
    never_closes = vendor.expires and not vendor.closes
    if moment and moment.weekday() > 4 and not never_closes and hints.date is None:
        friday = moment - timedelta(days=moment.weekday() - 4)
        report.note(
            f"The quote date, {moment:%Y-%m-%d}, is a {moment:%A}. If these are Friday's closing "
            f"quotes, pass {keyword('date', f'{friday:%Y-%m-%d}')}."
        )
    chain = _settle_types(records, chain.take(chosen), premiums.kind == "vols")
    return Snapshot(chain, premiums, moment)
