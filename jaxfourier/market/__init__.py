"""Spot, rates, dividends, and the forwards and discount factors that follow from them."""

from .curve import Curve, accrue, forward_rate, is_curve, zero_rate
from .dividends import Dividends, is_cash, present_values
from .escrow import SpotSlopes, escrow_slopes, escrowed
from .market import Market, accruals, check_dividends

__all__ = [
    "Curve",
    "Dividends",
    "Market",
    "SpotSlopes",
    "accruals",
    "accrue",
    "check_dividends",
    "escrow_slopes",
    "escrowed",
    "forward_rate",
    "is_cash",
    "is_curve",
    "present_values",
    "zero_rate",
]
