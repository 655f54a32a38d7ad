"""Higher frequency bands, for characteristic functions that decay slowly.

Slow decay comes from a sharp peak in the density. A smoothly cut band of high
frequencies then matters only near that peak, so each band can take a step, and reach a
frequency, about five times the last one's. Every band tests that premise: values
between its nodes must match the interpolant of its nodes. If not, its step is halved.
"""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import window
from ...kernels.elementary import cis, keep, scale, weighted_sums
from ...kernels.smiles import Smile, where_rows
from ...kernels.trig_sum import from_grid, to_grid
from .core import Core, first_grid, phase_advance
from .integrand import Estimate, Integrand
from .tail import Tail, bound_tail

# Where the interpolant is tested, as shares of the band's reach, and how far past a node.
_CHECKS = np.geomspace(0.012, 0.9, 16)
_CHECK_WIDTHS = np.gradient(_CHECKS)
_OFFSETS = 0.2 + 0.6 * (np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1) + np.arange(1, 17) % 2
_MOST_TILES = 8192


class Band(NamedTuple):
    """Frequencies up to `reach`, sampled in `tiles` grids laid end to end."""

    floor: Array  # The previous band's reach, over which this one fades in.
    reach: Array
    centre: Array
    tiles: Array


class Survey(NamedTuple):
    """Sums over a band's tiles."""

    mismatch: (
        Array  # (checks, real or imaginary, 2, columns): cut smoothly at the top, and cut sharply.
    )
    mass: Array
    noise: Array
    left_out: Array
    tail: Tail
    advance: Array


class Verdict(NamedTuple):
    """What a finished survey says of the band."""

    complete: Array
    error: Array
    passed: Array
    usable: Array  # It passed, or no finer step can be afforded.


class Ladder(NamedTuple):
    """The state between bands."""

    band: Band
    live: Array  # The log-strike interval that still lacks frequencies,
    rest: Array  # and a bound on what it lacks.
    going: Array
    estimate: Estimate


def integrate(integrand: Integrand, smile: Smile, estimate: Estimate) -> Estimate:
    """Overwrite the smile's estimate with the whole integral along the integrand's line."""
    core, estimate = first_grid(integrand, smile, estimate)
    return lax.cond(
        core.complete, lambda: estimate, lambda: _climb(integrand, smile, core, estimate)
    )


def _climb(integrand: Integrand, smile: Smile, core: Core, estimate: Estimate) -> Estimate:
    nodes = integrand.resolution.nodes
    tiles = jnp.asarray(integrand.resolution.first_nodes / nodes, float)
    first = Band(jnp.zeros(()), 2 * math.pi * nodes * tiles / core.period, core.centre, tiles)
    band, possible = _next_band(integrand, core, first, core.tail, core.advance, core.stretch)
    start = Ladder(
        band,
        _interval(first, nodes),
        core.rest,
        possible & ~core.complete & jnp.isfinite(core.rest[0]),
        estimate,
    )
    end = lax.while_loop(
        lambda ladder: ladder.going, lambda ladder: _step(integrand, smile, core, ladder), start
    )
    return _add_error(integrand, smile, end.estimate, end.live, end.rest, jnp.zeros_like(end.rest))


def _period(band: Band, nodes: int) -> Array:
    return 2 * math.pi * nodes * band.tiles / band.reach


def _interval(band: Band, nodes: int) -> Array:
    return band.centre + jnp.array([-0.5, 0.5]) * _period(band, nodes)


def _within(interval: Array, log_strike: Array) -> Array:
    return (interval[0] <= log_strike) & (log_strike <= interval[1])


def _add_error(
    integrand: Integrand, smile: Smile, estimate: Estimate, live: Array, error: Array, mass: Array
) -> Estimate:
    errors = integrand.errors(error, mass)

    def add(log_strike: Array, old: Estimate) -> Estimate:
        extra = where_rows(_within(live, log_strike), integrand.line.weight(log_strike) * errors, 0)
        return old._replace(errors=old.errors + extra)

    return smile.update(add, estimate)


