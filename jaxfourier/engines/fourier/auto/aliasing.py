"""Tests that a grid's step is fine enough.

The first grid is periodic in log-strike. The images of the intrinsic value are summed exactly.
Those of the time value are positive and fall away from the money, so their sum at the period's
edge bounds them everywhere inside.

A band is meant to matter only near the density's peak. Values between its nodes then match the
interpolant of its nodes: they do exactly when the band contributes nothing to log-strikes more
than half a period from its centre.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ....kernels.elementary import precision
from ....kernels.fusion import keep, total
from ....kernels.waves import TILE
from ..smile import Smile, block_of
from .integrand import Integrand
from .sampling import CHECKS, OFFSETS, check_cells
from .work import MOST_NODES, SEGMENT, Work, sharpness

# Around the period's edge, in turns. Three points, so that ripple cannot hide at a zero.
_EDGE = np.array([0.497, 0.5, 0.503])
# Safety factors, found by measurement.
_NOISE_MARGIN = 8  # On the windows' leak and on rounding, neither of which a finer step cures.
_MISMATCH_MARGIN = 1.5  # On the integral of the mismatch, which is known only at the checks.
_EXTRA_ROUNDINGS = 64  # Allowed to a slowly decaying column, times the cube of the segments.


def _waves(turns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return np.cos(2 * np.pi * (turns % 1)), np.sin(2 * np.pi * (turns % 1))


# A node's wave at the edge is its tile's times that of its place in the tile.
_TILE_WAVES = _waves(np.outer(np.arange(-TILE, MOST_NODES, TILE), _EDGE))
_NODE_WAVES = _waves(_EDGE[:, None, None] * np.arange(TILE))


class _Finding(NamedTuple):
    aliasing: Array  # For each column.
    allowed: Array
    mismatch: Array  # To carry to the band's next segment.


def check(smile: Smile, work: Work) -> Work:
    """Estimate the aliasing, and compare it with what the tolerance and rounding allow."""
    integrand, grid = Integrand(smile, work), work.grid
    aliasing, allowed, mismatch = lax.cond(
        grid.band.floor == 0, lambda: _at_the_edge(integrand), lambda: _between_nodes(integrand)
    )
    mass, noise, _ = grid.sizes
    leak = jnp.where(grid.complete & (grid.band.floor == 0), 0, math.exp(-sharpness()) * mass)
    # Cutting the integral short leaves a ripple too, which no step cures.
    truncation = jnp.where(grid.complete, grid.tail.total, 0)
    passed = ~(aliasing > allowed + _NOISE_MARGIN * leak + truncation).any()
    error = aliasing + noise + jnp.where(integrand.is_cut(grid.band.limit), truncation, 0)
    return work._replace(grid=grid._replace(mismatch=mismatch, passed=passed, error=error))


def _at_the_edge(integrand: Integrand) -> _Finding:
    """Test the first grid: what its sum leaves at the period's edge is all aliasing."""
    work = integrand.work
    band = work.grid.band

    def add(tile: Array, sums: Array) -> Array:
        real, imaginary = block_of(work.samples.terms, tile)
        cosine, sine = (jnp.asarray(part, float)[tile][:, None, None] for part in _TILE_WAVES)
        x = real[None] * cosine + imaginary[None] * sine
        y = imaginary[None] * cosine - real[None] * sine
        sums += x * jnp.asarray(_NODE_WAVES[0], float)
        return sums + y * jnp.asarray(_NODE_WAVES[1], float)

    lanes = jnp.zeros((len(_EDGE), len(integrand.columns), TILE))
    sums = total(lax.fori_loop(jnp.int32(1), work.request.last + 1, add, lanes))
    edge = band.centre + band.period * jnp.asarray(_EDGE, float)
    root = jnp.where(integrand.line.is_central, jnp.exp(edge / 2), 1)
    images = abs(sums.T + integrand.poles(band.period, edge, root) / root[None]).max(axis=1)
    return _Finding(images, integrand.targets + work.grid.noise, work.grid.mismatch)


def _between_nodes(integrand: Integrand) -> _Finding:
    """Test a band: its sinc interpolant must match the integrand at the checks."""
    work, eps = integrand.work, precision().eps
    grid, terms = work.grid, work.samples.terms
    band, (mass, noise, _) = grid.band, grid.sizes
    # Every check lies past an even node, which fixes the sine in its sinc weights.
    sines = jnp.asarray(np.outer(np.sin(np.pi * OFFSETS) / np.pi, (-1.0) ** np.arange(TILE)), float)
    gaps = check_cells(band) - work.request.first

    def add(tile: Array, sums: Array) -> Array:
        index = TILE * (tile - 1).astype(float) + jnp.arange(TILE, dtype=float)
        sinc = keep(sines / ((gaps[:, None] - index[None, :]) + OFFSETS[:, None]))
        return sums + sinc[None, None] * block_of(terms, tile)[:, :, None]

    lanes = jnp.zeros((*terms.shape[1:3], len(CHECKS), TILE))
    lanes = lax.fori_loop(jnp.int32(1), work.request.last + 1, add, lanes)
    interpolated, is_top = total(lanes), grid.segment == band.segments - 1
    # The top segment brings the true values at the checks, as its tile 0.
    mismatch = interpolated + jnp.where(is_top, -terms[0, ..., : len(CHECKS)], grid.mismatch)
    sizes = (abs(mismatch[0]) + abs(mismatch[1])) * np.gradient(CHECKS)[None]
    # A formula may be noisier than its size suggests, which no finer step cures. Columns
    # that stay large at high frequencies therefore settle for less with each halving.
    is_digital = any(integrand.smile.task.payoff)
    slow = np.array([bool(column) or is_digital for column in integrand.columns])
    extra = slow * jnp.minimum(_EXTRA_ROUNDINGS * eps * band.segments**3, math.sqrt(eps)) * mass
    aliasing = _MISMATCH_MARGIN * SEGMENT * band.segments * total(sizes)
    return _Finding(aliasing, integrand.targets / 2 + _NOISE_MARGIN * noise + extra, mismatch)
