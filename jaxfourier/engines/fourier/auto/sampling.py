"""Evaluates the integrand, a tile of nodes at a time.

The moments, the first grid and the bands all ask here, so that the model is compiled once.
"""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels.elementary import precision, scale
from ....kernels.fusion import keep, total
from ....kernels.waves import TILE, rounding
from ..smile import Smile, block_of, choose, with_block
from .integrand import Integrand, modulus, phase_advance
from .work import MOST_NODES, SEGMENT, Band, Request, Samples, Work

# Where a band's interpolant is tested, as shares of its limit, and how far past an even node.
# Multiples of the golden ratio scatter the offsets, each at least 0.2 from any node.
CHECKS = np.geomspace(0.012, 0.9, 16)
OFFSETS = 0.2 + 0.6 * (np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1) + np.arange(1, 17) % 2


def check_cells(band: Band) -> Array:
    """The even nodes past which the band is checked."""
    return 2 * jnp.floor(jnp.asarray(CHECKS, float) * (SEGMENT / 2 * band.segments))


def request_segment(band: Band, segment: Array, order: Array | float) -> Request:
    """One segment of a band, with the checks if it is the top one; or the first grid's start."""
    step, is_first = 2 * math.pi / band.period, band.floor == 0
    u = jnp.tile(step * (check_cells(band) + jnp.asarray(OFFSETS, float)), TILE // len(CHECKS))
    has_checks = ~is_first & (segment == band.segments - 1)
    tile, last = jnp.where(has_checks, 0, 1), jnp.where(is_first, 1, SEGMENT // TILE)
    extra = lax.complex(u, jnp.full_like(u, -order))
    return Request(extra, step, SEGMENT * segment, jnp.int32(tile), jnp.int32(last))


def has_tiles_left(work: Work) -> Array:
    """Whether the request is still open."""
    return work.request.tile <= work.request.last


def _positions(request: Request, tile: Array) -> Array:
    return request.first + TILE * (tile - 1).astype(float) + jnp.arange(TILE, dtype=float)


def sample_tile(smile: Smile, work: Work) -> Work:
    """Take the next tile, and bound the rest of the integral. The first grid may ask for more."""
    integrand, request, old = Integrand(smile, work), work.request, work.samples
    index = _positions(request, request.tile)
    on_grid = lax.complex(request.step * index, jnp.full(TILE, -integrand.line.order, float))
    z = keep(jnp.where(request.tile == 0, request.extra, on_grid))
    found = integrand.sample(z, work.grid.band.centre)
    terms = scale(found.values, (request.step * jnp.where(index == 0, 0.5, 1))[None, :])

    nodes = request.first + TILE * request.tile.astype(float)
    tail = integrand.bound_tail(found, request.step * nodes)
    shortfall = jnp.log((tail.total / integrand.targets).max())
    decay = (old.shortfall - shortfall) * nodes / TILE
    # Beyond two segments, bands are quicker than a decay too slow to end within the grid.
    is_worthwhile = (nodes < 2 * SEGMENT) | (shortfall * nodes < decay * (MOST_NODES - nodes))
    grows = (work.grid.band.floor == 0) & (request.tile > 0) & (shortfall > 0) & is_worthwhile
    grows &= ~integrand.is_complete(tail, request.step * nodes)

    terms = with_block(old.terms, request.tile, jnp.stack([terms.real, terms.imag]))
    noise = with_block(old.noise, request.tile, found.noise)
    request = request._replace(tile=request.tile + 1, last=request.last + grows)
    new = Samples(terms, noise, found.log_cf, tail, shortfall, decay, phase_advance(found.values))
    return work._replace(request=request, samples=new)


def taper(smile: Smile, work: Work) -> Work:
    """Cut the band out of the samples with its smooth windows, and add up the terms' sizes."""
    integrand = Integrand(smile, work)
    request, samples, grid = work.request, work.samples, work.grid
    # The first grid's extent is known only now.
    segments = jnp.where(grid.band.floor == 0, request.last * (TILE / SEGMENT), grid.band.segments)
    band = grid.band._replace(segments=segments.astype(float))
    is_top = (band.floor == 0) | (grid.segment == band.segments - 1)
    # A band's segments go from the top down, so its tail is known from the first.
    tail, advance = choose(is_top, (samples.tail, samples.advance), (grid.tail, grid.advance))
    complete = integrand.is_complete(tail, band.limit)
    checks = jnp.tile(check_cells(band) + jnp.asarray(OFFSETS, float), TILE // len(CHECKS))

    def one(tile: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        (terms, lanes), index = state, _positions(request, tile)
        share = jnp.where(tile == 0, checks, index) / (SEGMENT * band.segments)
        lower, upper = lax.cond(
            complete & (band.floor == 0),
            lambda: jnp.stack([jnp.ones(TILE), jnp.zeros(TILE)]),
            lambda: band.windows(share, complete),
        )
        part, relative = keep(block_of((terms, samples.noise), tile))
        # A window's own rounding does not shrink with the window.
        roundings = lower * (relative + rounding(index - request.first)) + (lower != 0)
        noise = precision().eps * roundings
        sizes = jnp.stack([lower, noise, upper])[:, None] * modulus(lax.complex(*part))[None]
        part *= (lower - upper)[None, None]
        part, lanes = keep((part, lanes + jnp.where(tile == 0, 0, sizes)))
        return with_block(terms, tile, part), lanes

    start = jnp.int32(jnp.where(is_top & (band.floor > 0), 0, 1))
    lanes = jnp.zeros((3, *samples.terms.shape[2:]))
    terms, lanes = lax.fori_loop(start, request.last + 1, one, (samples.terms, lanes))
    sizes = jnp.where(is_top, 0, grid.sizes) + total(lanes)
    grid = grid._replace(band=band, tail=tail, advance=advance, complete=complete, sizes=sizes)
    return work._replace(samples=samples._replace(terms=terms), grid=grid)
