"""Adds each grid that passes its test to the strikes, and chooses the next.

Slow decay comes from a sharp peak in the density. A smoothly cut band of high frequencies
then matters only near that peak, so each band can take a step, and reach a frequency, over
four times the last one's. A grid that fails its test is tried again with a finer step.
"""

import math

import jax.numpy as jnp
from jax import Array

from ....kernels.elementary import precision
from ....kernels.fusion import keep
from ....kernels.waves import wave_sums
from ..smile import Smile, choose
from .adjoint import record
from .integrand import Integrand
from .sampling import has_tiles_left, request_segment
from .work import SEGMENT, Band, Estimate, Work, sharpness, within

# These were found by measurement.
_WIDENING, _MOST_WIDENINGS = 1.6, 14  # Of the first grid's period, each time that it fails.
_WIDEST_BAND = 3  # A band's period stops doubling beyond this multiple of the first grid's.
_LEAST_GROWTH, _MOST_GROWTH = 2, 5  # Of the limit, from one band to the next.
_GROWTH_MARGIN = 1.1  # On the limit that the first grid's decay predicts.
_LEAST_GAIN = 100  # After a failed test, what a further band could add, over the error so far.
_HIGHEST_LIMIT = 100  # Over the precision: no band reaches beyond this frequency.


def is_unfinished(work: Work) -> Array:
    """Whether there is another grid to try."""
    return work.grid.unfinished


def is_sampled(work: Work) -> Array:
    """Whether a grid, or a segment of one, is waiting to be tested."""
    return work.grid.unfinished & ~has_tiles_left(work)


def _is_usable(smile: Smile, work: Work) -> Array:
    """Whether the grid passed, or no finer step can be afforded."""
    grid, band = work.grid, work.grid.band
    is_longest = 2 * band.segments > smile.scheme.most_segments
    is_finest = is_longest | (band.period > _WIDEST_BAND * grid.first.period)
    return grid.passed | jnp.where(band.floor == 0, grid.attempts >= _MOST_WIDENINGS, is_finest)


def _interval(work: Work) -> Array:
    """The log-strikes that the grid is added to."""
    return jnp.clip(work.grid.band.interval, *work.grid.lacking)


def add_to_strikes(smile: Smile, work: Work) -> Work:
    """Sum the segment at each strike, on trial. After the last, add a usable grid's total."""
    integrand, interval = Integrand(smile, work), _interval(work)
    grid, band = work.grid, work.grid.band
    is_first, is_last, usable = band.floor == 0, grid.segment == 0, _is_usable(smile, work)
    errors = integrand.errors(grid.error, grid.mass)

    def add(block: Array | int, state: tuple[Estimate, Array]) -> tuple[Estimate, Array]:
        (old, old_trial), log_strike = state, keep(integrand.log_strike(block))
        turns, inside = (log_strike - band.centre) / band.period, within(interval, log_strike)
        stop = jnp.where(inside.any() & (usable | ~is_last), work.request.last + 1, 1)
        trial = wave_sums(work.samples.terms, 1, stop, turns, work.request.first)
        trial += jnp.where(is_first | (grid.segment == band.segments - 1), 0, old_trial)

        # The first grid starts from the residues, and leaves 0 outside its period.
        weight = keep(integrand.line.weight(log_strike))
        base = jnp.where(is_first, integrand.poles(band.period, log_strike, weight), old.columns)
        adds = usable & is_last
        is_inside, summed = inside[None], base + jnp.where(adds, weight[None] * trial, 0)
        columns = jnp.where(is_inside, summed, jnp.where(is_first, 0, base))

        lacking = adds & within(grid.lacking, log_strike)
        error = jnp.where(is_first, 0, old.errors)
        error += jnp.where(lacking[None], weight[None] * errors, 0)
        return Estimate(columns, error), trial

    estimate, trial = smile.update(add, (work.estimate, work.trial))
    return work._replace(estimate=estimate, trial=trial)


def choose_next(smile: Smile, work: Work) -> Work:
    """The next segment; or the same grid with a finer step; or the band above; or nothing."""
    integrand, interval = Integrand(smile, work), _interval(work)
    grid, band = work.grid, work.grid.band
    is_first, is_last = band.floor == 0, grid.segment == 0
    accepted = is_last & _is_usable(smile, work)
    first = choose(is_first, band, grid.first)

    needed = smile.fold(
        lambda block, found: found | within(interval, integrand.log_strike(block)).any(),
        jnp.array(False),
    )
    above, possible = _band_above(integrand, first)
    rest = grid.tail.total + grid.left_out
    lacks_more = rest[0] > jnp.maximum(integrand.targets[0], _LEAST_GAIN * grid.error[0])
    worthwhile = jnp.isfinite(grid.error[0] + rest[0]) & (grid.passed | lacks_more)
    goes_on = needed & ~grid.complete & possible & worthwhile

    finer = band._replace(
        period=jnp.where(is_first, _WIDENING, 2) * band.period,
        segments=jnp.where(is_first, 1, 2 * band.segments),
    )
    following = choose(is_last, choose(accepted, above, finer), band)
    segment = jnp.where(is_last, following.segments, grid.segment) - 1
    grid = grid._replace(
        band=following,
        segment=segment,
        first=first,
        attempts=grid.attempts + 1,
        lacking=jnp.where(accepted, interval, grid.lacking),
        rest=jnp.where(accepted, rest, grid.rest),
        unfinished=~accepted | goes_on,
    )
    work = record(smile, work, band, interval, work.grid.complete, accepted & (needed | is_first))
    request = request_segment(following, segment, integrand.line.order)
    return work._replace(grid=grid, request=request)


def _band_above(integrand: Integrand, first: Band) -> tuple[Band, Array]:
    """The next band, and whether it can be afforded."""
    grid, samples = integrand.work.grid, integrand.work.samples
    band = grid.band
    # The window spreads a band over 2 sharpness / floor either way in log-strike, which must
    # fit in half a period, pi SEGMENT / limit. 2.5 for that 2 leaves a fifth to spare.
    most = min(math.pi * SEGMENT / (2.5 * sharpness()), _MOST_GROWTH)
    # How far the first grid falls short, as if by a power law; anything else decays faster.
    growth = _GROWTH_MARGIN * jnp.exp(samples.shortfall / jnp.maximum(samples.decay, 1))
    limit = band.limit * jnp.where(band.floor == 0, jnp.clip(growth, _LEAST_GROWTH, most), most)
    peak = band.centre + jnp.angle(grid.advance) / (2 * math.pi) * band.period
    # A modulus that rises again belongs to peaks that may lie anywhere.
    is_local = ~(grid.tail.hidden > integrand.targets).any()
    segment_period = 2 * math.pi * SEGMENT / limit
    segments = jnp.ceil(jnp.where(is_local, band.segments / 4, first.period / segment_period))
    floor, period = band.limit, segments * segment_period
    above = Band(floor, period, jnp.where(is_local, peak, first.centre), segments)
    is_affordable = segments <= integrand.smile.scheme.most_segments
    return above, is_affordable & (limit < _HIGHEST_LIMIT / precision().eps)
