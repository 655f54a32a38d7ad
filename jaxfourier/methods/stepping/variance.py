"""Heston's variance on a few nodes, and the matrices that carry them from one date to the next.

The nodes are Gauss-Jacobi's in ln(v + a scale), weighted by the power of v that the density has
at 0, so the convergence is spectral whether or not Feller's condition holds. The generator is
Galerkin's. Its exponential is taken at a few frequencies, and interpolated to the rest.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from ...kernels import spectral
from ...models.dynamics import SquareRoot

SCALE = [1.0, 4.0, 0.5, 3]


def variance_range(
    process: SquareRoot, maturity: Array, order: float, log_odds: Array | float
) -> tuple[Array, Array]:
    """Where the variance stays but for odds of exp(-log_odds), even weighted by S^order."""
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
    spread = jnp.sqrt(states[:, 2].max() * log_odds)
    low = jnp.maximum(0.95 * jnp.sqrt(states[:, 0].min()) - spread, 0)
    return low**2, (1.05 * jnp.sqrt(states[:, 1].max()) + spread) ** 2 + 1e-12


class Nodes(NamedTuple):
    """The variance at each node, and the operators that make up the generator."""

    variance: Array
    slope: Array  # d/dv
    diffusion: Array  # v d^2/dv^2, with nothing flowing through the ends.
    today: Array  # The weights that interpolate at v0.


def place_nodes(
    process: SquareRoot, maturity: Array, step: Array, order: float, count: int
) -> Nodes:
    """More nodes also cover more of the tail, so comparing two counts tests both."""
    fixed, maturity, step = lax.stop_gradient((process, maturity, step))
    low, high = variance_range(fixed, maturity, order, SCALE[1] + SCALE[2] * count)
    is_used = fixed.overlaps(jnp.zeros(()), maturity) > 0
    drift, noise = fixed.kappa * fixed.theta, fixed.sigma**2
    scale = low + SCALE[0] * step * jnp.where(is_used, noise + drift, jnp.inf).min() + 1e-4 * high
    feller = jnp.where(is_used, 2 * drift / (noise + 1e-30), jnp.inf).min()
    # Whole powers of v are polynomials anyway.
    power = jnp.where(feller > 2, 1 + jnp.minimum(feller, 1e3) % 1, jnp.maximum(feller, 1e-4) - 1)
    power = jnp.where(low > 0, 0, power)

    s, weights, barycentric = spectral.gauss_jacobi(count, power)
    span = jnp.log1p((high - low) / scale)
    v, speed = low + scale * jnp.expm1(span * s), span * scale * jnp.exp(span * s)
    by_s = spectral.differentiation(s, barycentric)
    # By parts, against the weight s^power.
    conductance = v / speed**2
    flux = jnp.matmul(by_s.T * (weights * conductance)[None], by_s, precision="highest")
    left_over = conductance * (span - power / s) - 1 / speed
    diffusion = left_over[:, None] * by_s - flux / weights[:, None]
    today = spectral.cardinals(s, barycentric, jnp.log1p((process.v0 - low) / scale)[None] / span)
    return Nodes(v, by_s / speed[:, None], diffusion, today[0])


def carry_matrices(
    process: SquareRoot, nodes: Nodes, start: Array, end: Array, u: Array, is_forward: bool
) -> Array:
    """For each frequency, the real and imaginary parts side by side that a row vector meets."""
    count = len(nodes.variance)
    samples = int(SCALE[3] * count)
    unit = lax.stop_gradient(lax.rsqrt(nodes.variance[-1] * (end - start)))
    span = jnp.arcsinh(u[-1] / unit)
    points = jnp.asarray(spectral.chebyshev_points(samples), float)
    z = (0.5 + 1j * unit * jnp.sinh(span * points))[:, None, None]
    v, eye, lengths = nodes.variance[:, None], jnp.eye(count), process.overlaps(start, end)

    def over(piece: Array | int) -> Array:
        kappa, theta, sigma, rho = (field[piece] for field in process[2:])
        alone = sigma**2 / 2 * nodes.diffusion + kappa * (theta - v) * nodes.slope
        generator = alone + z * (rho * sigma * v * nodes.slope) + z * (z - 1) * (v / 2 * eye)
        return eye + spectral.expm1(lengths[piece] * generator)

    if len(process.breaks) == 0:
        matrices = over(0)
    else:
        matrices = lax.fori_loop(
            process.piece(start),
            process.piece(end) + 1,
            lambda piece, earlier: jnp.matmul(earlier, over(piece), precision="highest"),
            jnp.broadcast_to(eye + 0j, (samples, count, count)),
        )
    matrices = matrices.conj() if is_forward else matrices.mT
    parts = jnp.concatenate([matrices.real, matrices.imag], axis=-1).reshape(samples, -1)
    weights = jnp.asarray(spectral.chebyshev_weights(samples), float)
    spread = spectral.cardinals(points, weights, jnp.arcsinh(u / unit) / span)
    return jnp.matmul(spread, parts, precision="highest").reshape(len(u), count, 2 * count)


def apply_matrices(matrices: Array, spectrum: Array) -> Array:
    """To a spectrum of shape (node, frequency). In reals, which XLA multiplies much faster."""
    count = len(spectrum)
    parts = jnp.stack([spectrum.real.T, spectrum.imag.T], axis=1)
    found = jnp.matmul(parts, matrices, precision="highest")
    real = found[:, 0, :count] - found[:, 1, count:]
    return lax.complex(real, found[:, 0, count:] + found[:, 1, :count]).T
