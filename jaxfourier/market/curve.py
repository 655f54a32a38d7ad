"""Term structures of rates and yields."""

from typing import TypeGuard

import numpy as np

from ..core.arrays import namespace
from ..core.record import PlainRecord
from ..core.validation import FINITE, NON_NEGATIVE, Numbers, is_traced


class Curve(PlainRecord):
    """A term structure of continuously compounded zero rates, as decimals a year.

    `times` are increasing maturities in years. The forward rate is constant between
    them, and the zero rate is constant before the first and after the last.
    """

    times: Numbers
    zero_rates: Numbers

    def __init__(self, times: Numbers, zero_rates: Numbers) -> None:
        self.times = NON_NEGATIVE.convert("times", times)
        self.zero_rates = FINITE.convert("zero_rates", zero_rates)
        shapes = np.shape(self.times), np.shape(self.zero_rates)
        if shapes[0] != shapes[1] or len(shapes[0]) != 1 or shapes[0] == (0,):
            raise ValueError(
                "times and zero_rates must be non-empty lists of one length, "
                f"but have shapes {shapes[0]} and {shapes[1]}"
            )
        if not is_traced(self.times) and (np.diff(np.asarray(self.times)) <= 0).any():
            raise ValueError(f"times = {self.times} is not valid: it must be strictly increasing")


def is_curve(rate: object) -> TypeGuard[Curve]:
    """Whether a rate has a term structure."""
    return type(rate) is not float and isinstance(rate, Curve)


def accrue(rate: Numbers | Curve, maturity: Numbers) -> Numbers:
    """Rate times maturity, in the maturity's kind of array. NaN if a curve is out of order."""
    if type(rate) is float:
        return rate * maturity
    xp = namespace(maturity)
    if not is_curve(rate):
        return xp.multiply(*xp.broadcast_arrays(rate, maturity))
    times, zero_rates = xp.asarray(rate.times), xp.asarray(rate.zero_rates)
    accrued = xp.interp(maturity, times, times * zero_rates)
    accrued = xp.where(maturity < times[0], zero_rates[0] * maturity, accrued)
    accrued = xp.where(maturity >= times[-1], zero_rates[-1] * maturity, accrued)
    return xp.where((times[0] >= 0) & (xp.diff(times) > 0).all(), accrued, np.nan)


def zero_rate(curve: Curve, maturity: np.ndarray) -> np.ndarray:
    """The flat rate that accrues as much."""
    years = np.where(maturity > 0, maturity, 1e-300)  # At maturity 0, the limit.
    return accrue(curve, years) / years


def forward_rate(rate: Numbers | Curve, maturity: Numbers) -> Numbers:
    """The slope of `accrue` just after `maturity`."""
    if not is_curve(rate):
        return rate
    xp = namespace(maturity)
    times, zero_rates = xp.asarray(rate.times), xp.asarray(rate.zero_rates)
    between = xp.diff(times * zero_rates) / xp.diff(times)
    slopes = xp.concatenate([zero_rates[:1], between, zero_rates[-1:]])
    return slopes[xp.searchsorted(times, maturity, side="right")]
