"""Optimal stopping: backward induction in x = ln(spot / strike), which serves every strike.

In today's money and units of the strike, exercise pays a line, cash + shares exp(x). The grid
holds what the option lacks of its own asymptotes, at x = -infinity and +infinity. That is
bounded on both sides for calls and puts alike, and is 0 for a price that has jumped to 0.
"""

import abc
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...core.validation import Numbers
from ...kernels import stencil
from ...kernels.elementary import precision
from ...kernels.fusion import keep, largest
from ...kernels.linear import value_or_slope
from ...models.dynamics import Nodes
from ..dated.schedule import same_time
from ..dated.terms import Terms, Today
from ..dated.trades import Trades
from .gamma import DOUBT
from .recursion import Event, Extent, GammaCheck, Pass, Recursion
from .solver import Stepping
from .survey import Survey

_BAND = 4  # Strikes share a pass if their logarithms are within this times the root of maturity.
_GRADINGS = 3.0  # An American's first steps are this much finer, for a spot beside the boundary.
_NEAR = 0.2  # Deviations from the boundary, or delta from the payoff's. Farther needs no check.
_CELL_BITS, _RANK_BITS = 17, 13  # A cell's number, and its nearness to the spots, in one integer.


class StoppingTerms(Terms):
    """On each date, and at maturity, the holder may take a payoff that is linear in the price."""

    sign: Numbers  # 1 if it rises with the price, and -1 if it falls.
    takes_cash_dividends: ClassVar[bool] = True

    @abc.abstractmethod
    def on_exercise(self, time: Array) -> tuple[Numbers, Numbers]:
        """How many strikes in cash, and how many shares. They may follow from `sign` alone."""

    def is_settled(self, today: Today) -> bool:
        """Whether to exercise now is known only with the value of waiting."""
        return False

    def settled_value(self, today: Today) -> Array:
        """That of exercising now, or of letting it lapse."""
        strikes, shares = self.on_exercise(jnp.zeros(()))
        gain = strikes * self.strike + shares * today.spot
        return jnp.where(gain > 0, gain, 0)

    def exercise_value(self, today: Today) -> Array:
        """0 unless today is one of its dates."""
        return jnp.where(today.schedule.acts_now, self.settled_value(today), 0)


class _Memo(NamedTuple):
    """What a date leaves for the one before. A line is its cash and its shares."""

    asymptotes: Array
    line: Array  # That exercise pays.
    slope: Array  # Of the boundary by the state, near today's.


def _distance_to_boundary(
    trades: Trades[StoppingTerms], price: Array, delta: Array, gamma: Array, deviation: Array
) -> Array:
    """Beside the boundary, the time value is a parabola that touches 0 there."""
    strikes, shares = trades.terms.on_exercise(jnp.zeros(()))
    time_value = price - (strikes * trades.terms.strike + shares * trades.spot)
    slope, width = abs(delta - shares), trades.spot * deviation
    # Where it is exercised, extrapolation leaves ripples that are too small to matter.
    is_ripple = jnp.maximum(slope / _NEAR, gamma * width) < DOUBT
    return jnp.where(is_ripple | (slope > _NEAR), jnp.inf, 2 * time_value / (slope * width))