def _next_band(
    integrand: Integrand,
    core: Core,
    band: Band,
    tail: Tail,
    advance: Array,
    stretch: Array | float = math.inf,
) -> tuple[Band, Array]:
    """The band above this one, and whether it can be afforded."""
    resolution = integrand.resolution
    reach = band.reach * jnp.clip(stretch, 2, resolution.ratio)
    peak = band.centre + jnp.angle(advance) / (2 * math.pi) * _period(band, resolution.nodes)
    local = Band(band.reach, reach, peak, jnp.ceil(band.tiles / 4))
    whole = Band(
        band.reach,
        reach,
        core.centre,
        jnp.ceil(reach * core.period / (2 * math.pi * resolution.nodes)),
    )
    above = where_rows((tail.hidden > integrand.targets).any(), whole, local)
    return above, (above.tiles <= _MOST_TILES) & (reach < 100 / resolution.eps)


def _step(integrand: Integrand, smile: Smile, core: Core, ladder: Ladder) -> Ladder:
    """Add one band and move up, or find it too coarse and stay."""
    band, nodes = ladder.band, integrand.resolution.nodes
    interval = _interval(band, nodes)
    live = jnp.stack(
        [jnp.maximum(ladder.live[0], interval[0]), jnp.minimum(ladder.live[1], interval[1])]
    )
    needed = smile.largest(lambda k, _: _within(live, k).astype(float), None) > 0
    survey, verdict, estimate = _run_band(
        integrand, smile, core, band, live, needed, ladder.estimate
    )

    error = jnp.where(verdict.usable, verdict.error, 0)
    estimate = _add_error(integrand, smile, estimate, ladder.live, error, survey.mass)
    rest = survey.tail.total + jnp.where(verdict.complete, 0, survey.left_out)
    above, possible = _next_band(integrand, core, band, survey.tail, survey.advance)
    possible &= jnp.isfinite(verdict.error[0])
    # After a failed check, go on only if the value lacks far more than it has just lost.
    lacking = rest[0] > jnp.maximum(integrand.targets[0], 100 * verdict.error[0])
    going = needed & ~verdict.complete & possible & (verdict.passed | lacking)
    moved = where_rows(
        verdict.usable,
        (above, live, rest, going),
        (band._replace(tiles=2 * band.tiles), ladder.live, ladder.rest, ladder.going),
    )
    return Ladder._make((*moved, estimate))


def _judge(integrand: Integrand, core: Core, band: Band, survey: Survey) -> Verdict:
    complete = (survey.tail.total <= integrand.targets).all()
    mismatch = abs(jnp.where(complete, survey.mismatch[:, :, 1], survey.mismatch[:, :, 0]))
    aliased = 1.5 * band.reach * (mismatch * _CHECK_WIDTHS[:, None, None]).sum(axis=(0, 1))
    leak = math.exp(-integrand.resolution.sharpness) * survey.mass
    # A formula may be noisier than its size suggests, which no finer step cures. Columns
    # that stay large at high frequencies therefore settle for less with each halving.
    slow = np.array([bool(column) or any(integrand.payoff) for column in integrand.columns])
    eps = integrand.resolution.eps
    leniency = slow * jnp.minimum(64 * eps * band.tiles**3, math.sqrt(eps)) * survey.mass
    passed = ~(aliased > integrand.targets / 2 + 8 * (survey.noise + leak) + leniency).any()
    period = _period(band, integrand.resolution.nodes)
    exhausted = (2 * band.tiles > _MOST_TILES) | (period > 3 * core.period)
    return Verdict(complete, aliased + survey.noise, passed, passed | exhausted)


