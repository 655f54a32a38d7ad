"""The price of each trade in a book, and on request its Greeks and its implied vol."""

import itertools
from collections.abc import Callable
from typing import NamedTuple, TypeAlias, cast

import jax
import jax.numpy as jnp
import numpy as np

from ..contracts import European
from ..core.keywords import keyword
from ..engines.fourier.auto import Auto
from ..engines.fourier.method import Method
from ..engines.legs import Sensitivities
from ..market import Market
from ..models.base import Model
from ..pricing import valuation
from ..pricing.implied_vol import implied_vol
from ..quotes.conventions.products import BOOKINGS
from .book import Book, TradeGroup

Methods: TypeAlias = Callable[[TradeGroup], Method]

_WING_RTOL = 1e-9  # A vol far from the money needs the price's own digits, however small it is.


class BookValues(NamedTuple):
    """One entry a trade, before its quantity. None was not asked for, and NaN is not known."""

    price: np.ndarray
    error: np.ndarray | None = None  # Of a method with a grid: its price less `Auto`'s.
    delta: np.ndarray | None = None
    gamma: np.ndarray | None = None
    theta: np.ndarray | None = None
    rho: np.ndarray | None = None
    by_parameter: np.ndarray | None = None  # A row for each of the model's numbers.
    implied_vol: np.ndarray | None = None
    notes: tuple[str, ...] = ()


def auto_methods(tol: float | None = None, rtol: float | None = None) -> Methods:
    """`Auto` at this tolerance, or else at each contract's own."""
    return lambda group: Auto(group.contract._default_tol if tol is None else tol, rtol)


def value(
    book: Book,
    model: Model,
    market: Market,
    methods: Methods,
    progress: Callable[[int, int], None] = lambda done, total: None,
    *,
    greeks: bool = False,
    vols: bool = False,
) -> BookValues:
    """Each group by its own method. A price that misses its tolerance raises ValueError."""
    is_auto = isinstance(methods(book.groups[0]), Auto)
    steps, total = itertools.count(1), len(book.groups) * (1 + (not is_auto) + vols)
    in_order = np.argsort(np.hstack([group.rows for group in book.groups]))

    def for_all(
        compute: Callable[[Model, Market, TradeGroup, Method], np.ndarray], methods: Methods
    ) -> np.ndarray:
        pieces = []
        for group in book.groups:
            pieces.append(compute(model, group.own_market(market), group, methods(group)))
            progress(next(steps), total)
        return np.hstack(pieces)[..., in_order]

    if greeks:
        price, *slopes = Sensitivities.from_table(rows := for_all(_greeks, methods))
        found = BookValues(price, None, *slopes)
        notes = _gaps(rows.sum(axis=0), "a Greek does not exist or is unsure")
    else:
        found, notes = BookValues(for_all(_prices, methods)), []
    _check_prices(book, model, market, methods, found.price)
    if not is_auto:
        found = found._replace(error=found.price - for_all(_prices, lambda _: Auto()))
    if vols:
        vol, wing_price = for_all(_vols, methods)
        price = np.where(is_auto & ~np.isnan(wing_price), wing_price, found.price)
        found = found._replace(price=price, implied_vol=vol)
        notes += _gaps(vol, _why_no_vol(book))
    return found._replace(notes=tuple(notes))


def _prices(model: Model, market: Market, group: TradeGroup, method: Method) -> np.ndarray:
    price, _, accurate = valuation.value(model, market, group.contract, method)
    return np.where(accurate, group.scale * price, np.nan)


def _greeks(model: Model, market: Market, group: TradeGroup, method: Method) -> np.ndarray:
    found = valuation.sensitivities(model, market, group.contract, method)
    return group.scale * np.asarray(found.as_table())


def _vols(model: Model, market: Market, group: TradeGroup, method: Method) -> np.ndarray:
    """A row of vols, and one of the prices behind them where those are the trades' own and exact.

    A European's vol comes from the out-of-the-money option of its strike.
    """
    contract, accuracy = group.contract, group.booking.vol_accuracy
    if accuracy is None:
        return np.full((2, len(group.rows)), np.nan)
    is_own = np.ones(len(group.rows), bool)
    if isinstance(contract, European):
        tol, rtol = (method.tol, method.rtol) if isinstance(method, Auto) else (1, None)
        method = Auto(min(tol, Auto().tol), min(rtol or 1, _WING_RTOL))
        is_call = np.asarray(contract.strike >= market.forward(contract.maturity))
        is_own = is_call == contract.is_call
        contract = European(contract.strike, contract.maturity, is_call)
    price, error, _ = jax.device_get(valuation.value(model, market, contract, method))
    prices = [price - error, price, price + error]
    low, vol, high = np.asarray(implied_vol(prices, market, cast(European, contract)))
    is_known = (vol - low <= accuracy) & (high - vol <= accuracy)
    is_exact = is_known & is_own & (error <= _WING_RTOL * price)
    return np.where([is_known, is_exact], [vol, price], np.nan)


def _why_no_vol(book: Book) -> str:
    usual = European._booking.vol_accuracy
    reason = f"the price gives no vol to {usual:g}"
    if book.is_european:
        return reason
    others = (booking for booking in BOOKINGS if booking.vol_accuracy not in (None, usual))
    listed = ", ".join(f"{booking.vol_accuracy:g} if {booking.name.title()}" for booking in others)
    return f"{reason} ({listed}), or such a contract has none"


def _gaps(values: np.ndarray, reason: str) -> list[str]:
    count = np.count_nonzero(~np.isfinite(values))
    return [f"Left empty in {count:,} of {values.size:,} rows: {reason}."] if count else []


def _check_prices(
    book: Book, model: Model, market: Market, methods: Methods, prices: np.ndarray
) -> None:
    """Raise if any is missing, with the first such trade and the likeliest cause."""
    missed = np.flatnonzero(~np.isfinite(prices))
    if missed.size == 0:
        return
    row, maturity = missed[0], book.vanillas.maturity
    method = methods(next(group for group in book.groups if row in group.rows))
    count = f"{missed.size:,} of {prices.size:,} prices"
    first = f"the first at strike {book.vanillas.strike[row]:g} and maturity {maturity[row]:g}"
    if not book.is_european and book.file is not None:
        first += f", on line {book.file.lines[row]}"
    with np.errstate(all="ignore"):
        sizes = market.forward(maturity) * market.discount(maturity)
    if not np.isfinite(sizes).all():
        raise ValueError(f"{count} overflow, {first}. Rates are decimals and maturities are years")
    if isinstance(method, Auto):
        asked = keyword("tol", method.tol)
        asked += f" or {keyword('rtol', method.rtol)}" if method.rtol else ""
        raise ValueError(f"{count} miss {asked}, {first}. Ask for a looser tolerance")
    method._explain_nan(jax.tree.map(jnp.asarray, model), jnp.asarray([maturity[row]]))
    raise ValueError(
        f"{count} are not finite on this grid, {first}. Use {keyword('method', 'auto')}"
    )
