"""Stale quotes, found by the arbitrage that they offer against their neighbours."""

import itertools

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...tables.report import Report
from ..fields.chain import OptionChain

_REACH = 4  # Neighbours on each side.
_LEAST_VIOLATIONS = 4  # One bad spread does not say which of its legs is at fault.
_MAX_PASSES = 20
_MAX_DISCOUNT = 1.1  # Rates can be negative.
_ROUNDING = 1e-7  # Of the strike: a profit that counts as none, even without a spread.


def _violations(chain: OptionChain) -> np.ndarray:
    """How many vertical spreads and butterflies with a sure profit each quote is a leg of."""
    smile = np.cumsum(~chain.repeats("maturity", "is_call"))
    strike, spread = chain.strike, chain.ask - chain.bid
    # The profit must be more than rounding: half the spread again.
    bid, ask = chain.bid - spread / 4 - _ROUNDING * strike, chain.ask + spread / 4
    counts = np.zeros(len(chain), int)
    steps = range(1, _REACH + 1)
    for step in steps:
        low = np.flatnonzero(smile[:-step] == smile[step:])
        high = low + step
        dear, cheap = np.where(chain.is_call[low] == 1, (low, high), (high, low))
        most = _MAX_DISCOUNT * (strike[high] - strike[low])
        bad = (bid[cheap] > ask[dear]) | (bid[dear] - ask[cheap] > most)
        counts[low] += bad
        counts[high] += bad
    for left, right in itertools.product(steps, steps):
        low = np.flatnonzero(smile[: -left - right] == smile[left + right :])
        body, high = low + left, low + left + right
        share = (strike[high] - strike[body]) / (strike[high] - strike[low])
        bad = bid[body] > share * ask[low] + (1 - share) * ask[high]
        for leg in (low, body, high):
            counts[leg] += bad
    return counts


def without_stale(chain: OptionChain, report: Report) -> OptionChain:
    """Drop the worst offenders among two-sided prices until the rest agree."""
    chain = chain.take(np.lexsort((chain.strike, chain.is_call, chain.maturity)))
    for _ in range(_MAX_PASSES):
        counts = _violations(chain)
        nearby = sliding_window_view(np.pad(counts, 2 * _REACH), 4 * _REACH + 1).max(axis=1)
        worst = (counts >= _LEAST_VIOLATIONS) & (counts == nearby)
        if not worst.any():
            break
        chain = chain.without(worst, "arbitrage against other strikes", report)
    return chain.take(np.lexsort((chain.is_call, chain.strike, chain.maturity)))
