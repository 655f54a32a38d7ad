"""Cash dividends, for a payoff at maturity: they only lower the spot that the model moves."""

from typing import NamedTuple

from ..core.arrays import compare, namespace
from ..core.validation import Numbers
from .curve import forward_rate
from .dividends import Dividends, present_values
from .market import Market


class SpotSlopes(NamedTuple):
    """The change in an escrowed spot."""

    by_time: Numbers  # As a year passes.
    by_rate: Numbers


def escrowed(market: Market, dividends: Dividends, maturity: Numbers) -> Market:
    """The market whose spot is less today's value of the dividends up to each maturity."""
    paid = present_values(dividends, market.rate, maturity).sum(axis=0)
    return market._with(spot=compare(market.spot, paid), dividend=namespace(paid).zeros(()))


def escrow_slopes(market: Market, dividends: Dividends, maturity: Numbers) -> SpotSlopes:
    """Each dividend's value grows at the forward rate of its date, and falls with the rate."""
    values = present_values(dividends, market.rate, maturity)
    times = namespace(values).reshape(dividends.times, (-1, *[1] * (values.ndim - 1)))
    growth = values * forward_rate(market.rate, times)
    return SpotSlopes(by_time=-growth.sum(axis=0), by_rate=(values * times).sum(axis=0))
