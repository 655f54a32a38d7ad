"""Sample one band of frequencies, and test that its step is fine enough.

Values between its nodes must match the interpolant of its nodes. They do exactly when
the band contributes nothing to log-strikes more than half a period from its centre.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import window
from ...kernels.elementary import scale
from ...kernels.fusion import keep, weighted_sums
from .core import Core, phase_advance
from .integrand import Integrand
from .tail import Tail, bound_tail

# Where the interpolant is tested, as shares of the band's reach, and how far past a node.
_CHECKS = np.geomspace(0.012, 0.9, 16)
_CHECK_WIDTHS = np.gradient(_CHECKS)
_OFFSETS = 0.2 + 0.6 * (np.arange(1, 17) * (math.sqrt(5) - 1) / 2 % 1) + np.arange(1, 17) % 2
MOST_TILES = 8192


class Band(NamedTuple):
    """Frequencies up to `reach`, sampled in `tiles` grids laid end to end."""

    floor: Array  # The previous band's reach, over which this one fades in.
    reach: Array
    centre: Array
    tiles: Array

    def period(self, integrand: Integrand) -> Array:
        """The width of the log-strikes that the band's step can tell apart."""
        return 2 * math.pi * integrand.resolution.nodes * self.tiles / self.reach

    def interval(self, integrand: Integrand) -> Array:
        """Those log-strikes."""
        return self.centre + jnp.array([-0.5, 0.5]) * self.period(integrand)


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


def sample_tiles(
    integrand: Integrand, core: Core, band: Band, first: Array, stop: Array
) -> tuple[Array, Survey]:
    """The terms of tile `first`, and the survey of the tiles from there to before `stop`."""
    # Traced once, for its shapes and for the loop.
    sample = jax.jit(lambda tile: _sample_tile(integrand, core, band, tile))

    def add(state: tuple[Array, Array, Survey]) -> tuple[Array, Array, Survey]:
        tile, total = state[0] - 1, state[2]
        terms, part = sample(tile)
        tail = jax.tree.map(jnp.maximum, total.tail, part.tail)
        return tile, terms, jax.tree.map(jnp.add, total, part)._replace(tail=tail)

    terms, blank = jax.tree.map(jnp.zeros_like, sample.eval_shape(first))
    return lax.while_loop(lambda state: state[0] > first, add, (stop, terms, blank))[1:]


def _sample_tile(integrand: Integrand, core: Core, band: Band, tile: Array) -> tuple[Array, Survey]:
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
    return scale(values[..., :nodes], step), survey


def judge(integrand: Integrand, core: Core, band: Band, survey: Survey) -> Verdict:
    """Whether a fully surveyed band is fine enough, and whether it is the last."""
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
    period = band.period(integrand)
    exhausted = (2 * band.tiles > MOST_TILES) | (period > 3 * core.period)
    return Verdict(complete, aliased + survey.noise, passed, passed | exhausted)
