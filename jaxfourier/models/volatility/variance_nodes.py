"""Heston's variance on a few nodes, and the matrices that carry them from one date to the next.

The nodes are Gauss-Jacobi's in ln(v + a scale), weighted by the power of v that the density has
at 0, so the convergence is spectral whether or not Feller's condition holds. The generator is
Galerkin's. Its exponential is taken at a few frequencies, and interpolated to the rest.

An exercise boundary that crosses the nodes leaves a kink between them, which polynomials follow
poorly. So each node's grid of log-prices may be shifted, to keep that boundary nearly level.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ...kernels import spectral
from ...kernels.gauss import gauss
from ..dynamics import SquareRoot


def _samples(nodes: Any) -> Any:
    """At how many frequencies the matrices are computed."""
    return 32 + 4 * nodes


class Spread(NamedTuple):
    """Where the variance goes over a contract's life: about exp(-(sqrt(v) - middle)^2 / tail).

    That is narrower than its last law, as an average over time is. Any narrower, and the
    outermost nodes would be unstable.
    """

    middle: Array
    tail: Array

    def range(self, log_odds: Array | float) -> tuple[Array, Array]:
        """Where even its last law stays, but for odds of exp(-log_odds)."""
        reach = jnp.sqrt(2 * self.tail * log_odds)
        return jnp.maximum(self.middle - reach, 0) ** 2, (self.middle + reach) ** 2


def spread_of(process: SquareRoot, maturity: Array, order: float) -> Spread:
    """With paths weighted by any power of the price up to `order`."""
    speed = process.kappa - order * jnp.maximum(process.rho, 0) * process.sigma
    lengths = process.overlaps(jnp.zeros(()), maturity)

    def follow(state: Array, piece: tuple[Array, ...]) -> tuple[Array, Array]:
        # The mean under either measure, and the scale of the exponential tail.
        length, speeds, sources = piece
        decay = jnp.maximum(speeds * length, -5) + 1e-12
        state = state * jnp.exp(-decay) - sources * length * jnp.expm1(-decay) / decay
        return state, state

    drift, fastest = process.kappa * process.theta, speed + abs(process.rho) * process.sigma * order
    speeds = jnp.stack([fastest, speed, speed], axis=1)
    sources = jnp.stack([drift, drift, process.sigma**2 / 2], axis=1)
    now = jnp.stack([process.v0, process.v0, 0 * process.v0])
    states = jnp.vstack([now, lax.scan(follow, now, (lengths, speeds, sources))[1]])
    least, most = 0.9 * jnp.sqrt(states[:, 0].min()), 1.1 * jnp.sqrt(states[:, 1].max()) + 1e-6
    return Spread((least + most) / 2, states[:, 2].max() / 2 + (most - least) ** 2 / 24)


class Scheme(NamedTuple):
    """The variance on one level's nodes. Its arrays have room for the finest level's."""

    process: SquareRoot
    variance: Array
    slope: Array  # d/dv
    diffusion: Array  # v d^2/dv^2, with nothing flowing through the ends.
    today: Array  # The weights that interpolate at v0.
    unit: Array  # The matrices are smooth in asinh(u / unit),
    span: Array  # which runs up to this.
    samples: tuple[Array, Array]  # Shares of the span, and their barycentric weights.
    orders: Array  # 1/2 + i u at the samples.
    squarings: Array
    offset: Array  # What the shift is proportional to. It is v - v0 near v0.
    shift: Array  # Of each node's log-prices, with its first two derivatives by v.
    shift_today: Array

    def share(self, u: Array) -> Array:
        """Of the span."""
        return jnp.arcsinh(u / self.unit) / self.span


def discretise(
    process: SquareRoot,
    maturity: Array,
    steps: tuple[Array, Array],
    highest: Array,
    order: float,
    counts: tuple[int, ...],
    which: Array,
    lean: Array,
) -> Scheme:
    """With `counts[which]` nodes, for a typical and a longest step, up to the highest frequency.

    More nodes also cover more of the tail, so comparing two counts tests both. `lean` is the
    slope of the grids' shift at v0.
    """
    fixed, maturity, (typical, longest) = lax.stop_gradient((process, maturity, steps))
    count = jnp.array(counts)[which]
    spread = spread_of(fixed, maturity, order)
    low, high = spread.range(14 + count / 4)
    is_used = fixed.overlaps(jnp.zeros(()), maturity) > 0
    drift, noise = fixed.kappa * fixed.theta, fixed.sigma**2
    # One step's travel from 0, but not so far that the variance's usual range has too few nodes.
    travel, mean = typical * jnp.where(is_used, noise + drift, jnp.inf).min(), spread.middle**2
    scale = low + travel / (1 + travel / (1.5 * mean)) + 1e-4 * high
    feller = jnp.where(is_used, 2 * drift / (noise + 1e-30), jnp.inf).min()
    # Whole powers of v are polynomials anyway.
    power = jnp.where(feller > 2, 1 + jnp.minimum(feller, 1e3) % 1, jnp.maximum(feller, 1e-4) - 1)
    power = jnp.where(low > 0, 0, power)

    tail = spread.tail
    centre = jnp.sqrt(mean - low + scale) * jnp.maximum(1 - (power + 1) * tail / mean, 0)
    width = jnp.log1p((high - low) / scale)

    def distance(s: Array) -> Array:
        return jnp.sqrt(scale) * jnp.exp(width * s / 2) - centre

    def log_weight(s: Array) -> Array:
        return -(distance(s) ** 2) / tail

    s, weights, barycentric = gauss(power, log_weight, count, max(counts))
    v, speed = low + scale * jnp.expm1(width * s), width * scale * jnp.exp(width * s)
    by_s = spectral.differentiation(s, barycentric)
    # By parts, against the weight s^power.
    conductance = v / speed**2
    flux = jnp.matmul(by_s.T * (weights * conductance)[None], by_s, precision="highest")
    log_slope = -distance(s) * (distance(s) + centre) * width / tail
    left_over = conductance * (width - power / s - log_slope) - 1 / speed
    slope, diffusion = by_s / speed[:, None], left_over[:, None] * by_s - flux / weights[:, None]
    # A boundary goes roughly as the root of the variance to come, of which v is only a part.
    rest = fixed.v0 / 2 + scale
    origin = fixed.v0 + rest
    root = jnp.sqrt((v + rest) / origin)
    offset = 2 * origin * (root - 1)
    shift = lean * jnp.stack([offset, 1 / root, -0.5 / (origin * root**3)])
    shift_today = lean * 2 * origin * (jnp.sqrt(1 + (process.v0 - fixed.v0) / origin) - 1)
    today = spectral.cardinals(s, barycentric, jnp.log1p((process.v0 - low) / scale)[None] / width)

    unit = lax.rsqrt(high * longest)
    span = jnp.arcsinh(highest / unit)
    samples = spectral.chebyshev_points(_samples(count), _samples(max(counts)))
    pull = drift.max() + (fixed.kappa + highest * fixed.sigma).max() * v[:, None]
    norm = (noise.max() / 2 * abs(diffusion) + pull * abs(slope)).sum(axis=1).max()
    squarings = spectral.squarings_for(longest * (norm + high * (highest**2 + 1) / 2))
    orders = 0.5 + 1j * unit * jnp.sinh(span * samples[0])
    sampling = unit, span, samples, orders, squarings
    return Scheme(process, v, slope, diffusion, today[0], *sampling, offset, shift, shift_today)


def spreading(scheme: Scheme, count: int, shares: Array) -> Array:
    """The matrix from the samples to the frequencies at these shares of the span."""
    points, weights = (field[: _samples(count)] for field in scheme.samples)
    # A price is less sensitive to higher frequencies, so errors are moved there.
    at_samples, at_shares = (jnp.cosh(scheme.span * x) for x in (points, shares))
    return spectral.cardinals(points, weights, shares) * (at_shares[:, None] / at_samples[None])


def carry_matrices(
    scheme: Scheme, count: int, spread: Array, start: Array, end: Array, is_forward: bool
) -> Array:
    """For each frequency, the real and imaginary parts side by side that a row vector meets."""
    process, z = scheme.process, scheme.orders[: _samples(count), None, None]
    slope, diffusion = scheme.slope[:count, :count], scheme.diffusion[:count, :count]
    v, eye, lengths = scheme.variance[:count, None], np.eye(count), process.overlaps(start, end)

    # By the chain rule, for a function of the log-price less the shift.
    (_, lean, bend), iu = scheme.shift[:, :count, None], z - 0.5
    diffusion = diffusion + v * iu * ((iu * lean**2 - bend) * eye - 2 * lean * slope)
    slope = slope - iu * lean * eye

    def over(piece: Array | int) -> Array:
        kappa, theta, sigma, rho = (field[piece] for field in process[2:])
        alone = sigma**2 / 2 * diffusion + kappa * (theta - v) * slope
        generator = alone + z * (rho * sigma * v * slope + (z - 1) * (v / 2 * eye))
        return spectral.expm1(lengths[piece] * generator, scheme.squarings) + eye

    if len(process.breaks) == 0:
        matrices = over(0)
    else:
        matrices = lax.fori_loop(
            process.piece(start),
            process.piece(end) + 1,
            lambda piece, earlier: jnp.matmul(earlier, over(piece), precision="highest"),
            jnp.zeros_like(z) + eye,
        )
    matrices = matrices.conj() if is_forward else matrices.mT
    parts = jnp.concatenate([matrices.real, matrices.imag], axis=-1).reshape(len(z), -1)
    return jnp.matmul(spread, parts, precision="highest").reshape(-1, count, 2 * count)


def apply_matrices(matrices: Array, spectrum: Array) -> Array:
    """To a spectrum of shape (node, frequency). In reals, which XLA multiplies much faster."""
    count = len(spectrum)
    parts = jnp.stack([spectrum.real.T, spectrum.imag.T], axis=1)
    found = jnp.matmul(parts, matrices, precision="highest")
    real = found[:, 0, :count] - found[:, 1, count:]
    return lax.complex(real, found[:, 0, count:] + found[:, 1, :count]).T
