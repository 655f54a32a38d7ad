"""Market quotes of European options, as prices and as implied vols."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import jax
import numpy as np

from ..contracts import European
from ..core.validation import (
    FINITE,
    NON_NEGATIVE,
    POSITIVE,
    Numbers,
    as_flags,
    broadcast_shape,
    is_traced,
)
from ..market import Curve, Dividends, Market, check_dividends
from ..tables.formats.frames import from_frame
from ..tables.report import Report
from ..tables.table import Table
from .cleaning import checks
from .cleaning.selection import select
from .curves import (
    accrued,
    as_curve,
    forward_and_discount,
    intrinsic,
    invert,
    out_of_the_money_delta,
    through_forwards,
    time_value,
)
from .hints import Hints
from .subset import Measures

_PRICES, _VOLS = ("price", "bid", "ask"), ("implied_vol", "bid_vol", "ask_vol")
_DOMAINS = {"bid": NON_NEGATIVE, "bid_vol": NON_NEGATIVE, "rate": FINITE, "dividend": FINITE}
_HIGHEST_VOL = 5  # A median beyond it was meant in percent.


@dataclass(frozen=True, eq=False, repr=False, init=False)
class Quotes:
    """Quotes of European options on one underlying at one moment.

    From arrays, which broadcast and are then flattened, in order and with none dropped:

        Quotes(strike, maturity, implied_vol=vols, spot=100.0, rate=0.03)
        Quotes(strike, maturity, bid=bids, ask=asks, is_call=True, market=market)

    Give prices (`price`, or `bid` and `ask`, or all three) with `is_call`, or decimal vols
    (`implied_vol`, `bid_vol`, `ask_vol`), which default to the out-of-the-money type.
    Maturities are in years. Give a `market`, or `spot` or `forward` with `rate` and
    `dividend`: continuous decimals, as numbers, `Curve`s or one for each quote.

    From a data frame or a mapping of columns, which is read, cleaned and sorted just as a
    file is, with the keywords of `read_quotes`:

        Quotes(frame, spot=100.0, rate=0.03)

    The attributes are read-only flat arrays of one length. `price` and `implied_vol` are
    mids; `bid`, `ask`, `bid_vol` and `ask_vol` are None without spreads, and `bid_vol` is 0
    for a bid with no time value. `market` reproduces each expiry's forward and discount.
    `volume` and `open_interest` are None unless a file has them, and NaN where it has a blank.
    `dropped` counts the options left out, by reason, and `notes` says what was assumed.
    """

    strike: np.ndarray
    maturity: np.ndarray
    is_call: np.ndarray
    price: np.ndarray
    implied_vol: np.ndarray
    bid: np.ndarray | None
    ask: np.ndarray | None
    bid_vol: np.ndarray | None
    ask_vol: np.ndarray | None
    market: Market
    notes: tuple[str, ...]
    _dropped: dict[str, int]
    volume: np.ndarray | None = None
    open_interest: np.ndarray | None = None
    _date: datetime | None = None
    _selected_from: str | None = None

    def __init__(
        self,
        strike: Numbers,
        maturity: Numbers = None,
        *,
        price: Numbers = None,
        bid: Numbers = None,
        ask: Numbers = None,
        implied_vol: Numbers = None,
        bid_vol: Numbers = None,
        ask_vol: Numbers = None,
        is_call: Numbers = None,
        market: Market | None = None,
        spot: Numbers = None,
        rate: Numbers | Curve = None,
        dividend: Numbers | Curve | Dividends = None,
        forward: Numbers = None,
        **reading: Any,
    ) -> None:
        quoted = zip(_PRICES + _VOLS, (price, bid, ask, implied_vol, bid_vol, ask_vol), strict=True)
        arrays = _given(maturity=maturity, is_call=is_call, forward=forward, **dict(quoted))
        rates = _given(spot=spot, rate=rate, dividend=dividend)
        if any(map(is_traced, jax.tree.leaves((strike, arrays, rates, market)))):
            raise ValueError(
                "Quotes and calibrate take concrete numbers, and these are traced by jit, vmap or "
                "grad. Calibrate once outside, and then use fit.refit(implied_vol), which is a "
                "JAX function"
            )
        if market is not None:
            if not isinstance(market, Market):
                raise TypeError(f"market must be a Market, not {market!r:.80}")
            if rates or forward is not None:
                raise ValueError("pass market, or spot, rate, dividend and forward, not both")
            rates = vars(market)
        if maturity is None and (isinstance(strike, Mapping) or hasattr(strike, "columns")):
            if arrays:
                raise ValueError(
                    f"with a data frame, {next(iter(arrays))} is one of its columns: "
                    "name it with columns=, or give the type with option_type="
                )
            report = Report("the data frame")
            read = from_tables([from_frame(strike, report)], Hints(**rates, **reading), report)
            vars(self).update(vars(read))
        elif reading:
            raise TypeError(f"Quotes from arrays takes no keyword {next(iter(reading))!r}")
        elif maturity is None:
            raise TypeError("Quotes needs strike and maturity, or a data frame; see read_quotes")
        else:
            _fill(self, {"strike": strike, **arrays, **rates}, None, Report("Quotes"))

    @property
    def contract(self) -> European:
        """The options, ready for `price(model, quotes.market, quotes.contract)`."""
        return European(self.strike, self.maturity, self.is_call)

    @property
    def dropped(self) -> dict[str, int]:
        """How many options were left out, by reason."""
        return dict(self._dropped)

    def select(
        self,
        maturity: tuple[float | None, float | None] | None = None,
        moneyness: tuple[float | None, float | None] | None = None,
        min_delta: float | None = None,
        where: Numbers = None,
        *,
        min_volume: float | None = None,
        min_open_interest: float | None = None,
    ) -> "Quotes":
        """The quotes that pass every test, in order and in the same market.

        `maturity` and `moneyness` are (low, high), in years and in strike over forward, with None
        for an open end. `min_delta` is a decimal, and applies to the forward delta of the
        out-of-the-money option. `where` has a flag for each quote. The others are added to
        `dropped`. It raises ValueError if none is left.
        """
        measures = Measures(
            self.maturity, *moneyness_and_delta(self), self.volume, self.open_interest
        )
        ranges = {"maturity": maturity, "moneyness": moneyness}
        least = {"delta": min_delta, "volume": min_volume, "open_interest": min_open_interest}
        dropped, kept = self.dropped, np.ones(len(self), bool)
        for reason, fails in measures.left_out(_given(**ranges), _given(**least), where):
            if count := int((kept & fails).sum()):
                dropped[reason] = dropped.get(reason, 0) + count
            kept &= ~fails
        if kept.all():
            return self
        if not kept.any():
            raise ValueError(f"the selection leaves none of the {measures.extent()}")
        arrays = {name: x[kept] for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        chosen, origin = object.__new__(Quotes), self._selected_from or measures.extent()
        vars(chosen).update(vars(self), **_frozen(arrays), _dropped=dropped, _selected_from=origin)
        return chosen

    def __len__(self) -> int:
        return len(self.strike)

    def __repr__(self) -> str:
        expiries = len(np.unique(self.maturity))
        summary = (
            f"Quotes({len(self):,} at {expiries} {'expiry' if expiries == 1 else 'expiries'}, "
            f"maturity {self.maturity.min():.3g} to {self.maturity.max():.3g}, "
            f"strike {self.strike.min():g} to {self.strike.max():g}, "
            f"vol {self.implied_vol.min():.1%} to {self.implied_vol.max():.1%}, "
            f"spot {self.market.spot:g})"
        )
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self._dropped.items())
        return "\n  ".join([summary, *([f"Dropped: {reasons}."] if reasons else []), *self.notes])


def from_tables(tables: list[Table], hints: Hints, report: Report) -> Quotes:
    """The quotes that are worth fitting, among the options in these tables."""
    kept = select(tables, hints, report)
    chain, quotes = kept.chain, object.__new__(Quotes)
    levels = (chain.mid, chain.bid, chain.ask) if kept.two_sided else (chain.mid,)
    given = {"strike": chain.strike, "maturity": chain.maturity, "is_call": chain.is_call == 1}
    given.update(zip(_VOLS if kept.are_vols else _PRICES, levels, strict=False))
    _fill(quotes, given, kept.market, report)
    mid = quotes.implied_vol
    bid, ask = (mid if vol is None else vol for vol in (quotes.bid_vol, quotes.ask_vol))
    checks.vols(replace(chain, mid=mid, bid=bid, ask=ask), quotes.market, report)
    activity = {"volume": chain.volume, "open_interest": chain.open_interest}
    activity = {name: counts for name, counts in activity.items() if not np.isnan(counts).all()}
    vars(quotes).update(_frozen(activity), notes=tuple(report.notes), _date=kept.moment)
    return quotes


def moneyness_and_delta(quotes: Quotes) -> tuple[np.ndarray, np.ndarray]:
    """Strike over forward, and the size of the out-of-the-money option's forward delta."""
    forward, _ = forward_and_discount(quotes.market, quotes.maturity)
    total_vol = quotes.implied_vol * np.sqrt(quotes.maturity)
    return quotes.strike / forward, out_of_the_money_delta(forward, quotes.strike, total_vol)