def _sample_tile(
    integrand: Integrand, core: Core, band: Band, tile: Array
) -> tuple[Array, Array, Survey]:
    """One tile's terms, cut smoothly and sharply at the top, and its part of the survey."""
    resolution = integrand.resolution
    nodes, count = resolution.nodes, resolution.nodes * band.tiles
    index = tile * nodes + jnp.arange(nodes, dtype=float)
    cells = 2 * jnp.floor(jnp.asarray(_CHECKS, float) * count / 2)
    share = jnp.concatenate([index, cells + jnp.asarray(_OFFSETS, float)]) / count
    u, step = share * band.reach, band.reach / count
    samples = integrand.sample(u, band.centre)

    ramps = jnp.stack([share * (band.reach / band.floor), share])
    lower, upper = keep(window.rise(ramps, resolution.sharpness))
    values = scale(samples.values[None], jnp.stack([lower - upper, lower])[:, None, :])

    # Every check lies past an even node, which fixes the sine in its sinc weights.
    sines = np.outer(np.sin(np.pi * _OFFSETS), (-1.0) ** np.arange(nodes)) / np.pi
    sinc = sines / ((cells[:, None] - index[None, :]) + _OFFSETS[:, None])
    parts = jnp.stack([values.real, values.imag])
    actual = jnp.where(tile == 0, jnp.moveaxis(parts[..., nodes:], -1, 0), 0)
    mismatch = weighted_sums(sinc, parts[..., :nodes]) - actual

    on_grid = jax.tree.map(lambda part: part[..., :nodes], samples)
    mass, noise, left_out = integrand.measure(on_grid, step, lower[:nodes], upper[:nodes])
    survey = Survey(
        mismatch,
        mass,
        noise,
        left_out,
        bound_tail(integrand, u[:nodes], on_grid, band.reach, core.lookout),
        phase_advance(on_grid, share[:nodes]),
    )
    return step * values[0, :, :nodes], step * values[1, :, :nodes], survey


def _run_band(
    integrand: Integrand,
    smile: Smile,
    core: Core,
    band: Band,
    live: Array,
    needed: Array,
    estimate: Estimate,
) -> tuple[Survey, Verdict, Estimate]:
    """Survey the tiles going up and, if the band is usable, add them coming down."""
    resolution = integrand.resolution
    top = band.tiles - 1
    # Traced once, for its shapes and for the loop.
    sample_tile = jax.jit(lambda tile: _sample_tile(integrand, core, band, tile))
    State = tuple[Array, Survey, Verdict, Estimate]

    def add_tile(terms: Array, tile: Array, part: Array, estimate: Estimate) -> Estimate:
        # A later tile is the first one's kind of sum times a wave, in two real parts.
        grid = to_grid(terms * jnp.where(part == 0, 1, -1j), resolution.taps)

        def add(log_strike: Array, old: Estimate) -> Estimate:
            turns = (log_strike - band.centre) / _period(band, resolution.nodes)
            # Tied to the loop, or XLA hoists every tap's weight into a kernel of its own.
            turns, _ = lax.optimization_barrier((turns, part))
            wave = cis(2 * math.pi * (turns * (tile * resolution.nodes) - part / 4)).real
            extra = from_grid(grid, turns, resolution.taps) * wave[:, None]
            extra *= integrand.line.weight(log_strike)
            return old._replace(
                columns=old.columns + where_rows(_within(live, log_strike), extra, 0)
            )

        return smile.update(add, estimate)

    def visit(state: State) -> State:
        count, survey, _, estimate = state
        tile = top - abs(top - count)
        smooth, sharp, part = sample_tile(tile)
        tail = jax.tree.map(jnp.maximum, survey.tail, part.tail)
        total = jax.tree.map(jnp.add, survey, part)._replace(tail=tail)
        survey = where_rows(count <= top, total, survey)
        verdict = _judge(integrand, core, band, survey)
        parts = jnp.where((count >= top) & verdict.usable & needed, 1 + (tile > 0), 0)
        add_part = functools.partial(add_tile, jnp.where(verdict.complete, sharp, smooth), tile)
        estimate = lax.fori_loop(0, parts, add_part, estimate)
        return count + 1, survey, verdict, estimate

    def unfinished(state: State) -> Array:
        count, _, verdict, _ = state
        return (count <= top) | ((count <= 2 * top) & verdict.usable & needed)

    blank = jax.tree.map(jnp.zeros_like, sample_tile.eval_shape(top)[2])
    start = (jnp.zeros(()), blank, _judge(integrand, core, band, blank), estimate)
    return lax.while_loop(unfinished, visit, start)[1:]
