"""One underlying at one moment: a table's options as a `Chain`."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from .chain import Chain
from .dates import has_time
from .maturities import Dates, given_date, read_maturities, read_quote_dates
from .options import Report, choice, flag
from .premiums import Premiums, read_premiums, trend
from .records import Records
from .symbols import family
from .terms import read_roots, read_strikes, read_symbols, read_types
from .titles import title_spot


def _seconds(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _listing(items: list[str]) -> str:
    return ", ".join(items if len(items) <= 5 else [*items[:3], "...", items[-1]])


def _on_underlying(records: Records, roots: list[str]) -> np.ndarray:
    families = {root: family(root) for root in set(roots)}
    names, wanted = sorted(set(families.values()) - {""}), records.options.underlying
    if wanted is None:
        if len(names) > 1:
            problem = f"{len(names)} underlyings ({_listing(names)})"
            raise records.report.error(f"{problem}: choose one with {flag('underlying')}")
        return np.ones(len(roots), bool)
    chosen = {root for root, name in families.items() if wanted.upper() in (root, name)}
    if not chosen:
        found = _listing(names) or "none"
        raise records.report.error(f"{flag('underlying', wanted)} is not among the file's: {found}")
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
    if len(days) > 1 and _seconds(moments[-1]) - _seconds(moments[0]) > 3600:
        if given is None or given.date() not in days:
            listed = _listing([str(day) for day in days])
            report.need(f"{len(days)} quote dates ({listed})", f"one of them as {flag('date')}")
        day = given.date() if given and given.date() in days else days[-1]
        chosen = np.array([moment is not None and moment.date() == day for moment in dates])
        moments = [moment for moment in moments if moment.date() == day]
    own = moments[-1] if moments else None
    if given and own and given.date() != own.date() and not report.needs:
        report.note(f"The file is dated {own:%Y-%m-%d}; maturities count from {given:%Y-%m-%d}.")
    if given and (own is None or has_time(given) or given.date() != own.date()):
        return given, chosen
    return own, chosen


def _settle_types(records: Records, chain: Chain, premiums: Premiums) -> Chain:
    """Fill in the types that the file leaves out. Vols need none."""
    stated, report = records.options.option_type, records.report
    unknown = np.isnan(chain.is_call)
    if not unknown.all():
        if stated and not unknown.any():
            report.note(f"The file gives each option's type, so {flag('option_type')} is unused.")
        if stated not in ("call", "put"):
            return chain
    elif len(records.layout.sides) == 2 and premiums.kind != "vols":
        left = np.arange(len(chain)) % 2 == 0
        slopes = [trend(chain.strike[s], chain.maturity[s], chain.mid[s]) for s in (left, ~left)]
        if slopes[0] * slopes[1] >= 0:
            raise report.error("cannot tell the calls from the puts: name them above the header")
        report.note(f"Calls are on the {'left' if slopes[0] < 0 else 'right'}, by their prices.")
        return replace(chain, is_call=(left == (slopes[0] < 0)).astype(float))
    elif premiums.kind != "vols":
        slope = trend(chain.strike, chain.maturity, chain.mid)
        looks = "call" if slope < -0.7 else "put" if slope > 0.7 else None
        hint = f"prices {'fall' if slope < 0 else 'rise'} with strike, as those of {looks}s do"
        if stated is None:
            report.need("no option type" + (f" ({hint})" if looks else ""), choice("option_type"))
        elif looks and stated != looks and stated != "otm":
            raise report.error(f"{flag('option_type', stated)} does not fit: {hint}")
    if stated in ("call", "put"):
        return replace(chain, is_call=np.where(unknown, stated == "call", chain.is_call))
    return chain


def _check_directions(chain: Chain, report: Report) -> None:
    for label, is_call, wrong, sign in (("calls", 1, "rise", 1), ("puts", 0, "fall", -1)):
        side = chain.take(chain.is_call == is_call)
        if sign * trend(side.strike, side.maturity, side.mid) > 0.7:
            raise report.error(
                f"the prices of the {label} {wrong} with strike, so calls and puts are swapped "
                f"or these are not prices: correct the file or pass {flag('values', 'vols')}"
            )


def read_spots(records: Records) -> np.ndarray:
    """Each option's spot: the user's, else its row's, else the title's, else NaN."""
    if records.options.spot is None and "spot" in records:
        return records.numbers("spot")
    return np.full(len(records), records.options.spot or title_spot(records) or np.nan)


def read_chain(records: Records) -> tuple[Chain, Premiums, datetime | None]:
    """The chain, how it is quoted, and when. What is lacking goes to the report."""
    report = records.report
    symbols = read_symbols(records)
    roots = read_roots(records, symbols)
    on_underlying = _on_underlying(records, roots)
    dates = read_quote_dates(records)
    moment, on_date = _on_date(records, dates, on_underlying)
    spot, is_call = read_spots(records), read_types(records, symbols)
    strike = read_strikes(records, symbols, spot)
    maturity = read_maturities(records, symbols, [moment] * len(records))
    crypto = any(symbol and symbol.is_coin for symbol in symbols)
    wanted = np.where(on_underlying & on_date, strike, np.nan)
    premiums = read_premiums(records, wanted, maturity, is_call, crypto)

    forward = records.numbers("forward")
    if (
        crypto
        and "spot" in records
        and "forward" not in records
        and "under" in records.name("spot").lower()
    ):
        # On crypto exchanges an option's underlying is the future of its expiry.
        forward, spot = (
            records.numbers("spot"),
            np.full(len(records), records.options.spot or np.nan),
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        discounted = -np.log(records.numbers("discount")) / maturity
    ranks = {root: rank for rank, (root, _) in enumerate(Counter(roots).most_common())}
    seconds = {day: _seconds(day) for day in set(dates) if day}
    chain = Chain(
        strike=strike,
        maturity=maturity,
        is_call=is_call,
        mid=premiums.mid,
        bid=premiums.bid,
        ask=premiums.ask,
        spot=spot,
        forward=forward,
        rate=records.rates("rate") if "rate" in records else discounted,
        dividend=records.rates("dividend"),
        root=np.array([ranks[root] for root in roots]),
        time=np.array([seconds[day] if day else 0.0 for day in dates]),
    )
    chain = _settle_types(records, chain, premiums)
    if premiums.kind != "vols":
        _check_directions(chain, report)
    report.drop("other underlying", int((~on_underlying).sum()))
    report.drop("other quote date", int((on_underlying & ~on_date).sum()))
    if moment and moment.weekday() > 4 and not crypto and records.options.date is None:
        friday = moment - timedelta(days=moment.weekday() - 4)
        report.note(
            f"The quote date, {moment:%Y-%m-%d}, is a {moment:%A}. If these are Friday's closing "
            f"quotes, pass {flag('date', f'{friday:%Y-%m-%d}')}."
        )
    if any(style[:1] in ("A", "a") for style in set(records.texts("style"))):
        report.note("American options are treated as European, which overstates their vols.")
    return chain.take(on_underlying & on_date), premiums, moment