def _given(**values: Numbers) -> dict[str, Numbers]:
    return {name: value for name, value in values.items() if value is not None}


def _frozen(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    for array in arrays.values():
        array.flags.writeable = False
    return arrays


def _flatten(given: dict[str, Numbers]) -> dict[str, np.ndarray]:
    """Checked, broadcast and flattened copies. Curves and cash dividends are left out."""
    arrays = {
        name: as_flags(name, value)
        if name == "is_call"
        else _DOMAINS.get(name, POSITIVE).convert(name, value)
        for name, value in given.items()
        if not isinstance(value, Curve | Dividends)
    }
    shape = broadcast_shape(**arrays)
    if 0 in shape:
        raise ValueError("there are no quotes: the arrays are empty")
    return {
        name: np.broadcast_to(value, shape).astype(bool if name == "is_call" else float).ravel()
        for name, value in arrays.items()
    }


def _market(given: dict[str, Numbers], flat: dict[str, np.ndarray], report: Report) -> Market:
    """A market of numbers and curves, from values that may be given quote by quote."""
    times, first, expiry = np.unique(flat["maturity"], return_index=True, return_inverse=True)

    def per_expiry(name: str) -> np.ndarray:
        values = flat[name][first]
        if not np.allclose(flat[name], values[expiry], rtol=1e-9, atol=1e-12):
            raise ValueError(f"{name} must be the same for all quotes of one maturity")
        return values

    def curve(name: str) -> float | Curve:
        if name not in given:
            report.note(f"No {name} was given, so it is 0.")
        return as_curve(times, per_expiry(name)) if name in flat else given.get(name, 0.0)

    if "spot" in flat and np.ptp(flat["spot"]) > 0:
        raise ValueError("spot must be one number; for a level that varies by expiry, use forward")
    if "forward" not in flat:
        if "spot" not in flat:
            raise ValueError("Quotes needs market, spot or forward")
        return Market(float(flat["spot"][0]), curve("rate"), curve("dividend"))
    if "dividend" in given:
        raise ValueError("pass forward or dividend, not both: each determines the other")
    rate, forwards = curve("rate"), per_expiry("forward")
    spot = flat["spot"][0] if "spot" in flat else forwards[0] * np.exp(-accrued(rate, times)[0])
    if "spot" not in flat:
        report.note(f"No spot was given: the nearest forward, discounted, stands in: {spot:.6g}.")
    return through_forwards(float(spot), rate, times, forwards)


def _levels(flat: dict[str, np.ndarray]) -> tuple[tuple[str, ...], np.ndarray]:
    """The names and the stacked values of the mid and, if given, the bid and ask."""
    kinds = [names for names in (_PRICES, _VOLS) if not flat.keys().isdisjoint(names)]
    if len(kinds) != 1:
        raise ValueError(
            "pass either prices (price, bid, ask) or vols (implied_vol, bid_vol, ask_vol)"
        )
    mid, bid, ask = kinds[0]
    if (bid in flat) != (ask in flat):
        raise ValueError(f"pass {bid} and {ask} together")
    if bid not in flat:
        return (mid,), flat[mid][None]
    if (crossed := np.flatnonzero(flat[bid] > flat[ask])).size:
        at = crossed[0]
        raise ValueError(f"{bid}[{at}] = {flat[bid][at]} is above {ask}[{at}] = {flat[ask][at]}")
    return kinds[0], np.stack([flat.get(mid, (flat[bid] + flat[ask]) / 2), flat[bid], flat[ask]])


def _fill(quotes: Quotes, given: dict[str, Numbers], market: Market | None, report: Report) -> None:
    """Set the attributes from prices or vols, with the other kind worked out."""
    from_arrays = market is None
    flat = _flatten(given)
    names, levels = _levels(flat)
    market = market or _market(given, flat, report)
    strike, maturity = flat["strike"], flat["maturity"]
    check_dividends(market, maturity.max())
    forward, discount = forward_and_discount(market, maturity)
    if names[0] == "price" and "is_call" not in flat:
        raise ValueError("prices need is_call: True for calls, False for puts, or one for each")
    is_call = flat.get("is_call", strike >= forward)
    floor = intrinsic(forward, strike, is_call)
    if names[0] == "price":
        prices, vols = levels, invert(levels / discount - floor, forward, strike, maturity)
        outside = np.isinf(vols)
        outside[0] |= vols[0] == 0
        if outside.any():
            row, at = np.argwhere(outside)[0]
            ceiling = forward[at] if is_call[at] else strike[at]
            raise ValueError(
                f"{names[row]}[{at}] = {levels[row, at]} has no implied vol: a "
                f"{'call' if is_call[at] else 'put'} of strike {strike[at]:g} and maturity "
                f"{maturity[at]:g} must be worth more than {discount[at] * floor[at]:.10g} "
                f"and less than {discount[at] * ceiling:.10g}"
            )
    else:
        if from_arrays and np.median(levels[0]) > _HIGHEST_VOL:
            raise ValueError(f"{names[0]} is around {np.median(levels[0]):g}: pass 0.2 for 20%")
        vols = levels
        prices = discount * (floor + time_value(forward, strike, vols * np.sqrt(maturity)))
    arrays = {"strike": strike, "maturity": maturity, "is_call": is_call}
    arrays |= dict(zip(_PRICES, prices, strict=False)) | dict(zip(_VOLS, vols, strict=False))
    rest = {"market": market, "notes": tuple(report.notes), "_dropped": report.dropped}
    vars(quotes).update(dict.fromkeys(_PRICES + _VOLS) | _frozen(arrays) | rest)
