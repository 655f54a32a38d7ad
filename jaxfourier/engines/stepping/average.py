"""Arithmetic Asians: backward induction in one variable, which serves every strike and side.

It is y = ln(the forward of the sum still to be fixed / what the sum lacks of the strike). The
grid holds E[min(that sum, that lack)] over the lack. Off the grid its time value is nil, and
its periodic images are those of the payoff, which the transition leaves as they are.
"""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from ...kernels import stencil
from ...kernels.elementary import log_ratio
from ...kernels.fusion import keep
from ...kernels.linear import value_or_slope
from ..dated.trades import Rows, Shared
from .domain import Decay, Tails
from .exercise import end as end
from .exercise import error_powers as error_powers
from .grid import Grid
from .induction import Event, Layout, Pass
from .transition import Nodes

IS_FORWARD, REACHES_MATURITY, IS_DISCONTINUOUS, HAS_BOUNDARY = False, False, False, False
GAMMA_REFINEMENT = 0, 0, 0


def keys(shared: Shared, rows: Rows) -> list[Array]:
    """Nothing beyond the maturity and the rates."""
    return []


def lay_out(
    shared: Shared, rows: Rows, tails: Tails, decay: Decay, log_odds: Array, step: Array
) -> Layout:
    """Where the option has any time value."""
    down, up = tails.reach(log_odds)
    return Layout(-up, down)


def on_date(run: Pass, number: Array) -> list[Array]:
    """The forward of the fixing, over the spot."""
    return [jnp.exp(run.shared.carry(run.lead, run.timeline.date(number)))]


def _images(grid: Grid, root: Array) -> Array:
    """Where exp(y / 2) is `root`."""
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


def begin(run: Pass, size: int, nodes: Nodes, by_spot: Array | bool) -> tuple[Array, Array, Event]:
    """The memo is the forward of the later fixings' sum."""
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


def read(run: Pass, values: Array, memo: Array, rows: Rows, by_spot: Array | bool) -> Array:
    """A fixing today is the spot."""
    shared = run.shared
    fixings = shared.count + shared.past_count

    def price(spot: Array) -> Array:
        total = spot * memo
        lack = fixings * rows.strike - shared.past_total - jnp.where(shared.has_today, spot, 0)
        covered = _covered(run.grid, values, total, lack, stencil.read)[0]
        payoff = jnp.where(rows.sign > 0, total, lack) - covered
        return shared.discount(run.lead, run.lead.maturity) * payoff / fixings

    return value_or_slope(price, rows.spot, by_spot)
