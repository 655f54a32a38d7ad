"""Cash dividends."""

from typing import TypeGuard

import numpy as np

from ..core.arrays import namespace
from ..core.record import PlainRecord
from ..core.validation import NON_NEGATIVE, POSITIVE, Numbers, is_traced
from .curve import Curve, accrue, is_curve


class Dividends(PlainRecord):
    """Cash `amounts` that the share goes without from `times`, in years. A market's `dividend`.

    They are escrowed: the model moves the spot less the present value of the dividends up to
    and including each contract's maturity.
    """

    times: Numbers
    amounts: Numbers

    def __init__(self, times: Numbers, amounts: Numbers) -> None:
        self.times = POSITIVE.convert("Dividends times", times)
        self.amounts = NON_NEGATIVE.convert("Dividends amounts", amounts)
        shapes = np.shape(self.times), np.shape(self.amounts)
        if shapes[0] != shapes[1] or len(shapes[0]) != 1:
            raise ValueError(
                "Dividends times and amounts must be lists of one length, "
                f"but have shapes {shapes[0]} and {shapes[1]}"
            )
        if not is_traced(self.times) and (np.diff(np.asarray(self.times)) < 0).any():
            raise ValueError(f"Dividends times = {self.times} is not valid: they must be in order")


def is_cash(dividend: object) -> TypeGuard[Dividends]:
    """Whether a market's dividend is in cash, rather than a yield."""
    return type(dividend) is not float and isinstance(dividend, Dividends)


def present_values(dividends: Dividends, rate: Numbers | Curve, maturity: Numbers) -> Numbers:
    """Each dividend's value today, along a new first axis: 0 after `maturity`, NaN if invalid."""
    xp = namespace(maturity)
    axes = [1] * max(xp.ndim(maturity), 0 if is_curve(rate) else xp.ndim(rate))
    times, amounts = (xp.reshape(x, (-1, *axes)) for x in (dividends.times, dividends.amounts))
    values = amounts * xp.exp(-accrue(rate, times))
    is_valid = POSITIVE.contains(times) & NON_NEGATIVE.contains(amounts)
    is_due, values, is_valid = xp.broadcast_arrays(
        xp.greater_equal(*xp.broadcast_arrays(maturity, times)), values, is_valid
    )
    return xp.where(is_valid, xp.where(is_due, values, 0.0), np.nan)
