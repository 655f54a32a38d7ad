"""An option on a sum of prices: backward induction in one variable, for every strike and side.

It is y = ln(the forward of the sum still to be fixed / what the sum lacks of the strike). The
grid holds E[min(that sum, that lack)] over the lack. Off the grid its time value is nil, and
its periodic images are those of the payoff, which the transition leaves as they are.
"""

import abc
from collections.abc import Callable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array

from ...core.validation import Numbers
from ...kernels import stencil
from ...kernels.elementary import log_ratio
from ...kernels.fusion import keep
from ...kernels.linear import value_or_slope
from ...models.dynamics import Nodes
from ..dated.terms import Terms, Today, vanilla
from ..dated.trades import Trades
from .grid import Grid
from .recursion import Event, Extent, Pass, Recursion
from .solver import Stepping
from .survey import Survey


class OptionOnSum(NamedTuple):
    """`weight` calls, or with a `sign` of -1 puts, on the sum of the prices on the dates."""

    strike: Numbers
    sign: Numbers
    weight: Numbers


class SummingTerms(Terms):
    """Each date adds the price to a sum, and an option on that is paid at maturity."""

    @abc.abstractmethod
    def at_maturity(self) -> OptionOnSum:
        """What it pays."""

    def is_settled(self, today: Today) -> Array:
        """No date may be left but today."""
        return today.schedule.size == today.schedule.has_today

    def settled_value(self, today: Today) -> Array:
        """Any date that is left fixes the spot."""
        strike, sign, weight = self.at_maturity()
        payoff = vanilla(strike, sign).pays(today.schedule.size * today.spot)
        return today.discount(self.maturity) * weight * payoff


@dataclass(frozen=True)
class Summing(Recursion[Array]):
    """The recursion for `SummingTerms`. Its memo is the forward of the later fixings' sum."""

    reaches_maturity: ClassVar[bool] = False

    def extent(self, trades: Trades, survey: Survey) -> Extent:
        """Where the option has any time value."""
        down, up = survey.tails.reach(survey.log_odds)
        return Extent(-up, down)

    def on_dates(self, run: Pass, number: Array) -> list[Array]:
        """The forward of the fixing, over the spot."""
        return [jnp.exp(run.lead.carry(run.timeline.date(number)))]

    def begin(
        self, run: Pass, size: int, nodes: Nodes, delta: Array | bool
    ) -> tuple[Array, Array, Event[Array]]:
        """The last date's function is the payoff, with its kink at y = 0."""
        grid = run.grid
        root = keep(jnp.exp(grid.points(size) / 2))
        images = keep(_images(grid, root))
        origin, gap = -grid.first.astype(jnp.int32)[None, None], (root - 1 / root)[None]
        kink = stencil.cut_weights(jnp.zeros((1, 1))) * stencil.windows(gap, origin)
        payoff = stencil.add_windows((jnp.minimum(root, 1 / root) + images)[None], origin, -kink)

        def fix(forward: Array, values: Array, later: Array) -> tuple[Array, Array]:
            total = later + forward[0]
            fixed, rest = (part / total * root**2 for part in (forward[0], later))
            covered = fixed + _covered(grid, values, rest, 1 - fixed, stencil.resample)
            return jnp.where(later > 0, covered / root + images, payoff), total

        return jnp.zeros((len(nodes.today), size)), jnp.zeros(()), fix

    def read(
        self, run: Pass, values: Array, memo: Array, trades: Trades, delta: Array | bool
    ) -> Array:
        """A fixing today is the spot."""
        strike, sign, weight = trades.terms.at_maturity()

        def price(spot: Array) -> Array:
            total, lack = spot * memo, strike - jnp.where(trades.schedule.has_today, spot, 0)
            covered = _covered(run.grid, values, total, lack, stencil.read)[0]
            payoff = jnp.where(sign > 0, total, lack) - covered
            return run.lead.discount(run.lead.maturity) * weight * payoff

        return value_or_slope(price, trades.spot, delta)


SUMMING = Stepping(Summing())


def _images(grid: Grid, root: Array) -> Array:
    """The sum of the payoff's periodic images, where exp(y / 2) is `root`."""
    return (root + 1 / root) / jnp.expm1(grid.size * grid.step / 2)


def _covered(
    grid: Grid, values: Array, total: Array, lack: Array, interpolate: Callable[..., Array]
) -> Array:
    """E[min(sum, lack)] for a sum whose forward is `total`."""
    is_open = (lack > 0) & (total > 0)
    open_total, open_lack = (jnp.where(is_open, x, 1) for x in (total, lack))
    y = keep(log_ratio(open_total, open_lack))
    root = jnp.sqrt(open_total / open_lack)
    tilted = interpolate(values, grid.position(y)) - _images(grid, root)
    return jnp.where(is_open & grid.covers(y), lack * root * tilted, jnp.minimum(total, lack))