@dataclass(frozen=True)
class Stopping(Recursion[_Memo]):
    """The recursion for `StoppingTerms`."""

    has_boundary: ClassVar[bool] = True
    gamma_check: ClassVar[GammaCheck] = GammaCheck(
        _distance_to_boundary,
        safe=_NEAR,
        least=(0.02, 0.04),
        levels=2,
        doublings=1,
        gradings=2,
        is_convex=True,
    )

    def keys(self, trades: Trades[StoppingTerms]) -> list[Array]:
        """Cash dividends tie a pass to one strike. Strikes far apart would coarsen its grid."""
        band = jnp.round(_moneyness(trades) / (_BAND * jnp.sqrt(trades.maturity)))
        cash = trades.curves.cash
        has_cash = False if cash is None else cash.times.min() <= trades.maturity
        return [trades.terms.sign, band, jnp.where(has_cash, trades.terms.strike, 0)]

    def extent(self, trades: Trades[StoppingTerms], survey: Survey) -> Extent:
        """As far as any of the spots can go."""
        x, (down, up) = _moneyness(trades), survey.tails.reach(survey.log_odds)
        centre, width = (x.min() + x.max()) / 2, survey.decay.peak_width(trades.maturity[0])
        return Extent(x.min() - down, x.max() + up, centre, _GRADINGS, peak_width=width)

    def on_dates(self, run: Pass, number: Array) -> list[Array]:
        """The line that exercise pays. An American call is exercised just before a dividend."""
        lead, date = run.lead, run.timeline.date(number)
        is_early = (lead.schedule.is_continuous > 0) & (lead.terms.sign > 0)
        paid = lead.escrow(date * (1 + jnp.where(is_early, -1, 1) * same_time()))
        # A share comes with the dividends that are still in escrow.
        in_escrow = (lead.escrow(lead.maturity) - paid) / _strike(lead)
        strikes, shares = lead.terms.on_exercise(date)
        return [strikes * lead.discount(date) + shares * in_escrow, shares * lead.retained(date)]

    def begin(
        self, run: Pass, size: int, nodes: Nodes, delta: Array | bool
    ) -> tuple[Array, _Memo, Event[_Memo]]:
        """After maturity there is nothing."""
        x = run.grid.points(size)[None] + nodes.shift[:, None]
        cash, shares = keep((jnp.exp(-x / 2), jnp.exp(x / 2)))
        nearness = keep(_nearness(run, size))

        def exercise(line: Array, lack: Array, memo: _Memo) -> tuple[Array, _Memo]:
            over, raised = line - memo.asymptotes, jnp.maximum(memo.asymptotes, line)
            # If the next date pays no less, rounding must not decide.
            gain = lack + over[0] * cash + over[1] * shares
            gain = keep(jnp.where((line > memo.line).any(), gain, -1))
            held, taken = raised - memo.asymptotes, raised - line
            if_held = lack + held[0] * cash + held[1] * shares
            lack = jnp.where(gain > 0, taken[0] * cash + taken[1] * shares, if_held)
            # The maximum has a kink at each boundary, which falls between the grid's points.
            cells, sides = _boundaries(gain, nearness)
            around = keep(stencil.windows(gain, cells))
            roots, slope = stencil.root(around), memo.slope
            kinks = sides[..., None] * stencil.cut_weights(roots) * around
            if len(nodes.today) > 1:
                slope = lax.stop_gradient(_slope_by_state(run, nodes, cells + roots, sides))
            return stencil.add_windows(lack, cells, -kinks), _Memo(raised, line, slope)

        blank = _Memo(jnp.zeros(2), jnp.zeros(2), jnp.zeros(()))
        return jnp.zeros((len(nodes.today), size)), blank, exercise

    def read(
        self, run: Pass, values: Array, memo: _Memo, trades: Trades, delta: Array | bool
    ) -> Array:
        """The value of waiting for the first date."""
        cash, shares = memo.asymptotes

        def price(spot: Array) -> Array:
            x = _moneyness(trades._replace(spot=spot))
            lack = jnp.exp(x / 2) * stencil.read(values, run.grid.position(x - run.shift))[0]
            return _strike(trades) * (cash + shares * jnp.exp(x) - lack)

        return value_or_slope(price, trades.spot, delta)

    def boundary_slope(self, memo: _Memo) -> Array:
        """On the first date."""
        return memo.slope


STOPPING = Stepping(Stopping())


def _strike(trades: Trades) -> Array:
    """A strike of 0 is taken as a tiny one, so that it has a logarithm."""
    strike = trades.terms.strike
    return strike + jnp.where(strike > 0, 0, precision().eps * trades.spot)


def _moneyness(trades: Trades) -> Array:
    return jnp.log(trades.escrowed_spot() / _strike(trades))


def _slope_by_state(run: Pass, nodes: Nodes, positions: Array, sides: Array) -> Array:
    """Of the boundary on the strike's side, by least squares through the nodes around today's."""
    sign = run.lead.terms.sign
    side = (sign < 0).astype(jnp.int32)
    is_found, distance = sides[:, side] != 0, nodes.offset**2
    x = jnp.where(is_found, run.grid.at(positions[:, side]) + nodes.shift, 0)
    weights = jnp.exp(-2 * distance / jnp.sort(distance)[2])  # Mostly the nearest three.
    centred = nodes.offset - (weights * nodes.offset).sum() / weights.sum()
    slope = (weights * centred * x).sum() / (weights * centred**2).sum()
    # More variance makes waiting worth more. Anything else is no boundary.
    is_sound = (is_found | (weights < 1e-4)).all() & (slope * sign > 0)
    return jnp.where(is_sound, slope, 0)


def _nearness(run: Pass, size: int) -> Array:
    """For each cell, a number that is larger nearer the spots, and ends in the cell's own bits."""
    cell, centre = jnp.arange(size, dtype=jnp.int32), run.grid.position(run.mesh.extent.centre)
    distance = jnp.maximum((centre - cell) / centre, (cell - centre) / (size - centre))
    rank = ((2**_RANK_BITS - 1) * (1 - distance)).astype(jnp.int32) + 1
    fits = (cell >= stencil.MARGIN) & (cell < size - stencil.MARGIN)
    return jnp.where(fits, (rank << _CELL_BITS) + cell, 0)[None]


def _boundaries(gain: Array, nearness: Array) -> tuple[Array, Array]:
    """The cells where exercise begins and ends, and 1, -1 or, if there is none, 0.

    The option is convex in the price, so it is exercised on one interval. Others come from the
    grid's seam, and are farther from the spots.
    """
    is_exercised = gain > 0
    changes = is_exercised != jnp.concatenate([is_exercised[:, 1:], is_exercised[:, -1:]], axis=1)
    is_wanted = changes[:, None] & (is_exercised[:, None] == jnp.array([[[False], [True]]]))
    found = largest(jnp.where(is_wanted, nearness[None], 0))
    cells = lax.max(found & (2**_CELL_BITS - 1), jnp.int32(stencil.MARGIN))
    return cells, jnp.where(found > 0, jnp.array([[1.0, -1.0]]), 0)
