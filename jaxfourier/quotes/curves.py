"""Markets, Black prices and implied vols on NumPy arrays of any length."""

import math

import numpy as np

from ..contracts import European
from ..market import Curve, Market, accruals
from ..market.curve import accrue
from ..pricing.implied_vol import implied_vol
from ..runtime.dispatch import to_host

# SciPy's is slow to import, and every command would pay.
_erfc = np.vectorize(math.erfc, otypes=[float])


def accrued(rate: float | Curve, maturity: np.ndarray) -> np.ndarray:
    """Rate times maturity."""
    return accrue(to_host(rate), np.asarray(maturity, float))


def as_curve(times: np.ndarray, rates: np.ndarray) -> float | Curve:
    """A number if the rates are all the same."""
    return float(rates[0]) if np.ptp(rates) == 0 else Curve(times, rates)


def forward_and_discount(market: Market, maturity: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    interest, dividends = accruals(to_host(market), np.asarray(maturity, float))
    return market.spot * np.exp(interest - dividends), np.exp(-interest)


def through_forwards(
    spot: float, rate: float | Curve, times: np.ndarray, forwards: np.ndarray
) -> Market:
    """The market whose dividend yield gives these forwards."""
    yields = (accrued(rate, times) - np.log(forwards / spot)) / times
    return Market(spot, rate, as_curve(times, yields))


def intrinsic(forward: np.ndarray, strike: np.ndarray, is_call: np.ndarray) -> np.ndarray:
    """Undiscounted."""
    return np.maximum(np.where(is_call, forward - strike, strike - forward), 0)


def time_value(forward: np.ndarray, strike: np.ndarray, total_vol: np.ndarray) -> np.ndarray:
    """Black's undiscounted out-of-the-money price, for vol times the root of maturity."""
    low, high = np.minimum(forward, strike), np.maximum(forward, strike)
    with np.errstate(divide="ignore", invalid="ignore"):
        d = np.log(low / high) / total_vol + total_vol / 2
    value = (low * _erfc(-d / math.sqrt(2)) - high * _erfc((total_vol - d) / math.sqrt(2))) / 2
    return np.where(total_vol == 0, 0, np.maximum(value, 0))


def out_of_the_money_delta(
    forward: np.ndarray, strike: np.ndarray, total_vol: np.ndarray
) -> np.ndarray:
    """The size of Black's forward delta: the call's from the forward up, and the put's below."""
    d = np.log(forward / strike) / total_vol + total_vol / 2
    return _erfc(np.where(strike >= forward, -d, d) / math.sqrt(2)) / 2


def invert(
    time_value: np.ndarray, forward: np.ndarray, strike: np.ndarray, maturity: np.ndarray
) -> np.ndarray:
    """The vol of each undiscounted time value: 0 at or below the bounds, infinite above."""
    options = European(strike / forward, maturity, strike >= forward)
    vols = np.asarray(implied_vol(time_value / forward, Market(1.0), options), float)
    limit = np.where(time_value > np.minimum(forward, strike) / 2, np.inf, 0.0)
    return np.where(np.isnan(vols) & ~np.isnan(time_value), limit, vols)


def groups(keys: np.ndarray) -> list[np.ndarray]:
    """The indices that share each key, in increasing order of key."""
    order = np.argsort(keys, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []
