"""Early exercise: backward induction in x = ln(spot / strike), which serves every strike.

In today's money and units of the strike, exercise pays a line, cash + shares exp(x). The grid
holds what the option lacks of its own asymptotes, at x = -infinity and +infinity. That is
bounded on both sides for calls and puts alike, and is 0 for a price that has jumped to 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...kernels import stencil
from ...kernels.elementary import precision
from ...kernels.fusion import keep, largest
from ...kernels.linear import value_or_slope
from ..dated.trades import Rows, Shared, same_time
from .domain import Decay, Tails
from .induction import Event, Layout, Pass
from .transition import Nodes

IS_FORWARD, REACHES_MATURITY, IS_DISCONTINUOUS, HAS_BOUNDARY = False, True, False, True
GAMMA_REFINEMENT = 2, 1, 2
_PLACE_BITS = 17


class Memo(NamedTuple):
    """What a date leaves for the one before. A line is its cash and its shares."""

    asymptotes: Array
    line: Array  # That exercise pays.
    lean: Array  # The boundary's slope by the variance, near today's.


def _strike(rows: Rows) -> Array:
    return rows.strike + jnp.where(rows.strike > 0, 0, precision().eps * rows.spot)


def _moneyness(shared: Shared, rows: Rows) -> Array:
    return jnp.log(shared.escrowed_spot(rows) / _strike(rows))


def keys(shared: Shared, rows: Rows) -> list[Array]:
    """Cash dividends tie a pass to one strike. Strikes very far apart would coarsen its grid."""
    band = jnp.round(_moneyness(shared, rows) / (4 * jnp.sqrt(rows.maturity)))
    has_cash = False if shared.cash is None else shared.cash.times.min() <= rows.maturity
    return [rows.sign, band, jnp.where(has_cash, rows.strike, 0)]


def lay_out(
    shared: Shared, rows: Rows, tails: Tails, decay: Decay, log_odds: Array, step: Array
) -> Layout:
    """As far as any of the spots can go."""
    x, (down, up) = _moneyness(shared, rows), tails.reach(log_odds)
    centre, width = (x.min() + x.max()) / 2, decay.peak_width(rows.maturity[0])
    return Layout(x.min() - down, x.max() + up, centre, blocks=3.0, peak_width=width)


def error_powers(activity: Array) -> Array:
    """Those of a Bermudan option's distance from the American."""
    return jnp.array([1.0, 1.5, 2.0])


def on_date(run: Pass, number: Array) -> list[Array]:
    """The line that exercise pays. An American call is exercised just before a dividend."""
    shared, lead, date = run.shared, run.lead, run.timeline.date(number)
    is_early = (shared.is_continuous > 0) & (lead.sign > 0)
    paid = shared.escrow(lead, date * (1 + jnp.where(is_early, -1, 1) * same_time()))
    to_come = shared.escrow(lead, lead.maturity) - paid
    cash = shared.discount(lead, date) - to_come / _strike(lead)
    return [-lead.sign * cash, lead.sign * shared.retained(lead, date)]


def begin(run: Pass, size: int, nodes: Nodes, by_spot: Array | bool) -> tuple[Array, Memo, Event]:
    """After maturity there is nothing."""
    x = run.grid.points(size)[None] + nodes.shift[:, None]
    cash, shares = keep((jnp.exp(-x / 2), jnp.exp(x / 2)))
    nearness = keep(_nearness(run, size))

    def exercise(line: Array, lack: Array, memo: Memo) -> tuple[Array, Memo]:
        asymptotes, later, lean = memo
        over, raised = line - asymptotes, jnp.maximum(asymptotes, line)
        # If the next date pays no less, rounding must not decide.
        gain = keep(jnp.where((line > later).any(), lack + over[0] * cash + over[1] * shares, -1))
        held, taken = raised - asymptotes, raised - line
        lack = jnp.where(
            gain > 0, taken[0] * cash + taken[1] * shares, lack + held[0] * cash + held[1] * shares
        )
        cells, sides = _boundaries(gain, nearness)
        around = keep(stencil.windows(gain, cells))
        roots = stencil.root(around)
        kinks = sides[..., None] * stencil.cut_weights(roots) * around
        if len(nodes.today) > 1:
            lean = lax.stop_gradient(_lean(run, nodes, cells + roots, sides))
        return stencil.add_windows(lack, cells, -kinks), Memo(raised, line, lean)

    blank = Memo(jnp.zeros(2), jnp.zeros(2), jnp.zeros(()))
    return jnp.zeros((len(nodes.today), size)), blank, exercise


def _lean(run: Pass, nodes: Nodes, positions: Array, sides: Array) -> Array:
    """By least squares through the nodes around today's variance, on the side of the strike."""
    side = (run.lead.sign < 0).astype(jnp.int32)
    is_found, distance = sides[:, side] != 0, nodes.offset**2
    x = jnp.where(is_found, run.grid.at(positions[:, side]) + nodes.shift, 0)
    weights = jnp.exp(-2 * distance / jnp.sort(distance)[2])
    centred = nodes.offset - (weights * nodes.offset).sum() / weights.sum()
    slope = (weights * centred * x).sum() / (weights * centred**2).sum()
    # More variance makes waiting worth more. Anything else is no boundary.
    is_sound = (is_found | (weights < 1e-4)).all() & (slope * run.lead.sign > 0)
    return jnp.where(is_sound, slope, 0)


def _nearness(run: Pass, size: int) -> Array:
    """For each cell, a number that is larger nearer the spots, and ends in the cell's own bits."""
    cell, centre = jnp.arange(size, dtype=jnp.int32), run.grid.position(run.plan.layout.centre)
    distance = jnp.maximum((centre - cell) / centre, (cell - centre) / (size - centre))
    rank = (8191 * (1 - distance)).astype(jnp.int32) + 1
    fits = (cell >= stencil.MARGIN) & (cell < size - stencil.MARGIN)
    return jnp.where(fits, (rank << _PLACE_BITS) + cell, 0)[None]


def _boundaries(gain: Array, nearness: Array) -> tuple[Array, Array]:
    """The cells where exercise begins and ends, and 1, -1 or, if there is none, 0.

    The option is convex in the price, so it is exercised on one interval. Others come from the
    grid's seam, and are farther from the spots.
    """
    is_exercised = gain > 0
    changes = is_exercised != jnp.concatenate([is_exercised[:, 1:], is_exercised[:, -1:]], axis=1)
    is_wanted = changes[:, None] & (is_exercised[:, None] == jnp.array([[[False], [True]]]))
    found = largest(jnp.where(is_wanted, nearness[None], 0))
    cells = lax.max(found & (2**_PLACE_BITS - 1), jnp.int32(stencil.MARGIN))
    return cells, jnp.where(found > 0, jnp.array([[1.0, -1.0]]), 0)


def end(run: Pass, values: Array, nodes: Nodes) -> Array:
    """At today's variance."""
    return jnp.matmul(nodes.today[None], values, precision="highest")


def read(run: Pass, values: Array, memo: Memo, rows: Rows, by_spot: Array | bool) -> Array:
    """The value of waiting for the first date."""

    def price(spot: Array) -> Array:
        x = _moneyness(run.shared, rows._replace(spot=spot))
        lack = jnp.exp(x / 2) * stencil.read(values, run.grid.position(x - run.shift))[0]
        return _strike(rows) * (memo.asymptotes[0] + memo.asymptotes[1] * jnp.exp(x) - lack)

    return value_or_slope(price, rows.spot, by_spot)
