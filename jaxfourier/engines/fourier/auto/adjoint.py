"""The gradient of a weighted sum of prices, at one cost for any number of parameters.

The maturity is priced with one derivative column, which mixes all the parameters, and each
grid that passes is noted on a tape. The weights are then carried from the strikes to the nodes
of those grids, and from there back through `log_cf` by reverse-mode autodiff.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from ....kernels import elementary as fast
from ....kernels.fusion import keep
from ....kernels.waves import wave_moments
from ..execution import Algorithm, Repeat
from ..smile import Smile, block_of
from . import answer
from .integrand import Integrand, log_cf, transform
from .work import SEGMENT, Band, Tape, Work, within

_MOST_GRIDS, _MOST_GRIDS_WITH_WINGS = 48, 512  # A longer tape gives a NaN gradient.


class Accepted(NamedTuple):
    """One grid that went into the prices."""

    band: Band
    low: Array  # The log-strikes that it was added to.
    high: Array
    complete: Array
    order: Array  # Its `Line`, as order and log-moment.
    log_moment: Array
    cutoff: Array  # Of the scan, or infinity.
    passes: Array  # How many lines came before its own.

    @classmethod
    def from_row(cls, row: Array) -> "Accepted":
        """Read a row of the tape."""
        return cls(Band(*row[: len(Band._fields)]), *row[len(Band._fields) :])


_ROW_LENGTH = len(Band._fields) + len(Accepted._fields) - 1


def extend(algorithm: Algorithm[Work], weights: Array) -> Algorithm[Work]:
    """The algorithm that prices, followed by the reverse pass."""

    def start(smile: Smile, work: Work) -> Work:
        most = _MOST_GRIDS if work.best is None else _MOST_GRIDS_WITH_WINGS
        rows, zero = jnp.zeros((most, _ROW_LENGTH)), jnp.zeros(())
        return work._replace(tape=Tape(rows, jnp.int32(0), jnp.int32(0), zero, zero))

    def is_left(work: Work) -> Array:
        return work.tape.row < work.tape.length

    turn_back = functools.partial(_start_gradient, weights=weights)
    replay = Repeat(is_left, (functools.partial(_replay_segment, weights=weights),))
    steps = (start, *algorithm.steps, turn_back, replay)
    return Algorithm(algorithm.blank, steps, lambda _, work: work.gradient)


def record(
    smile: Smile, work: Work, band: Band, interval: Array, complete: Array, wanted: Array
) -> Work:
    """Note a grid on the tape, if there is one."""
    if (tape := work.tape) is None:
        return work
    line = Integrand(smile, work).line
    cutoff = jnp.inf if work.scan is None else work.scan.cutoff
    passes = 0.0 if work.wings is None else work.wings.passes
    row = [*band, *interval, complete, line.order, line.log_moment, cutoff, passes]
    rows = tape.rows.at[tape.length].set(jnp.array(row, float), mode="drop")
    return work._replace(tape=tape._replace(rows=rows, length=tape.length + wanted))


def _passes(work: Work, block: Array | int) -> Array | float:
    return 0.0 if work.best is None else block_of(work.best.history, block)[0]


def _start_gradient(smile: Smile, work: Work, weights: Array) -> Work:
    """Start the gradient: NaN if a weighted price has no derivative. Weigh the default too."""
    integrand, first = Integrand(smile, work), Accepted.from_row(work.tape.rows[0])

    def add(block: Array | int, sums: Array) -> Array:
        own, log_strike = smile.cut(weights, block, 0), integrand.log_strike(block)
        is_unsure = (own != 0) & jnp.isnan(answer.read(smile, work, block).columns[1])
        is_summed = within(first.band.interval, log_strike) & (_passes(work, block) == 0)
        share = jnp.where(is_summed, 1 / jnp.expm1(first.band.period / 2), -1.0 * (log_strike < 0))
        by_survival = jnp.where(own * share == 0, 0, own * share * jnp.exp(log_strike))
        return sums + jnp.stack([own != 0, is_unsure, by_survival]).sum(axis=1)

    weighted, unsure, by_survival = smile.fold(add, jnp.zeros(3))
    is_sound = (unsure == 0) & (work.tape.length <= len(work.tape.rows))
    length = jnp.where((weighted > 0) & is_sound, work.tape.length, 0)
    tape = work.tape._replace(length=length, by_survival=by_survival)
    gradient = jnp.full_like(smile.numbers, jnp.where(is_sound, 0, jnp.nan))
    return work._replace(tape=tape, gradient=gradient)


def _replay_segment(smile: Smile, work: Work, weights: Array) -> Work:
    """Add what one segment of nodes contributes to the gradient."""
    integrand, tape = Integrand(smile, work), work.tape
    grid = Accepted.from_row(tape.rows[tape.row])
    band, first = grid.band, tape.segment * SEGMENT

    # First the weights go from the strikes to the nodes, by the transpose of the strike sum.
    def gather(block: Array | int, moments: Array) -> Array:
        log_strike = integrand.log_strike(block)
        wanted = within(jnp.stack([grid.low, grid.high]), log_strike)
        wanted &= _passes(work, block) == grid.passes
        factor = jnp.exp((1 - grid.order) * log_strike + grid.log_moment)
        own = jnp.where(wanted, smile.cut(weights, block, 0) * factor, 0)
        turns = jnp.where(wanted, (log_strike - band.centre) / band.period, 0)
        return moments + wave_moments(own, turns, first, SEGMENT)

    moments = smile.fold(gather, jnp.zeros(SEGMENT, complex))
    index, step = first + jnp.arange(SEGMENT, dtype=float), 2 * math.pi / band.period
    share = index / (SEGMENT * band.segments)
    lower, upper = band.windows(share, grid.complete != 0)
    kept = lower * jnp.where(index == 0, 0.5, 1) - upper
    kept = jnp.where((share < 1) & (step * index <= grid.cutoff), step * kept, 0)
    # Nodes that count for nothing stay where the formula is known to be sound.
    u, order = jnp.where(kept == 0, 0, step * index), jnp.full_like(index, grid.order)
    # The chance of survival is the formula's value at 0, so that point joins the nodes.
    points, checks = lax.complex(u, -order), smile.inspection.checks
    if checks is not None and not smile.task.payoff.asset:
        points = jnp.append(points, checks.anchors[0])

    # Then they go from the nodes to the model's numbers.
    def formula(numbers: Array) -> Array:
        model = smile.model_of(smile.task.model.cut(numbers), True)
        return log_cf(model, points, smile.maturity)

    exponent, pull_back = jax.vjp(formula, smile.numbers)
    phase = fast.exp(exponent[:SEGMENT] - lax.complex(grid.log_moment + 0 * u, u * band.centre))
    terms = kept * moments * phase * transform(smile, lax.complex(1 - order, -u))
    (gradient,) = pull_back(keep(jnp.append(terms, tape.by_survival)[: len(points)]))
    is_last = tape.segment + 1 >= band.segments
    segment = jnp.where(is_last, 0, tape.segment + 1)
    tape = tape._replace(row=tape.row + is_last, segment=segment, by_survival=jnp.zeros(()))
    return work._replace(tape=tape, gradient=work.gradient + gradient)
